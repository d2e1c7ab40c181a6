"""The device's side alone: its arguments, its allowance and its saved state."""

import math
from pathlib import Path

import pytest
from kits.lorawan.record_cell import DAY, FPORT, INTERVAL, RecordCell
from pydantic import ValidationError

from alc_proto import ConfigError, MessageSizeError, RecordConfig, RecordSender, StateError
from alc_proto.airtime.models import parse_airtime

SF9 = "lorawan:eu868,sf=9"
SAVED_V1 = Path(__file__).parents[2] / "formats" / "records-v1" / "sender.saved"


def busiest_day(frames):
    spent = [(time, parse_airtime(SF9).seconds(len(payload))) for time, _, payload in frames]
    return max(sum(cost for time, cost in spent if start <= time <= start + DAY) for start, _ in spent[::7])


@pytest.mark.parametrize("room", range(0, 60))
def test_a_frame_fits_its_room_and_begins_with_the_reading(room):
    device, reading = RecordSender(), b"twelve bytes"
    for count in range(5):
        fport, payload = device.uplink(reading, fport=2, now=count * INTERVAL, room=room)
        assert len(payload) <= room and payload.startswith(reading) == (room >= 12)
        assert fport == (2 if 12 <= room < 19 else FPORT)
    assert (device.backlog > 0) == (room < 12)


@pytest.mark.parametrize("reading", [b"", b"x"])
def test_a_reading_waits_while_there_is_no_room(reading):
    device = RecordSender()
    assert device.uplink(reading, now=0, room=0) == (FPORT, b"") and device.backlog == 1


def test_a_reading_for_our_own_port_never_goes_bare():
    device = RecordSender()
    assert device.uplink(b"0123456789", fport=FPORT, now=0, room=11)[1][:10] != b"0123456789"
    assert device.backlog == 1


@pytest.mark.parametrize(
    ("error", "arguments"),
    [
        (TypeError, {"reading": "text"}),
        (MessageSizeError, {"reading": bytes(1001)}),
        (MessageSizeError, {"reading": memoryview(bytes(1200)).cast("H")}),
        (ConfigError, {"fport": 0}),
        (ConfigError, {"fport": 224}),
        (ConfigError, {"now": math.nan}),
        (ConfigError, {"room": -1}),
        (ConfigError, {"dr": 9}),
    ],
)
def test_a_bad_argument_is_refused_and_changes_nothing(error, arguments):
    device = RecordSender(RecordConfig(allowance="30s", airtime=SF9))
    before = device.save()
    with pytest.raises(error):
        device.uplink(**{"reading": b"abc", "now": 0, "room": 51} | arguments)
    assert device.save() == before


@pytest.mark.parametrize(
    "options", [{"allowance": "30s"}, {"airtime": "lora:sf=9"}, {"fport": 0}, {"history": 40000}]
)
def test_a_bad_configuration_is_refused(options):
    with pytest.raises(ValidationError):
        RecordConfig(**options)


def test_catching_up_keeps_to_the_allowance_and_leaves_room_for_new_readings():
    cell = RecordCell(allowance="60s", airtime=SF9)
    cell.read("1" * 100 + "0" * 300)
    for fate in cell.fates(1200, 0.1) + "1" * 30:
        cell.read(fate, gap=INTERVAL - 10 * cell.send_extra(20, loss=0.1))
        assert fate == "0" or not cell.delivered[len(cell.taken) - 1].recovered
    assert cell.lacking == [] and 50 < busiest_day(cell.frames) <= 60


def test_readings_beyond_the_allowance_wait_also_across_reboots():
    cell = RecordCell(allowance="10s", airtime=SF9)
    for _ in range(10):
        cell.read("1" * 15)
        cell.reboot(cell.device.save())
    assert cell.device.backlog > 50
    cell.read("1" * 100, gap=DAY / 4)
    assert cell.lacking == [] and busiest_day(cell.frames) <= 10


def test_the_allowance_is_spent_at_the_data_rate_that_is_given():
    def frames_until_spent(dr):
        device = RecordSender(RecordConfig(allowance="10s", airtime=SF9))
        device.uplink(b"abcd", now=0, room=11, dr=dr)
        device = RecordSender(device.config, device.save())
        return 1 + sum(bool(device.uplink(b"abcd", now=0, room=11)[1]) for _ in range(200))

    assert [frames_until_spent(dr) for dr in (0, None, 5)] == [6, 48, 161]


def test_a_restored_device_sends_what_it_would_have_sent():
    cell = RecordCell(trust_clock=True, allowance="100s", airtime=SF9, room=51)
    cell.read("1" * 30 + "0" * 50 + "1" * 10)
    assert cell.device.backlog
    twin = RecordSender(cell.device.config, cell.device.save())
    for count in range(50):
        arguments = {"reading": bytes(count), "now": cell.now + count * INTERVAL, "room": 51}
        assert twin.uplink(**arguments) == cell.device.uplink(**arguments)


def test_the_first_format_of_saved_state_opens():
    saved = SAVED_V1.read_bytes()
    device = RecordSender(RecordConfig(trust_clock=True, allowance="100s", airtime=SF9), saved)
    assert device.save() == saved and device.backlog > 0


def test_damaged_saved_state_is_refused():
    saved = SAVED_V1.read_bytes()
    flipped = [saved[:at] + bytes([saved[at] ^ 1]) + saved[at + 1 :] for at in range(0, len(saved), 13)]
    for damaged in (b"", saved[:-1], saved + b"\0", *flipped):
        with pytest.raises(StateError, match="damaged"):
            RecordSender(saved=damaged)
