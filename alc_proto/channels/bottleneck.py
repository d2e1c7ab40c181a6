"""A drop-tail queue before a link of finite rate. It has no I/O and no clock."""

from collections import deque
from contextlib import suppress

from alc_proto.channels.capacity import Capacity, ConstantRate
from alc_proto.errors import ConfigError
from alc_proto.units import IP_AND_UDP, parse_duration, parse_size

_DEFAULT_QUEUE_SECONDS = 0.25
_LEAST_DEFAULT_QUEUE_BYTES = 3000  # two full Ethernet packets, so that a slow link has a queue at all


class Bottleneck:
    """The queue holds what the link sends in `queue_seconds` at its nominal rate.

    A datagram takes room until its last byte has left. An idle link takes a datagram of any size.
    `now` is in seconds since the link started, and never decreases.
    """

    def __init__(self, capacity: Capacity, queue_seconds: float) -> None:
        self._capacity = capacity
        self._limit = round(capacity.nominal_rate * queue_seconds, 6)  # bytes, without the float's error
        self._queue: deque[tuple[float, int]] = deque()  # each datagram's departure and bytes
        self._queued_bytes = 0
        self._used = 0.0  # bytes of the capacity since the start that are taken, or went by unused

    def departure(self, size: int, now: float) -> float | None:
        """Queue a UDP payload of `size` bytes. Returns when it has left the link, or None if dropped."""
        size += IP_AND_UDP
        while self._queue and self._queue[0][0] <= now:
            self._queued_bytes -= self._queue.popleft()[1]
        if self._queue and self._queued_bytes + size > self._limit:
            return None
        self._used = max(self._used, self._capacity.bytes_by(now)) + size
        departure = max(now, self._capacity.time_of(self._used))
        self._queue.append((departure, size))
        self._queued_bytes += size
        return departure

    def queueing_delay(self, now: float) -> float:
        """How long a datagram that came at `now` would wait for those before it."""
        return max(0.0, self._queue[-1][0] - now) if self._queue else 0.0


def check_queue(spec: str) -> None:
    """Refuse what `parse_queue` would, which is the same at any rate."""
    parse_queue(spec, ConstantRate(1.0))


def parse_queue(spec: str | None, capacity: Capacity) -> float:
    """A queue's length in seconds at the nominal rate, from `250ms` or `30kB`. None gives the default."""
    if spec is None:
        return max(_DEFAULT_QUEUE_SECONDS, _LEAST_DEFAULT_QUEUE_BYTES / capacity.nominal_rate)
    unit = spec.strip()[-1:].lower()
    with suppress(ConfigError):
        if unit == "b":
            return parse_size(spec) / capacity.nominal_rate
        if unit.isalpha() or parse_duration(spec) == 0:  # any other bare number could mean either
            return parse_duration(spec)
    raise ConfigError(
        f"{spec!r} is not a queue's length: give a time as in 250ms, or bytes as in 30kB or 1500B"
    )
