"""Which message to send again on its own, and when. No repair covers one that has left the window."""

import math
from heapq import heappop, heappush
from typing import NamedTuple

from alc_proto.coding.masks import numbers
from alc_proto.core.sender.clocks import AtOnce, Clock
from alc_proto.core.sender.flight import Flight
from alc_proto.core.sender.outbox import Outbox
from alc_proto.wire.frames import FIRST_RESEND, MAX_REPEAT

_BLIND_AGES = (0.25, 0.5)  # of the deadline
_SLOWER_BACKOFF = 2  # than the tail's, since the unluckiest of many resends holds up all


class _Resend(NamedTuple):
    due: float
    number: int
    tries: int
    """This one included."""
    is_blind: bool


class Resends:
    """An unconfirmed message is resent

    - until it is confirmed, once feedback shows that it has left the receivers' windows;
    - likewise, once the tail has used up its repeats;
    - twice, *blind*, if it left the window before the first feedback, which would then come too late. Only an
      offered message can, and on a one-way link this stops after the run's first deadline.

    A resend tells a receiver that all earlier messages have left the window, so it is never later than the
    oldest live message. `most_tries` is how often one message may be resent; with 0 none is.
    """

    def __init__(self, clock: Clock, outbox: Outbox, flight: Flight, receivers: int, most_tries: int) -> None:
        self.queue: list[_Resend] = []
        """A heap. It may hold messages that have ended since."""
        self.last_tail_repeat = MAX_REPEAT
        """The newest message's higher repeats are kept for resends."""
        self._clock = clock
        self._outbox = outbox
        self._flight = flight
        self._most_tries = most_tries
        self._starts = [outbox.first] * receivers  # by seat, as feedback last gave it
        self._judged = self._covered = outbox.first  # messages before these are queued, and queued blind
        self._is_blind = most_tries > 0
        self._first_sent_at = math.inf
        self._paced_until = -math.inf

    def due_at(self) -> float:
        queue = self.queue
        while queue and not self._outbox.can_resend(queue[0].number):
            heappop(queue)
        return queue[0].due if queue else math.inf

    def next_number(self) -> int:
        """Of the resend that `due_at` speaks of."""
        return self.queue[0].number

    def sent(self, is_resend: bool, now: float) -> None:
        """A packet went out, and may have moved the window on."""
        outbox = self._outbox
        if is_resend:
            self._try_again(heappop(self.queue), now)
        elif self._is_blind:
            self._queue_blind(now)
        if outbox.newest_repeat >= self.last_tail_repeat and self._flight.granted:
            outbox.retire_before(outbox.unsent - 1)
            self._queue_lost(outbox.unsent, now)

    def heard(self, seat: int, start: int, speaking: list[int], now: float) -> None:
        """Take a receiver's newest feedback, once its confirmations are counted."""
        self._is_blind = False
        self._starts[seat] = start
        self.last_tail_repeat = FIRST_RESEND - 1 if self._flight.granted else MAX_REPEAT
        if not self._flight.granted:
            self.queue.clear()
        elif self._outbox.first < start and self._most_tries:
            self._queue_lost(min([self._starts[each] for each in speaking]), now)

    def _try_again(self, resend: _Resend, now: float) -> None:
        if resend.tries < self._most_tries and not resend.is_blind:
            assert isinstance(self._clock, AtOnce)
            due = now + self._clock.spacing(resend.tries // _SLOWER_BACKOFF, now)
            heappush(self.queue, _Resend(due, resend.number, resend.tries + 1, is_blind=False))

    def _queue_blind(self, now: float) -> None:
        outbox, deadline = self._outbox, self._clock.deadline
        self._first_sent_at = min(self._first_sent_at, now)
        self._is_blind = now < self._first_sent_at + deadline
        for number in numbers(outbox.open_between(self._covered, outbox.oldest), outbox.first):
            produced = outbox.deadline_of(number) - deadline
            for age in _BLIND_AGES[: self._most_tries]:
                heappush(self.queue, _Resend(produced + age * deadline, number, 1, is_blind=True))
        self._covered = outbox.oldest

    def _queue_lost(self, start: int, now: float) -> None:
        """They go no faster than messages have been going."""
        outbox = self._outbox
        gap = (self._clock.round_trip.smoothed or 0.0) / (outbox.end - outbox.first)
        for number in numbers(outbox.open_between(self._judged, start), outbox.first):
            self._paced_until = max(self._paced_until + gap, now)
            heappush(self.queue, _Resend(self._paced_until, number, 1, is_blind=False))
        self._judged = max(self._judged, start)
