"""A delivered message as bytes for a consumer."""

import json
from enum import StrEnum

from alc_proto.core.events import Message
from alc_proto.links.lorawan.fields import rfc3339


class Format(StrEnum):
    TEXT = "text"
    HEX = "hex"
    JSONL = "jsonl"


def render(message: Message, form: Format) -> bytes:
    """The message without a line end. In JSON, `data` is null unless it is UTF-8; `hex` always has it."""
    if form is Format.TEXT:
        return message.data
    if form is Format.HEX:
        return message.data.hex().encode()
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
    return json.dumps(fields).encode()


def printable(text: str) -> str:
    """Control and other invisible characters spelled out, so that none takes effect."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def preview(data: bytes) -> str:
    return printable(data.decode(errors="backslashreplace"))
