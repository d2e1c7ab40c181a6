"""Where `alc receive` puts its messages."""

import asyncio
import os
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import AbstractAsyncContextManager, asynccontextmanager, nullcontext
from functools import partial

from alc_proto.cli.dashboard.lines import preview
from alc_proto.cli.formats import Format, render
from alc_proto.cli.mqtt import publishing
from alc_proto.cli.mqtt_url import parse_broker
from alc_proto.cli.runtime import blocking, say, write_all
from alc_proto.core.events import Message
from alc_proto.errors import AlcError, ConfigError
from alc_proto.links.udp import UdpClient

Sink = Callable[[list[Message]], Awaitable[None]]
"""Takes a batch. While it waits the receiver's queue fills, and then senders are no longer confirmed."""

_BURST = 64  # datagrams between pauses, so that a default socket buffer keeps up


def open_sink(name: str, form: Format | None, stop: asyncio.Event) -> AbstractAsyncContextManager[Sink]:
    """Once `stop` is set, a sink no longer waits for a broker to make room."""
    if name == "stdout":
        return nullcontext(partial(_print, form or Format.TEXT))
    if name.lower().startswith("udp://"):
        return _tunnel(name, form or Format.TEXT)
    if name.lower().startswith(("mqtt://", "mqtts://")):
        rescue = partial(_print, Format.JSONL)
        return publishing(parse_broker(name), form or Format.JSONL, stop, rescue)
    raise ConfigError("--to takes stdout, udp://HOST:PORT or mqtt://HOST/TOPIC")


async def _print(form: Format, messages: list[Message]) -> None:
    lines = [render(message, form) for message in messages]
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
async def _tunnel(url: str, form: Format) -> AsyncIterator[Sink]:
    link = UdpClient(url, one_way=True)

    async def forward(messages: list[Message]) -> None:
        for number, message in enumerate(messages, 1):
            link.send(render(message, form))
            if not number % _BURST:
                await asyncio.sleep(0.001)

    await link.open(lambda datagram, address: None)
    try:
        yield forward
    finally:
        await link.close()
        if link.errors:
            say(f"{link.errors} datagrams could not be sent to {link.url}")
