"""What repairs cost, and what they may. The *unit* is one repair as wide as a typical message."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import NamedTuple

from alc_proto.config import MAX_WINDOW

Widths = tuple[tuple[int, float], ...]
"""Where a prefix first holds a wider message: (its length, the cost of a repair from that length on)."""

EVEN: Widths = ((0, 1.0),)


class Price(NamedTuple):
    worth: float
    """Of saving one message."""
    widths: Widths = EVEN
    bill: Callable[[int, int], float] | None = None
    """Where airtime comes in steps: what so many repairs, the longest of this length, add to the packet."""

    def cost(self, length: int) -> float:
        """Of one repair, by its bytes."""
        return costs_by_length(self.widths)[length]

    def affordable(self, prefixes: Sequence[int], values: Sequence[float]) -> int:
        """How many of these repairs, taken in order, leave the most value over their bill."""
        assert self.bill is not None
        best, most, total, length = 0, 0.0, 0.0, 0
        for count, (prefix, value) in enumerate(zip(prefixes, values, strict=True), 1):
            total, length = total + value, max(length, prefix.bit_length())
            if (net := total - self.bill(count, length)) > most:
                best, most = count, net
        return best

    def topped_up(self, prefixes: list[int], extra: int, most: int) -> list[int]:
        """These repairs, and as many of `extra` as the same airtime has room for."""
        if self.bill is None:
            return prefixes
        paid = self.bill(len(prefixes), max(prefixes, default=0).bit_length())
        while len(prefixes) < most and self.bill(len(prefixes) + 1, extra.bit_length()) <= paid:
            prefixes.append(extra)
        return prefixes


@lru_cache(maxsize=64)
def costs_by_length(widths: Widths) -> list[float]:
    costs: list[float] = []
    for length, cost in widths:
        costs[length:] = [cost] * (MAX_WINDOW + 1 - length)
    return costs
