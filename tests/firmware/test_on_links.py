"""The C sender against the Python receiver: the promises, and what it gains beside the Python sender."""

from random import Random

import pytest
from kits.chaos import change_weather, endure
from kits.firmware.drivers import FirmwareWorld, on_link
from kits.firmware.library import LORAWAN, RAW_RADIO
from kits.world import Path, arrived, confirmed

from alc_proto import SenderConfig
from alc_proto.sim import Scenario, sweep


@pytest.mark.parametrize("seed", range(8))
def test_the_promises_hold_through_losses_reboots_and_wraps(seed):
    rng = Random(seed)
    world = FirmwareWorld(
        seed,
        window=(1, 2, 8, 16, 16, 17, 40, 64)[seed],
        b=rng.choice([1, 2, 3, 6, 16]) if seed else 3,
        symbol_size=rng.choice([1, 4, 20]),
        worth=rng.choice([3, 200, 10_000]),
        mtu=rng.choice([51, 255]),
        first=4096 - 50,
        receiving={"feedback_budget": rng.choice([None, None, 0.07])},
    )
    change_weather(world)
    world.stream(60)
    for restart in world.restart_sender, lambda pause: world.restart_receiver(pause, world.stations[0]):
        restart(rng.choice([0, 3]))
        endure(world, 250, spell=15)
    assert world.totals["confirmed"]


@pytest.mark.parametrize("delay", [0.1, 2.5, 9], ids="feedback {} ticks late".format)
def test_a_whole_lap_with_late_and_repeated_feedback(delay):
    back = Path(loss=0.3, delay=delay, duplicate=0.2, late=0.3, lateness=30)
    world = FirmwareWorld(symbol_size=4, b=4, forward=Path(loss=0.25), back=back)
    world.stream(1100)
    world.settle()
    assert arrived(world.records) == 1 and confirmed(world.records) > 0.8


def test_readings_far_apart_are_repaired_by_packets_of_their_own():
    world = FirmwareWorld(symbol_size=4, forward=Path(loss=0.3), back=Path(loss=0.3))
    world.stream(60, gap=25)
    assert arrived(world.records) == 1 and len(world.packets) < 3 * 60


@pytest.mark.parametrize(
    ("channel", "window", "link", "feedback"),
    [
        ("bernoulli:0.2", 16, LORAWAN, {"frp": 0.8, "feedback_budget": 0.07}),
        ("ge:0.15,0.4", 64, LORAWAN, {"frp": 0.8, "feedback_budget": 0.07, "feedback_rides": True}),
        ("ge:0.1,0.5", 16, RAW_RADIO, {"frp": 0.5}),
    ],
)
def test_it_does_nearly_as_well_as_the_python_sender(channel, window, link, feedback):
    scenario = Scenario(SenderConfig(b=6, window=window, worth=200), channel, messages=3000, **feedback)
    [python], (symbols, dfr) = sweep([scenario]), on_link(scenario, link)
    assert symbols <= 1.15 * python.symbols_per_packet
    assert dfr <= 2 * python.dfr + 0.001


def test_a_higher_worth_buys_fewer_failures_with_more_repairs():
    (few, often), (many, seldom) = (
        on_link(Scenario(SenderConfig(b=6, worth=worth), "ge:0.2,0.5", 0.8, 2000, feedback_budget=0.07))
        for worth in (5, 5000)
    )
    assert 1.3 * few < many and 3 * seldom < often
