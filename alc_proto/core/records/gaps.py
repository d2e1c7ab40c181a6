"""The records that a receiver lacks."""

from collections.abc import Iterator

from alc_proto.coding.masks import below, between, oldest_position, rebased


class Gaps:
    """A set of numbers, as a mask in which bit 0 is `oldest`."""

    __slots__ = ("mask", "oldest")

    def __init__(self, oldest: int = 0, mask: int = 0) -> None:
        self.oldest, self.mask = oldest, mask

    def __len__(self) -> int:
        return self.mask.bit_count()

    def __contains__(self, number: int) -> bool:
        return number >= self.oldest and bool(self.mask >> number - self.oldest & 1)

    def add(self, start: int, stop: int) -> None:
        if start < stop:
            oldest = min(self.oldest, start) if self.mask else start
            earlier = rebased(self.mask, self.oldest, oldest)
            self.oldest, self.mask = oldest, earlier | between(start - oldest, stop - oldest)

    def remove(self, number: int) -> None:
        """One that is in the set."""
        self.mask ^= 1 << number - self.oldest
        self._trim()

    def remove_before(self, number: int) -> int:
        """Return how many there were."""
        removed = self.mask & below(min(max(number - self.oldest, 0), self.mask.bit_length()))
        self.mask ^= removed
        self._trim()
        return removed.bit_count()

    def ranges(self) -> Iterator[range]:
        """Oldest first."""
        rest = Gaps(self.oldest, self.mask)
        while rest.mask:
            gap = range(rest.oldest, rest.oldest + oldest_position(~rest.mask))
            rest.remove_before(gap.stop)
            yield gap

    def _trim(self) -> None:
        if self.mask:
            shift = oldest_position(self.mask)
            self.oldest, self.mask = self.oldest + shift, self.mask >> shift
