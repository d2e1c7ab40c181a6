"""What goes in a packet: the waiting message, and the repairs that the scheme chooses."""

import math
from collections.abc import Sequence
from random import Random

from alc_proto.coding.price import Price
from alc_proto.coding.scheme import Report, Sent, Setup, View
from alc_proto.core.lane.packer import Draft, Packer
from alc_proto.core.lane.pricing import Pricing
from alc_proto.core.lane.send_buffer import SendBuffer
from alc_proto.core.lane.time_left import TimeLeft
from alc_proto.core.path.send_path import SendPath
from alc_proto.core.settings import SenderSettings
from alc_proto.wire.codec import LaneFormat
from alc_proto.wire.frames import FIRST_RESEND, Packet

_PRICELESS = Price(math.inf)


class Composer:
    def __init__(
        self,
        settings: SenderSettings,
        codec: LaneFormat,
        buffer: SendBuffer,
        time_left: TimeLeft,
        path: SendPath,
    ) -> None:
        config, transmitter = settings.config, path.transmitter
        self._settings = settings
        self._sender_id = config.sender_id
        self._buffer = buffer
        self._scarcity = time_left.scarcity
        self._slots_beside = config.b - 1  # for repairs, beside a message
        self._slots_alone = min(config.b, codec.repairs_alone)
        may_defer = self._slots_alone == config.b
        setup = Setup(config.b, settings.window, config.receivers, may_defer, Random(config.seed), time_left)
        self.scheme = scheme = settings.scheme(setup)
        blank = self._header(buffer.oldest, 0, b"")
        self.packer = Packer(config, codec, path, blank, scheme.repairs)
        self.pricing = Pricing(config.worth if scheme.is_priced else math.inf, codec, transmitter, blank)
        self._answer: tuple[int, int] | None = None  # u and β, if feedback has answered the latest packet

    def with_message(self, repairs_allowed: bool, now: float) -> Draft:
        """The waiting message, with repairs beside it."""
        message, slots = self._buffer.waiting, self._slots_beside
        assert message is not None
        draft = Draft(self._header(self._buffer.unsent, 0, message), message)
        self.pricing.note_length(len(message))
        masks = self._choose(slots, message, now) if self.scheme.wants_repairs(now) else ()
        if not (masks and repairs_allowed):
            draft.size = self.packer.plain_size(len(message))
            draft.shed = len(masks[:slots])
            return draft
        draft.live = self._buffer.live_symbols()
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

    def alone(self, number: int, is_resend: bool) -> Draft:
        """One message as a repair, in a packet that any receiver of this run's first packets accepts."""
        repeat, window = self._buffer.next_repeat(number), self._settings.window
        if is_resend:
            repeat = max(repeat, FIRST_RESEND)
        packet = Packet(self._sender_id, number, repeat, 0, window, False, self.scheme.coding, None)
        draft = Draft(packet, None, live=[self._buffer.symbol_of(number)])
        self.packer.fill(draft, [1])
        return draft

    def sent(self, packet: Sent) -> None:
        self.scheme.sent(packet)
        self._answer = None

    def react(self, report: Report, now: float) -> None:
        """Have the scheme answer the needs in the newest feedback, once its confirmations are counted."""
        if self._buffer.unsent > self._buffer.oldest:
            self.scheme.react(report, self._view(self._slots_alone, None, now))

    def answered(self, report: Report) -> None:
        """Note the paper's u and β, from feedback that answers the latest packet."""
        # A receiver knows nothing of the messages in the packets that it missed; add those.
        unseen = max(report.packet.number + 1, self._buffer.oldest)
        self._answer = report.u if report.beta else unseen, report.beta + self._buffer.unsent - unseen

    def _header(self, number: int, repeat: int, message: bytes | None) -> Packet:
        span, window = number - self._buffer.oldest, self._buffer.window
        return Packet(
            self._sender_id,
            number,
            repeat,
            span,
            window,
            self._settings.periodic,
            self.scheme.coding,
            message,
        )

    def _repair_only(self) -> Draft:
        packet = self._header(self._buffer.unsent - 1, self._buffer.newest_repeat + 1, None)
        return Draft(packet, None, live=self._buffer.live_symbols())

    def _defer(self, draft: Draft, masks: Sequence[int]) -> bool:
        """Give the message's slot to one more repair, unless they do not all fit."""
        draft.packet.message = None
        if self.packer.fill(draft, masks) == len(masks):
            return True
        draft.packet.message = draft.message
        return False

    def _fill(self, draft: Draft, masks: Sequence[int]) -> None:
        draft.overflow = len(masks) - self.packer.fill(draft, masks)

    def _choose(self, slots: int, message: bytes | None, now: float) -> Sequence[int]:
        if not slots or self._buffer.unsent == self._buffer.oldest:
            return ()
        if self._scarcity.is_limit:  # a queue that is nearly full drops large packets first
            slots = 1
        return self.scheme.choose(self._view(slots, message, now))

    def _view(self, slots: int, message: bytes | None, now: float) -> View:
        has_message = message is not None
        buffer = self._buffer
        count = buffer.unsent - buffer.oldest
        window, age = buffer.window, count + buffer.newest_repeat  # of the oldest live message, in ticks
        chances = window - 1 - age if age < window else 0
        lead = None if self._answer is None else self._lead(*self._answer, has_message)
        unconfirmed = buffer.unconfirmed()
        is_priced = self.scheme.is_priced
        price = self.pricing.price(buffer.live_symbols()[:count], message) if is_priced else _PRICELESS
        return View(buffer.oldest, count, unconfirmed, lead, slots, has_message, chances, window, now, price)

    def _lead(self, u: int, beta: int, has_message: bool) -> tuple[int, int] | None:
        """A u that has expired since, or a tail packet with nothing reported missing, gives no lead."""
        oldest = self._buffer.oldest
        return (u - oldest, beta) if u >= oldest and (has_message or beta) else None
