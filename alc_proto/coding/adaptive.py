"""The adaptive scheme: track what each receiver probably lacks, and send what lowers the risk most."""

from collections.abc import Sequence

from alc_proto.coding.belief import Belief, after_expiry, after_packet
from alc_proto.coding.loss import CLEAN, UNKNOWN, WATCHED
from alc_proto.coding.risk import best_prefixes
from alc_proto.coding.scheme import Scheme, Sent, Setup, View
from alc_proto.coding.vectors import Coding

_REPLAY = 8  # packets replayed for late feedback, on average, for each packet sent
DEFER = 0.99
URGENT = 0.5


class _Receiver:
    """One receiver's last report, and the belief that follows from it and the packets sent since."""

    __slots__ = ("answered", "base", "belief", "last", "loss", "missed", "reset_at", "whole")

    def __init__(self, last: Sent) -> None:
        self.belief: Belief = (((0, 0), 1.0),)
        self.base = last.oldest  # the message at bit 0 of the belief's masks
        self.last = last  # the belief holds for the moment after this packet
        self.missed = 0  # packets after `last` that are known to be lost
        self.loss = UNKNOWN
        self.answered = self.reset_at = last.index
        self.whole = False  # whether it lacked nothing when it last spoke

    def believe(self, oldest: int) -> Belief:
        """Catch up with the packets sent, and return the belief with `oldest` at bit 0."""
        while (packet := self.last.following) is not None:
            belief = self._slide(packet.oldest)
            new = 1 << packet.seq - self.base if packet.seq > self.last.seq else 0
            if self.missed:
                self.missed -= 1
                self.belief = tuple([((missing | new, need | new), w) for (missing, need), w in belief])
            else:
                self.belief = after_packet(belief, new, packet.has_message, tuple(packet.masks), self.loss)
            self.last = packet
        self.missed = 0
        return self._slide(oldest)

    def _slide(self, oldest: int) -> Belief:
        self.belief = after_expiry(self.belief, oldest - self.base)
        self.base = oldest
        return self.belief


class Adaptive(Scheme):
    """Repairs are GF(256) combinations of a prefix of the live messages; only their ends are chosen."""

    coding = Coding.PREFIX
    repairs = True

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._receivers: dict[int, _Receiver] = {}
        self._index = 0

    def sent(self, packet: Sent) -> None:
        if not self._receivers:
            start = Sent(packet.index - 1, packet.time, packet.oldest, packet.seq - 1, False, (), packet)
            self._receivers = {number: _Receiver(start) for number in range(self.setup.receivers)}
        self._index = packet.index
        if not packet.index & 255:  # a belief that nobody asks for would keep every packet since alive
            for model in self._receivers.values():
                model.believe(packet.oldest)

    def heard(self, receiver: int, packet: Sent, missed: int, u: int, need: int, loss: int) -> None:
        model = self._receivers.get(receiver)
        if model is None:
            model = self._receivers[receiver] = _Receiver(packet)
        model.loss, model.answered, model.whole = loss, packet.index, not need and not missed
        # A reset replays the packets in flight. With very many, take one only now and then.
        in_flight = self._index - packet.index
        if model.last.index <= packet.index or in_flight <= _REPLAY * (self._index - model.reset_at + 1):
            need <<= u - packet.oldest
            model.belief, model.base, model.last = (((need, need), 1.0),), packet.oldest, packet
            model.missed, model.reset_at = missed, self._index

    def listen_to(self, receivers: Sequence[int]) -> None:
        self._receivers = {number: model for number, model in self._receivers.items() if number in receivers}

    def choose(self, view: View) -> Sequence[int]:
        setup = self.setup
        beliefs = [
            (model.believe(view.oldest), model.loss)
            for model in self._receivers.values()
            if not (view.has_message and self._trusts(model))
        ]
        if not beliefs:
            return ()
        slots = view.slots
        if view.has_message and setup.may_defer and self._is_backlogged(beliefs, view):
            slots += 1
        prefixes = best_prefixes(tuple(beliefs), slots, view.chances, setup.window, max(setup.b - 1, 1))
        return prefixes if prefixes or view.has_message else [(1 << view.count) - 1]

    def _trusts(self, model: _Receiver) -> bool:
        """On a clean link, repairs can wait for as long as news of a loss would come in time."""
        if not model.whole or model.loss > WATCHED:
            return False
        window = self.setup.window
        patience = window // 3 if model.loss == CLEAN and self.setup.periodic else 2 * window
        return self._index - model.answered <= patience

    def _is_backlogged(self, beliefs: list[tuple[Belief, int]], view: View) -> bool:
        """Whether older messages surely have use for every slot, and are running out of time."""
        return view.chances < self.setup.window * URGENT and all(
            sum([weight for (_, need), weight in belief if need.bit_count() > view.slots]) > DEFER
            for belief, _ in beliefs
        )
