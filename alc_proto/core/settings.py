"""A sender's settings, resolved once from its configuration into values that mean what they say."""

import math
from dataclasses import dataclass

from alc_proto.coding.scheme import Scheme
from alc_proto.coding.schemes import scheme_for
from alc_proto.config import SenderConfig
from alc_proto.core.notices import log
from alc_proto.units import format_duration
from alc_proto.wire.frames import MAX_REPEAT

_DEFAULT_DEADLINE = 5.0  # seconds, without an interval
_MAX_TICKS = 32768  # for which a receipt stays open
_MAX_COMPACT_TICKS = 256  # without a key: well within the shortest wraparound of the numbers


@dataclass(frozen=True, slots=True)
class SenderSettings:
    """Times are seconds."""

    config: SenderConfig
    """For the options that need no resolving, such as the sender id."""
    scheme: type[Scheme]
    periodic: bool
    interval: float
    """From one tick to the next, as far as the radio allows. It is 0 for a sender on demand."""
    deadline: float
    """From when a message is produced until it ends unconfirmed."""
    window: int
    """The coding window as the run starts."""
    flight_limit: float
    """The most messages in flight as the run starts. Ticks need no limit."""
    has_fixed_flight: bool
    """Whether that stays, whatever credit the receivers give."""
    may_widen: bool
    """Whether the coding window may grow. A wide one needs probes, and a scheme that can aim its repairs."""
    tail: float
    """The most repair-only packets in a row while nothing gets confirmed; 0 if the scheme has no repairs."""
    last_repeat: float = MAX_REPEAT
    """The highest that the wire can name."""
    has_credit: bool = False
    """Whether the receiver is known from the start to take resends of what has left the window."""
    is_reliable: bool = False
    """Whether a message stays open past its deadline, which then only times its repairs."""
    ack_delay: float = 0.0
    """For which the receiver may hold any feedback back, while the link is clean."""

    @classmethod
    def of(cls, config: SenderConfig, shortest_tick: float) -> "SenderSettings":
        """`shortest_tick` is how long the smallest packet and its answer keep the radio."""
        periodic = config.interval is not None
        scheme = scheme_for(config.scheme, periodic)
        tail = config.tail if scheme.repairs else 0
        if config.interval is None:
            interval, deadline, window = 0.0, config.deadline or _DEFAULT_DEADLINE, config.window
        else:
            interval = max(config.interval, shortest_tick)
            deadline = _periodic_deadline(config, interval)
            window = min(config.window, max(math.floor(deadline / interval + 1e-9), 1))
        is_fixed = periodic or "window" in config.model_fields_set
        may_widen = scheme.plans_repairs and tail > 0 and not is_fixed
        limit = math.inf if periodic else window
        return cls(config, scheme, periodic, interval, deadline, window, limit, is_fixed, may_widen, tail)


def _periodic_deadline(config: SenderConfig, interval: float) -> float:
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
