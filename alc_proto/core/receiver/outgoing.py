"""Feedback on its way to the transmitter. Late feedback is worth little, so it never waits for long."""

import math
from collections import deque
from collections.abc import Hashable

from alc_proto.core.notices import Notices, log
from alc_proto.core.path.transmitter import Transmitter
from alc_proto.core.reserve import Reserve
from alc_proto.core.stats import ReceiverStats
from alc_proto.units import format_duration
from alc_proto.wire.frames import Feedback

_MAX_FRAMES = 1024
_PATIENCE = 1.0  # seconds that a frame may wait, or for as long as two take on the air


class Outgoing:
    """A frame waits for the one before to leave the air, or for a reserve; never for the duty cycle."""

    def __init__(self, transmitter: Transmitter, stats: ReceiverStats, notices: Notices) -> None:
        self.frames: deque[tuple[Feedback, Hashable, int, float]] = deque(maxlen=_MAX_FRAMES)
        """Each with its address, its size and when it was made."""
        self.reserve: Reserve | None = None
        self.lacks: float | None = None
        """The airtime of a frame that waits for a larger reserve."""
        self._transmitter = transmitter
        self._stats = stats
        self._notices = notices
        self._has_lacked = False  # a reserve, since the last frame went

    def next_at(self) -> float:
        """While there are frames."""
        return math.inf if self.lacks is not None else max(self._transmitter.free_at, self.frames[0][3])

    def next(self, now: float) -> tuple[Feedback, Hashable] | None:
        if not (self._transmitter.is_free or self._pay_for_first(now)):
            return None
        feedback, address, size, _ = self.frames.popleft()
        stats = self._stats
        stats.feedback_frames += 1
        stats.nacks += feedback.missed > 0
        stats.bytes_sent += size
        return feedback, address

    def _pay_for_first(self, now: float) -> bool:
        """Drop the frames that are not to go, and return whether the first that is left goes now."""
        transmitter, frames = self._transmitter, self.frames
        while frames and now >= transmitter.free_at:
            _, _, size, made_at = frames[0]
            kept_until = now if self._has_lacked else transmitter.free_at  # a late poll does not count
            if why := self._refusal(size, kept_until - made_at, now):
                frames.popleft()
                self._stats.feedback_held += 1
                if self._notices.due("held", now):
                    log.warning("feedback is held back: %s", why)
                continue
            airtime = transmitter.seconds(size)
            if self.reserve and transmitter.total + airtime > self.reserve.airtime:
                self.lacks, self._has_lacked = airtime, True
                return False
            self._has_lacked = False
            self._stats.airtime += transmitter.spend(now, size, size)
            return True
        return False

    def _refusal(self, size: int, waited: float, now: float) -> str | None:
        transmitter = self._transmitter
        if obstacle := transmitter.obstacle(size):
            return obstacle
        if (ready_at := transmitter.ready_at(now, size)) > now:
            return f"the duty cycle has no room for {format_duration(ready_at - now)}"
        if waited > max(_PATIENCE, 2 * transmitter.seconds(size)):
            return f"it has waited {format_duration(waited)} for the radio or the state file"
        return None
