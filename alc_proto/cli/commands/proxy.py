"""`alc proxy`."""

import asyncio
from contextlib import AsyncExitStack
from typing import Annotated

import typer

from alc_proto.aio.proxy import Proxy
from alc_proto.cli.plumbing import options, runtime, summary
from alc_proto.cli.plumbing.options import Dashboard, Metrics, Settings, argument, with_options
from alc_proto.cli.plumbing.preflight import check_before_waiting
from alc_proto.cli.plumbing.watchers import watched
from alc_proto.config import ProxyConfig

_LIMITS = options.group(
    "Limits",
    max_senders=(int, "N", "Senders served at once (default 1000)."),
    max_queued=(int, "N", "Datagrams held back at once (default 10000)."),
    idle_timeout=(str, "TIME", "Silence after which a sender is forgotten, as in 10min (default 1h)."),
)


@with_options(options.CHANNEL, options.PATH, options.IMPAIRMENTS, _LIMITS, options.WAIT)
def proxy(
    listen_url: Annotated[str, argument("LISTEN_URL", "Where senders send, as in udp://127.0.0.1:7401.")],
    upstream_url: Annotated[str, argument("UPSTREAM_URL", "The receiver, as in udp://127.0.0.1:7400.")],
    dashboard: Dashboard = False,
    metrics: Metrics = None,
    *,
    settings: Settings,
    context: typer.Context,
) -> None:
    """Stand in for a bad link: limit, lose, delay, repeat and reorder any program's UDP datagrams.

    Example: alc proxy udp://127.0.0.1:7401 udp://127.0.0.1:7400 --channel bernoulli:0.3 --frp 0.5

    With no options it passes everything.

    All senders share --rate and its queue. Times in --rate and --outage count from the first datagram.
    """
    options.settle_loss(settings, context)
    config = ProxyConfig(**settings)

    async def main(stop: asyncio.Event) -> None:
        async with AsyncExitStack() as stack:
            with runtime.starting(stop):
                await check_before_waiting(config.wait, listen_url, metrics)
                running = await stack.enter_async_context(Proxy(listen_url, upstream_url, config))
                await stack.enter_async_context(watched(running, dashboard, metrics, wait=config.wait))
                runtime.say(f"listening on {running.url}, forwarding to {upstream_url}")
            await stop.wait()
        runtime.say(summary.of_proxy(running.stats))

    runtime.run(main)
