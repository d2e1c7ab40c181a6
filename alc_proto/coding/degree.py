"""The paper's two kinds of coded symbol."""

from random import Random


def best_degree(x: int, y: int) -> int:
    """Equation 1: the smallest degree most likely to hold exactly one of y missing symbols among x."""
    return x // y


def coded(rng: Random, coding_set: list[int], degree: int, count: int) -> list[int]:
    """c_d: `count` symbols, each the XOR of `degree` messages drawn from the coding set."""
    return [_draw(rng, coding_set, degree) for _ in range(count)]


def coded_at_random(rng: Random, coding_set: list[int], count: int) -> list[int]:
    """c_D: the same, with each degree uniform from 1 to the size of the set."""
    return [_draw(rng, coding_set, 1 + int(rng.random() * len(coding_set))) for _ in range(count)]


def _draw(rng: Random, coding_set: list[int], degree: int) -> int:
    """`sum(rng.sample(...))` in a third of the time."""
    pool, mask = coding_set.copy(), 0
    for _ in range(degree):
        mask |= pool.pop(int(rng.random() * len(pool)))
    return mask
