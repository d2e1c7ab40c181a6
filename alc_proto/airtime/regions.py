"""Airtime limits by name. The figures follow The Things Network's documentation, not the legal texts."""

from dataclasses import dataclass

from alc_proto.airtime.models import AirtimeModel
from alc_proto.errors import ConfigError

_HOUR = 3600.0
_DAY = 86400.0


@dataclass(frozen=True, slots=True)
class Region:
    """At most `duty_cycle` of any `period` seconds on air, and `dwell` seconds a packet. None is no limit."""

    duty_cycle: float | None
    period: float = _HOUR
    dwell: float | None = None
    caution: str | None = None
    """A rule of the region that these limits do not keep, for the log."""


REGIONS = {
    "eu868": Region(0.01),
    "eu863-865": Region(0.001),
    "eu865-868": Region(0.01),
    "eu868-868.6": Region(0.01),
    "eu868.7-869.2": Region(0.001),
    "eu869.4-869.65": Region(0.1),
    "eu869.7-870": Region(0.01),
    "us915": Region(None, dwell=0.4),
    "ttn": Region(30 / _DAY, _DAY),  # fair use: 30 s of uplink a day
}
"""The EU sub-bands are named by their edges in MHz."""


def find_region(name: str, model: AirtimeModel | None = None) -> Region:
    """The preset called `name`, in any case, as it applies to this modulation."""
    try:
        return REGIONS[name.strip().lower()]
    except KeyError:
        raise ConfigError(f"{name!r} is not a region: choose from {', '.join(REGIONS)}") from None
