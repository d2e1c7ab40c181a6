"""Every reading comes once, as it was given and with its time. The cell checks that at each delivery."""

import logging
from dataclasses import replace
from itertools import cycle
from random import Random

import pytest
from kits.lorawan.core import fleet_core
from kits.lorawan.record_cell import DAY, EPOCH, EUI, FPORT, INTERVAL, RecordCell

from alc_proto import ReceiverConfig, RecordConfig, RecordSender
from alc_proto.core.lorawan.events import Uplink
from alc_proto.wire.records import Frame, build_frame

NO_DOWNLINKS = {"feedback_budget": 0}


def most_in_a_day(times):
    return max(sum(start <= time < start + DAY for time in times) for start in times)


def test_the_first_reading_comes_at_once_and_names_its_device():
    cell = RecordCell()
    cell.read("1")
    [message] = cell.delivered.values()
    assert (message.dev_eui, message.sender_id, message.seq) == (EUI, int(EUI, 16), 0)
    assert (message.recovered, message.estimated, cell.error_of(0)) == (False, False, 0)


@pytest.mark.parametrize("has_state", [True, False])
def test_loss_and_an_outage_of_three_days_leave_no_gap(has_state):
    cell = RecordCell(has_state=has_state)
    cell.downlink_loss = 0.2
    cell.read("000" + cell.fates(200, 0.3) + "0" * 432 + cell.fates(700, 0.3) + "1" * 100)
    assert cell.lacking == []
    assert [(each.seq, each.estimated) for _, each in sorted(cell.delivered.items())] == [
        (count, False) for count in range(len(cell.taken))
    ]
    assert most_in_a_day([time for time, _ in cell.downlinks]) <= 10
    assert (cell.receiver.stats.missing, cell.receiver.stats.expired) == (0, 0)


def test_without_downlinks_coding_mends_random_loss():
    cell = RecordCell(receiver=NO_DOWNLINKS)
    cell.read(cell.fates(1000, 0.3) + "1" * 10)
    assert len(cell.lacking) <= 10 and not cell.downlinks


def test_a_clean_link_costs_seven_bytes_and_under_a_downlink_a_day():
    cell = RecordCell(sizes=[20])
    cell.read("1" * 144 * 11)
    sizes = [len(payload) for time, _, payload in cell.frames if time > DAY]
    assert sizes.count(27) >= 0.99 * len(sizes) and len(cell.frames[0][2]) == 27
    assert sum(time > DAY for time, _ in cell.downlinks) <= 7


def test_a_device_goes_back_to_repairs_when_its_downlinks_stop():
    cell = RecordCell()
    cell.read("1" * 100)
    cell.downlink_loss = 1
    cell.read("1" * 260 + cell.fates(200, 0.2) + "1" * 10)
    assert cell.lacking == []


def test_downlinks_that_have_no_effect_become_rare():
    cell = RecordCell()
    cell.downlink_loss = 1
    cell.read("1" * 144 * 6)
    assert sum(time > 2 * DAY for time, _ in cell.downlinks) <= 6


def test_what_has_left_the_history_is_counted_as_lost_and_not_asked_for_again():
    cell = RecordCell(history=64)
    cell.read("1" * 50 + "0" * 200 + "1" * 200)
    stats = cell.receiver.stats
    assert 136 <= len(cell.lacking) == stats.expired < 150 and stats.missing == 0


@pytest.mark.parametrize("seed", range(3))
def test_an_irregular_device_has_exact_times(seed):
    cell = RecordCell(seed)
    for fate in cell.fates(300, 0.3) + "0" * 60 + cell.fates(200, 0.1):
        cell.read(fate, gap=cell.rng.choice([3, 50, 600, 4321, 50_000, 30 * DAY]) * cell.rng.random())
    cell.read("1" * 40)
    assert cell.lacking == [] and not any(each.estimated for each in cell.delivered.values())


@pytest.mark.parametrize("keeps_clock", [True, False])
def test_a_reboot_with_history_loses_nothing_and_marks_what_it_cannot_date(keeps_clock):
    cell = RecordCell()
    cell.read("1" * 60 + "0" * 100)
    cell.now += 5000
    cell.reboot(cell.device.save(), keeps_clock=keeps_clock)
    cell.read("0" * 20 + "1" * 200)
    assert cell.lacking == [] and len({each.run_id for each in cell.delivered.values()}) == 1
    assert [count for count, each in sorted(cell.delivered.items()) if each.estimated] == [*range(60, 160)]
    assert max(map(cell.error_of, range(60, 160))) < (60 if keeps_clock else 6000)


def test_a_trusted_clock_keeps_times_exact_across_a_reboot():
    cell = RecordCell(trust_clock=True)
    for fate in cell.fates(80, 0.3) + "1" * 20:
        cell.read(fate)
        cell.reboot(cell.device.save(), keeps_clock=True)
    assert cell.lacking == [] and not any(each.estimated for each in cell.delivered.values())


def test_a_reboot_without_history_counts_what_it_left_lacking():
    cell = RecordCell(receiver=NO_DOWNLINKS)
    cell.read("1" * 5 + "0" * 50 + "1")
    cell.reboot()
    cell.read("00111111")
    assert cell.lacking == [*range(5, 55)]
    assert (cell.receiver.stats.expired, cell.receiver.stats.missing) == (50, 0)


def test_a_device_that_forgets_everything_at_each_wake_is_no_worse_off():
    cell = RecordCell()
    for _ in range(100):
        cell.reboot()
        cell.counter = 0
        cell.read("1")
    assert cell.lacking == []


@pytest.mark.parametrize("first", ["1", "01", "0001"])
@pytest.mark.parametrize("before", [3, 40, 400])
def test_a_device_that_starts_from_the_same_number_again_is_told_apart(first, before):
    cell = RecordCell()
    cell.reboot(seed=1)
    cell.read("1" * before)
    cell.reboot(seed=1)
    cell.read(first + "1" * 30)
    assert len(cell.lacking) <= 3 * (before == 3)
    assert len({(each.run_id, each.seq) for each in cell.delivered.values()}) == len(cell.delivered)


def test_a_device_that_goes_back_to_an_old_save_still_delivers():
    cell = RecordCell()
    cell.read(cell.fates(60, 0.2))
    saved = cell.device.save()
    cell.read("1" * 30)
    cell.reboot(saved)
    cell.read("1" * 50)
    assert cell.lacking == []


@pytest.mark.parametrize(("clock_rate", "gap"), [(1.05, INTERVAL), (1.02, 60)])
def test_a_wrong_clock_in_the_device_marks_recovered_readings(clock_rate, gap):
    cell = RecordCell(receiver={"feedback_budget": 0.1})
    cell.clock_rate = clock_rate
    cell.read("1" * 80 + cell.fates(100, 0.3) + "0" * 50 + "1" * 100, gap)
    assert cell.lacking == []
    assert all(each.estimated == each.recovered for each in cell.delivered.values())


def test_a_frame_that_waited_in_its_modem_is_marked():
    cell = RecordCell()
    cell.read("1111")
    frame = cell.take()
    cell.now += 200
    cell.transmit(*frame)
    assert cell.delivered[4].estimated


def test_a_restart_with_state_fetches_what_came_meanwhile():
    cell = RecordCell()
    cell.read(cell.fates(100, 0.3))
    cell.restart_receiver()
    cell.read("0" * 30 + cell.fates(200, 0.3) + "1" * 30)
    assert cell.lacking == []


@pytest.mark.parametrize("loss", [0, 0.3])
def test_a_restart_without_state_repeats_nothing_and_goes_on(loss):
    cell = RecordCell(has_state=False)
    cell.read(cell.fates(200, loss))
    cell.restart_receiver()
    cell.read("1" + cell.fates(200, loss) + "1" * 30)
    assert [count for count in cell.lacking if count >= 200] == []


def test_a_restart_without_state_repeats_nothing_of_a_device_that_has_had_no_downlink():
    cell = RecordCell(has_state=False, receiver=NO_DOWNLINKS)
    for _ in range(3):
        cell.read("1" * 20)
        cell.restart_receiver()
    cell.read("1" * 60)
    assert [cell.delivered[count].seq for count in range(120)] == [*range(120)]


def test_a_receiver_without_state_fetches_all_of_a_run_that_began_while_it_listened():
    cell = RecordCell(has_state=False)
    cell.now += 8  # Times are no finer than this.
    cell.read("0" * 100 + "1" * 200)
    assert cell.lacking == []


@pytest.mark.parametrize("first_room", [115, 24, 13], ids=["resends", "no resends", "no introduction"])
@pytest.mark.parametrize("reboots", [False, True])
def test_readings_from_before_the_join_come_though_the_receiver_is_younger(first_room, reboots):
    cell = RecordCell(has_state=False, sizes=[6], room=0, receiver={"feedback_budget": 1})
    cell.read("0" * 100)
    cell.restart_receiver()
    if reboots:
        cell.reboot(cell.device.save())
    cell.room = first_room
    cell.read("01111")
    cell.room = 115
    cell.read("1" * 60)
    assert cell.lacking == []


def test_a_frame_on_probation_keeps_its_first_time():
    cell = RecordCell(sizes=[4], room=11)
    cell.read("01")
    cell.transmit(FPORT, cell.frames[-1][2])
    cell.read("1")
    assert (cell.lacking, cell.error_of(1)) == ([0], 0)


def test_a_new_run_is_not_taken_for_the_rest_of_an_old_one_that_lies_before_it():
    core = fleet_core(ReceiverConfig(), 0, {})
    for counter, (number, interval) in enumerate([(100, 1022), (101, 75), (30_001, 75), (30_002, 75)]):
        payload = build_frame(Frame(number, interval, 1, b"x"))
        core.receive(payload, Uplink(EUI, "s", counter, EPOCH + counter * INTERVAL, 42), 0)
    assert [(each.run_id, each.seq) for each in core.messages] == [(100, 0), (100, 1), (30001, 0), (30001, 1)]
    assert core.stats.missing == 0


def test_runs_whose_numbers_overlap_are_told_apart():
    core = fleet_core(ReceiverConfig(), 0, {})
    older, newer = [(500, 1022), (520, 75), (540, 75)], [(400, 1022), *((n, 75) for n in range(407, 560, 3))]
    events = [
        (build_frame(Frame(*fields, 1, bytes([at]))), Uplink(EUI, "s", at, EPOCH + at * INTERVAL, 42))
        for at, fields in enumerate(older + newer, 100)
    ]
    for event in events + events[:3]:
        core.receive(*event, 0)
    assert [(each.run_id, each.seq) for each in core.messages][3:] == [(400, n - 400) for n, _ in newer]


def test_a_receiver_of_the_compact_profile_makes_no_reading_of_records(caplog):
    cell = RecordCell(sizes=[4, 8, 12])
    cell.receiver = fleet_core(ReceiverConfig(compact=True, symbol_size=4, interval=INTERVAL), 0, {})
    cell.read("1" * 100)
    assert not cell.delivered and not cell.downlinks and caplog.text.count(EUI) == 1


def test_a_reading_that_was_not_confirmed_is_asked_for_again_after_a_crash():
    cell = RecordCell(receiver={"auto_confirm": False})
    cell.read("1" * 40)
    del cell.delivered[20]
    for message in cell.delivered.values():
        cell.receiver.confirm(message)
    cell.restart_receiver()
    cell.read("1" * 20)
    assert cell.lacking == []


def test_what_a_full_queue_refuses_comes_later():
    cell = RecordCell(receiver={"queue_size": 1})
    cell.read("1" * 40)
    cell.receiver.messages.append(cell.delivered[0])
    for _ in range(20):
        cell.receiver.receive(*cell.event(*cell.take()), cell.now)
        cell.now += INTERVAL
    cell.receiver.messages.clear()
    cell.read("1" * 60)
    assert cell.lacking == [] and cell.receiver.stats.dropped == {"queue_full": 20}


def test_a_reading_that_fits_only_bare_goes_on_its_own_port():
    for passes_on in (False, True):
        cell = RecordCell(sizes=[11], room=11, receiver={"other_ports": passes_on})
        cell.read("1101")
        late = cell.event(*cell.take())
        cell.read("1")
        for event in (late, late, *cell.events):
            cell.report(*event)
        assert [frame[1:] for frame in cell.frames] == [(each.fport, each.data) for each in cell.taken]
        assert cell.lacking == ([2] if passes_on else [*range(6)]) and not cell.downlinks


def test_first_readings_that_had_no_room_for_repairs_come_when_there_is_room():
    cell = RecordCell(sizes=[4], room=11)
    cell.read("001" + cell.fates(60, 0.2))
    cell.room = 53
    cell.read("1" * 200)
    assert cell.lacking == []


def test_a_reading_that_does_not_fit_waits_until_there_is_room():
    cell = RecordCell(sizes=[20], room=11, receiver=NO_DOWNLINKS)
    cell.read("1" * 30)
    assert cell.device.backlog == 30 and cell.send_extra() == 0 and not cell.delivered
    cell.room = 115
    assert 0 < cell.send_extra() <= 15 and cell.lacking == []


@pytest.mark.parametrize("size", [60, 255, 1000])
def test_a_long_reading_goes_in_pieces(size):
    cell = RecordCell(sizes=[10, 10, 10, size], room=51)
    for fate in cell.fates(30, 0.2):
        cell.read(fate, gap=3600)
        cell.send_extra(loss=0.2)
    cell.sizes = [10]
    for _ in range(60):
        cell.read("1", gap=3600)
        cell.send_extra()
    assert cell.lacking == [] and max(len(payload) for _, _, payload in cell.frames) <= 51


def test_a_device_whose_readings_all_go_in_pieces_is_asked_for_those_that_are_lost():
    cell = RecordCell(sizes=[60], room=51)
    for fate in cell.fates(400, 0.1) + "1" * 40:
        cell.read(fate)
        cell.send_extra(loss=0.1 * (len(cell.taken) < 400))
    assert cell.lacking == []


def test_a_long_backlog_of_pieces_is_not_sent_over_and_over():
    cell = RecordCell(sizes=[200], room=11, receiver={"feedback_budget": 1})
    cell.read("1" * 200)
    cell.sizes, cell.room = [4], 51
    for _ in range(60):
        cell.read("1")
        cell.send_extra(2000, loss=0.2)
    assert cell.lacking == [] and len(cell.frames) < 6 * 200 * 6


@pytest.mark.parametrize("counters", [[0], [1000], [1000, 1001], [500, 501, 502]])
def test_a_frame_counter_that_does_not_go_on_is_no_obstacle(counters):
    cell = RecordCell()
    for counter, fate in zip(cycle(counters), "1" * 30 + "0" * 100 + "1" * 150):
        cell.counter = counter
        cell.read(fate)
    for counter, _ in zip(cycle(counters), range(40)):
        cell.counter = counter
        cell.reboot()
        cell.read("1")
    assert cell.lacking == []


@pytest.mark.parametrize(("has_rejoined", "replayed"), [(True, [1]), (False, [100, 110])])
def test_old_frames_with_new_times_begin_no_run_after_a_counter_reset(has_rejoined, replayed):
    cell = RecordCell()
    cell.counter, cell.downlink_loss = 1000, 1 if has_rejoined else 0
    cell.read("1" * 400)
    uplinks = [event for event in cell.events if isinstance(event[1], Uplink)]
    if has_rejoined:
        cell.rejoin()
    for index in replayed:
        cell.read("1" * 5)
        cell.counter = 0
        cell.read("1" * 5)
        cell.replay(*uplinks[index])
    cell.read("1" * 20)
    assert cell.lacking == [] and len({each.run_id for each in cell.delivered.values()}) == 1


def test_a_restart_without_state_repeats_little_of_an_irregular_device():
    cell = RecordCell(has_state=False)
    cell.downlink_loss = 1
    cell.read("1" * 100)
    cell.read("0", gap=3)
    cell.restart_receiver()
    for count in range(93, 100):  # These are the few that may come again.
        del cell.delivered[count]
    cell.downlink_loss = 0
    cell.read("1" * 200)
    assert cell.lacking == []


def test_an_overtaken_frame_that_comes_with_a_new_time_dates_nothing_exactly():
    cell = RecordCell(sizes=[20], room=11, receiver=NO_DOWNLINKS)
    cell.read("11")
    cell.room = 115
    late = cell.event(*cell.device.uplink(now=cell.device_clock, room=115))
    cell.read("1", gap=3000)
    cell.replay(*late)
    assert cell.delivered[0].estimated and cell.delivered[1].estimated


def test_foreign_frames_give_no_reading_no_downlink_and_one_warning(caplog):
    rng, core = Random(0), fleet_core(ReceiverConfig(), 0, {})
    # Some pass the check, as one in 65,536 would by chance, and one of those claims to begin a run.
    lucky = [build_frame(Frame(number, interval, 1, b"x")) for number, interval in ((5, 75), (9, 1022))]
    for counter in range(3000):
        payload = rng.choice(lucky) if counter % 10 == 9 else rng.randbytes(rng.randrange(1, 30))
        core.receive(payload, Uplink(EUI, "s", counter, EPOCH + counter * INTERVAL, 42), counter * INTERVAL)
    assert not core.messages and core.poll(0) is None and core.stats.senders == 0
    [warning] = [record.getMessage() for record in caplog.records if record.levelno >= logging.WARNING]
    assert EUI in warning and core.stats.dropped == {"foreign": 2700}


def test_a_device_that_is_upgraded_loses_no_reading():
    cell = RecordCell()
    cell.transmit(FPORT, b"older firmware")
    cell.read("111")
    assert cell.lacking == []


def test_a_downlink_is_only_for_its_run_and_only_once():
    cell, other = RecordCell(), RecordSender(RecordConfig(seed=7))
    cell.read("1" * 40 + "0" * 40 + "1" * 100)
    for count in range(500):
        other.uplink(b"abc", now=count * INTERVAL, room=51)
    rng = Random(0)
    for payload in [each for _, each in cell.downlinks] + [rng.randbytes(n % 12) for n in range(3000)]:
        assert not cell.device.downlink(payload) and not other.downlink(payload)
    assert cell.device.backlog == other.backlog == 0


def suffer(cell, late):
    """One fault, or none."""
    rng = cell.rng
    uplinks = [event for event in cell.events[-300:] if isinstance(event[1], Uplink)]
    match rng.randrange(150):
        case 0:
            cell.reboot(cell.device.save(), keeps_clock=rng.random() < 0.5)
        case 1 | 2:
            cell.rejoin()
        case 3:
            cell.counter = rng.choice([0, rng.randrange(100), cell.counter + 1000])
        case 4 | 5 if uplinks:
            cell.report(*rng.choice(uplinks))
        case 6 | 7 if uplinks:
            cell.replay(*rng.choice(uplinks))
        case 8 if uplinks and uplinks[-1][1].fport == 42:  # A modem has sent it again, in a new frame.
            cell.transmit(FPORT, uplinks[-1][0])
        case 9 | 10:
            late.append(cell.event(*cell.take()))
            cell.now += INTERVAL
        case 11 | 12 | 13 if late:
            payload, event = late.pop()
            cell.report(payload, replace(event, age=100))
        case 14 | 15 if cell.downlinks:
            cell.device.downlink(rng.choice(cell.downlinks)[1])
        case 16:
            cell.restart_receiver()
        case 17:
            cell.transmit(FPORT, rng.randbytes(12))
        case 18 | 19:
            cell.room = rng.choice([11, 24, 51, 51, 115, 242])
        case 20:
            cell.read("0" * rng.randrange(60))
        case 21:
            cell.send_extra(20, loss=0.3)


@pytest.mark.slow
@pytest.mark.parametrize("loses_history", [False, True])
@pytest.mark.parametrize("seed", range(6))
def test_no_fault_breaks_a_promise(seed, loses_history):
    cell, late = RecordCell(seed, sizes=(3, 4, 12, 18, 40, 77), receiver={"other_ports": False}), []
    cell.downlink_loss, loss = 0.2, cell.rng.choice([0.02, 0.2, 0.4])
    for _ in range(400):
        suffer(cell, late)
        if loses_history and cell.rng.random() < 0.03:
            cell.reboot()
        cell.read(cell.fates(1, loss), gap=cell.rng.choice([INTERVAL] * 5 + [20, 9000]))
    cell.room, cell.sizes, last = 242, [4], len(cell.taken)
    for _ in range(300):
        cell.read("1")
        cell.send_extra()
    bare = {int.from_bytes(payload[:3]) for _, fport, payload in cell.frames if fport != FPORT}
    assert [count for count in cell.lacking if count not in bare and count >= last * loses_history] == []
    assert most_in_a_day([time for time, _ in cell.downlinks]) <= 10


@pytest.mark.parametrize(("gap", "rest"), [(2.5, 0), (60, 10 * DAY)], ids=["quick readings", "old readings"])
def test_no_two_readings_of_a_device_have_one_time(gap, rest):
    cell = RecordCell(receiver={"feedback_budget": 1})
    cell.read(cell.fates(100, 0.3) + "0" * 100, gap)
    cell.now += rest
    cell.read("1" * 100, gap + 0.1)
    times = {each.taken_at.isoformat(timespec="milliseconds") for each in cell.delivered.values()}
    assert len(times) == 300
