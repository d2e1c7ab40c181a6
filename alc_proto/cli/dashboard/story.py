"""What became of one sender's recent messages and packets. Its size is bounded."""

from collections import deque
from dataclasses import dataclass, field
from enum import IntEnum

from alc_proto.coding.vectors import Coding
from alc_proto.wire.frames import Feedback, Packet

STRIP = 300
"""Messages remembered: more than any window, and than any terminal is wide."""
ROWS = 48
PREVIEW = 64
"""Bytes kept of a message."""
_DELAYS = 1000
_TIME_TO_READ = 2.0  # seconds that one rescue stays the example


class Fate(IntEnum):
    ARRIVED = 0
    RECOVERED = 1
    PENDING = 2
    FAILED = 3


@dataclass(slots=True)
class Answer:
    """Feedback, with u as a message number."""

    ack: bool
    u: int
    beta: int
    lost: bool = False

    @classmethod
    def of(cls, feedback: Feedback, seq: int) -> "Answer":
        """`seq` is the packet that it names, in the story's count."""
        return cls(feedback.ack, seq + 1 - feedback.pending, feedback.beta)


@dataclass(slots=True)
class Row:
    """One packet. A receiver also has a row, with no coding, for each silence."""

    seq: int
    repeat: int = 0
    oldest: int = 0
    coding: Coding | None = None
    message: bytes | None = None
    masks: tuple[int, ...] = ()
    arrived: bool | None = None
    gap: int = 0
    """In a silence, how many packets turned out to be lost."""
    recovered: list[int] = field(default_factory=list)
    answer: Answer | None = None

    @classmethod
    def of(cls, packet: Packet, arrived: bool | None = None) -> "Row":
        message = packet.message and packet.message[:PREVIEW]
        oldest = packet.number - packet.span
        return cls(packet.number, packet.repeat, oldest, packet.coding, message, tuple(packet.masks), arrived)


class Story:
    """Messages are numbered in the packets' long count; `label` gives the number that users see."""

    def __init__(self, lap: int) -> None:
        self._lap = lap
        self.end: int | None = None
        """The number after the newest message."""
        self.fates: deque[Fate] = deque(maxlen=STRIP)
        self.counts = [0] * len(Fate)
        self.pending: dict[int, float] = {}
        """When each pending message was first sent, oldest first."""
        self.rows: deque[Row] = deque(maxlen=ROWS)
        self.delays: deque[float] = deque(maxlen=_DELAYS)
        self.packets = self.lost = 0
        self.rescue: tuple[int, float] | None = None
        """A recent recovered message and its delay."""
        self._rescue_until = 0.0

    def label(self, number: int) -> int:
        return number % self._lap

    def begin(self, number: int, sent: float) -> None:
        """Add a pending message. Any that were skipped to reach it have failed."""
        skipped = 0 if self.end is None else number - self.end
        if skipped:
            self.fates.extend([Fate.FAILED] * min(skipped, STRIP))
            self.counts[Fate.FAILED] += skipped
        self.fates.append(Fate.PENDING)
        self.counts[Fate.PENDING] += 1
        self.pending[number] = sent
        self.end = number + 1

    def settle(self, number: int, fate: Fate, now: float) -> None:
        """End a message that is pending, or that was given up and came after all."""
        assert self.end is not None
        sent = self.pending.pop(number, None)
        self.counts[Fate.FAILED if sent is None else Fate.PENDING] -= 1
        self.counts[fate] += 1
        if self.end - number <= len(self.fates):
            self.fates[number - self.end] = fate
        if sent is not None and fate is not Fate.FAILED:
            self.delays.append(now - sent)
            if fate is Fate.RECOVERED and now >= self._rescue_until:
                self.rescue, self._rescue_until = (number, now - sent), now + _TIME_TO_READ

    @property
    def decided(self) -> int:
        return sum(self.counts) - self.counts[Fate.PENDING]
