"""`alc proxy`."""

import asyncio
from contextlib import AsyncExitStack
from typing import Annotated

import typer

from alc_proto.aio.proxy import Proxy
from alc_proto.cli.plumbing import options, runtime, summary
from alc_proto.cli.plumbing.help_text import Group
from alc_proto.cli.plumbing.options import Dashboard, Metrics, Settings, argument, fields, with_options
from alc_proto.cli.plumbing.preflight import check_before_waiting
from alc_proto.cli.plumbing.watchers import watched
from alc_proto.config import ProxyConfig


@with_options(
    fields(Group.COMMON, ProxyConfig, "loss", "frp", "delay", "rate", "outage"),
    fields(Group.LINK, ProxyConfig, "channel", "feedback_channel", "queue", "max_datagram"),
    options.IMPAIRMENTS,
    fields(Group.LINK, ProxyConfig, "seed"),
    fields(Group.LIMITS, ProxyConfig, "max_senders", "max_queued", "idle_timeout"),
    fields(Group.RUNNING, ProxyConfig, "wait"),
)
def proxy(
    listen_url: Annotated[
        str, argument("LISTEN_URL", "The address to point senders at, such as `udp://127.0.0.1:7401`.")
    ],
    upstream_url: Annotated[
        str, argument("UPSTREAM_URL", "The receiver's address, such as `udp://127.0.0.1:7400`.")
    ],
    dashboard: Dashboard = False,
    metrics: Metrics = None,
    *,
    settings: Settings,
    context: typer.Context,
) -> None:
    """Imitate a bad link between any two UDP programs.

    Example: alc proxy udp://127.0.0.1:7401 udp://127.0.0.1:7400 --loss 30%

    The proxy can lose, delay, duplicate and reorder datagrams, and limit their rate. Without options, it
    passes everything.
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
