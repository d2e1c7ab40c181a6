"""The files and example programs of the gateway, which the first release did not have."""

import asyncio
import json
import shutil
import sys
import time

import pytest
from kits.cli_kit import PATIENCE, started, wait_for
from kits.gateway_kit import PATIENT, Mosquitto, records
from kits.lorawan.things import Things
from kits.release_kit import ANY_PORT, RELEASES, TODAY

from alc_proto import ReceiverConfig, RecordConfig, RecordSender, listen

pytestmark = pytest.mark.parametrize("release", RELEASES[1:], indirect=True, ids=lambda commit: commit[:7])


def test_the_shipped_spool_is_emptied_by_todays_receiver(release, tmp_path):
    shipped = shutil.copytree(release.tree / "tests/formats/spool-v1", tmp_path / "spool-v1")
    expected = records((shipped / "messages.jsonl").read_text())
    with TODAY.started(
        "receive", ANY_PORT, "--format", "jsonl", "--spool", shipped / "alc.spool"
    ) as receiver:
        wait_for(lambda: receiver.stdout.count(b"\n") >= len(expected))
        assert receiver.stop() == 0
        today = records(receiver.stdout)
    assert [each.pop("estimated") for each in today if "taken_at" in each] == [True]
    assert today == expected


@pytest.mark.parametrize("sample", ["v2/alc.state", "lorawan-v1/alc.state"])
def test_a_shipped_state_file_is_among_the_samples_that_todays_tests_read(release, sample):
    shipped, kept = (version.tree / "tests/formats" / sample for version in (release, TODAY))
    assert kept.read_bytes() == shipped.read_bytes()


async def test_the_shipped_lorawan_state_file_serves_a_device_that_now_sends_records(release, tmp_path):
    state_file = shutil.copy(release.tree / "tests/formats/lorawan-v1/alc.state", tmp_path)
    server, eui, device = Things(), "70b3d57ed005a1c4", RecordSender(RecordConfig(seed=1))  # The file has it.
    server.register(eui)
    server.join(eui, time.time())
    server.uplink(eui, 0, *device.uplink(b"21.5", 2, now=0, room=51), time.time())
    with Mosquitto(tmp_path) as broker:
        from kits.lorawan.bus import connected

        async with (
            listen(server.url(broker.port), ReceiverConfig(state_file=state_file)) as receiver,
            connected(broker.port, server.commands) as bus,
        ):
            await bus.publish(server.events)
            message = await asyncio.wait_for(receiver.receive(), PATIENCE)
    assert (message.dev_eui, message.fport, message.data) == (eui, 2, b"21.5")


def test_the_example_config_sets_up_todays_receiver(release, tmp_path):
    """Only its two addresses are replaced."""
    config, key = shutil.copy(release.tree / "docs/examples/gateway.toml", tmp_path), tmp_path / "alc.key"
    key.write_text(release.alc("keygen").stdout)
    with (
        Mosquitto(tmp_path) as broker,
        broker.subscriber() as heard,
        TODAY.started("receive", ANY_PORT, "--config", config, "--to", f"{broker.url}/alc") as receiver,
    ):
        release.alc("send", receiver.url, "--key-file", key, *PATIENT, stdin=b"21.5\n")
        [(_, payload)] = wait_for(lambda: heard)
    assert json.loads(payload)["data"] == "21.5"


def test_the_mqtt_service(release, tmp_path):
    pytest.importorskip("prometheus_client", reason="prometheus-client is not installed")
    example = release.tree / "docs/examples/mqtt_service.py"
    with Mosquitto(tmp_path) as broker, broker.subscriber() as heard:
        env = TODAY.env | {"SENSORS_URL": ANY_PORT, "BROKER_URL": f"{broker.url}/farm", "METRICS_PORT": "0"}
        with started(example, program=[sys.executable, "-P"], env=env, cwd=tmp_path) as service:
            release.alc("send", service.url, "--sender-id", 7, *PATIENT, stdin=b"21.5\n")
            [(topic, payload)] = wait_for(lambda: heard)
            assert service.stop() == 0 and "Traceback" not in service.stderr
    assert (topic, json.loads(payload)["data"]) == ("farm/7", "21.5")


def test_the_lorawan_example(release, tmp_path):
    with Mosquitto(tmp_path) as broker:
        *lines, _ = TODAY.python(release.tree / "docs/examples/lorawan.py", broker.port).stdout.splitlines()
    rows = [line.split() for line in lines]
    assert {int(reading) for *_, reading, _ in rows} >= set(range(40))
    assert {how for *_, how in rows} == {"arrived", "recovered"}
