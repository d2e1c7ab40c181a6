"""From the counters that a receiver saw to the packets that it missed."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import groupby, pairwise
from typing import NamedTuple

from alc_proto.errors import ConfigError
from alc_proto.logs.options import LogOptions

_NEAR = 32  # counts between a late packet and the newest, or between a restarted counter and 0
_WRAP_GAP = 1024  # the longest step across a wrap that is taken for one without being told
_PLAUSIBLE_GAP = 20_000
_WIDTHS = (8, 12, 16, 24, 32)
_GROUPED = re.compile(r"[1-9]\d{0,2}([,.'’\s])\d{3}(?:\1\d{3}){0,4}(?:(?!\1)[.,]0+)?")
_PLAIN = re.compile(r"\+?(\d{1,18})(?:[.,]0+)?")
_HEX = re.compile(r"0[xX][0-9a-fA-F]{1,15}")

Run = tuple[bool, int]
"""Whether some packets in a row were lost, and how many they are. An outage of any length is one run."""


class Reading(NamedTuple):
    """One received packet."""

    line: int
    counter: int
    session: str = ""  # changes when the device joins its network again


@dataclass
class Tally:
    """The runs of a log, and what it took to find them."""

    runs: list[Run] = field(default_factory=list)
    duplicates: int = 0
    resets: int = 0
    wraps: int = 0
    newest_first: bool = False


def whole_number(cell: str) -> int | None:
    """A counter as programs and spreadsheets write it: 1234, 1234.0, 1,234, ="1234" or 0x4d2."""
    cell = cell.strip().lstrip("=").strip("\"'").strip()
    if grouped := _GROUPED.fullmatch(cell):
        return int(re.split(r"\D", cell.replace(grouped[1], ""))[0])
    if plain := _PLAIN.fullmatch(cell):
        return int(plain[1])
    return int(cell, 16) if _HEX.fullmatch(cell) else None


def parse_counters(cells: list[tuple[int, str]]) -> list[int]:
    """The numbers in a column of (line, text)."""
    decimals = all(cell.endswith((".000", ",000")) for _, cell in cells)  # otherwise 1.000 is a thousand
    counters = []
    for line, cell in cells:
        counter = whole_number(cell[:-4] if decimals else cell)
        if counter is None:
            raise ConfigError(f"line {line}: {cell[:40]!r} is not a packet counter; correct or remove it")
        counters.append(counter)
    return counters


def tally(readings: list[Reading], options: LogOptions) -> Tally:
    """Count one device's packets: each stretch between resets spans its lowest to its highest counter."""
    result = Tally()
    if options.order == "any":
        readings = sorted(readings, key=lambda reading: reading.counter)
    changes = [next(same) for _, same in groupby(readings, lambda reading: reading[1:])]
    result.newest_first = options.order == "newest-first" if options.order else _descends(changes)
    if result.newest_first:
        changes.reverse()

    modulus, reach = _wrapping(changes, options.counter_bits)
    result.duplicates = len(readings)
    result.resets = -1
    delivered = 0
    for stretch in _stretches(changes, modulus, reach, options):
        seen = sorted(stretch)
        result.duplicates -= len(seen)
        result.resets += 1
        result.wraps += seen[-1] // modulus - seen[0] // modulus
        delivered += 1
        for before, after in pairwise(seen):
            if after - before > 1:
                result.runs += [(False, delivered), (True, after - before - 1)]
                delivered = 0
            delivered += 1
    result.runs.append((False, delivered))
    return result


def _descends(readings: list[Reading]) -> bool:
    steps = [b.counter - a.counter for a, b in pairwise(readings) if a.session == b.session]
    up, down = sum(step > 0 for step in steps), sum(step < 0 for step in steps)
    if max(up, down) < 2 * min(up, down):
        raise ConfigError(
            f"the counter has {up} steps up and {down} down: for several devices give --device-column "
            "NAME; for one, --order oldest-first, --order newest-first, or --order any for shuffled rows"
        )
    return down > up


def _wrapping(readings: list[Reading], bits: int | None) -> tuple[int, int]:
    """The value at which the counter wraps, and the longest step across it that is not a reset."""
    highest = max(readings, key=lambda reading: reading.counter)
    width = highest.counter.bit_length()
    if bits is not None:
        if width > bits:
            raise ConfigError(f"line {highest.line}: {highest.counter} does not fit --counter-bits {bits}")
        return 2**bits, 2**bits // 2
    modulus = 2**width
    if width in _WIDTHS and width >= 16:
        return modulus, _WRAP_GAP
    if width in _WIDTHS:  # a wide counter may well be reset just where a narrow one would wrap
        steps = [
            (b.counter + modulus - a.counter, a, b) for a, b in pairwise(readings) if a.session == b.session
        ]
        step, before, after = min(steps, default=(modulus, highest, highest))
        if step == 1:
            return modulus, min(modulus // 2, _WRAP_GAP)
        if step <= _NEAR:
            raise ConfigError(
                f"line {after.line}: the counter falls from {before.counter} to {after.counter}: "
                f"give --counter-bits {width} if it wrapped, or --counter-bits 32 if it was reset"
            )
    return 2**64, 0


def _stretches(readings: list[Reading], modulus: int, reach: int, options: LogOptions) -> Iterator[set[int]]:
    """The counters seen between one reset and the next, unwrapped."""

    def step_to(reading: Reading) -> int:
        step = reading.counter - top % modulus
        if step + modulus <= reach:
            return step + modulus
        return step - modulus if top >= modulus and modulus - step <= min(_NEAR, reach // 4) else step

    low = top = readings[0].counter
    seen = {top}
    for index, (previous, reading) in enumerate(pairwise(readings), 1):
        step = step_to(reading)
        if reading.session != previous.session and reading.counter <= previous.counter:
            reset = True
        elif step >= 0:
            reset = _jump_is_reset(reading, step, options.max_gap)
        elif options.max_late is not None:
            reset = -step > options.max_late
        else:
            resumes = any(step_to(later) > 0 for later in readings[index + 1 : index + 2])
            reset = _fall_is_reset(reading, -step, top + step < low, resumes)
        if reset:
            yield seen
            low = top = reading.counter
            seen = {top}
        else:
            seen.add(top + step)
            low, top = min(low, top + step), max(top, top + step)
    yield seen


def _jump_is_reset(reading: Reading, step: int, max_gap: int | None) -> bool:
    if max_gap is None and step - 1 > _PLAUSIBLE_GAP:
        raise ConfigError(
            f"line {reading.line}: the counter jumps by {step:,} to {reading.counter}: give --max-gap {step} "
            f"if that many packets were lost, or --max-gap {_PLAUSIBLE_GAP} to take longer jumps for resets"
        )
    return max_gap is not None and step - 1 > max_gap


def _fall_is_reset(reading: Reading, fall: int, below_all: bool, resumes: bool) -> bool:
    """Tell a restarted counter from a late packet, after which the count resumes where it was."""
    if fall <= _NEAR and (resumes or fall < reading.counter):
        return False
    if resumes and not below_all:
        return False
    if not resumes and (below_all or reading.counter <= _NEAR):
        return True
    raise ConfigError(
        f"line {reading.line}: the counter falls by {fall:,} to {reading.counter}: give --max-late {fall} "
        f"if rows are repeated or out of order, or --max-late {min(_NEAR, fall - 1)} if it was reset"
    )
