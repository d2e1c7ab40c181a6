"""Without an interval: how often a message can still be asked for, and how long feedback may take."""

import math

from alc_proto.coding.loss import RATES
from alc_proto.core.sender.clocks import Clock
from alc_proto.core.sender.flight import Flight
from alc_proto.core.sender.outbox import Outbox

_HELD = 0.01  # seconds for which a receiver may hold an ACK back
_CONGESTED = 0.25  # more loss than this may be of our own making, and more packets would add to it
_SLACK = 0.1  # of the time that a message has beyond one round, the share that silence may use up


class Outlook:
    """A *round* is a packet, its feedback and the repairs that answer that. Times are seconds."""

    def __init__(self, clock: Clock, outbox: Outbox, flight: Flight, takes_turns: bool) -> None:
        self._clock = clock
        self._outbox = outbox
        self._flight = flight
        self._takes_turns = takes_turns
        self.patience = flight.patience

    def time_left(self, number: int, now: float) -> float:
        """In which a repair can go and still save this message."""
        return self._outbox.deadline_of(number) - now - (self._clock.deadline - self._clock.in_time)

    def round(self) -> float:
        """A loss shows only once a later packet and its feedback have both got through."""
        clock = self._clock
        timeout = clock.round_trip.timeout
        if timeout is None:
            return math.inf
        if self._takes_turns:  # a packet that draws no answer is followed by a pause
            timeout *= 2
        return timeout + _HELD + min(clock.gap, timeout) / (1 - RATES[clock.loss]) ** 2

    def rounds_in(self, seconds: float) -> int:
        """That a message can wait for. A source that is near its limit in flight would wait with it."""
        flight, rounds = self._flight, max(int(seconds / self.round()), 0)
        if flight.is_offered or 2 * self._outbox.in_flight <= flight.limit:
            return rounds
        return rounds if RATES[self._clock.loss] > _CONGESTED else min(rounds, 1)

    def rounds_of_new(self) -> int:
        """That a new message can wait for, without leaving the window or holding up its source."""
        outbox, flight, rounds = self._outbox, self._flight, self.rounds_in(self._clock.in_time)
        if not flight.granted:
            return 0 if 2 * outbox.in_flight > outbox.window else rounds
        if outbox.in_flight > outbox.window:  # only a resend could answer its feedback
            rounds = max(rounds - 1, 0)
        return rounds if flight.is_offered or 4 * outbox.in_flight <= 3 * flight.limit else 0

    def longest_wait(self) -> float:
        """For a packet's feedback, before the way back is in doubt. On a shared channel it comes first."""
        timeout = self._clock.round_trip.timeout
        if timeout is None or self._takes_turns:
            return 0.0
        return timeout + _HELD + min(self._clock.in_time / 4, timeout + 2 * _HELD)

    def last_call(self) -> float:
        """The age at which a message that feedback has not reached is taken for lost."""
        in_time, timeout = self._clock.in_time, self._clock.round_trip.timeout
        if timeout is None:
            return math.inf
        return max(timeout + _HELD + _SLACK * max(in_time - timeout, 0.0), in_time / 2)

    def message_rate(self) -> float:
        return 1 / max(self._clock.gap, 1e-6)

    def messages_in_time(self) -> float:
        """That follow a message while their repairs can still save it."""
        return max(1.0, min(self._clock.in_time * self.message_rate(), self._outbox.window))
