"""When packets arrived, where a log says so beyond doubt."""

import re
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from functools import lru_cache
from itertools import compress, repeat
from operator import add, sub

from alc_proto.logs.names import leaf
from alc_proto.logs.records import Batch

_SERVERS_TIME = re.compile(r"(received|published|reported|created)(at|time)?|nstime")
_TIME = re.compile(r"(rx|recv|utc|gw|local|unix)?(time|timestamp|datetime|date|ts|epoch)(utc|iso|ms|s)?")
_ANY_TIME = re.compile(r".+(time|timestamp|edat)")
# From 2001 to 2039. A clock outside these was never set, or counts from a board's start.
_EARLIEST, _LATEST = 1e9, 2.2e9
_EPOCH = datetime(1970, 1, 1)
_YEAR_LAST = re.compile(r"(\d\d?)([./-])(\d\d?)\2(\d{4}|\d\d),?")
_CLOCK = re.compile(r"(\d\d?):(\d\d)(?::(\d\d(?:\.\d+)?))?(?:([AP])M)?")


def arrival_times(batch: Batch, kept: list[bool]) -> list[float] | None:
    """From the first field that has a time for each of the records kept."""
    names = [name for name in batch.titles if _SERVERS_TIME.fullmatch(leaf(name))]
    names += [name for name in batch.titles if _TIME.fullmatch(leaf(name))]
    for name in sorted(names, key=lambda name: name.count(".")):
        if times := seconds(list(compress(batch.column(name), kept))):
            return times
    if "date" in names and "time" in names:
        pairs = zip(batch.column("date"), batch.column("time"), strict=True)
        return seconds(list(map(" ".join, compress(pairs, kept))))
    for name in batch.titles:  # dates under any other name, if they differ; in JSON it takes too long to look
        if name not in names and (batch.format == "csv" or _ANY_TIME.fullmatch(name)):
            cells = list(compress(batch.column(name), kept))
            if ":" in cells[0] and (times := seconds(cells)) and min(times) < max(times):
                return times
    return None


def seconds(cells: list[str]) -> list[float] | None:
    """Dates with times of day, or Unix times in any unit."""
    with suppress(ValueError, OverflowError):
        times = _unix(cells) if cells[0].strip().replace(".", "", 1).isdecimal() else _dated(cells)
        if min(times) >= _EARLIEST and max(times) <= _LATEST and sum(times) > 0:  # the sum finds a NaN
            return times
    return None


def _unix(cells: list[str]) -> list[float]:
    unit = next((unit for unit in (1e9, 1e6, 1e3) if float(cells[0]) >= _EARLIEST * unit), 1)
    return [float(cell) / unit for cell in cells]


def _dated(cells: list[str]) -> list[float]:
    if ":" not in cells[0]:
        raise ValueError("a day is too coarse")
    if _YEAR_LAST.fullmatch(cells[0].split()[0]):
        return _year_last(cells)
    try:  # all in one form, as a rule, and then this takes a third of the time
        moments = list(map(datetime.fromisoformat, cells))
        epoch = _EPOCH.replace(tzinfo=UTC) if moments[0].tzinfo else _EPOCH
        return list(map(timedelta.total_seconds, map(sub, moments, repeat(epoch))))
    except (ValueError, TypeError):
        tidied = (cell.strip().removesuffix(" UTC").replace("/", "-") for cell in cells)
        return [
            (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()
            for moment in map(datetime.fromisoformat, tidied)
        ]


def _year_last(cells: list[str]) -> list[float]:
    """01/02/2025 could be either of two days, so such dates count only if both ways put them in one order."""
    words = " ".join(cells).upper().replace(" AM", "AM").replace(" PM", "PM").split()
    days, clocks = words[::2], words[1::2]
    if len(words) != 2 * len(cells):
        raise ValueError("some are not a date and a time")
    dates = {day: _parts(_YEAR_LAST, day) for day in set(days)}
    firsts, middles = ({int(parts[index]) for parts in dates.values()} for index in (0, 2))
    if "." in days[0] or max(firsts) > 12 or max(middles) > 12:
        is_day_first = max(middles) <= 12
    elif len(firsts) == 1 or len(middles) == 1:
        is_day_first = len(middles) == 1
    else:
        raise ValueError("either could be the month")
    midnights = {}
    for day, (first, _, middle, year) in dates.items():
        month, date = (middle, first) if is_day_first else (first, middle)
        midnights[day] = datetime(2000 + int(year) % 2000, int(month), int(date), tzinfo=UTC).timestamp()
    return list(map(add, map(midnights.__getitem__, days), map(_since_midnight, clocks)))


@lru_cache(maxsize=24 * 60 * 60)
def _since_midnight(clock: str) -> float:
    hour, minute, second, half = _parts(_CLOCK, clock)
    hours = int(hour) % 12 + 12 * (half == "P") if half else int(hour)
    return 3600 * hours + 60 * int(minute) + float(second or 0)


def _parts(pattern: re.Pattern[str], text: str) -> tuple[str, ...]:
    if (match := pattern.fullmatch(text)) is None:
        raise ValueError(text)
    return match.groups("")
