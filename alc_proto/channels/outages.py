"""Scheduled times at which a link passes nothing, in either direction."""

from dataclasses import dataclass

from alc_proto.channels.models import spell
from alc_proto.errors import ConfigError
from alc_proto.units import parse_duration

_USAGE = "write START+LENGTH, as in 10s+5s, 10s+5s,40s+2s or 10s+5s,every=60s"


@dataclass(frozen=True)
class Outages:
    """Each span is a start and a length, in seconds since the link started. `str()` gives the spec."""

    spans: tuple[tuple[float, float], ...] = ()
    every: float | None = None
    """Each outage comes again this many seconds after it last began."""

    def __post_init__(self) -> None:
        if any(length <= 0 for _, length in self.spans):
            raise ConfigError("an outage's length must be above 0")
        if self.every is not None and any(length >= self.every for _, length in self.spans):
            raise ConfigError("an outage must be shorter than its period, or the link would never come back")

    def __str__(self) -> str:
        spans = ",".join(f"{spell(start)}s+{spell(length)}s" for start, length in self.spans)
        return spans if self.every is None else f"{spans},every={spell(self.every)}s"

    def covers(self, time: float) -> bool:
        """Whether the link is down at `time`. It is down at an outage's start, and up at its end."""
        return any(
            time >= start and ((time - start) % self.every if self.every else time - start) < length
            for start, length in self.spans
        )


def parse_outages(spec: str) -> Outages:
    """The outages for one or more `START+LENGTH`, and then `every=PERIOD` if they repeat."""
    parts = spec.split(",")
    name, _, period = parts[-1].partition("=")
    repeats = name.strip().lower() == "every"
    spans = [part.split("+") for part in (parts[:-1] if repeats else parts)]
    if not spans or any(len(span) != 2 for span in spans):
        raise ConfigError(f"{spec!r} is not an outage: {_USAGE}")
    return Outages(
        tuple((parse_duration(start), parse_duration(length)) for start, length in spans),
        parse_duration(period) if repeats else None,
    )
