"""A LoRaWAN receiver's state file: an SQLite database with a row for each device.

Version 1 grows by tables and keys that a file may lack, and that an earlier release passes over.
"""

import json
import secrets
import zlib
from collections.abc import Mapping
from typing import Any

from alc_proto.aio.database import Database
from alc_proto.core.lorawan.downlinks import ANY_ITEM, Waiting
from alc_proto.core.lorawan.frames import History
from alc_proto.core.lorawan.saved import SavedDevice
from alc_proto.core.records.run import SavedRun
from alc_proto.errors import StateError


class Ledger(Database[dict[str, SavedDevice]]):
    KIND = "state file"
    APPLICATION_ID = int.from_bytes(b"ALCL")
    VERSION = 1
    SCHEMA = """CREATE TABLE devices (
        dev_eui TEXT PRIMARY KEY, record TEXT NOT NULL, checksum INTEGER NOT NULL
    ) WITHOUT ROWID"""
    IF_DAMAGED = (
        "check the path, or delete the file, which forgets each device's downlinks and what was delivered"
    )

    client_id: str
    """From `open` on: this file's own name for an MQTT session."""

    def save(self, records: Mapping[str, SavedDevice]) -> None:
        """Replace these devices' records, all or none, and return once they would survive a power cut."""
        rows = [_row(device, record) for device, record in records.items()]
        with self._explained(), self._database as database:
            database.executemany("INSERT OR REPLACE INTO devices VALUES (?, ?, ?)", rows)

    def _load(self) -> dict[str, SavedDevice]:
        rows = self._database.execute("SELECT dev_eui, record, checksum FROM devices")
        records = {row[0]: self._record(*row) for row in rows}
        self._database.execute(f"PRAGMA user_version = {self.VERSION}")  # shows now if it cannot be written
        self.client_id = self._client_id(records)
        return records

    def _client_id(self, records: Mapping[str, SavedDevice]) -> str:
        """A new one if an earlier release has written records, since it delivered what the session holds."""
        with self._database as database:
            database.execute("CREATE TABLE IF NOT EXISTS mqtt (client_id TEXT NOT NULL)")
            rows = database.execute("""SELECT dev_eui FROM devices WHERE record NOT LIKE '%"highest"%'""")
            earlier = {device: records[device] for (device,) in rows}
            if not earlier and (row := database.execute("SELECT client_id FROM mqtt").fetchone()):
                return str(row[0])
            database.execute("DELETE FROM mqtt")
            database.execute("INSERT INTO mqtt VALUES (?)", (client_id := f"alc{secrets.token_hex(8)}",))
        self.save(earlier)
        return client_id

    def _check_header(self, start: bytes) -> None:
        if start.lstrip().startswith(b"{"):
            raise StateError(
                f"the state file {self.path} is JSON, as for other links, and a LoRaWAN receiver keeps "
                "a database: give it a file of its own"
            )
        super()._check_header(start)

    def _record(self, device: str, text: str, checksum: int) -> SavedDevice:
        if checksum != _checksum(device, text):
            raise self._damaged("a device's checksum does not match")
        try:
            return _from_values(json.loads(text))
        except (ValueError, TypeError, KeyError, OverflowError, RecursionError):
            raise self._damaged("a device's record cannot be read") from None


def _from_values(values: dict[str, Any]) -> SavedDevice:
    heard_at = float(values["heard_at"])
    unnamed = [(ANY_ITEM, heard_at)] if values["is_answered"] else []
    history = History(
        dict(values.get("highest", ())),
        int(values.get("low_counters", "0"), 16),
        bytes.fromhex(values.get("low_frames", "")),
        bytes.fromhex(values.get("latest_frames", "")),
        values.get("reset_at"),
    )
    return SavedDevice(
        tuple(map(float, values["spent"])),
        heard_at,
        int(values["newest"]),
        int(values["delivered"], 16),
        int(values.get("lacking", "0"), 16),
        tuple(Waiting(*each) for each in values.get("waiting", unnamed)),
        int(values.get("unreported", 0)),
        history,
        tuple(SavedRun.from_values(run).as_values() for run in values.get("runs", ())),
    )


def _row(device: str, record: SavedDevice) -> tuple[str, str, int]:
    history = record.history
    values = {
        "spent": record.spent,
        "heard_at": record.heard_at,
        "newest": record.newest,
        "delivered": f"{record.delivered:x}",
        "lacking": f"{record.lacking:x}",
        "is_answered": bool(record.waiting),
        "waiting": record.waiting,
        "unreported": record.unreported,
        "highest": list(history.highest.items()),
        "low_counters": f"{history.low_counters:x}",
        "low_frames": history.low_frames.hex(),
        "latest_frames": history.latest_frames.hex(),
        "reset_at": history.reset_at,
        "runs": record.runs,
    }
    text = json.dumps(values, separators=(",", ":"))
    return device, text, _checksum(device, text)


def _checksum(device: str, text: str) -> int:
    """SQLite checks its structure, but would not notice a changed digit."""
    return zlib.crc32(f"{device} {text}".encode())
