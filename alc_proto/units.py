"""Durations and shares as people write them."""

import math
import re

from alc_proto.errors import ConfigError

_SECONDS = {"": 1.0, "us": 1e-6, "ms": 1e-3, "s": 1.0, "m": 60.0, "min": 60.0, "h": 3600.0, "d": 86400.0}
_QUANTITY = re.compile(r"((?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?)\s*([a-z%]*)")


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


def parse_share(value: object) -> float:
    """A share from 0 to 1, from `0.01` or `1%`."""
    share = _quantity(value, {"": 1.0, "%": 0.01})
    if share is None or share > 1:
        raise ConfigError(f"{value!r} is not a share: give 0 to 1, or a percentage as in 1%")
    return share


def format_duration(seconds: float) -> str:
    """A duration to about three figures, in the unit that suits it."""
    if seconds < 1:
        return f"{seconds * 1000:.3g} ms" if seconds < 0.9995 else "1 s"
    return f"{seconds:.3g} s" if seconds < 100 else f"{seconds:.0f} s"
