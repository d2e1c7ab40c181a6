"""The container files, as far as they can be tried without building the image. tests/image builds it."""

import json
import os
import re
import shutil
import socket
import subprocess
import sys
from contextlib import ExitStack, contextmanager
from fnmatch import fnmatch
from itertools import combinations, pairwise
from pathlib import Path

import pytest
import yaml
from kits.cli_kit import PATIENCE, environment, started, wait_for
from kits.compose_kit import (
    COMPOSE,
    STARTING_ORDER,
    TUNNEL_ORDER,
    VARIABLE,
    health_check,
    readings,
    replies,
    round_trips,
    services,
    stop_in_turn,
    volumes,
    wait_until_started,
)
from kits.wheel_kit import DOCKERFILE, ROOT, copies, installed, instructions, run

MANUAL = (ROOT / "docs/reference/containers.md").read_text()
ECHO = "docker/udp_echo.py"


def program(name):
    path = os.pathsep.join([str(Path(sys.executable).parent), *os.get_exec_path()])
    return shutil.which(name, path=path) or pytest.skip(f"{name} is not installed")


def test_the_compose_file_fits_the_schema():
    assert "ok" in run(program("check-jsonschema"), "--builtin-schema", "vendor.compose-spec", COMPOSE)


def test_docker_compose_reads_it_as_these_tests_do(tmp_path):
    variables = {"ALC_SCHEME": "blind", "ALC_CHANNEL": "ge:0.2,0.6", "ALC_FRP": "1", "ALC_DUTY_CYCLE": "1%"}
    variables |= {"TUNNEL_LOSS": "5%", "TUNNEL_DELAY": "1s", "TUNNEL_DEADLINE": "9s", "TUNNEL_PORT": "7501"}
    (empty := tmp_path / "env").touch()
    command = program("docker-compose"), "--env-file", empty, "-f", COMPOSE, "--profile", "tunnel", "config"
    theirs = yaml.safe_load(run(*command, env=environment(variables)))["services"]
    for name, ours in services(variables).items():
        for key in "entrypoint", "command", "healthcheck", "profiles", "ports":
            assert theirs[name].get(key) == ours.get(key)
        assert theirs[name].get("environment", {}) == ours["environment"]
        assert theirs[name].get("volumes", []) == [f"{entry}:rw" for entry in ours.get("volumes", [])]


def test_the_tunnel_starts_only_with_its_profile():
    """Read from the file, because the `config` of Compose 1 lists every service whatever the profile."""
    profiles = {name: service.get("profiles") for name, service in services({}).items()}
    assert profiles == dict.fromkeys(STARTING_ORDER) | {name: ["tunnel"] for name in TUNNEL_ORDER}


def test_the_manuals_command_for_the_tunnel_names_the_service_that_needs_all_the_others():
    assert re.findall(r"^docker compose up .* (tunnel-\w+)$", MANUAL, re.MULTILINE) == [TUNNEL_ORDER[-1]]


def test_the_two_demos_share_no_variable_but_the_base_image():
    names = [name for name, _ in VARIABLE.findall(COMPOSE.read_text()) if name != "BASE_IMAGE"]
    for prefix, others in ("TUNNEL_", STARTING_ORDER), ("ALC_", TUNNEL_ORDER):
        changed = {name: "changed" for name in names if name.startswith(prefix)}
        assert services(changed) != services({})
        assert services(changed, others) == services({}, others)


def test_every_service_is_read_only_and_has_no_capabilities():
    for service in services({}).values():
        assert service["read_only"] and service["cap_drop"] == ["ALL"]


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
    assert not any(
        map(
            in_context,
            ["alc.key", "docker/alc.key", ".env", ".git/config", "alc_proto/__pycache__/config.pyc"],
        )
    )


@pytest.mark.parametrize("order", [STARTING_ORDER, TUNNEL_ORDER], ids=["default", "tunnel"])
def test_the_only_way_from_end_to_end_is_the_proxy(order):
    found = services({})
    for peer, name in pairwise(order):
        assert any(word.removeprefix("udp://").startswith(f"{peer}:") for word in found[name]["command"])
        assert found[name]["depends_on"] == {peer: {"condition": "service_healthy"}}
        assert health_check(found[peer])
    assert "depends_on" not in found[order[0]]

    pairs = {frozenset(pair) for pair in combinations(found, 2) if set(pair) & set(order)}
    joined = {pair for pair in pairs if set.intersection(*(set(found[name]["networks"]) for name in pair))}
    assert joined == set(map(frozenset, pairwise(order)))


def test_only_the_dialling_end_is_published_and_only_on_loopback():
    networks = yaml.safe_load(COMPOSE.read_text())["networks"]
    [outward] = [name for name, network in networks.items() if not network["internal"]]
    found = services({"TUNNEL_PORT": "7501"})
    [dial] = [service for service in found.values() if "ports" in service]
    assert dial["ports"] == ["127.0.0.1:7501:5000/udp"]
    assert dial["command"][-2:] == ["--from", "udp://0.0.0.0:5000"]
    reachable = {name for name, service in found.items() if outward in service["networks"]}
    assert reachable == {"tunnel-client", "tunnel-dial"}


def test_the_manual_gives_each_variable_and_its_default():
    for name, default in VARIABLE.findall(COMPOSE.read_text()):
        assert f"| `{name}` | `{default}` |" in MANUAL


class Project:
    """Runs services from the wheel. Each has a loopback address of its own in place of a container."""

    def __init__(self, home, folder, order, variables):
        self._bin, self._folder, self._services = home / "venv" / "bin", folder, services(variables, order)
        # Two projects may run at once, so this is not seeded.
        self._subnet = ".".join(map(str, [127, *(1 + byte % 254 for byte in os.urandom(2))]))
        self.hosts = {name: f"{self._subnet}.{number}" for number, name in enumerate(order, 1)}
        with socket.socket(type=socket.SOCK_DGRAM) as probe:
            try:
                probe.bind((self.hosts[order[0]], 0))
            except OSError:
                pytest.skip("this system has only one loopback address")

    def _placed(self, name, text):
        for path, volume in volumes(self._services[name]).items():
            (self._folder / volume).mkdir(exist_ok=True)
            text = text.replace(path, str(self._folder / volume))
        text = text.replace(f"/opt/alc/{Path(ECHO).name}", str(ROOT / ECHO))
        hosts = self.hosts | dict.fromkeys(["0.0.0.0", "127.0.0.1"], self.hosts[name])
        return re.sub(r"[\w.-]+(?=:\d+$)", lambda match: hosts.get(match[0], match[0]), text)

    def _environment(self, name):
        given = self._services[name]["environment"]
        return {"ALC_SEED": "1"} | {key: self._placed(name, value) for key, value in given.items()}

    def _command(self, name, words):
        executable, *arguments = words
        return [self._bin / executable, *(self._placed(name, word) for word in arguments)]

    def healthy(self, name):
        command = self._command(name, health_check(self._services[name]))
        return subprocess.run(command, env=self._environment(name), capture_output=True).returncode == 0

    @contextmanager
    def up(self, **for_sender):
        entrypoint = json.loads(" ".join(instructions("ENTRYPOINT")[-1]))
        with ExitStack() as stack:
            running = {}
            for name, service in self._services.items():
                command = self._command(name, service.get("entrypoint", entrypoint) + service["command"])
                env = self._environment(name) | (for_sender if name == "sender" else {})
                running[name] = stack.enter_context(started(program=command, env=env, cwd=self._folder))
                wait_until_started(running[name])
                assert not health_check(service) or self.healthy(name)
            yield running


@pytest.fixture
def project(tmp_path_factory, tmp_path):
    return lambda order, **variables: Project(installed(tmp_path_factory), tmp_path, order, variables)


def test_the_three_services_recover_losses_and_stop_cleanly(project, tmp_path):
    compose = project(STARTING_ORDER)
    with compose.up() as running:
        wait_for(lambda: any(reading["recovered"] for reading in readings(running["receiver"])))
        assert stop_in_turn(running) == [0, 0, 0]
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
    compose = project(STARTING_ORDER, ALC_SCHEME="none", ALC_CHANNEL="bernoulli:0", ALC_FRP="0", **slow_radio)
    with compose.up(**dict(re.findall(r"-e (\w+)=(\S+)", flags))) as running:
        sender, proxy = running["sender"], running["proxy"]
        sender.said("the duty cycle holds")
        sender.said(r"\d+ pending")  # the dashboard, in the plain lines that it gives off a terminal
        wait_for(lambda: readings(running["receiver"]))
        assert (sender.stop(), proxy.stop()) == (0, 0)
        assert "with 0 repair symbols" in sender.stderr
        assert re.search(r"forwarded, 0 lost; 0 passed back, [1-9]", proxy.stderr)
        assert readings(running["receiver"])[0]["sender_id"] == 2


def test_the_tunnels_client_gets_replies_despite_losses_and_all_stop_cleanly(project, tmp_path):
    compose = project(TUNNEL_ORDER)
    with compose.up() as running:
        client = running["tunnel-client"]
        wait_for(lambda: len(replies(client)) >= 10)
        assert stop_in_turn(running) == [0] * 5
        assert min(replies(client).values()) >= 200
        assert not any("Traceback" in service.stderr for service in running.values())
    assert not compose.healthy("tunnel-echo")
    assert not os.listdir(tmp_path), "every container is read-only"


def test_another_program_can_use_the_tunnel_and_the_variables_take_effect(project):
    compose = project(TUNNEL_ORDER, TUNNEL_LOSS="0", TUNNEL_DELAY="300ms", TUNNEL_DEADLINE="5s")
    with compose.up() as running, socket.socket(type=socket.SOCK_DGRAM) as own:
        own.settimeout(PATIENCE)
        own.sendto(b"hello", (compose.hosts["tunnel-dial"], 5000))
        assert own.recv(100) == b"hello"
        assert min(wait_for(lambda: replies(running["tunnel-client"])).values()) >= 600
        assert stop_in_turn(running) == [0] * 5
        assert "deadline 5 s" in running["tunnel-dial"].stderr
        assert re.search(r"forwarded, 0 lost; \d+ passed back, 0 ", running["tunnel-proxy"].stderr)


def test_the_tunnels_client_says_when_no_reply_comes(project):
    with project(TUNNEL_ORDER, TUNNEL_LOSS="100%").up() as running:
        client = running["tunnel-client"]
        wait_for(lambda: len(round_trips(client)) >= 2)
        assert stop_in_turn(running) == [0] * 5
        assert round_trips(client)[:2] == [(1, None), (2, None)]
