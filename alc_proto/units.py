"""Durations, sizes, shares and rates as people write them."""

import math
import re
from dataclasses import dataclass

from alc_proto.errors import ConfigError

IP_AND_UDP = 28
"""The bytes that their headers add to each datagram, with IPv4."""

_SECONDS = {"": 1.0, "us": 1e-6, "ms": 1e-3, "s": 1.0, "m": 60.0, "min": 60.0, "h": 3600.0, "d": 86400.0}
_BYTES = {"": 1.0, "b": 1.0} | {
    f"{prefix}{suffix}": float(base**power)
    for power, prefix in enumerate("kmgt", 1)
    for suffix, base in (("", 1000), ("b", 1000), ("ib", 1024))
}
_PERIODS = {"day": "d", "hour": "h", "minute": "min", "second": "s"}
_MOST_IN_RATE = 1_000_000
_QUANTITY = re.compile(r"((?:\d+(?:\.\d*)?|\.\d+)(?:e[+-]?\d+)?)\s*([a-z%]*)")
_DATA_RATE = re.compile(
    r"(?P<amount>[\d.]+(?:e[+-]?\d+)?\s*(?:[kmgt]i?)?)(?P<unit>bits?|bytes?|b)(?:\s*/\s*(?P<period>[a-z]+)|ps)?",
    re.IGNORECASE,
)


def _quantity(value: object, units: dict[str, float]) -> float | None:
    match = _QUANTITY.fullmatch(str(value).strip().lower())
    if match is None or match[2] not in units:
        return None
    number = float(match[1]) * units[match[2]]
    return number if math.isfinite(number) else None


def parse_duration(value: object) -> float:
    """Seconds, from a plain number, a number with a unit (`250ms`, `10min`) or a timedelta."""
    seconds = _quantity(getattr(value, "total_seconds", lambda: value)(), _SECONDS)
    if seconds is None:
        raise ConfigError(f"{value!r} is not a duration: give seconds, or a unit as in 250ms, 10min or 1h")
    return seconds


def parse_size(value: object) -> int:
    """Bytes, from a plain number or one with a unit (`500MB`, `2GiB`)."""
    size = _quantity(value, _BYTES)
    if size is None:
        raise ConfigError(f"{value!r} is not a size: give bytes, or a unit as in 500MB or 2GB")
    return round(size)


def parse_share(value: object) -> float:
    """A share from 0 to 1, from `0.01` or `1%`."""
    share = _quantity(value, {"": 1.0, "%": 0.01})
    if share is None or share > 1:
        raise ConfigError(f"{value!r} is not a share: give 0 to 1, or a percentage as in 1%")
    return share


def parse_data_rate(value: object) -> float:
    """Bytes a second, from `128kbit/s`, `128kbps`, `8kB/s` or `360kB/h`. Only 0 needs no unit."""
    text = str(value).strip()
    if _quantity(text, {"": 1.0}) == 0:
        return 0.0
    if match := _DATA_RATE.fullmatch(text):
        unit, period = match["unit"], (match["period"] or "s").lower()
        if unit == "b" and not text.endswith("bps"):
            raise ConfigError(f"{value!r} could be bits or bytes: write bit or B, as in 128kbit/s or 8kB/s")
        is_bits = unit == "b" or unit.lower().startswith("bit")
        amount = _quantity(match["amount"] + "b", _BYTES)
        seconds = _SECONDS.get(_PERIODS.get(period, period))
        has_period = match.end("unit") < len(text) or is_bits  # as tc has it, 128kbit is a rate
        if amount is not None and seconds and has_period:
            return amount / (8 if is_bits else 1) / seconds
    raise ConfigError(f"{value!r} is not a rate: give a unit, as in 2400bit/s, 1Mbit/s, 8kB/s or 360kB/h")


@dataclass(frozen=True, slots=True)
class Rate:
    """At most `count` in any `period` seconds."""

    count: int
    period: float

    def __str__(self) -> str:
        """As `parse_budget` reads it."""
        period = as_typed(self.period)
        return f"{self.count}/{period[1:] if period[0] == '1' and period[1].isalpha() else period}"


def as_typed(seconds: float) -> str:
    """A duration exactly, in the largest unit of which it is a whole number."""
    for unit, length in (("d", 86400), ("h", 3600), ("min", 60), ("s", 1)):
        if not seconds % length:
            return f"{seconds // length:.0f}{unit}"
    return f"{seconds!r}s"


def parse_budget(value: object) -> float | Rate:
    """A share, or a rate from `10/d` or `1/90min`."""
    if isinstance(value, Rate):
        return value
    count, slash, period = (part.strip().lower() for part in str(value).partition("/"))
    try:
        if not slash:
            return parse_share(value)
        period = _PERIODS.get(period, period)
        seconds = parse_duration(f"1{period}" if period.isalpha() else period)
        if count.isdecimal() and int(count) <= _MOST_IN_RATE and seconds > 0 and period[-1].isalpha():
            return Rate(int(count), seconds) if int(count) else 0.0
    except ValueError:
        pass
    raise ConfigError(f"{value!r} is not a budget: give a share as in 7%, or whole frames as in 10/d or 3/2h")


def format_duration(seconds: float) -> str:
    """A duration to about three figures, in the unit that suits it."""
    if seconds < 1:
        return f"{seconds * 1000:.3g} ms" if seconds < 0.9995 else "1 s"
    return f"{seconds:.3g} s" if seconds < 100 else f"{seconds:.0f} s"


def format_age(seconds: float) -> str:
    """How long ago something was heard, in at most three digits."""
    if not 1 <= seconds < math.inf:
        return "now" if seconds < 1 else "never"
    for unit, length in (("s", 1), ("m", 60), ("h", 3600)):
        if seconds < 120 * length:
            return f"{seconds // length:.0f} {unit}"
    return f"{seconds // 86400:.0f} d"


def format_data_rate(rate: float) -> str:
    """Bytes a second as bits, to three figures, which `parse_data_rate` reads back."""
    bits = float(f"{8 * rate:.3g}")
    prefix, size = next(
        each for each in (("G", 1e9), ("M", 1e6), ("k", 1e3), ("", 1)) if bits >= each[1] or not each[0]
    )
    return f"{bits / size:g} {prefix}bit/s"
