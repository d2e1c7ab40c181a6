"""When a sender's packets go: its ticks, its tail and its silence."""

from itertools import pairwise

import pytest
from kits.world import PROFILES, SCHEMES, Path, World
from scripted_receiver import ScriptedReceiver

from alc_proto.core.events import Outcome
from alc_proto.core.saved import SavedState

CUT = Path(loss=1)


def times(world):
    return [time for time, _, _ in world.packets]


@pytest.mark.parametrize("b", [1, 3])
@pytest.mark.parametrize("profile", PROFILES)
@pytest.mark.parametrize("scheme", SCHEMES[:-1])
@pytest.mark.parametrize("lost", [1, 5])
def test_the_tail_saves_a_lone_message(lost, scheme, profile, b):
    world = World(scheme=scheme, b=b, forward=Path(lose_next=lost), **PROFILES[profile])
    record = world.send()
    world.settle()
    assert record.outcome is Outcome.CONFIRMED
    assert len(world.packets) == lost + 1


@pytest.mark.parametrize(
    ("options", "packets"), [({"tail": 0}, 1), ({"tail": 5}, 6), ({"scheme": "none"}, 1)]
)
@pytest.mark.parametrize("interval", [None, 1.0])
def test_the_tail_is_bounded(interval, options, packets):
    world = World(interval=interval, forward=CUT, **options)
    record = world.send()
    world.settle()
    assert (record.outcome, len(world.packets)) == (Outcome.UNCONFIRMED, packets)
    assert world.now == (16 if interval else 5)


def test_each_packet_of_a_long_tail_has_a_name_of_its_own():
    world = World(interval=1.0, window=256, tail=255, forward=CUT)
    world.send()
    world.settle()
    assert [packet.repeat for _, _, packet in world.packets] == list(range(256))


def test_the_tail_is_spaced_by_the_round_trip():
    world = World(forward=Path(delay=0.05), back=Path(delay=0.05))
    world.stream(30, gap=1)
    assert world.sender.stats.rtt == pytest.approx(0.1)
    world.forward.lose_next = 1
    world.send()
    world.settle()
    assert 0.099 < times(world)[-1] - times(world)[-2] < 0.2


@pytest.mark.parametrize("profile", PROFILES)
@pytest.mark.parametrize("back", [Path(), CUT], ids=["confirmed", "expired"])
def test_an_idle_sender_is_silent(back, profile):
    world = World(back=back, **PROFILES[profile])
    assert (world.sender.next_wakeup(), world.sender.poll(0.0)) == (None, None)
    world.stream(20)
    world.settle()
    assert (world.sender.next_wakeup(), world.sender.poll(world.now + 1e4)) == (None, None)


def test_a_periodic_sender_sends_one_packet_a_tick():
    world = World(interval=2.0, forward=Path(loss=0.3))
    world.stream(50)
    assert times(world) == [2.0 * tick for tick in range(49)]


def test_an_application_with_its_own_jittery_clock_gets_no_extra_packets():
    world = World(interval=1.0, back=CUT)
    for tick in range(100):
        world.wait(tick + 0.2 * world.rng.random() - world.now)
        world.send()
    assert world.sender.stats.repair_packets == 0
    assert world.sender.stats.packets >= 99


def test_a_stall_does_not_make_ticks_catch_up():
    world = World(interval=1.0)
    world.stream(5)
    world.suspend_sender(7.5)
    world.stream(10)
    assert min(later - earlier for earlier, later in pairwise(times(world))) == pytest.approx(1)


@pytest.mark.parametrize(
    ("options", "seconds"),
    [
        ({"deadline": 20}, 20),
        ({"deadline": 60}, 32.768),
        ({"deadline": 20, "compact": True, "symbol_size": 4}, 0.256),
    ],
)
def test_a_deadline_of_very_many_ticks_is_kept_or_its_limit_is_named(options, seconds, caplog):
    peer = ScriptedReceiver(SavedState([], 0), interval=0.001, **options)
    peer.send()
    peer.wait(seconds - 0.002)
    assert not peer.sender.outcomes
    peer.wait(0.004)
    assert peer.sender.outcomes
    assert ("the deadline is" in caplog.text) == (seconds < options["deadline"])
