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
    name: str, form: Format | None, is_lorawan: bool = False, wait: float = 0.0
) -> AbstractAsyncContextManager[Sink | MqttForwarder]:
    plain = Format.JSONL if is_lorawan else Format.TEXT  # a reading is no use without its device and time
    if name == "stdout":
        return nullcontext(partial(to_stdout, form or plain))
    if name.lower().startswith("udp://"):
        return to_udp(name, form or plain, say, wait)
    if name.lower().startswith(("mqtt://", "mqtts://")):
        return _to_broker(name, form or Format.JSONL, "DEV_EUI" if is_lorawan else "SENDER_ID", wait)
    raise ConfigError("--to takes stdout, udp://HOST:PORT or mqtt://HOST/TOPIC")


class _PrintingForwarder(MqttForwarder):
    async def _set_aside(self, message: Message) -> None:
        """Unlike a `rescue` this can wait, so a stdout that nobody reads fills the buffer and no more."""
        await to_stdout(Format.JSONL, [message])


@asynccontextmanager
async def _to_broker(url: str, form: Format, subtopic: str, wait: float) -> AsyncIterator[MqttForwarder]:
    """What the broker refuses, or has not taken by the end, goes to stdout."""
    rest: list[Message] = []
    forwarder = _PrintingForwarder(url, format=form, rescue=rest.extend, wait=wait)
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
    refused = f", {forwarder.refused} refused and set aside on stdout" if forwarder.refused else ""
    if rest:
        total = forwarder.published + forwarder.refused + len(rest)
        raise AlcError(f"only {forwarder.published} of {total} messages were published{refused}")
    say(f"{forwarder.published} messages published{refused}")
