"""A short run of the soak in bench/."""

import subprocess
import sys
from pathlib import Path

import pytest
from kits.air_chaos import air_episode
from kits.chaos import soak_episode
from kits.oracle import Broken
from kits.world import World

from alc_proto.core.sender import SenderCore


def test_a_short_soak_breaks_no_promise():
    command = [sys.executable, Path(__file__).parents[1] / "bench" / "soak.py", "--messages", "10000"]
    result = subprocess.run(command, capture_output=True, text=True, check=False)
    assert result.returncode == 0, result.stderr
    assert "messages: 10,000" in result.stdout
    assert "sender restarts" in result.stdout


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
