"""The decoding of one run's repair symbols.

A run's records follow each other in one stream of symbols, as in RFC 8681. Only an extended frame gives its
position in that stream. Other records are placed by their neighbours, and a lost one is read backwards from
the start of the next, which is why its descriptor comes last.
"""

from alc_proto.coding.decoder import Decoder
from alc_proto.coding.field import from_bytes
from alc_proto.coding.vectors import dense
from alc_proto.wire.records import (
    POSITIONS,
    SYMBOL,
    WINDOW_RECORDS,
    Extension,
    Record,
    length_in,
    record_from,
    repair_seed,
    symbols_for,
)

_WINDOWS = 2  # An unknown is kept for this many windows, since solving later ones can still reveal it.
RECENT = _WINDOWS * WINDOW_RECORDS
"""Only so many of the newest records can be recovered by coding."""


class Recovery:
    def __init__(self) -> None:
        self._decoder: Decoder | None = None
        self._number = 0  # This is of the newest frame with repairs.
        self._records: dict[int, Record] = {}
        self._starts: dict[int, int] = {}  # These are positions, by number.
        self._fed: set[int] = set()  # The decoder has been given these records.

    def add_record(self, number: int, record: Record) -> None:
        self._records[number] = record
        if len(self._records) > 2 * RECENT:
            oldest = max(self._records) - RECENT
            self._records = {number: each for number, each in self._records.items() if number >= oldest}

    def add_repairs(self, number: int, interval: int, extension: Extension) -> None:
        """Those of a frame that was overtaken are passed over."""
        decoder, position = self._decoder, extension.position
        if decoder and number < self._number:
            return
        if decoder and number - self._number <= WINDOW_RECORDS:
            position = decoder.newest + 1 + (position - decoder.newest - 1) % POSITIONS
        else:
            decoder = self._decoder = Decoder(position - extension.window)
            self._starts, self._fed = {}, set()
        first, keep = position - extension.window, _WINDOWS * extension.window
        decoder.advance(max(decoder.oldest, position - keep), position - 1, keep=_WINDOWS * 255)
        self._number = number
        self._starts = {each: start for each, start in self._starts.items() if each > number - RECENT}
        self._starts[number] = position
        self._fed &= self._starts.keys()
        self._feed(decoder)
        for slot, repair in enumerate(extension.repairs):
            if decoder.missing >> max(first - decoder.oldest, 0):
                coefficients = dense(repair_seed(number, interval, slot), extension.window)
                decoder.add_repair(first, coefficients, from_bytes(repair, "little"))

    def solve(self) -> dict[int, Record]:
        """The records that have been revealed, newest first. Raises FrameError if one cannot be right."""
        found: dict[int, Record] = {}
        if decoder := self._decoder:
            self._feed(decoder)
            for number in range(self._number - 1, self._number - RECENT, -1):
                end = self._starts.get(number + 1)
                if end is not None and number not in self._records and (record := _read(decoder, end)):
                    found[number] = self._records[number] = record
                    self._starts[number] = end - record.size
        return found

    def _feed(self, decoder: Decoder) -> None:
        """Give the decoder each known record whose position can be told."""
        records, starts = self._records, self._starts
        waiting = sorted(each for each in records.keys() - self._fed if 0 < self._number - each < RECENT)
        for number in reversed(waiting):
            if number + 1 in starts:
                starts[number] = starts[number + 1] - records[number].size
        for number in waiting:
            if number in starts:
                starts.setdefault(number + 1, starts[number] + records[number].size)
                self._fed.add(number)
                for position, symbol in enumerate(records[number].symbols(), starts[number]):
                    if position <= decoder.newest:
                        decoder.add_symbol(position, symbol)


def _read(decoder: Decoder, end: int) -> Record | None:
    """The record that ends at a position, if all its symbols are known."""
    if (last := decoder.symbol_of(end - 1)) is None:
        return None
    descriptor = last.ljust(SYMBOL, b"\0")
    symbols = [decoder.symbol_of(at) for at in range(end - symbols_for(length_in(descriptor)), end - 1)]
    known = [symbol.ljust(SYMBOL, b"\0") for symbol in symbols if symbol is not None]
    return record_from(descriptor, b"".join(known)) if len(known) == len(symbols) else None
