"""When a sender has room for another message."""

import pytest
from kits.world import SCHEMES, Path, World, arrived, confirmed

from alc_proto.errors import BusyError

CUT = Path(loss=1)


def test_a_full_window_waits_for_its_oldest_message():
    world = World(window=4, scheme="none", forward=Path(lose_next=1))
    world.stream(4)
    world.wait(1)
    assert not world.sender.has_room()
    with pytest.raises(BusyError):
        world.sender.send(b"x", world.now)
    assert world.send().accepted == 5
    assert world.sender.stats.accepted == 5


@pytest.mark.parametrize("scheme", SCHEMES)
def test_flow_control_lets_a_window_through_each_round_trip(scheme, caplog):
    world = World(scheme=scheme, window=8)
    records = world.stream(80)
    world.settle()
    assert (confirmed(records), world.now) == (1, pytest.approx(10 * 0.02))
    assert not caplog.records


def test_a_one_way_link_without_an_interval_is_explained_once(caplog):
    world = World(back=CUT)
    world.stream(16 * 2)
    start = world.now
    world.stream(16 * 2)
    assert world.now - start == pytest.approx(2 * 5)
    [warning] = caplog.messages
    assert "3.2 messages a second" in warning
    assert "set an interval" in warning


def test_a_one_way_link_with_an_interval_runs_at_full_rate(caplog):
    world = World(interval=0.01, forward=Path(loss=0.2), back=CUT)
    records = world.stream(300)
    assert world.now < 3
    world.settle()
    assert arrived(records) > 0.97
    assert not caplog.records
