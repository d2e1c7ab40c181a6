"""Shared by the tests of `connect` and `listen`."""

import asyncio
import gc
import os
import time
import warnings
from contextlib import asynccontextmanager

from alc_proto import Link, SenderConfig
from alc_proto.links.udp import UdpClient
from kits.link_kit import PATIENCE

ANY_PORT = "udp://127.0.0.1:0"


def patient(**options):
    """A sender whose messages outlive any stall of a busy machine."""
    return SenderConfig(**{"deadline": PATIENCE} | options)


def numbered(count, prefix=b""):
    return [prefix + b"%d" % number for number in range(count)]


async def deliver(sender, messages):
    """Send the messages, and see each one confirmed."""
    assert all(await asyncio.gather(*[await sender.send(message) for message in messages]))


async def taken(receiver):
    """The bytes of the messages that wait, sorted."""
    return sorted([(await receiver.receive()).data for _ in range(receiver.pending)])


class Watched(Link):
    """A UDP client that records what it is given, and loses what `loses(index)` picks."""

    def __init__(self, url, loses=lambda index: False):
        self.inner, self.loses, self.sent = UdpClient(url), loses, []

    async def open(self, receive):
        self._receive = receive
        await self.inner.open(receive)

    def send(self, datagram, address=None):
        if not self.loses(len(self.sent)):
            self.inner.send(datagram)
        self.sent.append((time.monotonic(), datagram))

    async def close(self):
        await self.inner.close()

    async def move(self, url):
        """Go on from a new socket, as after a NAT has forgotten the old one."""
        old, self.inner = self.inner, UdpClient(url)
        await self.inner.open(self._receive)
        await old.close()


@asynccontextmanager
async def nothing_leaks():
    """No task, file or socket outlives the block, and nothing warns or reaches the loop's error handler."""
    loop, unhandled = asyncio.get_running_loop(), []
    gc.collect()
    tasks, files, previous = asyncio.all_tasks(), set(os.listdir("/dev/fd")), loop.get_exception_handler()
    loop.set_exception_handler(lambda _, context: unhandled.append(context))
    try:
        with warnings.catch_warnings(record=True) as warned:
            warnings.simplefilter("always")
            yield
            assert asyncio.all_tasks() <= tasks
            assert len(os.listdir("/dev/fd")) <= len(files)
            gc.collect()
    finally:
        loop.set_exception_handler(previous)
    assert not unhandled
    assert not [str(warning.message) for warning in warned]
