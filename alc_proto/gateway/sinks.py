"""Outputs that take a receiver's messages with no acknowledgement: stdout and UDP."""

import asyncio
import os
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager

from alc_proto.errors import AlcError
from alc_proto.gateway.formats import preview
from alc_proto.links.udp import UdpClient
from alc_proto.net.waiting import patiently
from alc_proto.threads import blocking, write_all

Sink = Callable[[list[bytes]], Awaitable[None]]
"""Takes rendered messages. While it waits the receiver's queue fills, and then senders go unconfirmed."""

_BURST = 64  # datagrams between pauses, so that a default socket buffer keeps up


async def to_stdout(lines: list[bytes]) -> None:
    if os.isatty(1):  # a sender must not be able to drive the terminal
        lines = [preview(line).encode() for line in lines]
    await blocking(_write, b"".join([line + b"\n" for line in lines]))


def _write(data: bytes) -> None:
    try:
        write_all(1, data)
    except BrokenPipeError:
        raise
    except OSError as error:
        raise AlcError(f"cannot write to stdout: {error.strerror}") from None


@asynccontextmanager
async def to_udp(url: str, tell: Callable[[str], None], wait: float = 0.0) -> AsyncIterator[Sink]:
    """`tell` gets a line for the operator at the first reply, and at the end if any datagram was not sent."""
    link, has_replied = UdpClient(url, one_way=True), False

    def discard(reply: bytes, address: object) -> None:
        nonlocal has_replied
        if not has_replied:
            tell(
                f"alc: {link.url} has replied, but replies are discarded: use 'alc tunnel' to carry them back"
            )
        has_replied = True

    async def forward(datagrams: list[bytes]) -> None:
        for number, datagram in enumerate(datagrams, 1):
            link.send(datagram)
            if not number % _BURST:
                await asyncio.sleep(0.001)

    await patiently(lambda: link.open(discard), wait)
    try:
        yield forward
    finally:
        await link.close()
        if link.errors:
            tell(f"{link.errors} datagrams could not be sent to {link.url}")
