"""Promise 1 behind a network server: runs and laps are kept apart with no silence between them."""

from dataclasses import replace
from random import Random

import pytest
from cell import AGREED, EPOCH, EUI, INTERVAL, Cell
from kits.lorawan.core import fleet_core
from kits.world import KEY

from alc_proto import ConfigError, ReceiverConfig
from alc_proto.core.lorawan.events import Malformed


def test_the_compact_profile_takes_no_key():
    with pytest.raises(ConfigError, match="key"):
        fleet_core(ReceiverConfig(**AGREED, key=KEY), 0)


def test_a_message_names_its_device_and_when_it_was_taken():
    cell = Cell()
    cell.read("0011000111101")
    assert cell.counts() == list(range(13))
    for message in cell.delivered:
        assert (message.dev_eui, message.sender_id) == (EUI, int(EUI, 16))
        assert message.taken_at.timestamp() == EPOCH + cell.taken[int.from_bytes(message.data)]


def test_a_recovered_reading_lies_between_its_neighbours_whatever_the_interval_says():
    cell = Cell(budget=0)
    cell.read("11001", gap=1.5 * INTERVAL)
    assert sorted(message.taken_at.timestamp() - EPOCH for message in cell.delivered) == cell.taken


def test_a_reading_after_a_long_rest_is_not_placed_within_it():
    cell = Cell()
    cell.read("111")
    cell.now += 21 * 86400
    cell.read("011")
    [recovered] = [message for message in cell.delivered if message.recovered]
    assert recovered.taken_at.timestamp() == EPOCH + cell.taken[3]


@pytest.mark.parametrize("rejoins", ["reported", "missed", "no"])
@pytest.mark.parametrize("first", [0, 5, 8, 9, 10, 11, 1020])
@pytest.mark.parametrize("lost", [0, 1, 3, 12])
def test_a_reboot_onto_any_number_mixes_nothing_up(rejoins, first, lost):
    cell = Cell(budget=0)
    cell.read("1111101101")
    cell.reboot(first)
    if rejoins != "no":
        cell.rejoin(reported=rejoins == "reported")
    cell.read("0" * lost + "1" * 12)
    cell.assert_promises_kept()
    assert lost > 3 or cell.counts() == list(range(len(cell.taken)))


@pytest.mark.parametrize("reported", [True, False])
def test_a_rejoin_without_a_reboot_repeats_nothing_and_still_recovers(reported):
    cell = Cell(budget=0)
    cell.read("11110")
    cell.rejoin(reported)
    cell.read("01111111")
    assert cell.counts() == list(range(13))
    cell.read("1" * 20)
    assert cell.gateway.stats.expired == 0


def test_a_reading_that_may_be_a_repeat_is_not_confirmed():
    cell = Cell()
    cell.hears = False
    cell.read("11", reading=b"same")
    cell.reboot(1)
    cell.rejoin()
    cell.hears = True
    cell.read("0", reading=b"same")
    cell.read("1" * 30)
    assert [message.data for message in cell.delivered].count(b"same") == 2
    assert b"same" not in cell.confirmed
    assert len(cell.confirmed) > 20


@pytest.mark.parametrize("unheard", range(1008, 1030, 3))
def test_a_whole_lap_unheard_mixes_nothing_up_and_its_stale_answer_confirms_nothing(unheard):
    cell = Cell()
    cell.read("11101")
    cell.is_prompt = False
    cell.read("1" + "0" * unheard + "1" * 5)
    cell.assert_promises_kept()


def test_an_answer_that_outlasts_a_reboot_confirms_nothing():
    cell = Cell()
    cell.read("11")
    cell.is_prompt = False
    cell.read("1")
    cell.reboot(0)
    cell.read("0001")
    assert cell.queue == []
    cell.assert_promises_kept()


def test_frames_of_other_ports_cost_nothing_heard_or_not():
    cell, rng = Cell(budget=0), Random(2)
    for _ in range(100):
        cell.read(rng.choice("0111"))
        cell.other_port(rng.random() < 0.7)
    cell.read("111")
    assert cell.counts() == list(range(103))
    assert len({message.run_id for message in cell.delivered}) == 1


def test_repeated_events_of_any_age_change_nothing():
    cell = Cell(budget=0)
    cell.read("11011")
    cell.rejoin()
    cell.reboot(0)
    cell.read("1011")
    for payload, event in list(cell.events):
        cell.report(payload, event)
    cell.read("011")
    assert cell.counts() == list(range(12))


def test_a_copy_of_a_frame_and_a_packet_sent_again_are_delivered_once():
    cell = Cell(budget=0)
    cell.read("1")
    payload, uplink = cell.events[-1]
    cell.report(payload, replace(uplink, time=uplink.time + 3))
    cell.report(payload, replace(uplink, time=uplink.time + 9, counter=1))
    assert (cell.counts(), cell.gateway.stats.dropped) == ([0], {"duplicate": 2})


def test_an_overtaken_uplink_is_still_delivered():
    source, cell = Cell(budget=0, scheme="blind"), Cell(budget=0, scheme="blind")
    source.read("1" * 9)
    for index in (0, 8, 3, 2, 3):
        cell.report(*source.events[index])
    assert {0, 2, 3, 8} <= set(cell.counts())
    assert len(set(cell.counts())) == len(cell.counts())


def test_a_counter_that_starts_again_under_one_address_begins_a_new_run():
    cell = Cell(budget=0)
    cell.read("1111")
    cell.reboot(2)
    cell.counter = 0
    cell.read("00111")
    assert cell.counts() == list(range(9))


@pytest.mark.parametrize("how", ["restart", "eviction", "idleness"])
def test_a_device_that_is_remembered_by_its_record_alone_repeats_nothing(how):
    cell = Cell(budget=0, records={}, max_senders=1, idle_timeout="1h")
    cell.read("1111011110")
    if how == "restart":
        cell.restart_gateway()
    elif how == "eviction":
        payload, uplink = cell.events[0]
        cell.gateway.receive(payload, replace(uplink, device="0" * 16), cell.now)
        cell.gateway.messages.clear()
    else:
        cell.now += 3600
    for payload, event in list(cell.events):
        cell.report(payload, event)
    cell.read("11111")
    assert cell.counts() == list(range(15))
    assert cell.gateway.stats.evicted == {"restart": 0, "eviction": 2, "idleness": 1}[how]


def test_what_cannot_be_read_is_counted_and_spoils_nothing():
    cell = Cell()
    cell.read("11")
    cell.report(b"", Malformed("not JSON"))
    cell.now -= 1
    cell.transmit(b"\x00\x01\x02", True)
    cell.now += 1
    cell.read("011")
    assert cell.gateway.stats.dropped == {"malformed_event": 1, "bad_length": 1}
    assert cell.counts() == list(range(5))


def chaos(seed):
    rng = Random(seed)
    scheme, window = rng.choice(["adaptive", "adaptive", "selective"]), rng.choice([4, 16, 40])
    cell = Cell(budget=rng.choice([1, 0.1, "30/d"]), window=window, scheme=scheme, records={})
    loss = rng.choice([0.1, 0.3, 0.6])
    for _ in range(300):
        cell.is_prompt, cell.hears = rng.random() < 0.5, rng.random() < 0.8
        cell.read("0" if rng.random() < loss else "1", gap=INTERVAL * rng.choice([1, 1, 1, 1.1, 3]))
        match rng.randrange(50):
            case 0 | 1 | 2:
                cell.reboot(rng.choice([0, (cell.device.counter - rng.randrange(6)) % 1024]))
            case 3 | 4:
                cell.rejoin(reported=rng.random() < 0.5)
            case 5 | 6 | 7:
                cell.other_port(rng.random() >= loss)
            case 8 | 9 if cell.events:
                cell.report(*rng.choice(cell.events[-8:]))
            case 10:
                cell.restart_gateway()
            case 11 if cell.events:
                payload, event = rng.choice(cell.events)
                cell.report(payload, replace(event, time=EPOCH + cell.now))
            case 12:
                cell.clock_error = rng.choice([0, 0, 0, -7200, 86400, 365 * 86400])
            case 13:
                cell.is_blocked, cell.missed_reports = rng.random() < 0.3, rng.randrange(2)
        assert sum(len(frame) > 1 for frame, _ in cell.queue) <= 1
    return cell


@pytest.mark.parametrize("seed", range(12))
def test_no_mixture_of_faults_breaks_a_promise(seed):
    cell = chaos(seed)
    cell.assert_promises_kept()
    assert len(cell.delivered) > 100
