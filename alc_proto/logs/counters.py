"""From the counters that a receiver saw to the packets that it missed."""

from array import array
from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from dataclasses import dataclass, field
from heapq import merge
from itertools import chain, pairwise
from operator import sub

from alc_proto.errors import ConfigError
from alc_proto.logs.attempts import PING_BITS
from alc_proto.logs.errors import LineError, for_several_devices
from alc_proto.logs.numbers import BLANK, NEAR
from alc_proto.logs.options import LogOptions
from alc_proto.logs.order import Ordered, Survey
from alc_proto.logs.records import Reading
from alc_proto.logs.runs import Runs
from alc_proto.logs.uplinks import Uplinks

_WRAP_GAP = 1024  # the longest step across a wrap that is taken for one without being told
_PLAUSIBLE_GAP = 20_000
_WIDTHS = (8, 12, 16, 24, 32)
_EDGES_AT_ONCE = 1 << 16
_NO_READING, _NO_SPAN = (0.0, -1, -1, 0, 0), (-1, -1, -1, 0)  # which follow the last


@dataclass
class Tally:
    """The runs of a log, and what it took to find them."""

    runs: Runs = field(default_factory=Runs)
    duplicates: int = 0
    resets: int = 0
    wraps: int = 0
    newest_first: bool = False
    by_time: bool = False


class _Stretch:
    """The counters between one reset and the next, unwrapped."""

    def __init__(self, counter: int, session: int) -> None:
        self.session = session
        self.low = self.top = counter
        self.edges = array("q")  # of each run heard, its first counter and the one past its last
        self._late: list[tuple[int, int]] = []  # runs that are not among them yet

    def add(self, first: int, count: int, *, is_heard: bool) -> None:
        edges, end = self.edges, first + count
        if end > self.top:
            self.top = end - 1
        elif first < self.low:
            self.low = first
        if not is_heard:
            return
        if not edges or first > edges[-1]:
            edges.append(first)
            edges.append(end)
        elif first == edges[-1]:
            edges[-1] = end
        else:
            self._late.append((first, end))
            if len(self._late) >= _EDGES_AT_ONCE:
                self._merge_late()

    def _merge_late(self) -> None:
        """Many at a time, since each may move all the edges after it."""
        edges, late, self._late = self.edges, sorted(self._late), []
        start = bisect_left(edges, late[0][0]) // 2 * 2
        stop = (bisect_right(edges, max(end for _, end in late)) + 1) // 2 * 2
        merged = array("q")
        for first, end in merge(zip(edges[start:stop:2], edges[start + 1 : stop : 2], strict=True), late):
            if merged and first <= merged[-1]:
                merged[-1] = max(merged[-1], end)
            else:
                merged.extend((first, end))
        edges[start:stop] = merged

    def add_to(self, runs: Runs) -> int:
        """Returns how many were delivered."""
        if self._late:
            self._merge_late()
        edges = self.edges
        if (before := (edges[0] if edges else self.top + 1) - self.low) > 0:
            runs.extend(True, [before])
        delivered = 0
        for start in range(0, len(edges), _EDGES_AT_ONCE):
            some = edges[start : start + _EDGES_AT_ONCE + 1]
            lengths = list(map(sub, some[1:], some))
            runs.extend(False, lengths)
            delivered += sum(lengths[::2])
        if edges and self.top >= edges[-1]:
            runs.extend(True, [self.top + 1 - edges[-1]])
        return delivered


def tally(ordered: Ordered, uplinks: Uplinks, options: LogOptions) -> Tally:
    """Count one device's packets: each stretch between resets spans its lowest to its highest counter."""
    bits = options.counter_bits
    if bits is None and uplinks.is_ping and ordered.survey.highest[1] < 2**PING_BITS:
        bits = PING_BITS
    counting = _Counting(*_wrapping(ordered.survey, bits), uplinks, options)
    result = Tally(resets=-1, newest_first=ordered.newest_first, by_time=ordered.by_time)
    for stretch in counting.stretches(ordered.readings):
        result.duplicates -= stretch.add_to(result.runs)
        result.resets += 1
        result.wraps += stretch.top // counting.modulus - stretch.low // counting.modulus
    result.duplicates += counting.heard
    return result


def _wrapping(survey: Survey, bits: int | None) -> tuple[int, int]:
    """The value at which the counter wraps, and the longest step across it that is not a reset."""
    _, highest, _, line, _ = survey.highest
    width = highest.bit_length()
    if bits is not None:
        if width > bits:
            raise LineError(
                line, f"{highest} does not fit in {bits} bits: give --counter-bits {max(width, 32)}"
            )
        return 2**bits, 2**bits // 2
    modulus = 2**width
    if width in _WIDTHS and width >= 16:
        return modulus, _WRAP_GAP
    if width in _WIDTHS and survey.falls.longest:  # a wide counter may well be reset where a narrow one wraps
        fall, (_, after, _, line, _), (_, before, *_) = survey.falls.longest
        if modulus - fall == 1:
            return modulus, min(modulus // 2, _WRAP_GAP)
        if modulus - fall <= NEAR:
            raise LineError(
                line,
                f"the counter falls from {before} to {after}: "
                f"give --counter-bits {width} if it wrapped, or --counter-bits 32 if it was reset",
            )
    return 2**64, 0


class _Counting:
    """Tells losses, late packets, wraps and resets apart."""

    def __init__(self, modulus: int, reach: int, uplinks: Uplinks, options: LogOptions) -> None:
        self.modulus, self._reach = modulus, reach
        self._uplinks, self._options = uplinks, options
        self.heard = 0  # readings, with duplicates
        self._open: list[_Stretch] = []  # the newest, and before it a session that may have a late packet
        self._finished: list[_Stretch] = []
        self._resets = 0  # within sessions
        self._top_before = -1  # the last of those
        self._returns = 0  # jumps to there

    def stretches(self, readings: Iterator[Reading]) -> Iterator[_Stretch]:
        sessions, lost = self._uplinks.sessions, self._uplinks.lost
        stretch = None
        for (counter, end, origin, line), following in pairwise(chain(self._spans(readings), [_NO_SPAN])):
            if stretch is None or sessions[origin] not in (0, stretch.session):
                stretch = self._of_session(sessions[origin], max(counter, 0))
            if counter == BLANK:  # after a 0 comes a low counter that does not resume the old count
                limit = min(stretch.top % self.modulus, NEAR) if stretch.edges else NEAR
                if end == 0 and not 0 <= following[0] < limit:
                    raise LineError(line, "its counter is blank where no count starts; fill in or remove it")
                counter, end = 0, max(end, 1)
            while counter < end:  # once, unless they are late
                step = self._step(stretch, counter)
                after = counter + 1 if counter + 1 < end else following[0]
                if self._is_reset(stretch, step, counter, after, line):
                    stretch, step = self._after_reset(stretch, counter), 0
                count = end - counter if step >= 0 else 1
                stretch.add(stretch.top + step, count, is_heard=origin not in lost)
                counter += count
            while self._finished:
                yield self._finished.pop(0)
        self._check_one_device()
        yield from self._open

    def _spans(self, readings: Iterator[Reading]) -> Iterator[tuple[int, int, int, int]]:
        """Readings that count up by one, less repeats: the first counter, one past the last, origin, line."""
        _, first, origin, line, _ = next(readings)
        end, repeats = first + 1, 0
        for _, counter, next_origin, next_line, _ in chain(readings, [_NO_READING]):
            if counter == end and next_origin == origin:
                end += 1
            elif counter == end - 1 and next_origin == origin:
                repeats += 1
            else:
                if origin not in self._uplinks.lost:
                    self.heard += end - first + repeats
                yield first, end, origin, line
                first, end, origin, line, repeats = counter, counter + 1, next_origin, next_line, 0

    def _of_session(self, session: int, counter: int) -> _Stretch:
        for stretch in self._open:
            if not stretch.session or (stretch.session == session and self._goes_on(stretch, counter)):
                stretch.session = session
                return stretch
        self._finished += self._open[:-1]
        self._open = [*self._open[-1:], _Stretch(counter, session)]
        return self._open[-1]

    def _after_reset(self, stretch: _Stretch, counter: int) -> _Stretch:
        self._resets, self._top_before = self._resets + 1, stretch.top
        self._finished += self._open
        self._open = [_Stretch(counter, stretch.session)]
        return self._open[0]

    def _step(self, stretch: _Stretch, counter: int) -> int:
        step = counter - stretch.top % self.modulus
        if step + self.modulus <= self._reach:
            return step + self.modulus
        is_late = stretch.top >= self.modulus and self.modulus - step <= min(NEAR, self._reach // 4)
        return step - self.modulus if is_late else step

    def _goes_on(self, stretch: _Stretch, counter: int) -> bool:
        """Some networks have few addresses, so a return to one may also be another join."""
        step = self._step(stretch, counter)
        has_restarted = counter == 0 or (step < 0 and counter <= NEAR)
        return abs(step) <= NEAR and not has_restarted

    def _is_reset(self, stretch: _Stretch, step: int, counter: int, after: int, line: int) -> bool:
        if step >= 0:
            self._returns += step > NEAR and 0 <= counter - self._top_before <= NEAR
            return _jump_is_reset(line, counter, step, self._options.max_gap)
        if self._options.max_late is not None:
            return -step > self._options.max_late
        resumes = after >= 0 and self._step(stretch, after) > 0
        return _fall_is_reset(line, counter, -step, stretch.top + step < stretch.low, resumes)

    def _check_one_device(self) -> None:
        """Two devices that take turns look like one that is reset, and then jumps back to where it was."""
        is_settled = self._options.max_late is not None or self._options.max_gap is not None
        if self._returns >= 3 and 2 * self._returns > self._resets and not is_settled:
            advice = for_several_devices(self._uplinks.other_fields)
            raise ConfigError(
                f"the counter falls and jumps back {self._returns} times: {advice}; "
                f"for one that was reset each time, give --max-late {NEAR}"
            )


def _jump_is_reset(line: int, counter: int, step: int, max_gap: int | None) -> bool:
    if max_gap is None and step - 1 > _PLAUSIBLE_GAP:
        raise LineError(
            line,
            f"the counter jumps by {step:,} to {counter}: give --max-gap {step} "
            f"if that many packets were lost, or --max-gap {_PLAUSIBLE_GAP} to take longer jumps for resets",
        )
    return max_gap is not None and step - 1 > max_gap


def _fall_is_reset(line: int, counter: int, fall: int, below_all: bool, resumes: bool) -> bool:
    """Tell a restarted counter from a late packet, after which the count resumes where it was."""
    if fall <= NEAR and (resumes or fall < counter):
        return False
    if resumes and not below_all:
        return False
    if not resumes and (below_all or counter <= NEAR):
        return True
    raise LineError(
        line,
        f"the counter falls by {fall:,} to {counter}: give --max-late {fall} "
        f"if rows are repeated or out of order, or --max-late {min(NEAR, fall - 1)} if it was reset",
    )
