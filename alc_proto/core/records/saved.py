"""What a RecordSender stores across a reboot, and the format of that."""

import zlib
from contextlib import suppress
from dataclasses import asdict, dataclass, field, fields

from construct import (
    Array,
    Const,
    ConstructError,
    Flag,
    GreedyBytes,
    Int8ub,
    Int16ub,
    Prefixed,
    PrefixedArray,
    Struct,
    Terminated,
    VarInt,
    ZigZag,
)

from alc_proto.core.records.allowance import HOURS, Allowance
from alc_proto.core.records.history import History, Kept
from alc_proto.errors import ConfigError, StateError
from alc_proto.wire.records import Record

_MAGIC, _VERSION = b"ALCR", 1
_CHECK_BYTES = 4

_SAVED = Struct(  # Its CRC-32 follows.
    Const(_MAGIC + bytes([_VERSION])),
    "start" / VarInt,
    "is_introduced" / Flag,
    "answered" / ZigZag,
    "rate" / Int8ub,
    "owed" / VarInt,
    "backlog" / PrefixedArray(Int8ub, Array(2, VarInt)),
    "offset" / VarInt,
    "spent" / Array(HOURS, VarInt),
    "credit" / ZigZag,
    "data_rate" / Int8ub,
    "end" / VarInt,
    "position" / VarInt,
    "ticks" / VarInt,
    "has_clock" / Flag,
    "callers_ticks" / ZigZag,
    "exact_from" / VarInt,
    "kept"
    / PrefixedArray(
        VarInt,
        Struct("data" / Prefixed(VarInt, GreedyBytes), "fport" / Int8ub, "interval" / Int16ub, "at" / VarInt),
    ),
    Terminated,
)
_OF_HISTORY = ("end", "position", "ticks", "exact_from")


@dataclass(slots=True)
class Progress:
    """What a device has been asked, and has yet to send. Records are counted as in `History`."""

    start: int
    """The number of the run's first record, which is random."""
    is_introduced: bool = False
    """Whether a request has said that the receiver knows `start`."""
    answered: int = -1
    """The `end` of the latest request, if there has been one."""
    rate: int = 0
    """The repair rate of that request."""
    owed: int = 0
    """Repair symbols that are due, times `RATE_UNIT`."""
    backlog: list[range] = field(default_factory=list)
    """The records to send from history, oldest first."""
    offset: int = 0
    """The symbols of the first of those that have gone."""


def pack(history: History, progress: Progress, allowance: Allowance) -> bytes:
    body = _SAVED.build(
        {
            **asdict(progress),
            "backlog": [[gap.start, gap.stop] for gap in progress.backlog],
            "spent": allowance.spent,
            "credit": allowance.credit,
            "data_rate": allowance.data_rate,
            **{name: getattr(history, name) for name in _OF_HISTORY},
            "has_clock": history.callers_ticks is not None,
            "callers_ticks": history.callers_ticks or 0,
            "kept": [record._asdict() | {"at": taken_at} for record, taken_at in history.kept],
        }
    )
    return body + zlib.crc32(body).to_bytes(_CHECK_BYTES)


def unpack(saved: bytes, size: int, allowance: Allowance) -> tuple[History, Progress]:
    """It also restores what `allowance` has spent. A smaller history keeps the newest records."""
    if not isinstance(saved, bytes | bytearray | memoryview):
        raise TypeError(f"saved is the bytes that save() returned, not {type(saved).__name__}")
    body = bytes(saved[:-_CHECK_BYTES])
    if not body.startswith(_MAGIC) or zlib.crc32(body).to_bytes(_CHECK_BYTES) != saved[-_CHECK_BYTES:]:
        raise StateError("the saved state is damaged, or is not a RecordSender's: start without it")
    try:
        values = _SAVED.parse(body)
    except ConstructError:
        raise StateError("the saved state is of a later release: use that one, or start without it") from None
    history = History(
        size, (Kept(Record(each.data, each.fport, each.interval), each.at) for each in values.kept)
    )
    for name in _OF_HISTORY:
        setattr(history, name, values[name])
    history.callers_ticks = values.callers_ticks if values.has_clock else None
    allowance.spent, allowance.credit = list(values.spent), values.credit
    if any(values.spent):
        with suppress(ConfigError):  # The device may have been moved to another band.
            allowance.set_data_rate(values.data_rate)
    progress = Progress(**{each.name: values[each.name] for each in fields(Progress)})
    progress.backlog = [range(*gap) for gap in values.backlog]
    return history, progress
