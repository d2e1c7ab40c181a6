from random import Random

import pytest


@pytest.fixture(autouse=True)
def seeded(monkeypatch):
    """An end draws its connection ids, and a radio's backoff, from the system."""
    seeds = Random(1)
    monkeypatch.setattr("alc_proto.core.connection.endpoints.SystemRandom", lambda: Random(seeds.random()))
