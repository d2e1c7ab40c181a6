"""Which uplinks are new, when the server's clock is wrong or it passes old frames on again."""

from dataclasses import replace

import pytest
from cell import EPOCH, EUI, INTERVAL, Cell

from alc_proto.core.lorawan.frames import History
from alc_proto.core.lorawan.saved import ANY_PORT

DAY = 86400


def reset_counter(cell):
    cell.reboot(700)
    cell.counter = 0


def reboot_and_rejoin(cell):
    cell.reboot(700)
    cell.rejoin()


def restart_and_rejoin(cell):
    cell.restart_gateway()
    cell.rejoin(reported=False)


UPSETS = [Cell.restart_gateway, Cell.rejoin, reboot_and_rejoin, restart_and_rejoin, reset_counter]


@pytest.mark.parametrize("upset", [lambda cell: None, *UPSETS])
@pytest.mark.parametrize("before", [10, 200])
@pytest.mark.parametrize(
    ("error", "then"), [(DAY, 0), (365 * DAY, 0), (0, -7200)], ids=["a day ahead", "a year ahead", "set back"]
)
def test_a_wrong_time_loses_nothing_and_draws_one_warning(upset, before, error, then, caplog):
    cell = Cell(budget=0, records={})
    cell.read("1" * before)
    cell.clock_error = error
    cell.read("1")
    cell.clock_error = then
    upset(cell)
    cell.read("1" * 50)
    assert cell.counts() == list(range(before + 51))
    assert len(caplog.records) == 1 and "clock" in caplog.text


@pytest.mark.parametrize(("reported", "least"), [(True, 30), (False, 29)])
def test_a_wrong_time_does_not_mute_a_device_that_joins_at_each_wake(reported, least):
    cell = Cell(budget=0)
    for wake in range(30):
        cell.clock_error = 365 * DAY if wake == 10 else 0
        cell.rejoin(reported)
        cell.read("1")
    assert len(cell.delivered) >= least


def test_a_clock_that_stays_behind_draws_one_warning_too(caplog):
    cell = Cell(budget=0)
    cell.read("111")
    cell.clock_error = -7200
    cell.read("11011", age=7200)
    assert cell.counts() == list(range(8))
    assert len(caplog.records) == 1


def test_a_reading_recovered_after_a_wrong_time_is_counted_back_from_the_next():
    cell = Cell(budget=0)
    cell.read("11")
    cell.clock_error = 365 * DAY
    cell.read("1")
    cell.clock_error = 0
    cell.read("011")
    [recovered] = [message for message in cell.delivered if message.recovered]
    assert recovered.taken_at.timestamp() == EPOCH + cell.taken[3]


@pytest.mark.parametrize("upset", [lambda cell: None, *UPSETS[:-1]])
@pytest.mark.parametrize("has_new_times", [True, False])
@pytest.mark.parametrize("frames", [12, 300])
def test_old_frames_are_delivered_once_whatever_their_times(upset, has_new_times, frames):
    cell = Cell(budget=0, records={})
    cell.read("1" * frames)
    upset(cell)
    cell.read("1" * 70)
    for step, (payload, event) in enumerate(list(cell.events)):
        cell.report(payload, replace(event, time=EPOCH + cell.now + step / 100) if has_new_times else event)
    cell.read("111")
    assert cell.counts() == list(range(frames + 73))


def test_the_frames_of_a_count_before_a_reset_are_delivered_once():
    cell = Cell(budget=0)
    cell.read("1" * 100)
    reset_counter(cell)
    cell.read("1" * 30)
    for payload, event in list(cell.events):
        cell.report(payload, event)
    cell.read("111")
    assert cell.counts() == list(range(133))


def test_a_device_that_joins_at_each_wake_has_its_old_frames_delivered_once():
    cell = Cell(budget=0)
    for _ in range(100):
        cell.rejoin()
        cell.read("1")
    for payload, event in list(cell.events):
        cell.report(payload, replace(event, time=EPOCH + cell.now))
    assert cell.counts() == list(range(100))


def test_a_device_that_resets_its_counter_at_each_wake_may_send_an_earlier_frame_again():
    cell = Cell(budget=0, records={})
    for wake in range(30):
        if wake == 20:
            cell.restart_gateway()
        cell.clock_error = 365 * DAY if wake == 10 else 0
        cell.reboot(50 * (wake % 5 if wake != 11 else 7))
        cell.counter = 0
        cell.read("1", reading=b"same")
    for payload, event in cell.events[-4:]:
        cell.report(payload, event)
    assert len(cell.delivered) == 30


@pytest.mark.parametrize("step", [-10, -100, 2**31], ids=["a little back", "far back", "one far ahead"])
def test_a_wrong_counter_mutes_nothing(step):
    cell = Cell(budget=0)
    cell.read("1" * 200)
    cell.reboot(700)
    cell.counter += step
    cell.read("1")
    cell.counter -= max(step, 0)
    cell.read("1" * 20)
    assert cell.counts() == list(range(221))


@pytest.mark.parametrize("counter", [0, 300])
def test_an_old_frame_of_a_session_that_was_never_heard_changes_nothing(counter, caplog):
    cell = Cell(budget=0)
    cell.read("1" * 40)
    payload, uplink = cell.events[0]
    cell.report(payload, replace(uplink, session="earlier", counter=counter, time=EPOCH - DAY))
    cell.read("1" * 20)
    assert (cell.counts(), cell.gateway.stats.expired, caplog.text) == (list(range(60)), 0, "")


def test_a_forgotten_frame_with_a_new_time_does_not_end_the_run():
    cell = Cell(budget=0)
    cell.read("1" * 200)
    payload, uplink = cell.events[100]
    cell.report(payload, replace(uplink, time=EPOCH + cell.now))
    cell.read("011")
    assert cell.counts() == list(range(203)) and len({each.run_id for each in cell.delivered}) == 1


def test_an_address_that_the_device_had_before_is_a_new_session():
    cell = Cell(budget=0)
    for session in (0, 1, 0):
        cell.rejoin()
        cell.session = session
        cell.read("1" * 30)
    assert cell.counts() == list(range(90))


@pytest.mark.parametrize("error", [0, DAY, 1020 * INTERVAL, 365 * DAY])
def test_a_record_without_a_history_repeats_nothing_and_mutes_nothing(error):
    source = Cell(budget=0, records={})
    source.read("1" * 80)
    record = source.gateway.take_changes()[EUI]
    heard_at = EPOCH + 39 * INTERVAL + error
    compact = {ANY_PORT: replace(record.compact[42], heard_at=heard_at, newest=39)}
    cell = Cell(records={EUI: replace(record, heard_at=heard_at, compact=compact, history=History())})
    for payload, event in source.events[40 if error else 0 :]:
        cell.report(payload, event)
    assert cell.counts() == list(range(40, 80))


def test_receivers_that_start_apart_agree_on_the_documented_key():
    first, second = Cell(budget=0), Cell(budget=0)
    first.read("1101110011" * 4)
    for payload, event in first.events[5:]:
        second.report(payload, event)
    times = {(each.dev_eui, each.seq, each.data): each.taken_at for each in first.delivered}
    assert len(times) == 40 and len(second.delivered) > 30
    for each in second.delivered:
        assert abs(times[each.dev_eui, each.seq, each.data] - each.taken_at).total_seconds() < 16 * INTERVAL
