"""Messages from a source that cannot wait. They have no numbers yet, so dropping one leaves no gap."""

import math
from collections import deque

from alc_proto.core.lane.time_left import TimeLeft
from alc_proto.core.settings import SenderSettings
from alc_proto.wire.frames import MAX_IN_FLIGHT

_ON_BEAT = 0.1  # of a tick: how far from the interval the gap between two messages may be, on the same beat
_IN_STEP = 0.25  # of a tick: a message that has waited for less is in step with the ticks


class Backlog:
    """A burst goes out in order. A message is dropped once it could no longer arrive in time.

    A backlog that has stood for a whole deadline, or whose oldest has used half of its time, is an
    *overload*. Then only the newest go and all before them are dropped, until one gets through without that.
    """

    def __init__(self, settings: SenderSettings, time_left: TimeLeft) -> None:
        interval = settings.config.interval
        self.messages: deque[tuple[float, bytes]] = deque()
        """Each with the time when it was produced, oldest first."""
        self._deadline = settings.deadline
        self._time_left = time_left
        self._together = (interval or settings.deadline / 8) / 2  # seconds; within these, messages are as new
        self._interval = interval or 0.0
        self._is_on_beat = False
        self._produced = -math.inf  # of the newest
        self._standing_since = math.inf
        self._overloaded = self._dropped_lately = False
        self._has_moved = self._is_fed = False  # since it was empty: a message went, and then another came

    def add(self, message: bytes, produced: float, now: float) -> None:
        if not self.messages:
            self._standing_since, self._has_moved = now, False
        self._is_fed = self._has_moved
        produced = max(produced, self._produced)
        self._is_on_beat = abs(produced - self._produced - self._interval) < _ON_BEAT * self._interval
        self._produced = produced
        self.messages.append((produced, message))

    def is_burst(self) -> bool:
        """Whether it is on its way to being empty."""
        return not (self._overloaded or self._is_fed)

    def next_expiry(self) -> float:
        """A lone message gets its whole deadline: unless one goes, a wrong round trip stays wrong."""
        life = self._time_left.of_new() if len(self.messages) > 1 else self._deadline
        return self.messages[0][0] + life

    def drop_stale(self, now: float) -> int:
        """Drop what is not to be sent, and return how many."""
        messages, in_time = self.messages, self._time_left.of_new()
        if now - self._standing_since >= self._deadline or now - messages[0][0] >= in_time / 2:
            self._overloaded = True
        superseded = messages[-1][0] - self._together if self._overloaded else -math.inf
        before = len(messages)
        while messages and (
            messages[0][0] < superseded or self.next_expiry() <= now or len(messages) > MAX_IN_FLIGHT
        ):
            messages.popleft()
            self._dropped_lately = True
        return before - len(messages)

    def awaits_fresher_until(self, now: float) -> float:
        """An overload leaves a source on the same beat out of step, with each message late by part of a tick.

        Its next message, in place of the last of the backlog, starts the ticks afresh.
        """
        waited = now - self._produced
        if (
            self._overloaded
            and self._is_clearing()
            and self._is_on_beat
            and waited > _IN_STEP * self._interval
        ):
            return self._produced + (1 + _IN_STEP) * self._interval
        return now

    def _is_clearing(self) -> bool:
        return len(self.messages) == 1 and not self._dropped_lately

    def clear(self) -> int:
        """Drop all, and return how many."""
        count = len(self.messages)
        self.messages.clear()
        return count

    def take(self) -> tuple[float, bytes]:
        if self._is_clearing():
            self._overloaded = False
        self._dropped_lately, self._has_moved = False, True
        return self.messages.popleft()
