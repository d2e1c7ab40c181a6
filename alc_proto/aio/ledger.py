"""A LoRaWAN receiver's state file: an SQLite database with a row for each device."""

import json
import zlib
from collections.abc import Mapping

from alc_proto.aio.database import Database
from alc_proto.core.lorawan.device import Record
from alc_proto.errors import StateError


class Ledger(Database[dict[str, Record]]):
    KIND = "state file"
    APPLICATION_ID = int.from_bytes(b"ALCL")
    VERSION = 1
    SCHEMA = """CREATE TABLE devices (
        dev_eui TEXT PRIMARY KEY, record TEXT NOT NULL, checksum INTEGER NOT NULL
    ) WITHOUT ROWID"""
    IF_DAMAGED = (
        "check the path, or delete the file, which forgets each device's downlinks and what was delivered"
    )

    def save(self, records: Mapping[str, Record]) -> None:
        """Replace these devices' records, all or none, and return once they would survive a power cut."""
        rows = [_row(device, record) for device, record in records.items()]
        with self._explained(), self._database as database:
            database.executemany("INSERT OR REPLACE INTO devices VALUES (?, ?, ?)", rows)

    def _load(self) -> dict[str, Record]:
        rows = self._database.execute("SELECT dev_eui, record, checksum FROM devices")
        records = {row[0]: self._record(*row) for row in rows}
        self._database.execute(f"PRAGMA user_version = {self.VERSION}")  # shows now if it cannot be written
        return records

    def _check_header(self, start: bytes) -> None:
        if start.lstrip().startswith(b"{"):
            raise StateError(
                f"the state file {self.path} is JSON, as for other links, and a LoRaWAN receiver keeps "
                "a database: give it a file of its own"
            )
        super()._check_header(start)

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
