"""Judges a gateway by what the devices took and what the server saw. Times are the server's."""

import math
from bisect import bisect_left
from collections import Counter, defaultdict
from dataclasses import dataclass
from random import Random

from kits.lorawan.server import FPORT


@dataclass(frozen=True)
class Delivery:
    dev_eui: str
    data: bytes
    taken_at: float
    recovered: bool
    estimated: bool = False
    fport: int | None = None


@dataclass(slots=True)
class Reading:
    time: float
    is_periodic: bool
    fport: int | None = None
    deliveries: int = 0
    memory: int = -1
    """The gateway's, when it was last delivered."""


class Oracle:
    """`budget` is (frames, seconds). No two readings have the same bytes, so they name their device."""

    def __init__(self, size, interval, budget, seed):
        self.broken: list[tuple[str, str]] = []
        """Each broken promise, with the details."""
        self.readings: dict[str, dict[bytes, Reading]] = defaultdict(dict)
        self.counts = Counter()
        self.downlinks: dict[str, list[float]] = defaultdict(list)
        """When our frames went on the air."""
        self.most_in_a_period = self.most_queued = 0
        self.most_allowed, self._period = budget
        self._size, self._interval = size, interval
        self._rng, self._used = Random(f"readings {seed}"), set()
        self._memory = 0
        self._periodic_from = Counter()  # by device, in readings

    @property
    def promises_broken(self):
        return {promise for promise, _ in self.broken}

    def new_reading(self, eui, time, is_periodic, *, size=None, fport=None):
        size = size or self._size
        assert len(self._used) < 256**size / 2, "the readings are too short to be told apart"
        while (data := self._rng.randbytes(size)) in self._used:
            pass
        self._used.add(data)
        is_periodic &= len(self.readings[eui]) >= self._periodic_from[eui]
        self.readings[eui][data] = Reading(time, is_periodic, fport)
        self.counts["readings"] += 1
        return data

    def paused(self, eui, window):
        """The readings within a window of now are not periodic."""
        for reading in list(self.readings[eui].values())[-window:]:
            reading.is_periodic = False
        self._periodic_from[eui] = len(self.readings[eui]) + window

    def gateway_forgot(self):
        """One that restarts without a state file may deliver again what the last one did."""
        self._memory += 1

    def delivered(self, delivery):
        reading = self.readings.get(delivery.dev_eui, {}).get(delivery.data)
        if reading is None:
            self.broken.append(("wrong delivery", f"{delivery} is no reading of that device"))
            return
        if reading.memory == self._memory:
            self.broken.append(("repeated delivery", str(delivery)))
        if delivery.fport != reading.fport:
            self.broken.append(("wrong port", f"{delivery} was taken for FPort {reading.fport}"))
        if (error := abs(delivery.taken_at - reading.time)) > self._tolerance(delivery, reading):
            self.broken.append(("wrong time", f"{delivery} is {error:.0f} s off"))
        self.counts["delivered again" if reading.deliveries else "delivered"] += 1
        self.counts["recovered"] += delivery.recovered
        reading.deliveries += 1
        reading.memory = self._memory

    def _tolerance(self, delivery, reading):
        """By how many seconds its time may be wrong."""
        if not reading.is_periodic:
            return math.inf
        return self._interval if delivery.recovered else 1.0

    def confirmed(self, eui, data):
        self.counts["confirmed"] += 1
        if not self.readings[eui][data].deliveries:
            self.broken.append(("false confirmation", f"{data.hex()} of {eui}"))

    def queued(self, device, deleted, is_backlog):
        """The gateway's command has been carried out."""
        self.counts["answers"] += 1
        ours = [item for item in device.queue if item.port == FPORT]
        self.most_queued = max(self.most_queued, len(ours))
        if sum(map(self._is_feedback, ours)) > 1:
            self.broken.append(("two feedback frames in a queue", device.eui))
        if any(item.port != FPORT for item in deleted):
            self.broken.append(("user's downlink deleted", device.eui))
        if is_backlog:
            self.broken.append(("backlog answered", device.eui))

    def _is_feedback(self, item):
        """The others are probes."""
        return len(item.payload) > 1

    def aired(self, eui, item, time):
        if item.port != FPORT:
            self.counts["user's downlinks"] += 1
            return
        times = self.downlinks[eui]
        times.append(time)
        recent = len(times) - bisect_left(times, time - self._period)
        self.most_in_a_period = max(self.most_in_a_period, recent)
        if recent > self.most_allowed:
            self.broken.append(("budget exceeded", f"{eui} had {recent} downlinks in {self._period:g} s"))

    def failures(self, spared, euis=None):
        """(undelivered, judged) of these devices or all, leaving out each one's last `spared` readings."""
        judged = [
            each for eui in euis or self.readings for each in list(self.readings[eui].values())[:-spared]
        ]
        return sum(not reading.deliveries for reading in judged), len(judged)
