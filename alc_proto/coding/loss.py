"""The link's loss as the receiver measures it, in the four bits that feedback has for it."""

from bisect import bisect
from itertools import pairwise

CLEAN = 0
"""Nothing has been lost for a long while."""
WATCHED = 1
"""The same, from a receiver that rations its feedback and will speak as soon as something is lost."""
RATES = (0.02, 0.02, 0.03, 0.06, 0.1, 0.15, 0.2, 0.25, 0.3, 0.35, 0.4, 0.45, 0.5, 0.58, 0.66, 0.75)
"""The share of packets lost at each level."""
UNKNOWN = RATES.index(0.3)

_EDGES = [(low + high) / 2 for low, high in pairwise(RATES[2:])]
_MEMORY = {True: 64, False: 128}  # packets, with an interval and without
_PRIOR = 8  # packets' worth of belief in the UNKNOWN level
_CLEAN_STREAK = 32
_CLEAN_RATE = 0.005


def level_of(rate: float) -> int:
    """The nearest that does not say that the link is clean."""
    return 2 + bisect(_EDGES, rate)


class LossMeter:
    """A moving average of loss."""

    __slots__ = ("_lost", "_memory", "_streak", "_total")

    def __init__(self, periodic: bool) -> None:
        self._memory = _MEMORY[periodic]
        self._lost = self._total = 0.0
        self._streak = 0

    def arrived(self, lost_before: int) -> None:
        """Count one packet, and those lost since the last."""
        self._streak = 0 if lost_before else self._streak + 1
        self._lost += lost_before
        self._total += lost_before + 1
        if self._total > self._memory:
            self._lost *= self._memory / self._total
            self._total = self._memory

    def came_late(self) -> None:
        """A packet that was counted as lost had only been overtaken."""
        self._lost = max(self._lost - 1, 0.0)

    @property
    def is_clean(self) -> bool:
        return self._streak >= _CLEAN_STREAK and self._lost < _CLEAN_RATE * self._total

    def level(self, rationed: bool) -> int:
        if self.is_clean:
            return WATCHED if rationed else CLEAN
        return level_of((self._lost + _PRIOR * RATES[UNKNOWN]) / (self._total + _PRIOR))
