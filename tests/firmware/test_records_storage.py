"""The C record sender's history, when the power, the storage or the RAM fails."""

import json
from itertools import count, product
from random import Random

import pytest
from kits.cli_kit import alc
from kits.firmware.records import (
    CUTS_POWER,
    FAILS_SILENTLY,
    FAILS_TO_READ,
    FAILS_TO_WRITE,
    NEW_RUN,
    NO_FAULT,
    RESUMED,
    Device,
    FirmwareCell,
    Flash,
    PowerCut,
    Refused,
    ram,
)
from kits.lorawan.record_cell import INTERVAL
from kits.wheel_kit import ROOT

from alc_proto import RecordConfig, RecordSender
from alc_proto.wire.records import GONE, NUMBERS, Request, build_request, parse_frame

FIRST = 1000
LOG_V1 = ROOT / "tests" / "formats" / "records-v1" / "sender.log"


def reading_of(index):
    """Some end as erased flash reads, and some look like the start of an entry."""
    return index.to_bytes(2) + (b"", b"\xff" * 7, b"\x40\0\0", b"\0" * 9)[index % 4]


def send(device, index):
    """Return the record's count in its run."""
    _, payload = device.uplink(reading_of(index), now=INTERVAL * index, room=51)
    return parse_frame(payload).number - FIRST


def history_of(device, first=FIRST):
    """Each reading that it gives when it is asked for all, by its count."""

    def extra_frame():
        return parse_frame(device.uplink(now=10**6, room=242)[1])

    number, found = extra_frame().number, {}
    end = (number - first) % NUMBERS
    assert device.downlink(build_request(Request(number, True, 0, (range(-end, 0),) * bool(end)), 46))
    while device.backlog:
        for each in extra_frame().extension.resends:
            if each.descriptor != GONE:
                found[end - each.back] = found.get(end - each.back, b"") + each.data
    return found


# Power cuts


@pytest.mark.parametrize("storage", [Flash(256, 8, 1), Flash(256, 8, 8, garbage=1)], ids=str)
def test_a_power_cut_at_any_byte_loses_at_most_the_reading_that_was_being_written(storage):
    with Device() as device:
        for after in count():
            device.create(storage)
            device.start(first=FIRST)
            device.plan(CUTS_POWER, after)
            sent = {}
            try:
                for index in range(9):
                    sent[send(device, index)] = reading_of(index)
                    if index == 3:
                        device.downlink(build_request(Request(FIRST + 4, True, 4, (range(-3, -2),)), 46))
                break
            except PowerCut:
                torn = {len(sent): reading_of(index)}
            assert device.start(first=FIRST) == RESUMED or not sent
            for later in 20, 21:
                number = send(device, later)
                assert number not in sent
                sent[number] = reading_of(later)
            device.start(first=0)
            assert history_of(device) in (sent, torn | sent)
    assert after > 2 * 256 + 9 * 22, "it should have erased two pages"


def test_the_next_write_never_completes_a_torn_one():
    """About one in 256 of these lacks only a byte that the next entry begins with."""
    with Device() as device:
        for attempt in range(1500):
            device.create(Flash(256, 2, garbage=attempt % 256))
            device.start(first=FIRST)
            device.add(b"0", now=0)
            device.plan(CUTS_POWER, 20 + 2 - 1)
            with pytest.raises(PowerCut):
                device.add(attempt.to_bytes(2), now=0)
            device.start(RecordConfig(trust_clock=True))
            device.add(b"next", now=0)
            device.start()
            assert b"next" in device.uplink(now=0, room=242)[1]


@pytest.mark.parametrize("erased", [1, 63, 64, 65, 128])
def test_an_erase_that_was_cut_short_gives_no_reading_the_number_of_another(erased):
    """It has left the oldest page's checkpoint whole, and taken so many readings from the middle."""
    with Device(Flash(4096, 4)) as device:
        device.start(first=FIRST)
        for index in range(200):
            device.add(index.to_bytes(4), now=index)
        for address in range(4096 + 60 + 24 * 10, 4096 + 60 + 24 * (10 + erased)):
            device.flip(address, device.flip(address, 0) ^ 0xFF)
        device.start()
        found = history_of(device)
    assert all(reading == index.to_bytes(4) for index, reading in found.items())
    assert found.keys() >= {*range(10), *range(170, 200)} and not found.keys() & range(10, 10 + erased)


@pytest.mark.parametrize("storage", [Flash(4096, 16, 4), Flash(512, 64, 1), Flash(2048, 32, 16)], ids=str)
def test_the_receiver_gets_all_but_the_torn_readings_through_many_cuts_and_loss(storage):
    with Device(storage) as device:
        cell, torn = FirmwareCell(device, room=0), []
        for step, fate in enumerate("0" * 40 + cell.fates(200, 0.3) + "0" * 60 + cell.fates(200, 0.3)):
            cell.room = 51 if step >= 40 else 0  # It joins only then.
            device.plan(CUTS_POWER if step % 5 == 0 else NO_FAULT, cell.rng.randrange(100))
            try:
                cell.read(fate)
            except PowerCut:
                torn.append(step)
                cell.now += INTERVAL
                cell.reboot()
        device.plan(NO_FAULT)
        cell.read("1" * 150)
    assert len(torn) > 30 and set(cell.lacking) <= set(torn)


def test_a_device_that_is_switched_off_after_each_reading_mends_its_gaps_and_keeps_its_allowance():
    with Device() as device:
        cell = FirmwareCell(
            device, trust_clock=True, allowance="40s", airtime="lorawan:eu868,sf=9", sizes=[4]
        )
        for fate in "1" * 20 + "0" * 50 + "1" * 400:
            cell.read(fate)
            cell.reboot(keeps_clock=True)
    assert cell.lacking == [] and not any(each.estimated for each in cell.delivered.values())


# Damage


@pytest.mark.parametrize("restarts", [False, True])
def test_a_flipped_bit_in_the_storage_is_never_sent_and_no_number_is_used_twice(restarts):
    storage, rng, new_runs = Flash(256, 6), Random(0), 0
    with Device() as device:
        for address in range(256, 4 * 256):
            device.create(storage)
            device.start(first=FIRST)
            sent = {send(device, index): reading_of(index) for index in range(17)}
            device.uplink(now=INTERVAL * 17, room=51)  # The last entry alone can pass for a torn one.
            device.flip(address, 1 << rng.randrange(8))
            if restarts and device.start(first=5) == NEW_RUN:
                new_runs += 1
                assert history_of(device, first=5) == {}
                continue
            assert send(device, 17) == 17
            found = history_of(device)
            assert found.items() <= (sent | {17: reading_of(17)}).items() and len(found) >= 10
    assert (0 < new_runs < 256) == restarts


@pytest.mark.parametrize("first", range(0, 60, 4))
def test_a_burst_of_damage_to_the_newest_checkpoint_does_not_pass_for_a_power_cut(first):
    with Device(Flash(256, 6)) as device:
        device.start(first=FIRST)
        for index in range(12):
            send(device, index)
        for address in range(2 * 256 + first, 2 * 256 + first + 32):
            device.flip(address, device.flip(address, 0))
        assert device.start(first=5) == NEW_RUN


def test_no_bit_that_a_torn_erase_sets_makes_an_old_entry_pass_for_a_new_one():
    with Device(Flash(256, 2)) as device:
        device.start(first=FIRST)
        for index in range(64):
            device.add(index.to_bytes(4), now=index)
        oldest = min(0, 256, key=lambda page: device.flip(page + 16, 0))  # by its page number
        device.flip(oldest + 20, 1)  # Its checkpoint is spoiled first.
        for address, bit in product(range(oldest + 60, oldest + 256), range(8)):
            device.flip(address, 1 << bit)
            assert device.start() == RESUMED
            device.flip(address, 1 << bit)


def test_repairs_leave_out_a_damaged_record():
    with Device(ram(8192)) as device:
        cell = FirmwareCell(device)
        for _ in range(60):
            cell.read(cell.fates(5, 0.3))
            device.flip(cell.rng.randrange(8192), 4)
        cell.read("1" * 40)
    assert sum(each.recovered for each in cell.delivered.values()) > 50
    assert not any(cell.receiver.stats.dropped.values())


def test_a_flipped_bit_in_the_sender_is_noticed_and_a_start_mends_it():
    python = RecordSender(config := RecordConfig(seed=0, trust_clock=True))
    with Device() as device:
        device.start(config, Random(0).randrange(NUMBERS))
        for offset in range(400):
            call = {"reading": reading_of(offset), "now": offset * INTERVAL, "room": 51}
            device.damage(offset, offset % 8)
            with pytest.raises(Refused, match="NOT_STARTED"):
                device.uplink(**call)
            assert device.backlog == 0 and not device.wants_uplink(now=0, room=51)
            device.start(config, Random(0).randrange(NUMBERS))
            assert device.uplink(**call) == python.uplink(**call)


@pytest.mark.parametrize("fault", [FAILS_TO_WRITE, FAILS_SILENTLY, FAILS_TO_READ])
def test_storage_that_fails_for_a_while_loses_only_the_readings_that_it_refused(fault):
    with Device(Flash(512, 64)) as device:
        cell, refused = FirmwareCell(device), []
        for step, fate in enumerate(cell.fates(400, 0.3)):
            if step % 10 in (0, 3):
                device.plan(NO_FAULT if step % 10 else fault, cell.rng.randrange(80))
            try:
                cell.read(fate)
            except Refused as refusal:
                assert refusal.error.name == "STORAGE_FAILED"
                refused.append(step)
                cell.now += INTERVAL
            if step % 50 == 49:
                assert cell.reboot() == RESUMED
        cell.read("1" * 60)
    assert len(refused) > 30 and set(cell.lacking) <= set(refused)


def test_storage_that_cannot_be_read_at_a_start_is_not_taken_for_empty():
    with Device() as device:
        device.start(first=FIRST)
        send(device, 0)
        for after in range(100):
            device.plan(FAILS_TO_READ, after)
            with pytest.raises(Refused, match="STORAGE_FAILED"):
                device.start()
            with pytest.raises(Refused, match="NOT_STARTED"):
                send(device, 1)
            with pytest.raises(Refused, match="OTHER_FPORT"):
                device.downlink(b"open the valve", fport=5)
        device.plan(NO_FAULT)
        assert device.start() == RESUMED and send(device, 1) == 1


# What the header says of room and wear


def test_pages_wear_evenly_and_a_restart_erases_none():
    with Device(Flash(4096, 4)) as device:
        for index in range(3000):
            device.start(RecordConfig(trust_clock=True))
            device.uplink(b"four", now=INTERVAL * index, room=51)
        erases = device.erases()
    assert max(erases) - min(erases) <= 1
    assert sum(erases) == -(-3000 // ((4096 - 60) // (20 + 4)))


@pytest.mark.parametrize(
    ("storage", "least"), [(ram(1024), 18), (ram(4096), 120), (Flash(256, 4), 24)], ids=str
)
def test_a_full_ring_keeps_its_newest_readings_and_says_that_the_rest_are_gone(storage, least):
    with Device(storage) as device:
        cell = FirmwareCell(device, sizes=[4], room=242)
        cell.read("1" * 10 + "0" * 300 + "1" * 30)
    assert 100 < len(cell.lacking) == cell.receiver.stats.expired <= 300 - least + 10


@pytest.mark.parametrize(("allowance", "longest"), [(0, 512 - 208), (30_000, 512 - 316)])
def test_the_longest_reading_fits_beside_the_longest_checkpoint(allowance, longest):
    with Device(Flash(512, 8)) as device:
        device.start_with(allowance_ms=allowance, first=FIRST)
        for index in range(40):
            device.uplink(b"four", now=index, room=11, dr=5)
        gaps = tuple(range(start, start + 1) for start in range(-32, 0, 2))
        assert device.downlink(build_request(Request(FIRST + 40, True, 0, gaps), 46))
        with pytest.raises(Refused, match="TOO_LONG"):
            device.add(bytes(longest + 1), now=0)
        for _ in range(3):
            device.add(bytes(longest), now=0)
        waiting = device.backlog
        assert device.start_with(allowance_ms=allowance) == RESUMED and device.backlog == waiting


# Stored history


@pytest.mark.parametrize(("before", "after", "longest"), [(30_000, 0, 512 - 208), (0, 30_000, 512 - 316)])
def test_new_firmware_with_other_settings_keeps_the_history(before, after, longest):
    with Device(Flash(512, 8)) as device:
        device.start_with(allowance_ms=before, first=FIRST)
        send(device, 0)
        assert device.start_with(allowance_ms=after, fport=7, history=32) == RESUMED
        for index in range(3):
            device.add(bytes([index]) * longest, now=0)
        device.start()
        assert history_of(device) == {0: reading_of(0)} | {1 + n: bytes([n]) * longest for n in range(3)}


def test_the_first_format_of_the_log_opens_whole():
    """The calls that wrote it are given to a RecordSender, which must then send the same."""
    config = RecordConfig(seed=3, trust_clock=True, allowance="100s", airtime="lorawan:eu868,sf=9")
    python = RecordSender(config)
    write_first_log(python)
    with Device(Flash(512, 6)) as device:
        device.load(LOG_V1.read_bytes())
        assert device.start(config) == RESUMED and device.backlog == python.backlog > 0
        for index in range(12, 20):
            call = {"reading": reading_of(index), "now": index * INTERVAL, "room": 51}
            assert device.uplink(**call) == python.uplink(**call)


def write_first_log(sender):
    for index in range(12):
        _, payload = sender.uplink(
            reading_of(index), now=index * INTERVAL, room=0 if index in (2, 10) else 51
        )
        if index == 8:
            sender.downlink(
                build_request(Request(parse_frame(payload).number + 1, True, 5, (range(-8, -2),)), 46)
            )


@pytest.mark.parametrize("other", [Flash(512, 4), Flash(1024, 3), Flash(256, 12)], ids=str)
def test_a_ring_of_another_shape_begins_a_new_run(other):
    with Device(other) as device:
        device.load(LOG_V1.read_bytes()[: other.page_size * other.page_count])
        assert device.start() == NEW_RUN


@pytest.mark.parametrize(("size", "hours"), [(4, 12), (4, 72), (30, 24)])
def test_the_storage_that_a_plan_names_outlasts_its_outage(size, hours):
    link = "--airtime lorawan:eu868,sf=9 --interval 10min --loss 10% --messages 100 --json"
    plan = json.loads(alc("plan", *link.split(), "--sizes", size, "--outage", f"{hours}h").stdout)
    with Device(ram(plan["outage"]["recoveries"][0]["history_bytes"])) as device:
        cell = FirmwareCell(device, sizes=[size], receiver={})
        cell.read("1" * 100 + "0" * 6 * hours + cell.fates(400, 0.1) + "1" * 50)
    assert cell.lacking == []
