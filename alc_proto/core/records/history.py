"""A device's latest records, and the clock that dates them."""

from collections import deque
from collections.abc import Iterable
from itertools import islice
from typing import NamedTuple

from alc_proto.wire.records import (
    AGE_PRECISION,
    FIRST,
    GONE,
    INTERVAL_PRECISION,
    RATE_UNIT,
    SYMBOL,
    UNKNOWN,
    WINDOW_RECORDS,
    WINDOW_SYMBOLS,
    Record,
    Resend,
    time_code,
)

_LONGEST_STEP = 1 << 21  # A clock that moves on by this many ticks at once, which is 194 days, has been set.
_OLDEST_AGE = (1 << 15) - 1


class Kept(NamedTuple):
    record: Record
    taken_at: int
    """By `History.ticks`."""


class History:
    """Records are counted from the run's first, which is 0."""

    def __init__(self, size: int, kept: Iterable[Kept] = ()) -> None:
        self.kept = deque(kept, maxlen=size)
        self.end = 0
        """The next record's count."""
        self.position = 0
        """The symbols of all the run's records."""
        self.ticks = 0
        """The run's own clock, which never goes back."""
        self.callers_ticks: int | None = None
        self.exact_from = 0
        """The records before this one were taken before the caller's clock last jumped."""
        self._window = deque(self._latest_symbols(), maxlen=WINDOW_RECORDS)

    @property
    def oldest(self) -> int:
        return self.end - len(self.kept)

    def advance(self, callers_ticks: int) -> None:
        step = 0 if self.callers_ticks is None else callers_ticks - self.callers_ticks
        if 0 <= step < _LONGEST_STEP:
            self.ticks += step
        else:
            self.clock_jumped()
        self.callers_ticks = callers_ticks

    def clock_jumped(self) -> None:
        self.exact_from = self.end

    def interval(self) -> int:
        """Since the newest record, as a frame gives it."""
        if not self.end:
            return FIRST
        code = time_code(self.ticks - self.kept[-1].taken_at, INTERVAL_PRECISION)
        return code if code < FIRST and self.exact_from < self.end else UNKNOWN

    def add(self, reading: bytes, fport: int) -> None:
        record = Record(reading, fport, self.interval())
        self.kept.append(Kept(record, self.ticks))
        self._window.append(record.symbols())
        self.end += 1
        self.position += record.size

    def window(self) -> tuple[list[bytes], int]:
        """The symbols that a repair combines, and the mean size of their records, times `RATE_UNIT`."""
        symbols = [symbol for record in self._window for symbol in record]
        return symbols[-WINDOW_SYMBOLS:], RATE_UNIT * len(symbols) // max(len(self._window), 1)

    def resend(self, count: int, offset: int, most_bytes: int) -> tuple[Resend, bool] | None:
        """A record from the symbol `offset` on, and whether that completes it. None if nothing of it fits.

        For a record that is no longer kept, it gives the notice that all such are gone.
        """
        if count < self.oldest:
            return Resend(len(self.kept) + 1, 0, False, 0, GONE, b""), True
        record, taken_at = self.kept[count - self.oldest]
        rest = record.data[offset * SYMBOL :]
        data = rest if len(rest) <= most_bytes else rest[: most_bytes - most_bytes % SYMBOL]
        if rest and not data:
            return None
        age = min(time_code(self.ticks - taken_at, AGE_PRECISION), _OLDEST_AGE)
        is_estimated = count < self.exact_from or age == _OLDEST_AGE
        return Resend(self.end - count, age, is_estimated, offset, record.descriptor(), data), data == rest

    def _latest_symbols(self) -> list[list[bytes]]:
        return [each.record.symbols() for each in islice(reversed(self.kept), WINDOW_RECORDS)][::-1]
