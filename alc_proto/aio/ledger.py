"""A LoRaWAN receiver's state file: an SQLite database with a row for each device.

Version 1 grows by tables and keys that a file may lack, and that an earlier release passes over.
"""

import json
import secrets
import zlib
from collections.abc import Mapping
from dataclasses import asdict, fields
from typing import Any

from alc_proto.aio.database import Database
from alc_proto.core.lorawan.downlinks import ANY_ITEM, Waiting
from alc_proto.core.lorawan.frames import History
from alc_proto.core.lorawan.health import Health
from alc_proto.core.lorawan.saved import ANY_PORT, SavedDevice, SavedStream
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

    def read_health(self) -> dict[str, Health]:
        """Of each device, while a receiver may hold the file. Call it in place of `open`."""
        with self._visited():
            return {device: record.health for device, record in self._records().items()}

    def _records(self) -> dict[str, SavedDevice]:
        """The rows are fetched at once, since a writer must wait for as long as they are being read."""
        rows = self._database.execute("SELECT dev_eui, record, checksum FROM devices").fetchall()
        return {row[0]: self._record(*row) for row in rows}

    def _load(self) -> dict[str, SavedDevice]:
        records = self._records()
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
        except (ValueError, TypeError, KeyError, AttributeError, OverflowError, RecursionError):
            raise self._damaged("a device's record cannot be read") from None


def _from_values(values: dict[str, Any]) -> SavedDevice:
    heard_at = float(values["heard_at"])
    unnamed = [(ANY_ITEM, heard_at)] if values["is_answered"] else []
    unknown_port = {ANY_PORT: values} if _stream(values) != SavedStream(heard_at) else {}
    health = values.get("health", {"heard_at": heard_at})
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
        tuple(Waiting(*each) for each in values.get("waiting", unnamed)),
        int(values.get("unreported", 0)),
        history,
        {int(fport): _stream(each) for fport, each in values.get("compact", unknown_port).items()},
        tuple(SavedRun.from_values(run).as_values() for run in values.get("runs", ())),
        Health(**{each.name: health[each.name] for each in fields(Health) if each.name in health}),
    )


def _stream(values: dict[str, Any]) -> SavedStream:
    masks = int(values["delivered"], 16), int(values.get("lacking", "0"), 16)
    return SavedStream(float(values["heard_at"]), int(values["newest"]), *masks)


def _stream_values(stream: SavedStream) -> dict[str, Any]:
    return asdict(stream) | {"delivered": f"{stream.delivered:x}", "lacking": f"{stream.lacking:x}"}


def _row(device: str, record: SavedDevice) -> tuple[str, str, int]:
    history = record.history
    latest = max(record.compact.values(), key=lambda stream: stream.heard_at, default=SavedStream())
    values = {
        **_stream_values(latest),  # An earlier release knows one stream, and looks for it here.
        "spent": record.spent,
        "heard_at": record.heard_at,
        "is_answered": bool(record.waiting),
        "waiting": record.waiting,
        "unreported": record.unreported,
        "highest": list(history.highest.items()),
        "low_counters": f"{history.low_counters:x}",
        "low_frames": history.low_frames.hex(),
        "latest_frames": history.latest_frames.hex(),
        "reset_at": history.reset_at,
        "compact": {fport: _stream_values(stream) for fport, stream in record.compact.items()},
        "runs": record.runs,
        "health": asdict(record.health),
    }
    text = json.dumps(values, separators=(",", ":"))
    return device, text, _checksum(device, text)


def _checksum(device: str, text: str) -> int:
    """SQLite checks its structure, but would not notice a changed digit."""
    return zlib.crc32(f"{device} {text}".encode())
