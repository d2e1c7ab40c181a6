"""The sender's steps, in order. The package's docstring says who owns each."""

import math
from collections.abc import Callable

from alc_proto.coding.masks import is_single, rebased
from alc_proto.coding.scheme import Report
from alc_proto.config import SenderConfig
from alc_proto.core.notices import Notices, log
from alc_proto.core.saved import SavedState
from alc_proto.core.sender.audience import audience_for
from alc_proto.core.sender.clocks import clock_for
from alc_proto.core.sender.composer import Composer
from alc_proto.core.sender.confirming import confirmed_by, read_report
from alc_proto.core.sender.gate import Gate
from alc_proto.core.sender.history import History
from alc_proto.core.sender.outbox import Outbox
from alc_proto.core.sender.packer import Draft
from alc_proto.core.sender.schedule import MESSAGE, OVERFLOW, Reason, Schedule
from alc_proto.core.sender.start import first_number, quiet_start
from alc_proto.core.stats import SenderStats
from alc_proto.core.transmitter import transmitter_for
from alc_proto.errors import BusyError, FrameError
from alc_proto.units import format_duration
from alc_proto.wire.frames import Feedback, Packet
from alc_proto.wire.profiles import codec_for

_EXTRA_HISTORY = 64  # packets remembered for late feedback, beyond two windows


class SenderCore:
    """A sender without I/O. Times are seconds on any clock that never goes back.

    Call `poll` until it returns None after each `send` and `receive`, and at `next_wakeup`. Transmit what
    it returns at once, and drain `outcomes`.
    """

    def __init__(
        self, config: SenderConfig, now: float, *, saved: SavedState | None = None, first: int | None = None
    ) -> None:
        """`saved` is the last run's `save`. `first` fixes the first message number, for simulations."""
        self.config = config
        self.stats = stats = SenderStats()
        self.tap: Callable[[Packet | Feedback], None] | None = None
        self.codec = codec = codec_for(config)
        self.transmitter = transmitter_for(config, now, saved)
        self._notices = notices = Notices(stats.dropped)
        self._saved_counter = saved.counter if saved else 0

        self._clock = clock = clock_for(config, now + quiet_start(config, saved))
        self._outbox = outbox = Outbox(first_number(config, codec, saved, first), clock, codec, stats)
        self._composer = Composer(config, codec, self.transmitter, clock, outbox, notices)
        self._scheme, self._packer = self._composer.scheme, self._composer.packer
        self._gate = Gate(self.transmitter, self._packer, stats, notices)
        self._schedule = Schedule(clock, outbox, self._gate, config.tail if self._scheme.repairs else 0)
        self._audience = audience_for(config.receivers, clock)
        ticks = max(clock.window, int(clock.deadline / (config.interval or math.inf)))
        self._history = History(outbox.first, _EXTRA_HISTORY + 2 * ticks, codec.number_bits)
        self._their_window = config.window if config.compact else clock.window  # as receivers know it
        self._heard_at = -math.inf

        self.outcomes = outbox.outcomes
        """(seq, Outcome) for each message that has ended."""
        self.max_message = self._packer.max_message
        """The most bytes in a message."""

    # The application's side.

    @property
    def idle(self) -> bool:
        """Whether every accepted message has its outcome."""
        return not self._outbox.open

    def has_room(self) -> bool:
        """Whether `send` would take a message. Only `poll` and `receive` make room."""
        outbox = self._outbox
        return outbox.waiting is None and (self._clock.periodic or not outbox.is_full())

    def check(self, data: bytes) -> None:
        """Raise MessageSizeError if this message could never be sent."""
        self._packer.check(len(data))

    def send(self, data: bytes, now: float) -> int:
        """Accept a message, and return its sequence number."""
        self._packer.check(len(data))
        if not self.has_room():
            raise BusyError("no room for a message: poll, and wait until has_room() is true")
        self._gate.new_message(data)
        return self._outbox.add(data if type(data) is bytes else bytes(data), self._clock.accept(now))

    def abandon(self) -> None:
        """End all open messages as unconfirmed."""
        self._outbox.abandon()

    def save(self, now: float) -> SavedState:
        """What the next run needs. Store it after `poll` and before transmitting."""
        counter = self._outbox.end if self.config.compact else self._saved_counter
        return SavedState(self.transmitter.spent(now), counter)

    # Packets out.

    def next_wakeup(self) -> float | None:
        """When to `poll` next if nothing else happens; None when idle."""
        if not self._outbox.open:
            return None
        expiry, packet = self._outbox.next_expiry(), self._schedule.due_at()
        return expiry if expiry < packet else packet

    def poll(self, now: float) -> bytes | None:
        """The datagram to transmit now, if any. Its airtime is counted from now."""
        packet = self.next_packet(now)
        return None if packet is None else self.codec.build_packet(packet)

    def next_packet(self, now: float) -> Packet | None:
        """`poll`, without the serialisation."""
        if not self._outbox.open:
            return None
        if now >= self._heard_at + self._clock.deadline:
            self._explain_stall(now)
        self._outbox.expire(now)
        while (reason := self._schedule.reason(now)) is not None:
            draft = self._compose(reason, now)
            ready_at = self._gate.trim(draft, now)
            if ready_at <= now:
                self._record(draft, now)
                return draft.packet
            self._schedule.overflow = 0  # it is never kept waiting, nor holds up a message
            if reason is not OVERFLOW or self._outbox.waiting is None:
                self._gate.hold(ready_at, now)
        return None

    def _compose(self, reason: Reason, now: float) -> Draft:
        if reason is MESSAGE:
            return self._composer.with_message(repairs_allowed=now >= self._gate.spare_at)
        if reason is OVERFLOW:
            return self._composer.with_overflow(self._schedule.overflow)
        return self._composer.with_tail()

    def _record(self, draft: Draft, now: float) -> None:
        packet = draft.packet
        if draft.message is not None:
            self._outbox.mark_sent()
        self._composer.sent(self._history.add(packet, now), draft.overflow)
        self._audience.sent()
        self._schedule.sent(packet, draft.overflow, self._gate.spend(draft.size, now), now)
        _count(self.stats, draft)
        if self.tap:
            self.tap(packet)

    def _explain_stall(self, now: float) -> None:
        outbox, clock = self._outbox, self._clock
        if (
            not clock.periodic
            and now >= outbox.next_expiry()
            and outbox.is_full()
            and self._notices.due("stall", now)
        ):
            log.warning(
                "no feedback for %s, so only window ÷ deadline = %.3g messages a second can go; "
                "on a one-way link, set an interval",
                format_duration(clock.deadline),
                clock.window / clock.deadline,
            )

    # Feedback in.

    def receive(self, datagram: bytes, now: float) -> None:
        """Take a datagram from the link. One that is no use is counted in `stats.dropped`."""
        try:
            self.on_feedback(self.codec.parse_feedback(datagram), now)
        except FrameError as error:
            self._notices.drop(error, None, now)

    def on_feedback(self, feedback: Feedback, now: float) -> None:
        """`receive`, without the serialisation. Raises FrameError for feedback that is no use."""
        packet = self._history.find(feedback.number, feedback.repeat)
        if packet is None or feedback.sender_id != self.config.sender_id:
            raise FrameError("other_run", "feedback for no recent packet of this sender")
        report = read_report(feedback, packet, self._their_window, self._clock.periodic)
        seat = self._audience.seat_of(feedback.receiver_id, now)
        self.stats.feedback_frames += 1
        if self.tap:
            self.tap(feedback)
        if self._audience.is_news(seat, report):
            self._learn(seat, report, now)
        self._confirm(seat, report)

    def _learn(self, seat: int, report: Report, now: float) -> None:
        """Use a receiver's newest feedback for coding and timing."""
        self._heard_at = now
        if not report.missed:
            self._clock.round_trip.measure(now - report.packet.time)
            self.stats.rtt = self._clock.round_trip.smoothed
        self._scheme.heard(seat, report)
        answers_latest = report.packet.index + report.missed >= self._history.latest.index
        if answers_latest and report.beta:
            self._clock.loss_reported(now)
        if not self._audience.is_one:
            self._scheme.listen_to(self._audience.spoke(seat, now))
        elif answers_latest:
            self._outbox.expire(now)
            self._composer.answered(report)

    def _confirm(self, seat: int, report: Report) -> None:
        outbox = self._outbox
        confirmed = rebased(confirmed_by(report), report.packet.oldest, outbox.first)
        if outbox.confirm(self._audience.agreed(seat, outbox.first, confirmed)):
            self._schedule.progress()
        if self._scheme.uses_feedback:
            outbox.release(report.u)


def _count(stats: SenderStats, draft: Draft) -> None:
    packet = draft.packet
    stats.packets += 1
    stats.bytes_sent += draft.size
    stats.shed += draft.shed
    if packet.masks:
        stats.repairs += len(packet.masks)
        stats.repair_packets += packet.message is None
        for mask in packet.masks:
            if not is_single(mask):
                stats.combined += mask.bit_count()
