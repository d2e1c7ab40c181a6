"""When feedback is due: a NACK after a periodic sender's missed tick, one ACK for a fast sender's packets."""

import heapq
import math
from collections import deque
from itertools import count

from alc_proto.config import ReceiverConfig
from alc_proto.core.receiver.run import Run
from alc_proto.core.receiver.table import RunTable
from alc_proto.wire.frames import Packet

_NACK_DELAY = 0.45  # of a tick: after the sender's grace for the tail, and in time for its next packet
_MIN_INTERVAL = 0.0005  # a shorter learned interval is a burst, not a period

_ACK_EVERY = 0.01  # seconds; a slower sender has every packet answered
_FEW = 8  # ACKs still to come, with which a sender is not waiting for the next
_SOME, _MANY = 16, 32  # packets that one ACK may stand for: at any time, and with twice as many in flight
_SMALL_WINDOW = 16
_MOST_IN_VAIN = 9  # each hold in vain doubles the ACKs that go unheld after it, up to 1,024


class Timing:
    """One heap of timers for all runs. A packet does not move its run's timer, which may so be early."""

    def __init__(self, config: ReceiverConfig, table: RunTable) -> None:
        self._interval = config.interval
        self._max_timers = 2 * config.max_senders
        self._table = table
        self._timers: list[tuple[float, int, Run]] = []
        self._ties = count()
        self.at_next_poll: deque[Run] = deque(maxlen=self._max_timers)
        """Runs whose ACK waits only for the packets that are read together with its own."""

    def next_at(self) -> float:
        return self._timers[0][0] if self._timers else math.inf

    def expect_tick(self, run: Run, shortest: float = 0.0) -> None:
        """Watch for a periodic run's next tick, unless a whole window has passed in silence.

        Ticks that are shorter than `shortest` are not watched.
        """
        arrivals = run.arrivals
        interval = self._interval or arrivals.interval() or 0.0
        if interval >= _MIN_INTERVAL and interval >= shortest and run.missed < arrivals.newest.window - 1:
            self._set(run, arrivals.heard_at + (run.missed + 1 + _NACK_DELAY) * interval)

    def holds_ack(self, run: Run, packet: Packet, steps: int, now: float) -> bool:
        """Whether the ACK for a new packet without an interval is left for `overdue` to give.

        Packets that are read together share an ACK. It waits beyond that only for a sender that has many
        earlier ACKs still to come, and so is not waiting for this one.
        """
        run.unanswered += 1
        if packet.repeat and run.unanswered == 2:  # the sender tired of waiting for the ACK that was held
            self._held_in_vain(run)
        if (packet.repeat or steps > 1) and packet.window <= _SMALL_WINDOW:
            run.unheld = max(run.unheld, 4 * _SMALL_WINDOW)  # with few ACKs, each loss of one would stall it
        on_their_way = packet.span + 1 - run.unanswered  # messages that were answered already
        is_awaited = run.unheld or packet.repeat or not packet.span
        most = _MANY if on_their_way >= 2 * _MANY else _SOME
        is_news = steps > 1 and most == _SOME  # a loss; with more in flight, it is as often a little jitter
        if is_awaited or is_news or run.unanswered >= most or 2 * run.unanswered >= packet.window - 1:
            self._answered(run, now)
            return False
        if on_their_way >= _FEW and now < run.answered_at + _ACK_EVERY:
            self._set(run, run.answered_at + _ACK_EVERY)
        else:
            run.answer_at = now
            self.at_next_poll.append(run)
        return True

    def covers(self, run: Run, packet: Packet) -> bool:
        """Whether an ACK that is held will also speak of this overtaken packet's message."""
        is_held = run.answer_at < math.inf and not packet.periodic
        return is_held and not packet.repeat and packet.number >= run.arrivals.newest.oldest

    def release_acks(self) -> None:
        """Let every ACK that is held go at the next poll."""
        for _, _, run in self._timers:
            if run.answer_at < math.inf and not run.arrivals.newest.periodic:
                run.answer_at = -math.inf
                self.at_next_poll.append(run)

    def overdue(self, now: float) -> Run | None:
        """The next run whose newest packet is owed feedback, with its `missed` brought up to date."""
        while self.at_next_poll:
            run = self.at_next_poll.popleft()
            if run.answer_at <= now:
                self._answered(run, now)
                return run
        while self._timers and self._timers[0][0] <= now:
            due, _, run = heapq.heappop(self._timers)
            if due != run.timer_at:  # superseded by an earlier one
                continue
            run.timer_at = math.inf
            if run.answer_at > now:
                self._set(run, run.answer_at)
            elif not run.arrivals.newest.periodic:
                if run.unanswered == 1:
                    self._held_in_vain(run)
                self._answered(run, now)
                return run
            elif self._count_missed(run, now):
                return run
        return None

    def _answered(self, run: Run, now: float) -> None:
        if run.unanswered > 2:
            run.holds_in_vain = 0
        run.unanswered, run.answered_at, run.answer_at = 0, now, math.inf
        if run.unheld:
            run.unheld -= 1

    def _held_in_vain(self, run: Run) -> None:
        """No other message came, so its sender may be waiting after all: a span can outlast its ACKs."""
        run.unheld = max(run.unheld, 2 << run.holds_in_vain)
        run.holds_in_vain = min(run.holds_in_vain + 1, _MOST_IN_VAIN)

    def _count_missed(self, run: Run, now: float) -> bool:
        """Return whether a NACK is still of use. A late timer gives one for all the ticks that it missed."""
        interval = (run.answer_at - run.arrivals.heard_at) / (run.missed + 1 + _NACK_DELAY)
        run.missed += 1 + int((now - run.answer_at) / interval)
        run.answer_at = math.inf
        self.expect_tick(run)
        return run.missed < run.arrivals.newest.window

    def _set(self, run: Run, due: float) -> None:
        run.answer_at = due
        if due >= run.timer_at:
            return
        run.timer_at = due
        heapq.heappush(self._timers, (due, next(self._ties), run))
        if len(self._timers) > self._max_timers:  # forgotten runs must not linger here
            current = set(self._table)
            self._timers = sorted(t for t in self._timers if t[2] in current and t[0] == t[2].timer_at)
