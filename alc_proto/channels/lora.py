"""The paper's LoRa channel: path loss, Nakagami fading, and interferers with capture."""

import math
import random
from collections.abc import Iterator
from dataclasses import dataclass, fields

from alc_proto.airtime.models import Lora
from alc_proto.channels.models import Channel, spell
from alc_proto.errors import ConfigError

_REFERENCE_METRES = 40
_HARMLESS_SYMBOLS = 3  # a receiver locks on to the last 5 of the 8 preamble symbols
_RANGES = {
    "nodes": (0, 10_000),
    "sf": (7, 12),
    "bw": (7.8, 500),
    "bytes": (1, 255),
    "power": (-50, 50),
    "sensitivity": (-200, 0),
    "capture": (-50, 50),
    "m": (0.5, 1000),
    "exponent": (1, 10),
    "pathloss": (0, 200),
    "distance": (1, 1e6),
    "near": (1, 1e6),
    "far": (1, 1e6),
}


@dataclass(frozen=True)
class LoraChannel(Channel):
    """A sender among `nodes` others on its frequency and spreading factor, the receiver at the origin."""

    nodes: int
    interval: float = 120.0  # mean seconds between one interferer's packets
    sf: int = 10
    bw: float = 125.0  # kHz
    bytes: int = 4  # payload of every packet
    power: float = 14.0  # dBm, of every node
    sensitivity: float | None = None  # dBm; None follows sf and bw
    capture: float = 6.0  # dB by which a packet must lead each one that overlaps it
    m: float = 2.5  # Nakagami shape
    exponent: float = 4.0
    pathloss: float = 127.41  # dB at the reference distance
    distance: float = math.hypot(36, 36)  # metres to the sender
    near: float = 30.0  # each interferer's x and y are uniform from near to far metres
    far: float = 42.0

    def __post_init__(self) -> None:
        for name, (low, high) in _RANGES.items():
            value = getattr(self, name)
            if value is not None and not low <= value <= high:
                raise ConfigError(f"{name} must be from {spell(low)} to {spell(high)}")
        if self.near > self.far:
            raise ConfigError("near must not exceed far")
        if self.interval < self._airtime():
            raise ConfigError(f"interval must be at least a packet's time on air, {self._airtime():.3f} s")

    def __str__(self) -> str:
        changed = (field.name for field in fields(self) if getattr(self, field.name) != field.default)
        return "lora:" + ",".join(f"{name}={spell(getattr(self, name))}" for name in changed)

    def losses(self, rng: random.Random) -> Iterator[bool]:
        signal = self._received(self.distance)
        floor = _linear(self._sensitivity())
        places = [
            (rng.uniform(self.near, self.far), rng.uniform(self.near, self.far)) for _ in range(self.nodes)
        ]
        to_beat = [self._received(math.hypot(x, y)) * _linear(self.capture) for x, y in places]

        # Interferers start packets as a Poisson process; this many start, on average, in time to do harm.
        harmless = _HARMLESS_SYMBOLS * 2**self.sf / (self.bw * 1000)
        overlaps = self.nodes * (2 * self._airtime() - harmless) / self.interval

        fade, wait, m = rng.gammavariate, rng.expovariate, self.m
        while True:
            power = signal * fade(m, 1 / m)
            lost = power < floor
            start = wait(1)
            while start < overlaps and not lost:
                lost = power < rng.choice(to_beat) * fade(m, 1 / m)
                start += wait(1)
            yield lost

    def _airtime(self) -> float:
        return Lora(sf=self.sf, bw=round(self.bw * 1000)).seconds(self.bytes)

    def _received(self, metres: float) -> float:
        """Mean received power in mW."""
        return _linear(
            self.power - self.pathloss - 10 * self.exponent * math.log10(metres / _REFERENCE_METRES)
        )

    def _sensitivity(self) -> float:
        """LoRaSim's figure for SF10 at 125 kHz, moved by 2.5 dB for each step of SF and with the noise."""
        if self.sensitivity is not None:
            return self.sensitivity
        return -132.75 - 2.5 * (self.sf - 10) + 10 * math.log10(self.bw / 125)


def _linear(decibels: float) -> float:
    return math.pow(10, decibels / 10)
