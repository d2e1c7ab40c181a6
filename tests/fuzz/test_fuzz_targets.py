"""Each Python target runs on a few seeded inputs, so that none falls behind the code between fuzzing runs."""

from random import Random

import pytest
from targets import TARGETS


@pytest.mark.parametrize("name", TARGETS)
def test_a_target_takes_seeded_inputs(name):
    rng = Random(name)
    for size in (0, 1, 20, 100, 100, 300, 300, 600):
        TARGETS[name](bytes(rng.choice([0, rng.randrange(256)]) for _ in range(size)))
