"""What the readers' errors share."""

import re
from collections.abc import Iterable

from alc_proto.errors import ConfigError


class LineError(ConfigError):
    """A fault at one line. Lines are numbered on through all the files, and `Source` knows which is whose."""

    def __init__(self, line: int, problem: str) -> None:
        super().__init__(problem)
        self.line = line


class NoCounterError(ConfigError):
    """The file may be no log at all."""


def listed(names: Iterable[str], most: int = 8) -> str:
    items = [" ".join(name[:70].split()) for name in names]
    return ", ".join(items[:most]) + (f" and {len(items) - most} more" if items[most:] else "")


def as_value(text: str) -> str:
    """A spelling for advice, which needs no quotes in a shell and does not end an option in a spec."""
    return re.sub(r"(?:_|[^\w.:@/+-])+", "_", text)


def for_several_devices(fields: Iterable[str]) -> str:
    names = listed(fields, 20)
    advice = f"name one of {names} with --device-column NAME" if names else "keep only one of them"
    return f"for several devices, {advice}"


def or_name_one(fields: Iterable[str], option: str) -> str:
    names = listed(fields, 20)
    return f", or name one of {names} with --{option} NAME" if names else ""


def either(option: str, values: Iterable[str]) -> str:
    return " or ".join(f"--{option} {value}" for value in list(values)[:4])
