"""Keeps a LoRaWAN core's devices in the ledger, without making an answer or the loop wait for the disk."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from typing import TYPE_CHECKING

from alc_proto.aio.clock import clock
from alc_proto.aio.keeper import Disk
from alc_proto.config import ReceiverConfig
from alc_proto.core.lorawan.fleet import FleetCore
from alc_proto.core.lorawan.saved import SavedDevice
from alc_proto.core.notices import Notices, log
from alc_proto.errors import StateError
from alc_proto.links.lorawan.link import LorawanLink

if TYPE_CHECKING:
    from alc_proto.aio.ledger import Ledger

_EVERY = 1.0  # seconds between two writes, unless the core has reached a milestone


@asynccontextmanager
async def lorawan_core(
    config: ReceiverConfig, link: LorawanLink
) -> AsyncIterator[tuple[FleetCore, "Bookkeeper | None"]]:
    """The core, which starts from the locked state file if one is configured, as the link's session does."""
    applications = [server.application(config) for server in link.servers]
    core = FleetCore(config, clock(), applications)  # a configuration that is refused leaves no file behind
    if config.state_file is None:
        yield core, None
        return
    from alc_proto.aio.ledger import Ledger  # some builds of Python lack sqlite3

    disk = Disk(Ledger(config.state_file))
    try:
        core = FleetCore(config, clock(), applications, await disk.run(disk.file.open))
        link.stored_client_id = disk.file.client_id
        yield core, Bookkeeper(disk, core)
    finally:
        await disk.close()


class Bookkeeper:
    """Writes at once after a milestone, such as a downlink, otherwise once a second, and on leaving."""

    def __init__(self, disk: "Disk[Ledger]", core: FleetCore) -> None:
        self._disk = disk
        self._core = core
        self._unsaved: dict[str, SavedDevice] = {}
        self._milestones = 0
        self._urgent = asyncio.Event()
        self._notices = Notices({})

    async def __aenter__(self) -> None:
        self._saving = asyncio.create_task(self._keep_saving())

    async def __aexit__(self, *_: object) -> None:
        """The core must have taken its last event."""
        self._saving.cancel()
        try:
            await self._save()
        except StateError as error:
            log.warning("%s; the last changes of %d devices were not kept", error, len(self._unsaved))

    def top_up(self) -> None:
        """Call after each round of polling."""
        if self._core.milestones != self._milestones:
            self._milestones = self._core.milestones
            self._urgent.set()

    async def _keep_saving(self) -> None:
        while True:
            with suppress(TimeoutError):
                async with asyncio.timeout(_EVERY):
                    await self._urgent.wait()
            self._urgent.clear()
            try:
                await self._save()
            except StateError as error:
                if self._notices.due("unsaved", clock()):
                    log.warning("%s; until then a restart would forget downlinks and deliveries", error)
                await asyncio.sleep(_EVERY)

    async def _save(self) -> None:
        """Changes stay unsaved until a write of them has succeeded."""
        self._unsaved = changes = self._unsaved | self._core.take_changes()
        if changes:
            await self._disk.run(self._disk.file.save, changes)
            self._unsaved = {}
