"""Every reason for which a core asks to be woken, by name."""

import math
from enum import IntEnum


class Timer(IntEnum):
    """Each timer is set by one part of a core."""

    # A sender's.
    EXPIRY = 0
    """The oldest message that is held reaches its deadline."""
    BACKLOG = 1
    """An offered message may get its number, or goes stale."""
    PACKET = 2
    """The lane has a packet that the path will take. `lane.schedule.Reason` says which kind."""
    ROOM = 3
    """The path can take another message from a source that waits."""

    # A receiver's.
    ANSWER = 4
    """A delayed ACK is due, or a NACK for a tick that brought no packet."""
    FEEDBACK = 5
    """The radio is free for feedback that is waiting."""
    IDLE = 6
    """A run has been silent for so long that it is forgotten."""


NEVER = math.inf


class Timers(list[float]):
    """When each timer is due, as in `timers[Timer.ROOM]`. A stopped one is due NEVER."""

    def __init__(self) -> None:
        super().__init__([NEVER] * len(Timer))

    def earliest(self) -> float | None:
        due = min(self)
        return None if due == NEVER else due
