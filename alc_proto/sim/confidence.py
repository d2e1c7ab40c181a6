"""A 95% interval for a failure rate whose failures come in clumps."""

import math
from collections.abc import Sequence
from statistics import variance

_BATCHES = 64
_MIN_BATCHES = 4
_SPANS = 8  # a batch is this many times as long as a clump can be
_MIN_CLUMP = 3.0  # a decoder that is one equation short loses several messages, however short the bursts


def interval(failures: Sequence[int], messages: int, window: int, burst: float) -> tuple[float, float]:
    """From the positions of the failures; `burst` is the length of the run that a lost packet is in.

    The variance comes from batch means. The limits are those of a gamma distribution with that variance,
    and the upper one allows for one more clump than was seen, so it is not 0 when nothing failed.
    """
    count = len(failures)
    batches = min(max(int(messages / (_SPANS * max(window, burst))), _MIN_BATCHES), _BATCHES)
    counts = [0] * batches
    for position in failures:
        counts[position * batches // messages] += 1
    spread = max(batches * variance(counts), count * (1 - count / messages))
    clump = max(spread / max(count, 1), burst, _MIN_CLUMP)
    t = 1.96 + 2.4 / (batches - 1) + 3.5 / (batches - 1) ** 2  # Student's, to 1%
    low = _gamma_quantile(count, max(spread, 1.0), -t) if count else 0.0
    high = _gamma_quantile(count + clump, spread + clump**2, t)
    return low / messages, min(high / messages, 1.0)


def _gamma_quantile(mean: float, spread: float, z: float) -> float:
    """By the Wilson-Hilferty approximation, for this mean and variance."""
    ninth = spread / mean**2 / 9
    return mean * max(1 - ninth + z * math.sqrt(ninth), 0.0) ** 3
