"""The example of docs/reference/outputs.md, in a process that has neither typer nor rich."""

import json
import signal
import sys

import pytest
from kits.cli_kit import PATIENCE, started, wait_for
from kits.gateway_kit import PATIENT, Mosquitto, records, scrape, send
from kits.wheel_kit import ROOT

pytestmark = pytest.mark.slow

EXAMPLE = ROOT / "docs" / "examples" / "mqtt_service.py"
WITHOUT = """
import runpy, signal, sys
sys.modules.update(typer=None, rich=None)
signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job inherits it as ignored
runpy.run_path(sys.argv[1], run_name="__main__")
"""
READINGS = [b"%d" % number for number in range(50)]

pytest.importorskip("prometheus_client", reason="prometheus-client is not installed")


def service(broker, folder):
    env = {"SENSORS_URL": "udp://127.0.0.1:0", "BROKER_URL": f"{broker.url}/farm", "METRICS_PORT": "0"}
    return started("-c", WITHOUT, EXAMPLE, program=[sys.executable], env=env, cwd=folder)


def test_it_publishes_counts_and_stops_cleanly(tmp_path):
    with Mosquitto(tmp_path) as broker, broker.subscriber() as heard, service(broker, tmp_path) as running:
        send(running.url, READINGS, "--sender-id", 7, *PATIENT)
        wait_for(lambda: scrape(running)["alc_mqtt_messages_published_total"] == len(READINGS))
        assert scrape(running)["alc_receiver_messages_delivered_total"] == len(READINGS)
        assert running.stop() == 0 and "Traceback" not in running.stderr
        wait_for(lambda: len(heard) == len(READINGS))
    assert {topic for topic, _ in heard} == {"farm/7"}
    assert {json.loads(payload)["data"].encode() for _, payload in heard} == set(READINGS)
    assert not (tmp_path / "unpublished.jsonl").exists()


def test_ctrl_c_with_the_broker_away_keeps_what_was_confirmed(tmp_path):
    with Mosquitto(tmp_path) as broker, service(broker, tmp_path) as running:
        url = running.url
        broker.stop()
        running.said("WARNING:alc_proto.*lost mqtt://")
        assert "50 confirmed" in send(url, READINGS, *PATIENT)
        running.process.send_signal(signal.SIGINT)
        running.process.wait(PATIENCE)
    kept = records((tmp_path / "unpublished.jsonl").read_text())
    assert sorted(bytes.fromhex(record["data"]) for record in kept) == sorted(READINGS)
