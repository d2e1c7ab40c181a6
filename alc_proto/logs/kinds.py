"""Which records tell of an uplink, and whether it arrived."""

import re
from collections.abc import Callable
from enum import IntEnum
from functools import cache

from alc_proto.logs.errors import LineError
from alc_proto.logs.names import is_frame_counter
from alc_proto.logs.numbers import has_gaps
from alc_proto.logs.records import Batch, is_blank


class Kind(IntEnum):
    """Where a record's fields disagree, the highest holds."""

    HEARD = 0
    LOST = 1  # a row for a packet that did not arrive
    DOUBTFUL = 2  # no uplink, unless the log has no others
    OTHER = 3


_EVENT_KINDS = ("direction", "dir", "type", "messagetype", "category", "event", "eventtype", "topic")
_FRAME_KIND = re.compile(r"(^|\.|hdr)[mf]type$|mhdr\.?(message|frame)?type$")  # at any depth
_IN_HEADER = re.compile(r"^(meta|metadata|header|frame)\.(?=direction$)")  # a payload's may be a lift's
_OTHER_KINDS = ("frametype", "msgtype", "packettype", "link", "updown")
_DOWN = re.compile(r"down(link)?(?![a-z])|^(dl|dn|↓)$")
_NO_DATA = re.compile(r"(re)?join.*|ack|txack|error")
_SERVERS_OWN = ("status", "log", "location")  # but kinds of packet where a program numbers them itself
_DOWN_TYPES = ("1", "3", "5")  # as LoRaWAN numbers them
_OUTWARD = ("tx", "sent", "send", "outbound", "outgoing")
EVENT_NAME = re.compile(r"(gs|ns|as|js)(\.[a-z_]+){2,}")  # of The Things Stack
_UPLINK_ONLY = ("rxinfo", "fport", "data", "adr")

_SAYS_HEARD = ("received", "delivered", "success")
_SAYS_LOST = ("lost", "missed", "missing", "dropped", "timeout")
_OUTCOMES = ("status", "result", "outcome", "crc", "crcstatus")
_RECEPTION = re.compile(r"(rx)?(rssi|snr|rtt|latency)(dbm|db|ms)?")
_FAILED = re.compile(
    r"(packet.?)?(lost|loss|missed|missing|dropped|time.?out|timed out|crc.?(err|bad|fail).*|bad.?crc)"
)
_NO, _YES = {"0", "0.0", "false", "no"}, {"1", "1.0", "true", "yes"}

Judge = Callable[[str], Kind]


def kinds_of(batch: Batch, counter: str, counters: list[int | None]) -> list[Kind] | None:
    """None if all are uplinks that were heard. `counters` has each record's value in the field `counter`."""
    are_frames = is_frame_counter(counter)
    is_gapless = cache(lambda: not has_gaps([each for each in counters if each is not None]))
    columns = []
    for name in batch.titles:
        for judge in filter(None, (_direction(name, are_frames), _outcome(batch, name, is_gapless))):
            cells = batch.column(name)
            kinds = {cell: judge(cell.strip().casefold()) for cell in set(cells)}
            if any(kinds.values()):
                columns.append(list(map(kinds.__getitem__, cells)))
    if batch.format == "json" and "deveui" in batch.titles and not all(batch.has("rxinfo")):
        columns.append(_chirpstack_kinds(batch))
    if not columns and not are_frames:
        _check_receptions(batch, counters, is_gapless)
    return list(map(max, *columns, columns[0])) if columns else None


def _direction(name: str, are_frames: bool) -> Judge | None:
    """How to tell an uplink by the field, if it is one that tells."""

    def of_event(value: str) -> Kind:
        last = value.rpartition("/")[2]
        if _DOWN.search(last) or _NO_DATA.fullmatch(last) or (are_frames and last in _SERVERS_OWN):
            return Kind.OTHER
        return Kind.DOUBTFUL if value in _OUTWARD else Kind.HEARD

    if _FRAME_KIND.search(name):
        return lambda value: Kind.OTHER if value in _DOWN_TYPES else of_event(value)
    if _IN_HEADER.sub("", name) in _EVENT_KINDS:
        return of_event
    if name in ("uplink", "isuplink"):
        return lambda value: Kind.DOUBTFUL if value == "false" else Kind.HEARD
    if name in _OTHER_KINDS:
        return lambda value: Kind.DOUBTFUL if _DOWN.search(value) else Kind.HEARD
    if name == "name":
        return lambda value: of_event(value) if EVENT_NAME.fullmatch(value) else Kind.HEARD
    if name == "simulated" and are_frames:
        return lambda value: Kind.OTHER if value in _YES else Kind.HEARD
    return None


def _outcome(batch: Batch, name: str, is_gapless: Callable[[], bool]) -> Judge | None:
    """Likewise for whether it arrived. A log with a row for each packet sent has no gaps in its counter."""

    def has_timeouts() -> bool:
        """In place of a round trip's time, or in a column without a name."""
        return (name == "time" or name[:1].isdigit()) and "timeout" in batch.column(name) and is_gapless()

    if name in _SAYS_HEARD or name in _SAYS_LOST:
        values = {cell.strip().casefold() for cell in set(batch.column(name)) if not is_blank(cell)}
        lost = _NO if name in _SAYS_HEARD else _YES
        # It may instead count the losses before each packet.
        is_tally = name in _SAYS_LOST and not values & {"true", "yes"} and not is_gapless()
        if values <= _NO | _YES and not is_tally:
            return lambda value: Kind.LOST if value in lost else Kind.HEARD
    elif name in _OUTCOMES or name in ("event", "type") or _RECEPTION.fullmatch(name) or has_timeouts():
        return lambda value: Kind.LOST if _FAILED.fullmatch(value) else Kind.HEARD
    return None


def _check_receptions(batch: Batch, counters: list[int | None], is_gapless: Callable[[], bool]) -> None:
    names = list(filter(_RECEPTION.fullmatch, batch.titles))
    if not names or not is_gapless():
        return
    measured = map(any, zip(*map(batch.has, names), strict=True))
    rows = zip(batch.lines, counters, measured, strict=True)
    blank = [line for line, counter, is_measured in rows if counter is not None and not is_measured]
    if 1 < len(blank) < len(counters) - counters.count(None):
        raise LineError(
            blank[0],
            f"it has a counter but no {batch.titles[names[0]]}, and no counter is missing: remove such rows "
            "if their packets were lost, or else fill in any number",
        )


def _chirpstack_kinds(batch: Batch) -> list[Kind]:
    """In version 3, ack, txack and error events have an `fCnt` too: the downlink's."""
    marks = zip(batch.has("deveui"), *map(batch.has, _UPLINK_ONLY), strict=True)
    return [Kind.DOUBTFUL if named and not any(uplink) else Kind.HEARD for named, *uplink in marks]
