"""Which repairs are worth their price: by how much each lowers the messages expected to fail."""

from functools import lru_cache
from math import exp, lgamma, sqrt

from alc_proto.coding.belief import CACHED, Belief, State, repair
from alc_proto.coding.loss import RATES
from alc_proto.coding.price import Widths, costs_by_length
from alc_proto.config import MAX_WINDOW

# These and the constants of belief.py minimise symbols + worth × DFR on synthetic channels.
_USEFUL = 0.86  # the share of later packets that arrive and are expected to meet needs
_DISPERSION = 0.165  # how far that share strays: bursts, and a loss that changes, make long tails
_DUE = 1.2  # a need costs a repair sooner or later, and this much if it is left for later
_FITTED = 200  # the worth that those suit
_DEPTH = MAX_WINDOW + 2  # needs that a table covers

Offers = tuple[tuple[int, ...], tuple[float, ...]]
"""Prefixes, and the value of each after those before it, in the units of price.py."""


def _log_beta(a: float, b: float) -> float:
    return lgamma(a) + lgamma(b) - lgamma(a + b)


def _arrivals(packets: int, loss: int) -> list[float]:
    """The chance of each number of useful packets, by the beta-binomial law."""
    mean = _USEFUL * (1 - RATES[loss])
    a, b = mean / _DISPERSION, (1 - mean) / _DISPERSION
    return [
        exp(_log_beta(k + a, packets - k + b) - _log_beta(a, b) - _log_beta(k + 1, packets - k + 1))
        / (packets + 1)
        for k in range(packets + 1)
    ]


@lru_cache(maxsize=CACHED)
def _relief(packets: int, repairs: int, loss: int) -> tuple[float, ...]:
    """By number of needs d: how much one need fewer lowers the chance that a message fails.

    It fails if fewer than d repairs come in the `packets` left to it, which hold `repairs` each. So the first
    need counts if none comes, and later ones share the chances of each further packet.
    """
    chances = [*_arrivals(packets, loss), 0.0]
    relief = [0.0, chances[0]]
    for beyond in range(1, min((packets + 1) * repairs, _DEPTH - 1)):
        whole, part = divmod(beyond, repairs)
        relief.append((chances[whole] * (repairs - part) + chances[whole + 1] * part) / repairs**2)
    return (*relief, *[0.0] * (_DEPTH - len(relief)))


@lru_cache(maxsize=CACHED)
def _gains(state: State, chances: int, window: int, repairs: int, loss: int) -> list[tuple[int, float]]:
    """How one repair's relief in this state changes as its prefix grows: (length, change), shortest first."""
    missing, need = state
    needs = need.bit_count()
    relief = _relief(window - 1, repairs, loss)[needs + 1]  # of the next message to be lost
    # Meeting a need relieves every missing message from there on, so go from the newest to the oldest.
    later, gains, passed = 0, [], 0.0
    while missing:
        length = missing.bit_length()
        missing ^= 1 << length - 1
        left = chances + length - 1
        passed += _relief(0 if left < 0 else left if left < window else window, repairs, loss)[needs]
        if need >> length - 1 & 1:
            if later:
                gains.append((later, -passed))
            relief, passed, later, needs = relief + passed, 0.0, length, needs - 1
    if later:
        gains.append((later, relief))
    gains.reverse()
    return gains


def _corrected(worth: float) -> float:
    """The tables count on later repairs, which a sender with a lower worth sends less readily."""
    return worth * max(1.0, min(sqrt(_FITTED / worth), worth / 2))


@lru_cache(maxsize=CACHED)
def best_offers(
    beliefs: tuple[tuple[Belief, int], ...],
    slots: int,
    chances: int,
    window: int,
    repairs: int,
    worth: float,
    widths: Widths,
    at_any_price: bool,
) -> Offers:
    """Fill the slots one by one, each with the prefix that gains most over all receivers and states.

    Stop at the first that is not worth its bytes, unless the caller weighs that.
    """
    states = [
        (state, weight, loss) for belief, loss in beliefs for state, weight in belief.states if state[1]
    ]
    costs = costs_by_length(widths)
    most = worth * (1 - min([RATES[loss] for _, loss in beliefs]))  # a repair that arrives meets one need
    worth = _corrected(worth)
    prefixes: list[int] = []
    values: list[float] = []
    width = 0.0  # a packet's repairs all cost as much as its widest
    while states and len(prefixes) < slots:
        if prefixes:
            states = [(repair(*state, prefixes[-1]), weight, loss) for state, weight, loss in states]
        changes: dict[int, float] = {}
        for state, weight, loss in states:
            stake, counted = weight * worth * (1 - RATES[loss]), 0.0
            for length, change in _gains(state, chances, window, repairs, loss):
                due = _DUE * weight * costs[length]
                changes[length] = changes.get(length, 0.0) + stake * change + due - counted
                counted = due
        if not changes:
            break
        gain, best = 0.0, (-float("inf"), 0.0, 0, 0.0)
        for length in sorted(changes):
            gain += changes[length]
            wider = costs[length] - width if costs[length] > width else 0.0
            cost = width + wider * (len(prefixes) + 1)
            if gain - cost > best[0]:
                best = gain - cost, gain, length, cost
        _, gain, length, cost = best
        if (value := gain if gain < most else most) <= cost and not at_any_price:
            break
        prefixes.append((1 << length) - 1)
        values.append(value)
        width = max(width, costs[length])
    return tuple(prefixes), tuple(values)
