"""Whether a device's frame is ours, and of which run. Promise 1, no wrong delivery, rests on this file.

A run's numbers start at random, so a number tells its run. Until a downlink says that the first
number is known, extended frames also give that, and have a longer check. Such a frame, like a run's very
first, is believed at once. Any other frame of an unknown run is on probation until the next agrees, as in
RFC 3550, A.1.

The session and the frame counter only say whether an uplink is newer than all before it. They are a hint
where a number lies behind its run's end, which means a late frame or a device that has gone back.
"""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from alc_proto.core.lorawan.events import Uplink
from alc_proto.core.records.run import Run, SavedRun
from alc_proto.drops import Drop
from alc_proto.errors import FrameError
from alc_proto.wire.records import NUMBERS, Frame

_RUNS = 16  # So many are remembered.
_NEAR = 64  # Two frames of one run are expected within this many records of each other.
_FASTEST = 1.0  # A run is not expected to grow by more records a second while it goes unheard.
_PROVEN = 4096  # Frames that have passed probation may be this far ahead, whatever the server's clock says.


class Heard(NamedTuple):
    frame: Frame
    uplink: Uplink
    is_newest: bool


class RecordStream:
    """One device's records, across its runs."""

    def __init__(self, saved: Sequence[dict[str, Any]]) -> None:
        self.runs = [Run(SavedRun.from_values(values)) for values in saved]
        """The present one is last."""
        self.was_foreign = False
        """Whether it has sent a frame on our port that was not ours."""
        self._is_doubted = False  # Its last frame on our port was such a one.
        self._held: Heard | None = None

    @property
    def missing(self) -> int:
        """Only the present run's records can still come."""
        return len(self.runs[-1].saved.gaps) if self.runs else 0

    def sent_foreign(self) -> None:
        self.was_foreign = self._is_doubted = True
        self._held = None

    def place(self, heard: Heard) -> Iterator[tuple[Run, Heard]]:
        """The frames to take, each with its run. Take each before asking for the next. Raises FrameError."""
        if run := self._run_of(heard):
            self._is_doubted = False
            if heard.is_newest:  # Probation is passed only by two frames in a row.
                self._held = None
            yield run, heard
            return
        if not heard.is_newest and (heard.frame.start is None or len(self.runs) == _RUNS):
            raise FrameError(Drop.STALE)
        held, self._held = self._held, None
        if held and _agree(held.frame, heard.frame):
            believed = [held, heard]
        elif heard.frame.start is not None and not self._is_doubted:
            believed = [heard]
        else:
            believed, self._held = [], held if held and held.frame == heard.frame else heard
        for each in believed:
            self._is_doubted = False
            yield self._run_of(each, is_proven=True) or self._begin(each), each

    def make_present(self, run: Run) -> int:
        """Return how many records the run before it leaves lacking, which its device no longer has."""
        left = 0 if run is self.runs[-1] else self.missing
        self.runs.remove(run)
        self.runs.append(run)
        return left

    def save(self) -> tuple[dict[str, Any], ...]:
        return tuple(run.saved.as_values(run.unconfirmed) for run in self.runs)

    def _run_of(self, heard: Heard, is_proven: bool = False) -> Run | None:
        """The nearest that it can be of. A frame that has passed probation may lie further ahead."""

        def distance(run: Run) -> int:
            """Of runs that are equally near the latest wins, as it must to pass an older one's numbers."""
            number, record = run.unwrap(heard.frame.number), heard.frame.record
            ahead = max(number - run.saved.end, 0)
            if heard.is_newest:
                return ahead // _NEAR
            return -1 if record and run.repeats(number, record) else ahead

        possible = [run for run in reversed(self.runs) if self._is_of(run, heard, is_proven)]
        return min(possible, key=distance, default=None)

    def _is_of(self, run: Run, heard: Heard, is_proven: bool) -> bool:
        frame, saved = heard.frame, run.saved
        number = run.unwrap(frame.number)
        if frame.start is not None:
            start = number - (number - frame.start) % NUMBERS
            if (start - saved.start) % NUMBERS if saved.knows_start else not start <= saved.start <= number:
                return False
        elapsed = heard.uplink.time - saved.heard_at
        if number >= saved.end:
            unheard = max(_FASTEST * elapsed, _PROVEN if is_proven else 0)
            reach = _NEAR + unheard if heard.is_newest and run is self.runs[-1] else _NEAR
            return frame.start is not None or number - saved.end < reach
        if number < saved.start:  # A receiver before this one may have delivered it.
            return not saved.knows_start and saved.start - number < _NEAR
        is_repeat = run.repeats(number, frame.record) if frame.record else None
        is_late = not heard.is_newest or elapsed <= 0 or saved.end - number < _NEAR
        return is_late if is_repeat is None else is_repeat

    def _begin(self, heard: Heard) -> Run:
        """It begins at this frame, until a frame gives its first number."""
        frame = heard.frame
        run_id = frame.number if frame.start is None else frame.start
        while any(run.saved.id == run_id for run in self.runs):
            run_id += NUMBERS
        run = Run(SavedRun(run_id, frame.number, False, frame.number, heard.uplink.time))
        self.runs = self.runs[1 - _RUNS :]
        self.runs.insert(max(len(self.runs) - 1, 0), run)  # `make_present` may move it on.
        return run


def _agree(held: Frame, frame: Frame) -> bool:
    """Two frames that are alike prove no more than one."""
    is_near = (frame.number - held.number) % NUMBERS < _NEAR
    return frame != held and (is_near or (held.start is not None and frame.start is not None))
