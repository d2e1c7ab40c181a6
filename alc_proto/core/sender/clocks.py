"""The sender's two clocks: how long a message lives, when the next may go, and when the tail may."""

import math
from abc import ABC, abstractmethod

from alc_proto.config import SenderConfig
from alc_proto.core.sender.round_trip import RoundTrip

_DEFAULT_DEADLINE = 5.0
_MIN_SPACING = 0.002
_FIRST_SPACING = 0.2  # before any round trip is known
_SPACINGS = 16  # a tail that has backed off still tries this often in one deadline
_TRIES = 4  # and this often, however long a round trip was measured (perhaps across a suspension)
_PATIENT = 2  # tail packets before the spacing starts to double

_GRACE = 0.25  # of a tick: the tail waits this long for an application that keeps its own, similar time
_MAX_TICKS = 4096  # that a receipt stays open
_MAX_COMPACT_TICKS = 256  # well within the shortest lap


class Clock(ABC):
    periodic: bool
    window: int
    deadline: float
    """Seconds from when a message falls due until it ends unconfirmed."""
    life: float
    """Seconds from when a message falls due until it is no longer live."""

    def __init__(self, start: float) -> None:
        self.message_at = self.tail_at = start
        self.round_trip = RoundTrip()

    @abstractmethod
    def accept(self, now: float) -> float:
        """When a message accepted now falls due."""

    @abstractmethod
    def tick(self, now: float) -> float:
        """The nominal time of the next packet."""

    @abstractmethod
    def sent(self, now: float, tail_length: int, airtime: float) -> None:
        """A packet went out, which makes `tail_length` repair-only ones since the last progress."""

    @abstractmethod
    def loss_reported(self, now: float) -> None:
        """Feedback for the latest packet shows a loss."""


class AtOnce(Clock):
    """Without an interval: a message goes at once, and the tail is spaced by the round trip."""

    periodic = False

    def __init__(self, config: SenderConfig, start: float) -> None:
        super().__init__(start)
        self.window = config.window
        self.deadline = self.life = config.deadline or _DEFAULT_DEADLINE

    def accept(self, now: float) -> float:
        return now

    def tick(self, now: float) -> float:
        return now

    def sent(self, now: float, tail_length: int, airtime: float) -> None:
        spacing, longest = self.round_trip.timeout, self.deadline / _SPACINGS
        if spacing is None:
            spacing = min(longest, _FIRST_SPACING)
        elif spacing > self.deadline / _TRIES:
            spacing = self.deadline / _TRIES
        if spacing < _MIN_SPACING:
            spacing = _MIN_SPACING
        if spacing < 2 * airtime:
            spacing = 2 * airtime
        if tail_length > _PATIENT and spacing < longest:
            spacing = min(spacing * 2 ** (tail_length - _PATIENT), longest)
        self.tail_at = now + spacing

    def loss_reported(self, now: float) -> None:
        self.tail_at = now  # there is no more feedback to wait for


class Ticks(Clock):
    """With an interval: at most one packet a tick. After a pause they start afresh, with no catching up."""

    periodic = True

    def __init__(self, config: SenderConfig, interval: float, start: float) -> None:
        super().__init__(start)
        self._interval = interval
        longest = _MAX_COMPACT_TICKS if config.compact else _MAX_TICKS
        self.deadline = min(config.deadline or config.window * interval, longest * interval)
        self.window = min(config.window, math.floor(self.deadline / interval + 1e-9))
        self.life = (self.window - 0.5) * interval

    def accept(self, now: float) -> float:
        if now > self.tail_at:
            self.message_at = self.tail_at = now
        return self.message_at

    def tick(self, now: float) -> float:
        return self.message_at if now < self.message_at + self._interval else now

    def sent(self, now: float, tail_length: int, airtime: float) -> None:
        self.message_at = self.tick(now) + self._interval
        self.tail_at = self.message_at + _GRACE * self._interval

    def loss_reported(self, now: float) -> None:
        """The repair waits for its tick."""


def clock_for(config: SenderConfig, start: float) -> Clock:
    return Ticks(config, config.interval, start) if config.interval else AtOnce(config, start)
