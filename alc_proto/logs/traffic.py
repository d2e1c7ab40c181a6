"""What a device sends: the ports and sizes of its payloads, and how often."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from itertools import accumulate, chain, compress, pairwise
from typing import NamedTuple

from alc_proto.logs.names import is_frame_counter, leaf
from alc_proto.logs.numbers import NEAR, whole_number
from alc_proto.logs.records import Batch, Reading, is_blank

_PORT = re.compile(r".*fport|port")
_SIZE = re.compile(r"(.*frmpayload|payload|data)(size|length|len)")
_BARE_SIZE = re.compile(r"size|length|len|bytes")
_OF_GATEWAY = re.compile(r"gateway.*|gw.*|.*[mf]type|phypayload|tmst|crc.*|mic")  # whose size is a frame's
_PAYLOAD = re.compile(r"(.*frmpayload|(raw|hex)?(payload|data))(raw|hex|base64|b64)?")
_HEX = re.compile(r"(?:0x)?((?:[0-9a-f]{2}[ :-]?)+)|(?:0x)?((?:[0-9A-F]{2}[ :-]?)+)")
_BASE64 = re.compile(r"[A-Za-z0-9+/]+={0,2}")
_APPLICATION_PORTS = range(1, 224)
_LARGEST = 242  # bytes in a payload, in any band
_STRIDE = 12  # uplinks timed together, which evens out bursts and a clock that shows only minutes
_ENOUGH_STRIDES = 5


@dataclass(frozen=True)
class Traffic:
    payloads: Mapping[tuple[int, int], int] = field(hash=False)
    """How many application uplinks were heard with each FPort and size in bytes, the commonest first."""
    interval: float | None
    """The typical seconds from one uplink to the next, heard or lost. None if the log's times do not tell."""


class _Size(NamedTuple):
    """A payload's size in each encoding, or None where it cannot be in that one."""

    as_hex: int | None
    as_base64: int | None
    may_be_decimal: bool = False
    is_like_servers: bool = False  # as the AAAA that a server writes for zeros, which is hex too


class TrafficMeter:
    """Numbers the payloads of a log's records, and then counts those of one device as they are read."""

    def __init__(self) -> None:
        self._numbers: dict[tuple[int | None, _Size], int] = {}  # from 1, since 0 is no payload
        self._counts = Counter[int]()
        self._steps, self._strides = _Pace(1), _Pace(_STRIDE)

    def payloads(self, batch: Batch, counter: str, kept: list[bool]) -> list[int] | None:
        """The number of the payload of each record kept, if any has one."""
        if batch.format not in ("csv", "json"):
            return None
        port_cells = next((cells for _, cells in _columns(batch, _PORT, kept)), None)
        sizes = _sizes(batch, counter, kept, is_lorawan=bool(port_cells) or is_frame_counter(leaf(counter)))
        if sizes is None:
            return None
        port_cells = port_cells or [""] * len(sizes)
        ports = {cell: _port(cell) for cell in set(port_cells)}
        return [
            self._numbers.setdefault((ports[cell], size), len(self._numbers) + 1) if size else 0
            for cell, size in zip(port_cells, sizes, strict=True)
        ]

    def watch(
        self, readings: Iterator[Reading], sessions: dict[int, int], lost: frozenset[int]
    ) -> Iterator[Reading]:
        """The same readings, which must be in order. A copy is one of the session's last few counters."""
        recent: dict[tuple[int, int], int] = {}  # payloads by session and counter
        session, top = 0, -1
        for reading, following in pairwise(chain(readings, [None])):
            assert reading is not None
            yield reading
            time, counter, origin, _, payload = reading
            if origin in lost:
                continue
            counter = max(counter, 0)
            if sessions[origin] not in (0, session):
                session, top = sessions[origin], -1
            resumes = following is not None and following[1] > top
            if 2 * counter <= top and counter < top and not resumes:
                recent.clear()
                top = -1
            key = session, counter
            if counter > top and key not in recent:
                if time:
                    self._steps.add(time, counter, is_first=top < 0)
                    self._strides.add(time, counter, is_first=top < 0)
                top = counter
            if not recent.get(key):
                recent[key] = payload
                self._counts[payload] += 1
                if len(recent) > 2 * NEAR:
                    del recent[next(iter(recent))]

    def traffic(self) -> Traffic | None:
        """Of the readings that were watched, unless they tell nothing."""
        found = {each: self._counts[number] for each, number in self._numbers.items() if self._counts[number]}
        has_ports = any(port is not None for port, _ in found)
        sizes = _in_one_encoding({size for _, size in found})
        payloads = Counter[tuple[int, int]]()
        for (given, size), count in found.items():
            port = (given or 0) if has_ports else 1
            if port in _APPLICATION_PORTS and sizes.get(size):
                payloads[port, sizes[size]] += count
        pace = self._strides if self._strides.intervals.total() >= _ENOUGH_STRIDES else self._steps
        interval = pace.median()
        return Traffic(dict(payloads.most_common()), interval) if payloads or interval else None


class _Pace:
    """Seconds for each count of the counter, to four figures, timed over `stride` counts or more."""

    def __init__(self, stride: int) -> None:
        self.intervals = Counter[float]()
        self._stride = stride
        self._time, self._counter = 0.0, 0

    def add(self, time: float, counter: int, *, is_first: bool) -> None:
        if not is_first and 0 < self._time <= time:
            if counter - self._counter < self._stride or time == self._time:
                return
            self.intervals[float(f"{(time - self._time) / (counter - self._counter):.4g}")] += 1
        self._time, self._counter = time, counter

    def median(self) -> float | None:
        values, total = sorted(self.intervals), self.intervals.total()
        ranks = accumulate(map(self.intervals.__getitem__, values))
        return next((value for value, rank in zip(values, ranks, strict=True) if 2 * rank >= total), None)


def _is_filled(cell: str) -> bool:
    return cell != "..." and not is_blank(cell)


def _columns(batch: Batch, names: re.Pattern[str], kept: list[bool]) -> Iterator[tuple[str, list[str]]]:
    """The fields with such names that hold anything. LoRaWAN's own names come first."""
    for name in sorted(
        filter(names.fullmatch, batch.titles), key=lambda name: not re.search("frmpayload|fport", name)
    ):
        cells = list(compress(batch.column(name), kept))
        if any(map(_is_filled, cells)):
            yield name, cells


def _port(cell: str) -> int | None:
    if not _is_filled(cell):
        return None
    port = whole_number(cell) or 0
    return port if port in _APPLICATION_PORTS else 0


def _sizes(batch: Batch, counter: str, kept: list[bool], *, is_lorawan: bool) -> list[_Size | None] | None:
    """From a field for the payload's size, or else the payload, or else a table's column of sizes."""
    may_be_frames = batch.format != "csv" or any(map(_OF_GATEWAY.fullmatch, batch.titles))
    is_servers = batch.format == "json" and any(
        re.search(r"deviceInfo\.|uplink_message\.", title) for title in batch.titles.values()
    )
    for names in [_SIZE] + [_PAYLOAD] * is_lorawan + [_BARE_SIZE] * (not may_be_frames):
        for name, cells in _columns(batch, names, kept):
            if name != counter:
                title = batch.titles[name].casefold()
                sizes = {
                    cell: _measured(cell.strip(), title, is_servers) if names is _PAYLOAD else _stated(cell)
                    for cell in filter(_is_filled, set(cells))
                }
                return list(map(sizes.get, cells))
    return None


def _stated(cell: str) -> _Size:
    size = whole_number(cell)
    return _Size(size, size) if size is not None and size <= _LARGEST else _Size(None, None)


def _measured(text: str, title: str, is_servers: bool) -> _Size:
    as_hex = as_base64 = None
    if len(text) <= 3 * _LARGEST:
        if "64" not in title and (digits := _HEX.fullmatch(text)):
            as_hex = len(re.sub("[ :-]", "", digits[1] or digits[2])) // 2
        if "hex" not in title and len(text) % 4 == 0 and _BASE64.fullmatch(text):
            as_base64 = len(text.rstrip("=")) * 3 // 4
    if text.startswith("0x") and as_hex:
        as_base64 = None
    return _Size(as_hex, as_base64, text.isdecimal() and "hex" not in title, is_servers and text.isalpha())


def _in_one_encoding(sizes: set[_Size]) -> dict[_Size, int]:
    """The bytes of each, if all the payloads of a device leave one way to read them."""
    as_hex = {size: size.as_hex for size in sizes if size.as_hex is not None}
    as_base64 = {size: size.as_base64 for size in sizes if size.as_base64 is not None}
    fitting = [each for each in (as_hex, as_base64) if len(each) == len(sizes)]
    if not fitting or all(size.may_be_decimal for size in sizes):
        return {}
    is_settled = fitting[0] == fitting[-1] or all(size.is_like_servers for size in sizes)
    return fitting[-1] if is_settled and max(fitting[-1].values()) <= _LARGEST else {}
