"""Keeps a core's state on disk ahead of its use, so that neither a datagram nor the loop waits."""

import asyncio
import secrets
from collections.abc import AsyncIterator, Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager
from typing import Any, Generic, Protocol, TypeVar

from alc_proto.aio.blocks import Blocks, Transmitting
from alc_proto.aio.clock import clock_of_loop
from alc_proto.aio.state import StateFile
from alc_proto.config import LinkConfig, SenderConfig
from alc_proto.core.notices import Notices, log
from alc_proto.core.saved import SavedState
from alc_proto.errors import StateError

T = TypeVar("T")

# With a key the number is the nonce. This range is past any that release 0.1 took from the clock, but near
# enough for a receiver of that release to follow the step.
_FIRST_NUMBERS = range(1 << 39, 1 << 41)

_RETRY = 0.5  # seconds after a save that failed


class _Closable(Protocol):
    def close(self) -> None: ...


File = TypeVar("File", bound=_Closable)


class Disk(Generic[File]):
    """A file that is touched only from a thread of its own, and so in the order of the calls."""

    def __init__(self, file: File) -> None:
        self.file = file
        self._thread = ThreadPoolExecutor(1, "alc-state")

    def run(self, work: Callable[..., T], *arguments: Any) -> "asyncio.Future[T]":
        """The work is done even if the result is cancelled."""
        return asyncio.shield(asyncio.get_running_loop().run_in_executor(self._thread, work, *arguments))

    async def close(self) -> None:
        """A cancellation waits too: the lock outlasts the last write, and the next run needs it."""
        closed, cancellation = asyncio.get_running_loop().run_in_executor(self._thread, self.file.close), None
        self._thread.shutdown(wait=False)
        while not closed.done():
            try:
                await asyncio.shield(closed)
            except asyncio.CancelledError as error:
                cancellation = error
        if cancellation:
            raise cancellation


@asynccontextmanager
async def stored_state(
    config: LinkConfig,
) -> AsyncIterator[tuple[Disk[StateFile] | None, SavedState | None]]:
    """The locked state file, if one is configured, and what it holds."""
    if config.state_file is None:
        yield None, None
        return
    disk = Disk(StateFile(config.state_file, trust_clock=config.trust_clock))
    try:
        saved = await disk.run(disk.file.open)
        if saved is None or _may_be_anothers(saved.counter, config):
            saved = SavedState(saved.spent if saved else [], secrets.choice(_FIRST_NUMBERS))
        yield disk, saved
    finally:
        await disk.close()


def _may_be_anothers(counter: int, config: LinkConfig) -> bool:
    """Keyed senders of release 0.1 that were left at the default id all count from the same clock."""
    if not (isinstance(config, SenderConfig) and config.compact and config.key is not None):
        return False
    return config.sender_id == 0 and counter < _FIRST_NUMBERS.start


class Keeper:
    """Stores each block as it falls due, and on leaving what was really used.

    `resume` is called whenever a datagram that waited for a block may go.
    """

    def __init__(self, disk: Disk[StateFile], core: Transmitting, resume: Callable[[], None]) -> None:
        self.blocks = Blocks(core)
        self._disk = disk
        self._core = core
        self._resume = resume
        self._clock = clock_of_loop()
        self._saving: asyncio.Task[None] | None = None
        self._notices = Notices({})

    async def __aenter__(self) -> None:
        await self._store_block()

    async def __aexit__(self, *_: object) -> None:
        """The core must have sent its last."""
        if self._saving:
            self._saving.cancel()
        try:
            await self._disk.run(self._disk.file.save, self._core.save(self._clock()))
        except StateError as error:  # the last block stays counted, which is safe
            log.warning("%s", error)

    def top_up(self) -> None:
        """Call after each round of polling."""
        if self._saving is None and self.blocks.is_due():
            self._saving = asyncio.create_task(self._keep_storing())

    async def _keep_storing(self) -> None:
        while self.blocks.is_due():
            try:
                await self._store_block()
            except StateError as error:
                if self._notices.due("unsaved", self._clock()):
                    log.warning("%s; sending will stop until then", error)
                await asyncio.sleep(_RETRY)
            else:
                self._resume()
        self._saving = None

    async def _store_block(self) -> None:
        block = self.blocks.next(self._clock())
        await self._disk.run(self._disk.file.save, block.saved, block.airtime)
        self.blocks.stored(block)
