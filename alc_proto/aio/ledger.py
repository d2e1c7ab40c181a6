"""A LoRaWAN receiver's state file: an SQLite database with a row for each device."""

import json
import sqlite3
import zlib
from collections.abc import Mapping
from contextlib import closing
from pathlib import Path
from typing import Any, BinaryIO

from alc_proto.aio.files import SQLITE_HEADER, put_in_place, real_path, take_lock, too_new, unusable
from alc_proto.core.lorawan.record import Record
from alc_proto.errors import StateError

_APPLICATION_ID = int.from_bytes(b"ALCL")
_VERSION = 1
_SCHEMA = f"""
    BEGIN;
    PRAGMA application_id = {_APPLICATION_ID};
    PRAGMA user_version = {_VERSION};
    CREATE TABLE devices (
        dev_eui TEXT PRIMARY KEY, record TEXT NOT NULL, checksum INTEGER NOT NULL
    ) WITHOUT ROWID;
    COMMIT;
"""
_SIGNS_OF_DAMAGE = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR)


class Ledger:
    """A file that one process holds at a time, and uses from one thread.

    Beside it are NAME.lock, which stays, and briefly NAME-journal or NAME.tmp.
    """

    _database: sqlite3.Connection  # from `open` on

    def __init__(self, path: Path) -> None:
        self.path = path
        self._held: list[BinaryIO | sqlite3.Connection] = []

    def open(self) -> dict[str, Record]:
        """Take the file, or make it, and give what it holds. One that is refused is left as it is."""
        try:
            self._held.append(take_lock(self.path))
            return self._load(real_path(self.path))
        except BaseException as error:
            self.close()
            if isinstance(error, OSError):
                raise unusable(self.path, error.strerror) from None
            if isinstance(error, sqlite3.Error | UnicodeDecodeError):
                raise self._explained(error) from None
            raise

    def save(self, records: Mapping[str, Record]) -> None:
        """Replace these devices' records, all or none, and return once they would survive a power cut."""
        rows = [_row(device, record) for device, record in records.items()]
        try:
            with self._database as database:
                database.executemany("INSERT OR REPLACE INTO devices VALUES (?, ?, ?)", rows)
        except sqlite3.Error as error:
            raise self._explained(error) from None

    def close(self) -> None:
        """Let go of the file. Closing twice is harmless."""
        while self._held:
            self._held.pop().close()

    def _load(self, target: Path) -> dict[str, Record]:
        if not target.exists():
            _create(target)
        self._check_header(target)
        self._database = database = sqlite3.connect(target)
        self._held.append(database)
        if self._pragma("application_id") != _APPLICATION_ID:
            raise StateError(f"the state file {self.path} is another program's database: check the path")
        if (version := self._pragma("user_version")) > _VERSION:
            raise too_new(self.path, version, _VERSION)
        if version < 1 or self._pragma("integrity_check(1)") != "ok":
            raise self._damaged("it fails its integrity check")
        rows = database.execute("SELECT dev_eui, record, checksum FROM devices")
        records = {row[0]: self._record(*row) for row in rows}
        database.execute("PRAGMA synchronous = EXTRA")
        database.execute("PRAGMA fullfsync = ON")
        database.execute(f"PRAGMA user_version = {_VERSION}")  # shows now, not later, if it cannot be written
        return records

    def _check_header(self, target: Path) -> None:
        """SQLite would take an empty file for a new database, and the devices' budgets would be renewed."""
        with target.open("rb") as file:
            start = file.read(len(SQLITE_HEADER))
        if start.lstrip().startswith(b"{"):
            raise StateError(
                f"the state file {self.path} is JSON, as for other links, and a LoRaWAN receiver keeps "
                "a database: give it a file of its own"
            )
        if start != SQLITE_HEADER:
            raise self._damaged("it is not a database" if start else "it is empty")

    def _pragma(self, name: str) -> Any:
        return self._database.execute(f"PRAGMA {name}").fetchone()[0]

    def _record(self, device: str, text: str, checksum: int) -> Record:
        if checksum != _checksum(device, text):
            raise self._damaged("a device's checksum does not match")
        try:
            values = json.loads(text)
            spent = tuple(map(float, values["spent"]))
            newest, delivered = int(values["newest"]), int(values["delivered"], 16)
            return Record(spent, float(values["heard_at"]), newest, delivered, bool(values["is_answered"]))
        except (ValueError, TypeError, KeyError, OverflowError, RecursionError):
            raise self._damaged("a device's record cannot be read") from None

    def _explained(self, error: Exception) -> StateError:
        code = getattr(error, "sqlite_errorcode", sqlite3.SQLITE_CORRUPT) & 0xFF
        if code in _SIGNS_OF_DAMAGE:
            return self._damaged("SQLite cannot read it")
        if code == sqlite3.SQLITE_BUSY:
            return StateError(f"the state file {self.path} is held by another program: close it there")
        return unusable(self.path, error)

    def _damaged(self, why: str) -> StateError:
        return StateError(
            f"the state file {self.path} is damaged ({why}): check the path, or delete the file, "
            "which forgets each device's downlinks and what was delivered"
        )


def _create(target: Path) -> None:
    """Under another name, so that a crash leaves no half-made file."""
    temporary = Path(f"{target}.tmp")
    for leftover in (temporary, Path(f"{temporary}-journal"), Path(f"{target}-journal")):
        leftover.unlink(missing_ok=True)
    with closing(sqlite3.connect(temporary)) as database:
        database.executescript(_SCHEMA)
    put_in_place(temporary, target)


def _row(device: str, record: Record) -> tuple[str, str, int]:
    values = {
        "spent": record.spent,
        "heard_at": record.heard_at,
        "newest": record.newest,
        "delivered": f"{record.delivered:x}",
        "is_answered": record.is_answered,
    }
    text = json.dumps(values, separators=(",", ":"))
    return device, text, _checksum(device, text)


def _checksum(device: str, text: str) -> int:
    """SQLite checks its structure, but would not notice a changed digit."""
    return zlib.crc32(f"{device} {text}".encode())
