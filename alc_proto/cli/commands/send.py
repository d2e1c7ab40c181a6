"""`alc send`."""

import asyncio
from contextlib import AsyncExitStack
from enum import StrEnum
from typing import Annotated

import typer

from alc_proto.aio.clock import clock
from alc_proto.aio.endpoint import with_keys
from alc_proto.aio.sender import Sender, connect
from alc_proto.cli.plumbing import options, runtime, summary
from alc_proto.cli.plumbing.inputs import LagWatch, is_datagrams, open_source
from alc_proto.cli.plumbing.options import Dashboard, Metrics, Settings, argument, option, with_options
from alc_proto.cli.plumbing.preflight import check_before_waiting
from alc_proto.cli.plumbing.watchers import watched
from alc_proto.cli.plumbing.worth import warn_if_ignored
from alc_proto.config import SenderConfig
from alc_proto.errors import AlcError, ConfigError, MessageSizeError
from alc_proto.gateway.sources import Source

_GRACE = 2.0  # seconds that the tail gets after Ctrl-C or SIGTERM
_LONG_WAIT = 6.0  # seconds after the end of input, and so longer than the default deadline
_NAMED = 10  # refused messages that get a line of their own

_IDENTITY = options.group(
    "Wire",
    sender_id=(int, "N", "Names this sender across restarts, as in 7 (default 0)."),
    receivers=(int, "N", "How many receivers answer on a shared link, as in 3 (default one for each URL)."),
)


class InputFormat(StrEnum):
    TEXT = "text"
    HEX = "hex"


@with_options(
    options.CODING,
    options.TIMING,
    _IDENTITY,
    options.KEYS,
    options.PROFILE,
    options.AIRTIME,
    options.STATE,
    options.WAIT,
)
def send(
    url: Annotated[
        list[str],
        argument(
            "URL...",
            "udp://HOST:PORT, kiss:///dev/ttyUSB0?baud=115200 or kiss+tcp://HOST:PORT. "
            "Several get the same packets.",
        ),
    ],
    source: Annotated[
        str,
        option(
            "--from",
            "SOURCE",
            "stdin (default), sensor (made-up readings), or udp://HOST:PORT to take datagrams, "
            "which implies --live.",
        ),
    ] = "stdin",
    form: Annotated[
        InputFormat,
        option("--format", "text|hex", "Each line of stdin is a message (default), or one in hex."),
    ] = InputFormat.TEXT,
    live: Annotated[
        bool | None,
        option(
            "--live/--no-live",
            None,
            "The source cannot wait: deadlines run from arrival, and stale messages are dropped for fresh "
            "ones. The default for udp:// alone.",
        ),
    ] = None,
    dashboard: Dashboard = False,
    metrics: Metrics = None,
    *,
    settings: Settings,
) -> None:
    """Send each line of stdin as a message, then finish the repairs and print a summary.

    Example: seq 100 | alc send udp://127.0.0.1:7400 --interval 50ms

    A message that cannot be sent is skipped with a line on stderr, and the exit status is then 1.
    """
    config = with_keys(SenderConfig(**settings))
    warn_if_ignored(config, "worth" in settings)
    is_live = is_datagrams(source) if live is None else live
    refused = 0

    async def pump(messages: Source, sender: Sender) -> None:
        nonlocal refused
        lag = LagWatch(source, sender)
        async for where, message, arrived in messages:
            try:
                if isinstance(message, AlcError):
                    raise message
                if is_live:
                    sender.offer(message, age=max(0.0, clock() - arrived))
                else:
                    await sender.send(message)
                    lag.accepted(arrived)
            except (MessageSizeError, ConfigError) as error:
                refused += 1
                if refused <= _NAMED:
                    runtime.say(f"alc: {where} was not sent: {error}")

    async def main(stop: asyncio.Event) -> None:
        async with AsyncExitStack() as stack:
            with runtime.starting(stop):
                await check_before_waiting(config.wait, source if is_datagrams(source) else None, metrics)
                reading = open_source(
                    source, form is InputFormat.HEX, config.interval, config.symbol_size, config.wait
                )
                sender = await stack.enter_async_context(connect(url, config))
                messages = await stack.enter_async_context(reading)
                await stack.enter_async_context(watched(sender, dashboard, metrics, wait=config.wait))
            await runtime.until(stop, pump(messages, sender))
            notice = asyncio.get_running_loop().call_later(_LONG_WAIT, _explain_wait, sender)
            stack.callback(notice.cancel)
            await runtime.until(stop, sender.close(), _GRACE)
        runtime.say(summary.of_sender(sender.stats) + (f"; {refused} refused" if refused else ""))

    runtime.run(main)
    if refused:
        raise typer.Exit(1)


def _explain_wait(sender: Sender) -> None:
    stats = sender.stats
    waiting = summary.counted(stats.accepted - stats.confirmed - stats.unconfirmed, "message")
    runtime.say(f"input has ended: waiting for feedback or the deadline of {waiting}; Ctrl-C stops sooner")
