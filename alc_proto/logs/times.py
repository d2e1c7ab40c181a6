"""When packets arrived, where a log says so beyond doubt."""

import re
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from itertools import compress, repeat
from operator import sub

from alc_proto.logs.names import leaf
from alc_proto.logs.records import Batch

_SERVERS_TIME = re.compile(r"(received|published|reported|created)(at|time)?|nstime")
_TIME = re.compile(r"(rx|recv|utc|gw|local|unix)?(time|timestamp|datetime|date|ts|epoch)(utc|iso|ms|s)?")
# From 2001 to 2039. A clock outside these was never set, or counts from a board's start.
_EARLIEST, _LATEST = 1e9, 2.2e9
_EPOCH = datetime(1970, 1, 1)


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
    return None


def seconds(cells: list[str]) -> list[float] | None:
    """Times of day with the year first, or Unix times in any unit. 01/02/2025 could be either of two days."""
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
