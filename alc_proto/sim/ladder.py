"""The search along settings that cost more and fail less from one to the next."""

from collections.abc import Sequence
from dataclasses import dataclass

from alc_proto.sim.scenario import Scenario, Tally

CLOSE = 1.01
"""Costs this near may change places in a long run."""
_PATIENCE = 3  # long runs that fall short, before rungs are skipped


@dataclass
class Setting:
    scenario: Scenario
    tally: Tally

    @property
    def cost(self) -> float:
        """The sender's seconds on the air for each message, or its bytes where airtime is not configured."""
        return self.tally.airtime_per_packet or self.tally.bytes_per_packet

    def meets(self, target: float) -> bool:
        """Whether even the upper confidence limit does."""
        return self.tally.dfr_interval[1] <= target

    def may_meet(self, target: float) -> bool:
        """Whether the lower confidence limit does."""
        return self.tally.dfr_interval[0] <= target


class Ladder:
    """Looks for the lowest *rung* that is good enough. A rung that falls short rules out those below it.

    Short runs bisect for the lowest rung that they cannot rule out. Long runs climb from there and do not
    bisect, since one that falls short ends early, and one that is good enough takes its whole length.
    """

    def __init__(self, rungs: Sequence[Scenario]) -> None:
        self.rungs = rungs
        self.tried: dict[int, Setting] = {}
        self._lowest = 0  # that is not ruled out
        self._hopeful = len(rungs)  # the lowest that passed a short run
        self._good = len(rungs)  # the lowest that passed a long run
        self._misses = 0  # in long runs

    def next_to_survey(self) -> int | None:
        return (self._lowest + self._hopeful) // 2 if self._lowest < self._hopeful else None

    def surveyed(self, rung: int, setting: Setting, is_hopeful: bool) -> None:
        self.tried[rung] = setting
        if is_hopeful:
            self._hopeful = rung
        else:
            self._lowest = rung + 1

    def next_to_judge(self) -> int | None:
        """After a few misses it skips every other rung, and returns to the last one if the next is good."""
        if self._lowest >= self._good:
            return None
        if self._good == len(self.rungs):
            return min(self._lowest + (self._misses >= _PATIENCE), len(self.rungs) - 1)
        has_little_to_gain = self.tried[self._good].cost <= CLOSE * self.least_cost
        return None if has_little_to_gain else self._lowest

    def judged(self, rung: int, setting: Setting, is_good: bool) -> None:
        self.tried[rung] = setting
        if is_good:
            self._good = rung
        else:
            self._lowest, self._misses = rung + 1, self._misses + 1

    @property
    def least_cost(self) -> float:
        """Of the rungs that are not ruled out, once the survey is over."""
        return self.tried[max(rung for rung in self.tried if rung <= self._lowest)].cost
