"""How many repairs to send where no feedback steers them: by a normal law for the share of symbols lost.

Shares are compared by the arcsine of their root, which makes their variance the same at any loss. That
variance is the *spread*: 1 ÷ n for n independent symbols, and more where losses come together.
"""

import math
from functools import lru_cache

from alc_proto.coding.loss import RATES

_DRIFT = 0.015  # the spread that remains over any number of symbols, since the link's loss itself changes
_WIDEST = 0.35  # beyond this the law would say that no repair helps
_STEPS = 16  # rates are multiples of one in so many


def spread_of(symbols: float, clump: float) -> float:
    """For symbols that share their fate `clump` at a time. It is rounded, so that results can be cached."""
    return round(min(clump / symbols + _DRIFT, _WIDEST), 2)


def chance_of_losing(share: float, loss: int, spread: float) -> float:
    """That more than this share is lost."""
    excess = math.asin(math.sqrt(share)) - math.asin(math.sqrt(RATES[loss]))
    return math.erfc(excess * math.sqrt(2 / spread)) / 2


def chance_of_too_few(symbols: int, needed: int, loss: int, clump: float) -> float:
    """That fewer than `needed` of so many arrive."""
    if symbols < needed:
        return 1.0
    return chance_of_losing(1 - (needed - 0.5) / symbols, loss, clump / symbols + _DRIFT)


def rounded(stake: float) -> float:
    """To a factor of √2, so that results can be cached."""
    return math.exp2(round(2 * math.log2(stake)) / 2) if stake > 1 else 0.0


@lru_cache(maxsize=1024)
def steady_rate(stake: float, loss: int, spread: float, most: int) -> float:
    """The repairs a message that cost least in all, if a message that they do not save costs `stake`."""

    def total_cost(rate: float) -> float:
        return rate + stake * RATES[loss] * chance_of_losing(rate / (1 + rate), loss, spread)

    return min([step / _STEPS for step in range(most * _STEPS + 1)], key=total_cost)


class Meter:
    """Turns a rate into whole repairs."""

    def __init__(self) -> None:
        self._credit = 0.0

    def more(self, rate: float, chosen: int, slots: int) -> int:
        """For one packet, in which so many are chosen already and count towards the rate."""
        credit = self._credit + rate - chosen
        more = max(0, min(int(credit), slots - chosen))
        self._credit = max(-1.0, min(credit - more, 1.0))
        return more
