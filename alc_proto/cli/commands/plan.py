"""`alc plan`: the legal settings for a link, and a config file with the cheapest that is good enough."""

import json
import math
import os
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

from alc_proto.cli.planning import advice, record_options, record_study, record_text
from alc_proto.cli.planning.comparison import Comparison, comparison_text
from alc_proto.cli.planning.config_text import config_text
from alc_proto.cli.planning.header_text import header_text, settle_firmware
from alc_proto.cli.plumbing import options
from alc_proto.cli.plumbing.columns import aligned
from alc_proto.cli.plumbing.help_text import Group
from alc_proto.cli.plumbing.options import Json, Settings, plain, with_options
from alc_proto.cli.plumbing.progress import progress_bar
from alc_proto.cli.plumbing.runtime import say
from alc_proto.cli.plumbing.scenario import (
    COMPACT,
    LINK,
    budget_field,
    cautions,
    dfr_fields,
    sender_config,
    settle_lorawan,
    symbol_fields,
    take_link,
    trace_caveat,
)
from alc_proto.cli.plumbing.worth import worth_of
from alc_proto.config import MAX_WINDOW, SenderConfig
from alc_proto.errors import AlcError, ConfigError
from alc_proto.sim.firmware import for_firmware, require_steady_airtime
from alc_proto.sim.ladder import Setting
from alc_proto.sim.planner import DEFAULT_SCHEMES, Plan, make_plan
from alc_proto.sim.scenario import Scenario, Tally
from alc_proto.units import format_duration, parse_share

_CELLS = (
    "{b}|{window}|{worth}|{messages}|{dfr:.1e}|{dfr_high:.1e}|"
    "{symbols_per_packet:.2f}|{bytes_per_packet:.1f}|{feedback_share:.0%}"
)


@with_options(
    plain(
        Group.COMMON,
        "interval",
        str,
        "TIME",
        "The time from one message to the next, such as `10min`. A plan for records can take it from a log.",
    ),
    plain(
        Group.TRAFFIC,
        "deadline",
        str,
        "TIME",
        "How late a message may arrive, such as `2h`. By default it is 16 intervals, and records have none.",
    ),
    plain(
        Group.CODING,
        "scheme",
        str,
        "NAME",
        "Try only this scheme. By default the plan tries `none`, `repetition`, `selective` and `adaptive`.",
    ),
    LINK,
    options.BUDGET,
    record_options.FOR_PLAN,
    options.MTU,
    COMPACT,
    options.KEYS,
    options.fields(Group.COMMON, SenderConfig, "airtime"),
    options.AIRTIME,
)
def plan(
    size: Annotated[
        int | None,
        typer.Option(
            metavar="BYTES", min=0, max=65507, help="The length of a message. Only records can do without it."
        ),
    ] = None,
    target: Annotated[
        str, typer.Option(metavar="SHARE", help="The share of messages that may miss their deadline.")
    ] = "0.1%",
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="Write the chosen settings to this config file, such as `alc.toml`."
        ),
    ] = None,
    header: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="Plan for the compact sender in C, and write its settings to this header file.",
            rich_help_panel=Group.OUTPUT,
        ),
    ] = None,
    force: Annotated[
        bool,
        typer.Option(
            "--force",
            help="Replace the files of `--out` and `--header` if they exist.",
            rich_help_panel=Group.OUTPUT,
        ),
    ] = False,
    messages: Annotated[
        int | None,
        typer.Option(
            metavar="N",
            min=1,
            help="How many messages to simulate for each setting. By default it is about 40 divided by the "
            "target, up to 150,000, or up to 2,000 for records.",
            rich_help_panel=Group.TRAFFIC,
        ),
    ] = None,
    as_json: Json = False,
    *,
    settings: Settings,
    context: typer.Context,
) -> None:
    """Find the cheapest settings that deliver enough messages on a link.

    Example: alc plan --size 8 --interval 10min --airtime lorawan:eu868,sf=9 --channel ge:0.1,0.5

    Describe your messages and the link's losses. The plan simulates the settings that keep to the radio's
    limits at both ends, and prints the cheapest that meets `--target`. If none does, the exit status is 1.

    With a `lorawan:` airtime and `--size`, it plans for the compact profile. Without `--size` it plans for
    records, and may choose their `--history`, `--allowance` and `--extra-uplinks`.
    """
    goal = parse_share(target)
    if not 0 < goal < 1:
        raise ConfigError("--target must be above 0 and below 1, as in 0.1%")
    if record_options.are_chosen(settings, by_default=size is None) or "outage" in settings:
        _plan_records(record_options.take_question(settings, size, messages, context), goal, as_json)
        return
    if size is None:
        raise ConfigError(
            "give the length of a message, as in --size 8, or for records --airtime lorawan:eu868,sf=9"
        )
    _check_outputs(out, header, force)
    if header:
        settle_firmware(settings, size)
    model = settle_lorawan(settings, size)
    advice.require_interval(settings, size, model)
    fields = take_link(settings, context)
    base = for_firmware(_base_config(settings, size)) if header else _base_config(settings, size)
    link, warnings = Scenario(base, **fields, size=size), cautions(base)
    schemes = [base.scheme] if "scheme" in settings else DEFAULT_SCHEMES
    veto = require_steady_airtime if header else None
    with progress_bar("planning", 1) as bar:
        found = make_plan(link, goal, schemes, messages, bar.move_to, veto)

    config = config_text(found.choice, settings, out) if found.choice else None
    reason = None if found.choice else advice.why_not(found, goal, base)
    native = Comparison(replace(link, messages=found.messages), model).report() if model else None
    if config and out:
        _write(out, config, force)
    if found.choice and header:
        _write(header, header_text(found.choice.scenario.config), force)
    if as_json:
        budget = {"feedback_budget": budget_field(link.feedback_budget)}
        typer.echo(
            json.dumps(
                _report(found, goal) | budget | {"lorawan": native, "config": config, "reason": reason}
            )
        )
    else:
        sections = [
            found.legal and _table(found, goal),
            native and comparison_text(native, found.choice or advice.closest(found), bool(found.choice)),
            model and found.choice and advice.payload_note(found.choice, model),
            config and not out and _shown(config),
        ]
        if any(sections):
            typer.echo("\n\n".join(str(section) for section in sections if section))
    if found.legal:
        for remark in filter(None, (trace_caveat(fields["channel"], found.messages), *warnings)):
            say(f"alc: {remark}")
    if reason:
        raise AlcError(reason)
    if header:
        say(f"wrote {header} for the C sender, whose simpler policy can fail up to twice as often as shown")
    if out:
        ends = "at the receiver" if header else "at both ends"
        say(f"wrote {out}: use it with --config {ends}, and with alc simulate")
    else:
        say("add --out alc.toml to write this config")


def _plan_records(question: record_study.Question, target: float, as_json: bool) -> None:
    with progress_bar("planning", 1) as bar:
        report = record_study.plan(question, target, bar.move_to)
    report["verdict"] = record_text.verdict(report, question)
    record_text.show(report, question, as_json)
    if not report["meets_target"]:
        raise AlcError(f"records miss the target of {100 * target:g}% here")


def _shown(config: str) -> str:
    """With invisible characters as TOML's escapes, so that it still names the same files when it is saved."""

    def escaped(code: int) -> str:
        return f"\\u{code:04x}" if code <= 0xFFFF else f"\\U{code:08x}"

    return "".join(c if c.isprintable() or c == "\n" else escaped(ord(c)) for c in config.rstrip())


def _check_outputs(out: Path | None, header: Path | None, force: bool) -> None:
    if out and header and os.path.realpath(out) == os.path.realpath(header):
        raise ConfigError("--out and --header name the same file: give each its own")
    for flag, path in ("--out", out), ("--header", header):
        if path is None:
            continue
        if path.is_dir() or not os.access(path.parent, os.W_OK):
            raise ConfigError(f"{path} cannot be written: give {flag} a file in a folder that exists")
        if os.path.lexists(path) and not force:
            raise ConfigError(f"{path} exists: give another {flag}, or --force to replace it")


def _write(path: Path, text: str, force: bool) -> None:
    with open(path, "w" if force else "x", encoding="utf-8") as file:
        file.write(text)


def _base_config(settings: Settings, size: int) -> SenderConfig:
    """What all settings share, with the longest window that the deadline allows."""
    config = sender_config(settings | ({"symbol_size": size} if settings.get("compact") else {}))
    if not (config.deadline and config.interval):
        return config
    window = math.floor(min(config.deadline / config.interval + 1e-9, MAX_WINDOW))
    return config.model_copy(update={"window": window, "deadline": None})


def _fields(setting: Setting, target: float) -> dict[str, Any]:
    config, tally = setting.scenario.config, setting.tally
    seconds, timed = tally.ticks * (config.interval or 1.0), config.airtime is not None
    return {
        **_coding(config),
        "worth": worth_of(config),
        **dfr_fields(tally),
        **symbol_fields(tally),
        "meets_target": setting.meets(target),
        "bytes_per_packet": tally.bytes_per_packet,
        "airtime_per_packet_s": tally.airtime_per_packet if timed else None,
        "sender_duty": tally.sender.airtime / seconds if timed else None,
        "receiver_duty": tally.receiver.airtime / seconds if timed else None,
        "feedback_share": tally.feedback_share,
    }


def _coding(config: SenderConfig) -> dict[str, Any]:
    return {"scheme": config.scheme, "b": config.b, "window": config.window}


def _report(found: Plan, target: float) -> dict[str, Any]:
    return {
        "target": target,
        "legal": [_fields(each, target) for each in found.legal],
        "illegal": [_coding(config) | {"reason": reason} for config, reason in found.illegal],
        "choice": found.choice and _fields(found.choice, target),
    }


def _table(found: Plan, target: float) -> str:
    timed = found.legal[0].scenario.config.airtime is not None
    rows = [
        ["  scheme", "b", "window", "worth", "messages", "DFR", "(limit)", "symbols", "bytes", "feedback"]
    ]
    rows[0] += ["airtime", "sender", "recvr"] * timed
    for each in found.legal:
        cells = _fields(each, target)
        row = _CELLS.format_map(cells | {"worth": f"{cells['worth']:g}" if cells["worth"] else "-"})
        if timed:
            row += f"|{format_duration(each.cost)}|{cells['sender_duty']:.3%}|{cells['receiver_duty']:.3%}"
        rows.append(
            [
                f"{'*' if each is found.choice else ' '} {cells['scheme']}",
                *row.replace("0.0e+00", "0").split("|"),
            ]
        )
    lines = aligned(rows)
    lines += [
        "",
        "(limit) is the most that the DFR can be, with 95% confidence.",
        _symbols_note((found.choice or found.legal[0]).tally),
        *["So are bytes, feedback and airtime; then comes each end's share of time on the air."] * timed,
    ]
    if found.choice:
        lines.append(f"* is the cheapest whose limit is within {target:g}.")
    if found.illegal:
        lines += ["", "Not legal:"]
        lines += [f"  {each.scheme}, b={each.b}, window {each.window}: {why}" for each, why in found.illegal]
    return "\n".join(lines)


def _symbols_note(tally: Tally) -> str:
    least = f" (the least possible at {tally.loss:.0%} loss is {tally.least_symbols:.2f})"
    return f"Symbols are for each packet{least if tally.loss < 1 else ''}."
