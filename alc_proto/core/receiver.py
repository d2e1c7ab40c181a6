"""The receiver's state machine."""

import heapq
import math
import secrets
from collections import deque
from collections.abc import Callable, Hashable
from itertools import count

from alc_proto.config import ReceiverConfig
from alc_proto.core.budget import FeedbackBudget
from alc_proto.core.events import Message
from alc_proto.core.flow import Flow
from alc_proto.core.flows import Flows
from alc_proto.core.notices import Notices, log
from alc_proto.core.ration import ration_for
from alc_proto.core.saved import SavedState
from alc_proto.core.stats import ReceiverStats
from alc_proto.errors import FrameError
from alc_proto.units import format_duration
from alc_proto.wire.frames import Feedback, Packet
from alc_proto.wire.profiles import codec_for

_AMPLIFICATION = 3  # bytes that may go to an address for each byte from it
_NACK_DELAY = 0.45  # of a tick: after the sender's grace for the tail, and in time for its next packet
_MIN_INTERVAL = 0.0005  # a shorter learned interval is a burst, not a period
_MAX_ANSWERS = 1024  # that wait for `poll`


class ReceiverCore:
    """A receiver without I/O. Times are seconds on any clock that never goes back.

    Call `poll` until it returns None after each `receive`, and at `next_wakeup`. Transmit what it returns
    at once, and drain `messages`.
    """

    def __init__(self, config: ReceiverConfig, now: float, *, saved: SavedState | None = None) -> None:
        """`saved` is the last run's `save`."""
        self.config = config
        self.stats = ReceiverStats()
        self.messages: deque[Message] = deque()
        """Delivered messages. While `queue_size` of them wait here, packets are dropped unconfirmed."""
        self.tap: Callable[[Packet | Feedback], None] | None = None
        self.codec = codec_for(config)
        self.ration = ration_for(config, now, saved)
        self.flows = Flows(config, self.codec, self.stats)
        self._notices = Notices(self.stats.dropped)
        self._counter = saved.counter if saved else 0
        self._id = config.receiver_id or 0
        if config.receiver_id is None and not config.compact:
            self._id = secrets.randbits(16)
        self._budget = self._plan_budget(now)
        self._answers: deque[tuple[Feedback, Hashable, int]] = deque(maxlen=_MAX_ANSWERS)  # and its size
        self._timers: list[tuple[float, int, Flow]] = []  # a timer may be early, or superseded
        self._ties = count()
        self._sweep_at = math.inf

    def _plan_budget(self, now: float) -> FeedbackBudget | None:
        share = self.config.feedback_budget
        if self.ration and share != 0:
            size = self.codec.feedback_size(Feedback(0, 0, 0, 0, 1, 1, 1, 0, 0))
            self.ration.require("feedback", size)
            if bucket := self.ration.bucket:
                frames = bucket.allowance / self.ration.seconds(size)
                return FeedbackBudget(1.0 if share is None else share, frames, bucket.period, now)
        return None if share is None else FeedbackBudget(share, None, 0.0, now)

    def receive(self, datagram: bytes, address: Hashable, now: float) -> None:
        """Take a datagram from the link. One that is no use is counted in `stats.dropped`."""
        try:
            if len(datagram) > self.config.mtu:
                raise FrameError(
                    "too_large", f"{len(datagram)} bytes, and this end's MTU is {self.config.mtu}"
                )
            self.on_packet(self.codec.parse_packet(datagram), len(datagram), address, now)
        except FrameError as error:
            self._notices.drop(error, address, now)

    def poll(self, now: float) -> tuple[bytes, Hashable] | None:
        """The datagram to transmit now and its address, if any. Its airtime is counted from now."""
        answer = self.next_feedback(now)
        return None if answer is None else (self.codec.build_feedback(answer[0]), answer[1])

    def next_wakeup(self) -> float | None:
        """When to `poll` next if nothing else happens."""
        if self._timers and self._timers[0][0] < self._sweep_at:
            return self._timers[0][0]
        return None if self._sweep_at == math.inf else self._sweep_at

    def save(self, now: float) -> SavedState:
        """What the next run needs. Store it after `poll` and before transmitting."""
        return SavedState(self.ration.spent(now) if self.ration else [], self._counter)

    def resumed(self, now: float) -> None:
        """Say that datagrams have gone unread for longer than `flows.longest_stall`."""
        self.flows.doubt_until = now + self.flows.longest_stall

    def on_packet(self, packet: Packet, size: int, address: Hashable, now: float) -> None:
        """`receive`, without the serialisation. Raises FrameError for a packet that is no use."""
        config, stats = self.config, self.stats
        if packet.window > config.max_window:
            raise FrameError("window_too_large", f"a window of {packet.window}, above {config.max_window}")
        if len(self.messages) >= config.queue_size:
            raise FrameError("queue_full", f"{len(self.messages)} messages wait for the application")
        flow = self.flows.find(packet, address, now)
        known, expired = flow.credit >= 0, flow.expired
        ticks = flow.admit(packet, now)
        stats.packets += 1
        stats.bytes_received += size
        if flow.expired != expired:
            stats.expired += flow.expired - expired
        if self.tap:
            self.tap(packet)
        if not known:
            self._sweep_at = min(self._sweep_at, now + config.idle_timeout)
        elif ticks:
            self.flows.touch(flow, now)
        # Only the newest packet moves the return address, so a late copy from elsewhere cannot.
        if not known or (ticks and address != flow.address):
            flow.address, flow.credit = address, 0
        if address == flow.address:
            flow.credit += _AMPLIFICATION * size

        self._deliver(flow, packet)
        if packet.seq - packet.span < flow.withheld:
            raise FrameError("ambiguous", "after a silence, numbers that may have been delivered before")
        if self._budget:
            self._budget.earn(flow, ticks, stats.senders, now)
        if ticks and packet.periodic:
            self._expect(flow)
        if ticks or not packet.masks or self._has_uncoded(flow, packet):
            self._answer(flow, packet, 0)

    def _deliver(self, flow: Flow, packet: Packet) -> None:
        codec = self.codec
        if packet.message is not None and flow.claim(packet.seq):
            self._hand_over(flow, packet.message, packet.seq, False)
        for seq, symbol in flow.decode(packet, codec.marker):
            data = codec.message_of(symbol)
            if data is None:
                flow.nack_at = math.inf  # it was reckoned from the packet before
                raise FrameError("malformed", "repairs that decode to no message")
            if flow.claim(seq):
                self._hand_over(flow, data, seq, True)

    def _hand_over(self, flow: Flow, data: bytes, number: int, recovered: bool) -> None:
        if number >= flow.withheld:
            run_id, seq = self.codec.split(number)
            self.messages.append(Message(data, flow.last.sender_id, run_id, seq, recovered))
            flow.delivered += 1
            self.stats.delivered += 1
            if recovered:
                flow.recovered += 1
                self.stats.recovered += 1

    @staticmethod
    def _has_uncoded(flow: Flow, packet: Packet) -> bool:
        """An ACK vouches for a packet's plain repeats, and an overtaken packet's may have come too late."""
        return all(flow.has(packet.seq - packet.span, mask) for mask in packet.masks if not mask & mask - 1)

    def _answer(self, flow: Flow, packet: Packet, missed: int) -> None:
        if flow.heard_at < self.flows.doubt_until:
            return
        budget = self._budget
        feedback = flow.report(packet, missed, self._id, budget is not None)
        size = self.codec.feedback_size(feedback)
        if size <= flow.credit and (
            budget is None or budget.spend(flow, packet, feedback, self.stats.senders)
        ):
            flow.credit -= size
            self._answers.append((feedback, flow.address, size))

    def _expect(self, flow: Flow) -> None:
        """Set the time of a NACK for the next tick, unless a whole window has passed in silence."""
        interval = self.config.interval or flow.interval() or 0.0
        flow.nack_at = math.inf
        if interval >= _MIN_INTERVAL and flow.missed < flow.last.window - 1:
            flow.nack_at = flow.heard_at + (flow.missed + 1 + _NACK_DELAY) * interval
            self._arm(flow)

    def _arm(self, flow: Flow) -> None:
        if flow.nack_at >= flow.timer_at:
            return
        flow.timer_at = flow.nack_at
        heapq.heappush(self._timers, (flow.nack_at, next(self._ties), flow))
        if len(self._timers) > 2 * self.config.max_senders:  # evicted flows must not linger here
            current = set(self.flows)
            self._timers = sorted(t for t in self._timers if t[2] in current and t[0] == t[2].timer_at)

    def _run_timers(self, now: float) -> None:
        while self._timers and self._timers[0][0] <= now and not self._answers:
            due, _, flow = heapq.heappop(self._timers)
            if due != flow.timer_at:
                continue
            flow.timer_at = math.inf
            if flow.nack_at > now:
                self._arm(flow)
                continue
            # A late timer sends one NACK for all the ticks that it slept through.
            interval = (flow.nack_at - flow.heard_at) / (flow.missed + 1 + _NACK_DELAY)
            flow.missed += 1 + int((now - flow.nack_at) / interval)
            if flow.missed < flow.last.window:
                self._answer(flow, flow.last, flow.missed)
            self._expect(flow)
        if now >= self._sweep_at:
            self._sweep_at = self.flows.sweep(now) or math.inf

    def next_feedback(self, now: float) -> tuple[Feedback, Hashable] | None:
        """`poll`, without the serialisation."""
        stats = self.stats
        while True:
            if not self._answers:
                if now >= self._sweep_at or (self._timers and now >= self._timers[0][0]):
                    self._run_timers(now)
                if not self._answers:
                    return None
            feedback, address, size = self._answers.popleft()
            if self.ration is None or self._afford(size, now):
                stats.feedback_frames += 1
                stats.nacks += feedback.missed > 0
                stats.bytes_sent += size
                if self.tap:
                    self.tap(feedback)
                return feedback, address

    def _afford(self, size: int, now: float) -> bool:
        """Late feedback is worth little, so what cannot go now is dropped."""
        assert self.ration is not None
        ready = math.inf if self.ration.obstacle(size) else self.ration.ready_at(now, size)
        if ready <= now:
            self.stats.airtime += self.ration.spend(now, size, size)
            return True
        self.stats.feedback_held += 1
        if self._notices.due("held", now):
            why = (
                self.ration.obstacle(size) or f"the duty cycle has no room for {format_duration(ready - now)}"
            )
            log.warning("feedback is held back: %s", why)
        return False
