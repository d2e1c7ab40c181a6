"""The adaptive scheme: track what each receiver probably lacks, and send what lowers the risk most."""

import math
from collections.abc import Sequence

from alc_proto.coding.belief import Belief, after_expiry, after_loss, after_packet, reported
from alc_proto.coding.loss import CLEAN, UNKNOWN, WATCHED
from alc_proto.coding.masks import below
from alc_proto.coding.risk import best_prefixes
from alc_proto.coding.scheme import Report, Scheme, Sent, Setup, View
from alc_proto.coding.vectors import Coding

_REPLAY = 8  # packets replayed for late feedback, on average, for each packet sent

# A new message gives up its slot only to repairs that are sure to be of use. That takes good knowledge:
_SURE = 0.99
_FRESH = 3  # packets since the latest one answered
_TALKATIVE = 1 / 3  # the share of packets answered,
_FADE = 31 / 32  # over about the last 32

_NOTHING_MISSING = reported(0, 0, 0)


class _Receiver:
    """One receiver's last report, and the belief that follows from it and the packets sent since."""

    __slots__ = (
        "answered", "base", "belief", "last", "loss", "missed", "reset_at", "talk", "unanswered_since",
        "whole",
    )  # fmt: skip

    def __init__(self, last: Sent) -> None:
        self.belief = _NOTHING_MISSING
        self.base = last.oldest  # the message at bit 0 of the belief's masks
        self.last = last  # the belief holds for the moment after this packet
        self.missed = 0  # packets after `last` that are known to be lost
        self.loss = UNKNOWN
        self.answered = self.reset_at = last.index
        self.talk = 0.0  # the share of packets that it answers
        self.whole = False  # whether it lacked nothing when it last spoke
        self.unanswered_since = math.inf  # when the oldest packet that it has not answered was sent

    def skip_to(self, oldest: int) -> None:
        """Pass over the packets whose messages have all left the window, in place of replaying them."""
        while (packet := self.last.following) is not None and packet.number < oldest:
            self.belief, self.base, self.last = _NOTHING_MISSING, packet.oldest, packet

    def believe(self, oldest: int) -> Belief:
        """Catch up with the packets sent, and return the belief with `oldest` at bit 0."""
        while (packet := self.last.following) is not None:
            belief = self.belief
            if packet.oldest > self.base:
                belief, self.base = after_expiry(belief, packet.oldest - self.base), packet.oldest
            new = 1 << packet.number - self.base if packet.number > self.last.number else 0
            if self.missed:
                self.missed -= 1
                self.belief = after_loss(belief, new)
            else:
                self.belief = after_packet(belief, new, packet.has_message, tuple(packet.masks), self.loss)
            self.last = packet
        self.missed = 0
        if oldest > self.base:
            self.belief, self.base = after_expiry(self.belief, oldest - self.base), oldest
        return self.belief


class Adaptive(Scheme):
    """Repairs are GF(256) combinations of a prefix of the live messages; only their ends are chosen."""

    coding = Coding.PREFIX
    repairs = True
    may_widen = True

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._receivers: dict[int, _Receiver] = {}
        self._index = self._oldest = 0  # of the latest packet

    def sent(self, packet: Sent) -> None:
        if not self._receivers:
            start = Sent(
                packet.index - 1, packet.time, packet.oldest, packet.number - 1, 0, False, (), packet
            )
            self._receivers = {number: _Receiver(start) for number in range(self.setup.receivers)}
        self._index, self._oldest = packet.index, packet.oldest
        for model in self._receivers.values():
            if packet.time < model.unanswered_since:
                model.unanswered_since = packet.time
            if not packet.index & 255:  # a belief that nobody asks for would keep every packet since alive
                if self.setup.periodic:
                    model.believe(packet.oldest)
                else:
                    model.skip_to(packet.oldest)

    def heard(self, receiver: int, report: Report) -> None:
        packet, missed, need = report.packet, report.missed, report.need
        model = self._receivers.get(receiver)
        if model is None:
            model = self._receivers[receiver] = _Receiver(packet)
        answered = packet.index + missed
        since = answered - model.answered
        model.talk = model.talk * (_FADE**since if since > 1 else _FADE) + 1 - _FADE
        model.loss, model.answered, model.whole = report.loss, answered, not need and not missed
        model.unanswered_since = packet.following.time if packet.following else math.inf
        if packet.number < self._oldest and not self.setup.periodic:
            return  # it speaks of no live message
        # A reset replays the packets in flight. With very many, take one only now and then.
        in_flight = self._index - packet.index
        if model.last.index <= packet.index or in_flight <= _REPLAY * (self._index - model.reset_at + 1):
            model.belief = reported(need, report.beta, report.u - packet.oldest if need else 0)
            model.base, model.last = packet.oldest, packet
            model.missed, model.reset_at = missed, self._index

    def listen_to(self, receivers: Sequence[int]) -> None:
        self._receivers = {number: model for number, model in self._receivers.items() if number in receivers}

    def choose(self, view: View) -> Sequence[int]:
        setup = self.setup
        beliefs: tuple[tuple[Belief, int], ...] = ()
        for model in self._receivers.values():
            if not (view.has_message and self._trusts(model, view.overdue)):
                beliefs += ((self._belief_of(model, view), model.loss),)
        if not beliefs:
            return ()
        slots = view.slots
        if view.has_message and setup.may_defer and self._is_backlogged(view):
            slots += 1
        prefixes = best_prefixes(beliefs, slots, view.chances, view.window, setup.b - 1 or 1)
        return prefixes if prefixes or view.has_message else [below(view.count)]

    def wants_repairs(self, overdue: float) -> bool:
        for model in self._receivers.values():  # noqa: SIM110 (a generator takes three times as long)
            if not self._trusts(model, overdue):
                return True
        return False

    def choose_bulk(self, view: View) -> Sequence[int]:
        """Whichever of these packets are lost, no repair of all the live messages is wasted."""
        return [below(view.count)] * view.slots

    def _belief_of(self, model: _Receiver, view: View) -> Belief:
        if not self.setup.periodic:
            model.skip_to(view.oldest)
            if model.loss <= WATCHED and model.unanswered_since < view.overdue:
                model.loss = UNKNOWN  # the report that the link is clean is out of date
        return model.believe(view.oldest)

    def _trusts(self, model: _Receiver, overdue: float) -> bool:
        """On a clean link, repairs can wait for as long as news of a loss would come in time."""
        if not model.whole or model.loss > WATCHED:
            return False
        if not self.setup.periodic:
            return model.unanswered_since >= overdue
        patience = self.setup.window // 3 if model.loss == CLEAN else 2 * self.setup.window
        return self._index - model.answered <= patience

    def _is_backlogged(self, view: View) -> bool:
        """Whether older messages surely have use for every slot, and are running out of time."""
        return 2 * view.chances < self.setup.window and all(
            model.talk >= _TALKATIVE
            and self._index - model.answered < _FRESH
            and sum(
                [w for (_, need), w in model.believe(view.oldest).states if need.bit_count() > view.slots]
            )
            > _SURE
            for model in self._receivers.values()
        )
