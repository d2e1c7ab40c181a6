"""A simulated path, and the link in each of its directions. They do what the proxy does on a real clock."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import repeat
from random import Random
from typing import Protocol

from alc_proto.channels.bottleneck import Bottleneck
from alc_proto.channels.capacity import Capacity
from alc_proto.channels.models import Bernoulli, Channel
from alc_proto.channels.outages import Outages
from alc_proto.sim.clock import Arguments, Clock

_LOSSLESS = Bernoulli(0.0)


class Queue(Protocol):
    """What a link needs of a `Bottleneck`."""

    def departure(self, size: int, now: float) -> float | None: ...

    def queueing_delay(self, now: float) -> float: ...


class OneWayLink:
    """A datagram meets the size limit, the bottleneck, the outages, the losses and the delay, in that order.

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
        outages: Outages | None = None,
        max_datagram: int | None = None,
    ) -> None:
        self._clock = clock
        self._delays = delay if callable(delay) else lambda: (delay,)
        self._losses = losses or repeat(False)
        self._bottleneck = bottleneck
        self._outages = outages
        self._max_datagram = max_datagram
        self.loss_draws = 0
        """How many datagrams came as far as the losses."""

    def send(
        self, size: int, deliver: Callable[[*Arguments], object], *arguments: *Arguments
    ) -> float | None:
        """Carry a datagram of `size` bytes, and call `deliver(*arguments)` if and when it arrives.

        Returns its queueing delay, or None if it never entered the queue. It may be lost after that.
        """
        now = self._clock.now
        if self._max_datagram is not None and size > self._max_datagram:
            return None
        queueing_delay = self._bottleneck.queueing_delay(now) if self._bottleneck else 0.0
        departure = self._bottleneck.departure(size, now) if self._bottleneck else now
        if departure is None:
            return None
        if self._outages and self._outages.covers(departure):
            return queueing_delay
        self.loss_draws += 1
        if not next(self._losses):
            for delay in self._delays():
                self._clock.at(departure + delay, deliver, *arguments)
        return queueing_delay


@dataclass(frozen=True, kw_only=True)
class NetworkPath:
    """Only the way out has a bottleneck. The delay, the outages and the size limit apply both ways."""

    channel: Channel = _LOSSLESS
    feedback_channel: Channel = _LOSSLESS
    frp: float = 1.0
    """The chance that feedback gets through, on top of `feedback_channel`."""
    delay: float = 0.0
    capacity: Capacity | None = None
    queue_seconds: float = 0.0
    outages: Outages | None = None
    max_datagram: int | None = None
    seed: int = 0

    def links(self, clock: Clock) -> tuple[OneWayLink, OneWayLink]:
        """The way out and the way back, with an empty queue, and the same losses at every call."""

        def link(losses: Iterator[bool], bottleneck: Bottleneck | None = None) -> OneWayLink:
            return OneWayLink(
                clock, self.delay,
                losses=losses, bottleneck=bottleneck, outages=self.outages, max_datagram=self.max_datagram,
            )  # fmt: skip

        bottleneck = Bottleneck(self.capacity, self.queue_seconds) if self.capacity else None
        rng = Random(f"feedback {self.seed}")
        feedback_losses = (lost or rng.random() >= self.frp for lost in self.feedback_channel.losses(rng))
        return link(self.channel.losses(Random(self.seed)), bottleneck), link(feedback_losses)
