"""Runs a user's payload codec on a reading, as ChirpStack or The Things Stack would."""

import json
import subprocess
import sys
import threading
import weakref
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import Any, NamedTuple

from alc_proto.errors import AlcError, ConfigError
from alc_proto.extras import require
from alc_proto.javascript import worker
from alc_proto.javascript.source import read_codec

_LONGEST_ERROR = 300  # characters


class CodecError(AlcError):
    """A payload codec gave no values for a reading. It stays usable for the next."""


class Decoded(NamedTuple):
    values: dict[str, Any]
    """Always valid as JSON."""
    warnings: list[str]
    variables: tuple[str, ...] = ()
    """The device variables that the codec looked for. It is given none."""


class PayloadCodec:
    """A script with `decodeUplink(input)`, `Decoder(bytes, port)` or `Decode(port, bytes)`.

    It runs in a child process, which ends with this object. It cannot reach files or the network, and keeps
    nothing from one reading to the next. Its clock shows the reading's time. worker.py has its limits.
    """

    def __init__(self, path: Path) -> None:
        """Raises ConfigError."""
        require("quickjs", "codec")
        self._path = path
        self._source = read_codec(path)
        self._lock = threading.Lock()
        try:
            self._worker = _Worker(self._source)
        except CodecError as error:
            raise ConfigError(f"cannot load the codec {path}: {error}") from None

    def decode(self, data: bytes, fport: int, time: datetime) -> Decoded:
        """Raises CodecError if the codec throws, returns errors, gives no object or passes a limit."""
        try:
            with self._lock:
                if not self._worker.is_running:
                    self._worker = _Worker(self._source)
                answer = self._worker.ask([list(data), fport, round(time.timestamp() * 1000)])
            values, warnings = answer.get("values"), answer.get("warnings")
            if not isinstance(values, dict) or not isinstance(warnings, list):
                raise CodecError("it returned no object of values")
        except CodecError as error:
            raise CodecError(f"the codec {self._path} failed: {error}") from None
        wanted = answer.get("variables")
        variables = tuple(map(str, wanted)) if isinstance(wanted, list) else ()
        return Decoded(values, [str(warning) for warning in warnings], variables)


class _Worker:
    """The process that runs worker.py. Its watchdog is what bounds the wait for an answer."""

    def __init__(self, source: str) -> None:
        try:
            self._process = subprocess.Popen(
                [sys.executable, "-P", worker.__file__],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
            )
        except OSError as error:
            raise CodecError(f"its process could not be started: {error.strerror}") from None
        self._stop = weakref.finalize(self, _stop, self._process)
        try:
            self.ask(source)
        except CodecError:
            self._stop()
            raise

    @property
    def is_running(self) -> bool:
        return self._process.poll() is None

    def ask(self, request: object) -> dict[str, Any]:
        try:
            answer = self._exchange(request)
        except (OSError, ValueError):
            self._stop()
            raise CodecError("it ran too long, or its process was ended") from None
        except BaseException:
            self._stop()  # or the next request would get the answer to this one
            raise
        if not isinstance(answer, dict):
            raise CodecError("it returned no object of values")
        if "error" in answer:
            raise CodecError(" ".join(str(answer["error"]).split())[:_LONGEST_ERROR])
        return answer

    def _exchange(self, request: object) -> object:
        assert self._process.stdin and self._process.stdout
        self._process.stdin.write(json.dumps(request).encode() + b"\n")
        self._process.stdin.flush()
        answer = json.loads(self._process.stdout.readline())
        # A JavaScript string may hold half of a surrogate pair, which UTF-8 cannot carry.
        return json.loads(json.dumps(answer, ensure_ascii=False).encode(errors="replace"))


def _stop(process: "subprocess.Popen[bytes]") -> None:
    with suppress(OSError), process:  # leaving closes the pipes, and waits
        process.kill()
