"""The values in a server's JSON. Both servers write protobuf's JSON form, which may omit zero values."""

import base64
import json
import re
from datetime import UTC, datetime
from typing import Any, TypeVar

T = TypeVar("T")

_LARGEST_EVENT = 256 * 1024  # bytes; each gateway that heard an uplink adds under 1,000
_LARGEST_PAYLOAD = 255  # bytes in a LoRa frame
_LONGEST_TEXT, _LONGEST_LABEL = 1024, 100
_EUI = re.compile("[0-9a-fA-F]{16}")
# An export that has been through a database may have a space for the T, or an offset without its colon.
_TIME = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(\.\d{1,9})?(Z|[+-]\d\d:?\d\d)", re.ASCII)
# LoRaWAN dates from 2015. A clock that was never set says 1970, 1980 or 2000.
_EARLIEST, _LATEST = (datetime(year, 1, 1, tzinfo=UTC).timestamp() for year in (2015, 2100))


class EventError(Exception):
    """An event that cannot be used. The text names fields and never quotes them, so it is safe to log."""


class Fields:
    """A JSON object. Each method gives a checked value or raises EventError."""

    __slots__ = ("_values",)

    def __init__(self, values: dict[str, Any]) -> None:
        self._values = values

    @classmethod
    def parse(cls, body: bytes) -> "Fields":
        if len(body) > _LARGEST_EVENT:
            raise EventError(f"it has {len(body)} bytes, more than any event")
        try:
            values = json.loads(body.decode())
        except (ValueError, RecursionError):
            raise EventError("it is not JSON") from None
        if type(values) is not dict:
            raise EventError("it is not a JSON object")
        return cls(values)

    def has(self, name: str) -> bool:
        """Whether it is there, and not a zero value."""
        return bool(self._values.get(name))

    def part(self, name: str) -> "Fields":
        return Fields(self._get(name, dict, "an object"))

    def parts(self, name: str) -> list["Fields"]:
        return [Fields(each) for each in self._list(name, dict, "objects")]

    def texts(self, name: str) -> list[str]:
        return self._list(name, str, "texts")

    def text(self, name: str) -> str:
        text = self._get(name, str, "text")
        if len(text) > _LONGEST_TEXT:
            raise EventError(f"{name} is too long")
        return text

    def label(self, part: str, name: str) -> str:
        """The start of a text in an object, or nothing. No reading is dropped for want of one."""
        values = self._values.get(part)
        text = values.get(name) if type(values) is dict else None
        return text[:_LONGEST_LABEL] if type(text) is str else ""

    def required_text(self, name: str) -> str:
        if not (text := self.text(name)):
            raise EventError(f"it has no {name}")
        return text

    def unsigned(self, name: str, bits: int) -> int:
        number = self._get(name, int, "a whole number")
        if not 0 <= number < 1 << bits:
            raise EventError(f"{name} is out of range")
        return number

    def eui(self, name: str) -> str:
        if not _EUI.fullmatch(text := self.required_text(name)):
            raise EventError(f"{name} is not 16 hex digits")
        return text.lower()

    def payload(self, name: str) -> bytes:
        try:
            payload = base64.b64decode(self.text(name), validate=True)
        except ValueError:
            raise EventError(f"{name} is not base64") from None
        if len(payload) > _LARGEST_PAYLOAD:
            raise EventError(f"{name} is longer than a LoRa frame")
        return payload

    def time(self, name: str) -> float:
        """Seconds since 1970, to the microsecond."""
        text = self.required_text(name)
        try:
            seconds = datetime.fromisoformat(text).timestamp() if _TIME.fullmatch(text) else None
        except ValueError:
            seconds = None
        if seconds is None:
            raise EventError(f"{name} is not an RFC 3339 time")
        if not _EARLIEST <= seconds < _LATEST:
            raise EventError(f"{name} is not from 2015 to 2099: set the server's and the gateways' clocks")
        return seconds

    def _get(self, name: str, kind: type[T], noun: str) -> T:
        value = self._values.get(name)
        if value is None:
            return kind()
        if type(value) is not kind:
            raise EventError(f"{name} is not {noun}")
        return value

    def _list(self, name: str, kind: type[T], nouns: str) -> list[T]:
        items = self._get(name, list, "a list")
        if any(type(item) is not kind for item in items):
            raise EventError(f"{name} is not a list of {nouns}")
        return items


def rfc3339(moment: datetime) -> str:
    """In UTC, to the millisecond."""
    return moment.astimezone(UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")
