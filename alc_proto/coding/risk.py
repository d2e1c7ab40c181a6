"""Which repairs lower the expected number of failed messages the most."""

from functools import lru_cache
from math import comb

from alc_proto.coding.belief import CACHED, Belief, State, repair
from alc_proto.coding.loss import RATES
from alc_proto.config import MAX_WINDOW

_USEFUL = 0.9  # the share of later repairs expected to meet a need
_FUTURE = 4  # messages to come whose risk counts too
_DEPTH = MAX_WINDOW + 2  # needs that a table covers


@lru_cache(maxsize=CACHED)
def _relief(packets: int, repairs: int, loss: int) -> tuple[float, ...]:
    """By number of needs d: how much one need fewer lowers the chance that a message fails.

    It fails if fewer than d repairs come in the `packets` left to it, which hold `repairs` each.
    """
    p = _USEFUL * (1 - RATES[loss])
    chances = [comb(packets, k) * p**k * (1 - p) ** (packets - k) for k in range(packets + 1)]
    return (
        0.0,
        *[chance for chance in chances for _ in range(repairs)][:_DEPTH],
        *[0.0] * (_DEPTH - packets),
    )


@lru_cache(maxsize=CACHED)
def _gains(state: State, chances: int, window: int, repairs: int, loss: int) -> list[tuple[int, float]]:
    """How one repair's worth in this state changes as its prefix grows: (prefix length, change)."""
    missing, need = state
    needs = need.bit_count()
    future = sum([_relief(window - 1 + k, repairs, loss)[needs + 1] for k in range(_FUTURE)])
    # Meeting a need relieves every missing message from there on, so go from the newest to the oldest.
    worth, later, gains = future, 0, []
    passed = 0.0
    while missing:
        length = missing.bit_length()
        missing ^= 1 << length - 1
        passed += _relief(min(chances + length - 1, window), repairs, loss)[needs]
        if need >> length - 1 & 1:
            if later:
                gains.append((later, -passed))
            worth, passed, later, needs = worth + passed, 0.0, length, needs - 1
    if later:
        gains.append((later, worth))
    return gains


@lru_cache(maxsize=CACHED)
def best_prefixes(
    beliefs: tuple[tuple[Belief, int], ...], slots: int, chances: int, window: int, repairs: int
) -> tuple[int, ...]:
    """Fill the slots one by one, each with the prefix that gains most over all receivers and states."""
    states = [
        (state, weight, loss) for belief, loss in beliefs for state, weight in belief.states if state[1]
    ]
    chosen: list[int] = []
    while states and len(chosen) < slots:
        if chosen:
            states = [(repair(*state, chosen[-1]), weight, loss) for state, weight, loss in states]
        changes: dict[int, float] = {}
        for state, weight, loss in states:
            for length, change in _gains(state, chances, window, repairs, loss):
                changes[length] = changes.get(length, 0.0) + weight * change
        if not changes:
            break
        gain, best, best_length = 0.0, -1.0, 0
        for length in sorted(changes):
            gain += changes[length]
            if gain > best:
                best, best_length = gain, length
        chosen.append((1 << best_length) - 1)
    return tuple(chosen)
