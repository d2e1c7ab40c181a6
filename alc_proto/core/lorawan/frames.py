"""A device's uplinks in order: which is the newest, which are repeats, and how many went unheard.

The session and the frame counter decide, as they do in the server. A server's clock can be wrong, and it can
pass an old frame on again with a new time. So time is only asked where the counter has gone back, which means
either an old frame or a device that has begun to count again, as some ABP devices do at each boot.
"""

import math
import zlib
from dataclasses import dataclass, field
from typing import NamedTuple

from alc_proto.core.lorawan.events import Uplink
from alc_proto.drops import Drop
from alc_proto.errors import FrameError

_SESSIONS = 64  # The highest counter is remembered for this many sessions.

# An old frame can only pass for the start of a new count if its counter is low. So checksums are kept of the
# latest frames with a low counter, as well as of the latest of all.
_LOW = 64
_LOW_FRAMES, _LATEST_FRAMES = 128, 32
_CHECKSUM_BYTES = 4

_REACH = 16  # A count that has begun again is believed at once if it is no further on than this.


@dataclass(slots=True)
class History:
    """What is remembered of a device's frames, also across a restart."""

    highest: dict[str, int] = field(default_factory=dict)
    """The highest counter of each session. The present session is last."""
    low_counters: int = 0
    """A bit for each low counter that was heard in the present count."""
    low_frames: bytes = b""
    latest_frames: bytes = b""
    """Checksums, with the newest last, as in `low_frames`."""
    reset_at: float | None = None
    """When the counter last began again within the present session."""


class Mark(NamedTuple):
    """Where a device's frames stood when a packet was taken. The default stands for none."""

    breaks: int = -1
    unheard: int = 0
    missed: int = 0
    counter: int = 0


class Frames:
    __slots__ = (
        "_breaks", "_has_joined", "_joins", "_missed", "_on_probation", "_unheard", "heard_at", "history",
    )  # fmt: skip

    def __init__(self, history: History, heard_at: float) -> None:
        self.history = history
        self.heard_at = heard_at
        """The time of the newest uplink, on any port."""
        self._breaks = 0  # This counts the events that can hide any number of frames, as a join does.
        self._unheard = self._missed = 0  # These are the totals behind `unheard_since` and `missed_since`.
        self._has_joined = False  # A join has been reported since the newest uplink, with whatever time,
        self._joins = 0  # and this many with a later time.
        self._on_probation: Uplink | None = None  # It may be old, and is not yet believed to be new.

    def is_newest(self, uplink: Uplink, payload: bytes, interval: float) -> bool:
        """Raises FrameError for a frame that was heard before, whatever time it has now.

        `interval` is about the time between the device's uplinks, or less.
        """
        history = self.history
        if self._is_repeat(uplink, _checksum(uplink, payload)):
            raise FrameError(Drop.DUPLICATE)
        elapsed = uplink.time - self.heard_at
        if (highest := history.highest.get(uplink.session)) is None:
            # With an earlier time, it is of a session before those remembered, or the clock is wrong.
            is_expected = elapsed > 0 or self._has_joined or not history.highest
            return is_expected or self._passes_probation(uplink, interval)
        ahead = uplink.counter - highest
        if uplink.session != self.session:  # ChirpStack may give a device an address that it had before.
            return elapsed > 0 and (ahead > 0 or self._joins > 0)
        if ahead > 0:
            return ahead <= _REACH or not self._predates_reset(uplink)
        if uplink.counter <= _REACH:
            # With an earlier time it was overtaken, unless another frame had its counter or it is far behind.
            return elapsed > 0 or bool(history.low_counters >> uplink.counter & 1) or -ahead > _LOW
        if elapsed > 0 and -ahead <= _REACH:
            self._breaks += 1  # The device may have rebooted, and its next counter may not show that.
        return elapsed > 0 and self._passes_probation(uplink, interval)

    def advance(self, uplink: Uplink, payload: bytes) -> tuple[int, float]:
        """Take the newest uplink. Return the frames that went unheard before it, and the seconds they took.

        A device may have been off for any time before its count began again, so then the seconds are 0.
        """
        history, is_same_session = self.history, uplink.session == self.session
        gap = uplink.counter - history.highest.get(uplink.session, -1) - 1
        if is_same_session and gap >= 0:
            self._unheard += gap
            elapsed = uplink.time - self.heard_at
        else:
            self._breaks += 1
            history.low_counters, elapsed = 0, 0.0
            history.reset_at = uplink.time if is_same_session else None
        if self._predates_reset(uplink):  # The clock has been set back.
            history.reset_at = uplink.time
        # Each join is made for a frame, so all but the last were followed by a lost one.
        missed = max(gap, 0) + max(self._joins - 1, 0) if history.highest else 0
        self._missed += missed
        self.heard_at, self._has_joined, self._joins, self._on_probation = uplink.time, False, 0, None
        self._remember(uplink, _checksum(uplink, payload))
        return missed, elapsed

    def take_overtaken(self, uplink: Uplink, payload: bytes) -> bool:
        """Remember one that is not the newest. Return whether it is so recent that it cannot be a repeat."""
        behind = self.history.highest.get(uplink.session, math.inf) - uplink.counter
        if uplink.session != self.session or behind > _REACH:
            return False
        self._remember_frame(_checksum(uplink, payload))
        return True

    def joined(self, time: float) -> None:
        self._has_joined = True
        if time > self.heard_at:
            self._breaks += 1
            self._joins += 1

    def mark(self, uplink: Uplink) -> Mark:
        """For the newest uplink's packet."""
        return Mark(self._breaks, self._unheard, self._missed, uplink.counter)

    def packet_refused(self) -> None:
        self._unheard += 1
        self._missed += 1

    def unheard_since(self, mark: Mark) -> float:
        """The most frames that can have held a packet."""
        return self._unheard - mark.unheard if mark.breaks == self._breaks else math.inf

    def missed_since(self, mark: Mark) -> int:
        """The fewest frames that were sent and not taken, on whatever port."""
        return self._missed - mark.missed

    def frames_before(self, mark: Mark, uplink: Uplink) -> float:
        """From an overtaken uplink to the mark; infinity if they may be of two counts."""
        if uplink.session != self.session or self._predates_reset(uplink) or mark.breaks != self._breaks:
            return math.inf
        return mark.counter - uplink.counter

    @property
    def session(self) -> str | None:
        """The present one."""
        return next(reversed(self.history.highest), None)

    def _predates_reset(self, uplink: Uplink) -> bool:
        return self.history.reset_at is not None and uplink.time < self.history.reset_at

    def _passes_probation(self, uplink: Uplink, interval: float) -> bool:
        """As in RFC 3550, A.1: a count is believed once it goes on. Old frames would come in a burst."""
        first = self._on_probation
        if first is None or (first.session == uplink.session and first.counter >= uplink.counter):
            self._on_probation = first = uplink
        return uplink.time - first.time > interval / 2

    def _is_repeat(self, uplink: Uplink, checksum: bytes) -> bool:
        history = self.history
        has_just_reset = history.reset_at is not None and history.highest.get(uplink.session, 0) < _REACH
        if has_just_reset and uplink.time > self.heard_at:  # One that resets at each wake has few frames.
            return history.latest_frames.endswith(checksum)
        return checksum in history.latest_frames or checksum in history.low_frames

    def _remember(self, uplink: Uplink, checksum: bytes) -> None:
        history = self.history
        history.highest.pop(uplink.session, None)
        history.highest[uplink.session] = uplink.counter
        if len(history.highest) > _SESSIONS:
            del history.highest[next(iter(history.highest))]
        self._remember_frame(checksum)
        if uplink.counter < _LOW:
            history.low_counters |= 1 << uplink.counter
            history.low_frames = (history.low_frames + checksum)[-_LOW_FRAMES * _CHECKSUM_BYTES :]

    def _remember_frame(self, checksum: bytes) -> None:
        history = self.history
        history.latest_frames = (history.latest_frames + checksum)[-_LATEST_FRAMES * _CHECKSUM_BYTES :]


def _checksum(uplink: Uplink, payload: bytes) -> bytes:
    """State files hold these, so every release must agree on them."""
    name = f"{uplink.session} {uplink.counter} ".encode(errors="replace")
    return zlib.crc32(name + payload).to_bytes(_CHECKSUM_BYTES)
