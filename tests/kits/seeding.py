"""Seeds all that the package draws from the system's randomness, in this process."""

import secrets
from contextlib import contextmanager
from random import Random, SystemRandom

import pytest

_SEED = Random.seed


@contextmanager
def seeded_system(name):
    """Within it, `secrets`, `SystemRandom` and any `Random()` without a seed follow from `name`.

    `os.urandom` is left alone, for the few names that must differ between two runs on one machine.
    """
    rng = Random(name)

    def seed(self, a=None, version=2):
        _SEED(self, rng.getrandbits(64) if a is None else a, version)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Random, "seed", seed)
        patch.setattr(SystemRandom, "random", rng.random)
        patch.setattr(SystemRandom, "getrandbits", rng.getrandbits)
        patch.setattr(SystemRandom, "randbytes", rng.randbytes)
        patch.setattr(secrets, "randbits", rng.getrandbits)
        patch.setattr(secrets, "randbelow", rng.randrange)
        patch.setattr(secrets, "choice", rng.choice)
        patch.setattr(secrets, "token_hex", lambda size=32: rng.randbytes(size).hex())
        yield
