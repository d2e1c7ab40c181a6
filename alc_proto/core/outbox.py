"""The messages that a sender still holds, from acceptance to outcome."""

from collections import deque

from alc_proto.core.clocks import Clock
from alc_proto.core.events import Outcome
from alc_proto.core.stats import SenderStats

_CONFIRMED = Outcome.CONFIRMED  # looking up an enum's member is slow


class Outbox:
    """Holds the messages numbered from `first` up to `end`, where first ≤ oldest and unsent ≤ end.

    Those from `oldest` on are live. Those before it only wait for late feedback or their deadline.
    At most one, the last, is unsent.
    """

    def __init__(self, first: int, clock: Clock, stats: SenderStats, seq_bits: int) -> None:
        self.first = self.oldest = self.unsent = self.end = first
        self.symbols: list[bytes] = []
        self.open = 0
        """The messages with no outcome yet; bit 0 is `first`."""
        self.outcomes: deque[tuple[int, Outcome]] = deque()
        self._due: list[float] = []
        self._clock = clock
        self._stats = stats
        self._seq_mask = (1 << seq_bits) - 1

    def add(self, symbol: bytes, due: float) -> int:
        """Take a message, and return its sequence number."""
        self.symbols.append(symbol)
        self._due.append(due)
        self.open |= 1 << self.end - self.first
        self.end += 1
        self._stats.accepted += 1
        if self.end - self.oldest > self._clock.window:
            self.release(self.end - self._clock.window)
        return self.end - 1 & self._seq_mask

    def unconfirmed(self) -> int:
        """The live messages that were sent and are not confirmed; bit 0 is `oldest`."""
        return (self.open & (1 << self.unsent - self.first) - 1) >> self.oldest - self.first

    def is_full(self) -> bool:
        """Whether one more message would push an unconfirmed one out of the window."""
        pushed_out = self.end - self._clock.window
        return pushed_out >= self.oldest and bool(self.open >> pushed_out - self.first & 1)

    def next_expiry(self) -> float:
        """The deadline of the oldest message held."""
        return self._due[0] + self._clock.deadline

    def expire(self, now: float) -> None:
        """Retire what the next packet could not carry, and end what has reached its deadline."""
        due, clock = self._due, self._clock
        tick = clock.tick(now)
        if not due or (due[0] + clock.life > tick and due[0] + clock.deadline > now):
            return
        ended = 0
        while ended < len(due) and due[ended] + clock.deadline <= now:
            ended += 1
        retired = max(ended, self.oldest - self.first)
        while retired < len(due) and due[retired] + clock.life <= tick:
            retired += 1
        self.oldest = self.first + retired
        if self.oldest > self.unsent:
            self._stats.unsent += 1
            self.unsent = self.end
        self._stats.unconfirmed += self._end((1 << ended) - 1, Outcome.UNCONFIRMED)
        self._discard()

    def confirm(self, mask: int) -> int:
        """Confirm messages (bit 0 is `first`), and return how many of them were still open."""
        count = self._end(mask, _CONFIRMED)
        self._stats.confirmed += count
        return count

    def release(self, below: int) -> None:
        """Stop sending the messages before `below`, as far as they are confirmed without a gap."""
        if below > self.oldest:
            live = self.open >> self.oldest - self.first | 1 << below - self.oldest
            self.oldest += (live & -live).bit_length() - 1
        if self.oldest > self.first:
            self._discard()

    def abandon(self) -> None:
        """End everything as unconfirmed."""
        self._stats.unsent += self.end - self.unsent
        self._stats.unconfirmed += self._end(self.open, Outcome.UNCONFIRMED)
        self.oldest = self.unsent = self.end
        self._discard()

    def _end(self, mask: int, outcome: Outcome) -> int:
        mask &= self.open
        self.open ^= mask
        count = mask.bit_count()
        while mask:
            lowest = mask & -mask
            self.outcomes.append((self.first + lowest.bit_length() - 1 & self._seq_mask, outcome))
            mask ^= lowest
        return count

    def _discard(self) -> None:
        done = self.open | 1 << self.oldest - self.first
        if count := (done & -done).bit_length() - 1:
            del self.symbols[:count], self._due[:count]
            self.first += count
            self.open >>= count
