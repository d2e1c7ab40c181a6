"""When a packet is due, and why."""

import math
from enum import Enum, auto

from alc_proto.coding.loss import RATES
from alc_proto.coding.scheme import Report
from alc_proto.core.sender.clocks import Clock
from alc_proto.core.sender.composer import Composer
from alc_proto.core.sender.gate import Gate
from alc_proto.core.sender.outbox import Outbox
from alc_proto.core.sender.probes import Probes
from alc_proto.core.sender.resends import Resends
from alc_proto.wire.frames import Packet

_ASKING = 2  # tail packets


class Reason(Enum):
    """The package's docstring says what each means."""

    MESSAGE = auto()
    OVERFLOW = auto()
    SHORTFALL = auto()
    TAIL = auto()
    RESEND = auto()
    PROBE = auto()


# For the packet path: looking up an enum's member is slow.
MESSAGE, OVERFLOW, SHORTFALL, TAIL, RESEND, PROBE = Reason


class Schedule:
    """`longest_tail` is the most repair-only packets in a row while nothing gets confirmed.

    One feedback frame can ask for as many again, as a shortfall.
    """

    def __init__(
        self,
        clock: Clock,
        outbox: Outbox,
        gate: Gate,
        composer: Composer,
        resends: Resends,
        probes: Probes,
        longest_tail: int,
    ) -> None:
        self.overflow = 0
        """Repairs that did not fit in the latest packet."""
        self._clock = clock
        self._outbox = outbox
        self._gate = gate
        self._scheme, self._pricing = composer.scheme, composer.pricing
        self._resends = resends
        self._probes = probes
        self._longest_tail = longest_tail
        self._tail_length = 0
        self._shortfall = 0.0  # symbols that feedback asked for, less those that should have arrived since
        self._shortfall_packets = 0  # that may still go for it
        self._is_missing = False  # whether the newest feedback lacked a message

    def upcoming(self, now: float) -> tuple[float, Reason]:
        """When the next packet is due as things stand, and why. The time is infinity if none is."""
        gate = self._gate
        if self._outbox.waiting is None:
            due, reason = self._without_message()
            due = due if due > gate.spare_at else gate.spare_at
        elif self.overflow and now >= gate.spare_at and self._can_repair():
            due, reason = self._clock.message_at, OVERFLOW  # before the next message, or not at all
        else:
            due, reason = self._clock.message_at, MESSAGE
        if self._clock.offset:
            due = max(due, self._clock.message_at + self._clock.offset)
        return due if due > gate.held_until else gate.held_until, reason

    def _without_message(self) -> tuple[float, Reason]:
        clock, resends = self._clock, self._resends
        if self._shortfall > 0 and self._shortfall_packets:
            due, reason = -math.inf, SHORTFALL
        elif self._tail_length >= self._longest_tail or (self._pricing.is_frugal and not self._tail_pays()):
            due, reason = math.inf, TAIL
        elif self.overflow:
            due, reason = clock.message_at, OVERFLOW
        else:
            due, reason = clock.tail_at, TAIL
        if self._scheme.order_due_at < due and self._shortfall_packets:
            due, reason = self._scheme.order_due_at, SHORTFALL
        if not self._can_repair():
            due = math.inf
        if resends.queue and (resend_at := resends.due_at()) < due:
            due, reason = resend_at, RESEND
        if self._probes.due_at < due and self._outbox.can_resend(self._outbox.oldest):
            due, reason = self._probes.due_at, PROBE
        return due, reason

    def _tail_pays(self) -> bool:
        """Without an interval the first few always go, since only a packet draws feedback."""
        if not self._clock.periodic and self._tail_length < _ASKING:
            return True
        return self._pricing.tail_pays(self._tail_length, self._clock.loss, self._is_missing)

    def _can_repair(self) -> bool:
        """Whether a repair-only packet would have anything to repair, and a name of its own."""
        outbox = self._outbox
        return outbox.newest_repeat < self._resends.last_tail_repeat and outbox.unconfirmed() != 0

    def sent(self, packet: Packet, reason: Reason, overflow: int, airtime: float, now: float) -> None:
        """For any reason but RESEND and PROBE."""
        self.overflow = overflow
        if reason is SHORTFALL:
            self._shortfall_packets -= 1
        else:
            self._tail_length = self._tail_length + 1 if packet.repeat else 0
        if self._shortfall > 0:
            self._shortfall -= len(packet.masks) * (1 - RATES[self._clock.loss])
        self._clock.sent(now, self._tail_length, airtime)

    def heard(self, report: Report, repairs_since: int) -> None:
        """Take the newest feedback. With an interval, what it asks for waits for the ticks."""
        self._is_missing = report.beta > 0
        if not self._clock.periodic:
            self._shortfall_packets = self._longest_tail
            is_short = report.beta and not self._scheme.orders_repairs
            self._shortfall = report.beta - repairs_since * (1 - RATES[report.loss]) if is_short else 0.0

    def progress(self) -> None:
        """A message was confirmed, so the tail counts afresh."""
        self._tail_length = 0
