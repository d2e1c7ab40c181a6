"""The records profile's uplinks and downlinks. docs/reference/protocol-records.md explains every field.

    uplink      reading | resends | repair symbols | INTRODUCTION | EXTENSION | TRAILER | check
    downlink    REQUEST | check

An uplink is read from its end. Only the trailer and the check are always there.
"""

import zlib
from dataclasses import dataclass
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

from construct import (
    BitsInteger,
    BitStruct,
    Const,
    Construct,
    ConstructError,
    Flag,
    GreedyRange,
    Int8ub,
    Int16ub,
    Struct,
    Terminated,
    VarInt,
)

from alc_proto.drops import Drop
from alc_proto.errors import FrameError

SYMBOL = 4
"""Bytes in a symbol."""
TICK = 8
"""Seconds in a tick, which is the unit of every time."""
NUMBERS = 1 << 21
"""Records are numbered modulo this,"""
POSITIONS = 1 << 13
"""and symbols modulo this."""
WINDOW_RECORDS, WINDOW_SYMBOLS = 32, 255
"""The most that a repair symbol combines."""
LONGEST_READING = 1000
"""In bytes. A window of such readings has fewer symbols than there are positions."""
RATE_UNIT = 16
"""A repair rate counts repair symbols for this many symbols of records."""
MOST_GAPS = 16
"""In one request."""

FIRST, UNKNOWN = 1022, 1023
"""In place of an interval: no record came before, or the device cannot tell how long before."""
INTERVAL_PRECISION, AGE_PRECISION = 6, 11
"""The bits of mantissa in those two kinds of time."""

TRAILER = Struct(
    "fport" / Int8ub,  # 0 if the frame has no reading
    "bits" / BitStruct("number" / BitsInteger(21), "is_extended" / Flag, "interval" / BitsInteger(10)),
)
EXTENSION = BitStruct(
    "length" / BitsInteger(8),
    "window" / BitsInteger(8),
    "introduces" / Flag,
    "asks" / Flag,
    "resends" / Flag,  # If so, a byte before the extension counts the repair symbols.
    "position" / BitsInteger(13),
)
INTRODUCTION = BitStruct(
    Const(0, BitsInteger(2)), "has_backlog" / Flag, "start" / BitsInteger(21), Const(0xA1C3, BitsInteger(16))
)
DESCRIPTOR = BitStruct(
    "fport" / BitsInteger(8),
    "interval" / BitsInteger(10),
    "length" / BitsInteger(10),
    "check" / BitsInteger(4),
)
RESEND = Struct(  # A descriptor and the record's bytes follow.
    "back" / Int16ub,
    "time" / BitStruct("is_estimated" / Flag, "age" / BitsInteger(15)),
    "offset" / Int8ub,
)
REQUEST = Struct(
    "bits" / BitStruct(Const(0, BitsInteger(2)), "knows_start" / Flag, "end" / BitsInteger(21)),
    "rate" / Int8ub,
    "steps" / GreedyRange(VarInt),
    Terminated,
)

_CHECK_BYTES = 2
_UPLINK_SALT, _DOWNLINK_SALT = b"alc records 1 up", b"alc records 1 down"

TRAILER_BYTES: int = TRAILER.sizeof() + _CHECK_BYTES
RESEND_BYTES: int = RESEND.sizeof() + DESCRIPTOR.sizeof()


def extension_bytes(introduces: bool, resends: bool) -> int:
    """All that an extended frame adds, apart from its repair symbols and resends."""
    return int(EXTENSION.sizeof() + introduces * INTRODUCTION.sizeof() + resends)


def time_code(ticks: int, precision: int) -> int:
    """A small floating-point number, rounded to the nearest. It is exact below 2 ** (precision + 1)."""
    shift = max(ticks.bit_length() - precision - 1, 0)
    return (shift << precision) + (ticks + (1 << shift >> 1) >> shift)


def seconds_of(code: int, precision: int) -> int:
    shift = max((code >> precision) - 1, 0)
    return TICK * (code - (shift << precision) << shift)


class Record(NamedTuple):
    data: bytes
    fport: int
    interval: int
    """The time since the record before, as a `time_code`, or FIRST or UNKNOWN."""

    @property
    def size(self) -> int:
        """In symbols."""
        return symbols_for(len(self.data))

    @property
    def checksum(self) -> int:
        return zlib.crc32(bytes([self.fport]) + self.interval.to_bytes(2) + self.data)

    def descriptor(self) -> bytes:
        fields = {"fport": self.fport, "interval": self.interval, "length": len(self.data)}
        return bytes(DESCRIPTOR.build(fields | {"check": self.checksum & 15}))

    def symbols(self) -> list[bytes]:
        """Its bytes, padded with zeros, and then its descriptor."""
        whole = self.data + bytes(-len(self.data) % SYMBOL) + self.descriptor()
        return _cut(whole)


def symbols_for(length: int) -> int:
    return -(-length // SYMBOL) + 1


def length_in(descriptor: bytes) -> int:
    return int(DESCRIPTOR.parse(descriptor).length)


def record_from(descriptor: bytes, data: bytes) -> Record:
    """`data` may be padded. Raises FrameError unless the two agree."""
    fields = DESCRIPTOR.parse(descriptor)
    record = Record(data[: fields.length], fields.fport, fields.interval)
    if not fields.fport or any(data[fields.length :]) or record.checksum & 15 != fields.check:
        raise FrameError(Drop.MALFORMED, "a record does not match its descriptor")
    return record


class Resend(NamedTuple):
    """A record from the device's history, or a piece of one. A piece that stops short ends its frame."""

    back: int
    """The frame's number less the record's."""
    age: int
    """A `time_code`."""
    is_estimated: bool
    offset: int
    """Of `data` in the reading, in symbols."""
    descriptor: bytes
    """GONE says that the device no longer has this record or any before it."""
    data: bytes


GONE = bytes(SYMBOL)


@dataclass(frozen=True, slots=True)
class Extension:
    position: int
    """Of the first symbol after the window, which is where the frame's own record begins."""
    window: int
    """How many symbols each repair combines."""
    repairs: tuple[bytes, ...]
    resends: tuple[Resend, ...] = ()
    asks: bool = False
    """The device has had no downlink for a long time."""
    start: int | None = None
    """The number of the run's first record, until a downlink says that the receiver knows it."""
    has_backlog: bool = False
    """With `start`: records wait to be sent, such as those from before the device joined."""


@dataclass(frozen=True, slots=True)
class Frame:
    number: int
    """Of its reading. Without one, the number that the next will have."""
    interval: int
    """The time since the record before that number."""
    fport: int = 0
    reading: bytes = b""
    extension: Extension | None = None

    @property
    def record(self) -> Record | None:
        return Record(self.reading, self.fport, self.interval) if self.fport else None

    @property
    def start(self) -> int | None:
        """The first number of its run, if it says so."""
        if self.interval == FIRST:
            return self.number
        return self.extension.start if self.extension else None


def repair_seed(number: int, interval: int, slot: int) -> int:
    """What chooses the coefficients of a frame's repair symbol. Frames with one number differ in interval."""
    return (number & 0xFFFF) << 16 | interval << 6 | slot


def build_frame(frame: Frame) -> bytes:
    extension = frame.extension
    bits = {"number": frame.number, "is_extended": bool(extension), "interval": frame.interval}
    middle = _build_extension(extension, len(frame.reading)) if extension else b""
    return _checked(
        frame.reading + middle + TRAILER.build({"fport": frame.fport, "bits": bits}), _UPLINK_SALT
    )


def has_check(payload: bytes) -> bool:
    """Whether it ends as an uplink does, which one other payload in 65,536 does too."""
    return len(payload) >= TRAILER_BYTES and _checked(payload[:-_CHECK_BYTES], _UPLINK_SALT) == payload


def parse_frame(payload: bytes) -> Frame:
    """Raises FrameError."""
    try:
        body, trailer = _split(_verified(payload, _UPLINK_SALT), TRAILER)
        reading, extension = _parse_extension(body) if trailer.bits.is_extended else (body, None)
    except ConstructError:
        raise _foreign() from None
    if reading and not trailer.fport:
        raise _foreign()
    return Frame(trailer.bits.number, trailer.bits.interval, trailer.fport, reading, extension)


def _build_extension(extension: Extension, length: int) -> bytes:
    parts: list[bytes] = []
    for each in extension.resends:
        time = {"is_estimated": each.is_estimated, "age": each.age}
        parts += RESEND.build({"back": each.back, "time": time, "offset": each.offset}), each.descriptor
        parts.append(each.data)
    parts += extension.repairs
    if extension.start is not None:
        parts.append(INTRODUCTION.build({"start": extension.start, "has_backlog": extension.has_backlog}))
    if extension.resends:
        parts.append(Int8ub.build(len(extension.repairs)))
    flags = {"introduces": extension.start is not None, "asks": extension.asks, "resends": extension.resends}
    sizes = {"length": length, "window": extension.window, "position": extension.position}
    return b"".join([*parts, EXTENSION.build(flags | sizes)])


def _parse_extension(body: bytes) -> tuple[bytes, Extension]:
    body, fields = _split(body, EXTENSION)
    body, count = _split(body, Int8ub) if fields.resends else (body, None)
    body, introduction = _split(body, INTRODUCTION) if fields.introduces else (body, None)
    start, has_backlog = (introduction.start, introduction.has_backlog) if introduction else (None, False)
    repairs_at = fields.length if count is None else len(body) - count * SYMBOL
    if not fields.length <= repairs_at <= len(body) or (len(body) - repairs_at) % SYMBOL:
        raise _foreign()
    repairs, resends = _cut(body[repairs_at:]), _parse_resends(body[fields.length : repairs_at])
    if repairs and not fields.window:
        raise _foreign()
    extension = Extension(
        fields.position, fields.window, tuple(repairs), resends, fields.asks, start, has_backlog
    )
    return body[: fields.length], extension


def _parse_resends(rest: bytes) -> tuple[Resend, ...]:
    resends = []
    while rest:
        fields, descriptor = RESEND.parse(rest), rest[RESEND.sizeof() : RESEND_BYTES]
        left = length_in(descriptor) - fields.offset * SYMBOL
        data, rest = rest[RESEND_BYTES:][:left], rest[RESEND_BYTES + left :]
        if left < 0 or not fields.back or (len(data) < left and len(data) % SYMBOL):
            raise _foreign()
        time = fields.time
        resends.append(Resend(fields.back, time.age, time.is_estimated, fields.offset, descriptor, data))
    return tuple(resends)


class Request(NamedTuple):
    """A downlink."""

    end: int
    """The number after the newest record that the receiver knows of."""
    knows_start: bool
    """Whether it knows the run's first number."""
    rate: int
    gaps: tuple[range, ...] = ()
    """The records that it lacks, oldest first. Their numbers count from `end`, so they are negative."""


def build_request(request: Request, most_bytes: int) -> bytes:
    """With as many of the gaps as fit."""
    gaps = request.gaps[:MOST_GAPS]
    while True:
        edges = [edge for gap in gaps for edge in (gap.start, gap.stop)]
        steps = [-edges[0], *(later - earlier for earlier, later in pairwise(edges))] if edges else []
        bits = {"end": request.end, "knows_start": request.knows_start}
        body = REQUEST.build({"bits": bits, "rate": request.rate, "steps": steps})
        if not gaps or len(body) + _CHECK_BYTES <= most_bytes:
            return _checked(body, _DOWNLINK_SALT)
        gaps = gaps[:-1]


def parse_request(payload: bytes) -> Request:
    """Raises FrameError."""
    try:
        fields = REQUEST.parse(_verified(payload, _DOWNLINK_SALT))
    except ConstructError:
        raise _foreign() from None
    steps = list(fields.steps)
    edges = list(accumulate(steps[1:], initial=-steps[0])) if steps else []
    if len(edges) % 2 or 0 in steps or not all(-NUMBERS < edge <= 0 for edge in edges):
        raise _foreign()
    gaps = tuple(map(range, edges[::2], edges[1::2]))[:MOST_GAPS]
    return Request(fields.bits.end, fields.bits.knows_start, fields.rate, gaps)


def _checked(body: bytes, salt: bytes) -> bytes:
    """The salt keeps a CRC that another format ends with from passing for ours."""
    return body + (zlib.crc32(salt + body) & 0xFFFF).to_bytes(_CHECK_BYTES)


def _verified(payload: bytes, salt: bytes) -> bytes:
    body = payload[:-_CHECK_BYTES]
    if _checked(body, salt) != payload:
        raise _foreign()
    return body


def _split(body: bytes, last: "Construct[Any, Any]") -> tuple[bytes, Any]:
    """What comes before the last part, and that part."""
    return body[: -last.sizeof()], last.parse(body[-last.sizeof() :])


def _cut(data: bytes) -> list[bytes]:
    return [data[at : at + SYMBOL] for at in range(0, len(data), SYMBOL)]


def _foreign() -> FrameError:
    return FrameError(Drop.FOREIGN, "it is not a frame of the records profile")
