"""The systemd unit of docs/guides/deploying.md. systemd checks it, and its command runs without systemd."""

import json
import shlex
import shutil
import subprocess
import sys
from pathlib import Path
from string import Template

import pytest
from kits.cli_kit import PATIENCE, alc, started, wait_for
from kits.gateway_kit import PATIENT, Mosquitto, program, send
from kits.wheel_kit import ROOT

pytestmark = pytest.mark.slow

UNIT = ROOT / "docs" / "examples" / "alc-gateway.service"
CONFIG = UNIT.with_name("gateway.toml")
READINGS = [b"%d" % number for number in range(20)]


def setting(name):
    lines = UNIT.read_text().replace("\\\n", " ").splitlines()
    [value] = [line.partition("=")[2] for line in lines if line.startswith(f"{name}=")]
    return value


def replaced(text, old, new):
    assert text.count(old) == 1
    return text.replace(old, new)


class Machine:
    """A folder that stands for /, with what the manual installs."""

    def __init__(self, root):
        self._root = root
        self._executable, *self._arguments = shlex.split(setting("ExecStart"))
        self.config = self._placed(self._arguments[self._arguments.index("--config") + 1])
        self.key = self.config.with_name("alc.key")
        self.state = self._placed(f"/var/lib/{setting('StateDirectory')}")
        self._install(self._executable)
        shutil.copy(Path(sys.executable).with_name("alc"), self._placed(self._executable))

    def verify(self, text):
        """The status and the output of systemd's check of a unit. This root has no others to check."""
        self._install(f"/etc/systemd/system/{UNIT.name}").write_text(text)
        options = f"--root={self._root}", "--recursive-errors=no"
        command = program("systemd-analyze"), "verify", *options, UNIT.name
        done = subprocess.run(command, capture_output=True, text=True)
        return done.returncode, done.stdout + done.stderr

    def configure(self, broker):
        """The example's config, but on loopback and free ports."""
        text = replaced(CONFIG.read_text(), "udp://0.0.0.0:7400", "udp://127.0.0.1:0")
        self.config.parent.mkdir(parents=True)
        self.config.write_text(replaced(text, "mqtt://127.0.0.1:1883", broker.url))
        self.key.write_bytes(alc("keygen").stdout)

    def start(self):
        self.state.mkdir(parents=True, exist_ok=True)
        words = [str(self._placed(word)) if word.startswith("/") else word for word in self._arguments]
        words = [Template(word).substitute(STATE_DIRECTORY=self.state) for word in words]
        return started(*words, program=[self._placed(self._executable)], cwd=self._root)

    def _placed(self, path):
        return self._root / path.removeprefix("/")

    def _install(self, path):
        self._placed(path).parent.mkdir(parents=True, exist_ok=True)
        return self._placed(path)


@pytest.fixture
def machine(tmp_path):
    return Machine(tmp_path / "root")


@pytest.fixture
def broker(tmp_path, machine):
    """Not yet started."""
    broker = Mosquitto(tmp_path)
    machine.configure(broker)
    return broker


def test_systemd_accepts_it_without_a_warning(machine):
    assert machine.verify(UNIT.read_text()) == (0, "")


@pytest.mark.parametrize(
    ("right", "wrong", "complaint"),
    [
        ("StateDirectory=", "StateFolder=", "StateFolder"),
        ("Restart=always", "Restart=often", "often"),
        ("@system-service", "@gateway", "@gateway"),
        ("/bin/alc ", "/bin/missing ", "not executable"),
    ],
)
def test_systemd_would_notice_a_mistake(machine, right, wrong, complaint):
    status, output = machine.verify(replaced(UNIT.read_text(), right, wrong))
    assert status != 0 and complaint in output


def test_it_waits_for_its_broker_and_publishes(machine, broker):
    with machine.start() as gateway:
        gateway.said("waiting")
        with broker, broker.subscriber() as heard:
            send(gateway.url, READINGS, "--key-file", machine.key, "--sender-id", 7, *PATIENT)
            wait_for(lambda: len(heard) >= len(READINGS))
            assert gateway.stop() == 0
    assert {topic for topic, _ in heard} == {"alc/7"}
    assert {json.loads(payload)["data"].encode() for _, payload in heard} == set(READINGS)
    assert {"alc.spool", "alc.state.lock"} <= {path.name for path in machine.state.iterdir()}


def test_a_restart_publishes_what_a_killed_gateway_had_confirmed(machine, broker):
    with broker, broker.subscriber() as heard:
        with machine.start() as killed:
            url = killed.url
            broker.stop()
            assert "20 confirmed" in send(url, READINGS, "--key-file", machine.key, *PATIENT)
        broker.start()
        with machine.start():
            wait_for(lambda: len(heard) >= len(READINGS))
    assert {json.loads(payload)["data"].encode() for _, payload in heard} == set(READINGS)


def test_a_stop_while_it_waits_for_a_modem_counts_as_a_success(machine, broker, tmp_path):
    modem = f"kiss://{tmp_path}/ttyUSB0"
    machine.config.write_text(replaced(machine.config.read_text(), "udp://127.0.0.1:0", modem))
    with machine.start() as gateway:
        gateway.said("waiting.*ttyUSB0")
        assert gateway.stop() == int(setting("SuccessExitStatus"))


def test_a_bad_config_file_prevents_a_restart(machine, broker):
    machine.config.write_text(machine.config.read_text() + "colour = 1\n")
    with machine.start() as gateway:
        assert gateway.process.wait(PATIENCE) == int(setting("RestartPreventExitStatus"))
        assert "colour" in gateway.stderr
