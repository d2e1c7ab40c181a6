"""How long a datagram occupies the channel."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, ClassVar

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


AirtimeModel = Bitrate | Lora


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


_LORA_OPTIONS: dict[str, tuple[str, Callable[[str], object], str]] = {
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


def parse_lora(options: list[tuple[str, str]]) -> Lora:
    """A LoRa model from option names and their values as people write them."""
    fields: dict[str, Any] = {}
    for name, text in options:
        if name not in _LORA_OPTIONS:
            raise ConfigError(f"{name!r} is not a LoRa option: choose from {', '.join(_LORA_OPTIONS)}")
        field, convert, expected = _LORA_OPTIONS[name]
        if field in fields:
            raise ConfigError(f"the LoRa option {name} is given twice: keep one")
        try:
            fields[field] = convert(text.strip().lower())
        except (KeyError, ValueError):
            raise ConfigError(f"{text!r} is not a value of the LoRa option {name}: give {expected}") from None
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


def parse_airtime(spec: str | AirtimeModel) -> AirtimeModel:
    """A model from `bitrate:9600` or `lora:sf=10,bw=125,...`. A model is returned as it is."""
    if isinstance(spec, AirtimeModel):
        return spec
    kind, _, rest = (part.strip() for part in str(spec).lower().partition(":"))
    if kind == "lora":
        pairs = (option.partition("=") for option in rest.split(",") if option.strip())
        return parse_lora([(name.strip(), text) for name, _, text in pairs])
    if kind != "bitrate":
        raise ConfigError(f"{spec!r} is not an airtime model: give bitrate:9600 or lora:sf=10,bw=125")
    rest, _, option = (part.strip() for part in rest.partition(","))
    if option not in ("", "duplex", "half-duplex"):
        raise ConfigError(f"{option!r} is not an option of a bit rate: give duplex or half-duplex")
    try:
        rate = float(rest)
    except ValueError:
        raise ConfigError(f"{rest!r} is not a bit rate: give bits per second, as in bitrate:9600") from None
    return Bitrate(rate, duplex=option == "duplex")
