"""The messages that a sender still holds, from acceptance to outcome."""

from bisect import bisect_right
from collections import deque

from alc_proto.coding.masks import below, between, numbers, oldest_position
from alc_proto.core.events import Outcome
from alc_proto.core.settings import SenderSettings
from alc_proto.core.stats import SenderStats
from alc_proto.wire.codec import LaneFormat
from alc_proto.wire.frames import Packet

_CONFIRMED = Outcome.CONFIRMED  # looking up an enum's member is slow


class SendBuffer:
    """Holds the messages numbered from `first` up to `end`:

        first              oldest              unsent             end
          | no longer live   | live, and sent    | `waiting`, if any |

    No repair covers those that are no longer live. They wait for feedback, a resend or their deadline.
    """

    def __init__(self, first: int, settings: SenderSettings, codec: LaneFormat, stats: SenderStats) -> None:
        self.first = self.oldest = self.unsent = self.end = first
        self.window = settings.window
        self.in_flight = 0
        """The messages from the oldest open one to the newest."""
        self.open = 0
        """The messages with no outcome yet; bit 0 is `first`."""
        self.waiting: bytes | None = None
        """The newest message, until it is sent or expires."""
        self.newest_repeat = 0
        """The latest repeat that was used with the newest number sent."""
        self.newest_alone = first
        """The highest number that a resend or probe has had."""
        self.newest_repaired = first
        """The highest number that any repair-only packet has had."""
        self.outcomes: deque[tuple[int, Outcome]] = deque()
        self._symbols: list[bytes] = []
        self._deadlines: list[float] = []
        self._live_until: list[float] = []
        self._repeats: dict[int, int] = {}  # by number, the latest repeat used with it, where that is not 0
        self._last_repeat = settings.last_repeat
        self._wanted = first  # no message before this one is sent again
        self._stats = stats
        self._marker = codec.marker
        self._lap = 1 << codec.seq_bits

    def add(self, message: bytes, deadline: float, live_until: float) -> int:
        """Take a message, and return its seq. The caller then moves the window on."""
        number, deadlines = self.end, self._deadlines
        self.waiting = message
        self._symbols.append(message + self._marker)
        deadlines.append(deadline if not deadlines or deadline > deadlines[-1] else deadlines[-1])
        self._live_until.append(live_until)
        self.open |= 1 << number - self.first
        self.end += 1
        self.in_flight += 1
        return number % self._lap

    def set_window(self, window: int) -> None:
        self.window = window
        if self.end - self.oldest > window:
            self.retire_before(self.end - window)

    def retire_before(self, number: int) -> None:
        """Whether confirmed or not."""
        if number > self.oldest:
            self.oldest = number
        self._discard()

    def supersede(self, number: int) -> None:
        """Send no message before this one again. Feedback can still confirm them."""
        self._wanted = number
        self.retire_before(number)

    def sent(self, packet: Packet, stands_alone: bool) -> None:
        if not packet.repeat:
            self.unsent, self.waiting, self.newest_repeat = self.end, None, 0
            return
        self._repeats[packet.number] = packet.repeat
        self.newest_repaired = max(self.newest_repaired, packet.number)
        if stands_alone:
            self.newest_alone = max(self.newest_alone, packet.number)
        if packet.number == self.unsent - 1:
            self.newest_repeat = packet.repeat

    def live_symbols(self) -> list[bytes]:
        return self._symbols[self.oldest - self.first :]

    def unconfirmed(self) -> int:
        """The live messages that were sent and are not confirmed; bit 0 is `oldest`."""
        sent = self.open if self.waiting is None else self.open & below(self.unsent - self.first)
        return sent >> self.oldest - self.first

    def has_open_until(self, deadline: float) -> bool:
        """Whether an open message has this deadline, or an earlier one."""
        return bool(self.open) and self._deadlines[-self.in_flight] <= deadline

    def open_between(self, low: int, high: int) -> int:
        """The open messages with numbers from `low` up to but not including `high`; bit 0 is `first`."""
        low = max(low, self.first)
        return self.open & between(low - self.first, high - self.first) if high > low else 0

    def symbol_of(self, number: int) -> bytes:
        return self._symbols[number - self.first]

    def deadline_of(self, number: int) -> float:
        return self._deadlines[number - self.first]

    def repeats_left(self, number: int) -> float:
        return self._last_repeat - self._repeats.get(number, 0)

    def next_repeat(self, number: int) -> int:
        """No two packets may have the same number and repeat: with a key, they make the nonce."""
        return self._repeats.get(number, 0) + 1

    def oldest_to_probe(self) -> int:
        """The oldest live message that was sent, or with none the oldest that is held."""
        return self.oldest if self.oldest < self.unsent else self.first

    def is_open(self, number: int) -> bool:
        return number >= self.first and bool(self.open >> number - self.first & 1)

    def can_resend(self, number: int) -> bool:
        return self._wanted <= number < self.unsent and self.is_open(number) and self.repeats_left(number) > 0

    def next_expiry(self) -> float:
        """The deadline of the oldest message held."""
        return self._deadlines[0]

    def last_expiry(self) -> float:
        """The deadline of the newest."""
        return self._deadlines[-1]

    def expire(self, now: float, tick: float) -> None:
        """Retire what a packet at `tick` could not carry, and end what has reached its deadline."""
        deadlines, live_until = self._deadlines, self._live_until
        if not deadlines or (live_until[0] > tick and deadlines[0] > now):
            return
        ended = bisect_right(deadlines, now)
        retired = max(ended, self.oldest - self.first, bisect_right(live_until, tick))
        self._give_up(ended, self.first + retired)

    def abandon(self, before: int) -> None:
        """End the messages before this one as unconfirmed."""
        if before > self.first:
            self._give_up(before - self.first, max(before, self.oldest))

    def confirm(self, mask: int) -> int:
        """Confirm messages (bit 0 is `first`), and return how many of them were still open."""
        count = self._end(mask, _CONFIRMED)
        self._stats.confirmed += count
        return count

    def release(self, limit: int) -> None:
        """Retire the messages before `limit`, as far as they are confirmed without a gap."""
        if limit > self.oldest:
            live = self.open >> self.oldest - self.first
            unconfirmed = self.oldest + oldest_position(live) if live else limit
            self.oldest = unconfirmed if unconfirmed < limit else limit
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
        self.in_flight = self.end - self.first - oldest_position(self.open) if self.open else 0
        if mask == 1:
            self.outcomes.append((self.first % self._lap, outcome))
            return 1
        count = mask.bit_count()
        ended = range(self.first, self.first + count) if mask == below(count) else numbers(mask, self.first)
        for number in ended:
            self.outcomes.append((number % self._lap, outcome))
        return count

    def _discard(self) -> None:
        """Let go of the oldest messages, as far as they are neither open nor live."""
        oldest_open = self.end - self.in_flight
        if count := (oldest_open if oldest_open < self.oldest else self.oldest) - self.first:
            del self._symbols[:count], self._deadlines[:count], self._live_until[:count]
            if self._repeats:
                for number in range(self.first, self.first + count):
                    self._repeats.pop(number, None)
            self.first += count
            self.open >>= count
