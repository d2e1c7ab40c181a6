"""A LoRaWAN server's events as the server wrote them, from whatever an export has put around them."""

import json
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from alc_proto.logs.json_values import JsonValues
from alc_proto.logs.kinds import EVENT_NAME
from alc_proto.logs.source import Text

CHIRPSTACK, THINGS_STACK = "deviceInfo", "end_device_ids"
"""The member that each server's events all have."""

_DEEPEST = 16  # lists and objects around an event

Json = dict[str, Any]


def server_events(text: Text) -> Iterator[tuple[int, Json | None]]:
    """Each event of a file with its line, or None with a line that is damaged."""
    for line, value in JsonValues(text).whole_objects():
        if value is None:
            yield line, None
        else:
            yield from ((line, event) for event in _events_in(value, 0))


def _events_in(value: Any, depth: int) -> Iterator[Json]:
    if type(value) is str and value.startswith("{"):  # JSON in a string
        with suppress(ValueError, RecursionError):
            value = json.loads(value)
    if type(value) is dict and (CHIRPSTACK in value or THINGS_STACK in value):
        value.pop("@type", None)  # A console adds it, and it is no field of the event.
        yield value
    elif depth < _DEEPEST:
        for member in _members(value):
            yield from _events_in(member, depth + 1)


def _members(value: Any) -> list[Any]:
    if type(value) is dict and not _precedes_decryption(value):
        return list(value.values())
    return value if type(value) is list else []


def _precedes_decryption(wrapper: Json) -> bool:
    """A console of The Things Stack also shows an uplink on its way to the Application Server."""
    name = wrapper.get("name")
    return type(name) is str and bool(EVENT_NAME.fullmatch(name)) and not name.startswith("as.")
