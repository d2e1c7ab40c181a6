"""The released example programs, unchanged, on today's code."""

import csv
import json
import re
import shutil
import signal
import subprocess
import sys
from urllib.parse import urlsplit

import pytest
from kits.cli_kit import PATIENCE, get_json, started, wait_for
from kits.release_kit import ANY_PORT, TODAY


@pytest.fixture
def examples(release):
    return release.tree / "docs" / "examples"


def test_hello_and_the_example_in_the_readme(release, examples):
    [quoted] = re.findall(r"```python\n(.*?)```", (release.tree / "README.md").read_text(), re.DOTALL)
    assert quoted == (examples / "hello.py").read_text()
    assert TODAY.python("-c", quoted).stdout == "b'21.5' confirmed\n"


def test_without_asyncio(examples):
    lines = TODAY.python(examples / "without_asyncio.py").stdout.splitlines()
    delivered = [line.split() for line in lines if line.startswith("reading")]
    assert sorted(int(number) for _, number, _ in delivered) == list(range(9))
    assert {how for _, _, how in delivered} == {"arrived", "recovered"}
    assert sorted(line for line in lines if line[0].isdigit()) == [f"{seq} confirmed" for seq in range(9)]


def test_own_link(examples):
    done = TODAY.python(examples / "own_link.py")
    assert sorted(int(line.split()[1]) for line in done.stdout.splitlines()) == list(range(20))
    assert "(recovered)" in done.stdout and done.stderr == ""


def test_a_users_own_test(examples, tmp_path):
    shutil.copy(examples / "test_bad_link.py", tmp_path)
    done = TODAY.python("-m", "pytest", cwd=tmp_path, env={"PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"})
    assert "1 passed" in done.stdout


def test_dask_sweep(examples, tmp_path):
    pytest.importorskip("distributed")
    done = TODAY.python(examples / "dask_sweep.py", 300, cwd=tmp_path)
    rows = [{name: float(cell) for name, cell in row.items()} for row in csv.DictReader(done.stdout.split())]
    assert [(row["b"], row["feedback_budget"]) for row in rows] == [
        (b, budget) for b in (2, 3) for budget in (0, 0.07, 1)
    ]
    assert all(row["dfr_low"] <= row["dfr"] <= row["dfr_high"] for row in rows)
    assert all(row["dfr"] < 1 / 3 for row in rows)  # the channel's own loss


def test_service(release, examples):
    key = release.tree / "tests/formats/v1/alc.key"
    env = TODAY.env | {"SENSORS_URL": ANY_PORT, "SENSORS_KEY_FILE": key}
    uvicorn = [sys.executable, "-P", "-m", "uvicorn"]
    with started("--app-dir", examples, "service:app", "--port", 0, program=uvicorn, env=env) as service:
        port = int(service.said(r"running on http://127\.0\.0\.1:(\d+) ")[1])
        release.alc("send", service.url, "--sender-id", 7, "--key-file", key, stdin=b"21.5\n")
        assert wait_for(lambda: get_json(port, "/readings?sensor=7")) == [
            {"sensor": 7, "seq": 0, "text": "21.5"}
        ]
        assert get_json(port, "/stats")["delivered"] == 1
        service.process.send_signal(signal.SIGINT)
        assert service.process.wait(PATIENCE) == 0
        assert "Traceback" not in service.stderr


def test_the_c_sender_through_a_lossy_link(examples, tmp_path):
    if not shutil.which("cc"):
        pytest.skip("cc is not installed")
    program = tmp_path / "sender"
    subprocess.run(["cc", "-std=c99", "-o", program, examples / "sender.c"], check=True, timeout=PATIENCE)
    messages = [f"reading {number}" for number in range(30)]
    with (
        TODAY.started("receive", ANY_PORT, "--format", "jsonl") as receiver,
        TODAY.started("proxy", ANY_PORT, receiver.url, "--channel", "bernoulli:0.2", "--seed", 1) as proxy,
    ):
        command = [program, "127.0.0.1", str(urlsplit(proxy.url).port), "0.01"]
        subprocess.run(command, input="\n".join(messages), text=True, check=True, timeout=PATIENCE)
        wait_for(lambda: receiver.stdout.count(b"\n") >= len(messages))
        assert receiver.stop() == 0
        records = [json.loads(line) for line in receiver.stdout.splitlines()]
    assert sorted((record["seq"], record["data"]) for record in records) == list(enumerate(messages))
    assert any(record["recovered"] for record in records)
