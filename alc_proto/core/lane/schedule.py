"""When a lane's next packet is due, and why. periodic.py and on_demand.py are its two forms."""

import math
from abc import ABC, abstractmethod
from enum import Enum, auto

from alc_proto.coding.scheme import Report
from alc_proto.core.lane.composer import Composer
from alc_proto.core.lane.packer import Draft
from alc_proto.core.lane.send_buffer import SendBuffer
from alc_proto.core.notices import Limit
from alc_proto.core.path.send_path import SendPath
from alc_proto.core.settings import SenderSettings
from alc_proto.wire.frames import MAX_REPEAT


class Reason(Enum):
    """Why a packet is sent. A periodic sender has only the first three.

    A MESSAGE packet has repeat 0. It carries the message unless the scheme *defers* that, to use its slot for
    one more repair. The others are repair-only: a resend has a repeat from 128 up, and the rest count from 1.
    """

    MESSAGE = auto()
    """A new message waits, and its time has come."""
    OVERFLOW = auto()
    """Repairs that were chosen for the last packet did not fit in it."""
    TAIL = auto()
    """No message waits, live ones are unconfirmed, and feedback has had its time."""
    SHORTFALL = auto()
    """Feedback needs more symbols than the repairs sent since are likely to bring."""
    RESEND = auto()
    """A message goes again on its own; resends.py says when."""
    PROBE = auto()
    """Feedback has stopped, and a packet that any receiver accepts asks for it."""


# For the packet path: looking up an enum's member is slow.
MESSAGE, OVERFLOW, TAIL, SHORTFALL, RESEND, PROBE = Reason


class Schedule(ABC):
    """Times are seconds. A message *falls due* when it could first go: at its tick, if there are ticks."""

    def __init__(
        self, settings: SenderSettings, buffer: SendBuffer, composer: Composer, path: SendPath, start: float
    ) -> None:
        self.message_at = self._tail_at = start
        """No new message goes before this."""
        self._settings = settings
        self._buffer = buffer
        self._composer = composer
        self._path = path
        self._overflow = 0  # repairs that did not fit in the latest packet
        self._tail_length = 0  # repair-only packets since the last message or confirmation
        self._last_tail_repeat = MAX_REPEAT
        self._is_missing = False  # whether the newest feedback lacked a message

    # Messages in.

    def next_due(self) -> float:
        """No message falls due before this."""
        return -math.inf

    @abstractmethod
    def accept(self, message: bytes, produced: float | None, now: float) -> tuple[int, float]:
        """Return the message's seq, and when it falls due.

        Its deadline runs from then, or from when it was `produced` by a source that cannot wait.
        """

    @abstractmethod
    def expire(self, now: float) -> None:
        """Retire what the next packet could not carry, and end what has reached its deadline."""

    @abstractmethod
    def limit(self) -> Limit:
        """What sets the pace, unless the duty cycle or the state file does."""

    # Packets out.

    def upcoming(self, now: float) -> tuple[float, Reason]:
        """When the next packet is due as things stand, and why. The time is infinity if none is."""
        path = self._path
        if self._buffer.waiting is None:
            due, reason = self._without_message(now)
        elif self._overflow and path.repairs_at <= now < path.outage_at and self._can_repair():
            due, reason = self.message_at, OVERFLOW  # before the next message, or not at all
        else:
            due, reason = self.message_at, MESSAGE
        if path.channel.offset:
            due = max(due, self.message_at + path.channel.offset)
        return due if due > path.held_until else path.held_until, reason

    def _without_message(self, now: float) -> tuple[float, Reason]:
        if not (self._can_repair() and self._tail_goes_on()):
            return math.inf, TAIL
        return (self.message_at, OVERFLOW) if self._overflow else (self._tail_at, TAIL)

    def _can_repair(self) -> bool:
        """Whether a repair-only packet would have anything to repair, and a name of its own."""
        buffer = self._buffer
        return buffer.newest_repeat < self._last_tail_repeat and buffer.unconfirmed() != 0

    def _tail_goes_on(self) -> bool:
        pricing = self._composer.pricing
        return self._tail_length < self._settings.tail and (
            self._settings.is_reliable
            or not pricing.is_frugal
            or pricing.tail_pays(self._tail_length, self._path.loss, self._is_missing)
        )

    def compose(self, reason: Reason, now: float) -> Draft:
        """A repair-only packet."""
        if reason is OVERFLOW:
            return self._composer.with_overflow(self._overflow, now)
        return self._composer.with_tail(now)

    @abstractmethod
    def sent(self, draft: Draft, reason: Reason, airtime: float, now: float) -> None: ...

    def drop_overflow(self) -> None:
        """A packet has to wait for airtime. An overflow never does, nor holds up a message."""
        self._overflow = 0

    # Feedback in.

    def made_progress(self, now: float) -> None:
        """A message was confirmed, so the tail counts afresh."""
        self._tail_length = 0

    def heard(self, receiver: int, report: Report, repairs_since: int, now: float) -> None:
        """Take a receiver's newest feedback, once its confirmations are counted."""
        self._is_missing = report.beta > 0
