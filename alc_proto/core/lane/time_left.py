"""The time that a message has left: how often it can still be asked for, and how long to await feedback."""

import math

from alc_proto.coding.loss import CLEAN, RATES, UNKNOWN, WATCHED
from alc_proto.config import DEFAULT_WORTH
from alc_proto.core.lane.flow_control import FlowControl
from alc_proto.core.lane.send_buffer import SendBuffer
from alc_proto.core.path.congestion import Scarcity, first_timeout
from alc_proto.core.path.send_path import LENIENCE, SendPath
from alc_proto.core.settings import SenderSettings

_MAX_ACK_DELAY = 0.01  # seconds for which a receiver may hold an ACK back
_GRANULARITY = 0.002  # the shortest spacing: twice RFC 9002's, since uvloop's timers fire up to 1 ms early
_FEWEST_TRIES, _MOST_TRIES = 4, 16  # that are fitted into a deadline
_UNDOUBLED = 2  # tries before the spacing starts to double (RFC 9002, 6.2.4)
_WELL_IN_TIME, _GRACE = 2 / 3, 1.25  # of the time left, and of the usual gap between two messages
LONGEST_SPACING = 25.0  # seconds; a NAT may forget us after 30 (RFC 9000, 10.1.2)


class TimeLeft:
    """A *round* is a packet, its feedback and the repairs that answer that. Times are seconds."""

    def __init__(
        self,
        settings: SenderSettings,
        buffer: SendBuffer,
        flow: FlowControl,
        path: SendPath,
        scarcity: Scarcity,
    ) -> None:
        self.scarcity = scarcity
        self._deadline, self._is_reliable = settings.deadline, settings.is_reliable
        self._ack_delay = settings.ack_delay
        self._buffer = buffer
        self._flow = flow
        self._path = path
        self._rtt, self._congestion = path.rtt, path.congestion
        self._gap = settings.deadline  # between messages, smoothed
        self._accepted_at = -math.inf
        worth = min(settings.config.worth, 1e15) if settings.scheme.is_priced else DEFAULT_WORTH
        tries = [math.ceil(math.log(1 / worth, rate)) for rate in RATES]  # until one more is not worth it
        fewest = 1 if settings.is_reliable else _FEWEST_TRIES
        self._tries = [min(max(each, fewest), _MOST_TRIES) for each in tries]  # by loss level

    def accepted(self, now: float) -> None:
        gap = now - self._accepted_at
        self._gap += ((gap if gap < self._deadline else self._deadline) - self._gap) / 4
        self._accepted_at = now

    # Until the deadline.

    def of_new(self) -> float:
        """From when a message is produced until a packet would arrive too late for it."""
        deadline, rtt, queue = self._deadline, self._rtt.smoothed or 0.0, self._congestion.queue
        if queue.is_standing:  # it is taken to be on the way out
            return max(deadline - (rtt + queue.delay) / 2, deadline / _MOST_TRIES)
        # A trip that took most of a deadline may have been measured across a suspension.
        return deadline - rtt / 2 if rtt < 1.5 * deadline else deadline / 4

    def of(self, number: int, now: float) -> float:
        """In which a repair can go and still save this message. A late, reliable one counts as new."""
        left = self._until_late(number, now)
        return self.of_new() if left < 0 and self._is_reliable else left

    def _until_late(self, number: int, now: float) -> float:
        return self._buffer.deadline_of(number) - now - (self._deadline - self.of_new())

    def is_safe(self, number: int, now: float) -> bool:
        """Whether a packet would be in time for it, with two deviations of the round trip to spare."""
        spare = ((self._rtt.timeout or 0.0) - (self._rtt.smoothed or 0.0)) / 2
        return self._is_reliable or self.of(number, now) > spare

    def round(self) -> float:
        """A loss shows only once a later packet and its feedback have both got through."""
        timeout = self._rtt.timeout
        if timeout is None:
            return math.inf
        if self._path.channel.is_shared:  # a packet that draws no answer is followed by a pause
            timeout *= 2
        return timeout + _MAX_ACK_DELAY + min(self._gap, timeout) / (1 - RATES[self._path.loss]) ** 2

    def rounds_in(self, seconds: float) -> int:
        """That a message can wait for. A source that is near its limit in flight would wait with it."""
        flow, rounds = self._flow, max(int(seconds / self.round()), 0)
        return rounds if flow.is_offered or 2 * self._buffer.in_flight <= flow.limit else min(rounds, 1)

    def rounds_of_new(self) -> int:
        """That a new message can wait for, without leaving the window or holding up its source."""
        buffer, flow, rounds = self._buffer, self._flow, self.rounds_in(self.of_new())
        if not flow.has_credit:
            return 0 if 2 * buffer.in_flight > buffer.window else rounds
        if buffer.in_flight > buffer.window:  # only a resend could answer its feedback
            rounds = max(rounds - 1, 0)
        return rounds if flow.is_offered or 4 * buffer.in_flight <= 3 * flow.limit else 0

    def message_rate(self) -> float:
        return 1 / max(self._gap, 1e-6)

    def messages_in_time(self) -> float:
        """That follow a message while their repairs can still save it."""
        return max(1.0, min(self.of_new() * self.message_rate(), self._buffer.window))

    def allows_proactive(self) -> bool:
        """Where the link is the limit, those go only if it loses packets and there is no time to ask."""
        scarcity = self.scarcity
        if scarcity.is_full or not scarcity.is_limit:
            return not scarcity.is_full
        base = self._congestion.queue.base
        return self._path.loss > WATCHED and 0 < self._deadline - base / 2 <= 2 * base

    # Waiting for feedback.

    def patience(self) -> float:
        """How long repairs may wait for feedback about a packet. 0 if the window would move on meanwhile."""
        flow, buffer, timeout = self._flow, self._buffer, self._rtt.timeout
        if timeout is None or (
            flow.is_offered and not flow.has_credit and 2 * buffer.in_flight > buffer.window
        ):
            return 0.0
        patience, most = 2 * timeout + LENIENCE, self.of_new() / 2
        return patience if patience < most else most

    def longest_wait(self) -> float:
        """For a packet's feedback, before the way back is in doubt. On a shared channel it comes first."""
        timeout = self._rtt.timeout
        if timeout is None or self._path.channel.is_shared:
            return 0.0
        return timeout + _MAX_ACK_DELAY + min(self.of_new() / 4, timeout + 2 * _MAX_ACK_DELAY)

    def last_call(self) -> float:
        """The age at which a message that feedback has not reached is taken for lost."""
        timeout = self._rtt.timeout
        return math.inf if timeout is None else max(timeout + _MAX_ACK_DELAY, self.of_new() / 2)

    def spacing(self, number: int, tries: int, now: float) -> float:
        """How long to wait for feedback before trying this message again, after so many tries in vain.

        That is RFC 9002's probe timeout. It is less where too few tries would then be in time for this loss,
        unless the link is the limit.
        """
        path, spacing, longest = self._path, self._rtt.timeout, self._deadline / _MOST_TRIES
        if spacing is None:
            spacing = first_timeout(self._deadline)
        elif spacing > longest / 4 and not self.scarcity.is_limit:  # or else any number of tries fit
            is_stale = path.loss < UNKNOWN and now - path.unanswered_since > spacing + LENIENCE
            spacing = min(self.of_new() / self._tries[UNKNOWN if is_stale else path.loss], spacing)
        if spacing < _GRANULARITY:
            spacing = _GRANULARITY
        if not tries and path.loss == CLEAN:
            spacing += self._ack_delay
        if tries > _UNDOUBLED and spacing < longest:
            spacing = min(spacing * 2.0 ** min(tries - _UNDOUBLED, 64), longest)
        return self._when_reliable(spacing, number, tries, now) if self._is_reliable else spacing

    def _when_reliable(self, spacing: float, number: int, tries: int, now: float) -> float:
        """A first try is left to the next message, if that is expected well in time and can carry it.

        A try that would be late waits for the timeout, or for half of any silence.
        """
        timeout = self._rtt.timeout or spacing
        if not tries and self._gap < min(self.of_new() * _WELL_IN_TIME, timeout):
            spacing = max(spacing, _GRACE * self._gap)
        if spacing <= self._until_late(number, now):
            return spacing
        return max(timeout + _MAX_ACK_DELAY, min((now - self._path.unanswered_since) / 2, LONGEST_SPACING))

    def longest_spacing(self, number: int) -> float:
        """Between two packets that ask after this message. It is longer where airtime or repeats are few."""
        if self._buffer.repeats_left(number) > _MOST_TRIES and not self._path.transmitter.bucket:
            return LONGEST_SPACING
        return max(LONGEST_SPACING, self._deadline / _MOST_TRIES)
