"""The adaptive scheme without an interval: repair what feedback reports, and insure against late news.

Hundreds of packets can be in flight, which is too many to guess at, so this counts. A repair is

    reactive    for needs that feedback has reported. Its prefix ends at them, or newer losses would take it
    proactive   a full prefix, at a steady rate

The *stake* is what a message costs if the repairs sent now do not save it. That is its worth in the last
round of feedback, and far less for each round that is still to come.
"""

import math
from collections.abc import Sequence

from alc_proto.coding.loss import RATES, UNKNOWN, WATCHED, level_of
from alc_proto.coding.masks import below, oldest_position, rebased
from alc_proto.coding.reactive import ReactiveRepairs, with_margin
from alc_proto.coding.scheme import Report, Scheme, Sent, Setup, View
from alc_proto.coding.steady import Meter, chance_of_too_few, rounded, spread_of, steady_rate
from alc_proto.coding.vectors import Coding

_ROUND_FAILS = [
    min(rate + 0.25, 0.7) ** 5 for rate in RATES
]  # by loss level; each round is sent with a margin
_CLUMP = 2  # symbols that share their fate,
_OUTAGE = 0.025  # and as many more as go in this many seconds
_LIKELY = 0.25  # the chance that proactive repairs fall short, from which each need gets one anyway
_INSTALMENTS = 3  # of a margin
_SUSPECT = RATES.index(0.1)  # what a good link may turn into before one round has passed
_SETTLED = 32  # packets
_MEMORY = 1024  # packets over which the reported loss is averaged, since each outage makes it jump
_HEEDED = 0.4  # of the latest reported loss, the share that counts whatever the average
_CALM = 8  # messages that go without asking again, once no proactive repair is worth its price


class _Receiver:
    __slots__ = ("answered", "is_clean", "loss", "mean_loss", "needs", "packets", "unanswered_since")

    def __init__(self, answered: Sent) -> None:
        self.answered = answered
        """The packet that its feedback has reached, or a later one whose messages are repaired or gone."""
        self.unanswered_since = math.inf  # when the oldest packet that it has not answered was sent
        self.loss = UNKNOWN
        self.mean_loss, self.packets = RATES[UNKNOWN], 0
        self.needs = 0
        self.is_clean = False  # whether it has long lost nothing, and lacks nothing

    def heard(self, report: Report, newest: int) -> None:
        packet = report.packet
        if (since := packet.index - self.answered.index) > 0:
            self.answered = packet
            self.packets += since
            # The first reports start from a guess, which a mean would remember.
            weight = min(since / min(self.packets - _SETTLED, _MEMORY), 1) if self.packets > _SETTLED else 1
            self.mean_loss += (RATES[report.loss] - self.mean_loss) * weight
        has_all = packet.number == newest and not report.need  # then a tail that goes unanswered says nothing
        self.unanswered_since = packet.following.time if packet.following and not has_all else math.inf
        self.loss, self.needs = report.loss, report.need.bit_count()
        self.is_clean = report.loss <= WATCHED and not report.need

    def usual_loss(self) -> int:
        return (
            self.loss if self.loss <= WATCHED else level_of(max(self.mean_loss, _HEEDED * RATES[self.loss]))
        )


class Timely(Scheme):
    coding = Coding.PREFIX
    repairs = True
    is_priced = True
    plans_repairs = True

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._time_left = setup.time_left
        self._receivers: dict[int, _Receiver] = {}
        self._latest: Sent
        self._reactive = ReactiveRepairs()
        self._meter = Meter()
        self._calm = 0
        self._is_insured = False  # whether the packet being filled has proactive repairs for its full worth
        self._bare_until = -1  # the index of the newest packet with a message that had not

    def sent(self, packet: Sent) -> None:
        if not self._receivers:
            start = packet.stand_in_before()
            self._receivers = {number: _Receiver(start) for number in range(self.setup.receivers)}
        self._latest = packet
        if packet.has_message and not self._is_insured:
            self._bare_until = packet.index
        self._is_insured = False
        if self.repair_due_at < math.inf:
            self._reactive.sent(packet)
            self.repair_due_at = self._reactive.due_at
        for model in self._receivers.values():
            if packet.time < model.unanswered_since:
                model.unanswered_since = packet.time
            if not packet.index & 255:  # or a silent receiver would keep every packet since alive
                while (following := model.answered.following) and following.number < packet.oldest:
                    model.answered = following

    def heard(self, receiver: int, report: Report) -> None:
        model = self._receivers.get(receiver)
        if model is None:
            model = self._receivers[receiver] = _Receiver(report.packet)
        if report.loss != model.loss:
            self._calm = 0
        model.heard(report, self._latest.number)
        if self.repair_due_at < math.inf and len(self._receivers) == 1:
            self._reactive.cancel_before(report.u)
            self.repair_due_at = self._reactive.due_at

    def listen_to(self, receivers: Sequence[int]) -> None:
        self._receivers = {number: model for number, model in self._receivers.items() if number in receivers}

    def react(self, report: Report, view: View) -> None:
        packet, loss, time_left = report.packet, report.loss, self._time_left
        need = self._reactive.unmet(rebased(report.need, report.u, view.oldest), view.oldest, packet.index)
        newest = view.oldest + need.bit_length() - 1
        if not need or time_left.of(newest, view.now) < 0:
            return
        needs, messages = need.bit_count(), self._latest.number - packet.number
        repairs = self._latest.repairs_so_far - packet.repairs_so_far
        proactive = repairs - len(self._reactive.sent_since(packet.index))
        doubt = chance_of_too_few(messages + proactive, messages + needs, loss, self._clump())
        left = max(time_left.of(view.oldest + oldest_position(need), view.now), 0.0)
        worth = view.price.worth / view.price.cost(need.bit_length())
        stake = worth * doubt * _ROUND_FAILS[loss] ** time_left.rounds_in(left)
        in_all = with_margin(needs, loss, rounded(stake))
        is_likely = doubt > _LIKELY and worth * (1 - RATES[loss]) > 1
        at_once = round(needs / (1 - RATES[loss])) if is_likely else min(in_all, needs)
        for _ in range(at_once):
            self._reactive.add(newest, view.now)
        # The margin is spread until feedback could show what is still needed, so as to outlast an outage.
        step = min(left, time_left.round()) / (_INSTALMENTS + 1)
        for extra in range(min(in_all - at_once, _INSTALMENTS * max(needs, 2))):
            self._reactive.add(newest, view.now + step * (1 + (extra + 1) % _INSTALMENTS))
        self.repair_due_at = self._reactive.due_at

    def wants_repairs(self, now: float) -> bool:
        if self.repair_due_at < math.inf:
            return True
        self._calm -= 1
        for model in self._receivers.values():
            if not (model.is_clean or self._calm > 0):
                return True
            if model.unanswered_since < now and model.unanswered_since < now - self._time_left.patience():
                return True
        return False

    def choose(self, view: View) -> Sequence[int]:
        loss, is_overdue, unsure = 0, False, 0
        overdue = view.now - self._time_left.longest_wait()
        last_call = view.now - self._time_left.last_call()
        has_spare = self._time_left.allows_proactive()
        for model in self._receivers.values():
            unsure = max(unsure, model.needs + self._latest.number - model.answered.number)
            loss = max(loss, model.usual_loss())
            if model.unanswered_since < overdue:
                loss, is_overdue = max(loss, UNKNOWN), True
            if has_spare and model.unanswered_since < last_call:
                self._presume_lost(model, view, last_call)
        everything, most = below(view.count), min(view.slots, max(unsure, 1))
        proactive, until = 0, view.now
        if view.has_message:
            if has_spare:
                proactive = self._meter.more(self._rate(view, loss, is_overdue), 0, most)
            # A reactive repair that would fall due before the next message rides now, and saves a header.
            until += min(1 / self._time_left.message_rate(), _OUTAGE)
        reactive = self._reactive.prefixes(until, view.oldest, view.slots - proactive)
        self.repair_due_at = self._reactive.due_at
        if not (reactive or view.has_message):
            rounds = self._time_left.rounds_in(self._time_left.of(view.oldest, view.now))
            is_urgent = view.price.worth * _ROUND_FAILS[loss] ** rounds > view.price.cost(view.count)
            proactive = most if is_urgent and has_spare else 1
        return view.price.topped_up(reactive + [everything] * proactive, everything, most)

    def _rate(self, view: View, loss: int, is_overdue: bool) -> float:
        """Of proactive repairs."""
        rounds = 0 if is_overdue else self._time_left.rounds_of_new()
        if rounds < 2:
            loss = UNKNOWN if loss <= WATCHED and not rounds else max(loss, _SUSPECT)
        stake = view.price.worth / view.price.cost(view.count) * _ROUND_FAILS[loss] ** rounds
        spread = spread_of(self._time_left.messages_in_time(), self._clump())
        rate = steady_rate(rounded(stake), loss, spread, view.slots)
        self._is_insured = not rounds
        self._calm = 0 if rate else _CALM
        return rate

    def _clump(self) -> float:
        return _CLUMP + _OUTAGE * self._time_left.message_rate()

    def _presume_lost(self, model: _Receiver, view: View, last_call: float) -> None:
        """Messages that counted on feedback and got none are repaired while there is still time."""
        while (packet := model.answered.following) and packet.time < last_call:
            if packet.index > self._bare_until:
                return
            model.answered, position = packet, packet.number - view.oldest
            is_open = packet.has_message and position >= 0 and view.unacknowledged >> position & 1
            if is_open and view.price.worth * RATES[UNKNOWN] > view.price.cost(position + 1):
                self._reactive.add(packet.number, view.now)
