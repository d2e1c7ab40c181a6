"""Measurements without sockets."""

import sys
import time
from random import Random

from alc_proto import ReceiverConfig, ReceiverCore, SenderConfig, SenderCore
from support.speed.harness import FRP, LOSS

HEAVY = ("typer", "click", "rich", "matplotlib", "paho", "prometheus_client")


def cores(scheme="adaptive", window=16, size=25, seconds=0.15):
    """Both cores with their codecs, a message every tick. No socket's fixed cost hides how the rest grows."""
    sender = SenderCore(SenderConfig(scheme=scheme, window=window, interval=1, seed=1), 0.0)
    receiver = ReceiverCore(ReceiverConfig(interval=1), 0.0)
    rng = Random(1)

    def step(now):
        sender.send(rng.randbytes(size), now)
        while (datagram := sender.poll(now)) is not None:
            if rng.random() >= LOSS:
                receiver.receive(datagram, None, now)
        while (answer := receiver.poll(now + 0.5)) is not None:
            if rng.random() < FRP:
                sender.receive(answer[0], now + 0.5)
        sender.outcomes.clear()
        receiver.messages.clear()

    for tick in range(400):  # fills the largest window
        step(tick)
    start, packets = time.process_time(), sender.stats.packets
    while (cpu := time.process_time() - start) < seconds:
        for _ in range(100):
            tick += 1
            step(tick)
    return {"us_per_packet": cpu * 1e6 / (sender.stats.packets - packets)}


def simulate(scheme, messages, seed, b=3, frp=FRP):
    from alc_proto.channels.models import Bernoulli
    from alc_proto.sim.run import Scenario, run

    config = SenderConfig(scheme=scheme, b=b)
    return run(Scenario(config, Bernoulli(LOSS), frp=frp, messages=messages, seed=seed))


def simulator(scheme="adaptive", messages=15_000):
    simulate(scheme, 1000, 0)
    start = time.process_time()
    tally = simulate(scheme, messages, 1)
    return {"us_per_packet": (time.process_time() - start) * 1e6 / tally.sender.packets}


def imports():
    """How many of the command line's libraries and the extras this module's import of alc_proto loaded."""
    return {"heavy": sum(name in sys.modules for name in HEAVY)}
