"""Which of a run's latest numbers have been ticked off."""

from alc_proto.coding.masks import below, between, rebased


class Checklist:
    """Holds only what is lacking, so that a long memory costs nothing while nothing is lost.

    Callers ask of no number that is `history` or more before the newest.
    """

    __slots__ = ("_base", "_first", "_history", "_lacking", "_newest")

    def __init__(self, first: int, history: int) -> None:
        self._first = first  # all numbers before this are lacking too
        self._newest = first - 1
        self._history = history
        self._lacking = 0
        self._base = first  # the number at bit 0

    def extend(self, newest: int) -> None:
        """Add the numbers up to `newest`."""
        added, self._newest = self._newest + 1, newest
        if not self._lacking:
            self._base = added
        if newest - self._base >= self._history:
            horizon = newest - self._history + 1
            self._lacking, self._base = rebased(self._lacking, self._base, horizon), horizon
            added = max(added, horizon)
        self._lacking |= between(added - self._base, newest + 1 - self._base)

    def append(self, number: int) -> None:
        """Add the next number, ticked off."""
        if self._lacking:
            self.extend(number)
            self.tick_off(number)
        else:
            self._newest = number

    def tick_off(self, number: int) -> bool:
        """Return whether it was lacking."""
        if number < self._first:
            self._reach_back(number)
        bit = 1 << number - self._base if self._lacking and number >= self._base else 0
        if not self._lacking & bit:
            return False
        self._lacking ^= bit
        return True

    def lacking(self, first: int, last: int) -> int:
        """Of the numbers from `first` to `last`; bit 0 is `first`."""
        if first < self._first:
            self._reach_back(first)
        return self._lacking and rebased(self._lacking, self._base, first) & below(last + 1 - first)

    def _reach_back(self, number: int) -> None:
        self._lacking = rebased(self._lacking, self._base, number) | below(self._first - number)
        self._base = self._first = number
