"""An SQLite file of ours: held by one process, made whole or not at all, and checked before it is written."""

import sqlite3
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any, BinaryIO, ClassVar, Generic, TypeVar

from alc_proto.aio.files import (
    SQLITE_HEADER,
    DamagedError,
    put_in_place,
    real_path,
    take_lock,
    too_new,
    unusable,
)
from alc_proto.errors import StateError

T = TypeVar("T")

_HEADER_BYTES = 100
_SIGNS_OF_DAMAGE = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR)


class Database(ABC, Generic[T]):
    """Use it from one thread. Beside it are NAME.lock, which stays, and at times NAME-journal or NAME.tmp."""

    KIND: ClassVar[str]
    """What errors call it."""
    APPLICATION_ID: ClassVar[int]
    VERSION: ClassVar[int]
    SCHEMA: ClassVar[str]
    IF_DAMAGED: ClassVar[str]
    """What to do then."""

    # From `open` on:
    _lock: BinaryIO
    _database: sqlite3.Connection

    def __init__(self, path: Path) -> None:
        self.path = path
        self._held: list[BinaryIO | sqlite3.Connection] = []

    def open(self) -> T:
        """Take the file, or make it, and give what it holds. One that is refused is left as it is."""
        try:
            with self._explained():
                self._lock = take_lock(self.path, self.KIND)
                self._held.append(self._lock)
                if not (target := real_path(self.path)).exists():
                    self._create(target)
                self._connect(target)
                return self._load()
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        """Let go of the file. Closing twice is harmless."""
        while self._held:
            self._held.pop().close()

    @abstractmethod
    def _load(self) -> T:
        """Check the rows before writing anything."""

    @contextmanager
    def _visited(self) -> Iterator[None]:
        """Lets the block read the file without taking it. SQLite shows it only whole transactions."""
        try:
            with self.path.open("rb") as file:
                is_database = file.read(_HEADER_BYTES).startswith(SQLITE_HEADER)
        except OSError as error:
            raise StateError(f"cannot read the {self.KIND} {self.path}: {error.strerror}") from None
        if not is_database:
            raise StateError(
                f"{self.path} is no database, so it is not this kind of {self.KIND}: check the path"
            )
        with closing(self), self._explained():
            self._connect(real_path(self.path))
            yield

    def _connect(self, target: Path) -> None:
        with target.open("rb") as file:
            self._check_header(file.read(_HEADER_BYTES))
        self._database = database = sqlite3.connect(target)
        self._held.append(database)
        if self._pragma("application_id") != self.APPLICATION_ID:
            raise StateError(f"the {self.KIND} {self.path} is another program's database: check the path")
        if (version := self._pragma("user_version")) > self.VERSION:
            raise too_new(self.path, version, self.VERSION, self.KIND)
        if version < 1 or self._pragma("integrity_check(1)") != "ok":
            raise self._damaged("it fails its integrity check")
        database.execute("PRAGMA synchronous = EXTRA")
        database.execute("PRAGMA fullfsync = ON")

    def _create(self, target: Path) -> None:
        """Under another name, so that a crash leaves no half-made file."""
        temporary = Path(f"{target}.tmp")
        for leftover in (temporary, Path(f"{temporary}-journal"), Path(f"{target}-journal")):
            leftover.unlink(missing_ok=True)
        marks = f"PRAGMA application_id = {self.APPLICATION_ID}; PRAGMA user_version = {self.VERSION}"
        with closing(sqlite3.connect(temporary)) as database:
            database.executescript(f"BEGIN; {marks}; {self.SCHEMA}; COMMIT;")
        put_in_place(temporary, target)

    def _check_header(self, start: bytes) -> None:
        """SQLite would take an empty file for a new database, and so hide that its rows are lost."""
        if not start.startswith(SQLITE_HEADER):
            raise self._damaged("it is not a database" if start else "it is empty")
        if len(start) < _HEADER_BYTES:
            raise self._damaged("it is cut short")

    def _pragma(self, name: str) -> Any:
        return self._database.execute(f"PRAGMA {name}").fetchone()[0]

    @contextmanager
    def _explained(self) -> Iterator[None]:
        """Raises what SQLite or the system does as a StateError."""
        try:
            yield
        except OSError as error:
            raise unusable(self.path, error.strerror, self.KIND) from None
        except (sqlite3.Error, UnicodeDecodeError) as error:
            code = getattr(error, "sqlite_errorcode", sqlite3.SQLITE_CORRUPT) & 0xFF
            if code in _SIGNS_OF_DAMAGE:
                raise self._damaged("SQLite cannot read it") from None
            if code == sqlite3.SQLITE_BUSY:
                problem = f"the {self.KIND} {self.path} is held by another program: close it there"
                raise StateError(problem) from None
            raise unusable(self.path, error, self.KIND) from None

    def _damaged(self, why: str) -> DamagedError:
        return DamagedError(f"the {self.KIND} {self.path} is damaged ({why}): {self.IF_DAMAGED}")
