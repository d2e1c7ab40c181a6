"""The optional onlookers of a running command."""

from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager

from alc_proto.aio.proxy import Proxy
from alc_proto.aio.receiver import Receiver
from alc_proto.aio.sender import Sender
from alc_proto.cli.plumbing.metrics import serve_metrics
from alc_proto.gateway.forwarder import Forwarder
from alc_proto.gateway.spool import Spool
from alc_proto.gateway.tunnel.end import AnyEnd


@asynccontextmanager
async def watched(
    target: Sender | Receiver | Proxy | AnyEnd,
    dashboard: bool,
    metrics: str | None,
    output: Forwarder | Spool | None = None,
    wait: float = 0.0,
) -> AsyncIterator[None]:
    async with AsyncExitStack() as stack:
        if metrics is not None:
            sources = (target,) if output is None else (target, output)
            await stack.enter_async_context(serve_metrics(metrics, *sources, wait=wait))
        if dashboard:
            from alc_proto.cli.dashboard import show_dashboard

            await stack.enter_async_context(show_dashboard(target, output))
        yield
