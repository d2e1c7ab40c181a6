"""`dial`, which opens a connection."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from alc_proto.aio.clock import clock_of_loop
from alc_proto.aio.connection import Connection, ConnectionEndpoint
from alc_proto.aio.endpoint import given_or_default, resolved
from alc_proto.aio.keeper import stored_state
from alc_proto.config import ConnectionConfig
from alc_proto.core.connection.endpoints import DiallerCore
from alc_proto.links.base import Link
from alc_proto.links.urls import client_link


@asynccontextmanager
async def dial(target: str | Link, config: ConnectionConfig | None = None) -> AsyncIterator[Connection]:
    """Connect to a server at a URL or over a Link. It waits for no answer: the first packet carries data.

    Leaving the block closes the connection. Leaving it by an exception stops at once.
    """
    link = client_link(target) if isinstance(target, str) else target
    config = resolved(given_or_default(config, ConnectionConfig), link)
    async with stored_state(config) as (disk, saved):
        core = DiallerCore(config, clock_of_loop()(), saved=saved)
        endpoint = ConnectionEndpoint(core, link, disk)
        async with endpoint._opened(config.wait):
            connection = endpoint._adopt(core.connection)
            endpoint._touch(core.connection)
            yield connection
            await connection.close()
