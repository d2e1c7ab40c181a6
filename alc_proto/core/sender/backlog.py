"""Messages from a source that cannot wait. They have no numbers yet, so dropping one leaves no gap."""

import math
from collections import deque

from alc_proto.core.sender.clocks import Clock
from alc_proto.wire.frames import MAX_IN_FLIGHT


class Backlog:
    """A burst goes out in order. A message is dropped once it could no longer arrive in time.

    A backlog that has stood for a whole deadline, or whose oldest has used half of its time, is an
    *overload*. Then only the newest go and all before them are dropped, until one gets through without that.
    """

    def __init__(self, clock: Clock, interval: float | None) -> None:
        self.messages: deque[tuple[float, bytes]] = deque()
        """Each with the time when it was produced, oldest first."""
        self._clock = clock
        self._together = (interval or clock.deadline / 8) / 2  # seconds; within these, messages are as new
        self._standing_since = math.inf
        self._overloaded = self._dropped_lately = False

    def add(self, message: bytes, produced: float, now: float) -> None:
        if self.messages:
            produced = max(produced, self.messages[-1][0])
        else:
            self._standing_since = now
        self.messages.append((produced, message))

    def next_expiry(self) -> float:
        return self.messages[0][0] + self._clock.in_time

    def drop_stale(self, now: float) -> int:
        """Drop what is not to be sent, and return how many."""
        messages, clock = self.messages, self._clock
        if now - self._standing_since >= clock.deadline or now - messages[0][0] >= clock.in_time / 2:
            self._overloaded = True
        superseded = messages[-1][0] - self._together if self._overloaded else -math.inf
        before = len(messages)
        while messages and (
            messages[0][0] < superseded or self.next_expiry() <= now or len(messages) > MAX_IN_FLIGHT
        ):
            messages.popleft()
            self._dropped_lately = True
        return before - len(messages)

    def take(self) -> tuple[float, bytes]:
        if len(self.messages) == 1 and not self._dropped_lately:
            self._overloaded = False
        self._dropped_lately = False
        return self.messages.popleft()
