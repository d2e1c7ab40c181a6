"""The adaptive scheme with an interval: track what each receiver probably lacks, and send what pays."""

import math
from collections.abc import Sequence

from alc_proto.coding.belief import Belief, after_arrival, after_expiry, after_loss, after_packet, reported
from alc_proto.coding.feedback_rate import FeedbackRate
from alc_proto.coding.loss import CLEAN, RATES, UNKNOWN, WATCHED
from alc_proto.coding.masks import below
from alc_proto.coding.risk import best_offers
from alc_proto.coding.scheme import Report, Scheme, Sent, Setup, View
from alc_proto.coding.steady import Meter, rounded, spread_of, steady_rate
from alc_proto.coding.vectors import Coding

_REPLAY = 8  # packets replayed for late feedback, on average, for each packet sent
_DANGER = (5.5, 0.11)  # packets, and of the window: the age from which silence speaks against a loss
_CLUMP = 1.5  # packets that share their fate, for the steady rate
_BAD_SPELL = 0.01  # the chance that a link, since it was last reported, has turned as bad as an unknown one

# A new message gives up its slot only to repairs that are sure to be of use. That takes good knowledge:
_SURE = 0.99
_FRESH = 3  # packets since the latest one answered
_TALKATIVE = 1 / 3  # the share of packets answered

_NOTHING_MISSING = reported(0, 0, 0)


class _Receiver:
    """One receiver's last report, and the belief that follows from it and the packets sent since."""

    __slots__ = (
        "answered", "arrived", "base", "belief", "danger", "feedback", "has_spoken", "lag", "last", "loss",
        "missed", "reset_at", "whole",
    )  # fmt: skip

    def __init__(self, last: Sent, window: int) -> None:
        self.belief = _NOTHING_MISSING
        self.base = last.oldest  # the message at bit 0 of the belief's masks
        self.last = last  # the belief holds for the moment after this packet
        self.missed = 0  # packets after `last` that are known to be lost
        self.arrived = -1  # the index of one that is known to have arrived
        self.loss = UNKNOWN
        self.answered = self.reset_at = last.index
        self.feedback = FeedbackRate(last.index)
        self.lag = 0
        self.danger = int(_DANGER[0] + _DANGER[1] * window)
        self.has_spoken = False
        self.whole = False  # whether it lacked nothing when it last spoke

    def silence(self, index: int) -> float:
        """For how many packets the belief has had nothing to go by. An attentive silence says something."""
        if not self.has_spoken:
            return math.inf
        return index - max(self.answered + self.lag, self.feedback.attentive_until)

    def forget(self) -> None:
        """Pass over the packets sent, in place of following them."""
        while (packet := self.last.following) is not None:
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
            elif packet.index == self.arrived:
                self.belief = after_arrival(belief, new, packet.has_message, packet.masks)
            else:
                masks, endangered = tuple(packet.masks), self._endangered(packet)
                self.belief = after_packet(belief, new, packet.has_message, masks, self.loss, endangered)
            self.last = packet
        self.missed = 0
        if oldest > self.base:
            self.belief, self.base = after_expiry(self.belief, oldest - self.base), oldest
        return self.belief

    def _endangered(self, packet: Sent) -> int:
        """The messages that it would have spoken of by now, had it lacked one as this packet arrived."""
        if not self.reset_at < packet.index <= self.feedback.attentive_until:
            return 0
        age = packet.number + packet.repeat + 1 - self.base  # of the message at bit 0
        return below(max(age - self.danger - max(self.lag - 1, 0), 0))


class Adaptive(Scheme):
    """Repairs are GF(256) combinations of a prefix of the live messages; only their ends are chosen.

    A belief of a few guesses grows hopeful as its feedback ages. So after half a window the repairs are at
    least those of a steady rate, and after a whole one they are just those.
    """

    coding = Coding.PREFIX
    repairs = True
    is_priced = True

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._receivers: dict[int, _Receiver] = {}
        self._index = 0  # of the latest packet
        self._meter = Meter()
        self._spread = spread_of(max(setup.window - 1, 1), _CLUMP)

    def sent(self, packet: Sent) -> None:
        if not self._receivers:
            start = packet.stand_in_before()
            self._receivers = {
                number: _Receiver(start, self.setup.window) for number in range(self.setup.receivers)
            }
        self._index = packet.index
        if not packet.index & 255:  # a belief that nobody asks for would keep every packet since alive
            for model in self._receivers.values():
                if model.silence(packet.index) >= self.setup.window:
                    model.forget()
                model.believe(packet.oldest)

    def heard(self, receiver: int, report: Report) -> None:
        packet, missed, need = report.packet, report.missed, report.need
        model = self._receivers.get(receiver)
        if model is None:
            model = self._receivers[receiver] = _Receiver(packet, self.setup.window)
        model.loss, model.answered, model.whole = report.loss, packet.index + missed, not need and not missed
        model.feedback.heard(model.answered, not missed, self._index)
        model.lag, model.has_spoken = model.feedback.lag(), True
        # A reset replays the packets in flight. With very many, take one only now and then.
        in_flight = self._index - packet.index
        if model.last.index <= packet.index or in_flight <= _REPLAY * (self._index - model.reset_at + 1):
            model.belief = reported(need, report.beta, report.u - packet.oldest if need else 0)
            model.base, model.last = packet.oldest, packet
            model.missed, model.reset_at = missed, self._index
            if ride := model.feedback.rode(RATES[report.loss]):
                model.missed, model.arrived = ride - 1, self._index

    def listen_to(self, receivers: Sequence[int]) -> None:
        self._receivers = {number: model for number, model in self._receivers.items() if number in receivers}

    def wants_repairs(self, now: float) -> bool:
        for model in self._receivers.values():  # noqa: SIM110 (a generator takes three times as long)
            if not self._trusts(model):
                return True
        return False

    def choose(self, view: View) -> Sequence[int]:
        window, everything = self.setup.window, below(view.count)
        believed, doubted = [], -1  # the latter is the worst loss of those that have been silent for long
        for model in self._receivers.values():
            if not (view.has_message and self._trusts(model)):
                silence = model.silence(self._index)
                if silence < window and model.lag < window:
                    believed.append(model)
                if 2 * silence >= window or model.lag >= window:
                    doubted = max(doubted, model.loss)
        prefixes = self._by_belief(believed, view) if believed else []
        if doubted >= 0:
            rate = self._steady_rate(doubted, view)
            most = min(view.slots, view.unacknowledged.bit_count())
            prefixes += [everything] * self._meter.more(rate, len(prefixes), most)
            prefixes = view.price.topped_up(prefixes, everything, most)
        return prefixes if prefixes or view.has_message else [everything]

    def _steady_rate(self, loss: int, view: View) -> float:
        """For the loss last reported, and for a bad spell that only a watching receiver would tell of."""
        stake = view.price.worth / view.price.cost(view.count)
        rate = steady_rate(rounded(stake), loss, self._spread, view.slots)
        if loss == WATCHED:
            return rate
        return max(rate, steady_rate(rounded(_BAD_SPELL * stake), UNKNOWN, self._spread, view.slots))

    def _by_belief(self, models: list[_Receiver], view: View) -> list[int]:
        setup, price, slots = self.setup, view.price, view.slots
        if view.has_message and setup.may_defer and self._is_backlogged(view):
            slots += 1
        beliefs = tuple([(model.believe(view.oldest), model.loss) for model in models])
        chances = view.chances - any(model.lag for model in models)  # late news leaves less time to act
        is_stepped = price.bill is not None
        prefixes, values = best_offers(
            beliefs, slots, chances, view.window, setup.b - 1 or 1, price.worth, price.widths, is_stepped
        )
        return list(prefixes[: price.affordable(prefixes, values)] if is_stepped else prefixes)

    def _trusts(self, model: _Receiver) -> bool:
        """On a clean link, repairs can wait for as long as news of a loss would come in time."""
        if not model.whole or model.loss > WATCHED:
            return False
        patience = self.setup.window // 3 if model.loss == CLEAN else 2 * self.setup.window
        return self._index - model.answered <= patience

    def _is_backlogged(self, view: View) -> bool:
        """Whether older messages surely have use for every slot, and are running out of time."""
        return 2 * view.chances < self.setup.window and all(
            model.feedback.share >= _TALKATIVE
            and self._index - model.answered < _FRESH
            and sum(
                [w for (_, need), w in model.believe(view.oldest).states if need.bit_count() > view.slots]
            )
            > _SURE
            for model in self._receivers.values()
        )
