"""What a receiver says of readings that it lost, and of times that it does not know."""

from dataclasses import replace
from random import Random

import pytest
from cell import EUI, INTERVAL, Cell

from alc_proto.core.lorawan.frames import History


def lost(cell):
    return len(cell.taken) - len(cell.delivered)


@pytest.mark.parametrize("rejoins", [True, False])
@pytest.mark.parametrize("restarts", [True, False])
def test_readings_that_were_missing_at_a_reboot_count_as_expired(rejoins, restarts):
    cell = Cell(budget=0, records={})
    cell.read("1111" + "0" * 9 + "1")
    if restarts:
        cell.restart_gateway()
    cell.reboot(500)
    if rejoins:
        cell.rejoin()
    cell.read("1" * 30)
    assert cell.gateway.stats.expired == lost(cell) > 4


def test_readings_that_went_unheard_before_a_reboot_count_as_expired():
    cell = Cell(budget=0)
    cell.read("1111000")
    cell.reboot(500)
    cell.read("0" + "1" * 30)
    assert cell.gateway.stats.expired == lost(cell) == 3


@pytest.mark.parametrize("reboots", [True, False])
def test_a_device_that_joins_at_each_wake_has_its_losses_counted(reboots):
    cell, rng = Cell(budget=0), Random(1)
    for fate in ["1", *rng.choices("01", [4, 6], k=200), *"1" * 20]:
        if reboots:
            cell.reboot(rng.randrange(1024))
        cell.rejoin()
        cell.read(fate)
    assert cell.gateway.stats.expired == lost(cell) > 20


@pytest.mark.parametrize("upset", [Cell.restart_gateway, Cell.rejoin])
@pytest.mark.parametrize("unheard", [100, 1100])
def test_an_outage_is_counted_across_a_restart_or_a_join(upset, unheard):
    cell = Cell(budget=0, records={})
    cell.read("1" * 20 + "0" * (unheard - 5))
    hidden = 1024 if unheard > 1024 and upset is Cell.rejoin else 0  # Nothing shows that wraparound.
    upset(cell)
    cell.read("0" * 5 + "1" * 40)
    assert cell.gateway.stats.expired == lost(cell) - hidden > 50


def test_a_device_that_was_switched_off_has_lost_nothing():
    cell = Cell(budget=0)
    cell.read("1111")
    cell.now += 1000 * INTERVAL
    cell.reboot(500)
    cell.rejoin()
    cell.read("1" * 30)
    assert cell.gateway.stats.expired == 0


@pytest.mark.parametrize("has_history", [True, False])
def test_a_device_that_pauses_across_a_restart_has_lost_nothing(has_history):
    cell = Cell(budget=0, records={})
    cell.read("1" * 100)
    record = cell.gateway.take_changes()[EUI]
    cell.restart_gateway({EUI: record if has_history else replace(record, history=History())})
    for _ in range(50):
        cell.now += 6 * INTERVAL
        cell.other_port(has_history)
    cell.reboot(500)
    cell.read("1" * 20)
    assert cell.gateway.stats.expired == lost(cell) == 0


def test_only_a_recovered_reading_of_a_periodic_device_has_an_estimated_time():
    cell = Cell(budget=0)
    cell.read("0110011")
    cell.rejoin()
    cell.read("11011")
    assert [message.estimated for message in cell.delivered] == [each.recovered for each in cell.delivered]


@pytest.mark.parametrize("before", [0, 5])
@pytest.mark.parametrize("empty_frames", ["1", "0"])
def test_a_reading_that_may_have_waited_for_room_has_an_estimated_time(before, empty_frames):
    cell = Cell(budget=0)
    cell.read("1" * before)
    for _ in range(60):
        cell.transmit(None, empty_frames == "1")
        cell.now += INTERVAL
    cell.read("111")
    assert [message.estimated for message in cell.delivered] == [False] * before + [True, False, False]
