"""The sender's state machine."""

import math
import secrets
from collections.abc import Callable
from random import Random

from alc_proto.coding.scheme import Sent, Setup, View
from alc_proto.coding.schemes import SCHEMES
from alc_proto.config import SenderConfig
from alc_proto.core.audience import Audience
from alc_proto.core.clocks import clock_for, compact_silence
from alc_proto.core.history import History
from alc_proto.core.notices import Notices, log
from alc_proto.core.outbox import Outbox
from alc_proto.core.packer import Packer
from alc_proto.core.ration import ration_for
from alc_proto.core.saved import SavedState
from alc_proto.core.stats import SenderStats
from alc_proto.errors import BusyError, ConfigError, FrameError
from alc_proto.units import format_duration
from alc_proto.wire.frames import Feedback, Packet, first_counted
from alc_proto.wire.profiles import codec_for

_MAX_REPEAT = 255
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
        # Keep to fewer than 30 attributes: beyond that, CPython looks them all up more slowly.
        self.config = config
        self.stats = SenderStats()
        self.tap: Callable[[Packet | Feedback], None] | None = None
        self.codec = codec_for(config)
        self.ration = ration_for(config, now, saved)
        self._notices = Notices(self.stats.dropped)
        self._counter = saved.counter if saved else 0
        self._clock = clock = clock_for(config, now + self._quiet_start(saved))
        self._outbox = Outbox(self._first_number(saved, first), clock, self.stats, self.codec.seq_bits)
        self.outcomes = self._outbox.outcomes
        """(seq, Outcome) for each message that has ended."""

        self._alone = min(config.b, self.codec.repairs_alone)
        may_defer = clock.periodic and self._alone == config.b
        setup = Setup(
            config.b, clock.window, clock.periodic, config.receivers, may_defer, Random(config.seed)
        )
        self._scheme = scheme = SCHEMES[config.scheme](setup)
        blank = Packet(config.sender_id, 0, 0, 0, clock.window, clock.periodic, scheme.coding, b"")
        self._packer = Packer(config, self.codec, self.ration, blank, scheme.repairs)
        self.max_message = self._packer.max_message
        """The most bytes in a message."""
        patience = clock.deadline * (4 if clock.periodic else 0.5)
        self._audience = Audience(config.receivers, patience) if config.receivers > 1 else None

        self._their_window = config.window if config.compact else clock.window  # as receivers know it
        ticks = max(clock.window, int(clock.deadline / (config.interval or math.inf)))
        before = Sent(-1, now, self._outbox.first, self._outbox.first - 1, False, ())
        self._history = History(before, _EXTRA_HISTORY + 2 * ticks, self.codec.number_bits)
        self._message = b""  # the newest
        self._repeat = 0
        self._newest_feedback = [(-1, 0)] * config.receivers
        self._heard_at = -math.inf
        self._report: tuple[int, int] | None = None  # u and β, while they answer the latest packet
        self._tails = 0  # repair-only packets since a message was sent or confirmed
        self._tail_limit = config.tail if scheme.repairs else 0
        self._owed = 0  # repairs that did not fit beside their message
        self._held_until = self._counted_until = -math.inf

    def _quiet_start(self, saved: SavedState | None) -> float:
        config = self.config
        if saved is not None or not (config.compact and config.interval):
            return 0.0
        if config.key is not None:
            raise ConfigError(
                "with a key, the compact profile needs a state file, so that no nonce is used twice"
            )
        quiet = compact_silence(config.window, config.interval)[1]
        log.warning(
            "no saved state: waiting %s, until receivers have forgotten any earlier run",
            format_duration(quiet),
        )
        return quiet

    def _first_number(self, saved: SavedState | None, first: int | None) -> int:
        codec = self.codec
        if self.config.compact and saved is not None:
            return saved.counter
        if first is not None and self.config.key is None:  # with a key, the number is the nonce
            return first
        if self.config.compact:
            return secrets.randbits(codec.seq_bits)
        return secrets.randbits(codec.number_bits - codec.seq_bits) << codec.seq_bits

    @property
    def idle(self) -> bool:
        """Whether every accepted message has its outcome."""
        return not self._outbox.open

    def has_room(self) -> bool:
        """Whether `send` would take a message. Only `poll` and `receive` make room."""
        outbox = self._outbox
        return outbox.unsent == outbox.end and (self._clock.periodic or not outbox.is_full())

    def check(self, data: bytes) -> None:
        """Raise MessageSizeError if this message could never be sent."""
        self._packer.check(len(data))

    def send(self, data: bytes, now: float) -> int:
        """Accept a message, and return its sequence number."""
        self._packer.check(len(data))
        if not self.has_room():
            raise BusyError("no room for a message: poll, and wait until has_room() is true")
        self._held_until = -math.inf  # a held repair may be larger than this message
        self._message = bytes(data) if type(data) is not bytes else data
        return self._outbox.add(self._message + self.codec.marker, self._clock.accept(now))

    def poll(self, now: float) -> bytes | None:
        """The datagram to transmit now, if any. Its airtime is counted from now."""
        packet = self.next_packet(now)
        return None if packet is None else self.codec.build_packet(packet)

    def receive(self, datagram: bytes, now: float) -> None:
        """Take a datagram from the link. One that is no use is counted in `stats.dropped`."""
        try:
            self.on_feedback(self.codec.parse_feedback(datagram), now)
        except FrameError as error:
            self._notices.drop(error, None, now)

    def next_wakeup(self) -> float | None:
        """When to `poll` next if nothing else happens; None when idle."""
        if not self._outbox.open:
            return None
        expiry, packet = self._outbox.next_expiry(), self._next_packet_at()
        return expiry if expiry < packet else packet

    def abandon(self) -> None:
        """End all open messages as unconfirmed."""
        self._outbox.abandon()

    def save(self, now: float) -> SavedState:
        """What the next run needs. Store it after `poll` and before transmitting."""
        counter = self._outbox.end if self.config.compact else self._counter
        return SavedState(self.ration.spent(now) if self.ration else [], counter)

    def _next_packet_at(self) -> float:
        outbox, clock = self._outbox, self._clock
        if outbox.unsent < outbox.end:
            return max(clock.message_at, self._held_until) if self.ration else clock.message_at
        if self._tails >= self._tail_limit or self._repeat >= _MAX_REPEAT or not outbox.unconfirmed():
            return math.inf
        due = clock.message_at if self._owed else clock.tail_at
        return max(due, self._held_until, self.ration.spare_at()) if self.ration else due

    def next_packet(self, now: float) -> Packet | None:
        """`poll`, without the serialisation."""
        outbox = self._outbox
        if not outbox.open:
            return None
        if now >= self._heard_at + self._clock.deadline:
            self._explain_stall(now)
        outbox.expire(now)
        if now < self._next_packet_at():
            return None
        spare = self.ration is None or now >= self.ration.spare_at()
        if self._owed:
            owed, self._owed = self._owed, 0
            if spare and self._repeat < _MAX_REPEAT and outbox.unconfirmed():
                return self._build(now, False, min(owed, self._alone), spare, True) or self.next_packet(now)
            return self.next_packet(now)
        if outbox.unsent < outbox.end:
            return self._build(now, True, self.config.b - 1, spare, True)
        return self._build(now, False, self._alone, spare, False)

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

    def _build(self, now: float, has_message: bool, slots: int, spare: bool, may_owe: bool) -> Packet | None:
        outbox, clock, scheme = self._outbox, self._clock, self._scheme
        seq = outbox.unsent if has_message else outbox.unsent - 1
        oldest = outbox.oldest
        message = self._message if has_message else None
        repeat = 0 if has_message else self._repeat + 1
        packet = Packet(
            self.config.sender_id,
            seq,
            repeat,
            seq - oldest,
            clock.window,
            clock.periodic,
            scheme.coding,
            message,
        )
        masks = scheme.choose(self._view(slots, has_message)) if slots and oldest < outbox.unsent else ()
        if masks and spare:
            if len(masks) > slots:
                packet.message = None
            live = outbox.symbols[oldest - outbox.first :]
            size = self._packer.fill(packet, masks, live, self._packer.limit)
            if has_message and len(packet.masks) < len(masks) > slots:  # deferring gains nothing
                packet.message = message
                size = self._packer.fill(packet, masks[:slots], live, self._packer.limit)
        else:
            size = self.codec.packet_size(packet)
        fitted = len(packet.masks)
        if self.ration and not (size := self._afford(packet, message, size, now)):
            return None
        if len(packet.masks) < len(masks):
            wanted = min(len(masks), slots)
            self.stats.shed += max(0, (fitted if spare else wanted) - len(packet.masks))
            if wanted > fitted and may_owe and spare and not (clock.periodic and fitted):
                self._owed = wanted - fitted
                if clock.periodic and self._notices.due("crowded", now):
                    log.warning(
                        "no repair fits beside a message in %d bytes, so repairs take ticks of their own: "
                        "send less than a message a tick, or allow larger packets",
                        self._packer.limit,
                    )
        self._sent(packet, size, now)
        return packet

    def _view(self, slots: int, has_message: bool) -> View:
        outbox = self._outbox
        oldest, count = outbox.oldest, outbox.unsent - outbox.oldest
        report = self._report
        if report is not None:
            # A u that has expired since, or a tail packet with nothing reported missing, gives no lead.
            report = (
                (report[0] - oldest, report[1])
                if report[0] >= oldest and (has_message or report[1])
                else None
            )
        age = count + self._repeat if self._clock.periodic else count
        chances = self._clock.window - 1 - age if age < self._clock.window else 0
        return View(oldest, count, outbox.unconfirmed(), report, slots, has_message, chances)

    def _afford(self, packet: Packet, message: bytes | None, size: int, now: float) -> int:
        """Shed repairs until the duty cycle has room and return the size, or hold the packet and return 0."""
        assert self.ration is not None
        while (ready := self.ration.ready_at(now, size)) > now:
            if len(packet.masks) <= (message is None):
                if message is not None or self._outbox.unsent == self._outbox.end:  # no message waits behind
                    self._hold(now, ready)
                return 0
            live = self._outbox.symbols[self._outbox.oldest - self._outbox.first :]
            packet.message = message
            size = self._packer.fill(packet, packet.masks[:-1], live, self._packer.limit)
        return size

    def _hold(self, now: float, until: float) -> None:
        stats = self.stats
        stats.held += 1
        stats.held_for = until - now
        stats.held_total += max(0.0, until - max(now, self._counted_until))
        self._held_until = self._counted_until = until
        if self._notices.due("held", now):
            log.warning("the duty cycle holds the next packet back for %s", format_duration(until - now))

    def _sent(self, packet: Packet, size: int, now: float) -> None:
        stats, outbox = self.stats, self._outbox
        sent = Sent(stats.packets, now, outbox.oldest, packet.seq, packet.message is not None, packet.masks)
        self._history.add(sent, packet.repeat)
        self._scheme.sent(sent)
        if self._audience:
            self._audience.sent()
        outbox.unsent = packet.seq + 1
        self._repeat, self._report = packet.repeat, None
        self._tails = self._tails + 1 if packet.repeat else 0
        airtime = 0.0
        if self.ration:
            essential = self._packer.plain_size(len(self._message))
            airtime = self.ration.spend(now, size, essential)
            stats.airtime += airtime
            stats.held_for = 0.0
        self._clock.sent(now, self._tails, airtime)
        stats.packets += 1
        stats.bytes_sent += size
        if packet.masks:
            stats.repairs += len(packet.masks)
            stats.repair_packets += packet.message is None
            for mask in packet.masks:
                if mask & mask - 1:
                    stats.combined += mask.bit_count()
        if self.tap:
            self.tap(packet)

    def on_feedback(self, feedback: Feedback, now: float) -> None:
        """`receive`, without the serialisation. Raises FrameError for feedback that is no use."""
        outbox, clock = self._outbox, self._clock
        sent = self._history.find(feedback.seq, feedback.repeat)
        if sent is None or feedback.sender_id != self.config.sender_id:
            raise FrameError("other_run", "feedback for no recent packet of this sender")
        span = sent.seq - sent.oldest
        start = first_counted(sent.seq, span, self._their_window, clock.periodic, feedback.missed)
        u = sent.seq + 1 - feedback.pending
        if u < start:
            raise FrameError("malformed", "u is not a live message")
        seat = self._audience.seat_of(feedback.receiver_id, now) if self._audience else 0
        self.stats.feedback_frames += 1
        if self.tap:
            self.tap(feedback)

        order = sent.index, feedback.missed
        if order > self._newest_feedback[seat]:
            self._newest_feedback[seat], self._heard_at = order, now
            self._learn(seat, feedback, sent, u, now)

        # Nothing is missing from `start` up to u, and an ACK vouches for its packet's uncoded symbols.
        confirmed = (1 << u - sent.oldest) - (1 << start - sent.oldest)
        if not feedback.missed:
            confirmed |= sent.has_message << span
            for mask in sent.masks:
                if not mask & mask - 1:
                    confirmed |= mask
        shift = outbox.first - sent.oldest
        confirmed = confirmed >> shift if shift >= 0 else confirmed << -shift
        if self._audience:
            confirmed = self._audience.agreed(seat, outbox.first, confirmed)
        if outbox.confirm(confirmed):
            self._tails = 0
        if self._scheme.uses_feedback:
            outbox.release(u)

    def _learn(self, seat: int, feedback: Feedback, sent: Sent, u: int, now: float) -> None:
        """Use a receiver's newest feedback for coding and timing."""
        outbox = self._outbox
        if not feedback.missed:
            self.stats.rtt = self._clock.measure(now - sent.time)
        self._scheme.heard(seat, sent, feedback.missed, u, feedback.beta, feedback.need, feedback.loss)
        answers_latest = sent.index + feedback.missed >= self._history.last.index
        if answers_latest and feedback.beta:
            self._clock.answered(now)
        if self._audience:
            self._scheme.listen_to(self._audience.spoke(seat, now))
        elif answers_latest:
            # A receiver knows nothing of the messages in the packets that it missed; add those.
            outbox.expire(now)
            unseen = sent.seq + 1 if sent.seq >= outbox.oldest else outbox.oldest
            self._report = u if feedback.beta else unseen, feedback.beta + outbox.unsent - unseen
