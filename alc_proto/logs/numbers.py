"""Counters as people and programs write them, and whether some numbers look like a counter's."""

import re
from collections.abc import Sequence
from itertools import pairwise

from alc_proto.logs.records import ABSENT

NEAR = 32  # counts between a late packet and the newest, or between a restarted counter and 0
BLANK = -1  # stands for the counter that an uplink leaves blank, which is 0 if the count starts there

_GROUPED = re.compile(r"[1-9]\d{0,2}([,.'’\s])\d{3}(?:\1\d{3}){0,4}(?:(?!\1)[.,]0+)?")
_PLAIN = re.compile(r"\+?(\d{1,18})(?:[.,]0+)?")
_HEX = re.compile(r"0[xX][0-9a-fA-F]{1,15}")


def whole_number(cell: str) -> int | None:
    """A counter as programs and spreadsheets write it: 1234, 1234.0, 1,234, ="1234" or 0x4d2."""
    cell = cell.strip().lstrip("=").strip("\"'").strip()
    if grouped := _GROUPED.fullmatch(cell):
        return int(re.split(r"\D", cell.replace(grouped[1], ""))[0])
    if plain := _PLAIN.fullmatch(cell):
        return int(plain[1])
    return int(cell, 16) if _HEX.fullmatch(cell) else None


def whole_numbers(cells: Sequence[str]) -> list[int | None]:
    """The same for a column, in which 1.000 is a thousand unless every number ends so."""
    bare = ",".join([*cells, ""]).replace(".0,", ",").replace(ABSENT, "")
    if bare.replace(",", "").isdecimal() and bare.count(",") == len(cells) and max(map(len, cells)) <= 18:
        return [int(cell) if cell else None for cell in bare[:-1].split(",")]  # in a fifth of the time
    if all(cell.rstrip().endswith((".000", ",000")) for cell in cells if any(map(str.isdigit, cell))):
        cells = [cell.rstrip()[:-4] for cell in cells]
    return list(map(whole_number, cells))


def is_dense(numbers: Sequence[int]) -> bool:
    """Whether they lie close together, in any order. Random ids do not, nor do a flag's few values."""
    distinct = sorted(set(numbers))
    close = sum(after - before <= NEAR for before, after in pairwise(distinct))
    return 2 * close >= len(distinct) - 1 and 16 * len(distinct) > len(numbers) > 0


def counts_packets(numbers: Sequence[int]) -> bool:
    """Whether they move one way, and often by one."""
    steps = [after - before for before, after in pairwise(numbers) if after != before]
    if 2 * sum(step < 0 for step in steps) > len(steps):
        steps = [-step for step in steps]
    onward = sum(step > 0 for step in steps)
    return len(steps) >= 2 and 4 * onward >= 3 * len(steps) and 5 * steps.count(1) >= len(steps)


def has_gaps(numbers: Sequence[int]) -> bool:
    """Without any, they may be the receiver's own count of what it heard."""
    return bool(numbers) and max(numbers) - min(numbers) >= len(set(numbers))
