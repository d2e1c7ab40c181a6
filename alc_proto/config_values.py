"""The kinds of value that configurations hold, such as times, shares and keys, and how each is read."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, get_args

from pydantic import AfterValidator, BeforeValidator, Field, PlainSerializer, PlainValidator, SecretBytes
from pydantic.fields import FieldInfo

from alc_proto.airtime.regions import find_region
from alc_proto.config_arguments import SchemeName
from alc_proto.config_errors import checking_spec
from alc_proto.units import Rate, parse_budget, parse_data_rate, parse_duration, parse_share, parse_size

MAX_LANE_NAME = 64  # bytes of UTF-8
KEY_BYTES = 32
KEY_PREFIX = "alc1-"  # the version of keys as text
KEY_TEXT = re.compile(rf"(?:{KEY_PREFIX})?([0-9a-f]{{{2 * KEY_BYTES}}})", re.IGNORECASE)

LONGEST_TIME = 3650 * 86400.0  # seconds; sums of such times still resolve microseconds


@dataclass(frozen=True)
class Notation:
    """Marks a kind of value with how it is written, for the command line and the reference."""

    name: str
    """What stands for the value in a usage line, such as TIME."""
    written_as: type = str
    """It is `str` wherever the field parses the text itself."""


def marks_of(field: FieldInfo) -> list[object]:
    """pydantic moves a field's marks to `metadata`, but leaves those of an optional value in the union."""
    return [*field.metadata, *(mark for member in get_args(field.annotation) for mark in get_args(member))]


def notation_of(field: FieldInfo) -> Notation:
    """A field without a mark is a plain number or a switch."""
    kinds = (field.annotation, *get_args(field.annotation))
    plain = next((kind for kind in (bool, int, float) if kind in kinds), str)
    return next((mark for mark in marks_of(field) if isinstance(mark, Notation)), Notation("N", plain))


def _seconds(value: object) -> float:
    seconds = parse_duration(value)
    if seconds > LONGEST_TIME:
        raise ValueError(f"{value!r} is too long: give at most 3650d")
    return seconds


def _wait(value: object) -> float:
    return math.inf if str(value).strip().lower() in ("forever", "inf") else _seconds(value)


def _wait_text(seconds: float) -> float | str:
    return "forever" if math.isinf(seconds) else seconds


def _rate(value: object) -> float:
    is_number = isinstance(value, int | float) and not isinstance(value, bool)
    return parse_data_rate(f"{value}B/s" if is_number else value)


def _lane_name(name: str) -> str:
    if not (name.isprintable() and 0 < len(name.encode()) <= MAX_LANE_NAME):
        raise ValueError(f"a lane's name is 1 to {MAX_LANE_NAME} bytes of printable text")
    return name


def _budget_text(budget: float | Rate) -> float | str:
    return str(budget) if isinstance(budget, Rate) else budget


def _folded(value: object) -> object:
    return value.strip().lower() if isinstance(value, str) else value


def _key(value: object) -> object:
    """Other text is refused, or any password of 32 characters would pass for a key."""
    if not isinstance(value, str):
        return value
    if (match := KEY_TEXT.fullmatch(value.strip())) is None:
        raise ValueError(f"a key is {KEY_BYTES} bytes, or text as 'alc keygen' prints it")
    return bytes.fromhex(match[1])


def _file(path: Path) -> Path:
    if KEY_PREFIX in path.name and KEY_TEXT.search(path.name):
        raise ValueError("that is a key, not a file's name: save it in a file, and give that as the key file")
    return path


def _region(name: str) -> None:
    if name:  # an empty one is no region
        find_region(name)


def spec(check: Callable[[str], object]) -> AfterValidator:
    """For text that is kept as it was written, and parsed again by whatever uses it."""

    def checked(text: str) -> str:
        with checking_spec():
            check(text)
        return text

    return AfterValidator(checked)


Seconds = Annotated[float, BeforeValidator(_seconds), Notation("TIME")]
Wait = Annotated[float, BeforeValidator(_wait), PlainSerializer(_wait_text), Notation("TIME")]
Share = Annotated[float, BeforeValidator(parse_share), Notation("SHARE")]
Bytes = Annotated[int, Notation("BYTES", int)]
Size = Annotated[int, BeforeValidator(parse_size), Notation("SIZE")]
DataRate = Annotated[float, BeforeValidator(_rate), Notation("RATE")]
Budget = Annotated[
    float | Rate, PlainValidator(parse_budget), PlainSerializer(_budget_text), Notation("BUDGET")
]
File = Annotated[Path, AfterValidator(_file), Notation("FILE")]
SenderId = Annotated[int, Field(ge=0, lt=2**32)]
Key = Annotated[SecretBytes, Field(min_length=KEY_BYTES, max_length=KEY_BYTES), BeforeValidator(_key)]
LaneName = Annotated[str, AfterValidator(_lane_name)]
Region = Annotated[str, spec(_region), Notation("NAME")]
SchemeChoice = Annotated[SchemeName, BeforeValidator(_folded), Notation("NAME")]
