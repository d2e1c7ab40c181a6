"""What goes in a packet: the waiting message, and the repairs that the scheme chooses."""

import math
from collections.abc import Sequence
from random import Random

from alc_proto.coding.price import Price
from alc_proto.coding.scheme import Report, Sent, Setup, View
from alc_proto.coding.schemes import scheme_for
from alc_proto.config import SenderConfig
from alc_proto.core.notices import Notices, log
from alc_proto.core.path.transmitter import Transmitter
from alc_proto.core.sender.clocks import Clock
from alc_proto.core.sender.outbox import Outbox
from alc_proto.core.sender.outlook import Outlook
from alc_proto.core.sender.packer import Draft, Packer
from alc_proto.core.sender.pricing import Pricing
from alc_proto.wire.codec import Codec
from alc_proto.wire.frames import FIRST_RESEND, Packet

_PRICELESS = Price(math.inf)


class Composer:
    def __init__(
        self,
        config: SenderConfig,
        codec: Codec,
        transmitter: Transmitter,
        clock: Clock,
        outbox: Outbox,
        outlook: Outlook,
        notices: Notices,
    ) -> None:
        self._sender_id = config.sender_id
        self._clock = clock
        self._outbox = outbox
        self._notices = notices
        self._slots_beside = config.b - 1  # for repairs, beside a message
        self._slots_alone = min(config.b, codec.repairs_alone)
        may_defer = clock.periodic and self._slots_alone == config.b
        setup = Setup(config.b, clock.window, config.receivers, may_defer, Random(config.seed), outlook)
        self.scheme = scheme = scheme_for(config.scheme, clock.periodic)(setup)
        blank = self._header(outbox.oldest, 0, b"")
        self.packer = Packer(config, codec, transmitter, blank, scheme.repairs)
        self.pricing = Pricing(config.worth if scheme.is_priced else math.inf, codec, transmitter, blank)
        self._answer: tuple[int, int] | None = None  # u and β, if feedback has answered the latest packet

    def with_message(self, repairs_allowed: bool, now: float) -> Draft:
        """The waiting message, with repairs beside it."""
        message, slots = self._outbox.waiting, self._slots_beside
        assert message is not None
        draft = Draft(self._header(self._outbox.unsent, 0, message), message)
        self.pricing.lengths.append(len(message))
        masks = self._choose(slots, message, now) if self.scheme.wants_repairs(now) else ()
        if not (masks and repairs_allowed):
            draft.size = self.packer.plain_size(len(message))
            draft.shed = len(masks[:slots])
            return draft
        draft.live = self._outbox.live_symbols()
        if len(masks) > slots and self._defer(draft, masks):
            return draft
        self._fill(draft, masks[:slots])
        return draft

    def with_overflow(self, repairs: int, now: float) -> Draft:
        """Repairs alone, for so many that did not fit in the last packet."""
        draft = self._repair_only()
        self._fill(draft, self._choose(min(repairs, self._slots_alone), None, now))
        return draft

    def with_tail(self, now: float) -> Draft:
        """Repairs alone, for a tail or a shortfall. Those that do not fit wait for the next such packet."""
        draft = self._repair_only()
        self.packer.fill(draft, self._choose(self._slots_alone, None, now))
        return draft

    def with_resend(self, number: int) -> Draft:
        return self._alone(number, max(self._outbox.next_repeat(number), FIRST_RESEND))

    def with_probe(self) -> Draft:
        return self._alone(self._outbox.oldest, self._outbox.next_repeat(self._outbox.oldest))

    def sent(self, packet: Sent, overflow: int) -> None:
        self.scheme.sent(packet)
        self._answer = None
        if overflow and self._clock.periodic and self._notices.due("crowded", packet.time):
            log.warning(
                "no repair fits beside a message in %d bytes, so repairs take ticks of their own: "
                "send less than a message a tick, or allow larger packets",
                self.packer.limit,
            )

    def order(self, report: Report, now: float) -> None:
        """Have the scheme answer the needs in the newest feedback, once its confirmations are counted."""
        if self._outbox.unsent > self._outbox.oldest:
            self.scheme.order(report, self._view(self._slots_alone, None, now))

    def answered(self, report: Report) -> None:
        """Note the paper's u and β, from feedback that answers the latest packet."""
        # A receiver knows nothing of the messages in the packets that it missed; add those.
        unseen = max(report.packet.number + 1, self._outbox.oldest)
        self._answer = report.u if report.beta else unseen, report.beta + self._outbox.unsent - unseen

    def _header(self, number: int, repeat: int, message: bytes | None) -> Packet:
        span, window = number - self._outbox.oldest, self._outbox.window
        return Packet(
            self._sender_id, number, repeat, span, window, self._clock.periodic, self.scheme.coding, message
        )

    def _alone(self, number: int, repeat: int) -> Draft:
        """One message as a repair, in a packet that any receiver of this run's first packets accepts."""
        packet = Packet(
            self._sender_id, number, repeat, 0, self._clock.window, False, self.scheme.coding, None
        )
        draft = Draft(packet, None, live=[self._outbox.symbol_of(number)])
        self.packer.fill(draft, [1])
        return draft

    def _repair_only(self) -> Draft:
        packet = self._header(self._outbox.unsent - 1, self._outbox.newest_repeat + 1, None)
        return Draft(packet, None, live=self._outbox.live_symbols())

    def _defer(self, draft: Draft, masks: Sequence[int]) -> bool:
        """Give the message's slot to one more repair, unless they do not all fit."""
        draft.packet.message = None
        if self.packer.fill(draft, masks) == len(masks):
            return True
        draft.packet.message = draft.message
        return False

    def _fill(self, draft: Draft, masks: Sequence[int]) -> None:
        """With an interval an overflow costs a tick, so it is owed only if no repair fitted at all."""
        fitted = self.packer.fill(draft, masks)
        if not (self._clock.periodic and fitted):
            draft.overflow = len(masks) - fitted

    def _choose(self, slots: int, message: bytes | None, now: float) -> Sequence[int]:
        if not slots or self._outbox.unsent == self._outbox.oldest:
            return ()
        return self.scheme.choose(self._view(slots, message, now))

    def _view(self, slots: int, message: bytes | None, now: float) -> View:
        has_message = message is not None
        outbox, clock = self._outbox, self._clock
        count = outbox.unsent - outbox.oldest
        window, age = outbox.window, count  # of the oldest live message, in packets
        if clock.periodic:
            age += outbox.newest_repeat
        chances = window - 1 - age if age < window else 0
        lead = None if self._answer is None else self._lead(*self._answer, has_message)
        unconfirmed = outbox.unconfirmed()
        is_priced = self.scheme.is_priced
        price = self.pricing.price(outbox.live_symbols()[:count], message) if is_priced else _PRICELESS
        return View(outbox.oldest, count, unconfirmed, lead, slots, has_message, chances, window, now, price)

    def _lead(self, u: int, beta: int, has_message: bool) -> tuple[int, int] | None:
        """A u that has expired since, or a tail packet with nothing reported missing, gives no lead."""
        oldest = self._outbox.oldest
        return (u - oldest, beta) if u >= oldest and (has_message or beta) else None
