"""The commonest mistakes of a first start, and the one warning that each draws behind a real server."""

import json
import re
import uuid

import pytest
from kits.cli_kit import alc

from real.application import FPORT
from real.chirpstack import ChirpStack
from real.delivery_scenarios import report
from real.sensors import RecordSensor
from real.things import READ, WRITE_DOWN, Things

either = pytest.mark.parametrize("server", [ChirpStack, Things])


def warnings(application, url, *options):
    """What a receiver says between its start and its summary, while a device sends 14 readings."""
    with application.receiver("--warn-after", "40s", *options, url=url) as receiver:
        sensor = RecordSensor(application.add_device())
        sensor.device.join()
        report(sensor, 14)
        assert receiver.stop() == 0
        print(receiver.stderr)
        lines = receiver.stderr.splitlines()
    return [line for line in lines if line.startswith("alc: ") and "QoS 0" not in line], lines[-1]


@either
def test_a_good_start_tells_only_of_the_first_frame(server, tmp_path):
    with server() as application:
        said, summary = warnings(application, application.url(), "--state-file", tmp_path / "state")
    assert said == [f"alc: the first frame on FPort {FPORT} has come, from sensor-0"]
    assert re.search(r", [1-9] feedback frames? out$", summary)


@either
def test_the_wrong_fport(server):
    with server() as application:
        [warning], _ = warnings(application, application.url().replace(f"fport={FPORT}", "fport=24"))
    assert f"write fport={FPORT}" in warning


def test_a_mistyped_application_id():
    with ChirpStack() as application:
        [warning], _ = warnings(application, application.url().replace(application.id, str(uuid.uuid4())))
    assert "no uplink has come" in warning and "the application's id" in warning


def test_a_key_that_may_not_read():
    with Things() as application:
        [warning], _ = warnings(application, application.url(key=application.api_key(WRITE_DOWN)))
    assert "no uplink has come" in warning and READ in warning


def test_a_key_that_may_only_read(tmp_path):
    with Things() as application:
        url = application.url(key=application.api_key(READ))
        [_, warning], summary = warnings(application, url, "--state-file", tmp_path / "state")
    assert (
        WRITE_DOWN in warning and "0 feedback frames out by the server's reports, of 2 asked for" in summary
    )
    [device] = json.loads(alc("status", tmp_path / "state", "--json").stdout)["devices"]
    assert (device["state"], device["downlinks_sent"], device["downlinks_asked"]) == ("no_downlinks", 0, 2)
