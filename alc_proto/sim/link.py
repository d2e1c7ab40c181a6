"""One direction of a simulated link."""

from collections.abc import Callable, Iterable, Iterator
from itertools import repeat
from typing import Protocol

from alc_proto.sim.clock import Arguments, Clock


class Queue(Protocol):
    """What a link needs of a `Bottleneck`."""

    def departure(self, size: int, now: float) -> float | None: ...

    def queueing_delay(self, now: float) -> float: ...


class Schedule(Protocol):
    """What a link needs of `Outages`."""

    def covers(self, time: float) -> bool: ...


class OneWayLink:
    """A datagram meets the size limit, the outages, the bottleneck, the losses and the delay, in that order.

    `delay` is in seconds. For jitter and duplicates it is a function, which gives each copy's delay.
    `losses` comes from a `Channel`. Several flows can share a link, and several links a bottleneck.
    """

    def __init__(
        self,
        clock: Clock,
        delay: float | Callable[[], Iterable[float]] = 0.0,
        *,
        losses: Iterator[bool] | None = None,
        bottleneck: Queue | None = None,
        outages: Schedule | None = None,
        max_datagram: int | None = None,
    ) -> None:
        self._clock = clock
        self._delays = delay if callable(delay) else lambda: (delay,)
        self._losses = losses or repeat(False)
        self._bottleneck = bottleneck
        self._outages = outages
        self._max_datagram = max_datagram

    def send(
        self, size: int, deliver: Callable[[*Arguments], object], *arguments: *Arguments
    ) -> float | None:
        """Carry a datagram of `size` bytes, and call `deliver(*arguments)` if and when it arrives.

        Returns its queueing delay, or None if it never entered the queue. It may be lost after that.
        """
        now = self._clock.now
        if self._max_datagram is not None and size > self._max_datagram:
            return None
        if self._outages and self._outages.covers(now):
            return None
        queueing_delay = self._bottleneck.queueing_delay(now) if self._bottleneck else 0.0
        departure = self._bottleneck.departure(size, now) if self._bottleneck else now
        if departure is None:
            return None
        if not next(self._losses):
            for delay in self._delays():
                self._clock.at(departure + delay, deliver, *arguments)
        return queueing_delay
