"""`dial`, which opens a connection."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from alc_proto.aio.clock import clock_of_loop
from alc_proto.aio.connection import Connection, ConnectionEndpoint
from alc_proto.aio.endpoint import given_or_default, resolved
from alc_proto.aio.keeper import Disk, stored_state
from alc_proto.aio.state import StateFile
from alc_proto.config import ConnectionConfig
from alc_proto.core.connection.endpoints import DiallerCore
from alc_proto.links.base import Link
from alc_proto.links.urls import client_link


class Dialler(ConnectionEndpoint):
    """It has one `connection` at a time. Its link and its duty cycle outlast them."""

    def __init__(self, core: DiallerCore, link: Link, disk: Disk[StateFile] | None) -> None:
        super().__init__(core, link, disk)
        self._dialling = core

    def _begin(self) -> None:
        self.connection = self._adopt(self._dialling.connection)
        self._touch(self._dialling.connection)

    def dial_again(self) -> None:
        """Call it only once the connection has ended."""
        self._dialling.dial(self._clock())
        self._begin()

    async def answered(self) -> bool:
        """Wait for the server's first packet, and return whether the connection goes on."""
        connection = self.connection
        while connection.peer_id is None and not connection.closed:
            await connection._progress.wait()
        return not connection.closed


@asynccontextmanager
async def open_dialler(target: str | Link, config: ConnectionConfig | None) -> AsyncIterator[Dialler]:
    link = client_link(target) if isinstance(target, str) else target
    config = resolved(given_or_default(config, ConnectionConfig), link)
    async with stored_state(config) as (disk, saved):
        dialler = Dialler(DiallerCore(config, clock_of_loop()(), saved=saved), link, disk)
        async with dialler._opened(config.wait):
            yield dialler
            await dialler.connection.close()


@asynccontextmanager
async def dial(target: str | Link, config: ConnectionConfig | None = None) -> AsyncIterator[Connection]:
    """Open a `Connection` to the server at `target`, which is a URL or a `Link`.

    It does not wait for an answer, since the first packet carries data. `config` is a `ConnectionConfig`.
    Leaving the block closes the connection, and leaving it by an exception stops at once.
    """
    async with open_dialler(target, config) as dialler:
        yield dialler.connection
