"""Which runs a receiver remembers, and which it forgets."""

import math
from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterator
from itertools import chain

from alc_proto.config import ReceiverConfig
from alc_proto.core.receiver.run import Run
from alc_proto.core.stats import ReceiverStats

_SETTLED = 60.0  # seconds of silence, at least, before an established run may lose its place to a new one


class RunTable:
    """A run is *new* until its second packet, and then *established* while there is room.

    A full table forgets the new run that was heard longest ago. So a flood of made-up ids pushes out other
    new runs, and never established ones. An eighth of the table is kept for new runs, so that a real
    newcomer gets in too. Both parts are in the order in which their runs were last heard.
    """

    def __init__(self, config: ReceiverConfig, stats: ReceiverStats) -> None:
        self.sweep_at = math.inf
        """When a run may next have been idle for too long."""
        self.on_forget: Callable[[Run], None] | None = None
        self._capacity = config.max_senders
        self._max_established = config.max_senders * 7 // 8
        self._idle_timeout = config.idle_timeout
        self._stats = stats
        self._new: OrderedDict[Hashable, Run] = OrderedDict()
        self._established: OrderedDict[Hashable, Run] = OrderedDict()

    def __len__(self) -> int:
        return len(self._established) + len(self._new)

    def __iter__(self) -> Iterator[Run]:
        """In no order: a plain dict's iterator is many times faster over a large table."""
        return chain(dict.values(self._established), dict.values(self._new))

    def get(self, key: Hashable) -> Run | None:
        return self._established.get(key) or self._new.get(key)

    def add(self, run: Run, now: float) -> Run:
        if len(self) >= self._capacity:
            self._evict(next(iter(self._new.values())))
        self._new[run.key] = run
        self._stats.senders = len(self)
        self.sweep_at = min(self.sweep_at, now + self._idle_timeout)
        return run

    def rename(self, run: Run, key: Hashable) -> None:
        part = self._part_of(run)
        part[key] = part.pop(run.key)
        run.key = key

    def touch(self, run: Run, now: float) -> None:
        """Note that a run has moved on from an earlier packet."""
        established = self._established
        if run.key in established:
            established.move_to_end(run.key)
            return
        if established and len(established) >= self._max_established:
            idlest = next(iter(established.values()))
            if _has_settled(idlest, now):
                self._evict(idlest)
        if len(established) < self._max_established:
            established[run.key] = self._new.pop(run.key)
        else:
            self._new.move_to_end(run.key)

    def sweep(self, now: float) -> None:
        """Forget the runs that have been idle for too long."""
        self.sweep_at = math.inf
        for part in (self._new, self._established):
            while part:
                idlest = next(iter(part.values()))
                if (idle_at := idlest.arrivals.heard_at + self._idle_timeout) > now:
                    self.sweep_at = min(self.sweep_at, idle_at)
                    break
                self._evict(idlest)

    def forget(self, run: Run) -> None:
        del self._part_of(run)[run.key]
        run.cancel_answer()
        if self.on_forget:
            self.on_forget(run)
        self._stats.senders = len(self)

    def _evict(self, run: Run) -> None:
        self.forget(run)
        self._stats.evicted += 1

    def _part_of(self, run: Run) -> OrderedDict[Hashable, Run]:
        return self._established if run.key in self._established else self._new


def _has_settled(run: Run, now: float) -> bool:
    """Whether it has been silent for so long that none of its messages can be live."""
    arrivals = run.arrivals
    return now - arrivals.heard_at > max(_SETTLED, arrivals.newest.window * (arrivals.interval() or 0.0))
