"""The losses of a real link, replayed."""

import random
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import chain, cycle, repeat, starmap
from typing import Self

from alc_proto.channels.models import Channel, GilbertElliott
from alc_proto.logs.counters import Run
from alc_proto.logs.reader import Log


@dataclass(frozen=True)
class Trace(Channel):
    """Starts at its beginning and repeats. Its runs alternate between delivered and lost."""

    spec: str
    runs: tuple[Run, ...] = field(repr=False)

    @classmethod
    def of_log(cls, log: Log) -> Self:
        """Its spec reads the same file in the same way."""
        options = [f"{name}={value}" for name, value in log.options.given().items()]
        return cls(",".join([f"trace:{log.path}", *options]), tuple(log.tally.runs))

    def __str__(self) -> str:
        return self.spec

    def losses(self, rng: random.Random) -> Iterator[bool]:
        return chain.from_iterable(starmap(repeat, cycle(self.runs)))

    @property
    def sent(self) -> int:
        return sum(length for _, length in self.runs)

    @property
    def bursts(self) -> list[int]:
        """The length of each run of losses."""
        return [length for lost, length in self.runs if lost]

    @property
    def lost(self) -> int:
        return sum(self.bursts)

    def fit(self) -> GilbertElliott:
        """The chain that changes state as often as the repeating trace does, to four figures."""
        lost, delivered, changes = self.lost, self.sent - self.lost, len(self.runs) // 2
        p_gb, p_bg = (changes / packets if packets else 1 for packets in (delivered, lost))
        return GilbertElliott(float(f"{p_gb:.4g}"), float(f"{p_bg:.4g}"))
