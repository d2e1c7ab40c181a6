"""`--to`: the output that a name stands for, and what the operator is told about it."""

from collections.abc import AsyncIterator
from contextlib import AbstractAsyncContextManager, asynccontextmanager, nullcontext
from functools import partial

from alc_proto.cli.plumbing.runtime import say
from alc_proto.core.events import Message
from alc_proto.errors import AlcError, ConfigError
from alc_proto.gateway import MqttForwarder
from alc_proto.gateway.formats import Format
from alc_proto.gateway.sinks import Sink, to_stdout, to_udp


def open_output(
    name: str, form: Format | None, is_lorawan: bool = False
) -> AbstractAsyncContextManager[Sink | MqttForwarder]:
    plain = Format.JSONL if is_lorawan else Format.TEXT  # a reading is no use without its device and time
    if name == "stdout":
        return nullcontext(partial(to_stdout, form or plain))
    if name.lower().startswith("udp://"):
        return to_udp(name, form or plain, say)
    if name.lower().startswith(("mqtt://", "mqtts://")):
        return _to_broker(name, form or Format.JSONL, "DEV_EUI" if is_lorawan else "SENDER_ID")
    raise ConfigError("--to takes stdout, udp://HOST:PORT or mqtt://HOST/TOPIC")


@asynccontextmanager
async def _to_broker(url: str, form: Format, subtopic: str) -> AsyncIterator[MqttForwarder]:
    """What the broker has not taken by the end goes to stdout."""
    rest: list[Message] = []
    forwarder = MqttForwarder(url, format=form, rescue=rest.extend)
    broker = forwarder.publisher.broker
    try:
        async with forwarder:
            say(f"publishing to {broker}/{broker.topic}/{subtopic}")
            try:
                yield forwarder
            except BaseException:
                forwarder.grace = 0  # here a cancellation is already the second signal
                raise
            if forwarder.pending and not forwarder.connected:
                say(f"waiting up to {forwarder.grace:g}s for {broker}")
    finally:
        if rest:
            say(f"{broker} did not take {len(rest)} messages: they follow on stdout")
            await to_stdout(Format.JSONL, rest)
    if rest:
        total = forwarder.published + len(rest)
        raise AlcError(f"only {forwarder.published} of {total} messages were published")
    say(f"{forwarder.published} messages published")
