"""Which records tell of an uplink, and whether it arrived."""

import re
from collections.abc import Callable
from enum import IntEnum

from alc_proto.logs.names import leaf
from alc_proto.logs.numbers import has_gaps
from alc_proto.logs.records import Batch, is_blank


class Kind(IntEnum):
    """Where a record's fields disagree, the highest holds."""

    HEARD = 0
    LOST = 1  # a row for a packet that did not arrive
    DOUBTFUL = 2  # no uplink, unless the log has no others
    OTHER = 3


_KINDS = ("direction", "dir", "type", "messagetype", "category", "event", "eventtype", "topic")
_FRAME_KINDS = ("mtype", "ftype")  # at any depth
_NOT_UPLINK = re.compile(r"down(link)?(?![a-z])|^(re)?join|^(dl|dn|ack|txack|status|error|log|location)$")
_DOWN_TYPES = ("1", "3", "5")  # as LoRaWAN numbers them
EVENT_NAME = re.compile(r"(gs|ns|as|js)(\.[a-z_]+){2,}")  # of The Things Stack
_UPLINK_ONLY = ("rxinfo", "fport", "data", "adr")
_SAYS_HEARD = ("received", "delivered", "success")
_SAYS_LOST = ("lost", "missed", "missing", "dropped", "timeout")
_OUTCOMES = ("status", "result", "outcome", "crc", "crcstatus", "event", "type")
_FAILED = re.compile(
    r"(packet\W?_?)?(lost|loss|missed|missing|dropped|time ?out|timed out|crc.?(err|bad|fail).*|bad.?crc)"
)
_NO, _YES = {"0", "0.0", "false", "no"}, {"1", "1.0", "true", "yes"}


def kinds_of(batch: Batch, counters: list[int | None]) -> list[Kind] | None:
    """None if all are uplinks that were heard."""
    columns = []
    for name in batch.titles:
        if judge := _judge(batch, name, counters):
            cells = batch.column(name)
            kinds = {cell: judge(cell.strip().casefold()) for cell in set(cells)}
            if any(kinds.values()):
                columns.append(list(map(kinds.__getitem__, cells)))
    if batch.format == "json" and "deveui" in batch.titles and not all(batch.has("rxinfo")):
        columns.append(_chirpstack_kinds(batch))
    return list(map(max, *columns, columns[0])) if columns else None


def _judge(batch: Batch, name: str, counters: list[int | None]) -> Callable[[str], Kind] | None:
    """What a field's values say, if it is one that says anything."""
    if leaf(name) in _FRAME_KINDS:
        return lambda value: Kind.OTHER if value in _DOWN_TYPES else _of_kind(value)
    if name in _KINDS or name in _OUTCOMES:
        return lambda value: max(_of_kind(value) if name in _KINDS else Kind.HEARD, _of_outcome(value))
    if name == "name":
        return lambda value: _of_kind(value) if EVENT_NAME.fullmatch(value) else Kind.HEARD
    if name == "simulated":
        return lambda value: Kind.OTHER if value in _YES else Kind.HEARD
    if name in _SAYS_HEARD or name in _SAYS_LOST:
        values = {cell.strip().casefold() for cell in set(batch.column(name)) if not is_blank(cell)}
        is_tally = (  # of the packets lost before the row's own
            name in _SAYS_LOST
            and not values & {"true", "yes"}
            and has_gaps([counter for counter in counters if counter is not None])
        )
        if values <= _NO | _YES and not is_tally:
            return lambda value: Kind.LOST if value in (_NO if name in _SAYS_HEARD else _YES) else Kind.HEARD
    return None


def _of_kind(value: str) -> Kind:
    if _NOT_UPLINK.search(value.rpartition("/")[2]):
        return Kind.OTHER
    return Kind.DOUBTFUL if value in ("tx", "sent", "send") else Kind.HEARD


def _of_outcome(value: str) -> Kind:
    return Kind.LOST if _FAILED.fullmatch(value) else Kind.HEARD


def _chirpstack_kinds(batch: Batch) -> list[Kind]:
    """In version 3, ack, txack and error events have an `fCnt` too: the downlink's."""
    marks = zip(batch.has("deveui"), *map(batch.has, _UPLINK_ONLY), strict=True)
    return [Kind.DOUBTFUL if named and not any(uplink) else Kind.HEARD for named, *uplink in marks]
