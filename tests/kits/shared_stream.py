"""Three receivers with their own losses, served by one coded stream or by a stream each."""

from random import Random
from typing import NamedTuple

from alc_proto import ReceiverConfig, ReceiverCore, SenderConfig, SenderCore

RECEIVERS = 3
SIZE = 8
RADIO = "lora:sf=10,bw=125"
WINDOW = 16


class Result(NamedTuple):
    dfr: float
    """Of all (message, receiver) pairs."""
    failures: int
    airtime: float
    """Seconds for each message."""


def stream(ids, b, loss, frp, messages, seed):
    """A message a tick to the receivers in `ids`. Returns failures, and airtime for each message."""
    config = SenderConfig(interval=1.0, b=b, window=WINDOW, receivers=len(ids), airtime=RADIO)
    sender = SenderCore(config, 0.0, first=0, slotted=True)
    ends = [
        (ReceiverCore(ReceiverConfig(interval=1.0, receiver_id=i), 0.0), Random(f"{seed}/{i}")) for i in ids
    ]
    contents, sent, failures = Random(seed), [], messages * len(ids)
    ticks = messages + WINDOW - 1  # so that the last judged message has all its chances
    for tick in range(ticks):
        sent.append(contents.randbytes(SIZE))
        sender.send(sent[-1], tick)
        packet = sender.poll(tick)
        for receiver, rng in ends:
            lost, heard = rng.random() < loss, rng.random() < frp
            if not lost:
                receiver.receive(packet, None, tick)
            while receiver.messages:
                message = receiver.messages.popleft()
                assert message.data == sent[message.seq]
                failures -= message.seq < messages
            while answer := receiver.poll(tick + 0.5):
                if heard:
                    sender.receive(answer[0], tick + 0.5)
        sender.outcomes.clear()
    return failures, sender.stats.airtime / ticks


def measure(shared, b, loss=0.4, frp=0.5, messages=10_000, seed=1):
    groups = [range(RECEIVERS)] if shared else [[i] for i in range(RECEIVERS)]
    failures, airtime = map(
        sum, zip(*[stream(ids, b, loss, frp, messages, seed) for ids in groups], strict=True)
    )
    return Result(failures / (messages * RECEIVERS), failures, airtime)
