"""Names in the log whatever limits the rate. It decides nothing."""

import math

from alc_proto.core.notices import Notices, log
from alc_proto.core.sender.clocks import Clock
from alc_proto.core.sender.flight import Flight, Obstacle
from alc_proto.core.sender.gate import Gate
from alc_proto.core.sender.outbox import Outbox
from alc_proto.core.sender.turns import Turns
from alc_proto.units import format_duration

_DROPS_EVERY = 5.0  # seconds between two reports of dropped messages
_LONG_WAIT = 1.0  # seconds, and at least a deadline, of waiting that are worth a line
_CONTENDED = 10  # exchanges in a deadline, with which a few senders that collide all get through
_WHOLE_TICK = 0.9  # a source that waits for so much of its tick is faster than the ticks


class Explainer:
    def __init__(
        self, clock: Clock, outbox: Outbox, flight: Flight, gate: Gate, turns: Turns, notices: Notices
    ) -> None:
        self._clock = clock
        self._outbox = outbox
        self._flight = flight
        self._gate = gate
        self._turns = turns
        self._notices = notices
        self._dropped = 0
        self._waiting_since = self._waited_at = self._due = -math.inf

    def _obstacle(self, now: float) -> Obstacle:
        if self._gate.lacks is not None:
            return Obstacle("state file", "the state file is not being written in time")
        if self._gate.held_lately(now - self._clock.deadline):
            return Obstacle("duty cycle", "the duty cycle has too little airtime")
        clock, seconds = self._clock, self._turns.seconds
        if clock.is_stretched if clock.periodic else seconds and not self._flight.is_full():
            return Obstacle("radio", f"one packet keeps the radio's channel for {format_duration(seconds)}")
        return self._flight.obstacle()

    def kept_waiting(self, due: float, now: float) -> None:
        """A source that can wait has used all its room, for a message that falls due at `due`."""
        clock = self._clock
        tick, self._due = due - self._due, due
        if clock.periodic and due - now < _WHOLE_TICK * tick:
            return
        if now - self._waited_at > max(clock.deadline / 2, 2 * (clock.round_trip.smoothed or 0.0)):
            self._waiting_since = now
        self._waited_at = now
        if now - self._waiting_since >= max(clock.deadline, _LONG_WAIT):
            self._waiting_since, (kind, text) = now, self._obstacle(now)
            # A window is worth changing. Anything else is as the user or the world has it: say so once.
            if kind == "window" and self._notices.due(kind, now):
                log.warning("the source waits: %s", text)
            elif kind != "window" and self._notices.due(kind, now, quiet=math.inf):
                log.info("the source waits: %s", text)

    def dropped(self, count: int, now: float) -> None:
        """Offered messages went stale in the backlog."""
        self._dropped += count
        if self._notices.due("backlog", now, _DROPS_EVERY):
            log.warning("dropping stale messages, %d so far: %s", self._dropped, self._obstacle(now).text)

    def came_late(self, now: float) -> None:
        """A message was stale already when it was offered."""
        self._dropped += 1
        if self._notices.due("late", now, _DROPS_EVERY):
            log.warning("dropping stale messages, %d so far: they were read too late", self._dropped)

    def overheard(self, now: float) -> None:
        """Another sender's packet has come."""
        deadline, enough = self._clock.deadline, _CONTENDED * self._turns.seconds
        is_tight = self._turns.is_shared and not self._clock.periodic and deadline < enough
        if is_tight and self._notices.due("contended", now, quiet=math.inf):
            log.warning(
                "other senders share this channel, and a deadline of %s leaves few tries after a collision: "
                "allow at least %s",
                format_duration(deadline),
                format_duration(math.ceil(enough)),
            )

    def unanswered(self, now: float) -> None:
        """No feedback has come for a deadline."""
        clock, outbox = self._clock, self._outbox
        is_stalled = now >= outbox.next_expiry() and not self._flight.is_offered and self._flight.is_full()
        if is_stalled and self._notices.due("stall", now):
            log.warning(
                "no feedback for %s, so only window ÷ deadline = %.3g messages a second can go; "
                "on a one-way link, set an interval, or use --live (in Python, offer)",
                format_duration(clock.deadline),
                (outbox.end - outbox.first) / clock.deadline,
            )
