"""When a packet is due, and why."""

import math
from enum import Enum, auto

from alc_proto.core.sender.clocks import Clock
from alc_proto.core.sender.gate import Gate
from alc_proto.core.sender.outbox import Outbox
from alc_proto.wire.frames import MAX_REPEAT, Packet


class Reason(Enum):
    """The package's docstring says what each means."""

    MESSAGE = auto()
    OVERFLOW = auto()
    TAIL = auto()


MESSAGE, OVERFLOW, TAIL = Reason  # for the packet path: looking up an enum's member is slow


class Schedule:
    """`longest_tail` is the most repair-only packets in a row while nothing gets confirmed."""

    def __init__(self, clock: Clock, outbox: Outbox, gate: Gate, longest_tail: int) -> None:
        self._clock = clock
        self._outbox = outbox
        self._gate = gate
        self._longest_tail = longest_tail
        self._tail_length = 0
        self._repeat = 0  # of the latest packet
        self.overflow = 0
        """Repairs that did not fit in the latest packet."""

    def due_at(self) -> float:
        """When the next packet is due, as things stand; infinity if none is."""
        clock, gate = self._clock, self._gate
        if self._outbox.waiting is not None:
            due = clock.message_at
        elif self._tail_length < self._longest_tail and self._can_repair():
            due = clock.message_at if self.overflow else clock.tail_at
            due = due if due > gate.spare_at else gate.spare_at
        else:
            return math.inf
        return due if due > gate.held_until else gate.held_until

    def reason(self, now: float) -> Reason | None:
        """Why a packet is due now, or None. An overflow goes before the next message, or not at all."""
        if now < self.due_at():
            return None
        if not self.overflow:
            return TAIL if self._outbox.waiting is None else MESSAGE
        if now >= self._gate.spare_at and self._can_repair():
            return OVERFLOW
        self.overflow = 0
        return self.reason(now)

    def _can_repair(self) -> bool:
        """Whether a repair-only packet would have a name of its own, and anything to repair."""
        return self._repeat < MAX_REPEAT and self._outbox.unconfirmed() != 0

    def sent(self, packet: Packet, overflow: int, airtime: float, now: float) -> None:
        self._repeat, self.overflow = packet.repeat, overflow
        self._tail_length = self._tail_length + 1 if packet.repeat else 0
        self._clock.sent(now, self._tail_length, airtime)

    def progress(self) -> None:
        """A message was confirmed, so the tail counts afresh."""
        self._tail_length = 0
