"""How fast a link sends over time: at one rate, at rates that change, or as a Mahimahi file records.

Times are seconds since the link started, and rates are bytes a second.
"""

import math
import os
import re
from abc import ABC, abstractmethod
from bisect import bisect_left, bisect_right
from dataclasses import dataclass, field
from functools import cached_property
from itertools import accumulate, pairwise
from pathlib import Path
from typing import Self

from alc_proto.channels.models import spell
from alc_proto.errors import ConfigError
from alc_proto.textfile import read_text
from alc_proto.units import parse_data_rate, parse_duration

OPPORTUNITY_BYTES = 1500
"""What one line of a Mahimahi file lets the link send."""

_TIMESTAMP = re.compile(r"[0-9]{1,12}")


class Capacity(ABC):
    """An immutable, picklable description of a link's speed. `str()` gives its spec."""

    @property
    @abstractmethod
    def nominal_rate(self) -> float:
        """The rate at which a queue that is given as a time is turned into bytes."""

    @abstractmethod
    def bytes_by(self, time: float) -> float:
        """How much a link that was never idle has sent by `time`."""

    @abstractmethod
    def time_of(self, total: float) -> float:
        """When a link that was never idle has sent `total` bytes, which is above 0."""


@dataclass(frozen=True)
class ConstantRate(Capacity):
    rate: float

    def __post_init__(self) -> None:
        if not self.rate > 0:
            raise ConfigError("a link's rate must be above 0; for a link that is down, give an outage")

    def __str__(self) -> str:
        return _spell_rate(self.rate)

    @property
    def nominal_rate(self) -> float:
        return self.rate

    def bytes_by(self, time: float) -> float:
        return self.rate * time

    def time_of(self, total: float) -> float:
        return total / self.rate


@dataclass(frozen=True)
class ChangingRate(Capacity):
    """Each step is a time and the rate from then on. While the rate is 0, datagrams wait in the queue."""

    steps: tuple[tuple[float, float], ...]

    def __post_init__(self) -> None:
        if self._times[:1] != [0] or any(later <= earlier for earlier, later in pairwise(self._times)):
            raise ConfigError(
                "the first rate holds from time 0, and each other must start later than the last"
            )
        if not self.steps[-1][1] > 0:
            raise ConfigError("the last rate holds for ever, so it must be above 0")

    def __str__(self) -> str:
        return ",".join(_spell_rate(rate) + f"@{spell(time)}s" * (time > 0) for time, rate in self.steps)

    @cached_property
    def _times(self) -> list[float]:
        return [time for time, _ in self.steps]

    @cached_property
    def _totals(self) -> list[float]:
        """The bytes sent by the start of each step."""
        return [0.0, *accumulate(rate * (end - start) for (start, rate), (end, _) in pairwise(self.steps))]

    @property
    def nominal_rate(self) -> float:
        """The highest of the rates."""
        return max(rate for _, rate in self.steps)

    def bytes_by(self, time: float) -> float:
        step = bisect_right(self._times, time) - 1
        start, rate = self.steps[step]
        return self._totals[step] + rate * (time - start)

    def time_of(self, total: float) -> float:
        step = bisect_left(self._totals, total) - 1
        start, rate = self.steps[step]
        return start + (total - self._totals[step]) / rate


@dataclass(frozen=True)
class MahimahiTrace(Capacity):
    """Each timestamp is an opportunity to send 1,500 bytes. After the last one, the trace repeats."""

    name: str
    milliseconds: tuple[int, ...] = field(repr=False)

    @classmethod
    def read(cls, path: Path) -> Self:
        """Blank lines, and comments that start with #, are skipped."""
        milliseconds: list[int] = []
        for number, line in enumerate(read_text(path, "Mahimahi file", strict=False).split("\n"), 1):
            if not (text := line.partition("#")[0].strip()):
                continue
            if not _TIMESTAMP.fullmatch(text):
                raise ConfigError(
                    f"{path}, line {number}: {text[:40]!r} is not a timestamp; "
                    "a Mahimahi file has one whole number of milliseconds on each line"
                )
            if milliseconds and int(text) < milliseconds[-1]:
                raise ConfigError(
                    f"{path}, line {number}: {text} comes after {milliseconds[-1]}; "
                    "the timestamps of a Mahimahi file never decrease"
                )
            milliseconds.append(int(text))
        if not any(milliseconds):
            raise ConfigError(f"{path} has no timestamp above 0, which a Mahimahi file needs")
        return cls(str(path), tuple(milliseconds))

    def __str__(self) -> str:
        return f"mahimahi:{self.name}"

    @property
    def nominal_rate(self) -> float:
        """The mean rate."""
        return OPPORTUNITY_BYTES * len(self.milliseconds) * 1000 / self.milliseconds[-1]

    def bytes_by(self, time: float) -> float:
        repeats, offset = divmod(time * 1000, self.milliseconds[-1])
        return OPPORTUNITY_BYTES * (
            repeats * len(self.milliseconds) + bisect_right(self.milliseconds, offset)
        )

    def time_of(self, total: float) -> float:
        repeats, index = divmod(math.ceil(total / OPPORTUNITY_BYTES) - 1, len(self.milliseconds))
        return (repeats * self.milliseconds[-1] + self.milliseconds[index]) / 1000


def parse_capacity(spec: str) -> Capacity:
    """The capacity for `128kbit/s`, `1Mbit/s,0@4s,1Mbit/s@5s`, `mahimahi:FILE`, or the path of a file."""
    path = _file_of(spec)
    return _rates(spec) if path is None else MahimahiTrace.read(path)


def check_capacity(spec: str) -> None:
    """Refuse what `parse_capacity` would, as far as that needs no file to be read."""
    if _file_of(spec) is None:
        _rates(spec)


def _file_of(spec: str) -> Path | None:
    kind, colon, name = spec.strip().partition(":")
    if colon and kind.lower() == "mahimahi":
        if not name:
            raise ConfigError("name the file, as in mahimahi:uplink.trace")
        return Path(name)
    return Path(spec) if os.path.exists(os.path.expanduser(spec)) else None


def _rates(spec: str) -> Capacity:
    if not re.match(r"\s*[-+]?\.?\d", spec):
        raise ConfigError(f"{spec!r} is neither a rate, such as 128kbit/s, nor a Mahimahi file that exists")
    first, *changes = spec.split(",")
    if not all("@" in change for change in changes):
        raise ConfigError(
            f"{spec!r} is not a rate: write one as in 1.5Mbit/s, or changes as in 1Mbit/s,0@4s,1Mbit/s@5s"
        )
    if not changes and "@" not in first:
        return ConstantRate(parse_data_rate(first))
    return ChangingRate(tuple(_step(part) for part in (first, *changes)))


def _step(text: str) -> tuple[float, float]:
    rate, at, time = text.partition("@")
    return parse_duration(time) if at else 0.0, parse_data_rate(rate)


def _spell_rate(rate: float) -> str:
    bits = 8.0 * rate
    for prefix, scale in (("M", 1e6), ("k", 1e3)):
        if bits and bits % scale == 0:
            return f"{spell(bits / scale)}{prefix}bit/s"
    return f"{spell(bits)}bit/s"
