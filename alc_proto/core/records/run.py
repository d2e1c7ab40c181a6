"""One run at the receiver: which records a frame delivers, and when each was taken.

Numbers here do not wrap. They count on from the run's first number as the wire gave it.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import asdict, dataclass, field
from itertools import islice
from typing import Any, NamedTuple

from alc_proto.core.records.gaps import Gaps
from alc_proto.core.records.recovery import RECENT, Recovery
from alc_proto.core.records.requests import PATIENCE, Requests
from alc_proto.errors import FrameError
from alc_proto.wire.records import (
    AGE_PRECISION,
    FIRST,
    GONE,
    INTERVAL_PRECISION,
    MOST_GAPS,
    NUMBERS,
    SYMBOL,
    Frame,
    Record,
    Request,
    Resend,
    length_in,
    record_from,
    seconds_of,
)

REACH = 1 << 16
"""No device keeps a record for this many more, so one that is lacking so long is lost."""

_FINGERPRINTS, _FINGERPRINT_BYTES = 256, 2
_MOST_IN_PIECES = 64  # records
_TOLERANCE = 60.0  # A time is exact if it is right within this many seconds,
_DRIFT = 0.01  # or within this share of its age.
# Times on the wire are coarse, and a time-series database keeps one point for each time. So a recovered
# record is dated this many seconds earlier for each record that came after it, which also keeps their order.
_TIE_BREAK = 0.002
_CLOCK_MEMORY = 86400.0  # The clocks are compared over about this many seconds.


class Time(NamedTuple):
    """By the network server's clock."""

    seconds: float
    is_estimated: bool = False

    def before(self, interval: int) -> "Time":
        """Of the record that came this interval earlier."""
        if interval >= FIRST:
            return Time(self.seconds - _TIE_BREAK, True)
        return Time(self.seconds - _seconds_between(interval), self.is_estimated)


class Delivery(NamedTuple):
    number: int
    record: Record
    time: Time
    is_recovered: bool


@dataclass(slots=True)
class SavedRun:
    """What a state file keeps of a run."""

    id: int
    start: int
    """Its first record's number, or the first that was heard."""
    knows_start: bool
    end: int
    """The number after the newest record that is known to exist."""
    heard_at: float
    """The time of its newest frame, by the network server's clock."""
    gaps: Gaps = field(default_factory=Gaps)
    fingerprints: bytes = b""
    """Two bytes of each of the records before `end`, or zeros where it has not come."""
    requests: Requests = field(default_factory=Requests)

    def as_values(self, unconfirmed: Iterable[int] = ()) -> dict[str, Any]:
        """For JSON. Records that the application has yet to confirm count as lacking."""
        gaps = Gaps(self.gaps.oldest, self.gaps.mask)
        for number in unconfirmed:
            gaps.add(number, number + 1)
        as_text = {"gaps": [gaps.oldest, f"{gaps.mask:x}"], "fingerprints": self.fingerprints.hex()}
        numbers = {name: getattr(self, name) for name in ("id", "start", "knows_start", "end", "heard_at")}
        return numbers | as_text | {"requests": asdict(self.requests)}

    @classmethod
    def from_values(cls, values: dict[str, Any]) -> "SavedRun":
        oldest, mask = values["gaps"]
        return cls(
            values["id"],
            values["start"],
            values["knows_start"],
            values["end"],
            values["heard_at"],
            Gaps(oldest, int(mask, 16)),
            bytes.fromhex(values["fingerprints"]),
            Requests(**values["requests"]),
        )


class Run:
    def __init__(self, saved: SavedRun) -> None:
        self.saved = saved
        self.lost = 0
        """The records that have been given up since it was last cleared."""
        self.unconfirmed: set[int] = set()
        """The delivered records that the application has yet to confirm."""
        # Another receiver may have delivered a record that lies before both this number and this time.
        self._unknown = 0, -math.inf
        self._recovery = Recovery()
        self._times: dict[int, Time] = {}
        self._pieces: dict[tuple[int, bytes], dict[int, bytes]] = {}  # by number and descriptor, then offset
        self._live: tuple[int, float] | None = None  # This is the last record that came in its own frame.
        self._elapsed = 0.0  # These are the server's seconds between such records lately,
        self._skew = 0.0  # and this is by how much they exceed the device's.

    def unwrap(self, number: int) -> int:
        """A frame's number. It is at most REACH ahead."""
        limit = self.saved.end + REACH
        return limit - (limit - number) % NUMBERS

    def repeats(self, number: int, record: Record) -> bool | None:
        """Whether it has delivered this very record under this number. None if it cannot tell."""
        back = (self.saved.end - number) * _FINGERPRINT_BYTES
        known = self.saved.fingerprints[-back:][:_FINGERPRINT_BYTES]
        is_known = 0 < back <= len(self.saved.fingerprints) and any(known)
        return known == _fingerprint(record) if is_known else None

    def take(self, frame: Frame, time: float, listened: float) -> Iterator[Delivery]:
        """Raises FrameError, after the frame's own reading, if the rest contradicts the run.

        Another receiver may have delivered what was taken more than `listened` seconds ago.
        """
        saved, number = self.saved, self.unwrap(frame.number)
        skipped = number - saved.end
        if frame.start is not None and not saved.knows_start:
            # No receiver can have delivered the records that the device has yet to send.
            has_backlog = frame.extension is not None and frame.extension.has_backlog
            self._learn_start(
                number, frame.start, frame.interval, time, math.inf if has_backlog else listened
            )
        self._extend_to(number + bool(frame.fport))
        made = Time(time, time > saved.heard_at if skipped < 0 else self._is_delayed(number, frame, time))
        self._times.setdefault(number - 1, made.before(frame.interval))
        if (record := frame.record) and number in saved.gaps:
            yield self._deliver(number, record, made, False)
        try:
            yield from filter(self._is_news, self._mend(number, frame, made))
        except FrameError:
            self._recovery = Recovery()
            raise
        if skipped >= 0:
            saved.heard_at = time
            saved.requests.heard(frame, skipped, self.needs_backfill)

    @property
    def needs_backfill(self) -> bool:
        """Whether a record is lacking that repairs are not about to mend."""
        saved = self.saved
        patience = PATIENCE if saved.requests.told else 0
        return bool(saved.gaps) and saved.gaps.oldest < saved.end - patience

    def request(self) -> Request:
        """Pieces are kept of only so many records, so no more are asked for while any come in pieces."""
        saved, gaps = self.saved, []
        self._pieces = {key: symbols for key, symbols in self._pieces.items() if key[0] in saved.gaps}
        left = _MOST_IN_PIECES if self._pieces else REACH
        for gap in islice(saved.gaps.ranges(), MOST_GAPS):
            if asked := gap[:left]:
                gaps.append(range(asked.start - saved.end, asked.stop - saved.end))
            left -= len(asked)
        return Request(saved.end % NUMBERS, saved.knows_start, saved.requests.rate, tuple(gaps))

    def _learn_start(self, number: int, first: int, interval: int, time: float, listened: float) -> None:
        """Its unheard first records are lacking, unless the run seems older than this receiver's memory."""
        saved, count = self.saved, (number - first) % NUMBERS
        if (count - PATIENCE) * seconds_of(interval, INTERVAL_PRECISION) <= listened:
            saved.gaps.add(max(number - count, saved.end - REACH), saved.start)
        self._unknown = saved.start - PATIENCE, time - listened
        saved.id += first - saved.id % NUMBERS
        saved.start, saved.knows_start = number - count, True

    def _is_news(self, delivery: Delivery) -> bool:
        """An irregular device's run can seem younger than it is, so each record's time is checked too."""
        number, time = self._unknown
        return delivery.number >= number or delivery.time.seconds >= time

    def _extend_to(self, end: int) -> None:
        saved = self.saved
        if end <= saved.end:
            return
        saved.gaps.add(max(saved.end, end - REACH), end)
        self.lost += max(end - REACH - saved.end, 0) + saved.gaps.remove_before(end - REACH)
        added = bytes(min(end - saved.end, _FINGERPRINTS) * _FINGERPRINT_BYTES)
        saved.fingerprints = (saved.fingerprints + added)[-_FINGERPRINTS * _FINGERPRINT_BYTES :]
        saved.end = end
        if len(self._times) > 2 * RECENT:
            self._times = {number: time for number, time in self._times.items() if number >= end - RECENT}

    def _mend(self, number: int, frame: Frame, made: Time) -> Iterator[Delivery]:
        extension = frame.extension
        for resend in extension.resends if extension else ():
            old = number - resend.back
            if resend.descriptor == GONE:
                self.lost += self.saved.gaps.remove_before(old + 1)
            elif old in self.saved.gaps and (record := self._assemble(old, resend)):
                taken = made.seconds - seconds_of(resend.age, AGE_PRECISION) - resend.back * _TIE_BREAK
                yield self._deliver(old, record, Time(taken, made.is_estimated or resend.is_estimated))
        if extension and extension.repairs:
            self._recovery.add_repairs(number, frame.interval, extension)
        solved = self._recovery.solve() if self.saved.gaps else {}
        for old, record in solved.items():
            if old in self._times:
                self._times.setdefault(old - 1, self._times[old].before(record.interval))
        for old, record in reversed(solved.items()):
            if old in self.saved.gaps and old in self._times:
                yield self._deliver(old, record, self._times[old])

    def _assemble(self, number: int, resend: Resend) -> Record | None:
        """The record, if this was the last piece that it lacked."""
        symbols = self._pieces.pop((number, resend.descriptor), {})
        for at in range(0, len(resend.data), SYMBOL):
            symbols[resend.offset * SYMBOL + at] = resend.data[at : at + SYMBOL]
        data = b"".join(symbol for _, symbol in sorted(symbols.items()))
        if len(data) == length_in(resend.descriptor):
            return record_from(resend.descriptor, data)
        self._pieces[number, resend.descriptor] = symbols
        if len(self._pieces) > _MOST_IN_PIECES:
            del self._pieces[max(self._pieces)]
        return None

    def _deliver(self, number: int, record: Record, time: Time, is_recovered: bool = True) -> Delivery:
        saved = self.saved
        saved.gaps.remove(number)
        if (back := saved.end - number) <= _FINGERPRINTS:
            marks = saved.fingerprints.rjust(back * _FINGERPRINT_BYTES, b"\0")
            at = len(marks) - back * _FINGERPRINT_BYTES
            saved.fingerprints = marks[:at] + _fingerprint(record) + marks[at + _FINGERPRINT_BYTES :]
        self._recovery.add_record(number, record)
        earlier = self._times.setdefault(number - 1, time.before(record.interval))
        if is_recovered and time.is_estimated and record.interval < FIRST:
            time = Time(earlier.seconds + _seconds_between(record.interval), True)
        self._times[number] = time
        if is_recovered and _disagree(abs(self._skew), self._elapsed):
            time = Time(time.seconds, True)
        return Delivery(number, record, time, is_recovered)

    def _is_delayed(self, number: int, frame: Frame, time: float) -> bool:
        """Compare the clocks. Return whether the frame came later than its device says it was made."""
        if not frame.fport:
            return False
        before, self._live = self._live, (number, time)
        if before is None or before[0] != number - 1 or frame.interval >= FIRST:
            return False
        elapsed = time - before[1]
        skew = elapsed - seconds_of(frame.interval, INTERVAL_PRECISION)
        kept = _CLOCK_MEMORY / max(self._elapsed, _CLOCK_MEMORY)
        self._elapsed, self._skew = kept * self._elapsed + max(elapsed, 0.0), kept * self._skew + skew
        return _disagree(skew, elapsed)


def _seconds_between(interval: int) -> float:
    return seconds_of(interval, INTERVAL_PRECISION) + _TIE_BREAK


def _disagree(skew: float, elapsed: float) -> bool:
    return skew > max(_TOLERANCE, _DRIFT * elapsed)


def _fingerprint(record: Record) -> bytes:
    return (record.checksum >> 16 or 1).to_bytes(_FINGERPRINT_BYTES)
