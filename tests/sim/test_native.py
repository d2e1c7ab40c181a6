"""LoRaWAN's own options, against a device and a server that are played try by try."""

from random import Random

import pytest

from alc_proto import SenderConfig
from alc_proto.sim import Scenario
from alc_proto.sim.native import CONFIRMED_TRIES, native_options
from alc_proto.sim.run import run

LINK = Scenario(SenderConfig(scheme="none", b=1), "ge:0.3,0.3", frp=0.8, messages=3000, seed=5)
PLAYED = 20_000


def play(most_tries, is_confirmed, is_shared, loss, ack_loss):
    rng, failed, uplinks, downlinks = Random(1), 0, 0, 0
    for _ in range(PLAYED):
        is_tick_lost, is_heard = rng.random() < loss, False
        for _ in range(most_tries):
            uplinks += 1
            if is_heard or (is_tick_lost if is_shared else rng.random() < loss):
                continue
            is_heard = True
            downlinks += is_confirmed
            if is_confirmed and rng.random() >= ack_loss:
                break
        failed += not is_heard
    return failed / PLAYED, uplinks / PLAYED, downlinks / PLAYED


def test_one_copy_fails_as_the_simulator_does_without_repairs():
    assert native_options(LINK).options[0].independent.dfr == run(LINK).dfr


@pytest.mark.parametrize("case", ["independent", "shared"])
def test_each_option_comes_to_what_playing_it_does(case):
    native = native_options(LINK)
    assert native.ack_loss == pytest.approx(0.2, abs=0.03)
    for option, tries in zip(native.options, (1, 2, 3, CONFIRMED_TRIES), strict=True):
        played = play(tries, option.name == "confirmed", case == "shared", native.loss, native.ack_loss)
        outcome = getattr(option, case)
        assert (outcome.dfr, outcome.uplinks, outcome.downlinks) == pytest.approx(played, rel=0.03, abs=0.003)
