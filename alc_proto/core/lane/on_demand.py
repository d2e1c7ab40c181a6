"""The schedule of a sender without an interval: a message goes at once, and repairs when called for."""

import math
from heapq import heappop, heappush
from typing import NamedTuple

from alc_proto.coding.loss import RATES, UNKNOWN
from alc_proto.coding.masks import numbers
from alc_proto.coding.scheme import Report
from alc_proto.config import DEFAULT_WORTH
from alc_proto.core.lane.composer import Composer
from alc_proto.core.lane.flow_control import FlowControl
from alc_proto.core.lane.packer import Draft
from alc_proto.core.lane.schedule import PROBE, RESEND, SHORTFALL, Reason, Schedule
from alc_proto.core.lane.send_buffer import SendBuffer
from alc_proto.core.lane.time_left import LENIENCE, TimeLeft
from alc_proto.core.notices import Limit
from alc_proto.core.path.send_path import SendPath
from alc_proto.core.settings import SenderSettings
from alc_proto.wire.frames import FIRST_RESEND, MAX_REPEAT, Feedback

_MIN_SPACING = 0.002
_FIRST_SPACING = 0.2  # before any round trip is known
_SPACINGS = 16  # a tail that has backed off still tries this often in one deadline
_PATIENT = 2  # tail packets before the spacing starts to double
_FEWEST_TRIES = 4
_FEW_ROUNDS = 6  # with time for fewer round trips than this, the tail starts in haste:
_HASTY = 3  # its spacing is halved this often at first,
_PAUSE = 3  # though it waits for so many of the usual gaps between messages
_ASKING = 2  # tail packets that go at any price, since only a packet draws feedback
_PROBE_EVERY = 0.25  # of the deadline
_BLIND_AGES = (0.25, 0.5)  # of the deadline
_SLOWER_BACKOFF = 2  # than the tail's, since the unluckiest of many resends holds up all


class _Resend(NamedTuple):
    due: float
    number: int
    tries: int
    """This one included."""
    is_blind: bool


class OnDemandSchedule(Schedule):
    """No repair covers a message that has left the window, so an unconfirmed one is resent on its own:

    - until it is confirmed, once feedback shows that it has left the receivers' windows;
    - likewise, once the tail has used up its repeats;
    - twice, *blind*, if it left the window before the first feedback, which would then come too late.

    A *probe* is the oldest live message on its own, under the window that the run started with: a receiver
    that came back with a smaller `max_window` drops our packets in silence.

    A resend or a probe tells a receiver that all earlier messages have left the window, so it is never later
    than the oldest live message.
    """

    def __init__(
        self,
        settings: SenderSettings,
        buffer: SendBuffer,
        composer: Composer,
        path: SendPath,
        start: float,
        flow: FlowControl,
        time_left: TimeLeft,
    ) -> None:
        super().__init__(settings, buffer, composer, path, start)
        self._flow = flow
        self._time_left = time_left
        self._scheme = composer.scheme
        config = settings.config
        worth = min(config.worth, 1e15) if config.scheme == "adaptive" else DEFAULT_WORTH
        tries = [math.ceil(math.log(1 / worth, rate)) for rate in RATES]  # until one more is not worth it
        self._tries = [min(max(each, _FEWEST_TRIES), _SPACINGS) for each in tries]  # by loss level
        self._shortfall = 0.0  # symbols that feedback asked for, less those that should have arrived since
        self._shortfall_packets = 0  # that may still go for it
        self._resends: list[_Resend] = []  # a heap; it may hold messages that have ended since
        self._starts = [buffer.first] * config.receivers  # as each receiver's feedback last gave it
        self._speaking = list(range(config.receivers))
        self._judged = self._covered = buffer.first  # messages before these are queued, and queued blind
        self._is_blind = settings.tail > 0
        self._first_sent_at = math.inf
        self._paced_until = -math.inf
        self._probe_at, self._probed_at = math.inf, -math.inf

    # Messages in.

    def is_full(self) -> bool:
        return self._buffer.in_flight >= self._flow.limit

    def holds_offers(self, now: float) -> bool:
        return self._flow.holds_offers(now)

    def accept(self, message: bytes, produced: float | None, now: float) -> tuple[int, float]:
        buffer, deadline = self._buffer, self._settings.deadline
        self._time_left.accepted(now)
        if (message_at := self._flow.accepting(produced is not None, now)) > self.message_at:
            self.message_at = message_at
        seq = buffer.add(message, (now if produced is None else produced) + deadline, now + deadline)
        if buffer.end - buffer.oldest > buffer.window:
            buffer.retire_before(buffer.end - buffer.window)
        return seq, now

    def expire(self, now: float) -> None:
        self._buffer.expire(now, now)

    def limit(self) -> Limit:
        flow, channel = self._flow, self._path.channel
        if channel.transaction and not flow.is_full():
            return channel.limit()
        limit = f"{flow.limit} messages in flight"
        if self._settings.has_fixed_flight:
            return Limit("window", f"the window allows {limit}; leave it unset, and it grows")
        if not flow.has_credit:
            advice = "a receiver is silent or too old to grant more; set a larger window, or upgrade it"
            return Limit("window", f"the window allows {limit}: {advice}")
        if flow.credit < flow.capacity.messages:
            return Limit("receiver", f"the receiver's queue has room for {flow.credit} messages in flight")
        return Limit("path", f"the path confirms no faster with more than {limit}")

    # Packets out.

    def _without_message(self) -> tuple[float, Reason]:
        due, reason = super()._without_message()
        if self._shortfall_packets:
            if self._shortfall > 0:
                if self._can_repair():
                    due, reason = -math.inf, SHORTFALL
            elif self._scheme.order_due_at < due and self._can_repair():
                due, reason = self._scheme.order_due_at, SHORTFALL
        resends = self._resends
        while resends and not self._buffer.can_resend(resends[0].number):
            heappop(resends)
        if resends and resends[0].due < due:
            due, reason = resends[0].due, RESEND
        if self._probe_at < due and self._buffer.can_resend(self._buffer.oldest):
            due, reason = self._probe_at, PROBE
        return due, reason

    def _tail_goes_on(self) -> bool:
        return self._tail_length < min(_ASKING, self._settings.tail) or super()._tail_goes_on()

    def compose(self, reason: Reason, now: float) -> Draft:
        if reason is RESEND:
            return self._composer.with_resend(self._resends[0].number)
        return self._composer.with_probe() if reason is PROBE else super().compose(reason, now)

    def sent(self, draft: Draft, reason: Reason, airtime: float, now: float) -> None:
        buffer, packet = self._buffer, draft.packet
        if reason is not RESEND and reason is not PROBE:
            self._overflow = draft.overflow
            if reason is SHORTFALL:
                self._shortfall_packets -= 1
            else:
                self._tail_length = self._tail_length + 1 if packet.repeat else 0
            if self._shortfall > 0:
                self._shortfall -= len(packet.masks) * (1 - RATES[self._path.loss])
            self._tail_at = now + self._tail_spacing(airtime, now)
        if reason is RESEND:
            self._try_again(heappop(self._resends), now)
        elif self._is_blind:
            self._queue_blind(now)
        if buffer.newest_repeat >= self._last_tail_repeat and self._flow.has_credit:
            buffer.retire_before(buffer.unsent - 1)
            self._queue_lost(buffer.unsent, now)
        if reason is PROBE:
            self._probe_at, self._probed_at = math.inf, now
        elif buffer.window > self._settings.window:
            quiet_since = now - _PROBE_EVERY * self._settings.deadline
            if self._path.unanswered_since < quiet_since and self._probed_at < quiet_since:
                self._probe_at = now

    def _tail_spacing(self, airtime: float, now: float) -> float:
        timeout, in_time, tries = self._path.rtt.timeout, self._time_left.of_new(), self._tail_length
        if timeout is not None and in_time >= _SPACINGS * timeout and not (tries or airtime):
            return max(timeout, _MIN_SPACING)
        spacing = self._spacing(tries, now)
        if tries < _HASTY and timeout and in_time < _FEW_ROUNDS * timeout:
            # If a run of messages ends in an outage, feedback must show that while there is time to act.
            hasty = max(spacing / 2 ** (_HASTY - tries), _PAUSE * self._time_left.gap, _MIN_SPACING)
            spacing = min(spacing, hasty)
        return max(spacing, 2 * airtime)

    def _spacing(self, tries: int, now: float) -> float:
        """How long to wait for feedback before trying again, after so many tries in vain.

        That is a round trip's timeout, or less where too few tries would then be in time for this loss.
        """
        path = self._path
        timeout, longest = path.rtt.timeout, self._settings.deadline / _SPACINGS
        if timeout is None:
            spacing = min(longest, _FIRST_SPACING)
        else:
            is_stale = path.loss < UNKNOWN and now - path.unanswered_since > timeout + LENIENCE
            spacing = min(self._time_left.of_new() / self._tries[UNKNOWN if is_stale else path.loss], timeout)
        spacing = max(spacing, _MIN_SPACING)
        if tries > _PATIENT and spacing < longest:
            spacing = min(spacing * 2 ** (tries - _PATIENT), longest)
        return spacing

    def _try_again(self, resend: _Resend, now: float) -> None:
        if resend.tries < self._settings.tail and not resend.is_blind:
            due = now + self._spacing(resend.tries // _SLOWER_BACKOFF, now)
            heappush(self._resends, _Resend(due, resend.number, resend.tries + 1, is_blind=False))

    def _queue_blind(self, now: float) -> None:
        buffer, deadline = self._buffer, self._settings.deadline
        self._first_sent_at = min(self._first_sent_at, now)
        self._is_blind = now < self._first_sent_at + deadline
        for number in numbers(buffer.open_between(self._covered, buffer.oldest), buffer.first):
            produced = buffer.deadline_of(number) - deadline
            for age in _BLIND_AGES[: self._settings.tail]:
                heappush(self._resends, _Resend(produced + age * deadline, number, 1, is_blind=True))
        self._covered = buffer.oldest

    def _queue_lost(self, start: int, now: float) -> None:
        """They go no faster than messages have been going."""
        buffer = self._buffer
        gap = (self._path.rtt.smoothed or 0.0) / (buffer.end - buffer.first)
        for number in numbers(buffer.open_between(self._judged, start), buffer.first):
            self._paced_until = max(self._paced_until + gap, now)
            heappush(self._resends, _Resend(self._paced_until, number, 1, is_blind=False))
        self._judged = max(self._judged, start)

    # Feedback in.

    def credited(self, receiver: int, feedback: Feedback, window: int, now: float) -> None:
        self._probe_at = math.inf
        self._flow.heard(receiver, feedback, window, now)

    def listen_to(self, receivers: list[int]) -> None:
        self._speaking = receivers
        self._flow.listen_to(receivers)

    def confirmed(self, count: int, report: Report, now: float) -> None:
        super().confirmed(count, report, now)
        self._flow.confirmed(count, now - report.packet.time, now)

    def heard(self, receiver: int, report: Report, repairs_since: int, now: float) -> None:
        super().heard(receiver, report, repairs_since, now)
        self._shortfall_packets = self._settings.tail
        is_short = report.beta and not self._scheme.orders_repairs
        self._shortfall = report.beta - repairs_since * (1 - RATES[report.loss]) if is_short else 0.0
        self._is_blind = False
        self._starts[receiver] = report.start
        has_credit = self._flow.has_credit
        self._last_tail_repeat = FIRST_RESEND - 1 if has_credit else MAX_REPEAT
        if not has_credit:
            self._resends.clear()
        elif self._buffer.first < report.start and self._settings.tail:
            self._queue_lost(min([self._starts[each] for each in self._speaking]), now)
        if report.need:
            self._composer.order(report, now)
