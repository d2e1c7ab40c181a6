"""When a run is due a downlink, and the repair rate that this sets."""

from dataclasses import dataclass
from enum import Enum, auto

from alc_proto.wire.records import NUMBERS, RATE_UNIT, WINDOW_RECORDS, Frame, Request

PATIENCE = 8
"""Repairs get this many records to mend a loss. What lasts longer is left to backfill."""

_MEMORY = 256  # The loss is that of about this many records.
# The repair rate is this many times the loss. At 30% random loss, that is the least with which 95% of
# readings come within `PATIENCE`.
_GAIN = 3.5
_LEAST_RATE = 2  # Below it, repairs would come too seldom to mend a loss within `PATIENCE`.
_STEP = 3  # A rate that has changed by this much is worth a downlink of its own.
_FIRST_WAIT, _LONGEST_WAIT = 2, 128  # in frames


class Need(Enum):
    NONE = auto()
    IF_SPARE = auto()
    """A downlink would only save airtime."""
    URGENT = auto()


@dataclass(slots=True)
class Requests:
    records: float = 0.0
    lost: float = 0.0
    """Of those, with the older ones counting less."""
    told: int | None = None
    """The rate in the latest downlink,"""
    end: int = 0
    """and its `end`, as the wire has it."""
    wait: int = 0
    """The frames that must follow that downlink before another. It doubles while downlinks have no effect."""
    frames: int = 0
    """Since that downlink."""

    @property
    def rate(self) -> int:
        """Until there are records enough to judge by, it is near that of a device without downlinks."""
        unseen = max(WINDOW_RECORDS - self.records, 0)
        rate = round(RATE_UNIT * (_GAIN * self.lost + unseen) / (self.records + unseen))
        return rate and max(rate, _LEAST_RATE)

    def heard(self, frame: Frame, skipped: int, has_gaps: bool) -> None:
        """Take the newest frame. A long burst is no reason for more repairs, since backfill mends it."""
        is_waiting = skipped > 0 and not frame.fport  # The newest did not fit its frame, and was not lost.
        lost = skipped - is_waiting if skipped <= PATIENCE else 0
        self.records += lost + bool(frame.fport or is_waiting)
        self.lost += lost
        if self.records > _MEMORY:
            self.records, self.lost = _MEMORY, self.lost * _MEMORY / self.records
        self.frames += 1
        if not _asks(frame) and (not has_gaps or self._is_served(frame)):
            self.wait = 0

    def need(self, frame: Frame, has_gaps: bool) -> Need:
        """`has_gaps` means those that repairs are not about to mend."""
        if self.told is None:
            return Need.URGENT
        if self.frames < max(self.wait, _FIRST_WAIT):
            return Need.NONE
        change = self.rate - self.told
        if _asks(frame) or (has_gaps and not self._is_served(frame)) or change >= _STEP:
            return Need.URGENT
        return Need.IF_SPARE if change <= -_STEP or (change and not self.rate) else Need.NONE

    def sent(self, request: Request) -> None:
        self.told, self.end, self.frames = request.rate, request.end, 0
        self.wait = min(max(2 * self.wait, _FIRST_WAIT), _LONGEST_WAIT)

    def _is_served(self, frame: Frame) -> bool:
        """Whether it resends a record that the latest downlink can have asked for."""
        resends = frame.extension.resends if frame.extension else ()
        return any(each.back > (frame.number - self.end) % NUMBERS for each in resends)


def _asks(frame: Frame) -> bool:
    return frame.extension is not None and frame.extension.asks
