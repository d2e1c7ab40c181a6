"""What the examples in docs/examples do beyond the output that the guides show."""

import signal
import sys

from kits.cli_kit import PATIENCE, alc, get_json, started, wait_for
from kits.wheel_kit import ROOT, run

EXAMPLES = ROOT / "docs" / "examples"


def test_the_cores_recover_losses_without_asyncio():
    lines = run(sys.executable, EXAMPLES / "without_asyncio.py").splitlines()
    delivered = [line.split()[1:] for line in lines if line.startswith("reading")]
    assert sorted(int(number) for number, _ in delivered) == list(range(9))
    assert {how for _, how in delivered} == {"arrived", "recovered"}
    assert sorted(line for line in lines if line[0].isdigit()) == [f"{seq} confirmed" for seq in range(9)]


def test_the_base_hears_each_vehicles_position_and_reply():
    assert sorted(run(sys.executable, EXAMPLES / "fleet.py").splitlines()) == [
        "the alarm was confirmed",
        "vehicle 1, default: battery 80%",
        "vehicle 1, position: 48.14N 11.58E",
        "vehicle 2, default: battery 70%",
        "vehicle 2, position: 48.14N 11.58E",
        "vehicle 3, alarm: fire",
        "vehicle 3, default: battery 60%",
        "vehicle 3, position: 48.14N 11.58E",
    ]


def test_the_service_serves_what_a_sensor_sent_and_shuts_down_cleanly(tmp_path):
    (key := tmp_path / "alc.key").write_bytes(alc("keygen").stdout)
    env = {"SENSORS_URL": "udp://127.0.0.1:0", "SENSORS_KEY_FILE": key}
    uvicorn = [sys.executable, "-m", "uvicorn"]
    with started("--app-dir", EXAMPLES, "service:app", "--port", 0, program=uvicorn, env=env) as service:
        port = int(service.said(r"running on http://127\.0\.0\.1:(\d+) ")[1])
        assert (
            alc("send", service.url, "--sender-id", 7, "--key-file", key, stdin=b"21.5\n\xff\n").returncode
            == 0
        )
        wait_for(lambda: len(get_json(port, "/readings")) == 2)
        assert get_json(port, "/readings?sensor=7") == [
            {"sensor": 7, "seq": 0, "text": "21.5"},
            {"sensor": 7, "seq": 1, "text": "\N{REPLACEMENT CHARACTER}"},
        ]
        assert get_json(port, "/readings?sensor=8") == []
        assert get_json(port, "/stats")["delivered"] == 2
        service.process.send_signal(signal.SIGINT)
        assert service.process.wait(PATIENCE) == 0
        assert "Application shutdown complete" in service.stderr and "Traceback" not in service.stderr
