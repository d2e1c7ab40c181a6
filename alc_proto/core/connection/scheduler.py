"""Which frames fill a connection's next datagram, and when that may go."""

import math
from bisect import bisect_right
from collections.abc import Iterable

from alc_proto.core.connection.budget import Account, RadioLimit, RateLimit
from alc_proto.core.connection.outgoing import OutgoingLane


class Scheduler:
    """For each datagram: `begin`, then `add` the connection's own frames, then `add_lanes`, then `spend`.

    If none has any frames, `wake_at` says when to try again. Sizes are bytes, and times seconds.
    """

    __slots__ = (
        "_account", "_alone_at", "_is_lane_held", "_limits", "_most", "_now", "_overhead", "_rate", "_served",
        "_size", "asks", "frames", "is_held", "wake_at",
    )  # fmt: skip

    def __init__(self, rate: RateLimit | None, radio: RadioLimit | None) -> None:
        self._rate = rate
        self._limits = [limit for limit in (rate, radio) if limit]
        self._served: dict[int, int] = {}  # by priority, the count of the lane that was served last
        self._is_lane_held = False  # whether a limit kept one out of the last datagram
        self._alone_at = -math.inf  # from when frames may then go without a lane's
        self.begin(0, 0, -math.inf)

    def begin(self, overhead: int, most: float, now: float) -> None:
        """For a datagram of at most so many bytes, of which `overhead` are not for frames."""
        self.frames: list[bytes] = []
        self.asks = False
        """Whether the peer will answer them."""
        self.is_held = False
        """Whether a limit has kept a frame out."""
        self.wake_at = math.inf
        self._account: Account = None
        self._size = self._overhead = overhead
        self._most, self._now = most, now

    def wake_by(self, time: float) -> None:
        if time < self.wake_at:
            self.wake_at = time

    def add(self, frame: bytes, asks: bool = False) -> bool:
        """Return whether it fits, and may go.

        These frames come first. But while they keep a lane waiting they get only half of the rate, or a peer
        that sends much could silence this end with the feedback that it draws.
        """
        if self.defers:
            self.wake_by(self._alone_at)
            return False
        if not self._fits(len(frame), self._account):
            return False
        self._append(frame, asks)
        return True

    @property
    def defers(self) -> bool:
        """Whether `add` refuses frames just now for that reason."""
        return self._is_lane_held and not self.frames and self._now < self._alone_at

    def add_lanes(self, lanes: Iterable[OutgoingLane], most: int) -> None:
        """The higher priority goes first, and among equals the one with the fewest bytes so far.

        `most` is the room for frames in an empty datagram of the largest size.
        """
        now, due, self._is_lane_held = self._now, [], False
        for lane in lanes:
            time = lane.plan(most, now)
            if time <= now:
                due.append(lane)
            else:
                self.wake_by(time)
            self.wake_by(lane.timer)
        if len(due) > 1:
            due.sort(key=lambda lane: (-lane.spec.options.priority, lane.served))
        is_closed = has_lane = False  # to the common account, since a lane that comes first is waiting for it
        for lane in due:
            if has_lane and lane.plan(most, now) > now:  # the one before it has taken the congestion window
                continue
            if not is_closed and self._fits(lane.needs, None):
                has_lane |= self._serve(lane)
                continue
            is_closed = self._is_lane_held = True
            if (
                lane.spec.options.reserve
                and self._limits
                and not has_lane
                and self._fits(lane.needs, lane.spec.id)
            ):
                self._account = lane.spec.id
                self._serve(lane)
                return

    def _serve(self, lane: OutgoingLane) -> bool:
        frame = lane.frame(self._room(lane.needs), self._now)
        if not frame:
            self.wake_by(self._now)
            return False
        # A lane that was idle has saved up nothing, as in start-time fair queueing.
        priority = lane.spec.options.priority
        self._served[priority] = start = max(lane.served, self._served.get(priority, 0))
        lane.served = start + len(frame) + self._overhead
        self._append(frame, True)
        return True

    def _append(self, frame: bytes, asks: bool) -> None:
        self.frames.append(frame)
        self._size += len(frame)
        self.asks |= asks

    def _fits(self, length: int, account: Account) -> bool:
        size = self._size + length
        if size > self._most:
            return False
        if self._limits and (ready_at := self._ready_at(size, account)) > self._now:
            self.is_held = True
            self.wake_by(ready_at)
            return False
        return True

    def _ready_at(self, size: int, account: Account) -> float:
        return max([limit.ready_at(size, account, self._now) for limit in self._limits])

    def _room(self, least: int) -> int:
        """For a frame that fits in `least`."""
        most, account = int(self._most), self._account
        if self._limits and self._ready_at(most, account) > self._now:
            sizes = range(self._size + least, most)
            most = sizes[bisect_right(sizes, self._now, key=lambda size: self._ready_at(size, account)) - 1]
        return most - self._size

    def spend(self) -> None:
        """The datagram goes."""
        if self._limits:
            for limit in self._limits:
                limit.spend(self._size, self._account, self.asks, self._now)
            if self._rate and not self.asks:
                self._alone_at = self._now + 2 * self._rate.time_for(self._size)

    def time_for(self, size: int) -> float:
        """In which the limits earn a datagram of this size."""
        return max([limit.time_for(size) for limit in self._limits]) if self._limits else 0.0
