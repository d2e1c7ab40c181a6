"""When a network server's events should wait with the broker, since nobody would send them again."""

import math
from collections.abc import Sized

from alc_proto.aio.clock import clock

_PATIENCE = 10.0  # seconds; a connection that is not read for 15 is taken for dead


class Intake:
    """Holds events up while the queue is half full, which leaves room for those that are read together.

    If the application is stuck it lets them in after all, and what the core then drops is at least counted.
    """

    def __init__(self, messages: Sized, queue_size: int) -> None:
        self._messages = messages
        self._limit = queue_size / 2
        self._holds_until = math.inf

    def has_room(self) -> bool:
        if len(self._messages) < self._limit:
            self._holds_until = math.inf
            return True
        self._holds_until = min(self._holds_until, clock() + _PATIENCE)
        return clock() >= self._holds_until
