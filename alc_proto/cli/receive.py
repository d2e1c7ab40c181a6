"""`alc receive`."""

import asyncio
from contextlib import suppress
from typing import Annotated

import typer

from alc_proto.aio.receiver import Receiver, listen
from alc_proto.cli import options, runtime, summary
from alc_proto.cli.formats import Format
from alc_proto.cli.options import Dashboard, Metrics, Settings, option, with_options
from alc_proto.cli.sinks import Sink, open_sink
from alc_proto.cli.watchers import watched
from alc_proto.config import ReceiverConfig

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
_LIMITS = options.group(
    "Limits",
    queue_size=(
        int,
        "N",
        "Messages that may wait for a slow consumer before packets are dropped (default 1024).",
    ),
    max_senders=(int, "N", "Sender runs remembered at once (default 20000)."),
    max_window=(int, "N", "The largest window accepted, in messages (default 256)."),
    idle_timeout=(str, "TIME", "Silence after which a sender's run is forgotten, as in 6h (default 1d)."),
)


@with_options(
    options.BUDGET, _FEEDBACK, options.KEYS, options.PROFILE, _AGREED, options.AIRTIME, options.STATE, _LIMITS
)
def receive(
    url: Annotated[
        str,
        typer.Argument(
            metavar="URL",
            envvar="ALC_URL",
            show_envvar=False,
            help="udp://0.0.0.0:7400, kiss:///dev/ttyUSB0?baud=115200 or kiss+tcp://HOST:PORT.",
        ),
    ],
    to: Annotated[
        str, option("--to", "SINK", "stdout (default), udp://HOST:PORT, or a broker as in mqtt://HOST/TOPIC.")
    ] = "stdout",
    form: Annotated[
        Format | None,
        option(
            "--format",
            "text|hex|jsonl",
            "Each message as it is (default), in hex, or as JSON with its sender.",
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
    config = ReceiverConfig(**settings)

    async def main(stop: asyncio.Event) -> None:
        async with open_sink(to, form) as sink, listen(url, config) as receiver:
            runtime.say(f"listening on {receiver.url}")
            async with watched(receiver, dashboard, metrics):
                # Closing ends the loop in `_pump`, but only after all that was received has gone out.
                closer = asyncio.create_task(_close_at(stop, receiver))
                try:
                    with suppress(BrokenPipeError):
                        await _pump(receiver, sink)
                finally:
                    closer.cancel()
            runtime.say(summary.of_receiver(receiver.stats))

    runtime.run(main)


async def _close_at(stop: asyncio.Event, receiver: Receiver) -> None:
    await stop.wait()
    await receiver.close()


async def _pump(receiver: Receiver, sink: Sink) -> None:
    async for message in receiver:
        await sink([message, *[await receiver.receive() for _ in range(receiver.pending)]])
