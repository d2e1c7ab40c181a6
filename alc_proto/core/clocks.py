"""The sender's two clocks: when a message may go, when the tail may, and how long a message lives."""

import math

from alc_proto.config import SenderConfig

_DEFAULT_DEADLINE = 5.0
_GRACE = 0.25  # of a tick: the tail waits this long for an application that keeps its own, similar time
_MAX_TICKS = 4096  # that a receipt stays open
_MAX_COMPACT_TICKS = 256  # well within the shortest lap
_MIN_SPACING = 0.002
_FIRST_SPACING = 0.2  # before any round trip is known
_SPACINGS = 16  # a tail that has backed off still tries this often in one deadline
_TRIES = 4  # and this often, however long a round trip was measured (perhaps across a suspension)
_PATIENT = 2  # tail packets before the spacing starts to double


class Clock:
    """Without an interval: a message goes at once, and the tail is spaced by the round trip."""

    periodic = False

    def __init__(self, config: SenderConfig, start: float) -> None:
        self.window = config.window
        self.deadline = self.life = config.deadline or _DEFAULT_DEADLINE
        """`life` is how long after it fell due a message can still be put in a packet."""
        self.message_at = self.tail_at = start
        self.rtt: float | None = None
        self._variation = 0.0
        self._spacing = min(self.deadline / _SPACINGS, _FIRST_SPACING)

    def accept(self, now: float) -> float:
        """When a message accepted now falls due. Its deadline runs from then."""
        return now

    def tick(self, now: float) -> float:
        """The nominal time of the next packet."""
        return now

    def sent(self, now: float, tails: int, airtime: float) -> None:
        """A packet went out, the last of `tails` repair-only ones since the receiver made progress."""
        spacing = self._spacing if self._spacing > _MIN_SPACING else _MIN_SPACING
        if spacing < 2 * airtime:
            spacing = 2 * airtime
        if tails > _PATIENT and spacing < (longest := self.deadline / _SPACINGS):
            spacing = min(spacing * (1 << tails - _PATIENT), longest)
        self.tail_at = now + spacing

    def answered(self, now: float) -> None:
        """Feedback for the latest packet shows a loss, so there is nothing to wait for."""
        self.tail_at = now

    def measure(self, rtt: float) -> float:
        if self.rtt is None:
            self.rtt, self._variation = rtt, rtt / 2
        else:
            self._variation += (abs(rtt - self.rtt) - self._variation) / 4
            self.rtt += (rtt - self.rtt) / 8
        spacing, most = self.rtt + 4 * self._variation, self.deadline / _TRIES
        self._spacing = spacing if spacing < most else most
        return self.rtt


class Ticks(Clock):
    """With an interval: at most one packet a tick. After a pause they start afresh, with no catching up."""

    periodic = True

    def __init__(self, config: SenderConfig, interval: float, start: float) -> None:
        super().__init__(config, start)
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

    def sent(self, now: float, tails: int, airtime: float) -> None:
        self.message_at = self.tick(now) + self._interval
        self.tail_at = self.message_at + _GRACE * self._interval

    def answered(self, now: float) -> None:
        pass


def clock_for(config: SenderConfig, start: float) -> Clock:
    return Ticks(config, config.interval, start) if config.interval else Clock(config, start)


def compact_silence(window: int, interval: float) -> tuple[float, float]:
    """How a compact profile without a key keeps runs and laps apart, in seconds of silence.

    After the first figure no message can be live, and the receiver forgets. A sender with no record of
    its last run keeps quiet for the second.
    """
    forget = (window + 1) * interval
    return forget, forget + max(2 * interval, 1.0)
