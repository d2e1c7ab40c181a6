"""When a periodic sender has missed a tick."""

import heapq
import math
from itertools import count

from alc_proto.config import ReceiverConfig
from alc_proto.core.receiver.run import Run
from alc_proto.core.receiver.table import RunTable

_DELAY = 0.45  # of a tick: after the sender's grace for the tail, and in time for its next packet
_MIN_INTERVAL = 0.0005  # a shorter learned interval is a burst, not a period


class Nacks:
    """One heap of timers for all runs. A packet does not move its run's timer, which may so be early."""

    def __init__(self, config: ReceiverConfig, table: RunTable) -> None:
        self._interval = config.interval
        self._max_timers = 2 * config.max_senders
        self._table = table
        self._timers: list[tuple[float, int, Run]] = []
        self._ties = count()

    def next_at(self) -> float:
        return self._timers[0][0] if self._timers else math.inf

    def expect(self, run: Run) -> None:
        """Watch for the run's next tick, unless a whole window has passed in silence."""
        arrivals = run.arrivals
        interval = self._interval or arrivals.interval() or 0.0
        run.nack_at = math.inf
        if interval >= _MIN_INTERVAL and run.missed < arrivals.newest.window - 1:
            run.nack_at = arrivals.heard_at + (run.missed + 1 + _DELAY) * interval
            if run.nack_at < run.timer_at:
                self._arm(run)

    def overdue(self, now: float) -> Run | None:
        """The next run that is owed a NACK, with its `missed` brought up to date."""
        while self._timers and self._timers[0][0] <= now:
            due, _, run = heapq.heappop(self._timers)
            if due != run.timer_at:  # superseded by an earlier one
                continue
            run.timer_at = math.inf
            if run.nack_at > now:
                if run.nack_at < math.inf:
                    self._arm(run)
                continue
            # A late timer gives one NACK for all the ticks that it slept through.
            interval = (run.nack_at - run.arrivals.heard_at) / (run.missed + 1 + _DELAY)
            run.missed += 1 + int((now - run.nack_at) / interval)
            self.expect(run)
            if run.missed < run.arrivals.newest.window:
                return run
        return None

    def _arm(self, run: Run) -> None:
        run.timer_at = run.nack_at
        heapq.heappush(self._timers, (run.nack_at, next(self._ties), run))
        if len(self._timers) > self._max_timers:  # forgotten runs must not linger here
            current = set(self._table)
            self._timers = sorted(t for t in self._timers if t[2] in current and t[0] == t[2].timer_at)
