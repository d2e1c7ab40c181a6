"""How long a datagram occupies the channel."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

from alc_proto.airtime.bands import FRAME_OVERHEAD, Band, Modulation, find_band
from alc_proto.errors import ConfigError

_CHIPS = ("sx126x", "sx127x")
_RNODE = "rnode"
_SLOW_SYMBOL = 0.016
"""Radios turn on low data rate optimisation for symbols of this many seconds and up."""


def _check_range(what: str, value: int, low: int, high: int) -> None:
    if not isinstance(value, int) or not low <= value <= high:
        raise ConfigError(f"the LoRa {what} must be a whole number from {low} to {high}, not {value!r}")


@dataclass(frozen=True, slots=True)
class Bitrate:
    """A link on which every byte takes eight bit times. With `duplex`, each direction has its own channel."""

    bits_per_second: float
    duplex: bool = False
    max_bytes: ClassVar[int | None] = None

    def __post_init__(self) -> None:
        if not 0 < self.bits_per_second < math.inf:
            raise ConfigError(f"the bit rate must be a positive number, not {self.bits_per_second}")

    def seconds(self, nbytes: int) -> float:
        """Time on air of a datagram of `nbytes`."""
        return 8 * nbytes / self.bits_per_second


@dataclass(frozen=True, slots=True)
class Lora:
    """LoRa modulation, by Semtech's formula.

    `bw` is in Hz, `cr` is the denominator of the coding rate 4/5 to 4/8, and `preamble` is in symbols.
    `ldro` (low data rate optimisation) follows the symbol time when None. `chip` matters below SF7 only.
    """

    sf: int
    bw: float = 125_000
    cr: int = 5
    preamble: int = 8
    explicit_header: bool = True
    crc: bool = True
    ldro: bool | None = None
    chip: str = "sx126x"
    duplex: ClassVar[bool] = False
    max_bytes: ClassVar[int | None] = 255

    def __post_init__(self) -> None:
        if self.chip not in _CHIPS:
            raise ConfigError(f"the LoRa chip must be {' or '.join(_CHIPS)}, not {self.chip!r}")
        _check_range(f"spreading factor on an {self.chip}", self.sf, 5 if self.chip == "sx126x" else 6, 12)
        _check_range("coding rate 4/N", self.cr, 5, 8)
        _check_range("preamble", self.preamble, 1, 65535)
        if not 7_800 <= self.bw <= 500_000:
            raise ConfigError(f"the LoRa bandwidth must be from 7.8 to 500 kHz, not {self.bw:g} Hz")

    def seconds(self, nbytes: int) -> float:
        """Time on air of a frame whose payload is `nbytes`."""
        symbol = (1 << self.sf) / self.bw
        if self.sf < 7 and self.chip == "sx126x":
            sync, fixed_bits, ldro = 6.25, 0, False
        else:
            sync, fixed_bits, ldro = 4.25, 8, symbol >= _SLOW_SYMBOL if self.ldro is None else self.ldro
        bits = 8 * nbytes - 4 * self.sf + fixed_bits + 16 * self.crc + 20 * self.explicit_header
        blocks = max(0, math.ceil(bits / (4 * (self.sf - 2 * ldro))))
        return (self.preamble + sync + 8 + blocks * self.cr) * (1 << self.sf) / self.bw


@dataclass(frozen=True, slots=True)
class Lorawan:
    """Uplinks at one data rate of a band, or the downlinks that answer them.

    A datagram is a frame's payload, so the model adds the rest of the frame. Each direction has its own
    windows, which makes the link duplex.
    """

    band: Band
    dr: int
    """The uplinks' data rate."""
    has_dwell: bool
    """Whether the limit of 400 ms is in force."""
    is_downlink: bool = False
    lora: Lora = field(init=False, repr=False)
    max_bytes: int = field(init=False)
    """The largest payload."""
    duplex: ClassVar[bool] = True

    def __post_init__(self) -> None:
        band, payloads = self.band, self.band.payloads(self.has_dwell)
        if not 0 <= self.dr < len(band.uplinks):
            raise ConfigError(f"{band.name} has no LoRa uplink at DR{self.dr}: choose from {band.choices()}")
        if not payloads.uplink[self.dr]:
            slowest = next(rate for rate, size in zip(band.uplinks, payloads.uplink, strict=True) if size)
            if not self.has_dwell:
                raise ConfigError(
                    f"{self} carries no payload in RP002-1.0.4: "
                    f"give sf={slowest.sf} or less, or dr={band.uplinks.index(slowest)} or more"
                )
            raise ConfigError(
                f"no payload fits {self} within the dwell limit of 400 ms: give sf={slowest.sf} or less, "
                "or add dwell=off if the network lifts that limit"
            )
        rate = (band.downlinks if self.is_downlink else band.uplinks)[self.dr]
        max_bytes = payloads.downlink if self.is_downlink else payloads.uplink[self.dr]
        object.__setattr__(self, "lora", Lora(rate.sf, rate.khz * 1000, crc=not self.is_downlink))
        object.__setattr__(self, "max_bytes", max_bytes)

    def __str__(self) -> str:
        if self.is_downlink:
            return f"the slowest {self.band.name} downlink"
        return f"{self.band.name} DR{self.dr} ({self.band.uplinks[self.dr]})"

    def seconds(self, nbytes: int) -> float:
        """Time on air of a frame whose payload is `nbytes`."""
        return self.lora.seconds(nbytes + FRAME_OVERHEAD)

    def downlink(self) -> "Lorawan":
        """The other direction."""
        return replace(self, is_downlink=True)


AirtimeModel = Bitrate | Lora | Lorawan


def _rnode_preamble(lora: Lora) -> int:
    """RNode firmware on ESP32 and nRF52 fills 24 ms, or 6 ms above 30 kbit/s, with at least 18 symbols."""
    symbols_per_second = lora.bw / (1 << lora.sf)
    bits_per_second = symbols_per_second * lora.sf * 4 / lora.cr
    milliseconds = 6 if bits_per_second > 30_000 else 24
    return max(18, math.ceil(milliseconds * symbols_per_second / 1000))


_FLAGS = dict.fromkeys(("1", "on", "true", "yes"), True) | dict.fromkeys(("0", "off", "false", "no"), False)


def _hertz(text: str) -> float:
    """No LoRa bandwidth is below 1,000 Hz or above 1,000 kHz, so a bare number shows its unit."""
    number = float(text.removesuffix("hz").removesuffix("k"))
    in_khz = text.endswith(("k", "khz")) or (number < 1000 and not text.endswith("hz"))
    return number * 1000 if in_khz else number


_Options = dict[str, tuple[str, Callable[[str], object], str]]
"""For each option's name: the field that it sets, how to read it, and what it takes."""

_LORA_OPTIONS: _Options = {
    "sf": ("sf", int, "5 to 12"),
    "bw": ("bw", _hertz, "kHz, as in 125"),
    "cr": ("cr", lambda text: int(text.removeprefix("4/")), "4/5 to 4/8"),
    "preamble": (
        "preamble",
        lambda text: text if text == _RNODE else int(text),
        "a number of symbols, or rnode",
    ),
    "header": (
        "explicit_header",
        (_FLAGS | {"explicit": True, "implicit": False}).__getitem__,
        "explicit or implicit",
    ),
    "explicit_header": ("explicit_header", _FLAGS.__getitem__, "on or off"),
    "crc": ("crc", _FLAGS.__getitem__, "on or off"),
    "ldro": ("ldro", lambda text: None if text == "auto" else _FLAGS[text], "on, off or auto"),
    "chip": ("chip", str, " or ".join(_CHIPS)),
}


_LORAWAN_OPTIONS: _Options = {
    "sf": ("sf", int, "7 to 12"),
    "bw": ("khz", lambda text: round(_hertz(text) / 1000), "kHz: 125, 250 or 500"),
    "dr": ("dr", int, "a data rate's number, as in 3"),
    "dwell": ("has_dwell", _FLAGS.__getitem__, "on or off"),
}


def _fields(kind: str, known: _Options, options: list[tuple[str, str]]) -> dict[str, Any]:
    fields: dict[str, Any] = {}
    for name, text in options:
        if name not in known:
            raise ConfigError(f"{name!r} is not a {kind} option: choose from {', '.join(known)}")
        key, convert, expected = known[name]
        if key in fields:
            raise ConfigError(f"the {kind} option {name} is given twice: keep one")
        try:
            fields[key] = convert(text.strip().lower())
        except (KeyError, ValueError, OverflowError):
            raise ConfigError(
                f"{text!r} is not a value of the {kind} option {name}: give {expected}"
            ) from None
    return fields


def _pairs(text: str) -> list[tuple[str, str]]:
    options = (option.partition("=") for option in text.split(",") if option.strip())
    return [(name.strip(), value) for name, _, value in options]


def _parse_lorawan(text: str) -> Lorawan:
    """From `eu868,sf=10`. A band that can have a dwell limit has it, unless told otherwise."""
    name, _, options = text.partition(",")
    band = find_band(name)
    fields = _fields("LoRaWAN", _LORAWAN_OPTIONS, _pairs(options))
    has_dwell = fields.pop("has_dwell", band.with_dwell is not None)
    if fields.keys() == {"dr"}:
        return Lorawan(band, fields["dr"], has_dwell)
    if "dr" in fields:
        raise ConfigError("dr= sets the spreading factor and the bandwidth: leave out sf= and bw=, or dr=")
    if "sf" not in fields:
        raise ConfigError(
            f"LoRaWAN airtime needs a data rate, as in lorawan:{name},sf=9 or lorawan:{name},dr=3"
        )
    return Lorawan(band, band.data_rate(Modulation(**fields)), has_dwell)


def parse_lora(options: list[tuple[str, str]]) -> Lora:
    """A LoRa model from option names and their values as people write them."""
    fields = _fields("LoRa", _LORA_OPTIONS, options)
    if "sf" not in fields:
        raise ConfigError("LoRa airtime needs a spreading factor, as in lora:sf=10")
    if fields.get("preamble") == _RNODE:
        del fields["preamble"]
        lora = Lora(**fields)
        return replace(lora, preamble=_rnode_preamble(lora))
    return Lora(**fields)


def on_duplex_link(spec: str) -> str:
    """A bit rate that does not say otherwise then has a channel each way. LoRa never does."""
    return f"{spec},duplex" if isinstance(parse_airtime(spec), Bitrate) and "," not in spec else spec


def is_lorawan(spec: str | None) -> bool:
    """Whether `spec` names a LoRaWAN model, valid or not."""
    return spec is not None and spec.partition(":")[0].strip().lower() == "lorawan"


def parse_airtime(spec: str | AirtimeModel) -> AirtimeModel:
    """From `bitrate:9600`, `lora:sf=10,...` or `lorawan:eu868,sf=10`. A model is returned as it is."""
    if isinstance(spec, AirtimeModel):
        return spec
    kind, _, rest = (part.strip() for part in str(spec).lower().partition(":"))
    if kind == "lora":
        return parse_lora(_pairs(rest))
    if kind == "lorawan":
        return _parse_lorawan(rest)
    if kind != "bitrate":
        raise ConfigError(
            f"{spec!r} is not an airtime model: give bitrate:9600, lora:sf=10,bw=125 or lorawan:eu868,sf=10"
        )
    rest, _, option = (part.strip() for part in rest.partition(","))
    if option not in ("", "duplex", "half-duplex"):
        raise ConfigError(f"{option!r} is not an option of a bit rate: give duplex or half-duplex")
    try:
        rate = float(rest)
    except ValueError:
        raise ConfigError(f"{rest!r} is not a bit rate: give bits per second, as in bitrate:9600") from None
    return Bitrate(rate, duplex=option == "duplex")
