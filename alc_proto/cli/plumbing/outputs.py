"""`--to` and `--spool`: the output that they stand for, and what the operator is told about it."""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import AbstractAsyncContextManager, asynccontextmanager, nullcontext
from functools import partial
from typing import NamedTuple

from alc_proto.aio.receiver import Receiver
from alc_proto.cli.plumbing.pumps import pump, pump_through
from alc_proto.cli.plumbing.runtime import say
from alc_proto.cli.plumbing.summary import counted
from alc_proto.core.events import Message
from alc_proto.errors import AlcError, ConfigError, LinkError
from alc_proto.gateway import MqttForwarder
from alc_proto.gateway.formats import Format
from alc_proto.gateway.sinks import Sink, to_stdout, to_udp
from alc_proto.gateway.spool import Spool


class Output(NamedTuple):
    serve: Callable[[Receiver, asyncio.Event], Awaitable[int]]
    """Takes the receiver's messages until the event, and returns how many were confirmed and are lost."""
    measured: MqttForwarder | Spool | None


class Spooling(NamedTuple):
    path: str
    size: str


def open_output(
    name: str, form: Format | None, is_lorawan: bool, wait: float, spooling: Spooling | None
) -> AbstractAsyncContextManager[Output]:
    plain = Format.JSONL if is_lorawan else Format.TEXT  # a reading is no use without its device and time
    if name == "stdout":
        return _to_sink(nullcontext(partial(to_stdout, form or plain)), spooling)
    if name.lower().startswith("udp://"):
        return _to_sink(to_udp(name, form or plain, say, wait), spooling)
    if name.lower().startswith(("mqtt://", "mqtts://")):
        form, subtopic = form or Format.JSONL, "DEV_EUI" if is_lorawan else "SENDER_ID"
        if spooling is None:
            return _to_broker(name, form, subtopic, wait)
        forwarder = MqttForwarder(name, format=form, wait=wait, spool=spooling.path, spool_size=spooling.size)
        return _through_spool_to_broker(forwarder, subtopic)
    raise ConfigError("--to takes stdout, udp://HOST:PORT or mqtt://HOST/TOPIC")


@asynccontextmanager
async def _to_sink(
    opening: AbstractAsyncContextManager[Sink], spooling: Spooling | None
) -> AsyncIterator[Output]:
    spool = Spool(*spooling) if spooling else None
    async with spool.opened() if spool else nullcontext(), opening as sink:
        if spool is None:
            yield Output(partial(pump, sink), None)
            return
        _tell_of_start(spool)
        yield Output(partial(pump_through, spool, sink), spool)
    _tell_of_end(spool)


class _PrintingForwarder(MqttForwarder):
    async def _set_aside(self, message: Message) -> None:
        """Unlike a `rescue` this can wait, so a stdout that nobody reads fills the buffer and no more."""
        await to_stdout(Format.JSONL, [message])


@asynccontextmanager
async def _to_broker(url: str, form: Format, subtopic: str, wait: float) -> AsyncIterator[Output]:
    """What the broker refuses, or has not taken by the end, goes to stdout."""
    rest: list[Message] = []
    forwarder = _PrintingForwarder(url, format=form, rescue=rest.extend, wait=wait)
    broker = forwarder.publisher.broker
    try:
        async with forwarder:
            try:
                yield _publishing(forwarder, subtopic)
            except BaseException:
                forwarder.grace = 0  # here a cancellation is already the second signal
                raise
            if forwarder.pending and not forwarder.connected:
                say(f"waiting up to {forwarder.grace:g}s for {broker}")
    finally:
        if rest:
            say(f"{broker} did not take {len(rest)} messages: they follow on stdout")
            await to_stdout(Format.JSONL, rest)
    refused = f", {forwarder.refused} refused and set aside on stdout" if forwarder.refused else ""
    if rest:
        total = forwarder.published + forwarder.refused + len(rest)
        raise AlcError(f"only {forwarder.published} of {total} messages were published{refused}")
    say(f"{forwarder.published} messages published{refused}")


@asynccontextmanager
async def _through_spool_to_broker(forwarder: MqttForwarder, subtopic: str) -> AsyncIterator[Output]:
    spool = forwarder.spool
    assert spool is not None
    try:
        async with forwarder:
            _tell_of_start(spool)
            yield _publishing(forwarder, subtopic)
    except LinkError:
        _tell_of_end(spool)
        raise
    refused = f", {forwarder.refused} refused and set aside in {spool.file.refused_path}"
    say(f"{forwarder.published} messages published{refused if forwarder.refused else ''}")
    _tell_of_end(spool)


def _publishing(forwarder: MqttForwarder, subtopic: str) -> Output:
    async def serve(receiver: Receiver, stop: asyncio.Event) -> int:
        forwarder.forward(receiver)
        await stop.wait()
        await receiver.close()
        if forwarder.spool:  # The receiver's state file is to know of all that is stored.
            await forwarder.spool.finish_filling()
        return 0

    broker = forwarder.publisher.broker
    say(f"publishing to {broker}/{broker.topic}/{subtopic}")
    return Output(serve, forwarder)


def _tell_of_start(spool: Spool) -> None:
    say(f"spooling in {spool.file.path}, which holds {counted(spool.stored, 'message')}")


def _tell_of_end(spool: Spool) -> None:
    if spool.stored:
        say(f"{spool.file.path} keeps {counted(spool.stored, 'message')} for the next start")
    if spool.unstored:
        say(f"it had no room for {spool.unstored} of the messages delivered, and dropped them unconfirmed")
