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
from alc_proto.cli.plumbing.options import Dashboard, Metrics, Settings, argument, option, with_options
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

_FEEDBACK = options.group(
    "Feedback",
    interval=(
        str,
        "TIME",
        "The senders' interval, as in 10min. It is learned if left out, but --compact needs it.",
    ),
    receiver_id=(
        int,
        "N",
        "Tells one sender's receivers apart, as in 1. With --compact, give each its own: 0 to 3.",
    ),
)
_AGREED = options.group(
    "Wire",
    scheme=(str, "NAME", "With --compact, the senders' scheme (default adaptive)."),
    window=(int, "N", "With --compact, the senders' window (default 16)."),
)
_LORAWAN = options.group(
    "LoRaWAN",
    other_ports=(
        bool,
        None,
        "Also pass on the frames of other FPorts, such as readings that had to go bare.",
    ),
    only_recovered=(
        bool,
        None,
        "Leave out the readings that came in their own frame, since the codec of 'alc wrap-codec' has "
        "passed those on already.",
    ),
    warn_after=(str, "TIME", "Warn if no frame of ours has come by then, as in 2h (default 15min)."),
)
_LIMITS = options.group(
    "Limits",
    queue_size=(
        int,
        "N",
        "Messages that may wait for a slow consumer before packets are dropped "
        "(default 1024, which stretches by up to 16384 for a fast sender).",
    ),
    max_senders=(int, "N", "Sender runs remembered at once (default 20000)."),
    max_window=(int, "N", "The largest window accepted and granted, in messages (default 256)."),
    idle_timeout=(str, "TIME", "Silence after which a sender's run is forgotten, as in 6h (default 1d)."),
)


@with_options(
    options.BUDGET,
    _LORAWAN,
    _FEEDBACK,
    options.KEYS,
    options.PROFILE,
    _AGREED,
    options.AIRTIME,
    options.STATE,
    _LIMITS,
    options.WAIT,
)
def receive(
    url: Annotated[
        list[str],
        argument(
            "URL...",
            "udp://0.0.0.0:7400, kiss:///dev/ttyUSB0?baud=115200 or kiss+tcp://HOST:PORT. "
            "For LoRaWAN, chirpstack://HOST/APPLICATION_ID?fport=N or things+tls://USER@HOST?fport=N, "
            "which receive records, or with --symbol-size the compact profile. A fleet may have several, "
            "and each can give its own &symbol-size=4&interval=10min.",
        ),
    ],
    to: Annotated[
        str,
        option(
            "--to",
            "SINK",
            "stdout (default), udp://HOST:PORT, a broker as in mqtt://HOST/TOPIC, a webhook as in "
            "https://HOST/PATH, or The Things Stack as in things+https://HOST?password-file=FILE.",
        ),
    ] = "stdout",
    form: Annotated[
        Format | None,
        option(
            "--format",
            "text|hex|jsonl|event",
            "Each message as it is (default), in hex, as JSON with its sender (default for MQTT and "
            "LoRaWAN), or as the LoRaWAN server's own uplink event (default for its webhooks and codecs).",
        ),
    ] = None,
    codec: options.Codecs = None,
    header: Annotated[
        list[str] | None,
        options.repeatable(
            "--header",
            "TEXT",
            "A header for a webhook, as in 'Authorization: Bearer TOKEN', or @FILE with one on each line. "
            "It can be repeated.",
        ),
    ] = None,
    spool: Annotated[
        str | None,
        option(
            "--spool",
            "FILE",
            "Confirm a message only once it is in this file, as in alc.spool, "
            "and keep it there until the output has taken it.",
        ),
    ] = None,
    spool_size: Annotated[
        str | None,
        option(
            "--spool-size", "SIZE", f"The most that the spool takes, as in 200MB (default {DEFAULT_SIZE})."
        ),
    ] = None,
    dashboard: Dashboard = False,
    metrics: Metrics = None,
    *,
    settings: Settings,
) -> None:
    """Print each message from any sender on a line of stdout, until stopped.

    Example: alc receive udp://0.0.0.0:7400 --format jsonl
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
