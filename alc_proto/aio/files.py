"""What state files and the spool need of the file system: one holder at a time, and writes that last."""

import os
import sys
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

from alc_proto.errors import StateError

SQLITE_HEADER = b"SQLite format 3\0"

_STATE = "state file"


class DamagedError(StateError):
    """Trying again will not help."""


def real_path(path: Path) -> Path:
    """To write through a symbolic link."""
    return Path(os.path.realpath(os.path.expanduser(path)))


def take_lock(path: Path, kind: str = _STATE) -> BinaryIO:
    """Hold NAME.lock until the result is closed. Raises StateError or OSError."""
    target = real_path(path)
    if target.exists() and not target.is_file():
        raise StateError(f"the {kind} {path} is not a regular file: give a file's name")
    name = Path(f"{target}.lock")
    if name.exists() and not os.access(name, os.W_OK):
        raise StateError(f"cannot use the {kind} {path}: give this user the right to write it and {name}")
    lock = name.open("ab")
    try:
        _lock(lock, path, kind)
    except BaseException:
        lock.close()
        raise
    return lock


def is_in_place(lock: BinaryIO) -> bool:
    """A lock whose file was deleted or replaced keeps nobody out."""
    try:
        return os.path.samestat(os.fstat(lock.fileno()), os.stat(lock.name))
    except FileNotFoundError:
        return False


def _lock(lock: BinaryIO, path: Path, kind: str) -> None:
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(lock.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        raise StateError(
            f"the {kind} {path} is in use: stop the other process, or give each its own file"
        ) from None


def flush(descriptor: int) -> None:
    """To the medium. On macOS `fsync` stops at the drive's cache, and not every file system can do more."""
    with suppress(ImportError, AttributeError, OSError):
        import fcntl

        fcntl.fcntl(descriptor, getattr(fcntl, "F_FULLFSYNC"))  # noqa: B009
        return
    os.fsync(descriptor)


def put_in_place(temporary: Path, target: Path) -> None:
    """Rename, and return once that would survive a power cut."""
    temporary.replace(target)
    flush_folder(target.parent)


def flush_folder(path: Path) -> None:
    """So that the names in it last."""
    if sys.platform != "win32":  # where a folder cannot be opened
        folder = os.open(path, os.O_RDONLY)
        try:
            flush(folder)
        finally:
            os.close(folder)


def unusable(path: Path, why: object, kind: str = _STATE) -> StateError:
    return StateError(
        f"cannot use the {kind} {path} ({why}): "
        "put it in a folder that exists, has room and is yours to write"
    )


def too_new(path: Path, version: int, newest_known: int, kind: str = _STATE) -> StateError:
    return StateError(
        f"the {kind} {path} has version {version}, and this release reads up to {newest_known}: "
        "upgrade alc-proto"
    )
