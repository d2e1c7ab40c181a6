"""The sender's two clocks: how long a message lives, when the next may go, and when the tail may."""

import math
from abc import ABC, abstractmethod

from alc_proto.coding.loss import RATES, UNKNOWN
from alc_proto.config import DEFAULT_WORTH, SenderConfig
from alc_proto.core.notices import log
from alc_proto.core.sender.round_trip import RoundTrip
from alc_proto.units import format_duration

_DEFAULT_DEADLINE = 5.0
_MIN_SPACING = 0.002
_FIRST_SPACING = 0.2  # before any round trip is known
_SPACINGS = 16  # a tail that has backed off still tries this often in one deadline
_PATIENT = 2  # tail packets before the spacing starts to double
_FEWEST_TRIES = 4
_FEW_ROUNDS = 6  # with time for fewer round trips than this, the tail starts in haste:
_HASTY = 3  # its spacing is halved this often at first,
_PAUSE = 3  # though it waits for so many of the usual gaps between messages
_LENIENCE = 0.03  # seconds that feedback may be late: it is coalesced, and hosts are busy

_GRACE = 0.25  # of a tick: the tail waits this long for an application that keeps its own, similar time
_MAX_TICKS = 32768  # that a receipt stays open
_MAX_COMPACT_TICKS = 256  # without a key: well within the shortest lap


class Clock(ABC):
    """Times are seconds. A message *falls due* when it could first go: at its tick, if there are ticks."""

    periodic: bool
    interval = 0.0
    offset = 0.0
    """How long after its tick a packet goes. offsets.py sets it."""
    is_stretched = False
    """Whether the radio is too slow for the interval that was set."""
    life: float
    """From when a message falls due until it is no longer live."""

    def __init__(self, window: int, deadline: float, start: float) -> None:
        self.window = window
        """As the run starts."""
        self.deadline = deadline
        """From when a message is produced until it ends unconfirmed."""
        self.in_time = deadline
        """From when a message is produced until a packet would arrive too late for it."""
        self.patience = 0.0
        """How long repairs may wait for feedback about a packet, and still be in time."""
        self.message_at = self.tail_at = start
        self.gap = deadline
        """Between messages, smoothed; without an interval."""
        self.round_trip = RoundTrip()
        self.loss = UNKNOWN
        """The level that feedback last reported."""
        self.easy_spacing = 0.0
        """The tail's first spacing where there is time for as many tries as any loss needs, and else 0."""

    def measure(self, sample: float) -> None:
        """Take the round trip of one packet."""
        trip, deadline = self.round_trip, self.deadline
        smoothed, timeout = trip.measure(sample)
        # A trip that took most of a deadline may have been measured across a suspension.
        self.in_time = in_time = deadline - smoothed / 2 if smoothed < 1.5 * deadline else deadline / 4
        patience = 2 * timeout + _LENIENCE
        self.patience = patience if patience < in_time / 2 else in_time / 2
        is_ample = in_time >= _SPACINGS * timeout
        self.easy_spacing = (timeout if timeout > _MIN_SPACING else _MIN_SPACING) if is_ample else 0.0

    def pace(self, time: float) -> None:
        """Keep the next message back until then."""
        if time > self.message_at:
            self.message_at = time

    def make_room(self, seconds: float, pause: float = 0.0) -> None:  # noqa: B027
        """The latest packet keeps the radio for so long, and is followed by a pause."""

    @abstractmethod
    def accept(self, now: float) -> float:
        """When a message accepted now falls due."""

    @abstractmethod
    def tick(self, now: float) -> float:
        """The nominal time of the next packet."""

    @abstractmethod
    def sent(self, now: float, tail_length: int, airtime: float) -> None:
        """A packet went out, which makes `tail_length` repair-only ones since the last progress."""


class AtOnce(Clock):
    """Without an interval: a message goes at once, and the tail is spaced by the time that there is."""

    periodic = False

    def __init__(self, config: SenderConfig, start: float) -> None:
        super().__init__(config.window, config.deadline or _DEFAULT_DEADLINE, start)
        self.life = self.deadline
        self._accepted_at = -math.inf
        worth = min(config.worth, 1e15) if config.scheme == "adaptive" else DEFAULT_WORTH
        tries = [math.ceil(math.log(1 / worth, rate)) for rate in RATES]  # until one more is not worth it
        self._tries = [min(max(each, _FEWEST_TRIES), _SPACINGS) for each in tries]  # by loss level

    def accept(self, now: float) -> float:
        gap = now - self._accepted_at
        self.gap += ((gap if gap < self.deadline else self.deadline) - self.gap) / 4
        self._accepted_at = now
        return now

    def tick(self, now: float) -> float:
        return now

    def sent(self, now: float, tail_length: int, airtime: float) -> None:
        if self.easy_spacing and not (tail_length or airtime):
            self.tail_at = now + self.easy_spacing
            return
        spacing, timeout = self.spacing(tail_length, now), self.round_trip.timeout
        if tail_length < _HASTY and timeout and self.in_time < _FEW_ROUNDS * timeout:
            # If a run of messages ends in an outage, feedback must show that while there is time to act.
            hasty = max(spacing / 2 ** (_HASTY - tail_length), _PAUSE * self.gap, _MIN_SPACING)
            spacing = min(spacing, hasty)
        self.tail_at = now + (spacing if spacing > 2 * airtime else 2 * airtime)

    def spacing(self, tries: int, now: float) -> float:
        """How long to wait for feedback before trying again, after so many tries in vain.

        That is a round trip's timeout, or less where too few tries would then be in time for this loss.
        """
        timeout, longest = self.round_trip.timeout, self.deadline / _SPACINGS
        if timeout is None:
            spacing = min(longest, _FIRST_SPACING)
        else:
            is_stale = self.loss < UNKNOWN and now - self.round_trip.unanswered_since > timeout + _LENIENCE
            spacing = self.in_time / self._tries[UNKNOWN if is_stale else self.loss]
            spacing = spacing if spacing < timeout else timeout
        if spacing < _MIN_SPACING:
            spacing = _MIN_SPACING
        if tries > _PATIENT and spacing < longest:
            spacing = min(spacing * 2 ** (tries - _PATIENT), longest)
        return spacing


class Ticks(Clock):
    """With an interval: at most one packet a tick. After a pause they start afresh, with no catching up."""

    periodic = True

    def __init__(self, config: SenderConfig, interval: float, start: float, exchange: float) -> None:
        """No tick is shorter than `exchange`, for which the smallest packet keeps the radio."""
        self._wanted, self.interval = interval, max(interval, exchange)
        self._is_agreed = config.compact
        deadline = _deadline_of(config, self.interval)
        ticks = max(math.floor(deadline / self.interval + 1e-9), 1)
        super().__init__(min(config.window, ticks), deadline, start)
        self.life = (self.window - 0.5) * self.interval

    def make_room(self, seconds: float, pause: float = 0.0) -> None:
        if seconds > self._wanted and not self.is_stretched:
            self.is_stretched = True
            log.warning(
                "slowing down: the interval is %s, but one packet keeps the radio's channel for %s%s",
                format_duration(self._wanted),
                format_duration(seconds),
                "; give both ends a longer interval" if self._is_agreed else "",
            )
        if (excess := seconds + pause - self.interval) > 0:
            self.message_at += excess
            self.tail_at += excess

    def accept(self, now: float) -> float:
        if now > self.tail_at:
            self.message_at = self.tail_at = now
        return self.message_at

    def tick(self, now: float) -> float:
        return self.message_at if now < self.message_at + self.interval else now

    def sent(self, now: float, tail_length: int, airtime: float) -> None:
        self.message_at = self.tick(now) + self.interval
        self.tail_at = self.message_at + _GRACE * self.interval


def _deadline_of(config: SenderConfig, interval: float) -> float:
    deadline = config.deadline or config.window * interval
    most = _MAX_COMPACT_TICKS if config.compact and config.key is None else _MAX_TICKS
    if deadline <= most * interval:
        return deadline
    log.warning(
        "the deadline is %s in place of %s: a message stays open for at most %d ticks",
        format_duration(most * interval),
        format_duration(deadline),
        most,
    )
    return most * interval


def clock_for(config: SenderConfig, start: float, exchange: float) -> Clock:
    return Ticks(config, config.interval, start, exchange) if config.interval else AtOnce(config, start)
