"""Puts a device's readings in the order in which they arrived."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import chain, groupby, pairwise
from operator import itemgetter
from typing import NamedTuple

from alc_proto.errors import ConfigError
from alc_proto.logs.errors import LineError, for_several_devices
from alc_proto.logs.numbers import BLANK, NEAR
from alc_proto.logs.options import LogOptions
from alc_proto.logs.records import Reading
from alc_proto.logs.source import Source
from alc_proto.logs.spool import Spool, sort_into
from alc_proto.logs.uplinks import Uplinks


@dataclass
class Steps:
    """The counter's steps one way, within sessions."""

    count: int = 0
    jumps: int = 0  # of more than NEAR
    total: int = 0
    longest: tuple[int, Reading, Reading] | None = None  # its size, its lower end and its higher


@dataclass
class Survey:
    """How the counter and the clock move from each reading to the next."""

    rises: Steps
    falls: Steps
    highest: Reading
    rejoins: int
    later: int
    earlier: int

    def backwards(self) -> "Survey":
        return Survey(self.falls, self.rises, self.highest, self.rejoins, self.earlier, self.later)

    @property
    def breaks(self) -> int:
        """The steps that a counter read in the right order seldom makes."""
        return self.falls.count + self.rises.jumps + self.rejoins

    @property
    def mostly_rises(self) -> bool:
        return self.rises.count >= 2 * self.falls.count


class Ordered(NamedTuple):
    readings: Iterator[Reading]
    survey: Survey
    newest_first: bool = False
    by_time: bool = False


def in_order(uplinks: Uplinks, options: LogOptions, source: Source, spare: Spool[list[Reading]]) -> Ordered:
    """As they are, backwards, or by their times if that explains the counter better: clocks go wrong too."""

    def sorted_by(key: Callable[[Reading], object], *, by_time: bool) -> Ordered:
        sort_into(spare, uplinks.readings(), key)
        survey = _survey(chain.from_iterable(spare.read()), uplinks.sessions)
        return Ordered(chain.from_iterable(spare.read()), survey, by_time=by_time)

    order = options.order or ("oldest-first" if uplinks.is_ping else None)
    survey = _survey(uplinks.readings(), uplinks.sessions)
    newest_first = order == "newest-first" if order else _is_backwards(survey)
    logged = Ordered(
        uplinks.readings(backwards=newest_first), survey.backwards() if newest_first else survey, newest_first
    )
    if order in ("oldest-first", "newest-first"):
        return logged

    timed = None
    if uplinks.is_timed and (order == "any" or _may_be_shuffled(logged.survey)):
        timed = sorted_by(itemgetter(0, 1), by_time=True)
        if len(source.files) > 1 and uplinks.device is None and options.device_column is None:
            _check_turns(chain.from_iterable(spare.read()), source)
    if order == "any":
        if timed and timed.survey.mostly_rises:
            return timed
        sessions = uplinks.sessions if all(uplinks.sessions.values()) else dict.fromkeys(uplinks.sessions, 0)
        return sorted_by(lambda reading: (sessions[reading[2]], reading[1]), by_time=False)
    if timed and timed.survey.mostly_rises and _is_better(timed.survey, logged.survey, len(source.files) > 1):
        return timed

    returns = survey.rejoins - len(set(uplinks.sessions.values()))  # to sessions that had ended
    if not logged.survey.mostly_rises or (returns > 1 and 2 * survey.rejoins > logged.survey.rises.count):
        raise _no_direction(survey, uplinks)
    if timed and not timed.survey.mostly_rises and (len(source.files) > 1 or logged.survey.later == 0):
        raise _no_direction(timed.survey, uplinks)
    if len(source.files) > 1 and not (uplinks.is_timed and logged.survey.earlier == 0):
        _check_files(uplinks, source, newest_first)
    return logged


def _survey(readings: Iterator[Reading], sessions: dict[int, int]) -> Survey:
    rises, falls = Steps(), Steps()
    before = highest = next(readings)
    time, counter, origin, _, _ = before
    session, top = sessions[origin], counter
    rejoins = later = earlier = ones = 0
    for reading in readings:
        new_time, new_counter, origin, _, _ = reading
        if new_counter == BLANK:
            continue
        if new_time > time:
            later += 1
        elif new_time < time:
            earlier += 1
        if new_counter > top:
            top, highest = new_counter, reading
        step = new_counter - counter
        if sessions[origin] != session and sessions[origin]:
            rejoins, step = (rejoins + 1, 0) if session else (rejoins, step)
            session = sessions[origin]
        if step == 1:
            ones += 1
        elif step:
            steps, size = (rises, step) if step > 0 else (falls, -step)
            steps.count += 1
            steps.jumps += size > NEAR
            steps.total += size
            if steps.longest is None or size > steps.longest[0]:
                steps.longest = (size, before, reading) if step > 0 else (size, reading, before)
        before, time, counter = reading, new_time, new_counter
    rises.count += ones
    rises.total += ones
    return Survey(rises, falls, highest, rejoins, later, earlier)


def _is_backwards(survey: Survey) -> bool:
    if survey.rises.count == survey.falls.count:
        return survey.earlier > survey.later
    return survey.falls.count > survey.rises.count


def _may_be_shuffled(logged: Survey) -> bool:
    """Sorting takes long, and is spared a log whose counter never breaks though its clock was put back."""
    return logged.earlier > 0 and (logged.breaks > 0 or logged.earlier > 2 or logged.later == 0)


def _is_better(timed: Survey, logged: Survey, several_files: bool) -> bool:
    if timed.breaks < logged.breaks or not logged.mostly_rises:
        return True
    if 0 < 4 * timed.breaks < logged.earlier:  # the rows were sorted by their counters, across a reset
        return True
    if timed.breaks > logged.breaks:
        return False
    if several_files or abs(timed.rises.total - logged.rises.total) <= NEAR:
        return several_files
    raise ConfigError(
        "its times and the order of its rows give different counts: give --order any if the times are right, "
        "or else --order oldest-first or --order newest-first"
    )


def _no_direction(survey: Survey, uplinks: Uplinks) -> ConfigError:
    scope = " within a session" if all(uplinks.sessions.values()) else ""
    return ConfigError(
        f"the counter has {survey.rises.count} steps up and {survey.falls.count} down: "
        f"{for_several_devices(uplinks.other_fields)}; "
        "for one, give --order oldest-first, --order newest-first, "
        f"or --order any for shuffled rows of a counter that was never reset{scope}"
    )


def _check_turns(by_time: Iterator[Reading], source: Source) -> None:
    """Files that take turns may be of two devices, each of which would fill the other's gaps."""
    packets = (next(copies) for _, copies in groupby(by_time, key=itemgetter(0, 1)))
    turns = sum(1 for _ in groupby(source.file_of(line) for *_, line, _ in packets))
    if turns > len(source.files) + 2:
        raise ConfigError(
            "its files overlap in time and name no device: give one device's files, "
            "or give --device-column none if all are one device's"
        )


def _check_files(uplinks: Uplinks, source: Source, newest_first: bool) -> None:
    """Without times, a fall from one file to the next may be a reset, or the files may be out of order."""
    for (_, before, origin, line, _), (_, after, next_origin, next_line, _) in pairwise(
        uplinks.readings(backwards=newest_first)
    ):
        is_fall = BLANK < after < before and uplinks.sessions[origin] == uplinks.sessions[next_origin]
        if is_fall and source.file_of(line) != source.file_of(next_line):
            order = "newest-first" if newest_first else "oldest-first"
            raise LineError(
                next_line,
                f"the counter falls from {before} in another file to {after}: give --order any if it was "
                f"never reset, or else give the files {order.replace('-', ' ')}, with --order {order}",
            )
