"""The adaptive sender's model of a receiver: a few weighted guesses at the state of its decoder.

A state is two masks. `missing` holds the undelivered messages, and `need`, within it, those that the
decoder has no equation for.
"""

from collections.abc import Sequence
from functools import lru_cache
from operator import itemgetter

from alc_proto.coding.loss import RATES

State = tuple[int, int]

CACHED = 1024  # results that each cache keeps; at window 256 they come to about 15 MB
_STATES = 11
_AGES = 6  # classes of age for a state's oldest need
_NEGLIGIBLE = 1e-9
_CAUTION = 0.02  # of the packets that arrive at the reported loss, the share that is taken for lost
_UNSPOKEN = 0.4  # the chance that no feedback comes from an attentive receiver with a message in danger


class Belief:
    """Immutable, and compared by identity. Links repeat themselves, so each step from it is cached."""

    __slots__ = ("states",)

    def __init__(self, states: list[tuple[State, float]]) -> None:
        self.states = states


def repair(missing: int, need: int, prefix: int) -> State:
    """A repair meets the newest need in its prefix; what is older than all remaining needs is delivered."""
    inside = need & prefix
    if not inside:
        return missing, need
    need ^= 1 << inside.bit_length() - 1
    return missing & -(need & -need), need


def expire(missing: int, need: int, steps: int) -> State:
    """Drop the oldest `steps` messages. An expired need passes to the oldest missing one without a need."""
    while missing and (lowest := missing & -missing).bit_length() <= steps:
        missing ^= lowest
        spare = missing & ~need
        need = (need | spare & -spare) & missing
    return missing >> steps, need >> steps


@lru_cache(maxsize=CACHED)
def reported(need: int, beta: int, u: int) -> Belief:
    """What feedback says: the needs from position u on, and β missing messages in all.

    It does not say where the others are. Taking them to be the oldest does about as well as knowing.
    """
    missing = need
    for _ in range(beta - need.bit_count() if need else 0):
        missing |= missing + 1
    return Belief([((missing << u, need << u), 1.0)])


@lru_cache(maxsize=CACHED)
def after_packet(
    belief: Belief, new: int, has_message: bool, prefixes: tuple[int, ...], loss: int, endangered: int
) -> Belief:
    """Split each state on the fate of a packet, whose new message has the mask `new`.

    No feedback came for it, which speaks against its arriving with any of `endangered` still missing.
    """
    arrived = (1 - RATES[loss]) * (1 - _CAUTION)
    weights: dict[State, float] = {}
    for (missing, need), weight in belief.states:
        state = missing | new, need | new
        weights[state] = weights.get(state, 0.0) + weight * (1 - arrived)
        if has_message:
            state = missing, need
        for prefix in prefixes:
            state = repair(state[0], state[1], prefix)
        likelihood = arrived * _UNSPOKEN if state[0] & endangered else arrived
        weights[state] = weights.get(state, 0.0) + weight * likelihood
    states = sorted(weights.items(), key=itemgetter(1), reverse=True)
    if len(states) > _STATES:
        states = _pooled(states, max(weights)[0].bit_length())[:_STATES]
    total = sum([weight for _, weight in states])
    return Belief([(state, weight / total) for state, weight in states if weight > _NEGLIGIBLE])


def _pooled(states: list[tuple[State, float]], live: int) -> list[tuple[State, float]]:
    """Give each state's weight to the heaviest with as many needs and an oldest need of like age.

    Bad states are many and each is unlikely, so keeping only the heaviest would make a sender hopeful.
    """
    pools: dict[tuple[int, int], tuple[State, float]] = {}
    for state, weight in states:
        need = state[1]
        kind = need.bit_count(), ((need & -need).bit_length() - 1) * _AGES // live
        pool = pools.get(kind)
        pools[kind] = (state, weight) if pool is None else (pool[0], pool[1] + weight)
    return sorted(pools.values(), key=itemgetter(1), reverse=True)


@lru_cache(maxsize=CACHED)
def after_loss(belief: Belief, new: int) -> Belief:
    return Belief([((missing | new, need | new), weight) for (missing, need), weight in belief.states])


def after_arrival(belief: Belief, new: int, has_message: bool, prefixes: Sequence[int]) -> Belief:
    states = []
    for state, weight in (belief if has_message else after_loss(belief, new)).states:
        for prefix in prefixes:
            state = repair(*state, prefix)
        states.append((state, weight))
    return Belief(states)


@lru_cache(maxsize=CACHED)
def after_expiry(belief: Belief, steps: int) -> Belief:
    return Belief([(expire(missing, need, steps), weight) for (missing, need), weight in belief.states])
