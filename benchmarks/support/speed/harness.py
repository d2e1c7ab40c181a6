"""Drives any stack the same way: both ends on one uvloop, over loopback UDP.

A stack is an async context manager. It takes a `Path`, whose gates it puts before both ends' datagram
handlers and whose `deliver` it calls with each message, and it gives an async `send(message)`.
"""

import asyncio
import os
import statistics
import time
from contextlib import asynccontextmanager
from functools import partial
from importlib import import_module
from random import Random

LOSS, FRP = 0.2, 0.5
WARM_UP = 0.1  # seconds


class Path:
    """Loses datagrams, and keeps the application to so many messages in flight.

    A datagram is dropped after it is read, so both system calls are paid for and no proxy is. A message is in
    flight until it is delivered or a datagram is dropped in its place: a stack that never resends is not
    left waiting. With one in flight on a clean path, the next message also waits for the answer to the last.

    Nothing else waits for an answer. So the application offers the same load whether a stack answers each
    packet or coalesces, and however many unconfirmed messages its sender allows. Each direction draws its own
    losses, so the forward ones do not depend on how much comes back.
    """

    def __init__(self, acknowledges):
        self.loss, self.frp = 0.0, 1.0
        self.sent = self.landed = self.delivered = self.packets = self.bytes_out = self.bytes_back = 0
        self.answers = 0
        self.delivered_at = 0.0
        self._draw_out, self._draw_back = Random("out").random, Random("back").random
        self.acknowledges = acknowledges
        self._unanswered = False
        self._packets_before = 0
        self._room = None

    def forward(self, handler):
        def gate(datagram, *rest):
            self.packets += 1
            self.bytes_out += len(datagram)
            if self._draw_out() >= self.loss:
                handler(datagram, *rest)
            else:
                self._land(min(self.landed + 1, self.sent))

        return gate

    def back(self, handler):
        def gate(datagram, *rest):
            self.answers += 1
            self.bytes_back += len(datagram)
            if self._draw_back() < self.frp:
                handler(datagram, *rest)
                if self._unanswered and self.packets > self._packets_before:  # else it is an older message's
                    self._unanswered = False
                    self._land(self.landed)

        return gate

    def deliver(self, message):
        self.delivered_at = time.perf_counter()
        self.delivered += 1
        self._land(int.from_bytes(message[:8]))

    def _land(self, number):
        if number > self.landed:
            self.landed = number
        if not (self._unanswered or self._room is None or self._room.done()):
            self._room.set_result(None)

    async def pump(self, send, size, flight, messages):
        """Send numbered messages, and return when there is room for another."""
        filler, loop = Random(2).randbytes(size - 8), asyncio.get_running_loop()
        lockstep = flight == 1 and self.acknowledges and not self.loss
        for _ in range(messages):
            self.sent += 1
            self._unanswered, self._packets_before = lockstep, self.packets
            await send(self.sent.to_bytes(8) + filler)
            while self._unanswered or self.sent - self.landed >= flight:
                self._room = loop.create_future()
                await self._room

    def counts(self):
        names = "sent", "delivered", "packets", "answers", "bytes_out", "bytes_back"
        return {"cpu": time.process_time(), "wall": time.monotonic()} | {n: getattr(self, n) for n in names}


@asynccontextmanager
async def running(stack, lossy):
    """Any handshake is over before the losses begin. A stack's module is loaded only in its own process."""
    name, _, variant = stack.partition("-")
    if name == "kcp":
        opened = partial(import_module("support.speed.stack_kcp").stack, variant=variant)
    elif name in ("bare", "aioquic", "aiocoap"):
        opened = import_module(f"support.speed.stack_{name}").stack
    else:
        from support.speed.stack_alc import stack_for

        opened = stack_for(stack)
    path = Path(acknowledges=variant != "unacked")
    async with opened(path) as send:
        if lossy:
            path.loss, path.frp = LOSS, FRP
        yield path, send


async def rate(stack="adaptive", size=8, flight=1, lossy=False, seconds=0.3):
    """Messages delivered for each second of the process's CPU time, user and system.

    A stack that idles until a timer fires can look cheap by that measure: `per_second` shows it up.
    """
    async with running(stack, lossy) as (path, send):
        pump = asyncio.create_task(path.pump(send, size, flight, 2**62))
        await asyncio.sleep(WARM_UP)
        before = path.counts()
        await asyncio.sleep(seconds)
        spent = {name: count - before[name] for name, count in path.counts().items()}
        if not pump.cancel():
            pump.result()
    return figures(spent)


def figures(spent):
    """From a difference of `Path.counts`."""
    per_message = ("delivered", "answers", "bytes_out", "bytes_back")
    return {
        "rate": spent["delivered"] / spent["cpu"],
        "us_per_packet": spent["cpu"] * 1e6 / max(spent["packets"], 1),
        "per_second": spent["delivered"] / spent["wall"],
    } | {name: spent[name] / max(spent["sent"], 1) for name in per_message}


async def latency(stack="adaptive", messages=200):
    """From the call that sends to the receiving application. The pause lets each acknowledgement finish."""
    async with running(stack, False) as (path, send):
        await path.pump(send, 8, 1, 200)
        delays = []
        for _ in range(messages):
            await asyncio.sleep(0.003)
            start = time.perf_counter()
            await path.pump(send, 8, 1, 1)
            delays.append(path.delivered_at - start)
    return {"us": statistics.median(delays) * 1e6}


async def memory(stack="adaptive", messages=10_000):
    """Resident bytes after so many messages over the lossy path, and after ten times as many."""
    async with running(stack, True) as (path, send):
        await path.pump(send, 8, 1, messages)
        early = resident()
        await path.pump(send, 8, 1, 9 * messages)
        late = resident()
    return {"early": early, "late": late, "per_message": (late - early) / (9 * messages)}


def resident():
    with open("/proc/self/statm") as file:
        return int(file.read().split()[1]) * os.sysconf("SC_PAGE_SIZE")
