"""The messages that a sender still holds, from acceptance to outcome."""

from collections import deque

from alc_proto.coding.masks import below, numbers, oldest_position
from alc_proto.core.events import Outcome
from alc_proto.core.sender.clocks import Clock
from alc_proto.core.stats import SenderStats
from alc_proto.wire.codec import Codec

_CONFIRMED = Outcome.CONFIRMED  # looking up an enum's member is slow


class Outbox:
    """Holds the messages numbered from `first` up to `end`:

        first              oldest              unsent             end
          | no longer live   | live, and sent    | `waiting`, if any |

    Those that are no longer live only wait for late feedback or their deadline.
    """

    def __init__(self, first: int, clock: Clock, codec: Codec, stats: SenderStats) -> None:
        self.first = self.oldest = self.unsent = self.end = first
        self.open = 0
        """The messages with no outcome yet; bit 0 is `first`."""
        self.waiting: bytes | None = None
        """The newest message, until it is sent or expires."""
        self.outcomes: deque[tuple[int, Outcome]] = deque()
        self._symbols: list[bytes] = []
        self._due: list[float] = []
        self._clock = clock
        self._stats = stats
        self._marker = codec.marker
        self._lap = 1 << codec.seq_bits

    def add(self, message: bytes, due: float) -> int:
        """Take a message, and return its seq."""
        number = self.end
        self.waiting = message
        self._symbols.append(message + self._marker)
        self._due.append(due)
        self.open |= 1 << number - self.first
        self.end += 1
        self._stats.accepted += 1
        if self.end - self.oldest > self._clock.window:
            self.release(self.end - self._clock.window)
        return number % self._lap

    def mark_sent(self) -> None:
        self.unsent, self.waiting = self.end, None

    def live_symbols(self) -> list[bytes]:
        return self._symbols[self.oldest - self.first :]

    def unconfirmed(self) -> int:
        """The live messages that were sent and are not confirmed; bit 0 is `oldest`."""
        sent = self.open if self.waiting is None else self.open & below(self.unsent - self.first)
        return sent >> self.oldest - self.first

    def is_full(self) -> bool:
        """Whether one more message would push an unconfirmed one out of the window."""
        pushed_out = self.end - self._clock.window
        return pushed_out >= self.oldest and bool(self.open & 1 << pushed_out - self.first)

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
        self._give_up(ended, self.first + retired)

    def abandon(self) -> None:
        """End everything as unconfirmed."""
        self._give_up(len(self._due), self.end)

    def confirm(self, mask: int) -> int:
        """Confirm messages (bit 0 is `first`), and return how many of them were still open."""
        count = self._end(mask, _CONFIRMED)
        self._stats.confirmed += count
        return count

    def release(self, limit: int) -> None:
        """Retire the messages before `limit`, as far as they are confirmed without a gap."""
        if limit > self.oldest:
            self.oldest = self._oldest_open(self.oldest, limit)
        if self.oldest > self.first:
            self._discard()

    def _give_up(self, count: int, oldest: int) -> None:
        """End the first `count` messages as unconfirmed, and retire those before `oldest`."""
        self.oldest = oldest
        if oldest > self.unsent:
            self._stats.unsent += 1
            self.unsent, self.waiting = self.end, None
        self._stats.unconfirmed += self._end(below(count), Outcome.UNCONFIRMED)
        self._discard()

    def _end(self, mask: int, outcome: Outcome) -> int:
        mask &= self.open
        if not mask:
            return 0
        self.open ^= mask
        for number in numbers(mask, self.first):
            self.outcomes.append((number % self._lap, outcome))
        return mask.bit_count()

    def _oldest_open(self, since: int, limit: int) -> int:
        """The number of the oldest open message from `since` on, or `limit` if that is lower."""
        still_open = self.open >> since - self.first
        number = since + oldest_position(still_open) if still_open else limit
        return number if number < limit else limit

    def _discard(self) -> None:
        """Let go of the oldest messages, as far as they are neither open nor live."""
        if count := self._oldest_open(self.first, self.oldest) - self.first:
            del self._symbols[:count], self._due[:count]
            self.first += count
            self.open >>= count
