"""One run of each scenario of `connections.py`, for the virtual clock."""

import asyncio
import math
from collections import Counter
from contextlib import suppress
from random import Random

from alc_proto import ConnectionConfig, Lane, ProxyConfig
from alc_proto.channels import Bottleneck, parse_capacity, parse_queue
from alc_proto.testing import Network
from alc_proto.units import IP_AND_UDP, parse_data_rate
from support.connections.stacks import NARROW_KCP, STACKS, now

PIECE = 11 * 1376  # bytes: whole segments of kcp, which takes no message of more than 127
ALARM, TELEMETRY = 32, 200  # bytes


class Trial:
    """A network, the bytes on it in each direction, and the delays of the messages that are timed."""

    def __init__(self, **path):
        self.network = Network(ProxyConfig(**path), observer=self.observe)
        self.out = self.back = 0
        self.delivered = Counter()  # bytes, by lane
        self.sent_at, self.delays, self.queueing = [], [], []
        self.progress = asyncio.Event()
        self.queue = None  # a copy of the network's, which is not public
        if "rate" in path:
            capacity = parse_capacity(path["rate"])
            self.queue = Bottleneck(capacity, parse_queue(path.get("queue"), capacity))

    def open(self, stack, lanes, **options):
        config = ConnectionConfig(lanes=lanes, close_timeout=0, **options)
        return (STACKS | NARROW_KCP)[stack](self.network, config, self.deliver)

    def observe(self, datagram, is_from_server, lost):
        if is_from_server:
            self.back += len(datagram) + IP_AND_UDP
        else:
            self.out += len(datagram) + IP_AND_UDP
            if self.queue:
                self.queue.departure(len(datagram), now())

    def deliver(self, message, lane):
        self.delivered[lane] += len(message)
        if lane == "timed":
            number = int.from_bytes(message[:4])
            self.delays[number] = now() - self.sent_at[number]
        self.progress.set()

    async def send_timed(self, sender, size, times):
        """Each delay counts from when the message was due, so a wait in `send` is part of it."""
        start = now()
        self.sent_at, self.delays = [start + time for time in times], [math.inf] * len(times)
        for number, due in enumerate(self.sent_at):
            await asyncio.sleep(due - now())
            self.queueing.append(self.queue.queueing_delay(now()) if self.queue else 0.0)
            await sender.send(number.to_bytes(4) + Random(number).randbytes(size - 4), "timed")

    async def wait_for(self, lane, size, limit):
        with suppress(TimeoutError):
            async with asyncio.timeout(limit):
                while self.delivered[lane] < size:
                    self.progress.clear()
                    await self.progress.wait()


async def offer(sender, size, bytes_a_second):
    message = Random(0).randbytes(size)
    while True:
        sender.offer(message, "load")
        await asyncio.sleep(size / bytes_a_second)


async def transfer(sender, size, piece=PIECE):
    message = Random(0).randbytes(piece)
    for _ in range(math.ceil(size / piece)):
        await sender.send(message, "load")


async def feed(stack, size, rate, messages, seed):
    """The delays, and the bytes in both directions until the last message has been acknowledged."""
    trial = Trial(channel="ge:0.123,0.6", feedback_channel="same", delay=0.3, seed=seed)
    async with trial.open(stack, {"timed": Lane(reliable=True, ordered=True, deadline="700ms")}) as sender:
        await trial.send_timed(sender, size, [number / rate for number in range(messages)])
        await trial.wait_for("timed", size * messages, 600)
        await asyncio.sleep(0.6)
        return trial.delays, trial.out + trial.back


async def alarms(stack, link, rate, load, count=200, warm_up=5, seconds=60, limit=20):
    """The alarms' delays, the queue that each met, and the share of the capacity that the load delivered."""
    trial, rng = Trial(rate=link, queue="2s", delay=0.025, seed=1), Random(1)
    capacity = parse_data_rate(rate or link)
    lower = Lane(deadline="1s") if load == "offered" else Lane(reliable=True, ordered=True)
    lanes = {"timed": Lane(reliable=True, priority=1), "load": lower}
    async with trial.open(stack, lanes, rate=rate) as sender:
        size = capacity * (warm_up + seconds + limit) if load == "bulk" else 0
        start = now()
        source = asyncio.create_task(
            offer(sender, 1000, 2 * capacity) if load == "offered" else transfer(sender, size)
        )
        await trial.send_timed(sender, ALARM, sorted(warm_up + rng.uniform(0, seconds) for _ in range(count)))
        await trial.wait_for("timed", ALARM * count, limit)
        source.cancel()
        return trial.delays, trial.queueing, trial.delivered["load"] / (now() - start) / capacity


async def quota(reserve, loss, seed, count=35, hour=3600):
    """The alarms' delays, the bytes out and back in the hour, and those of the telemetry that arrived."""
    trial, rng = Trial(loss=loss, feedback_channel="same", delay=0.3, seed=seed), Random(seed)
    lanes = {"timed": Lane(reliable=True, priority=1, reserve=reserve), "load": Lane(deadline="5s")}
    async with trial.open("alc_proto", lanes, rate="360kB/h") as sender:
        source, end = asyncio.create_task(offer(sender, TELEMETRY, 1000)), now() + hour
        await trial.send_timed(sender, ALARM, sorted(rng.uniform(0, hour) for _ in range(count)))
        await asyncio.sleep(end - now())
        spent = trial.out, trial.back, trial.delivered["load"]
        await trial.wait_for("timed", ALARM * count, 600)
        source.cancel()
        return trial.delays, *spent


async def bulk(stack, round_trip, seed, size=5_000_000, link="2Mbit/s", loss=0.1, limit=120):
    """The share of what the loss leaves, the bytes sent for each delivered, and whether it finished.

    The peers are given pieces, so that what has arrived by the limit can be counted.
    """
    trial = Trial(rate=link, loss=loss, feedback_channel="same", delay=round_trip / 2, seed=seed)
    async with trial.open(stack, {"load": Lane(reliable=True, ordered=True)}) as sender:
        start = now()
        await transfer(sender, size, size if stack == "alc_proto" else PIECE)
        await trial.wait_for("load", size, limit)
        got = trial.delivered["load"]
        share = got / (now() - start) / (parse_data_rate(link) * (1 - loss))
        return share, (trial.out + trial.back) / got if got else math.inf, got >= size
