"""Many senders, each a `connect` with a socket of its own, at one receiver in another process."""

import asyncio
import gc
import math
import multiprocessing
import os
import resource
import statistics
import time
from contextlib import AsyncExitStack
from itertools import pairwise
from random import Random

import uvloop

from alc_proto import SenderConfig, connect, listen
from alc_proto.channels.models import Bernoulli
from alc_proto.links.udp import UdpClient
from support.speed.cores import simulate
from support.speed.harness import LOSS, resident

# At the default b, or with much feedback, neither side would fail once, and any two DFRs would agree.
B, FRP = 2, 0.02
WINDOW = 16


class LossyClient(UdpClient):
    """Drops at the sender, so that the receiver runs as deployed. The simulator gets the same losses."""

    def __init__(self, url, seed):
        super().__init__(url)
        self.losses = Bernoulli(LOSS).losses(Random(seed))
        self.draw = Random(f"back {seed}").random
        self.passed = 0

    async def open(self, receive):
        await super().open(lambda datagram, address: self.draw() < FRP and receive(datagram, address))

    def send(self, datagram, address=None):
        if not next(self.losses):
            self.passed += 1
            super().send(datagram, address)


def receiver_process(pipe, senders, ticks):
    """Answers anything on the pipe with its counters, and None with what it delivered."""

    async def main():
        arrived = bytearray(b"\0" * (senders * ticks))

        def answer():
            if pipe.recv() is None:
                pipe.send(arrived)
            else:
                stats = receiver.stats
                pipe.send((time.process_time(), resident(), stats.packets, stats.feedback_frames))

        async with listen("udp://127.0.0.1:0") as receiver:
            asyncio.get_running_loop().add_reader(pipe.fileno(), answer)
            os.set_blocking(pipe.fileno(), True)  # uvloop has just made it non-blocking
            pipe.send(receiver.url)
            async for message in receiver:
                arrived[int.from_bytes(message.data)] += 1

    uvloop.run(main())


class Gateway:
    def __init__(self, senders, ticks):
        context = multiprocessing.get_context("spawn")
        self._pipe, theirs = context.Pipe()
        self.process = context.Process(target=receiver_process, args=(theirs, senders, ticks), daemon=True)
        self.process.start()
        theirs.close()
        self.url = self._pipe.recv()

    def _ask(self, question):
        self._pipe.send(question)
        return self._pipe.recv()

    def counters(self):
        return dict(zip(("cpu", "resident", "packets", "feedback"), self._ask(True), strict=True))

    def arrived(self):
        return self._ask(None)


async def gateway(senders=10_000, interval=2.0, ticks=24, full=True):
    """The receiver's cost per packet. With `full`, also its memory, its DFR and the CPU of idle senders."""
    hard = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    if hard < senders + 100:
        raise SystemExit(f"{senders} senders need as many open files, and `ulimit -Hn` is {hard}")
    resource.setrlimit(resource.RLIMIT_NOFILE, (hard, hard))
    gc.disable()  # in this process alone: a collection over all the senders would make them miss their tick
    far = Gateway(senders, ticks)
    links = [LossyClient(far.url, seed) for seed in range(senders)]
    async with AsyncExitStack() as stack:
        stack.callback(far.process.kill)
        configs = (SenderConfig(sender_id=n, b=B, interval=interval, tail=0) for n in range(senders))
        fleet = [await stack.enter_async_context(connect(*each)) for each in zip(links, configs, strict=True)]
        samples, lag = await offer(fleet, interval, ticks, far)
        steady = pairwise(samples[len(samples) // 3 :])
        costs = [(b["cpu"] - a["cpu"]) / max(b["packets"] - a["packets"], 1) for a, b in steady]
        result = {"us_per_packet": statistics.median(costs) * 1e6, "lag": lag}
        if full:
            await asyncio.sleep(interval)
            result["bytes_per_sender"] = (samples[-1]["resident"] - samples[0]["resident"]) / senders
            result["unread"] = sum(link.passed for link in links) - far.counters()["packets"]
            result |= compare(far.arrived(), senders, ticks)
            for sender in fleet:
                await sender.flush()
            result |= await idle(far, interval)
    return result


async def offer(fleet, interval, ticks, far):
    """Send evenly spread messages. Return the receiver's counters every 2 s, and the worst lateness."""
    samples, lag, every = [far.counters()], 0.0, max(1, round(2 / interval))
    start = time.monotonic()
    for tick in range(ticks):
        for number, sender in enumerate(fleet):
            early = start + (tick + number / len(fleet)) * interval - time.monotonic()
            lag = max(lag, -early)
            if early > 0 or not number % 32:
                await asyncio.sleep(max(early, 0.001) if early > 0 else 0)
            await sender.send((number * ticks + tick).to_bytes(8))
        if (tick + 1) % every == 0:
            samples.append(far.counters())
    return samples, lag


def compare(arrived, senders, ticks):
    """Failures among the messages that had all their chances. Senders are independent; messages are not."""
    judged = ticks - WINDOW + 1
    real = [arrived[n * ticks : n * ticks + judged].count(0) for n in range(senders)]
    predicted = [len(simulate("adaptive", judged, seed, B, FRP).failures) for seed in range(senders)]
    return {
        "judged": judged * senders,
        "failed": sum(real),
        "predicted": sum(predicted),
        "standard_error": math.dist(real, predicted),
        "repeated": sum(count > 1 for count in arrived),
    }


async def idle(far, interval):
    """The share of a core that each end uses once the receiver's window of NACKs is over."""
    pause = 1.25 * interval
    for _ in range(2 * WINDOW):
        before, own = far.counters(), time.process_time()
        await asyncio.sleep(pause)
        after, own = far.counters(), time.process_time() - own
        if after["feedback"] == before["feedback"]:
            break
    return {"idle_receiver": (after["cpu"] - before["cpu"]) / pause, "idle_senders": own / pause}
