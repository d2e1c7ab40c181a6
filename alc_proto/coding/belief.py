"""The adaptive sender's model of a receiver: a few weighted guesses at the state of its decoder.

A state is two masks. `missing` holds the undelivered messages, and `need`, within it, those that the
decoder has no equation for. Beliefs are immutable and links repeat themselves, so steps are cached.
"""

from functools import lru_cache
from operator import itemgetter

from alc_proto.coding.loss import RATES

Belief = tuple[tuple[tuple[int, int], float], ...]

STATES = 8
_NEGLIGIBLE = 1e-9


def repair(missing: int, need: int, prefix: int) -> tuple[int, int]:
    """A repair meets the newest need in its prefix; what is older than all remaining needs is delivered."""
    inside = need & prefix
    if not inside:
        return missing, need
    need ^= 1 << inside.bit_length() - 1
    return missing & -(need & -need), need


def expire(missing: int, need: int, steps: int) -> tuple[int, int]:
    """Drop the oldest `steps` messages. An expired need passes to the oldest missing one without a need."""
    while missing and (lowest := missing & -missing).bit_length() <= steps:
        missing ^= lowest
        spare = missing & ~need
        need = (need | spare & -spare) & missing
    return missing >> steps, need >> steps


@lru_cache(maxsize=8192)
def after_packet(belief: Belief, new: int, has_message: bool, prefixes: tuple[int, ...], loss: int) -> Belief:
    """Split each state on the fate of a packet, whose new message has the mask `new`; keep the heaviest."""
    lost = RATES[loss]
    weights: dict[tuple[int, int], float] = {}
    for (missing, need), weight in belief:
        state = missing | new, need | new
        weights[state] = weights.get(state, 0.0) + weight * lost
        if has_message:
            state = missing, need
        for prefix in prefixes:
            state = repair(*state, prefix)
        weights[state] = weights.get(state, 0.0) + weight * (1 - lost)
    kept = sorted(weights.items(), key=itemgetter(1), reverse=True)[:STATES]
    total = sum([weight for _, weight in kept])
    return tuple([(state, weight / total) for state, weight in kept if weight > _NEGLIGIBLE])


def after_expiry(belief: Belief, steps: int) -> Belief:
    return tuple([(expire(*state, steps), weight) for state, weight in belief]) if steps else belief
