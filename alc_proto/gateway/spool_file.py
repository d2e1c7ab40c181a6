"""The spool on disk: an SQLite database with a row for each message, and a file of refused ones."""

import os
import sqlite3
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from datetime import datetime
from pathlib import Path
from typing import TypeVar

from alc_proto.aio.database import Database
from alc_proto.aio.files import DamagedError, flush, flush_folder, is_in_place, real_path, unusable
from alc_proto.core.events import Message
from alc_proto.errors import StateError

T = TypeVar("T")

_JOURNAL_BYTES = 1 << 18  # kept ready, so that messages can still leave when the disk is full
_LARGEST_ROW = 80_000  # bytes, with the pages around it
_MOST_VALUES = 999  # in one statement, before SQLite 3.32
_DIRECT, _RECOVERED, _ESTIMATED = "0", "1", "2"  # the last came in its own packet, at an uncertain time
_RECOVERED_EXACTLY = "3"  # in version 2, where "/FPORT" may also follow the origin


class SpoolFile(Database[int]):
    """`open` gives the count of messages. Rows are numbered in the order in which they came.

    Version 2 adds FPorts and events. A file has that version only from its first such row until it is closed
    empty, so that earlier releases can open every spool that they would read correctly.
    """

    KIND = "spool"
    APPLICATION_ID = int.from_bytes(b"ALCS")
    VERSION = 2
    SCHEMA = """CREATE TABLE messages (
        number INTEGER PRIMARY KEY, about TEXT NOT NULL, data BLOB NOT NULL, checksum INTEGER NOT NULL
    ); PRAGMA user_version = 1"""
    IF_DAMAGED = (
        "check the path, or move the file away to start afresh; sqlite3's .recover may save its messages"
    )

    def __init__(self, path: Path, most_bytes: int, keeps_events: bool = False) -> None:
        super().__init__(path)
        self.refused_path = Path(f"{path}.refused")
        self._most_bytes = most_bytes
        self._keeps_events = keeps_events
        self._newest = 0
        self._is_loaded = False

    def append(self, messages: Sequence[Message]) -> None:
        """Returns once they would survive a power cut. After an error, try the same messages again."""
        events = [message.event if self._keeps_events else None for message in messages]
        columns = map(_columns, messages, events)
        rows = [(number, *row) for number, row in enumerate(columns, self._newest + 1)]
        needs_version_2 = any(events) or any(message.fport is not None for message in messages)
        with self._explained(), self._if_full(), self._transaction() as database:
            for some in _in_parts(rows, _MOST_VALUES // 4):
                places = ",".join(["(?,?,?,?)"] * len(some))
                database.execute(
                    f"INSERT OR REPLACE INTO messages VALUES {places}", [v for row in some for v in row]
                )
            if needs_version_2 and self._pragma("user_version") < 2:
                database.execute("PRAGMA user_version = 2")
        self._newest += len(rows)

    def read(self, after: int, most: int) -> list[tuple[int, Message]]:
        """The next messages after the row `after`, each with its row."""
        query = "SELECT * FROM messages WHERE number > ? ORDER BY number LIMIT ?"
        with self._explained():
            rows = self._database.execute(query, (after, most)).fetchall()
        return [(row[0], self._message(*row[1:])) for row in rows]

    def remove(self, numbers: Sequence[int]) -> None:
        with self._explained(), self._transaction() as database:
            for some in _in_parts(numbers, _MOST_VALUES):
                database.execute(f"DELETE FROM messages WHERE number IN ({','.join('?' * len(some))})", some)

    def set_aside(self, line: bytes) -> None:
        """The file is opened for each message, so that it can be moved away at any time."""
        target, line = real_path(self.refused_path), line + b"\n"
        try:
            with target.open("a+b") as file:
                if (size := file.tell()) + len(line) > self._most_bytes:
                    raise StateError(f"{self.refused_path} has reached the spool's size: move it away")
                file.seek(max(size - 1, 0))
                # A crash may have cut the last line short.
                file.write(line if file.read(1) in b"\n" else b"\n" + line)
                file.flush()
                flush(file.fileno())
            flush_folder(target.parent)
        except OSError as error:
            raise unusable(self.refused_path, error.strerror, "file") from None

    def close(self) -> None:
        """Remove the journal, so that the spool is one file."""
        if self._is_loaded:
            with suppress(sqlite3.Error):
                is_empty = not self._database.execute("SELECT 1 FROM messages LIMIT 1").fetchall()
                if is_empty and self._pragma("user_version") > 1 and is_in_place(self._lock):
                    self._database.execute("PRAGMA user_version = 1")
            with suppress(sqlite3.Error):
                self._database.execute("PRAGMA journal_mode = DELETE")
        self._is_loaded = False
        super().close()

    def _load(self) -> int:
        database, target, count = self._database, real_path(self.path), 0
        for number, about, data, checksum in database.execute("SELECT * FROM messages ORDER BY number"):
            self._check(about, data, checksum)
            self._newest, count = number, count + 1
        if not (os.access(target, os.W_OK) and os.access(target.parent, os.W_OK)):
            raise unusable(self.path, "it cannot be written", self.KIND)
        database.execute("PRAGMA secure_delete = OFF")  # which would write every page that is freed, twice
        database.execute("PRAGMA journal_mode = PERSIST")
        database.execute(
            f"PRAGMA max_page_count = {min(self._most_bytes // self._pragma('page_size'), 2**30)}"
        )
        self._is_loaded = True
        # A journal that starts with 0 is not in use.
        with suppress(OSError), open(f"{target}-journal", "ab") as journal:
            journal.write(bytes(max(_JOURNAL_BYTES - journal.tell(), 0)))
        return count

    @contextmanager
    def _transaction(self) -> Iterator[sqlite3.Connection]:
        """A second holder would use the same row numbers, and each would overwrite the other's messages."""
        if not is_in_place(self._lock):
            raise DamagedError(
                f"{self._lock.name} was removed, so another process may have the spool: "
                "start again, and leave that file in place"
            )
        with self._database as database:
            yield database

    @contextmanager
    def _if_full(self) -> Iterator[None]:
        """SQLite has one error for our limit and the disk's."""
        try:
            yield
        except sqlite3.OperationalError as error:
            if error.sqlite_errorcode != sqlite3.SQLITE_FULL:
                raise
            if self._most_bytes - self._pragma("page_count") * self._pragma("page_size") < _LARGEST_ROW:
                raise StateError(
                    f"the spool {self.path} is full: mend its output, or raise its size"
                ) from None
            raise StateError(f"the disk of the spool {self.path} is full: make room there") from None

    def _check(self, about: object, data: object, checksum: object) -> None:
        """SQLite checks its structure, but would not notice a changed byte."""
        if not (isinstance(about, str) and isinstance(data, bytes) and checksum == _checksum(about, data)):
            raise self._damaged("a message's checksum does not match")

    def _message(self, about: str, data: bytes, checksum: int) -> Message:
        self._check(about, data, checksum)
        try:
            sender_id, run_id, seq, origin, dev_eui, taken_at, *rest = about.split(",", 6)
            when = datetime.fromisoformat(taken_at) if taken_at else None
            origin, _, fport = origin.partition("/")
            name = int(sender_id), int(run_id, 16), int(seq)
            recovered = origin in (_RECOVERED, _RECOVERED_EXACTLY)
            estimated = bool(when) and origin in (_RECOVERED, _ESTIMATED)
            port = int(fport) if fport else None
            event = rest[0].encode() if rest else None
            return Message(data, *name, recovered, dev_eui or None, when, estimated, fport=port, event=event)
        except ValueError:
            raise self._damaged("a message cannot be read") from None


def _columns(message: Message, event: bytes | None) -> tuple[str, bytes, int]:
    """As text, since an id can be too large for SQLite's integers."""
    when = message.taken_at.isoformat() if message.taken_at else ""
    name = f"{message.sender_id},{message.run_id:x},{message.seq}"
    origin = _RECOVERED if message.recovered else _ESTIMATED if message.estimated else _DIRECT
    if (event or message.fport is not None) and message.recovered and not message.estimated:
        origin = _RECOVERED_EXACTLY
    if message.fport is not None:
        origin += f"/{message.fport}"
    about = f"{name},{origin},{message.dev_eui or ''},{when}"
    if event:
        about += f",{event.decode(errors='replace')}"
    return about, message.data, _checksum(about, message.data)


def _checksum(about: str, data: bytes) -> int:
    return zlib.crc32(data, zlib.crc32(about.encode()))


def _in_parts(items: Sequence[T], size: int) -> Iterator[Sequence[T]]:
    """A statement for each row would wait each time for the event loop to let go of the interpreter."""
    return (items[start : start + size] for start in range(0, len(items), size))
