"""The options that settle what a log leaves open."""

from dataclasses import asdict, dataclass

from alc_proto.errors import ConfigError

_CHOICES = {
    "format": ("bits", "counters", "json", "csv", "text"),
    "order": ("oldest-first", "newest-first", "any"),
}
_RANGES = {"counter_bits": (2, 62), "max_gap": (0, 2**62), "max_late": (0, 2**62)}


@dataclass(frozen=True)
class LogOptions:
    """None means: work it out from the file, and refuse if that would be a guess."""

    device: str | None = None
    counter: str | None = None
    format: str | None = None
    order: str | None = None
    counter_bits: int | None = None
    max_gap: int | None = None
    max_late: int | None = None
    device_column: str | None = None
    session_column: str | None = None

    def __post_init__(self) -> None:
        for name, value in self.given().items():
            key = name.replace("-", "_")
            if key in _CHOICES and value not in _CHOICES[key]:
                raise ConfigError(f"{name} must be one of {', '.join(_CHOICES[key])}, not {value!r}")
            if key in _RANGES and not _RANGES[key][0] <= int(value) <= _RANGES[key][1]:
                raise ConfigError("{} must be from {} to {}".format(name, *_RANGES[key]))

    def given(self) -> dict[str, str]:
        """The options that are set, as a spec spells them."""
        return {
            name.replace("_", "-"): str(value) for name, value in asdict(self).items() if value is not None
        }
