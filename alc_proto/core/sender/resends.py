"""Which message to send again on its own, and when. No repair covers one that has left the window."""

import math
from heapq import heappop, heappush

from alc_proto.coding.masks import numbers
from alc_proto.core.sender.clocks import AtOnce, Clock
from alc_proto.core.sender.flight import Flight
from alc_proto.core.sender.outbox import Outbox
from alc_proto.wire.frames import FIRST_RESEND, MAX_REPEAT

_BLIND = (0.25, 0.5)  # of the deadline: a message's ages when it is resent before any feedback has come
_PROBE_EVERY = 0.25  # of the deadline


class Resends:
    """An unconfirmed message is resent

    - until it is confirmed, once feedback shows that it has left the receivers' windows;
    - likewise, once repair-only packets have used up their repeats;
    - twice, blind, if it left the window before the first feedback, which would then come too late.

    A *probe* is the oldest live message on its own, under the window that the run started with. It goes
    while a wider window draws no feedback, in case the receiver was replaced by one that refuses that.

    Either tells a receiver that all earlier messages have left the window. So neither is ever later than the
    oldest live message.

    `most_tries` is how often one message may be resent; with 0 none is.
    """

    def __init__(self, clock: Clock, outbox: Outbox, flight: Flight, receivers: int, most_tries: int) -> None:
        self.probe_at = math.inf
        self.last_tail_repeat = MAX_REPEAT
        """The newest message's higher repeats are kept for resends."""
        self.newest = outbox.first
        """The highest number that a resend or probe has had."""
        self._flight = flight
        self._clock = clock
        self._outbox = outbox
        self._most_tries = most_tries
        self.queue: list[tuple[float, int, int]] = []  # when, the number, and which try it is; 0 if blind
        self._starts = [outbox.first] * receivers  # by seat, as feedback last gave it
        self._judged = self._covered = outbox.first  # messages before these are queued, and queued blind
        self._blind_until = math.inf
        self._paced_until = self._probed_at = -math.inf

    def due_at(self) -> float:
        queue = self.queue
        while queue and not self._outbox.can_resend(queue[0][1]):
            heappop(queue)
        return queue[0][0] if queue else math.inf

    def next_number(self) -> int:
        """Of the resend that `due_at` speaks of."""
        return self.queue[0][1]

    def resent(self, now: float) -> None:
        _, number, tries = heappop(self.queue)
        self.newest = max(self.newest, number)
        if 0 < tries < self._most_tries:
            assert isinstance(self._clock, AtOnce)
            heappush(self.queue, (now + self._clock.spacing(tries, now), number, tries + 1))

    def probed(self, now: float) -> None:
        self.probe_at, self._probed_at = math.inf, now
        self.newest = self._outbox.oldest

    def sent(self, now: float) -> None:
        """Any other packet went out, and may have moved the window on."""
        clock, outbox = self._clock, self._outbox
        if now < self._blind_until:
            self._blind_until = min(self._blind_until, now + clock.deadline)
            self._queue_blind()
        if outbox.newest_repeat >= self.last_tail_repeat and self._flight.granted:
            outbox.retire_before(outbox.unsent - 1)
            self._queue_lost(outbox.unsent, now)
        if outbox.window > clock.window:
            since = clock.round_trip.unanswered_since
            if now - (since if since > self._probed_at else self._probed_at) > _PROBE_EVERY * clock.deadline:
                self.probe_at = now

    def heard(self, seat: int, start: int, speaking: list[int], now: float) -> None:
        """Take a receiver's newest feedback, once its confirmations are counted."""
        self._blind_until, self.probe_at = -math.inf, math.inf
        self._starts[seat] = start
        self.last_tail_repeat = FIRST_RESEND - 1 if self._flight.granted else MAX_REPEAT
        if not self._flight.granted:
            self.queue.clear()
        elif self._outbox.first < start and self._most_tries:
            self._queue_lost(min([self._starts[each] for each in speaking]), now)

    def _queue_blind(self) -> None:
        outbox, deadline = self._outbox, self._clock.deadline
        if self._most_tries and outbox.first < outbox.oldest:
            for number in numbers(outbox.open_between(self._covered, outbox.oldest), outbox.first):
                for age in _BLIND:
                    heappush(self.queue, (outbox.deadline_of(number) - (1 - age) * deadline, number, 0))
            self._covered = outbox.oldest

    def _queue_lost(self, start: int, now: float) -> None:
        """They go no faster than messages have been going."""
        outbox = self._outbox
        gap = (self._clock.round_trip.smoothed or 0.0) / (outbox.end - outbox.first)
        for number in numbers(outbox.open_between(self._judged, start), outbox.first):
            self._paced_until = max(self._paced_until + gap, now)
            heappush(self.queue, (self._paced_until, number, 1))
        self._judged = max(self._judged, start)
