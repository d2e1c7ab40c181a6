"""Airtime limits by name.

The EU figures follow The Things Network's documentation, not the legal texts. The US ones follow
47 CFR 15.247(a), taking a LoRa radio's nominal bandwidth for the measured one that the rule means.
"""

from dataclasses import dataclass, replace

from alc_proto.airtime.bands import DWELL
from alc_proto.airtime.models import AirtimeModel, Lora, Lorawan
from alc_proto.errors import ConfigError
from alc_proto.units import Rate

_HOUR = 3600.0
_DAY = 86400.0
_US_DWELL = 0.4
_FAIR_DOWNLINKS = Rate(10, _DAY)  # The Things Network's fair use, and a sound default on any LoRaWAN network


@dataclass(frozen=True, slots=True)
class Region:
    """At most `duty_cycle` of any `period` seconds on air, and `dwell` seconds a packet. None is no limit."""

    duty_cycle: float | None
    period: float = _HOUR
    dwell: float | None = None
    caution: str | None = None
    """A rule of the region that these limits do not keep, for the log."""
    feedback: Rate | None = None
    """The downlinks that a sender may get. Where it is set, the limits above are for uplinks alone."""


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
    "ttn": Region(30 / _DAY, _DAY, feedback=_FAIR_DOWNLINKS),  # fair use: 30 s of uplink a day
}
"""The EU sub-bands are named by their edges in MHz."""


def find_region(name: str, model: AirtimeModel | None = None) -> Region:
    """The preset called `name`, in any case, as it applies to this modulation."""
    key = name.strip().lower()
    if key not in REGIONS:
        raise ConfigError(f"{name!r} is not a region: choose from {', '.join(REGIONS)}")
    if isinstance(model, Lorawan):
        return _within_band(key, model)
    if key == "us915" and isinstance(model, Lora):
        if model.bw >= 500_000:
            return Region(None)  # digital modulation, for which the rule has no limit on time
        if model.bw >= 250_000:
            return _us_hopping(10)
    return REGIONS[key]


def region_of(model: AirtimeModel, name: str | None) -> Region:
    """The limits that a model brings with it, under the preset called `name` if there is one."""
    if name is not None:
        return find_region(name, model)
    return _of_band(model) if isinstance(model, Lorawan) else Region(None)


def _of_band(model: Lorawan) -> Region:
    return Region(model.band.duty_cycle, dwell=DWELL if model.has_dwell else None, feedback=_FAIR_DOWNLINKS)


def _within_band(key: str, model: Lorawan) -> Region:
    """A preset replaces only the band's duty cycle. Within ttn's 30 s a day, 1% of each hour holds too."""
    band, preset = model.band.name.lower(), REGIONS[key]
    is_sub_band = band == "eu868" and key.startswith("eu")
    if key not in ("ttn", band) and not is_sub_band:
        raise ConfigError(
            f"the region {key} does not go with lorawan:{band}, which has its own: leave it out"
        )
    return replace(_of_band(model), duty_cycle=preset.duty_cycle, period=preset.period)
