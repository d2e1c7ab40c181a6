"""The duty cycle, held in every sliding window."""

import math
from bisect import bisect_left
from collections import deque
from collections.abc import Iterable
from operator import attrgetter
from typing import NamedTuple

from alc_proto.errors import ConfigError

_EXACT_ENTRIES = 200
_SLICES = 800
"""Beyond _EXACT_ENTRIES, spends less than period / _SLICES apart share the entry and time of the last."""


def _nanoseconds(seconds: float) -> int:
    """Airtime is summed in integers, which do not drift. It rounds up, except for float noise."""
    return math.ceil(seconds * 1e9 - 1e-6)


class _Entry(NamedTuple):
    time: float
    returns: float
    total: int  # nanoseconds ever spent, this entry's included


class Bucket:
    """At most `allowance` seconds of airtime in any `period` seconds, both ends included.

    Tokens come back one period after they were spent. (A bucket that refilled steadily would let twice
    the allowance through in its first period.) Under heavy traffic they come back up to 1/800 period late.
    """

    __slots__ = ("_entries", "_limit", "_returned", "_slice_end", "_total", "allowance", "period")

    def __init__(self, allowance: float, period: float) -> None:
        if not (0 <= allowance * 1e9 < math.inf and 0 < period < math.inf):
            raise ConfigError(
                f"{allowance} s of airtime in {period} s is not a duty cycle: give positive, finite times"
            )
        self.allowance = allowance
        self.period = period
        self._limit = _nanoseconds(allowance)
        self._entries: deque[_Entry] = deque()
        self._total = self._returned = 0
        self._slice_end = -math.inf

    def ready_at(self, now: float, airtime: float) -> float:
        """The earliest time from `now` on at which `airtime` fits, or infinity if it never does."""
        if airtime > self.allowance:
            return math.inf
        self._expire(now)
        must_return = self._total + _nanoseconds(airtime) - self._limit
        if must_return <= self._returned:
            return now
        return self._entries[bisect_left(self._entries, must_return, key=attrgetter("total"))].returns

    def spend(self, now: float, airtime: float) -> None:
        """Count a transmission, whether or not it fitted."""
        self._expire(now)
        entries = self._entries
        if entries and now < entries[-1].time:
            now = entries[-1].time
        if len(entries) >= _EXACT_ENTRIES and now < self._slice_end:
            entries.pop()
        else:
            self._slice_end = now + self.period / _SLICES
        self._total += _nanoseconds(airtime)
        entries.append(self._entry(now))

    def postpone(self, now: float) -> None:
        """Move the latest spend to `now`, when its transmission turned out to start."""
        if self._entries and now > self._entries[-1].time:
            self._entries[-1] = self._entry(now)

    def _entry(self, now: float) -> _Entry:
        # It returns strictly after the period's end, however the sum rounds.
        return _Entry(now, math.nextafter(now + self.period + 1e-9, math.inf), self._total)

    def used(self, now: float) -> float:
        """Seconds of airtime that have not come back yet."""
        self._expire(now)
        return (self._total - self._returned) / 1e9

    def spent(self, now: float) -> list[tuple[float, float]]:
        """What has not come back yet, oldest first, as (age, airtime) in seconds."""
        self._expire(now)
        spent, before = [], self._returned
        for time, _, total in self._entries:
            spent.append((max(0.0, now - time), (total - before) / 1e9))
            before = total
        return spent

    def restore(self, now: float, spent: Iterable[tuple[float, float]]) -> None:
        """Add what another bucket's `spent` gave, which may have run on another clock."""
        history = sorted([*self.spent(now), *spent], reverse=True)
        self._entries.clear()
        self._returned = self._total
        for age, airtime in history:
            self.spend(now - max(0.0, age), airtime)

    def _expire(self, now: float) -> None:
        entries = self._entries
        while entries and entries[0].returns <= now:
            self._returned = entries.popleft().total
