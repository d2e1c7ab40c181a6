"""`alc receive` behind each real server, with loss, a rejoin and a spell in which no downlink can go."""

from datetime import datetime
from functools import partial

import pytest

from real.application import FPORT, concurrently
from real.chirpstack import ChirpStack
from real.sensors import CompactSensor, RecordSensor
from real.things import Things

pytestmark = [pytest.mark.timeout(900), pytest.mark.parametrize("server", [ChirpStack, Things])]

DEVICES = 6
INTERVAL = 3.0
RADIO = {"interval": INTERVAL, "loss": 0.3, "downlink_loss": 0.2}
OPTIONS = ("--format", "jsonl", "--feedback-budget", "4/min")  # one downlink for five uplinks


def report(sensor, count):
    for _ in range(count):
        sensor.report()


def live_through_faults(application, sensor):
    """Returns how many downlinks were queued when the blocked spell ended."""
    device = sensor.device
    device.join()
    report(sensor, 15)
    device.gateway.is_blocked, sent = True, len(device.downlinks)
    report(sensor, 25)
    assert len(device.downlinks) == sent
    queued = len(application.queue(device))
    device.gateway.is_blocked = False
    sensor.reboot()  # The join comes while the downlinks of the earlier session are still queued.
    return queued


def lacking(sensor, receiver, readings):
    return set(readings) - {bytes.fromhex(line["hex"]) for line in sensor.delivered(receiver)}


def judge(sensors, receiver):
    """No reading may be wrong or repeated. This prints the figures of the run."""
    assert receiver.stop() == 0
    for sensor in sensors:
        device, lines = sensor.device, sensor.delivered(receiver)
        readings = [bytes.fromhex(line["hex"]) for line in lines]
        recovered = sum(line["recovered"] for line in lines)
        ours = sum(downlink.fport == FPORT for downlink in device.downlinks)
        print(
            f"{device.name}: {len(sensor.taken)} taken, {device.heard} heard, {len(lines)} delivered,",
            f"{recovered} recovered, {ours} downlinks of ours",
        )
        assert set(readings) <= set(sensor.taken)
        assert len(readings) == len(set(readings))
        assert recovered and ours
        for reading, line in zip(readings, lines, strict=True):
            fport, taken_at = sensor.taken[reading]
            assert line.get("fport") == fport
            error = datetime.fromisoformat(line["taken_at"]).timestamp() - taken_at
            assert line["estimated"] or abs(error) < (60 if line["recovered"] else INTERVAL)
    print(receiver.stderr)


def test_records_are_complete(server, tmp_path):
    def live(application, receiver, sensor):
        queued = live_through_faults(application, sensor)
        sensor.device.loss = 1.0  # Repairs cannot mend an outage this long, so it needs backfill.
        report(sensor, 20)
        sensor.device.loss = RADIO["loss"]
        due = list(sensor.taken)
        while lacking(sensor, receiver, due) and len(sensor.taken) < len(due) + 120:
            sensor.report()
        return queued, lacking(sensor, receiver, due)

    with server() as application, application.receiver(*OPTIONS, "--state-file", tmp_path / "s") as receiver:
        sensors = [RecordSensor(application.add_device(**RADIO)) for _ in range(DEVICES)]
        results = concurrently(partial(live, application, receiver), sensors)
        judge(sensors, receiver)
    print("queued after the blocked spell:", [queued for queued, _ in results])
    assert not any(missing for _, missing in results)


def test_compact_readings_are_right_and_none_is_falsely_confirmed(server, tmp_path):
    def live(application, sensor):
        queued = live_through_faults(application, sensor)
        report(sensor, 35)
        return queued

    profile = ("--compact", "--symbol-size", CompactSensor.SIZE, "--interval", f"{INTERVAL}s")
    with (
        server() as application,
        application.receiver(*OPTIONS, *profile, "--state-file", tmp_path / "s") as receiver,
    ):
        sensors = [CompactSensor(application.add_device(**RADIO)) for _ in range(DEVICES)]
        queued = concurrently(partial(live, application), sensors)
        judge(sensors, receiver)
        print("queued after the blocked spell:", queued)
        for sensor in sensors:
            assert sensor.confirmed
            assert not lacking(sensor, receiver, sensor.confirmed)
        lost = sum(len(lacking(sensor, receiver, sensor.taken)) for sensor in sensors)
        assert lost < 0.05 * sum(len(sensor.taken) for sensor in sensors)
