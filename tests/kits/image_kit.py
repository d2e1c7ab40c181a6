"""Builds the Dockerfile with buildah, and does for compose.yaml's services what a Docker engine would."""

import json
import os
import platform
import re
import shutil
import signal
import stat
import tomllib
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import pytest

from kits.cli_kit import PATIENCE, started, wait_for
from kits.compose_kit import health_check, services, volumes, wait_until_started
from kits.gateway_kit import program
from kits.wheel_kit import DOCKERFILE, ROOT, instructions, pip, run

_FETCH = """\
import sys, urllib.request as web
print(web.build_opener(web.ProxyHandler({})).open(sys.argv[1]).read().decode())
"""
_UNUSED = "usr/share/doc", "usr/share/locale", "usr/share/man", "var/cache/apt", "var/lib/apt/lists"


def _debian():
    """This machine's release, and the mirror that its apt has for it."""
    release = platform.freedesktop_os_release().get("VERSION_CODENAME")
    query = "indextargets", "--no-release-info", "--format", "$(REPO_URI)"
    mirrors = run(program("apt-get"), *query, f"Release: {release}", "Component: main").split()
    return release, mirrors[0] if mirrors else pytest.skip(f"apt has no source for {release}")


def _requirements():
    """All that the Dockerfile's pip asks for."""
    settings = tomllib.loads((ROOT / "pyproject.toml").read_text())
    project, arguments = settings["project"], dict(words[0].split("=") for words in instructions("ARG"))
    extras = [project["optional-dependencies"][name] for name in arguments["EXTRAS"].split(",")]
    groups = settings["build-system"]["requires"], project["dependencies"], *extras
    return [requirement for group in groups for requirement in group]


def _make_base(root):
    """Debian with Python, and a pip that needs no network."""
    release, mirror = _debian()
    python = "--include=python3,python3-venv,python-is-python3"
    run(program("debootstrap"), "--variant=minbase", python, release, root, mirror)
    for folder in _UNUSED:
        shutil.rmtree(root / folder)  # each container is a whole copy

    version = (root / "usr/bin/python3").readlink().name.removeprefix("python")
    for_the_base = "--only-binary", ":all:", "--python-version", version, "--dest", root / "wheels"
    pip("download", *for_the_base, *_requirements())
    (root / "etc/pip.conf").write_text("[global]\nno-index = true\nfind-links = /wheels\n")


class Image:
    """The real Dockerfile's, in a store of its own under `folder`."""

    NAME = "localhost/alc"

    def __init__(self, folder):
        store = "--root", folder / "store", "--runroot", folder / "run", "--storage-driver", "vfs"
        self.buildah = ["env", f"TMPDIR={folder}", program("buildah"), *map(str, store)]

        base, root = self.create("scratch")
        _make_base(root)
        run(*self.buildah, "commit", "--rm", base, "localhost/base")
        options = "--isolation", "chroot", "--pull-never", "--build-arg", "BASE_IMAGE=localhost/base"
        offline = program("unshare"), "--net"
        run(*offline, *self.buildah, "build", *options, "--file", DOCKERFILE, "--tag", self.NAME, ROOT)

        config = json.loads(run(*self.buildah, "inspect", "--type", "image", self.NAME))["OCIv1"]["config"]
        self.entrypoint = config["Entrypoint"]
        self.user = tuple(map(int, config["User"].split(":")))

    def create(self, image, *options):
        """A new container's name, and its root folder."""
        name = run(*self.buildah, "from", "--pull-never", *options, image).strip()
        return name, Path(run(*self.buildah, "mount", name).strip())

    def writable_folders(self, root):
        """Those of a container in which its user could make a file."""
        for folder, _, _ in os.walk(root):
            status = os.stat(folder)
            if status.st_mode & stat.S_IWOTH or status.st_uid == self.user[0]:
                yield Path(folder)


class Container:
    """A service's own copy of the image, in its network namespace."""

    def __init__(self, image, service, namespace, name, mounts):
        self._image, self._service, self._namespace = image, service, namespace
        self._entrypoint = service.get("entrypoint", image.entrypoint)
        options = [f"--volume={mount}" for mount in mounts]
        options += [f"--cap-drop={capability}" for capability in service["cap_drop"]]
        options += [f"--env={key}={value}" for key, value in service["environment"].items()]
        inside = program("nsenter"), f"--net=/run/netns/{namespace}"
        self._run = [*inside, *image.buildah, "run", "--isolation", "chroot", *options, name, "--"]

    def execute(self, *command):
        """The output of a command that must succeed, as from `docker exec`."""
        return run(*self._run, *command)

    def metric(self, name):
        page = self.execute("python", "-c", _FETCH, self.output.said(r"metrics at (\S+)\n")[1])
        return float(re.search(rf"^{name} (\S+)$", page, re.MULTILINE)[1])

    @contextmanager
    def running(self, wrapper):
        """Its command, once the health check passes."""
        command = [*self._entrypoint, *self._service["command"]]
        with started(*wrapper, *command, program=self._run) as self.output:
            try:
                wait_until_started(self.output)
                if check := health_check(self._service):
                    self.execute(*check)
                yield
            finally:
                _end_all_in(self._namespace)

    @property
    def _process(self):
        """The service's process, below buildah's."""
        [process] = [pid for pid in _processes_in(self._namespace) if _name_of(pid) == self._entrypoint[0]]
        return process

    @property
    def user(self):
        status = os.stat(f"/proc/{self._process}")
        return status.st_uid, status.st_gid

    def stop(self, how=signal.SIGTERM):
        """Gives the exit status."""
        os.kill(self._process, how)
        return self.output.process.wait(PATIENCE)


class Engine:
    """A network namespace for each service, a bridge for each network, and a folder for each volume.

    The bridges have a namespace too, so nothing leads to the machine's own network.
    """

    def __init__(self, image, folder, names, variables):
        self._image, self._folder, self.services = image, folder, services(variables, names)
        self._prefix = f"alc-test-{os.urandom(4).hex()}"  # not seeded: two runs may share a machine
        self._networks = sorted({name for service in self.services.values() for name in service["networks"]})

    @contextmanager
    def networked(self):
        with ExitStack() as stack:
            for name in ("bridges", *self.services):
                run(program("ip"), "netns", "add", self._namespace(name))
                stack.callback(run, program("ip"), "netns", "delete", self._namespace(name))
            for network in self._networks:
                self._ip("bridges", f"link add name {network} up type bridge")
            for name, service in self.services.items():
                self._ip(name, "link set lo up")
                for network in service["networks"]:
                    self._join(name, network)
            yield self

    def volume(self, name):
        return self._folder / name

    @contextmanager
    def up(self, name, *, stdout=None):
        """A new container, which is removed at the end. `stdout` is a FIFO for it to write to."""
        service, image = self.services[name], self._image
        container_name, root = image.create(image.NAME, *self._names_known_to(name))
        try:
            mounts, wrapper = self._mounts(service, root), []
            if stdout:
                mounts.append(f"{stdout}:/stdout")
                wrapper = ["sh", "-c", 'exec "$@" > /stdout', "sh"]  # buildah's own pipes would buffer
            container = Container(image, service, self._namespace(name), container_name, mounts)
            with container.running(wrapper):
                yield container
        finally:
            run(*image.buildah, "rm", container_name)

    def _mounts(self, service, root):
        mounts = {}
        if service["read_only"]:  # which buildah lacks
            for folder in self._image.writable_folders(root):
                path = f"/{folder.relative_to(root)}"
                mounts[path] = f"{folder}:{path}:ro"
        for path, name in volumes(service).items():
            if not self.volume(name).exists():  # Docker starts it as a copy, with owner and mode
                run("cp", "--archive", root / path.lstrip("/"), self.volume(name))
            mounts[path] = f"{self.volume(name)}:{path}"
        return list(mounts.values())

    def _names_known_to(self, name):
        for peer, service in self.services.items():
            for network in set(service["networks"]) & set(self.services[name]["networks"]):
                yield f"--add-host={peer}:{self._address(peer, network)}"

    def _join(self, name, network):
        port = f"port{self._address(name, network)}"
        self._ip(name, f"link add name {network} type veth peer {port} netns {self._namespace('bridges')}")
        self._ip("bridges", f"link set {port} master {network} up")
        self._ip(name, f"address add {self._address(name, network)}/24 dev {network}")
        self._ip(name, f"link set {network} up")

    def _address(self, name, network):
        return f"10.0.{self._networks.index(network)}.{list(self.services).index(name) + 1}"

    def _namespace(self, name):
        return f"{self._prefix}-{name}"

    def _ip(self, name, command):
        run(program("ip"), "-netns", self._namespace(name), *command.split())


def _processes_in(namespace):
    return [int(pid) for pid in run(program("ip"), "netns", "pids", namespace).split()]


def _name_of(pid):
    return Path(f"/proc/{pid}/comm").read_text().strip()


def _end_all_in(namespace):
    for pid in _processes_in(namespace):
        with suppress(ProcessLookupError):
            os.kill(pid, signal.SIGKILL)
    wait_for(lambda: not _processes_in(namespace))
