"""`--from`: the source that a name stands for, and whether it is being kept waiting."""

import math
import os
import stat
from contextlib import AbstractAsyncContextManager, aclosing

from alc_proto.aio.clock import clock
from alc_proto.aio.endpoint import core_of
from alc_proto.aio.sender import Sender
from alc_proto.cli.plumbing.runtime import say
from alc_proto.core.sender import SenderCore
from alc_proto.errors import ConfigError
from alc_proto.gateway.sources import Source, from_sensor, from_stdin, from_udp
from alc_proto.units import format_duration

_QUIET = 60.0  # seconds between two warnings


def is_datagrams(name: str) -> bool:
    return name.lower().startswith("udp://")


def open_source(
    name: str, as_hex: bool, interval: float | None, size: int | None, wait: float
) -> AbstractAsyncContextManager[Source]:
    if name == "stdin":
        return aclosing(from_stdin(as_hex))
    if name == "sensor":
        return aclosing(from_sensor(interval or 1.0, size))
    if is_datagrams(name):
        return from_udp(name, say, wait)
    raise ConfigError("--from takes stdin, sensor or udp://HOST:PORT")


class LagWatch:
    """Warns each time that a source which is made to wait falls a deadline behind. A file is never behind."""

    def __init__(self, name: str, sender: Sender) -> None:
        core = core_of(sender)
        assert isinstance(core, SenderCore)
        self._name = name
        self._deadline = math.inf if name == "stdin" and _stdin_is_file() else core.deadline
        self._is_behind = False
        self._warned_at = -math.inf

    def accepted(self, arrived: float) -> None:
        now = clock()
        was_behind, self._is_behind = self._is_behind, now - arrived > self._deadline
        if self._is_behind and not was_behind and now > self._warned_at + _QUIET:
            self._warned_at = now
            say(
                f"alc: {self._name} has fallen a deadline ({format_duration(self._deadline)}) behind. "
                "Every message waits for its turn; to drop stale ones for fresh ones, give --live"
            )


def _stdin_is_file() -> bool:
    try:
        return stat.S_ISREG(os.fstat(0).st_mode)
    except OSError:  # reading it will say why
        return False
