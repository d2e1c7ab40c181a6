"""The time that a message has left: how often it can still be asked for, and how long feedback may take."""

import math

from alc_proto.coding.loss import RATES
from alc_proto.core.lane.flow_control import FlowControl
from alc_proto.core.lane.send_buffer import SendBuffer
from alc_proto.core.path.send_path import SendPath

_HELD = 0.01  # seconds for which a receiver may hold an ACK back
LENIENCE = 0.03  # seconds that feedback may be late: it is coalesced, and hosts are busy
_CONGESTED = 0.25  # more loss than this may be of our own making, and more packets would add to it
_SLACK = 0.1  # of the time that a message has beyond one round, the share that silence may use up


class TimeLeft:
    """A *round* is a packet, its feedback and the repairs that answer that. Times are seconds."""

    def __init__(self, deadline: float, buffer: SendBuffer, flow: FlowControl, path: SendPath) -> None:
        self.gap = deadline
        """Between messages, smoothed."""
        self._deadline = deadline
        self._buffer = buffer
        self._flow = flow
        self._path = path
        self._rtt = path.rtt
        self._accepted_at = -math.inf

    def accepted(self, now: float) -> None:
        gap = now - self._accepted_at
        self.gap += ((gap if gap < self._deadline else self._deadline) - self.gap) / 4
        self._accepted_at = now

    def of_new(self) -> float:
        """From when a message is produced until a packet would arrive too late for it."""
        deadline, rtt = self._deadline, self._rtt.smoothed or 0.0
        # A trip that took most of a deadline may have been measured across a suspension.
        return deadline - rtt / 2 if rtt < 1.5 * deadline else deadline / 4

    def of(self, number: int, now: float) -> float:
        """In which a repair can go and still save this message."""
        return self._buffer.deadline_of(number) - now - (self._deadline - self.of_new())

    def patience(self) -> float:
        """How long repairs may wait for feedback about a packet. 0 if the window would move on meanwhile."""
        flow, buffer, timeout = self._flow, self._buffer, self._rtt.timeout
        if timeout is None or (
            flow.is_offered and not flow.has_credit and 2 * buffer.in_flight > buffer.window
        ):
            return 0.0
        return min(2 * timeout + LENIENCE, self.of_new() / 2)

    def round(self) -> float:
        """A loss shows only once a later packet and its feedback have both got through."""
        timeout = self._rtt.timeout
        if timeout is None:
            return math.inf
        if self._path.channel.is_shared:  # a packet that draws no answer is followed by a pause
            timeout *= 2
        return timeout + _HELD + min(self.gap, timeout) / (1 - RATES[self._path.loss]) ** 2

    def rounds_in(self, seconds: float) -> int:
        """That a message can wait for. A source that is near its limit in flight would wait with it."""
        flow, rounds = self._flow, max(int(seconds / self.round()), 0)
        if flow.is_offered or 2 * self._buffer.in_flight <= flow.limit:
            return rounds
        return rounds if RATES[self._path.loss] > _CONGESTED else min(rounds, 1)

    def rounds_of_new(self) -> int:
        """That a new message can wait for, without leaving the window or holding up its source."""
        buffer, flow, rounds = self._buffer, self._flow, self.rounds_in(self.of_new())
        if not flow.has_credit:
            return 0 if 2 * buffer.in_flight > buffer.window else rounds
        if buffer.in_flight > buffer.window:  # only a resend could answer its feedback
            rounds = max(rounds - 1, 0)
        return rounds if flow.is_offered or 4 * buffer.in_flight <= 3 * flow.limit else 0

    def longest_wait(self) -> float:
        """For a packet's feedback, before the way back is in doubt. On a shared channel it comes first."""
        timeout = self._rtt.timeout
        if timeout is None or self._path.channel.is_shared:
            return 0.0
        return timeout + _HELD + min(self.of_new() / 4, timeout + 2 * _HELD)

    def last_call(self) -> float:
        """The age at which a message that feedback has not reached is taken for lost."""
        in_time, timeout = self.of_new(), self._rtt.timeout
        if timeout is None:
            return math.inf
        return max(timeout + _HELD + _SLACK * max(in_time - timeout, 0.0), in_time / 2)

    def message_rate(self) -> float:
        return 1 / max(self.gap, 1e-6)

    def messages_in_time(self) -> float:
        """That follow a message while their repairs can still save it."""
        return max(1.0, min(self.of_new() * self.message_rate(), self._buffer.window))
