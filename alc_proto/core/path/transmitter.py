"""What one end's transmitter allows: how large a datagram may be, and when it may go."""

import math
from bisect import bisect_right
from collections.abc import Callable

from alc_proto.airtime.bucket import Bucket
from alc_proto.airtime.limits import limits_of
from alc_proto.airtime.models import Lorawan
from alc_proto.config import EndpointConfig, LinkConfig
from alc_proto.core.notices import log
from alc_proto.core.saved import SavedState
from alc_proto.errors import ConfigError
from alc_proto.units import Rate, format_duration

_BURST = 1 / 8  # of the spare airtime, the share that optional traffic may spend at once


class Transmitter:
    """One without an airtime model: anything may go at any time. Sizes are bytes, and times seconds."""

    is_free = True
    """Whether airtime costs nothing, so that there is no need to ask."""
    is_shared = False
    """Whether both directions, and any other senders, have one channel."""
    free_at = -math.inf
    """When the latest datagram has left the air."""
    total = 0.0
    """The airtime of all datagrams so far."""
    bucket: Bucket | None = None
    """The airtime spent, where there is a duty cycle."""
    spare_at = -math.inf
    """From when there is airtime for repairs."""
    feedback_rate: Rate | None = None
    """The feedback that the network allows each sender, for a receiver that is given no budget."""
    _padded_size: Callable[[int], int] = int

    def set_padding(self, padded_size: Callable[[int], int]) -> None:
        """Say what the link makes of a datagram's size."""
        self._padded_size = padded_size

    def seconds(self, size: int) -> float:
        """A datagram's time on the air."""
        return 0.0

    def busy_for(self, size: int) -> float:
        """How long a datagram keeps the next waiting."""
        return self.seconds(size)

    def obstacle(self, size: int) -> str | None:
        """Why a datagram of this size can never go, with the arithmetic."""
        return None

    def largest(self, mtu: int) -> int:
        """The most bytes, up to `mtu`, that a datagram could ever have."""
        return bisect_right(range(mtu + 1), False, key=lambda size: self.obstacle(size) is not None) - 1

    def require(self, what: str, size: int, interval: float | None = None) -> None:
        """Refuse a configuration in which `what` can never go, or not once every `interval`."""

    def ready_at(self, now: float, size: int) -> float:
        """The earliest time from `now` on at which a datagram may go."""
        return now

    def spend(self, now: float, size: int, essential: int) -> float:
        """Count a datagram, of which `essential` bytes would have gone anyway, and return its airtime."""
        return 0.0

    def spare_share(self, now: float) -> float:
        """The airtime that there is for repairs, as a share of the most that can be saved up."""
        return 1.0

    def spent(self, now: float) -> list[tuple[float, float]]:
        """The airtime that still counts, as `SavedState` holds it."""
        return self.bucket.spent(now) if self.bucket else []


class Radio(Transmitter):
    """One with an airtime model, and perhaps a dwell limit and a duty cycle.

    The duty cycle is a hard limit, which the bucket keeps. But repairs that were spent as soon as they fit
    would use up a period early and leave its last messages waiting. So repairs also need the *spare level*
    to be positive, which refills evenly and which all traffic drains.
    """

    is_free = False

    def __init__(self, config: LinkConfig, airtime: str, now: float, saved: SavedState | None) -> None:
        limits = limits_of(config, airtime)
        for caution in limits.cautions:
            log.warning("%s", caution)
        self._model, region = limits.model, limits.region
        self._overhead = config.link_overhead
        self._dwell = region.dwell or math.inf
        self.duty_cycle, period = region.duty_cycle, region.period
        self.feedback_rate = region.feedback
        self.bucket = Bucket(self.duty_cycle * period, period) if self.duty_cycle else None
        interval = config.interval if isinstance(config, EndpointConfig) else None
        self._ticks = period / interval + 1 if interval else 0.0
        self._level, self._level_at, self._refill = math.inf, now, 1.0
        self._longest = self._burst = 0.0
        self.is_shared = not self._model.duplex
        if self.bucket and saved and saved.spent:
            self._restore(self.bucket, saved.spent, now)

    def _restore(self, bucket: Bucket, spent: list[tuple[float, float]], now: float) -> None:
        """Earlier runs drain the spare level as this one would have, or each would start with a burst."""
        # A datagram goes out a moment after its airtime is saved, so count it as that much younger.
        bucket.restore(now, [(age - min(1.0, bucket.period / 20), airtime) for age, airtime in spent])
        oldest_first = sorted([(max(age, 0.0), airtime) for age, airtime in spent], reverse=True)
        essential = min(airtime for _, airtime in spent)
        # What came before the period is not known, so take it to have left nothing spare.
        self._level, self._level_at = 0.0, now - max(bucket.period, oldest_first[0][0])
        self._refill = (1 - _BURST) * bucket.allowance / bucket.period
        for age, airtime in oldest_first:
            self._longest = 0.0  # an entry may be the sum of many datagrams
            self._drain(bucket, now - age, min(airtime, _BURST * bucket.allowance), essential)
        self._longest = 0.0

    def seconds(self, size: int) -> float:
        return self._model.seconds(self._padded_size(size) + self._overhead)

    def obstacle(self, size: int) -> str | None:
        if isinstance(self._model, Lorawan) and size > self._model.max_bytes:
            return f"{size} bytes exceed the payload limit of {self._model.max_bytes} for {self._model}"
        on_air = size + self._overhead
        if self._model.max_bytes is not None and on_air > self._model.max_bytes:
            return f"{on_air} bytes on the air exceed the radio's {self._model.max_bytes}"
        if self.seconds(size) > self._dwell:
            return f"{self._cost(size)}, more than the dwell limit of {format_duration(self._dwell)}"
        if self.bucket and self.duty_cycle and self.seconds(size) > self.bucket.allowance:
            return (
                f"{self._cost(size)}, more than all that the duty cycle allows: {self.duty_cycle * 100:g}% × "
                f"{format_duration(self.bucket.period)} = {format_duration(self.bucket.allowance)}"
            )
        return None

    def require(self, what: str, size: int, interval: float | None = None) -> None:
        if obstacle := self.obstacle(size):
            raise ConfigError(f"{what} can never be sent: {obstacle}")
        if interval and self.duty_cycle and self.seconds(size) > interval * self.duty_cycle:
            raise ConfigError(
                f"{what} does not fit every tick: {self._cost(size)}, and every {format_duration(interval)} "
                f"that is {self.seconds(size) / interval * 100:.3g}%, above the duty cycle of "
                f"{self.duty_cycle * 100:g}%; the interval must be at least "
                f"{format_duration(self.seconds(size) / self.duty_cycle * 1.005)}"
            )

    def _cost(self, size: int) -> str:
        return f"{size + self._overhead} bytes take {format_duration(self.seconds(size))} on the air"

    def ready_at(self, now: float, size: int) -> float:
        return self.bucket.ready_at(now, self.seconds(size)) if self.bucket else now

    def spend(self, now: float, size: int, essential: int) -> float:
        airtime = self.seconds(size)
        self.free_at = now + self.busy_for(size)
        self.total += airtime
        if self.bucket:
            self.bucket.spend(now, airtime)
            self._drain(self.bucket, now, airtime, self.seconds(essential))
        return airtime

    def spare_share(self, now: float) -> float:
        level = self._level + (now - self._level_at) * self._refill
        return 1.0 if level >= self._burst else 0.0 if level <= 0 else level / self._burst

    def _drain(self, bucket: Bucket, now: float, airtime: float, essential: float) -> None:
        """Take a datagram's airtime from the spare level, and work out when that is positive again."""
        spare = max(0.0, bucket.allowance - self._ticks * essential)
        self._longest = max(self._longest, airtime)  # one packet may overdraw the level by this much
        burst, overdraft = spare * _BURST, min(self._longest, spare / 2)
        self._burst = burst
        level = min(burst, self._level + (now - self._level_at) * self._refill)
        self._refill = (bucket.allowance - burst - overdraft) / bucket.period
        self._level, self._level_at = max(level, -burst - airtime) - airtime, now
        self.spare_at = now - self._level / self._refill if self._level < 0 else -math.inf


class SlottedRadio(Radio):
    """The simulator's, in the paper's world of slots: airtime is rationed, but takes no time."""

    def __init__(self, config: LinkConfig, airtime: str, now: float, saved: SavedState | None) -> None:
        super().__init__(config, airtime, now, saved)
        self.is_shared = False

    def busy_for(self, size: int) -> float:
        return 0.0


def transmitter_for(config: LinkConfig, now: float, saved: SavedState | None, slotted: bool) -> Transmitter:
    if config.airtime is None:
        return Transmitter()
    return (SlottedRadio if slotted else Radio)(config, config.airtime, now, saved)
