"""Airtime limits by name.

The EU figures follow The Things Network's documentation, not the legal texts. The US ones follow
47 CFR 15.247(a), taking a LoRa radio's nominal bandwidth for the measured one that the rule means.
"""

from dataclasses import dataclass

from alc_proto.airtime.models import AirtimeModel, Lora
from alc_proto.errors import ConfigError

_HOUR = 3600.0
_DAY = 86400.0
_US_DWELL = 0.4


@dataclass(frozen=True, slots=True)
class Region:
    """At most `duty_cycle` of any `period` seconds on air, and `dwell` seconds a packet. None is no limit."""

    duty_cycle: float | None
    period: float = _HOUR
    dwell: float | None = None
    caution: str | None = None
    """A rule of the region that these limits do not keep, for the log."""


def _us_hopping(period: int) -> Region:
    """A hopping system may spend 0.4 s on one frequency in any `period` seconds."""
    return Region(
        None,
        dwell=_US_DWELL,
        caution=(
            "us915 limits only each packet, to 400 ms. Below 500 kHz, 47 CFR 15.247(a) also asks for "
            f"frequency hopping, with at most 0.4 s on one frequency in {period} s. If the modem does not "
            f"hop, use 500 kHz; --duty-cycle {_US_DWELL / period:.0%} --duty-period {period}s keeps to that "
            "time, but is no substitute for hopping"
        ),
    )


REGIONS = {
    "eu868": Region(0.01),
    "eu863-865": Region(0.001),
    "eu865-868": Region(0.01),
    "eu868-868.6": Region(0.01),
    "eu868.7-869.2": Region(0.001),
    "eu869.4-869.65": Region(0.1),
    "eu869.7-870": Region(0.01),
    "us915": _us_hopping(20),
    "ttn": Region(30 / _DAY, _DAY),  # fair use: 30 s of uplink a day
}
"""The EU sub-bands are named by their edges in MHz."""


def find_region(name: str, model: AirtimeModel | None = None) -> Region:
    """The preset called `name`, in any case, as it applies to this modulation."""
    key = name.strip().lower()
    if key not in REGIONS:
        raise ConfigError(f"{name!r} is not a region: choose from {', '.join(REGIONS)}")
    if key == "us915" and isinstance(model, Lora):
        if model.bw >= 500_000:
            return Region(None)  # digital modulation, for which the rule has no limit on time
        if model.bw >= 250_000:
            return _us_hopping(10)
    return REGIONS[key]
