"""`alc receive`."""

import asyncio
import re
from contextlib import AsyncExitStack
from pathlib import Path
from typing import Annotated

from alc_proto.aio.endpoint import core_of, link_of, with_keys
from alc_proto.aio.files import real_path
from alc_proto.aio.receiver import Receiver, listen
from alc_proto.cli.plumbing import lorawan, options, runtime, summary
from alc_proto.cli.plumbing.help_text import Group
from alc_proto.cli.plumbing.options import (
    Dashboard,
    Metrics,
    Settings,
    argument,
    fields,
    option,
    with_options,
)
from alc_proto.cli.plumbing.outputs import OutputOptions, Spooling, open_output
from alc_proto.cli.plumbing.preflight import check_before_waiting
from alc_proto.cli.plumbing.watchers import watched
from alc_proto.config import ReceiverConfig
from alc_proto.core.lorawan.fleet import FleetCore
from alc_proto.errors import AlcError, ConfigError
from alc_proto.gateway.formats import Format
from alc_proto.gateway.spool import DEFAULT_SIZE
from alc_proto.links.lorawan.link import LorawanLink
from alc_proto.links.lorawan.url import is_network_server


@with_options(
    fields(Group.COMMON, ReceiverConfig, "key_file"),
    options.BUDGET,
    fields(Group.FEEDBACK, ReceiverConfig, "receiver_id"),
    fields(Group.LORAWAN, ReceiverConfig, "other_ports", "only_recovered", "warn_after"),
    options.MTU,
    options.KEYS,
    options.COMPACT,
    fields(Group.COMPACT, ReceiverConfig, "interval", "scheme", "window"),
    options.AIRTIME,
    options.STATE,
    fields(Group.LIMITS, ReceiverConfig, "queue_size", "max_senders", "max_window", "idle_timeout"),
)
def receive(
    url: Annotated[
        list[str],
        argument(
            "URL...",
            "Where to listen: `udp://0.0.0.0:7400`, a radio modem at `kiss:///dev/ttyUSB0?baud=115200` or "
            "`kiss+tcp://HOST:PORT`, or a LoRaWAN server at `chirpstack://HOST/APPLICATION_ID?fport=N` or "
            "`things+tls://USER@HOST?fport=N`. Only LoRaWAN takes several URLs.",
        ),
    ],
    to: Annotated[
        str,
        option(
            "--to",
            "OUTPUT",
            "Where the messages go: `stdout`, `udp://HOST:PORT`, a broker at `mqtt://HOST/TOPIC`, a webhook "
            "at `https://HOST/PATH`, or The Things Stack at `things+https://HOST?password-file=FILE`.",
        ),
    ] = "stdout",
    form: Annotated[
        Format | None,
        option(
            "--format",
            "FORMAT",
            "How each message is written: `text` (as it is), `hex`, `jsonl` (JSON that names its sender) or "
            "`event` (a LoRaWAN server's uplink event). The default is `text`, or JSON for LoRaWAN, brokers "
            "and webhooks.",
        ),
    ] = None,
    codec: options.Codecs = None,
    header: Annotated[
        list[str] | None,
        options.repeatable(
            "--header",
            "TEXT",
            "Add an HTTP header to a webhook's requests, such as `Authorization: Bearer TOKEN`. You can "
            "repeat it, or give `@FILE` to read one header from each line of a file.",
            Group.OUTPUT,
        ),
    ] = None,
    spool: Annotated[
        str | None,
        option(
            "--spool",
            "FILE",
            "Store each message in this file before confirming it, and keep it there until the output has "
            "taken it. Messages then survive a crash, or an outage of the output.",
            Group.OUTPUT,
        ),
    ] = None,
    spool_size: Annotated[
        str | None,
        option(
            "--spool-size", "SIZE", "How large the spool may grow.", Group.OUTPUT, show_default=DEFAULT_SIZE
        ),
    ] = None,
    dashboard: Dashboard = False,
    metrics: Metrics = None,
    *,
    settings: Settings,
) -> None:
    """Receive messages from any number of senders, and print or forward them.

    Example: alc receive udp://0.0.0.0:7400 --format jsonl

    It runs until you stop it. From a LoRaWAN server it expects records, the frames that alc's firmware
    normally sends, and these need no further options. If your devices use the compact profile instead, give
    their `--symbol-size` and `--interval`.
    """
    urls = _rejoined(url)
    is_lorawan = is_network_server(urls[0])
    settings = lorawan.with_profile(settings, urls) if is_lorawan else settings
    config = with_keys(ReceiverConfig(**settings, auto_confirm=spool is None))
    spooling = _spooling(spool, spool_size, config)
    wanted = OutputOptions(to, form, codec or [], header or [], spooling, config.only_recovered)

    async def main(stop: asyncio.Event) -> None:
        async with AsyncExitStack() as stack:
            with runtime.starting(stop):
                await check_before_waiting(config.wait, urls[0], metrics)
                output = await stack.enter_async_context(open_output(wanted, urls, config.wait))
                receiver = await stack.enter_async_context(listen(urls, config))
            try:
                with runtime.starting(stop):
                    watching = watched(receiver, dashboard, metrics, output.measured, config.wait)
                    await stack.enter_async_context(watching)
            except AlcError:  # The messages that have come meanwhile will not come again.
                stop.set()
                await output.serve(receiver, stop)
                raise
            _tell_of_start(receiver)
            stranded = await output.serve(receiver, stop)
        runtime.say(summary.of_receiver(receiver.stats, is_lorawan))
        if stranded:
            raise AlcError(f"the output is not being read: up to {stranded} messages were not written")

    runtime.run(main)


def _tell_of_start(receiver: Receiver) -> None:
    core, link = core_of(receiver), link_of(receiver)
    if isinstance(core, FleetCore) and isinstance(link, LorawanLink):
        for line in lorawan.opening_lines(core, link):
            runtime.say(line)
    runtime.say(f"listening on {receiver.url}")


def _rejoined(pieces: list[str]) -> list[str]:
    """ALC_URL is split at white space, which a path or a password in it may hold."""
    return re.split(r" (?=[\w+]+://)", " ".join(pieces))


def _spooling(path: str | None, size: str | None, config: ReceiverConfig) -> Spooling | None:
    if path is None:
        if size is not None:
            raise ConfigError("--spool-size needs a spool, as in --spool alc.spool")
        return None
    if config.state_file and real_path(config.state_file) == real_path(Path(path)):
        raise ConfigError("--spool and --state-file name the same file: give each its own")
    return Spooling(path, size or DEFAULT_SIZE)
