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
from alc_proto.cli.plumbing.help_text import Group
from alc_proto.cli.plumbing.inputs import LagWatch, is_datagrams, open_source
from alc_proto.cli.plumbing.options import (
    Dashboard,
    Metrics,
    Settings,
    argument,
    fields,
    option,
    with_options,
)
from alc_proto.cli.plumbing.preflight import check_before_waiting
from alc_proto.cli.plumbing.watchers import watched
from alc_proto.cli.plumbing.worth import warn_if_ignored
from alc_proto.config import SenderConfig
from alc_proto.errors import AlcError, ConfigError, MessageSizeError
from alc_proto.gateway.sources import Source

_GRACE = 2.0  # seconds that the tail gets after Ctrl-C or SIGTERM
_LONG_WAIT = 6.0  # seconds after the end of input, and so longer than the default deadline
_NAMED = 10  # refused messages that get a line of their own


class InputFormat(StrEnum):
    TEXT = "text"
    HEX = "hex"


@with_options(
    fields(Group.COMMON, SenderConfig, "deadline", "interval", "key_file", "sender_id"),
    options.CODING,
    fields(Group.CODING, SenderConfig, "tail"),
    fields(Group.FEEDBACK, SenderConfig, "receivers"),
    options.MTU,
    options.KEYS,
    options.COMPACT,
    options.AIRTIME,
    options.STATE,
)
def send(
    url: Annotated[
        list[str],
        argument(
            "URL...",
            "Where to send: `udp://HOST:PORT`, or a radio modem at `kiss:///dev/ttyUSB0?baud=115200` or "
            "`kiss+tcp://HOST:PORT`. If you give several, each gets the same packets.",
        ),
    ],
    source: Annotated[
        str,
        option(
            "--from",
            "SOURCE",
            "Where the messages come from: `stdin`, `udp://HOST:PORT` to listen for datagrams, or `sensor` "
            "for made-up readings.",
        ),
    ] = "stdin",
    form: Annotated[
        InputFormat,
        option(
            "--format",
            "text|hex",
            "How stdin is read. Each line is one message, either as it is or written in hexadecimal.",
            Group.INPUT,
        ),
    ] = InputFormat.TEXT,
    live: Annotated[
        bool | None,
        option(
            "--live/--no-live",
            None,
            "Never make the source wait: if the link is too slow, drop old messages in favour of new ones. "
            "This is the default only for a `udp://` source.",
            Group.INPUT,
        ),
    ] = None,
    dashboard: Dashboard = False,
    metrics: Metrics = None,
    *,
    settings: Settings,
) -> None:
    """Send each line of stdin as a message.

    Example: seq 100 | alc send udp://127.0.0.1:7400

    At the end of the input, it waits until each message is confirmed or has expired, and prints a summary.
    If a message cannot be sent, for example because it is too large, it is skipped and the exit status is 1.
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
