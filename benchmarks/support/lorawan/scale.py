"""`alc receive --to mqtt://` in a process of its own, behind the stand-in for ChirpStack.

The load is a few senders' packets, each replayed for many devices. Those senders get no feedback, so their
packets hold more repairs than a real fleet's.
"""

import asyncio
import math
import os
import statistics
import time
from collections import Counter
from contextlib import AsyncExitStack
from itertools import islice, takewhile
from pathlib import Path
from random import Random

from kits.cli_kit import PATIENCE
from kits.lorawan.bus import connected
from kits.lorawan.chirpstack import ChirpStack
from kits.lorawan.device import PythonDevice
from kits.lorawan.fleet import plain_packet
from kits.lorawan.gateways import receiving
from kits.lorawan.server import FPORT

from alc_proto import SenderConfig
from support.tables import print_table, verdict

DEVICE = SenderConfig(compact=True, symbol_size=4, interval="1min", b=4, airtime="lorawan:eu868,sf=7")
OPTIONS = "--symbol-size", DEVICE.symbol_size, "--interval", "1min"
LOSS = 0.2
HEADROOM = 1 / (1 - LOSS)  # more devices, so that as many events come as if the fleet lost none
SENDERS = 50
WARM_UP, FLOOD = DEVICE.window + 2, 4  # ticks
CHUNK = 2000  # events, of which at most two are on their way
MARKERS = [f"ffffffffffff{number:04x}" for number in range(16)]  # enough for each shard to have some


class Load:
    """Each device sends once in a tick, and they are evenly spread over it."""

    def __init__(self, devices, ticks, start):
        self.server, self.start = ChirpStack(), start
        """The time of tick 0."""
        rng = Random(0)
        self._streams = [self._stream(rng, ticks) for _ in range(SENDERS)]
        self._lost = [set(rng.sample(range(SENDERS), round(LOSS * SENDERS))) for _ in range(ticks)]
        self._euis = [f"70b3d57e{number:08x}" for number in range(devices)]
        self._marks, self._marked_from = 0, start
        for eui in self._euis + MARKERS:
            self.server.register(eui)
            self.server.join(eui, start, is_published=False)

    @staticmethod
    def _stream(rng, ticks):
        """(reading, packet) for each tick."""
        device = PythonDevice(DEVICE)
        device.boot(rng.randrange(1024), 0.0)
        readings = [rng.randbytes(DEVICE.symbol_size) for _ in range(ticks)]
        return [(reading, device.uplink(reading, 0.0)) for reading in readings]

    def uplinks(self, ticks):
        """The arguments of `Server.uplink`, in order of time."""
        for tick in ticks:
            for number, eui in enumerate(self._euis):
                if number % SENDERS not in self._lost[tick]:
                    _, packet = self._streams[number % SENDERS][tick]
                    at = self.start + (tick + number / len(self._euis)) * DEVICE.interval
                    yield eui, tick, FPORT, packet, at

    def events(self, uplinks):
        for uplink in uplinks:
            self.server.uplink(*uplink)
        events, self.server.events = self.server.events, []
        return events

    def marks(self):
        """A gateway that has delivered these has seen all before them."""
        self._marks += 1
        packet = plain_packet(self._marks, self._marks.to_bytes(DEVICE.symbol_size), DEVICE.window)
        at = self._marked_from + self._marks / 1000
        return self.events((eui, self._marks, FPORT, packet, at) for eui in MARKERS)

    def is_reading(self, eui, data):
        return any(data == reading for reading, _ in self._streams[int(eui[8:], 16) % SENDERS])


class Consumer:
    """Counts what some gateways deliver between them."""

    def __init__(self):
        self.delivered, self._marks = Counter(), 0

    async def consume(self, gateway):
        while True:
            delivery = await gateway.delivery()
            if delivery.dev_eui in MARKERS:
                self._marks += 1
            else:
                self.delivered[delivery.dev_eui, delivery.data] += 1

    async def passed(self, marks):
        async with asyncio.timeout(PATIENCE):
            while self._marks < marks * len(MARKERS):
                await asyncio.sleep(0.005)

    def faults(self, load):
        """Wrong and repeated deliveries."""
        return sum(count - load.is_reading(*key) for key, count in self.delivered.items())


class Feed:
    """Publishes a load, and plays the server's side of each answer."""

    def __init__(self, load, bus, consumers):
        self.latencies = []
        self._load, self._bus, self._consumers = load, bus, consumers
        self._published_at, self._marks = {}, 0

    async def take_answers(self):
        server = self._load.server
        while True:
            command = server.parse(*await self._bus.inbox.get())
            if (published_at := self._published_at.pop(command.device.eui, None)) is not None:
                self.latencies.append(time.monotonic() - published_at)
            server.apply(command, time.time())
            server.window(command.device.eui, time.time())
            await self._bus.publish(self._load.events([]))

    async def flood(self, events):
        """As fast as they are taken."""
        events = iter(events)
        while chunk := list(islice(events, CHUNK)):
            await self._bus.publish(chunk + self._load.marks())
            self._marks += 1
            await self._passed(self._marks - 1)
        await self._passed(self._marks)

    async def in_real_time(self, uplinks):
        for uplink in uplinks:
            events = self._load.events([uplink])
            await asyncio.sleep(max(uplink[-1] - time.time(), 0))
            self._published_at[uplink[0]] = time.monotonic()
            await self._bus.publish(events)
        await asyncio.sleep(1)
        self._published_at.clear()

    async def _passed(self, marks):
        for consumer in self._consumers:
            await consumer.passed(marks)


def usage(gateway):
    """Its seconds of CPU, and its resident megabytes."""
    fields = Path(f"/proc/{gateway.running.process.pid}/stat").read_text().rpartition(")")[2].split()
    ticks, pages = int(fields[11]) + int(fields[12]), int(fields[21])
    return ticks / os.sysconf("SC_CLK_TCK"), pages * os.sysconf("SC_PAGE_SIZE") / 1e6


def one_by_one(load, ticks):
    return (event for uplink in load.uplinks(ticks) for event in load.events([uplink]))


def in_background(stack, work):
    stack.callback(asyncio.create_task(work).cancel)


async def one_process(scratch, port, devices, seconds):
    """A backlog fills each device's window. Then come real time, and a flood."""
    live = range(WARM_UP, WARM_UP + math.ceil(seconds / DEVICE.interval))
    devices = round(devices * HEADROOM)
    load = Load(devices, live.stop + FLOOD, time.time() - (WARM_UP + 1) * DEVICE.interval)
    command = receiving(load.server.url(port), port, *OPTIONS, "--state-file", scratch / "scale.state")
    async with connected(port, load.server.commands) as bus, command as gateway, AsyncExitStack() as stack:
        consumer = Consumer()
        feed = Feed(load, bus, [consumer])
        in_background(stack, consumer.consume(gateway))
        in_background(stack, feed.take_answers())
        _, idle_memory = usage(gateway)
        await feed.flood(one_by_one(load, range(WARM_UP)))

        began, (cpu_before, _) = time.time(), usage(gateway)
        load.start = began + 0.2 - WARM_UP * DEVICE.interval
        uplinks = list(takewhile(lambda uplink: uplink[-1] < began + seconds, load.uplinks(live)))
        await feed.in_real_time(uplinks)
        cpu, memory = usage(gateway)
        share = (cpu - cpu_before) / seconds

        events = load.events(load.uplinks(range(live.stop, live.stop + FLOOD)))
        began, (cpu_before, _) = time.monotonic(), usage(gateway)
        await feed.flood(events)
        rate, cost = len(events) / (time.monotonic() - began), (usage(gateway)[0] - cpu_before) / len(events)

    cuts = statistics.quantiles(feed.latencies, n=100)
    latency = " / ".join(f"{1000 * each:.0f}" for each in (cuts[49], cuts[89], cuts[98], max(feed.latencies)))
    rows = [
        ["Uplinks a second, in real time", f"{len(uplinks) / seconds:.0f}"],
        ["Of those, answered", f"{len(feed.latencies) / len(uplinks):.0%}"],
        ["Share of a core", f"{share:.0%}"],
        ["Memory, and that at the start", f"{memory:.0f} MB, {idle_memory:.0f} MB"],
        ["Uplink to answer: median / 90% / 99% / most", f"{latency} ms"],
        ["Uplinks a second, in a flood", f"{rate:,.0f}"],
        ["CPU for each of those", f"{cost * 1e6:.0f} µs"],
        ["Readings delivered", f"{len(consumer.delivered):,}"],
    ]
    print_table(f"One process, {devices:,} devices at a reading a minute", ["Measure", "Value"], rows)
    return verdict(not consumer.faults(load), "no wrong or repeated delivery")


async def two_shards(port, devices):
    """Beside a third process that serves the whole fleet."""
    load, whole, halves = Load(devices, WARM_UP, time.time()), Consumer(), Consumer()
    async with connected(port, load.server.commands) as bus, AsyncExitStack() as stack:
        gateways = []
        for consumer, options in ((whole, {}), (halves, {"shard": "0/2"}), (halves, {"shard": "1/2"})):
            command = receiving(
                load.server.url(port, **options), port, *OPTIONS, topic=f"part{len(gateways)}"
            )
            gateways.append(await stack.enter_async_context(command))
            in_background(stack, consumer.consume(gateways[-1]))
        await Feed(load, bus, [whole, halves]).flood(one_by_one(load, range(WARM_UP)))
    first, second = (sum(topic[-16:] not in MARKERS for topic in each.topics) for each in gateways[1:])
    print(f"Shards of {first} and {second} devices delivered {halves.delivered.total():,} readings.")
    is_exact = halves.delivered == whole.delivered and not halves.faults(load) and first and second
    return verdict(bool(is_exact), "two shards deliver what one process does, each reading once")
