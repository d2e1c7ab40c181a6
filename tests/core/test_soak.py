"""A few of the episodes that benchmarks/soak.py runs by the thousand."""

import pytest
from kits.air_chaos import air_episode
from kits.chaos import soak_episode
from kits.oracle import Broken
from kits.world import World

from alc_proto.core.sender import SenderCore

pytestmark = pytest.mark.slow


def test_a_short_soak_breaks_no_promise():
    totals = soak_episode(0, 10_000)
    assert totals["messages"] == 10_000 and totals["sender restarts"]


@pytest.mark.parametrize("seed", range(30))
def test_faults_on_a_shared_radio_channel_break_no_promise(seed):
    totals = air_episode(seed, 200)
    assert totals["messages"] >= 200 and totals["delivered"]


class Hoarder(SenderCore):
    hoard = None

    def send(self, data, now):
        self.hoard = [self.hoard, data, now]
        return super().send(data, now)


def test_the_soak_notices_a_leak():
    with pytest.raises(Broken, match="the cores grew"):
        soak_episode(0, 6000, type("Leaky", (World,), {"sender_class": Hoarder}))
