"""How many messages in flight a path has shown that it can carry. A file would otherwise bury a slow link."""

import math

from alc_proto.wire.frames import MAX_IN_FLIGHT

_GROWTH = 4  # the most that a round multiplies it by, and the round trips that a queue may hold
_BURST = 64  # messages that any socket's buffer takes
_SHORT_PATH = 0.01  # seconds of round trip
_TIMER = 0.004  # seconds that a timer may be late, and for which the pace makes up
_REMEASURE = 10.0  # seconds after which the shortest round trip may be out of date


class Capacity:
    """Measures in *rounds*, each of which confirms as many messages as may be in flight.

    The next round gets what the path confirms at that rate in four round trips, or in as few as two where
    messages could otherwise expire in a queue. A short path gets a small burst, if it clears that in time.
    """

    def __init__(self, least: int, deadline: float, may_widen: bool) -> None:
        self.messages = self._least = least
        self._was_reached = False  # in this round; if not, the rate is the source's own
        self._deadline = deadline
        self._may_widen = may_widen
        self._count = 0
        self._seconds = self._longest_gap = 0.0
        self._heard_at = self._cut_at = -math.inf
        self._shortest = math.inf  # round trip
        self._shortest_at = self._gap = 0.0
        self._paced_until = -math.inf

    def confirmed(self, count: int, round_trip: float, loss: float, now: float) -> bool:
        """Take one feedback frame with the share lost, and return whether it ends a round."""
        if round_trip <= self._shortest:
            self._shortest, self._shortest_at = round_trip, now
        # A longer gap is a pause of the source, or lost feedback: it says nothing of the path's rate.
        gap = now - self._heard_at
        gap = gap if gap < round_trip else round_trip
        self._seconds += gap
        if gap > self._longest_gap:
            self._longest_gap = gap
        self._heard_at = now
        self._count += count
        if self._count < self.messages and self._seconds < self._deadline:
            return False
        self._end_round(loss, now)
        return True

    def note_flight(self, messages: int) -> None:
        if messages >= self.messages:
            self._was_reached = True

    def pace(self, now: float) -> float:
        """When the next message may go. A flight is spread out, or one short outage would take it all."""
        gap = self._gap
        burst = self._least * gap
        earliest = now - (burst if burst > _TIMER else _TIMER)
        self._paced_until = (self._paced_until if self._paced_until > earliest else earliest) + gap
        return self._paced_until

    def unanswered(self, now: float) -> None:
        """No feedback has come for a deadline, so what is in flight may all be lost."""
        if now - self._cut_at >= self._deadline:
            self.messages, self._cut_at = max(self.messages // _GROWTH, self._least), now

    def _end_round(self, loss: float, now: float) -> None:
        # The path stood idle between two flights, unless it is the bottleneck; and then no gap is long.
        rate = self._count / max(self._seconds - self._longest_gap, self._seconds / 2, 1e-6)
        shortest = max(self._shortest, 1e-6)
        on_the_path = rate * min(max(self._deadline / 2, 2 * shortest), _GROWTH * shortest)
        on_the_path *= (1 - loss) ** 2  # the loss may be of our own making, at a buffer that overflows
        in_a_buffer = min(rate * self._deadline / 4, _BURST)
        fits = int(min(max(on_the_path, in_a_buffer), _GROWTH * self.messages))
        if shortest < _SHORT_PATH and not self._may_widen:
            fits = self._least  # to outrun the window would cost more in resends than it gains
        elif not self._was_reached:
            fits = max(fits, self.messages)
        if self._was_reached and fits <= _BURST and now - self._shortest_at > _REMEASURE:
            # The path may have grown longer. That shows only once our own queue has drained.
            fits, self._shortest = self._least, math.inf
        self.messages = min(max(fits, self._least), MAX_IN_FLIGHT)
        self._gap = shortest / (2 * self.messages)
        self._count, self._seconds, self._longest_gap, self._was_reached = 0, 0.0, 0.0, False
