"""The state file, which carries spent airtime and a counter across restarts and crashes."""

import json
import math
import os
import sys
import time
import zlib
from collections.abc import Callable
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import Annotated, Any, BinaryIO, NamedTuple

from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator

from alc_proto.aio.files import SQLITE_HEADER, flush, put_in_place, real_path, take_lock, too_new, unusable
from alc_proto.core.saved import SavedState
from alc_proto.errors import StateError

_VERSION = 2  # a file with no airtime reserved is written as version 1
_MAX_BYTES = 1 << 24
_CHECKED_AT_ONCE = 1000  # keys or list items; pydantic reports every fault, and a million take a gigabyte


class Moment(NamedTuple):
    """A time by the wall clock, and by the clock of the boot that `boot_id` names (None if unknown)."""

    wall: float
    boot_id: str | None = None
    uptime: float = 0.0


def system_moment() -> Moment:
    """Now. The boot clock cannot be set. Linux names its boots, and counts the time that it is suspended."""
    if sys.platform == "linux":
        with suppress(OSError):
            boot_id = Path("/proc/sys/kernel/random/boot_id").read_text().strip()
            return Moment(time.time(), boot_id or None, time.clock_gettime(time.CLOCK_BOOTTIME))
    return Moment(time.time(), None, time.monotonic())


_Time = Annotated[float, Field(strict=True)]
_Seconds = Annotated[_Time, Field(ge=0)]


class _Contents(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False, extra="forbid", defer_build=True)

    wall: _Time
    boot_id: str | None
    uptime: _Time
    counter: int = Field(strict=True, ge=0, lt=2**63)
    spent: list[tuple[_Seconds, _Seconds]]
    reserved: _Seconds = 0.0
    """Airtime that may have been spent at any time since."""

    @field_validator("spent", mode="wrap")
    @classmethod
    def _in_pieces(cls, spent: Any, validate: Callable[[Any], Any]) -> Any:
        if not isinstance(spent, list):
            return validate(spent)
        starts = range(0, len(spent), _CHECKED_AT_ONCE)
        return [pair for start in starts for pair in validate(spent[start : start + _CHECKED_AT_ONCE])]

    def values(self) -> dict[str, Any]:
        return self.model_dump(exclude_defaults=True)

    def checksum(self) -> str:
        """Of the values and not their layout. A changed digit would otherwise pass for a valid counter."""
        return f"{zlib.crc32(json.dumps(self.values(), sort_keys=True).encode()):08x}"

    def elapsed(self, now: Moment, trust_clock: bool) -> float:
        """The seconds that have surely passed. A wall clock can jump, so it only ever lowers them."""
        if self.boot_id is not None and self.boot_id == now.boot_id:
            return max(0.0, now.uptime - self.uptime)
        may_be_same_boot = None in (self.boot_id, now.boot_id) and now.uptime >= self.uptime
        running = now.uptime - self.uptime if may_be_same_boot else now.uptime
        return max(0.0, min(now.wall - self.wall, math.inf if trust_clock else running))


def _first_problem(error: ValidationError) -> str:
    problem = error.errors()[0]
    return f"{str(problem['loc'][0])[:40]!r}: {problem['msg'].lower()}"


class StateFile:
    """A file that one process holds at a time, and that is always either the old state or the new.

    Beside it are NAME.lock, which stays, and briefly NAME.tmp.
    """

    def __init__(
        self,
        path: str | os.PathLike[str],
        *,
        trust_clock: bool = False,
        clock: Callable[[], Moment] = system_moment,
    ) -> None:
        self._trust_clock = trust_clock
        self.path = Path(path)
        self._clock = clock
        self._lock: BinaryIO | None = None

    def open(self) -> SavedState | None:
        """Take the file, and give what it holds, aged to now. None if there is no file yet."""
        self._target = real_path(self.path)
        try:
            lock = take_lock(self.path)
            try:
                saved = self._load()
            except BaseException:
                lock.close()
                raise
        except OSError as error:
            raise unusable(self.path, error.strerror) from None
        self._lock = lock
        return saved

    def save(self, saved: SavedState, reserved: float = 0.0) -> None:
        """Replace the state, and return once it would survive a power cut.

        `reserved` is airtime that may be spent before the next save. Whoever opens the file counts it as new.
        """
        if self._lock is None:
            raise StateError(f"the state file {self.path} is not open: open it before saving")
        try:
            moment = self._clock()._asdict()
            contents = _Contents(**moment, counter=saved.counter, spent=saved.spent, reserved=reserved)
            document = {"version": _VERSION if reserved else 1, "checksum": contents.checksum()}
            document |= contents.values()
            self._replace(json.dumps(document).encode() + b"\n")
        except ValidationError as error:
            raise StateError(f"cannot save this state in {self.path} ({_first_problem(error)})") from None
        except OSError as error:
            raise unusable(self.path, error.strerror) from None

    def close(self) -> None:
        """Let go of the file. Closing twice is harmless."""
        if self._lock is not None:
            self._lock.close()
            self._lock = None

    def _load(self) -> SavedState | None:
        """Read the state, and find out now, not at the first save, whether it can be written."""
        try:
            with self._target.open("rb") as file:
                data = file.read(_MAX_BYTES)
        except FileNotFoundError:
            self._write_temporary(b"\n").unlink()
            return None
        contents = self._parse(data)
        self._replace(data)
        elapsed = contents.elapsed(self._clock(), self._trust_clock)
        spent = [(age + elapsed, airtime) for age, airtime in contents.spent]
        return SavedState(
            [*spent, (0.0, contents.reserved)] if contents.reserved else spent, contents.counter
        )

    def _parse(self, data: bytes) -> _Contents:
        if data.startswith(SQLITE_HEADER):
            raise StateError(
                f"the state file {self.path} is a database, as for LoRaWAN: give each its own file"
            )
        try:
            document = json.loads(data)
        except (ValueError, RecursionError):
            raise self._damaged("it is not JSON" if data.strip() else "it is empty") from None
        version = document.pop("version", None) if isinstance(document, dict) else None
        if type(version) is not int or version < 1:
            raise self._damaged("it has no valid version")
        if version > _VERSION:
            raise too_new(self.path, version, _VERSION)
        checksum = document.pop("checksum", None)
        try:
            contents = _Contents.model_validate(dict(islice(document.items(), _CHECKED_AT_ONCE)))
        except ValidationError as error:
            raise self._damaged(_first_problem(error) if error.errors()[0]["loc"] else "bad text") from None
        if checksum != contents.checksum():
            raise self._damaged("its checksum does not match")
        return contents

    def _write_temporary(self, data: bytes) -> Path:
        temporary = Path(f"{self._target}.tmp")
        temporary.unlink(missing_ok=True)
        with temporary.open("xb") as file:
            file.write(data)
            file.flush()
            flush(file.fileno())
        return temporary

    def _replace(self, data: bytes) -> None:
        put_in_place(self._write_temporary(data), self._target)

    def _damaged(self, why: str) -> StateError:
        return StateError(
            f"the state file {self.path} is damaged ({why}): check the path, or delete the file "
            "and wait one duty period before starting again (a receiver of release 0.1 may need a restart)"
        )
