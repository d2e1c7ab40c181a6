"""The container files, as far as they can be tried without building the image. tests/image builds it."""

import json
import os
import random
import re
import shutil
import socket
import subprocess
import sys
from contextlib import ExitStack, contextmanager
from fnmatch import fnmatch
from pathlib import Path

import pytest
import yaml
from kits.cli_kit import environment, started, wait_for
from kits.compose_kit import COMPOSE, STARTING_ORDER, VARIABLE, readings, services, volumes
from kits.wheel_kit import DOCKERFILE, ROOT, copies, installed, instructions, run

MANUAL = (ROOT / "docs" / "containers.md").read_text()


def program(name):
    path = os.pathsep.join([str(Path(sys.executable).parent), *os.get_exec_path()])
    return shutil.which(name, path=path) or pytest.skip(f"{name} is not installed")


def test_the_compose_file_fits_the_schema():
    assert "ok" in run(program("check-jsonschema"), "--builtin-schema", "vendor.compose-spec", COMPOSE)


def test_docker_compose_reads_it_as_these_tests_do(tmp_path):
    variables = {"ALC_SCHEME": "blind", "ALC_CHANNEL": "ge:0.2,0.6", "ALC_FRP": "1", "ALC_DUTY_CYCLE": "1%"}
    (empty := tmp_path / "env").touch()
    command = program("docker-compose"), "--env-file", empty, "-f", COMPOSE, "config"
    theirs = yaml.safe_load(run(*command, env=environment(variables)))["services"]
    for name, ours in services(variables).items():
        assert theirs[name]["command"] == ours["command"]
        assert theirs[name]["environment"] == ours["environment"]
        assert theirs[name]["healthcheck"]["test"] == ours["healthcheck"]["test"]
        assert theirs[name].get("volumes", []) == [f"{entry}:rw" for entry in ours.get("volumes", [])]


def test_the_dockerfile_passes_hadolint():
    assert run(program("hadolint"), "--failure-threshold", "style", DOCKERFILE) == ""


def test_the_image_has_two_stages_on_a_chosen_base_and_no_root():
    assert [words[0] for words in instructions("FROM")] == ["${BASE_IMAGE}"] * 2
    assert int(instructions("USER")[-1][0].partition(":")[0]) > 0
    for service in services({}).values():
        build = service["build"]
        assert ROOT / build["context"] / build["dockerfile"] == DOCKERFILE
        assert [f"BASE_IMAGE={build['args']['BASE_IMAGE']}"] in instructions("ARG")


def in_context(path):
    """The last pattern of .dockerignore that matches a path, or a folder above it, decides."""
    included = True
    for line in (ROOT / ".dockerignore").read_text().splitlines():
        if any(fnmatch(str(each), line.removeprefix("!")) for each in (Path(path), *Path(path).parents[:-1])):
            included = line.startswith("!")
    return included


def test_copy_sources_are_in_the_build_context_and_secrets_are_not():
    assert copies()
    for source, _ in copies():
        assert (ROOT / source).exists() and in_context(source), source
    assert in_context("alc_proto/cli/app.py")
    assert not any(map(in_context, ["alc.key", ".env", ".git/config", "alc_proto/__pycache__/config.pyc"]))


def test_the_only_way_from_sender_to_receiver_is_the_proxy():
    found = services({})
    networks = {name: set(service["networks"]) for name, service in found.items()}
    assert not networks["sender"] & networks["receiver"]
    for name, peer in (("sender", "proxy"), ("proxy", "receiver")):
        assert any(word.startswith(f"udp://{peer}:") for word in found[name]["command"])
        assert networks[name] & networks[peer]
        assert found[name]["depends_on"] == {peer: {"condition": "service_healthy"}}


def test_the_manual_gives_each_variable_and_its_default():
    for name, default in VARIABLE.findall(COMPOSE.read_text()):
        assert f"| `{name}` | `{default}` |" in MANUAL


class Project:
    """Runs services from the wheel. Each has a loopback address of its own in place of a container."""

    def __init__(self, home, folder, variables):
        self._bin, self._folder, self._services = home / "venv" / "bin", folder, services(variables)
        self._subnet = ".".join(map(str, [127, *random.SystemRandom().sample(range(1, 255), 2)]))
        self._hosts = {name: f"{self._subnet}.{number}" for number, name in enumerate(STARTING_ORDER, 1)}
        with socket.socket(type=socket.SOCK_DGRAM) as probe:
            try:
                probe.bind((self._hosts["sender"], 0))
            except OSError:
                pytest.skip("this system has only one loopback address")

    def _placed(self, name, text):
        for path, volume in volumes(self._services[name]).items():
            (self._folder / volume).mkdir(exist_ok=True)
            text = text.replace(path, str(self._folder / volume))
        hosts = self._hosts | dict.fromkeys(["0.0.0.0", "127.0.0.1"], self._hosts[name])
        return re.sub(r"[\w.]+(?=:\d+$)", lambda match: hosts.get(match[0], match[0]), text)

    def _environment(self, name):
        return {key: self._placed(name, value) for key, value in self._services[name]["environment"].items()}

    def healthy(self, name):
        form, executable, *arguments = self._services[name]["healthcheck"]["test"]
        assert form == "CMD"
        command = [self._bin / executable, *arguments]
        return subprocess.run(command, env=self._environment(name), capture_output=True).returncode == 0

    @contextmanager
    def up(self, **for_sender):
        [entrypoint] = json.loads(" ".join(instructions("ENTRYPOINT")[-1]))
        with ExitStack() as stack:
            running = {}
            for name in STARTING_ORDER:
                command = [self._placed(name, word) for word in self._services[name]["command"]]
                env = self._environment(name) | (for_sender if name == "sender" else {})
                process = started(*command, program=[self._bin / entrypoint], env=env, cwd=self._folder)
                running[name] = stack.enter_context(process)
                running[name].process.stdin.close()
                running[name].said("metrics at")
                assert self.healthy(name)
            yield running


@pytest.fixture
def project(tmp_path_factory, tmp_path):
    return lambda **variables: Project(installed(tmp_path_factory), tmp_path, variables)


def test_the_three_services_recover_losses_and_stop_cleanly(project, tmp_path):
    compose = project()
    with compose.up() as running:
        wait_for(lambda: any(reading["recovered"] for reading in readings(running["receiver"])))
        assert [running[name].stop() for name in reversed(STARTING_ORDER)] == [0, 0, 0]
        got = readings(running["receiver"])
        assert len({reading["seq"] for reading in got}) == len(got)
        assert all(re.fullmatch(rf"{reading['seq']} \d+\.\dC", reading["data"]) for reading in got)
        assert f"{len(got)} messages delivered" in running["receiver"].stderr
    assert not compose.healthy("receiver")
    assert os.listdir(tmp_path) == ["spool"], "all but the volume is read-only"
    assert (tmp_path / "spool" / "alc.spool").exists()


def test_the_variables_and_the_manuals_dashboard_command_take_effect(project):
    [flags] = re.findall(r"^docker compose run --rm (.*) sender$", MANUAL, re.MULTILINE)
    slow_radio = {"ALC_DUTY_CYCLE": "0.5%", "ALC_DUTY_PERIOD": "2s"}
    compose = project(ALC_SCHEME="none", ALC_CHANNEL="bernoulli:0", ALC_FRP="0", **slow_radio)
    with compose.up(**dict(re.findall(r"-e (\w+)=(\S+)", flags))) as running:
        sender, proxy = running["sender"], running["proxy"]
        sender.said("the duty cycle holds")
        sender.said(r"\d+ pending")  # the dashboard, in the plain lines that it gives off a terminal
        wait_for(lambda: readings(running["receiver"]))
        assert (sender.stop(), proxy.stop()) == (0, 0)
        assert "with 0 repair symbols" in sender.stderr
        assert re.search(r"forwarded, 0 lost; 0 passed back, [1-9]", proxy.stderr)
        assert readings(running["receiver"])[0]["sender_id"] == 2
