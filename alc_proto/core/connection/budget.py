"""The limits on a connection's datagrams: its rate, and the radio that it shares with any others.

Each limit has *accounts*: a common one, which is None, and one for each lane with a reserve, which is its id.
A datagram goes only when its account has room for all of it. So a small, urgent one never waits to pay off a
large one.
"""

import math
from abc import ABC, abstractmethod
from bisect import bisect_right
from collections.abc import Mapping
from random import Random

from alc_proto.airtime.bucket import Bucket
from alc_proto.config import ConnectionConfig
from alc_proto.core.path.backoff import Backoff
from alc_proto.core.path.channel_access import USUAL_TURNAROUND
from alc_proto.core.path.transmitter import Transmitter
from alc_proto.core.reserve import Reserve
from alc_proto.units import IP_AND_UDP

Account = int | None
Shares = Mapping[Account, float]

_TIMER = 0.01  # seconds that a timer may be late, and for which the pace makes up
_ROUNDING = 1e-6  # bytes
_MOST_SLOTS = 64  # transactions; more than any backoff takes
_MOST_YIELDS = 8  # to others' packets before one of ours, so that no stranger can silence us


class Limit(ABC):
    """Sizes are bytes, and times seconds."""

    @abstractmethod
    def ready_at(self, size: int, account: Account, now: float) -> float:
        """When a datagram may go. The time may have passed."""

    @abstractmethod
    def spend(self, size: int, account: Account, asks: bool, now: float) -> None:
        """Count one. If it `asks`, the peer will answer it."""

    @abstractmethod
    def time_for(self, size: int) -> float:
        """In which the limit earns one."""


class RateLimit(Limit):
    """A token bucket for each account, which holds one datagram of the largest size."""

    def __init__(self, rate: float, largest: int, shares: Shares, now: float) -> None:
        self._rate = rate
        self._shares = shares
        self._depth = largest + IP_AND_UDP + rate * _TIMER
        self._levels = dict.fromkeys(shares, (self._depth, now))  # each with the time at which it held

    def ready_at(self, size: int, account: Account, now: float) -> float:
        level, since = self._levels[account]
        return since + (size + IP_AND_UDP - level - _ROUNDING) / (self._rate * self._shares[account])

    def spend(self, size: int, account: Account, asks: bool, now: float) -> None:
        level, since = self._levels[account]
        level = min(level + (now - since) * self._rate * self._shares[account], self._depth)
        self._levels[account] = level - size - IP_AND_UDP, now

    def time_for(self, size: int) -> float:
        return (size + IP_AND_UDP) / self._rate


class RadioLimit(Limit):
    """An endpoint's one transmitter: its duty cycle, the state file that covers that, and its turn.

    On a shared channel the ends take turns. After a datagram, ours listens for as long as the largest answer
    takes. An answer gives it the turn at once. Without one, it backs off as a sender does. The backoff starts
    when there is something to send, or ends that collided would meet again at their next timeouts.
    """

    def __init__(
        self, config: ConnectionConfig, transmitter: Transmitter, shares: Shares, rng: Random, now: float
    ) -> None:
        self.lacks: float | None = None
        """The airtime of a datagram that waits for the state file."""
        self._transmitter = transmitter
        self._reserve: Reserve | None = None
        self._buckets: dict[Account, Bucket] = {}
        self.largest = transmitter.largest(config.mtu)
        """The most bytes in a datagram."""
        if (whole := transmitter.bucket) and len(shares) > 1:
            self._buckets = {
                name: Bucket(share * whole.allowance, whole.period) for name, share in shares.items()
            }
            common = self._buckets[None]
            common.restore(now, whole.spent(now))
            self.largest = (
                bisect_right(range(self.largest + 1), common.allowance, key=transmitter.seconds) - 1
            )
        self._backoff = Backoff(config.id, rng)
        self._rng = rng
        self._turn_at = -math.inf
        self._wait = 0.0  # the backoff, until it starts
        self._yields = 0  # since our last datagram

    def keep_within(self, reserve: Reserve) -> None:
        self._reserve, self.lacks = reserve, None

    def ready_at(self, size: int, account: Account, now: float) -> float:
        transmitter = self._transmitter
        if self._reserve and transmitter.total + transmitter.seconds(self.largest) > self._reserve.airtime:
            self.lacks = transmitter.seconds(self.largest)
            return math.inf
        if self._wait and now >= self._turn_at:
            self._turn_at, self._wait = now + self._wait, 0.0
        ready_at = max(transmitter.ready_at(now, size), transmitter.free_at, self._turn_at)
        if self._buckets:
            return max(ready_at, self._buckets[account].ready_at(now, transmitter.seconds(size)))
        return ready_at

    def spend(self, size: int, account: Account, asks: bool, now: float) -> None:
        transmitter = self._transmitter
        airtime = transmitter.spend(now, size, size)
        if self._buckets:
            self._buckets[account].spend(now, airtime)
        if transmitter.is_shared:
            listening = self._listening()
            self._turn_at, self._yields = transmitter.free_at + listening, 0
            self._wait = self._backoff.after_own(1, listening, _MOST_SLOTS * listening) if asks else 0.0

    def time_for(self, size: int) -> float:
        bucket = self._transmitter.bucket
        return self._transmitter.seconds(size) * (bucket.period / bucket.allowance if bucket else 1.0)

    def round_trip(self) -> float:
        """The longest that the radio alone makes it."""
        return self._transmitter.seconds(self.largest) + self._listening()

    def _listening(self) -> float:
        return self._transmitter.seconds(self.largest) + USUAL_TURNAROUND

    def heard(self, now: float) -> None:
        """A datagram for this end has come."""
        self._backoff.answered()
        self._turn_at, self._wait = now, 0.0

    def overheard(self, now: float) -> None:
        """One for another end has, and its answer comes next."""
        if self._transmitter.is_shared and self._yields < _MOST_YIELDS:
            self._yields += 1
            self._turn_at = max(self._turn_at, now + self._listening() * (1 + self._rng.random()))
