"""Picks each device's uplinks out of a log's records, and keeps only what counting them needs."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import chain, compress, islice, repeat

from alc_proto.errors import ConfigError
from alc_proto.logs.counter_field import CounterField
from alc_proto.logs.devices import Device, Origin, Origins
from alc_proto.logs.errors import LineError
from alc_proto.logs.kinds import Kind, kinds_of
from alc_proto.logs.numbers import BLANK, whole_numbers
from alc_proto.logs.options import LogOptions
from alc_proto.logs.records import ABSENT, Batch, Reading
from alc_proto.logs.spool import Spool
from alc_proto.logs.times import arrival_times
from alc_proto.logs.traffic import TrafficMeter

_SPLIT_AT_ONCE = 100_000  # readings

Columns = tuple[list[float] | None, list[int], list[int], Sequence[int], list[int] | None]
"""The readings of a batch."""

Pieces = Callable[[bool], Iterator[Iterator[Reading]]]
"""Gives a device's readings, some at a time. With True, the last piece comes first."""


@dataclass(frozen=True)
class Uplinks:
    """One device's readings, in the order of the log."""

    pieces: Pieces
    sessions: dict[int, int]  # by origin, for those of this device; 0 where the log does not say
    lost: frozenset[int]  # origins of packets that the log tells of, but that did not arrive
    is_timed: bool
    device: str | None
    spelled_device: str | None
    counter: str | None  # the field's title
    is_ping: bool
    ignored: int  # records that are not uplinks
    other_fields: list[str]

    def readings(self, *, backwards: bool = False) -> Iterator[Reading]:
        if backwards:
            return chain.from_iterable(reversed(list(piece)) for piece in self.pieces(True))
        return chain.from_iterable(self.pieces(False))


class Collector:
    def __init__(self, options: LogOptions, spool: Spool[Columns], meter: TrafficMeter | None) -> None:
        self._options, self._spool, self._meter = options, spool, meter
        self._counter = CounterField(options.counter)
        self._records = 0
        self._is_ping = False
        self._start_over()

    def _start_over(self) -> None:
        self._spool.clear()
        self._origins = Origins(self._options)
        self._untimed: set[int] = set()  # origins
        self._faults: dict[int, LineError] = {}  # each origin's first, which matters if it is the device's

    def add(self, batch: Batch) -> None:
        self._records += len(batch.lines) + batch.skipped
        self._is_ping |= batch.is_ping
        if self._counter.consider(batch):
            self._start_over()
        if not self._counter.name or not batch.lines:
            return
        cells = self._counter.cells(batch)
        counters = whole_numbers(cells)
        kept = list(map(ABSENT.__ne__, cells))
        kinds = kinds_of(batch, self._counter.name, counters)
        if kinds:
            kept = [keep and kind != Kind.OTHER for keep, kind in zip(kept, kinds, strict=True)]
        if not any(kept):
            return
        lines = batch.lines
        if not all(kept):
            cells, counters = list(compress(cells, kept)), list(compress(counters, kept))
            lines = list(compress(lines, kept))
        origins = self._origins.of(batch, self._counter.name, kept, kinds)
        if None in counters:
            counters = [counter if cell else BLANK for cell, counter in zip(cells, counters, strict=True)]
            for cell, counter, origin, line in zip(cells, counters, origins, lines, strict=True):
                if counter is None and origin not in self._faults:
                    problem = f"{cell.strip()[:40]!r} is not a packet counter; correct or remove it"
                    if cell == "...":
                        problem = "its counter is a list or an object: export one record for each packet"
                    self._faults[origin] = LineError(line, problem)
        times = arrival_times(batch, kept)
        if times is None:
            self._untimed.update(origins)
        payloads = self._meter.payloads(batch, self._counter.name, kept) if self._meter else None
        self._spool.append((times, counters, origins, lines, payloads))  # type: ignore[arg-type]

    def devices(self) -> list[Device]:
        """Call this once all batches are in."""
        self._counter.check()
        has_uplinks = bool(self._origins.uplinks())
        if not has_uplinks and self._is_ping:
            raise ConfigError("it has none of ping's replies, only its totals: run ping without -q or -f")
        if not has_uplinks:
            raise ConfigError("found only downlinks and other events: export the uplinks")
        return self._origins.devices()

    def choose(self, devices: list[Device]) -> tuple[Device, Pieces]:
        """The only device, or the one that the options ask for, and its readings."""
        device = self._origins.choose(devices)

        def pieces(backwards: bool) -> Iterator[Iterator[Reading]]:
            for columns in self._spool.read(range(len(self._spool))[:: -1 if backwards else 1]):
                yield compress(_readings(columns), map(device.origins.__contains__, columns[2]))

        return device, pieces

    def split(self, devices: list[Device], output: Spool[list[Reading]]) -> list[tuple[Device, Pieces]]:
        """Every device and its readings. One pass sets them apart, so that none has to read another's."""
        owners = {origin: device.id for device in devices for origin in device.origins}
        places: dict[str | None, list[int]] = defaultdict(list)  # in `output`
        readings = chain.from_iterable(map(_readings, self._spool.read()))
        while stretch := list(islice(readings, _SPLIT_AT_ONCE)):
            groups: dict[str | None, list[Reading]] = defaultdict(list)
            for reading in stretch:
                groups[owners.get(reading[2])].append(reading)
            for owner, group in groups.items():
                places[owner].append(len(output))
                output.append(group)

        def pieces(device: Device, backwards: bool) -> Iterator[Iterator[Reading]]:
            return map(iter, output.read(places[device.id][:: -1 if backwards else 1]))

        return [(device, partial(pieces, device)) for device in devices]

    def uplinks(self, device: Device, pieces: Pieces) -> Uplinks:
        origins = device.origins
        if faults := [self._faults[origin] for origin in origins if origin in self._faults]:
            raise min(faults, key=lambda fault: fault.line)
        return Uplinks(
            pieces,
            _sessions(origins),
            frozenset(number for number, origin in origins.items() if origin.kind == Kind.LOST),
            self._untimed.isdisjoint(origins),
            device.id or None,
            device.spelled(device.id) or None,
            self._counter.title or None,
            self._is_ping,
            self._ignored,
            self._origins.other_fields,
        )

    @cached_property
    def _ignored(self) -> int:
        heard = (number for number, origin in self._origins.uplinks().items() if origin.kind != Kind.LOST)
        return self._records - self._origins.count(heard)


def _readings(columns: Columns) -> Iterator[Reading]:
    times, counters, origins, lines, payloads = columns
    return zip(times or repeat(0.0), counters, origins, lines, payloads or repeat(0), strict=False)


def _sessions(origins: dict[int, Origin]) -> dict[int, int]:
    """Each join gives a device a new address, or at least new keys. Not every record need name both."""
    all_name_it = all(origin.session for origin in origins.values() if origin.address)
    numbers = {("", ""): 0}
    return {
        number: numbers.setdefault((origin.address, origin.session if all_name_it else ""), len(numbers))
        for number, origin in origins.items()
    }
