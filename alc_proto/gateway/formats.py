"""A delivered message as bytes for a consumer."""

import json
import logging
from collections.abc import Iterable
from enum import StrEnum
from typing import Any

from alc_proto.core.events import Message
from alc_proto.errors import ConfigError
from alc_proto.gateway.codecs import Codecs
from alc_proto.gateway.uplink_event import event_of
from alc_proto.links.lorawan.fields import rfc3339
from alc_proto.threads import blocking

_log = logging.getLogger(__name__)


class Format(StrEnum):
    TEXT = "text"
    HEX = "hex"
    JSONL = "jsonl"
    EVENT = "event"


class Renderer:
    """Gives messages in one format, without line ends. Each of the `codecs` is `[NAME=]FILE`.

    `is_decoded_later` says that the consumer runs a codec itself.
    """

    def __init__(self, form: str, codecs: Iterable[str] = (), *, is_decoded_later: bool = False) -> None:
        if form not in list(Format):
            raise ConfigError(f"format must be one of {', '.join(Format)}, not {form!r}")
        self.form = Format(form)
        if codecs and self.form in (Format.TEXT, Format.HEX):
            raise ConfigError(f"the format {form} has no place for a codec's values: use event or jsonl")
        self.codecs = Codecs(codecs)
        self._may_lack_codec = not (self.codecs or is_decoded_later)

    @property
    def needs_event(self) -> bool:
        """Whether it reads `Message.event`."""
        return self.form is Format.EVENT or bool(self.codecs)

    def render(self, message: Message) -> bytes:
        """Blocks while a codec runs. A message without an event has the format jsonl in place of event."""
        if self.form is Format.TEXT:
            return message.data
        if self.form is Format.HEX:
            return message.data.hex().encode()
        if not self.needs_event:
            return json.dumps(_fields(message)).encode()
        event = event_of(message)
        codec = self.codecs.choose(message, event)
        decoded = self.codecs.decode(codec, message, event) if codec else None
        if self.form is Format.EVENT and event is not None:
            if self._may_lack_codec and message.recovered and event.has_values:
                self._may_lack_codec = False
                _log.warning(
                    "the server's events have decoded values, and ours have none: give --codec FILE.js"
                )
            return json.dumps(event.of_reading(decoded, has_codec=codec is not None)).encode()
        values = {"decoded": decoded.values if decoded else None} if self.codecs else {}
        return json.dumps(_fields(message) | values).encode()

    async def render_all(self, messages: list[Message]) -> list[bytes]:
        """Codecs are run from a thread, so that a slow one does not hold up the event loop."""

        def rendered() -> list[bytes]:
            return [self.render(message) for message in messages]

        return await blocking(rendered) if self.codecs else rendered()

    def render_undelivered(self, message: Message) -> bytes:
        """For a message that its output did not take: jsonl, with the reading's event if that is needed.

        No codec is run, so that many messages can be saved in the last seconds of a process.
        """
        event = event_of(message) if self.needs_event else None
        return json.dumps(_fields(message) | ({"event": event.of_reading()} if event else {})).encode()


def _fields(message: Message) -> dict[str, Any]:
    """`data` is null unless the message is UTF-8; `hex` always has it."""
    try:
        text = message.data.decode()
    except UnicodeDecodeError:
        text = None
    fields = {
        "sender_id": message.dev_eui or message.sender_id,
        "run_id": f"{message.run_id:x}",  # as a number it would exceed what JavaScript holds exactly
        "seq": message.seq,
        "recovered": message.recovered,
        "data": text,
        "hex": message.data.hex(),
    }
    if message.dev_eui is not None:
        fields["dev_eui"] = message.dev_eui
    if message.fport is not None:
        fields["fport"] = message.fport
    if message.taken_at is not None:
        fields["taken_at"] = rfc3339(message.taken_at)
        fields["estimated"] = message.estimated
    return fields


def printable(text: str) -> str:
    """Control and other invisible characters spelled out, so that none takes effect."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def preview(data: bytes) -> str:
    return printable(data.decode(errors="backslashreplace"))
