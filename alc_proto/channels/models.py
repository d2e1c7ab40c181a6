"""The interface of a loss model, and the two classic ones."""

import random
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass

from alc_proto.errors import ConfigError


class Channel(ABC):
    """An immutable, picklable description of how a link loses packets. `str()` gives its spec."""

    @abstractmethod
    def losses(self, rng: random.Random) -> Iterator[bool]:
        """An endless stream with True for each lost packet. All its randomness comes from `rng`."""


def spell(number: float) -> str:
    """A number for a spec: short, and read back as the same value."""
    return repr(number).removesuffix(".0")


@dataclass(frozen=True)
class Bernoulli(Channel):
    """Loses each packet independently."""

    loss: float

    def __str__(self) -> str:
        return f"bernoulli:{spell(self.loss)}"

    def losses(self, rng: random.Random) -> Iterator[bool]:
        draw, loss = rng.random, self.loss
        while True:
            yield draw() < loss


@dataclass(frozen=True)
class GilbertElliott(Channel):
    """Delivers in the good state and loses in the bad one. The state may change after each packet."""

    p_gb: float
    p_bg: float

    def __post_init__(self) -> None:
        if self.p_gb + self.p_bg == 0:
            raise ConfigError("with P_GB and P_BG both 0 the loss is undefined; a clean link is bernoulli:0")

    def __str__(self) -> str:
        return f"ge:{spell(self.p_gb)},{spell(self.p_bg)}"

    def losses(self, rng: random.Random) -> Iterator[bool]:
        draw, p_gb, p_bg = rng.random, self.p_gb, self.p_bg
        bad = draw() < p_gb / (p_gb + p_bg)
        while True:
            yield bad
            bad = draw() >= p_bg if bad else draw() < p_gb
