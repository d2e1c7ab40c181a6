"""The optional onlookers of a running command."""

from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager

from alc_proto.aio.proxy import Proxy
from alc_proto.aio.receiver import Receiver
from alc_proto.aio.sender import Sender


@asynccontextmanager
async def watched(
    target: Sender | Receiver | Proxy, dashboard: bool, metrics: str | None
) -> AsyncIterator[None]:
    async with AsyncExitStack():
        yield
