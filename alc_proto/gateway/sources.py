"""Where a sender's messages come from."""

import asyncio
import itertools
import logging
import math
import os
import select
from collections.abc import AsyncGenerator, AsyncIterator, Callable, Hashable
from contextlib import asynccontextmanager
from typing import NamedTuple, cast

from alc_proto.aio.clock import clock
from alc_proto.errors import AlcError, ConfigError, MessageSizeError
from alc_proto.links.udp import UdpInlet
from alc_proto.net.waiting import patiently
from alc_proto.threads import blocking


class Item(NamedTuple):
    origin: str
    """Names it in an error, as in "line 3"."""
    message: bytes | AlcError
    """Its bytes, or why it has none."""
    arrived: float
    """By the endpoints' clock."""


Source = AsyncIterator[Item]

_CHUNK = 65536
_LONGEST_LINE = 200_000  # beyond any message, even in hex with spaces
_TUNNEL_QUEUE = 4096

_log = logging.getLogger(__name__)


def _read() -> bytes:
    while True:
        try:
            return os.read(0, _CHUNK)
        except BlockingIOError:  # another process made the shared terminal or pipe non-blocking
            select.select([0], [], [])
        except OSError as error:
            raise ConfigError(f"cannot read stdin: {error.strerror}") from None


async def from_stdin(as_hex: bool) -> AsyncGenerator[Item, None]:
    """A message is a line without its newline, whatever else it holds.

    A line is refused as soon as it is too long, since it may never end. The rest of it is passed over.
    """
    numbers, rest, is_refused = itertools.count(1), b"", False
    while chunk := await blocking(_read):
        now = clock()
        if is_refused:
            _, newline, chunk = chunk.partition(b"\n")
            is_refused = not newline
        *lines, rest = (rest + chunk).split(b"\n")
        if len(rest) > _LONGEST_LINE:
            lines, rest, is_refused = [*lines, rest], b"", True
        for line in lines:
            yield Item(f"line {next(numbers)}", _message(line, as_hex), now)
    if rest:
        yield Item(f"line {next(numbers)}", _message(rest, as_hex), clock())


def _message(line: bytes, as_hex: bool) -> bytes | AlcError:
    if len(line) > _LONGEST_LINE:
        return MessageSizeError(
            f"a message of over {_LONGEST_LINE} bytes is too large: end each message with a newline"
        )
    try:
        return bytes.fromhex(line.decode("utf-8-sig")) if as_hex else line
    except ValueError:
        return ConfigError("it is not hex: give two digits for each byte, as in 01ff")


def reading(number: int, size: int | None = None) -> bytes:
    """A made-up temperature that says which one it is, cut or padded to `size`."""
    text = f"{number} {21 + 3 * math.sin(number / 40):.1f}C".encode()
    return text if size is None else text[:size].ljust(size)


async def from_sensor(interval: float, size: int | None) -> AsyncGenerator[Item, None]:
    loop = asyncio.get_running_loop()
    due = loop.time()
    for number in itertools.count():
        yield Item(f"reading {number}", reading(number, size), clock())
        due = max(due + interval, loop.time())
        await asyncio.sleep(due - loop.time())


@asynccontextmanager
async def from_udp(url: str, tell: Callable[[str], None], wait: float = 0.0) -> AsyncIterator[Source]:
    """UDP has no back-pressure, so datagrams that are not taken in time are dropped, and counted.

    `tell` gets a line for the operator at the start, and one at the end if any datagram was never sent.
    """
    queue: asyncio.Queue[tuple[bytes, float]] = asyncio.Queue(_TUNNEL_QUEUE)
    dropped = 0

    def arrived(datagram: bytes, waited: Hashable) -> None:
        nonlocal dropped
        if queue.full():
            queue.get_nowait()
            dropped += 1
            if dropped == 1:
                _log.warning("%s gets more than the link carries; dropping the oldest datagrams", link.url)
        queue.put_nowait((datagram, clock() - cast(float, waited)))

    async def datagrams() -> Source:
        for number in itertools.count(1):
            yield Item(f"datagram {number}", *await queue.get())

    link = UdpInlet(url)
    await patiently(lambda: link.open(arrived), wait)
    tell(f"taking datagrams at {link.url}")
    try:
        yield datagrams()
    finally:
        await link.close()
        if dropped + queue.qsize():
            tell(f"{dropped + queue.qsize()} datagrams from {link.url} were never sent")
