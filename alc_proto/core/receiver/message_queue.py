"""The delivered messages that wait for the application, and the room that senders are granted in it."""

import math
from collections import deque

from alc_proto.config import MAX_WINDOW, ReceiverConfig
from alc_proto.core.events import Message
from alc_proto.core.receiver.run import Run
from alc_proto.wire.frames import MAX_IN_FLIGHT, Packet

_BUSY = 1.0  # seconds: the runs that were answered lately share the room
_FIRST_WINDOW = 16  # the least room while the application keeps up: less says that the queue is filling
_KEEPS_UP = 1 / 8  # of the queue: with fewer waiting, the application keeps up
_SHRINK = 1 / 4  # of a place, for each message that the application takes
_HEADROOM = 4  # times what a sender has in flight


class MessageQueue:
    """A queue whose size was not set *stretches*: the room that it grants to a run with a grown window is a
    promise, which it keeps even when it is full. So while the application keeps up it can grant more than its
    size, as a long, fast path needs.
    """

    def __init__(self, config: ReceiverConfig) -> None:
        self.messages: deque[Message] = deque()
        self._size = config.queue_size
        self._stretch = 0 if "queue_size" in config.model_fields_set else MAX_IN_FLIGHT
        self._ceiling = 0.0  # how far it is stretched
        self._waited = 0  # messages, when that was last worked out
        self._busy = self._busy_before = 0  # runs answered in this period, and in the last
        self._period_end = -math.inf

    def stretches_for(self, run: Run | None, packet: Packet) -> bool:
        """Whether the full queue takes this packet all the same."""
        waiting = len(self.messages)
        # It shrinks back slowly. To refuse everything until then would outlast the senders' deadlines.
        self._ceiling -= _SHRINK * max(self._waited - waiting, 0)
        self._waited = waiting
        is_promised = run is not None and packet.number <= run.promised
        return waiting < (self._size + self._stretch if is_promised else self._ceiling)

    def overfilled_by(self, run: Run, packet: Packet) -> None:
        """A packet has left more waiting than the queue's size."""
        self._waited = len(self.messages)
        if packet.number <= run.promised:
            self._ceiling = self._waited

    def grant_room(self, run: Run, now: float) -> int:
        """How many messages this run may have in flight."""
        if now >= run.busy_until:
            self._count_busy(run, now)
        newest = run.arrivals.newest
        room = self._room(newest.span + 1)
        if self._stretch and newest.window > _FIRST_WINDOW and newest.number + room > run.promised:
            run.promised = newest.number + room
        return room

    def _room(self, live: int) -> int:
        """For a run with so many messages in its window."""
        busy = self._busy if self._busy > self._busy_before else self._busy_before
        waiting = len(self.messages)
        room = (self._size - waiting) // busy if waiting < self._size else 0
        if 2 * waiting >= self._size:
            return room
        self._ceiling = 0.0
        # Behind a full window, any number may be in flight.
        wanted = MAX_IN_FLIGHT if live == MAX_WINDOW else _HEADROOM * live
        if wanted > room and waiting < _KEEPS_UP * self._size:
            room = max(room, min(wanted, self._stretch // busy))
        return room if room > _FIRST_WINDOW else _FIRST_WINDOW

    def _count_busy(self, run: Run, now: float) -> None:
        if now >= self._period_end:
            self._busy_before = self._busy if now < self._period_end + _BUSY else 0
            self._busy, self._period_end = 0, now + _BUSY
        self._busy += 1
        run.busy_until = self._period_end
