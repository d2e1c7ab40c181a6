"""A link's losses as the lengths of its runs."""

from array import array
from collections.abc import Iterator
from itertools import cycle

Run = tuple[bool, int]
"""Whether some packets in a row were lost, and how many they are. An outage of any length is one run."""


class Runs:
    """They alternate between delivered and lost. As a rule each takes one byte."""

    def __init__(self) -> None:
        self._starts_lost = False
        self._lengths = array("B")

    def extend(self, starts_lost: bool, lengths: list[int]) -> None:
        """Add runs that alternate. The first joins the last one here if they are of a kind."""
        if not lengths:
            return
        if not self._lengths:
            self._starts_lost = starts_lost
        elif starts_lost == self._ends_lost():
            lengths = [self._lengths.pop() + lengths[0], *lengths[1:]]
        while max(lengths) >> 8 * self._lengths.itemsize:
            wider = {"B": "H", "H": "I", "I": "Q"}.get(self._lengths.typecode)
            if wider is None:
                raise OverflowError
            self._lengths = array(wider, self._lengths)
        self._lengths.extend(lengths)

    def reverse(self) -> None:
        self._starts_lost = self._ends_lost()
        self._lengths.reverse()

    def _ends_lost(self) -> bool:
        return self._starts_lost == (len(self._lengths) % 2 == 1)

    def __iter__(self) -> Iterator[Run]:
        return zip(cycle((self._starts_lost, not self._starts_lost)), self._lengths)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Runs) and vars(self) == vars(other)

    def __hash__(self) -> int:
        return hash((self._starts_lost, len(self._lengths)))
