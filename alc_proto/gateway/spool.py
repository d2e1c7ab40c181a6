"""Keeps messages on disk from before they are confirmed until their output has taken them.

    receiver ──intake──▶ unstored ──commit──▶ the file ──take──▶ out ──done──▶ finished ──commit──▶ gone
                                     │
                                     └─▶ receiver.confirm

While one commit is on the disk's thread, the next one's messages gather. When the file or the disk is full
they stay unstored, the receiver's queue fills behind them, and nothing more is confirmed.
"""

import asyncio
import logging
import os
from collections import deque
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from itertools import islice
from pathlib import Path

from alc_proto.aio.clock import clock
from alc_proto.aio.files import DamagedError
from alc_proto.aio.keeper import Disk
from alc_proto.aio.receiver import Receiver
from alc_proto.core.events import Message
from alc_proto.core.notices import Notices
from alc_proto.errors import ClosedError, ConfigError, StateError
from alc_proto.threads import in_background
from alc_proto.units import parse_size

DEFAULT_SIZE = "1GB"
MOST_OUT = 1000
"""Messages that the output may have had, and that are still in the file: the most that a crash repeats."""

_LEAST_SIZE = 1_000_000
_MOST_IN_COMMIT = 2000
_LINGER = 0.2  # seconds for which finished messages gather, unless they hold the output up
_RETRY = 1.0  # seconds after a commit that failed

_log = logging.getLogger(__name__)


def size_of(size: int | str) -> int:
    if (most_bytes := parse_size(size)) < _LEAST_SIZE:
        raise ConfigError(f"a spool needs at least 1MB, not {size}: give a unit, as in 500MB")
    return most_bytes


class Spool:
    """For one output, which calls `done` for each message that it gets from `take`.

    An event is many times the size of its reading, so it is stored only if the spool `keeps_events`.
    """

    def __init__(
        self, path: str | os.PathLike[str], size: int | str = DEFAULT_SIZE, *, keeps_events: bool = False
    ) -> None:
        from alc_proto.gateway.spool_file import SpoolFile  # some builds of Python lack sqlite3

        self.file = SpoolFile(Path(path), size_of(size), keeps_events)
        self.stored = 0
        """Messages in the file that the output has not finished with."""
        self.is_full = False
        """The last commit failed, and nothing is being confirmed."""
        self._intakes: dict[Receiver, asyncio.Task[None]] = {}
        self._unstored: deque[tuple[Message, Receiver]] = deque()
        self._out: dict[int, int] = {}  # their rows, by the messages' identity
        self._finished: list[int] = []
        self._last_taken = 0
        self._change = asyncio.Event()
        self._notices = Notices({})

    @asynccontextmanager
    async def opened(self) -> AsyncIterator[None]:
        """Damage that shows later ends the block with a StateError."""
        self._disk = disk = Disk(self.file)
        try:
            self.stored = await disk.run(self.file.open)
            async with in_background(self._keep_storing(), self._keep_removing()):
                yield
        finally:
            for intake in self._intakes.values():
                intake.cancel()
            try:
                with suppress(StateError):  # they go out again at the next start
                    await self._remove()
            finally:
                await disk.close()

    # The receivers' side.

    def fill_from(self, receiver: Receiver) -> None:
        """From now on, store and confirm its messages."""
        if receiver not in self._intakes:
            self._intakes[receiver] = asyncio.create_task(self._take_in(receiver))

    async def finish_filling(self) -> None:
        """Close the receivers, and store what they hold if there is room."""
        for receiver in self._intakes:
            await receiver.close()
        await self._until(lambda: self.is_full or not self.unstored)

    @property
    def unstored(self) -> int:
        """Messages that were delivered, and are neither stored nor confirmed."""
        return len(self._unstored) + sum(receiver.pending for receiver in self._intakes)

    async def _take_in(self, receiver: Receiver) -> None:
        with suppress(ClosedError):
            while True:
                await self._until(lambda: len(self._unstored) < _MOST_IN_COMMIT and not self.is_full)
                self._unstored.append((await receiver.receive(), receiver))
                for _ in range(min(receiver.pending, _MOST_IN_COMMIT - len(self._unstored))):
                    self._unstored.append((await receiver.receive(), receiver))
                self._changed()

    async def _keep_storing(self) -> None:
        most = _MOST_IN_COMMIT
        while True:
            await self._until(lambda: self._unstored)
            batch = [message for message, _ in islice(self._unstored, most)]
            try:
                await self._disk.run(self.file.append, batch)
            except DamagedError:
                raise
            except StateError as error:
                most = max(len(batch) // 4, 1)  # fewer may fit
                if len(batch) == 1:
                    await self._wait_for_room(error)
            else:
                most = min(2 * most, _MOST_IN_COMMIT)
                self._confirm(len(batch))

    def _confirm(self, count: int) -> None:
        for _ in range(count):
            message, receiver = self._unstored.popleft()
            receiver.confirm(message)
        self.stored += count
        if self.is_full and self._notices.due("room", clock()):
            _log.warning("the spool %s takes messages again", self.file.path)
        self.is_full = False
        self._changed()

    async def _wait_for_room(self, error: StateError) -> None:
        if self._notices.due("full", clock()):
            _log.warning("%s. It holds %d messages, and no more are confirmed for now", error, self.stored)
        self.is_full = True
        self._changed()
        await asyncio.sleep(_RETRY)

    # The output's side.

    async def take(self, most: int = MOST_OUT) -> list[Message]:
        """The oldest that were not taken yet. Any that is never `done` comes again at the next start."""
        await self._until(
            lambda: self.stored > len(self._out) and self._room_out() >= min(most, MOST_OUT // 10)
        )
        most = min(most, self._room_out(), self.stored - len(self._out))
        rows = await self._read(most)
        self._out |= {id(message): row for row, message in rows}
        self._last_taken = rows[-1][0]
        return [message for _, message in rows]

    def done(self, message: Message) -> None:
        self._finished.append(self._out.pop(id(message)))
        self.stored -= 1
        if len(self._finished) in (1, MOST_OUT // 2) or not self.stored:
            self._changed()

    async def set_aside(self, line: bytes) -> None:
        """Keep the line for a message that the output refuses. It is still to be `done`."""
        await self._disk.run(self.file.set_aside, line)

    async def drain(self, seconds: float) -> None:
        """Wait until the output has finished with all, for at most so long."""
        await self._until(lambda: not self.stored, seconds)

    def _room_out(self) -> int:
        return MOST_OUT - len(self._out) - len(self._finished)

    async def _read(self, most: int) -> list[tuple[int, Message]]:
        while True:
            try:
                if rows := await self._disk.run(self.file.read, self._last_taken, most):
                    return rows
                raise DamagedError(f"another program has taken messages out of the spool {self.file.path}")
            except DamagedError:
                raise
            except StateError as error:
                await self._complain("unread", error)

    async def _keep_removing(self) -> None:
        while True:
            await self._until(lambda: self._finished)
            await self._until(lambda: len(self._finished) >= MOST_OUT // 2, _LINGER)
            try:
                await self._remove()
            except DamagedError:
                raise
            except StateError as error:
                await self._complain("unremoved", error)

    async def _remove(self) -> None:
        if rows := self._finished.copy():
            await self._disk.run(self.file.remove, rows)
            del self._finished[: len(rows)]
            self._changed()

    async def _complain(self, topic: str, error: StateError) -> None:
        if self._notices.due(topic, clock()):
            _log.warning("%s. Its messages wait until then", error)
        await asyncio.sleep(_RETRY)

    def _changed(self) -> None:
        self._change.set()
        self._change = asyncio.Event()

    async def _until(self, condition: Callable[[], object], seconds: float | None = None) -> None:
        with suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                while not condition():
                    await self._change.wait()
