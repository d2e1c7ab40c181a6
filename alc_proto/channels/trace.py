"""The losses of a real link, replayed."""

import random
from bisect import bisect_right
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import accumulate, chain, repeat, starmap
from typing import Self

from alc_proto.channels.models import Channel, GilbertElliott
from alc_proto.logs.reader import Log
from alc_proto.logs.runs import Run
from alc_proto.logs.traffic import Traffic


@dataclass(frozen=True)
class Trace(Channel):
    """Starts at its beginning and repeats. Its runs alternate between delivered and lost."""

    spec: str
    runs: Iterable[Run] = field(repr=False)
    traffic: Traffic | None = field(default=None, repr=False)
    """What the device sent, if its log tells."""

    @classmethod
    def of_log(cls, log: Log) -> Self:
        """Its spec reads the same files in the same way. Several go by their absolute paths."""
        paths = [str(path.absolute() if len(log.paths) > 1 else path) for path in log.paths]
        options = [f"{name}={value.replace(',', '_')}" for name, value in log.options.given().items()]
        return cls("trace:" + ",".join(paths + options), log.tally.runs, log.traffic)

    def __str__(self) -> str:
        return self.spec

    def losses(self, rng: random.Random) -> Iterator[bool]:
        return chain.from_iterable(starmap(repeat, chain.from_iterable(repeat(self.runs))))

    @cached_property
    def _census(self) -> Counter[Run]:
        return Counter(iter(self.runs))

    @property
    def sent(self) -> int:
        return sum(length * count for (_, length), count in self._census.items())

    @property
    def bursts(self) -> Counter[int]:
        """How many runs of losses there are of each length."""
        return Counter({length: count for (lost, length), count in self._census.items() if lost})

    @property
    def lost(self) -> int:
        return sum(length * count for length, count in self.bursts.items())

    def from_worst(self, packets: int) -> Self:
        """The same trace, starting at the run from which so many packets lose the most."""
        runs = list(self.runs)
        sent = [0, *accumulate(length for _, length in runs)]
        lost = [0, *accumulate(length * is_lost for is_lost, length in runs)]

        def losses_from(start: int) -> int:
            end = bisect_right(sent, sent[start] + packets) - 1
            is_within_a_burst = end < len(runs) and runs[end][0]
            return lost[end] - lost[start] + is_within_a_burst * (sent[start] + packets - sent[end])

        worst = max(range(max(bisect_right(sent, sent[-1] - packets), 1)), key=losses_from)
        return replace(self, runs=runs[worst:] + runs[:worst])

    def fit(self) -> GilbertElliott:
        """The chain that changes state as often as the repeating trace does, to four figures."""
        lost, delivered, changes = self.lost, self.sent - self.lost, self._census.total() // 2
        p_gb, p_bg = (changes / packets if packets else 1 for packets in (delivered, lost))
        return GilbertElliott(float(f"{p_gb:.4g}"), float(f"{p_bg:.4g}"))
