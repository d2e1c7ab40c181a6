"""The fleet's benchmark, on a few readings of an invented link."""

import sys

import pytest
from kits.gateway_kit import program
from kits.wheel_kit import ROOT, run


def test_it_has_a_row_for_each_server_timing_and_set_of_faults(tmp_path):
    pytest.importorskip("paho.mqtt", reason="paho-mqtt is not installed")
    pytest.importorskip("chirpstack_api", reason="chirpstack-api is not installed")
    program("mosquitto")
    (tmp_path / "traces").mkdir()
    (tmp_path / "traces" / "lorawan_invented.txt").write_text("1110" * 6)
    output = run(
        sys.executable, ROOT / "benchmarks/lorawan.py", tmp_path, "--part", "fleet", "--readings", 24
    )
    rows = [
        line.strip("| ").split(" | ") for line in output.splitlines() if line.startswith(("| Ch", "| Th"))
    ]
    assert len({tuple(row[:3]) for row in rows}) == 8
    assert all(int(row[3]) >= 20 and row[-1] == "0" for row in rows)
