"""`alc decode`: the readings in an exported log of a LoRaWAN server."""

import asyncio
import logging
from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from contextlib import closing, contextmanager
from datetime import datetime
from pathlib import Path
from typing import Annotated

import typer

from alc_proto.cli.decoding.export import Entry, Export, Skipped
from alc_proto.cli.decoding.ports import PortSurvey
from alc_proto.cli.decoding.replay import Replay, Totals
from alc_proto.cli.plumbing import lorawan, options
from alc_proto.cli.plumbing.help_text import Group
from alc_proto.cli.plumbing.options import Settings, fields, option, with_options
from alc_proto.cli.plumbing.runtime import say
from alc_proto.cli.plumbing.summary import counted
from alc_proto.config import LAST_FPORT, ReceiverConfig
from alc_proto.core import notices
from alc_proto.core.events import Message
from alc_proto.errors import ConfigError
from alc_proto.gateway.formats import Format, Renderer
from alc_proto.gateway.sinks import to_stdout
from alc_proto.logs.errors import listed
from alc_proto.logs.source import SIZE_LIMIT, Source
from alc_proto.logs.spool import Spool, sort_into


@with_options(
    fields(Group.COMMON, ReceiverConfig, "only_recovered"),
    fields(Group.LORAWAN, ReceiverConfig, "other_ports"),
    fields(Group.COMPACT, ReceiverConfig, "symbol_size", "interval", "scheme", "window"),
)
def decode(
    log: Annotated[
        list[Path],
        typer.Argument(
            metavar="LOG...",
            help="Files or folders of JSON events from ChirpStack v4 or The Things Stack, in any order. They "
            f"may be gzipped, and may hold up to {SIZE_LIMIT // 10**6} MB unpacked.",
        ),
    ],
    fport: Annotated[
        list[int] | None,
        typer.Option(
            metavar="N",
            min=1,
            max=LAST_FPORT,
            help="The FPort on which the devices send alc's frames, such as 42. You can repeat it. Records "
            "are found without it.",
        ),
    ] = None,
    form: Annotated[
        Format | None,
        option(
            "--format",
            "FORMAT",
            "How each reading is written: `text` (as it is), `hex`, `jsonl` (JSON with its device and time) "
            "or `event` (the server's uplink event). The default is `jsonl`, or `event` with a codec.",
        ),
    ] = None,
    codec: options.Codecs = None,
    *,
    settings: Settings,
) -> None:
    """Recover the readings from a log that a LoRaWAN server exported.

    Example: alc decode uplinks.ndjson --only-recovered

    It prints them in order of time, as `alc receive` would have delivered them. If your devices use the
    compact profile, give their `--fport`, `--symbol-size` and `--interval`.
    """
    fports = set(fport or ())
    config = ReceiverConfig(**lorawan.with_profile(settings, []), feedback_budget=0)
    if config.compact and not fports:
        raise ConfigError("nothing marks the compact profile's frames, so give their port, as in --fport 42")
    renderer = Renderer(form or (Format.EVENT if codec else Format.JSONL), codec or [])
    source = Source(log)
    with closing(Spool[list[Entry]]()) as entries, closing(Spool[list[Message]]()) as readings:
        export = Export(entries, fports, keeps_events=renderer.needs_event)
        source.read_with(export.read)
        survey = PortSurvey(export.devices())
        replay = Replay(config, fports, survey)
        with _one_warning_of_each_kind():
            sort_into(readings, replay.readings(export.devices()), _by_time)
        if not replay.totals.frames and not replay.totals.dropped["unproven"]:
            raise ConfigError(f"{source.name}: {_why_no_frames(survey, fports, config, export.skipped)}")
        asyncio.run(_print(readings.read(), renderer))
    if export.skipped.lines:
        say(f"alc: the first line that was skipped is {export.skipped.first_problem}")
    if elsewhere := replay.totals.elsewhere:
        say(
            f"alc: {counted(elsewhere.total(), 'uplink')} on FPort {', '.join(map(str, sorted(elsewhere)))} "
            "gave no reading: give --other-ports for their bare payloads, or decode each profile by itself"
        )
    say(_summary(replay.totals, export.skipped))


@contextmanager
def _one_warning_of_each_kind() -> Iterator[None]:
    """A receiver warns of each device, and again each day. Here the summary counts the rest."""
    counts = Counter[object]()

    def is_first(record: logging.LogRecord) -> bool:
        counts[record.msg] += 1
        return counts[record.msg] == 1

    notices.log.addFilter(is_first)
    try:
        yield
    finally:
        notices.log.removeFilter(is_first)


def _by_time(message: Message) -> tuple[datetime | None, int, int]:
    return message.taken_at, message.sender_id, message.seq


async def _print(pieces: Iterable[list[Message]], renderer: Renderer) -> None:
    for messages in pieces:
        await to_stdout([renderer.render(message) for message in messages])


def _why_no_frames(
    survey: PortSurvey, fports: Collection[int], config: ReceiverConfig, skipped: Skipped
) -> str:
    unread = ""
    if skipped.lines:
        unread = f" ({counted(skipped.lines, 'line')} skipped, the first at {skipped.first_problem})"
    if not survey.frames and skipped.lines:
        return f"it has no payload that can be read{unread}: give the events as the server wrote them"
    if not survey.frames:
        return "none of its uplinks has a payload: export them with their data or frm_payload"
    seen = listed(f"{fport} ({counted(count, 'uplink')})" for fport, count in survey.frames.most_common())
    if found := survey.record_ports():
        wrong = "--symbol-size and --fport" if config.compact else "--fport"
        advice = f"those on {min(found)} are records, so leave out {wrong}"
    elif config.compact:
        advice = "check --fport, and that --symbol-size, --scheme and --window are the devices' own"
    else:
        advice = "for the compact profile, give --fport, --symbol-size and --interval"
    where = f" on FPort {', '.join(map(str, sorted(fports)))}" if fports else ""
    return f"it has no frame of ours{where}{unread}. Its payloads are on FPort {seen}: {advice}"


def _summary(totals: Totals, skipped: Skipped) -> str:
    passed_over = [
        counted(count, noun)
        for count, noun in [
            (skipped.lines, "unreadable line"),
            (skipped.repeats, "repeated event"),
            (skipped.other_events, "other event"),
            (skipped.files, "other file"),
        ]
        if count
    ]
    dropped = ", ".join(f"{count} {reason}" for reason, count in totals.dropped.items())
    return (
        f"{counted(totals.readings, 'reading')} from {counted(totals.devices, 'device')}, "
        f"{totals.recovered} of them recovered, {totals.missing} still missing; "
        f"skipped {', '.join(passed_over) or 'nothing'}" + f"; dropped {dropped}" * bool(dropped)
    )
