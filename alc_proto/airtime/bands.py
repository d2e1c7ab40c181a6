"""LoRaWAN's regional parameters: the LoRa data rates of each band, and what they carry.

The figures are those of RP002-1.0.4, as The Things Stack has them in pkg/band, for a network without
repeaters. A *payload* is the application's part of a frame that carries no MAC commands.
"""

from dataclasses import dataclass

from alc_proto.errors import ConfigError

FRAME_OVERHEAD = 13
"""Bytes around a payload: MHDR 1, DevAddr 4, FCtrl 1, FCnt 2, FPort 1 and MIC 4."""
MAC_ANSWERS = 15
"""The most bytes that pending MAC answers take from a payload."""
DWELL = 0.4


@dataclass(frozen=True, slots=True)
class Modulation:
    sf: int
    khz: int = 125

    def __str__(self) -> str:
        return f"SF{self.sf}" if self.khz == 125 else f"SF{self.sf} at {self.khz} kHz"


@dataclass(frozen=True, slots=True)
class Payloads:
    """The largest, in bytes."""

    uplink: tuple[int, ...]
    """For each data rate; 0 where nothing fits."""
    downlink: int
    """At the slowest rate that a receive window may have, since the server chooses the window."""


@dataclass(frozen=True, slots=True)
class Band:
    name: str
    uplinks: tuple[Modulation, ...]
    """From DR0 up."""
    downlinks: tuple[Modulation, ...]
    """What answers each of those in the first receive window, with no offset."""
    duty_cycle: float | None
    with_dwell: Payloads | None
    """None if the band never has a dwell limit."""
    without_dwell: Payloads | None
    """None if it always has."""

    def payloads(self, has_dwell: bool) -> Payloads:
        payloads = self.with_dwell if has_dwell else self.without_dwell
        if payloads is None:
            rule = "has no" if has_dwell else "always has a"
            raise ConfigError(f"{self.name} {rule} dwell limit of 400 ms: leave out dwell=")
        return payloads

    def data_rate(self, modulation: Modulation) -> int:
        if modulation not in self.uplinks:
            raise ConfigError(f"{self.name} has no uplink at {modulation}: choose from {self.choices()}")
        return self.uplinks.index(modulation)

    def choices(self) -> str:
        """The data rates that can carry a payload."""
        sizes = self.payloads(has_dwell=self.without_dwell is None).uplink
        return ", ".join(f"DR{dr} ({modulation})" for dr, modulation in enumerate(self.uplinks) if sizes[dr])


def _down_to_sf7(slowest: int, khz: int = 125) -> tuple[Modulation, ...]:
    return tuple(Modulation(sf, khz) for sf in range(slowest, 6, -1))


_NARROW_RATES = _down_to_sf7(12)
_EU_RATES = (*_NARROW_RATES, Modulation(7, 250))
_CN_RATES = (*_NARROW_RATES, Modulation(7, 500))


def _like_eu868(name: str, rates: tuple[Modulation, ...], duty_cycle: float | None) -> Band:
    payloads = Payloads((51, 51, 51, 115, 242, 242, 242)[: len(rates)], downlink=51)
    return Band(name, rates, rates, duty_cycle, with_dwell=None, without_dwell=payloads)


def _as923(name: str) -> Band:
    """The four groups differ only in their frequencies."""
    return Band(
        name,
        uplinks=_EU_RATES,
        downlinks=_EU_RATES,
        duty_cycle=0.01,
        with_dwell=Payloads((0, 0, 11, 53, 125, 242, 242), downlink=11),
        without_dwell=Payloads((51, 51, 115, 115, 242, 242, 242), downlink=51),
    )


_BANDS = (
    _like_eu868("EU868", _EU_RATES, duty_cycle=0.01),
    _like_eu868("EU433", _EU_RATES, duty_cycle=0.1),
    Band(
        "US915",
        uplinks=(*_down_to_sf7(10), Modulation(8, 500)),
        downlinks=(*_down_to_sf7(10, 500), Modulation(7, 500)),
        duty_cycle=None,
        with_dwell=Payloads((11, 53, 125, 242, 242), downlink=53),
        without_dwell=None,
    ),
    Band(
        "AU915",
        uplinks=(*_down_to_sf7(12), Modulation(8, 500)),
        downlinks=(*_down_to_sf7(12, 500), Modulation(7, 500)),
        duty_cycle=None,
        with_dwell=Payloads((0, 0, 11, 53, 125, 242, 242), downlink=53),
        without_dwell=Payloads((51, 51, 51, 115, 242, 242, 242), downlink=53),
    ),
    *map(_as923, ("AS923", "AS923-1", "AS923-2", "AS923-3", "AS923-4")),
    _like_eu868("IN865", _NARROW_RATES, duty_cycle=None),
    _like_eu868("KR920", _NARROW_RATES, duty_cycle=None),
    # Its four channel plans have the same rates. DR0 carries nothing either way, so DR1 is the slowest
    # downlink. The Things Stack has no answer to DR6, which is taken to be at its own rate, like the rest.
    Band(
        "CN470",
        uplinks=_CN_RATES,
        downlinks=_CN_RATES,
        duty_cycle=None,
        with_dwell=None,
        without_dwell=Payloads((0, 23, 86, 164, 242, 242, 242), downlink=23),
    ),
)
BANDS = {band.name.lower(): band for band in _BANDS}


def find_band(name: str) -> Band:
    key = name.strip().lower().replace("_", "-")
    if key not in BANDS:
        raise ConfigError(
            f"{name!r} is not a LoRaWAN region: choose from {', '.join(BANDS)}, as in lorawan:eu868,sf=10"
        )
    return BANDS[key]
