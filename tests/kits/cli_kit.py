"""Runs `alc` as users do: in a process of its own."""

import json
import os
import re
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from http.client import HTTPConnection

ALC = [sys.executable, "-m", "alc_proto"]
PATIENCE = 90  # seconds; only a failing test waits this long


def environment(extra=None):
    return {name: value for name, value in os.environ.items() if not name.startswith("ALC_")} | (extra or {})


def alc(*arguments, stdin=b"", env=None, cwd=None):
    """Run a command to its end. `stdout` is bytes and `stderr` text."""
    done = subprocess.run(
        [*ALC, *map(str, arguments)],
        input=stdin,
        capture_output=True,
        env=environment(env),
        cwd=cwd,
        timeout=2 * PATIENCE,
    )
    done.stderr = done.stderr.decode()
    return done


def which(name):
    """Debian keeps servers in /usr/sbin, which is not on every user's PATH."""
    return shutil.which(name, path=os.pathsep.join([*os.get_exec_path(), "/usr/sbin"]))


def wait_for(condition):
    """Poll until `condition()` is true, and return what it gave."""
    give_up = time.monotonic() + PATIENCE
    while not (result := condition()):
        assert time.monotonic() < give_up, "the condition never came true"
        time.sleep(0.02)
    return result


def free_port(kind=socket.SOCK_DGRAM):
    with socket.socket(socket.AF_INET, kind) as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


class Running:
    """A process whose output so far can be read at any time."""

    def __init__(self, process, stdout, stderr):
        self.process, self._stdout, self._stderr = process, stdout, stderr

    @property
    def stdout(self):
        return _contents(self._stdout)

    @property
    def stderr(self):
        return _contents(self._stderr).decode()

    def said(self, pattern):
        """Wait for a match on stderr."""

        def found():
            alive = self.process.poll() is None
            match = re.search(pattern, self.stderr)
            assert match or alive, f"it ended without saying {pattern!r}: {self.stderr}"
            return match

        return wait_for(found)

    @property
    def url(self):
        """Where a receiver or proxy listens, once it does."""
        return self.said(r"listening on ([^\s,]+)[\s,]")[1]

    def stop(self):
        """Send SIGTERM, and return the exit status."""
        self.process.terminate()
        return self.process.wait(PATIENCE)


def _contents(file):
    return os.pread(file.fileno(), os.fstat(file.fileno()).st_size, 0)


@contextmanager
def started(*arguments, program=ALC, env=None, cwd=None):
    """Run a command in the background, with a pipe to its stdin, and kill it at the end."""
    with (
        tempfile.TemporaryFile() as stdout,
        tempfile.TemporaryFile() as stderr,
        subprocess.Popen(
            [*program, *map(str, arguments)],
            stdin=subprocess.PIPE,
            stdout=stdout,
            stderr=stderr,
            env=environment(env),
            cwd=cwd,
        ) as process,
    ):
        try:
            yield Running(process, stdout, stderr)
        finally:
            process.kill()


def get_json(port, path):
    connection = HTTPConnection("127.0.0.1", port, timeout=PATIENCE)
    try:
        connection.request("GET", path)
        return json.load(connection.getresponse())
    finally:
        connection.close()
