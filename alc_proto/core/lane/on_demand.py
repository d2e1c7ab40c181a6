"""The schedule of a sender without an interval: a message goes at once, and repairs when called for."""

import math

from alc_proto.coding.loss import RATES
from alc_proto.coding.scheme import Report
from alc_proto.core.lane.composer import Composer
from alc_proto.core.lane.flow_control import FlowControl
from alc_proto.core.lane.packer import Draft
from alc_proto.core.lane.resends import Resends
from alc_proto.core.lane.schedule import MESSAGE, PROBE, RESEND, SHORTFALL, TAIL, Reason, Schedule
from alc_proto.core.lane.send_buffer import SendBuffer
from alc_proto.core.lane.time_left import LONGEST_SPACING, TimeLeft
from alc_proto.core.notices import Limit
from alc_proto.core.path.send_path import SendPath
from alc_proto.core.settings import SenderSettings
from alc_proto.wire.frames import FIRST_RESEND, MAX_REPEAT

_ASKING = 2  # tail packets that go at any price, since only a packet draws feedback (RFC 9002, 6.2.4)


class OnDemandSchedule(Schedule):
    """What the path is short of goes to new messages, then to what feedback asked for, then to the rest.

    In an outage only messages and *probes* go. A probe is the oldest live message on its own, under the
    window that the run started with. It also goes if a window that has grown draws no feedback, since a
    receiver that came back with a smaller `max_window` drops our packets in silence.
    """

    def __init__(
        self,
        settings: SenderSettings,
        buffer: SendBuffer,
        composer: Composer,
        path: SendPath,
        start: float,
        flow: FlowControl,
        time_left: TimeLeft,
    ) -> None:
        super().__init__(settings, buffer, composer, path, start)
        self._flow = flow
        self._time_left = time_left
        self._scheme = composer.scheme
        self._resends = Resends(settings, buffer, flow, time_left, path)
        self._shortfall = 0.0  # symbols that feedback asked for, less those that should have arrived since
        self._shortfall_packets = 0.0  # that may still go for it
        self._probed_at = -math.inf
        self._limit_tail()

    # Messages in.

    def accept(self, message: bytes, produced: float | None, now: float) -> tuple[int, float]:
        buffer, deadline = self._buffer, self._settings.deadline
        self._time_left.accepted(now)
        if (message_at := self._flow.accepting(produced is not None, now)) > self.message_at:
            self.message_at = message_at
        seq = buffer.add(message, (now if produced is None else produced) + deadline, now + deadline)
        if buffer.end - buffer.oldest > buffer.window:
            buffer.retire_before(buffer.end - buffer.window)
        return seq, now

    def expire(self, now: float) -> None:
        if not self._settings.is_reliable:
            self._buffer.expire(now, now)

    def limit(self) -> Limit:
        flow, path = self._flow, self._path
        if not flow.is_full() and (path.congestion.is_limit or path.channel.transaction):
            return path.limit()
        limit = f"{flow.limit} messages in flight"
        if self._settings.has_fixed_flight:
            return Limit("window", f"the window allows {limit}; leave it unset, and it grows")
        if flow.limit < flow.credit or not flow.has_credit:
            advice = "a receiver is silent or too old to grant more; set a larger window, or upgrade it"
            return Limit("window", f"the window allows {limit}: {advice}")
        return Limit("receiver", f"the receiver's queue has room for {flow.credit} messages in flight")

    # Packets out.

    def _without_message(self, now: float) -> tuple[float, Reason]:
        path, tail_at = self._path, self._tail_at
        is_asked = self._overflow or self._shortfall > 0 or self._resends.queue
        if not is_asked and now < tail_at < path.overdue_at and tail_at < self._scheme.repair_due_at:
            return tail_at, TAIL  # as a rule an ACK comes first, so it is not worked out whether one would go
        due, reason = super()._without_message(now)
        if self._shortfall_packets:
            asked_at = -math.inf if self._shortfall > 0 else self._scheme.repair_due_at
            if (asked_at < due or asked_at <= now) and self._can_repair():
                due, reason = asked_at, SHORTFALL
        if self._resends.queue:
            resend_at = self._resends.due_at(now)
            if resend_at < due or resend_at <= now:
                due, reason = resend_at, RESEND
        if due < path.repairs_at:
            due = path.repairs_at
        if due >= path.overdue_at or now >= path.overdue_at:
            if max(due, now) >= path.outage_at:
                due = math.inf
            if (probe_at := self._probe_at()) < due:
                return probe_at, PROBE
        return due, reason

    def _probe_at(self) -> float:
        """Each wait is half of the silence so far."""
        path, buffer, number = self._path, self._buffer, self._buffer.oldest_to_probe()
        first_at = path.overdue_at if buffer.window > self._settings.window else path.outage_at
        if self._tail_length >= self._settings.tail or buffer.repeats_left(number) <= 0:
            return math.inf
        if not (self._resends.reaches(number) or self._can_repair()):
            return math.inf
        if self._probed_at < first_at:
            return max(first_at, path.transmitter.spare_at)
        wait = min((self._probed_at - path.unanswered_since) / 2, self._time_left.longest_spacing(number))
        return max(self._probed_at + wait, path.transmitter.spare_at)

    def _tail_goes_on(self) -> bool:
        length = self._tail_length
        return (length < _ASKING and length < self._settings.tail) or super()._tail_goes_on()

    def compose(self, reason: Reason, now: float) -> Draft:
        if reason is RESEND:
            return self._composer.alone(self._resends.queue[0].number, is_resend=True)
        if reason is PROBE and self._resends.reaches(number := self._buffer.oldest_to_probe()):
            return self._composer.alone(number, is_resend=number < self._buffer.oldest)
        return super().compose(TAIL if reason is PROBE else reason, now)

    def sent(self, draft: Draft, reason: Reason, airtime: float, now: float) -> None:
        buffer, time_left = self._buffer, self._time_left
        if reason is RESEND:
            self._resends.sent(now)
        elif reason is PROBE:
            self._probed_at = now
        else:
            self._overflow = draft.overflow if self._settings.tail else 0
            if reason is MESSAGE:
                self._tail_length = 0
            elif reason is SHORTFALL:
                self._shortfall_packets -= 1
            else:
                self._tail_length += 1
            if self._shortfall > 0:
                self._shortfall -= len(draft.packet.masks) * (1 - RATES[self._path.loss])
            spacing = time_left.spacing(buffer.unsent - 1, self._tail_length, now)
            if self._tail_length and spacing >= LONGEST_SPACING and not self._path.transmitter.bucket:
                # The tail stops backing off here, and has to last until the deadline, so these do not count.
                spacing, self._tail_length = (
                    time_left.longest_spacing(buffer.unsent - 1),
                    self._tail_length - 1,
                )
            self._tail_at = now + (spacing if spacing > 2 * airtime else 2 * airtime)
        if buffer.newest_repeat >= self._last_tail_repeat and self._flow.has_credit:
            buffer.retire_before(buffer.unsent - 1)  # the tail has used up its repeats
            self._resends.queue_before(buffer.unsent, now)

    # Feedback in.

    def made_progress(self, now: float) -> None:
        super().made_progress(now)
        buffer = self._buffer
        if buffer.first < buffer.oldest and self._flow.has_credit and not buffer.unconfirmed():
            self._resends.queue_before(buffer.oldest, now)  # no tail will draw feedback that says so

    def _limit_tail(self) -> None:
        self._last_tail_repeat = FIRST_RESEND - 1 if self._flow.has_credit else MAX_REPEAT

    def heard(self, receiver: int, report: Report, repairs_since: int, now: float) -> None:
        self._is_missing = report.beta > 0
        self._shortfall_packets = self._settings.tail
        is_short = report.beta and not self._scheme.plans_repairs
        self._shortfall = report.beta - repairs_since * (1 - RATES[report.loss]) if is_short else 0.0
        self._limit_tail()
        self._resends.heard(receiver, report.start, now)
        is_limit = self._time_left.scarcity.is_limit
        if report.need and is_limit and self._settings.tail and self._resends.reaches(report.u):
            self._resends.ask(report, now)
        elif report.need:
            self._composer.react(report, now)
