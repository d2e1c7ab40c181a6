"""The uplinks and joins in an export of a server's events, by device and in order of time."""

import json
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from itertools import chain, groupby
from typing import NamedTuple

from alc_proto.core.lorawan.events import Joined, Uplink
from alc_proto.errors import ConfigError
from alc_proto.links.lorawan.chirpstack import ChirpStack
from alc_proto.links.lorawan.dialect import Report
from alc_proto.links.lorawan.fields import EventError, Fields
from alc_proto.links.lorawan.things import ThingsStack
from alc_proto.logs.server_events import CHIRPSTACK, Json, server_events
from alc_proto.logs.source import Source
from alc_proto.logs.spool import Spool, sort_into

_ALL_PORTS = range(1, 256)
_CHIRPSTACK_UPLINK = ("fCnt", "fPort", "data", "rxInfo")  # Its other events have none of these.
_SAME_TIME = 1.0  # Two exports may round an uplink's time, or give two stamps this many seconds apart.


class Entry(NamedTuple):
    payload: bytes
    event: Uplink | Joined


@dataclass
class Skipped:
    """What an export has beside its uplinks and joins."""

    lines: int = 0
    """They are damaged, or have an uplink that cannot be used."""
    first_problem: str = ""
    """The first of those, and what is wrong with it."""
    other_events: int = 0
    repeats: int = 0
    """Events that an export has twice, as where its files overlap."""
    files: int = 0
    """They have no event at all."""


class Export:
    """Its entries wait in a spool, which is the caller's to close."""

    def __init__(self, spool: Spool[list[Entry]], fports: Collection[int], *, keeps_events: bool) -> None:
        """Without `fports`, any port may be ours."""
        self.skipped = Skipped()
        self._spool, self._keeps_events = spool, keeps_events
        self._chirpstack = ChirpStack("", fports or _ALL_PORTS)
        self._things = ThingsStack("", fports or _ALL_PORTS)
        self._skipped_line = 0  # This is the last one.

    def read(self, source: Source) -> None:
        sort_into(self._spool, self._entries(source), _order)
        if not len(self._spool):
            raise ConfigError(self._why_empty())

    def devices(self) -> Iterator[tuple[str, Iterator[Entry]]]:
        """Each DevEUI, with its entries. It can be called again."""
        return groupby(self._without_repeats(), key=lambda entry: entry.event.device)

    def _entries(self, source: Source) -> Iterator[Entry]:
        for text in source.texts():
            has_events = False
            for line, event in server_events(text):
                if event is None:
                    self._skip(source, line, "it is not valid JSON")
                    continue
                has_events = True
                try:
                    report = self._report(event)
                except EventError as error:
                    self._skip(source, line, str(error))
                    continue
                if report and isinstance(report[1], Uplink | Joined):
                    yield Entry(report[0], report[1])
                else:
                    self.skipped.other_events += 1
            self.skipped.files += not has_events

    def _report(self, event: Json) -> Report | None:
        """An export has no topics, so an event's fields tell its kind. Raises EventError."""
        body = json.dumps(event).encode()
        if CHIRPSTACK in event:
            is_uplink = any(name in event for name in _CHIRPSTACK_UPLINK)
            if not is_uplink and "devAddr" not in event:
                return None
            name = Fields(event).label(CHIRPSTACK, "devEui")
            report = self._chirpstack.read(name, "event/up" if is_uplink else "event/join", body)
        elif "uplink_message" in event or "join_accept" in event:
            report = self._things.read("", "up" if "uplink_message" in event else "join", body)
        else:
            return None
        if self._keeps_events and report and isinstance(report[1], Uplink):
            return report[0], replace(report[1], event=body)
        return report

    def _skip(self, source: Source, line: int, problem: str) -> None:
        self.skipped.lines += line != self._skipped_line
        self._skipped_line = line
        self.skipped.first_problem = self.skipped.first_problem or f"{source.where(line)}: {problem}"

    def _why_empty(self) -> str:
        skipped = self.skipped
        if skipped.other_events and not skipped.lines:
            return "it has a server's events, but no uplink from a device: export the uplinks"
        problem = f" ({skipped.first_problem})" if skipped.lines else ""
        return (
            f"it has no uplink that can be read{problem}: give the events of ChirpStack v4 or The Things "
            "Stack in JSON, as the server wrote them. CSV tables and a gateway's frames are not read"
        )

    def _without_repeats(self) -> Iterator[Entry]:
        self.skipped.repeats, before = 0, None
        for entry in chain.from_iterable(self._spool.read()):
            if before and _is_repeat(before, entry):
                self.skipped.repeats += 1
            else:
                yield (before := entry)


def _order(entry: Entry) -> tuple[str, float, int]:
    event = entry.event
    return event.device, event.time, event.counter if isinstance(event, Uplink) else -1


def _is_repeat(before: Entry, entry: Entry) -> bool:
    """The session is not compared, since one export may name it by its key and another by its address."""

    def identity(each: Entry) -> tuple[str, int, bytes]:
        device, _, counter = _order(each)
        return device, counter, each.payload

    return identity(before) == identity(entry) and entry.event.time - before.event.time < _SAME_TIME
