"""The sending end of a lane: messages in, packets out, and the feedback that ends them."""

import math

from alc_proto.coding.masks import below, is_single, rebased
from alc_proto.coding.scheme import Report
from alc_proto.core.lane.backlog import Backlog
from alc_proto.core.lane.composer import Composer
from alc_proto.core.lane.confirming import confirmed_by, read_report
from alc_proto.core.lane.diagnostics import Diagnostics
from alc_proto.core.lane.flow_control import FlowControl
from alc_proto.core.lane.on_demand import OnDemandSchedule
from alc_proto.core.lane.packer import Draft
from alc_proto.core.lane.periodic import PeriodicSchedule
from alc_proto.core.lane.receivers import receivers_for
from alc_proto.core.lane.schedule import MESSAGE, OVERFLOW, PROBE, RESEND, Reason, Schedule
from alc_proto.core.lane.send_buffer import SendBuffer
from alc_proto.core.lane.sent_packets import SentPackets
from alc_proto.core.lane.time_left import TimeLeft
from alc_proto.core.notices import Notices
from alc_proto.core.path.congestion import Scarcity
from alc_proto.core.path.send_path import SendPath
from alc_proto.core.settings import SenderSettings
from alc_proto.core.stats import SenderStats
from alc_proto.drops import Drop
from alc_proto.errors import FrameError
from alc_proto.wire.codec import LaneFormat
from alc_proto.wire.frames import Feedback, Packet


class SendLane:
    """Its messages count from `first`, and no packet goes before `start`."""

    def __init__(
        self,
        settings: SenderSettings,
        codec: LaneFormat,
        path: SendPath,
        first: int,
        start: float,
        stats: SenderStats,
        notices: Notices,
        scarcity: Scarcity | None = None,
    ) -> None:
        config = settings.config
        self.buffer = buffer = SendBuffer(first, settings, codec, stats)
        flow = FlowControl(settings, buffer, path)
        self.time_left = time_left = TimeLeft(settings, buffer, flow, path, scarcity or path.congestion)
        self._composer = composer = Composer(settings, codec, buffer, time_left, path)
        self.schedule: Schedule = (
            PeriodicSchedule(settings, buffer, composer, path, start, notices)
            if settings.periodic
            else OnDemandSchedule(settings, buffer, composer, path, start, flow, time_left)
        )
        self.packer = composer.packer
        self.diagnostics = Diagnostics(settings, self.schedule, path, notices)
        self._backlog = Backlog(settings, time_left)
        self.offers = self._backlog.messages
        """Those that wait in the backlog."""
        self._receivers = receivers_for(settings, notices)
        self._sent = SentPackets(settings, first, codec.number_bits)
        self._their_window = config.window if config.compact else settings.window  # as receivers know it
        self._settings = settings
        self._flow = flow
        self._scheme = composer.scheme
        self._path = path
        self._stats = stats
        self._was_offered = False  # the newest message
        self._last_waiting = first - 1  # the number of the newest from a source that can wait
        self._newest_missing = -1  # the message after the newest that feedback has reported missing
        self._admit_at = math.inf  # when the backlog's next message may get its number

    # Messages in.

    def room_at(self) -> float:
        """From when a source that can wait may send; infinity if that takes more than time.

        Offered messages go first. But so that a flood of them cannot shut it out, it may then have one open.
        """
        buffer = self.buffer
        if buffer.waiting is not None:
            return math.inf
        if self.offers and self._backlog.is_burst():
            return math.inf
        if self._was_offered and not buffer.is_open(self._last_waiting):
            return -math.inf
        return math.inf if self.offers or self._flow.is_full() else self._path.room_at

    def send(self, message: bytes, now: float) -> int:
        """From a source that can wait. Its deadline runs from when it falls due."""
        self._stats.accepted += 1
        self._path.new_message(self.packer.plain_size(len(message)), can_wait=True)
        self._last_waiting, self._was_offered = self.buffer.end, False
        seq, due = self.schedule.accept(message, None, now)
        if due > now or self._flow.is_full() or self._path.was_busy(now):
            self.diagnostics.kept_waiting(due, now)
        return seq

    def offer(self, message: bytes, produced: float, now: float) -> None:
        """From a source that cannot. Its deadline runs from when it was produced."""
        self._stats.accepted += 1
        if now - produced >= self._settings.deadline:
            self._count_unsent(1)
            self.diagnostics.came_late(now)
            return
        self._backlog.add(message, produced, now)
        self._drop_stale(now)
        self._admit_at = now

    def add(self, message: bytes, produced: float, can_wait: bool, now: float) -> None:
        """From a connection, which has a queue of its own and has found that the message can go at once."""
        self._path.new_message(self.packer.plain_size(len(message)), can_wait)
        self.schedule.drop_overflow()
        self.schedule.accept(message, produced, now)

    def abandon(self) -> None:
        self._count_unsent(self._backlog.clear())
        self.buffer.abandon(self.buffer.end)

    def backlog_due_at(self) -> float:
        """When there may next be work in the backlog, while it has offers."""
        expiry = self._backlog.next_expiry()
        return min(self._admit_at, expiry) if self.buffer.waiting is None else expiry

    def _admit_offer(self, now: float) -> None:
        """Number the backlog's next message only if it can go this instant: a fresher one may yet come."""
        self._drop_stale(now)
        self._admit_at = now
        if self.offers and self.buffer.waiting is None:
            size = self.packer.plain_size(len(self.offers[0][1]))
            self._admit_at = self._offer_may_go_at(size, now)
            if now >= self._admit_at:
                produced, message = self._backlog.take()
                self._path.new_message(size, can_wait=False)
                self._was_offered = True
                self.schedule.accept(message, produced, now)

    def _offer_may_go_at(self, size: int, now: float) -> float:
        if self._flow.holds_offers(now):
            return math.inf  # feedback or a deadline changes that, and each is followed by a poll
        if now < self.schedule.message_at:
            return self.schedule.message_at
        if (fresher_at := self._backlog.awaits_fresher_until(now)) > now:
            self._path.keep_clear_until(fresher_at)  # or the tail would take the tick
            return fresher_at
        return self._path.message_may_go_at(size, now)

    def _drop_stale(self, now: float) -> None:
        if count := self._backlog.drop_stale(now):
            self._count_unsent(count)
            self.diagnostics.dropped(count, now)

    def _count_unsent(self, count: int) -> None:
        self._stats.unsent += count
        self._stats.unconfirmed += count

    # Packets out.

    def next_packet(self, now: float) -> Packet | None:
        """The packet to transmit now, if any."""
        buffer, schedule, path = self.buffer, self.schedule, self._path
        if buffer.open:
            if now >= path.unanswered_since + self._settings.deadline:
                self._explain_silence(now)
            schedule.expire(now)
        if self.offers:
            self._admit_offer(now)
            schedule.expire(now)  # confirmed messages can stay live, however long the sender was idle
        while buffer.open:
            due, reason = schedule.upcoming(now)
            if now < due:
                break
            if (bucket := path.transmitter.bucket) and self._scheme.is_priced:
                self._composer.pricing.follow_duty_cycle(bucket.period, now)
            if reason is MESSAGE:
                draft = self._composer.with_message(path.repairs_at <= now < path.outage_at, now)
            else:
                draft = schedule.compose(reason, now)
            while bucket and draft.can_shed() and path.transmitter.ready_at(now, draft.size) > now:
                self.packer.shed(draft)
            ready_at = now if path.is_controlled else path.ready_at(draft.packet.number, draft.size, now)
            if ready_at <= now:
                self._record(draft, reason, now)
                return draft.packet
            schedule.drop_overflow()
            if reason is not OVERFLOW or buffer.waiting is None:
                path.hold(ready_at, now)
        return None

    def _explain_silence(self, now: float) -> None:
        buffer = self.buffer
        if now >= buffer.next_expiry() and not self._flow.is_offered and self._flow.is_full():
            self.diagnostics.stalled(buffer.end - buffer.first, now)

    def _record(self, draft: Draft, reason: Reason, now: float) -> None:
        packet, buffer, stats = draft.packet, self.buffer, self._stats
        stands_alone = reason is RESEND or reason is PROBE
        sent = self._sent.add(packet, draft.size, now, self._receivers.answered, stands_alone)
        buffer.sent(packet, stands_alone)
        if not stands_alone:
            self._composer.sent(sent)
            if not self._receivers.is_one:
                self._receivers.sent()
        path, airtime = self._path, 0.0
        path.sent(sent)
        if not path.transmitter.is_free:
            airtime = path.spend(packet, sent, buffer.last_expiry(), buffer.waiting is not None)
        self.schedule.sent(draft, reason, airtime, now)
        stats.packets += 1
        stats.bytes_sent += draft.size
        stats.shed += draft.shed
        if packet.masks:
            stats.repairs += len(packet.masks)
            stats.repair_packets += packet.message is None
            stats.combined += sum([mask.bit_count() for mask in packet.masks if not is_single(mask)])

    # Feedback in.

    def read(self, feedback: Feedback, link: int | None, now: float) -> tuple[int, Report]:
        """Which receiver sent it, and what it says. Raises FrameError for feedback that is no use."""
        packet = self._sent.find(feedback.number, feedback.repeat)
        if packet is None or feedback.sender_id != self._settings.config.sender_id:
            raise FrameError(Drop.OTHER_RUN, "feedback for no recent packet of this sender")
        report = read_report(feedback, packet, self._their_window, self._settings.periodic)
        return self._receivers.identify(feedback.receiver_id, link, now), report

    def heard(self, receiver: int, feedback: Feedback, report: Report, now: float, decoded: int = 0) -> None:
        """Learn from feedback if it is the receiver's newest, and confirm what it proves in any case.

        `decoded` is a connection's cumulative ACK: the receiver has every message before that number.
        """
        packet, receivers, schedule, latest = report.packet, self._receivers, self.schedule, self._sent.latest
        is_news = not packet.stands_alone and receivers.is_news(receiver, report)
        if is_news or packet.stands_alone:
            is_slowest = receivers.is_one or (is_news and packet.index <= receivers.answered)
            is_loss = is_slowest and report.beta > 0 and self._lacks_another(report)
            has_message = self.buffer.waiting is not None
            self._path.heard(report, is_slowest, is_loss, has_message, self._settings.ack_delay, now)
            if self._was_offered:
                self.diagnostics.check_link(now)
            self._flow.heard(receiver, feedback, packet.window, now)
            if not receivers.is_one:
                receivers.spoke(receiver, now)
                self._scheme.listen_to(receivers.speaking)
                self._flow.listen_to(receivers.speaking)
        if is_news:
            self._scheme.heard(receiver, report)
            if (
                not self._scheme.plans_repairs
                and receivers.is_one
                and packet.index + report.missed >= latest.index
            ):
                schedule.expire(now)
                self._composer.answered(report)
        if count := self._confirm(receiver, report, decoded):
            self._path.congestion.confirmed(count)
            schedule.made_progress(now)
        if is_news:
            schedule.heard(receiver, report, latest.repairs_so_far - packet.repairs_so_far, now)

    def _lacks_another(self, report: Report) -> bool:
        """Whether it lacks a later message than any feedback before."""
        before, missing = self._newest_missing, report.u + report.need.bit_length()
        self._newest_missing = max(before, missing)
        return missing > before

    def _confirm(self, receiver: int, report: Report, decoded: int) -> int:
        """Return how many messages are newly confirmed."""
        buffer = self.buffer
        confirmed = confirmed_by(report, buffer.newest_alone, self._settings.periodic)
        if report.packet.oldest != buffer.first:
            confirmed = rebased(confirmed, report.packet.oldest, buffer.first)
        if decoded > buffer.first:
            confirmed |= below(min(decoded, buffer.unsent) - buffer.first)
        if not self._receivers.is_one:
            confirmed = self._receivers.agreed(receiver, buffer.first, confirmed)
        count = buffer.confirm(confirmed)
        buffer.release(report.u if self._scheme.uses_feedback else buffer.oldest)
        return count
