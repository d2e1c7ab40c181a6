"""The sender's steps, in order. The package's docstring says who owns each."""

import math
from collections.abc import Callable
from random import Random

from alc_proto.coding.masks import is_single, rebased
from alc_proto.coding.scheme import Report
from alc_proto.coding.schemes import scheme_for
from alc_proto.config import SenderConfig
from alc_proto.core.notices import Notices
from alc_proto.core.path.transmitter import transmitter_for
from alc_proto.core.reserve import Reserve
from alc_proto.core.saved import SavedState
from alc_proto.core.sender.audience import audience_for
from alc_proto.core.sender.backlog import Backlog
from alc_proto.core.sender.clocks import clock_for
from alc_proto.core.sender.composer import Composer
from alc_proto.core.sender.confirming import confirmed_by, read_report
from alc_proto.core.sender.exchange import Exchange
from alc_proto.core.sender.explain import Explainer
from alc_proto.core.sender.flight import flight_for
from alc_proto.core.sender.gate import Gate
from alc_proto.core.sender.history import History
from alc_proto.core.sender.intake import Intake
from alc_proto.core.sender.outbox import Outbox
from alc_proto.core.sender.outlook import Outlook
from alc_proto.core.sender.packer import Draft
from alc_proto.core.sender.probes import Probes
from alc_proto.core.sender.resends import Resends
from alc_proto.core.sender.schedule import MESSAGE, OVERFLOW, PROBE, RESEND, Reason, Schedule
from alc_proto.core.sender.start import first_number, quiet_start, stale_guard_for
from alc_proto.core.sender.turns import turns_for
from alc_proto.core.stats import SenderStats
from alc_proto.errors import BusyError, FrameError
from alc_proto.wire.frames import Feedback, Packet
from alc_proto.wire.profiles import codec_for

_EXTRA_HISTORY = 64  # packets remembered for late feedback, beyond two windows


class SenderCore:
    """A sender without I/O. Times are seconds on any clock that never goes back.

    Call `poll` until it returns None after each `send`, `offer` and `receive`, and at `next_wakeup`.
    Transmit what it returns at once, and drain `outcomes`.
    """

    def __init__(
        self,
        config: SenderConfig,
        now: float,
        *,
        saved: SavedState | None = None,
        first: int | None = None,
        rng: Random | None = None,
        slotted: bool = False,
    ) -> None:
        """`saved` is the last run's `save`. The rest are for simulations.

        `first` fixes the first message number, and `rng` the turns. If `slotted`, packets take no time.
        """
        self.config = config
        self.stats = stats = SenderStats()
        self.tap: Callable[[Packet | Feedback], None] | None = None
        self.codec = codec = codec_for(config)
        self.transmitter = transmitter_for(config, now, saved, slotted)
        self._notices = notices = Notices(stats.dropped)
        self._saved_counter = saved.counter if saved else 0

        exchange = Exchange(config, codec, self.transmitter)
        self._clock = clock = clock_for(config, now + quiet_start(config, saved), exchange.shortest)
        self._turns = turns = turns_for(exchange, clock, config, rng)
        self._outbox = outbox = Outbox(first_number(config, codec, saved, first), clock, codec, stats)
        kind = scheme_for(config.scheme, clock.periodic)
        longest_tail = config.tail if kind.repairs else 0
        may_widen = kind.orders_repairs and longest_tail > 0  # a wide window may need probes
        self._flight = flight = flight_for(config, clock, outbox, may_widen)
        outlook = Outlook(clock, outbox, flight, exchange.is_shared)
        self._composer = composer = Composer(config, codec, self.transmitter, clock, outbox, outlook, notices)
        self._scheme, self._packer, self._pricing = composer.scheme, composer.packer, composer.pricing
        self._gate = gate = Gate(self.transmitter, turns, self._packer, stats, notices)
        self._explainer = Explainer(clock, outbox, flight, gate, turns, notices)
        backlog = Backlog(clock, config.interval)
        self._intake = Intake(clock, outbox, backlog, flight, gate, turns, self._explainer, stats)
        self._resends = Resends(clock, outbox, flight, config.receivers, longest_tail)
        self._probes = Probes(clock, outbox)
        self._schedule = Schedule(clock, outbox, gate, composer, self._resends, self._probes, longest_tail)
        self._audience = audience_for(config, clock, notices)
        self._stale_guard = stale_guard_for(config, codec, saved, outbox.first)
        ticks = max(clock.window, int(clock.deadline / (config.interval or math.inf)))
        self._history = History(
            outbox.first, _EXTRA_HISTORY + 2 * ticks, 2 * clock.deadline, codec.number_bits
        )
        self._their_window = config.window if config.compact else clock.window  # as receivers know it
        # Drivers poll again after each packet, and then ask for the wakeup. One look ahead serves both.
        self._sent_at: float | None = None  # of the latest packet, until anything else happens
        self._wakeup: float | None = None  # as of then, once it is worked out

        self.outcomes = outbox.outcomes
        """(seq, Outcome) for each message that has ended."""
        self.max_message = self._packer.max_message
        """The most bytes in a message."""
        self.deadline = clock.deadline
        self.window = clock.window
        """As the run starts."""

    # The application's side.

    @property
    def idle(self) -> bool:
        """Whether every accepted message has its outcome."""
        return not (self._outbox.open or self._intake.offers)

    def has_open_from(self, time: float) -> bool:
        """Whether a message that was produced by this time still lacks its outcome."""
        offers = self._intake.offers
        return bool(offers and offers[0][0] <= time) or self._outbox.has_open_until(time + self.deadline)

    def has_room(self) -> bool:
        """Whether to `send` a message now. Only `poll` and `receive` make room."""
        return self._intake.has_room() and self._turns.room_at == math.inf

    @property
    def next_due(self) -> float:
        """No message falls due before this, so its deadline does not start sooner."""
        return self._clock.message_at if self._clock.periodic else -math.inf

    def check(self, data: bytes) -> None:
        """Raise MessageSizeError if this message could never be sent."""
        self._packer.check(len(data))

    def send(self, data: bytes, now: float) -> int:
        """Accept a message from a source that can wait, and return its sequence number."""
        self._packer.check(len(data))
        if not self._intake.has_room():
            raise BusyError("no room for a message: poll, and wait until has_room() is true")
        self._sent_at = None
        return self._intake.accept(data if type(data) is bytes else bytes(data), now)

    def offer(self, data: bytes, now: float, *, age: float = 0.0) -> None:
        """Accept a message from a source that cannot wait, which produced it `age` seconds ago."""
        self._packer.check(len(data))
        if not age >= 0:
            raise ValueError(f"an age is 0 or more seconds, not {age}")
        self._sent_at = None
        self._intake.offer(bytes(data), now - age, now)

    def abandon(self) -> None:
        """End all open messages as unconfirmed."""
        self._sent_at = None
        self._intake.abandon()
        self._outbox.abandon()

    # The disk's side.

    def save(self, now: float) -> SavedState:
        """What the next run needs. Store it after `poll` and before transmitting."""
        return SavedState(self.transmitter.spent(now), self.counter)

    @property
    def counter(self) -> int:
        return self._outbox.end if self.config.compact else self._saved_counter

    def keep_within(self, reserve: Reserve) -> None:
        """For a driver that stores state ahead: a packet beyond the reserve waits for the next."""
        self._gate.reserve, self._gate.lacks, self._sent_at = reserve, None, None
        self._gate.reconsider(self._outbox.waiting is not None)

    @property
    def lacks(self) -> float | None:
        """The airtime of a packet that waits for a larger reserve."""
        return self._gate.lacks

    # Packets out.

    def next_wakeup(self) -> float | None:
        """When to `poll` next if nothing else happens; None when idle and there is room."""
        due = self._look_ahead() if self._sent_at is None or self._wakeup is None else self._wakeup
        return None if due == math.inf else due

    def _look_ahead(self) -> float:
        due = self._intake.next_at() if self._intake.offers else math.inf
        if self._outbox.open:
            expiry, (packet, _) = self._outbox.next_expiry(), self._schedule.upcoming(-math.inf)
            due = due if due < expiry else expiry
            due = due if due < packet else packet
        return due if due < self._turns.room_at else self._turns.room_at

    def poll(self, now: float) -> bytes | None:
        """The datagram to transmit now, if any. Its airtime is counted from now."""
        packet = self.next_packet(now)
        return None if packet is None else self.codec.build_packet(packet)

    def next_packet(self, now: float) -> Packet | None:
        """`poll`, without the serialisation."""
        if now == self._sent_at:
            self._wakeup = self._look_ahead()
            if now < self._wakeup:
                return None
        self._sent_at = None
        outbox, intake, turns = self._outbox, self._intake, self._turns
        if now >= turns.room_at:
            turns.room_at = math.inf
        if outbox.open:
            if now >= self._clock.round_trip.unanswered_since + self._clock.deadline:
                self._explainer.unanswered(now)
            outbox.expire(now)
        if intake.offers:
            intake.admit_offer(now)
            outbox.expire(now)  # confirmed messages can stay live, however long the sender was idle
        while outbox.open:
            due, reason = self._schedule.upcoming(now)
            if now < due:
                break
            draft = self._compose(reason, now)
            ready_at = self._gate.trim(draft, now)
            if ready_at <= now:
                self._record(draft, reason, now)
                self._sent_at, self._wakeup = now, None
                return draft.packet
            self._schedule.overflow = 0  # it is never kept waiting, nor holds up a message
            if reason is not OVERFLOW or outbox.waiting is None:
                self._gate.hold(ready_at, now)
        return None

    def _compose(self, reason: Reason, now: float) -> Draft:
        composer = self._composer
        if self.transmitter.bucket and self._scheme.is_priced:
            self._pricing.follow_duty_cycle(self.transmitter.bucket.period, now)
        if reason is MESSAGE:
            return composer.with_message(now >= self._gate.spare_at, now)
        if reason is OVERFLOW:
            return composer.with_overflow(self._schedule.overflow, now)
        if reason is RESEND:
            return composer.with_resend(self._resends.next_number())
        return composer.with_probe() if reason is PROBE else composer.with_tail(now)

    def _record(self, draft: Draft, reason: Reason, now: float) -> None:
        packet, round_trip = draft.packet, self._clock.round_trip
        is_free = self.transmitter.is_free
        airtime = 0.0 if is_free else self._gate.spend(draft.size, now)
        stands_alone = reason is RESEND or reason is PROBE
        sent = self._history.add(packet, now, self._audience.answered, stands_alone)
        self._outbox.sent(packet, stands_alone)
        if now < round_trip.unanswered_since:
            round_trip.unanswered_since = now
        if not stands_alone:
            self._composer.sent(sent, draft.overflow)
            self._audience.sent()
            self._schedule.sent(packet, reason, draft.overflow, airtime, now)
        if not self._clock.periodic:
            self._resends.sent(reason is RESEND, now)
            self._probes.sent(reason is PROBE, now)
        if not is_free:
            self._turns.sent(packet, draft.size, self._outbox.last_expiry(), now)
            self._gate.reconsider(self._outbox.waiting is not None)
        _count(self.stats, draft)
        if self.tap:
            self.tap(packet)

    # Feedback in.

    def receive(self, datagram: bytes, now: float, *, link: int | None = None) -> None:
        """Take a datagram. One that is no use is counted in `stats.dropped`.

        Where each receiver has a link of its own, `link` says which this came by.
        """
        try:
            self.on_feedback(self.codec.parse_feedback(datagram), now, link)
        except FrameError as error:
            self._notices.drop(error, None, now)
            if error.reason == "wrong_direction":
                self._sent_at = None
                self._turns.overheard(now)
                self._gate.reconsider(self._outbox.waiting is not None)
                self._explainer.overheard(now)

    def on_feedback(self, feedback: Feedback, now: float, link: int | None = None) -> None:
        """`receive`, without the serialisation. Raises FrameError for feedback that is no use."""
        if self._stale_guard:
            self._stale_guard.check(self._outbox.end)
        packet = self._history.find(feedback.number, feedback.repeat)
        if packet is None or feedback.sender_id != self.config.sender_id:
            raise FrameError("other_run", "feedback for no recent packet of this sender")
        report = read_report(feedback, packet, self._their_window, self._clock.periodic)
        seat = self._audience.seat_of(feedback.receiver_id, link, now)
        self._sent_at = None
        self.stats.feedback_frames += 1
        if self.tap:
            self.tap(feedback)
        is_news = not packet.stands_alone and self._audience.is_news(seat, report)
        if is_news or packet.stands_alone:
            self._note_receiver(seat, feedback, packet.window, now)
            if not self.transmitter.is_free:
                self._turns.heard(report, now)
                self._gate.reconsider(self._outbox.waiting is not None)
        if is_news:
            self._learn(seat, report, now)
        self._flight.confirmed(self._confirm(seat, report), now - packet.time, now)
        if is_news and not self._clock.periodic:
            self._resends.heard(seat, report.start, self._audience.speaking, now)
            if report.need:
                self._composer.order(report, now)

    def _note_receiver(self, seat: int, feedback: Feedback, window: int, now: float) -> None:
        """It is there, and says what it grants."""
        audience = self._audience
        self._clock.round_trip.unanswered_since = math.inf
        self._probes.heard()
        self._flight.heard(seat, feedback, window, now)
        if not audience.is_one:
            audience.spoke(seat, now)
            self._scheme.listen_to(audience.speaking)
            self._flight.listen_to(audience.speaking)

    def _learn(self, seat: int, report: Report, now: float) -> None:
        """Use a receiver's newest feedback for coding and timing."""
        clock, latest = self._clock, self._history.latest
        clock.loss = report.loss
        if not report.missed:
            clock.measure(now - report.packet.time)
            self.stats.rtt = clock.round_trip.smoothed
        self._scheme.heard(seat, report)
        self._schedule.heard(report, latest.repairs_so_far - report.packet.repairs_so_far)
        if self._audience.is_one and report.packet.index + report.missed >= latest.index:
            self._outbox.expire(now)
            self._composer.answered(report)

    def _confirm(self, seat: int, report: Report) -> int:
        """Return how many messages are newly confirmed."""
        outbox = self._outbox
        confirmed = confirmed_by(report, outbox.newest_alone)
        confirmed = rebased(confirmed, report.packet.oldest, outbox.first)
        if count := outbox.confirm(self._audience.agreed(seat, outbox.first, confirmed)):
            self._schedule.progress()
        outbox.release(report.u if self._scheme.uses_feedback else outbox.oldest)
        return count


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
