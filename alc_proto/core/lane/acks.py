"""When feedback is due: an ACK for a packet, which may be delayed, and a NACK for a tick without one."""

import heapq
import math
from collections import deque
from dataclasses import dataclass
from itertools import count

from alc_proto.core.lane.delivery import Confirmations
from alc_proto.core.lane.receive_lane import ReceiveLane
from alc_proto.core.path.feedback import ReturnPath
from alc_proto.core.timers import NEVER, Timer, Timers
from alc_proto.wire.frames import INITIAL_WINDOW, Packet

# A NACK goes this share of a tick late: after the sender's grace for the tail, and before its next packet.
_NACK_DELAY = 0.45
_MIN_INTERVAL = 0.0005  # A learned interval of fewer seconds is a burst, not a period.

# ACKs are delayed as in RFC 9000, section 13.2. That answers every second packet within 25 ms, but our
# messages are hardly larger than their ACKs, and have deadlines.
MAX_ACK_DELAY = 0.01  # This is in seconds. A sender with longer gaps has every packet answered.
MAX_UNACKED = 16  # One ACK stands for at most this many packets.
NOT_WAITING = 8  # A sender with this many ACKed messages still in its window is not waiting for the next ACK.
_REORDERING = 64  # With this many, a gap in the numbers is as often a little jitter as a loss.
_MAX_QUICK_ACKS = 1024  # Delays are tried again after at most this many ACKs without one.


@dataclass(frozen=True, slots=True)
class AckSettings:
    """What is the same for all of a receiver's lanes."""

    receiver_id: int
    max_window: int
    interval: float | None
    """Of periodic senders. With None, each one's is learned."""
    confirmations: Confirmations | None


class Acks:
    """One lane's feedback. Every packet earns an ACK, and every missed tick a NACK. One is not sent if

    - a newer ACK will soon say as much;
    - it would confirm what was not delivered, or what may be another run's;
    - it is a NACK, and the radio's channel has no time for one between the packets;
    - or the return path does not allow it.
    """

    __slots__ = (
        "_acked_at", "_backoff", "_lane", "_missed", "_quick_acks", "_schedule", "_settings", "_unacked",
        "due_at", "path",
    )  # fmt: skip

    def __init__(
        self, lane: ReceiveLane, path: ReturnPath, schedule: "AckSchedule", settings: AckSettings
    ) -> None:
        self.path = path
        self.due_at = NEVER
        """When a NACK or a delayed ACK is due."""
        self._lane = lane
        self._schedule = schedule
        self._settings = settings
        self._missed = 0  # With an interval, this counts the ticks since the newest packet.
        self._unacked = 0  # Without one, this counts the new packets since the last ACK.
        self._acked_at = -math.inf
        self._quick_acks = 0  # This many ACKs are yet to go without delay.
        self._backoff = 1  # This doubles each time in a row that the sender was kept waiting.

    def on_packet(self, packet: Packet, size: int, steps: int, now: float) -> None:
        """The lane has taken a packet that is `steps` past the one before, or 0 if it was overtaken."""
        if self.path.account:
            self.path.account.earn(steps, now)
        if not steps:
            # An ACK vouches for a packet's plain repeats, and an overtaken packet's may have come too late.
            if self._lane.has_uncoded(packet) and not self._delayed_ack_covers(packet):
                self._answer(packet, 0, now)
        elif packet.periodic:
            self.cancel()
            self._expect_tick(self.path.shortest_tick(size))
            self._answer(packet, 0, now)
        elif not self._delays_ack(packet, steps, now):
            self._ack(packet, now)

    def on_timer(self, now: float) -> bool:
        """`due_at` has come. Return whether there was anything to answer."""
        newest = self._lane.arrivals.newest
        if not newest.periodic:
            if self._unacked == 1:
                self._back_off()
            self._ack(newest, now)
            return True
        # A late timer gives one NACK for all the ticks that it missed.
        interval = (self.due_at - self._lane.arrivals.heard_at) / (self._missed + 1 + _NACK_DELAY)
        self._missed += 1 + int((now - self.due_at) / interval)
        self.due_at = NEVER
        self._expect_tick()
        if self._missed >= newest.window:
            return False
        self._answer(newest, self._missed, now)
        return True

    def on_poll(self, now: float) -> None:
        """Send the ACK that was delayed until the next poll."""
        self._ack(self._lane.arrivals.newest, now)

    def hurry(self) -> None:
        """Let a delayed ACK go at the next poll."""
        if self.due_at < NEVER and not self._lane.arrivals.newest.periodic:
            self.due_at = -math.inf
            self._schedule.at_next_poll(self)

    def cancel(self) -> None:
        """Send nothing more about the packets so far."""
        self._missed, self.due_at = 0, NEVER

    def _expect_tick(self, shortest: float = 0.0) -> None:
        """Watch for the next tick, unless ticks are too short or a whole window has passed in silence."""
        arrivals = self._lane.arrivals
        interval = self._settings.interval or arrivals.interval() or 0.0
        if interval >= _MIN_INTERVAL and interval >= shortest and self._missed < arrivals.newest.window - 1:
            self.due_at = arrivals.heard_at + (self._missed + 1 + _NACK_DELAY) * interval
            self._schedule.at_due_time(self)

    def _delays_ack(self, packet: Packet, steps: int, now: float) -> bool:
        """Whether the ACK for a new packet without an interval is left for later.

        Packets that are read together share an ACK. It waits beyond that only for a sender that has many
        earlier ACKs still to come, and so is not waiting for this one.
        """
        self._unacked += 1
        if packet.repeat and self._unacked == 2:  # The sender has tired of waiting for the delayed ACK.
            self._back_off()
        if (packet.repeat or steps > 1) and packet.window <= INITIAL_WINDOW:
            # The link loses packets, and so small a window has so few ACKs that it stalls when one is lost.
            self._quick_acks = max(self._quick_acks, 4 * INITIAL_WINDOW)
        if self._quick_acks or packet.repeat or not packet.span:
            return False
        acked = packet.span + 1 - self._unacked  # These messages are live, and were answered already.
        is_loss = steps > 1 and acked < _REORDERING
        if is_loss or self._unacked >= MAX_UNACKED or self._unacked >= packet.window // 2:
            return False
        if acked >= NOT_WAITING and now < self._acked_at + MAX_ACK_DELAY:
            self.due_at = self._acked_at + MAX_ACK_DELAY
            self._schedule.at_due_time(self)
        else:
            self.due_at = now
            self._schedule.at_next_poll(self)
        return True

    def _back_off(self) -> None:
        """No message came during a delay, so the sender may have been waiting after all.

        Its span does not always show that: the blind scheme repairs confirmed messages too.
        """
        self._backoff = min(2 * self._backoff, _MAX_QUICK_ACKS)
        self._quick_acks = max(self._quick_acks, self._backoff)

    def _delayed_ack_covers(self, overtaken: Packet) -> bool:
        is_delayed = self.due_at < NEVER and not overtaken.periodic
        return is_delayed and not overtaken.repeat and overtaken.number >= self._lane.arrivals.newest.oldest

    def _ack(self, newest: Packet, now: float) -> None:
        if self._unacked > 2:
            self._backoff = 1
        self._unacked, self._acked_at, self.due_at = 0, now, NEVER
        if self._quick_acks:
            self._quick_acks -= 1
        self._answer(newest, 0, now)

    def _answer(self, packet: Packet, missed: int, now: float) -> None:
        lane, path, settings = self._lane, self.path, self._settings
        feedback = lane.feedback_on(packet, missed, path.account is not None, settings.receiver_id)
        if feedback is None or not (size := path.pay_for(feedback, packet, now)):
            return
        if not packet.periodic:
            feedback.give_credit(settings.max_window, lane.credit.renew(lane.arrivals.newest, now))
        if settings.confirmations and lane.unconfirmed:
            settings.confirmations.hold(feedback, path.address, packet, lane.unconfirmed, now)
        else:
            path.queue.put(feedback, path.address, size, now)


class AckSchedule:
    """Wakes the `Acks` of all lanes, and sets `Timer.ANSWER`.

    A lane's entry in the heap is never moved to a later time, which would cost work for each packet. So an
    entry may come up early, and is then made again.
    """

    def __init__(self, timers: Timers, max_lanes: int) -> None:
        self.gathering: deque[Acks] = deque(maxlen=2 * max_lanes)
        """The lanes whose ACK waits only for the datagrams that are read together with their own."""
        self._timers = timers
        self._heap: list[tuple[float, int, Acks]] = []
        self._max_entries = 2 * max_lanes
        self._wakes_at: dict[Acks, float] = {}  # An entry with any other time is obsolete.
        self._ties = count()

    def at_next_poll(self, acks: Acks) -> None:
        self.gathering.append(acks)

    def at_due_time(self, acks: Acks) -> None:
        due = acks.due_at
        if due >= self._wakes_at.get(acks, NEVER):
            return
        self._wakes_at[acks] = due
        heapq.heappush(self._heap, (due, next(self._ties), acks))
        if len(self._heap) > self._max_entries:  # Forgotten lanes must not linger here.
            self._heap = sorted(entry for entry in self._heap if entry[0] == self._wakes_at.get(entry[2]))
        self._timers[Timer.ANSWER] = self._heap[0][0]

    def forget(self, acks: Acks) -> None:
        acks.cancel()
        self._wakes_at.pop(acks, None)

    def hurry(self) -> None:
        """Let every delayed ACK go at the next poll."""
        for _, _, acks in self._heap:
            acks.hurry()

    def answer_next(self, now: float) -> bool:
        """Let one lane whose feedback is due give it. Return False if there is none."""
        while self.gathering:
            acks = self.gathering.popleft()
            if acks.due_at <= now:
                acks.on_poll(now)
                return True
        while self._heap and self._heap[0][0] <= now:
            due, _, acks = heapq.heappop(self._heap)
            self._timers[Timer.ANSWER] = self._heap[0][0] if self._heap else NEVER
            if due != self._wakes_at.get(acks):
                continue
            del self._wakes_at[acks]
            if acks.due_at > now:
                self.at_due_time(acks)
            elif acks.on_timer(now):
                return True
        return False
