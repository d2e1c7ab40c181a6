"""`alc plan`: the legal settings for a link, and a config file with the cheapest that is good enough."""

import json
import math
import os
from pathlib import Path
from typing import Annotated, Any

import typer

from alc_proto.cli.plumbing import options
from alc_proto.cli.plumbing.config_file import VERSION
from alc_proto.cli.plumbing.options import Json, Settings, with_options
from alc_proto.cli.plumbing.progress import progress_bar
from alc_proto.cli.plumbing.runtime import say
from alc_proto.cli.plumbing.scenario import (
    LINK,
    dfr_fields,
    symbol_fields,
    take_caution,
    take_link,
    trace_caveat,
)
from alc_proto.cli.plumbing.worth import setting_name, worth_of
from alc_proto.config import KEY_BYTES, MAX_WINDOW, SenderConfig
from alc_proto.errors import AlcError, ConfigError
from alc_proto.sim.ladder import Setting
from alc_proto.sim.planner import DEFAULT_SCHEMES, Plan, make_plan, messages_to_show
from alc_proto.sim.scenario import Scenario, Tally
from alc_proto.textfile import read_text
from alc_proto.units import format_duration, parse_share
from alc_proto.wire.keyfile import parse_keys

_CELLS = (
    "{b}|{window}|{worth}|{messages}|{dfr:.1e}|{dfr_high:.1e}|"
    "{symbols_per_packet:.2f}|{bytes_per_packet:.1f}|{feedback_share:.0%}"
)

_TRAFFIC = options.group(
    "Traffic",
    interval=(str, "TIME", "From one message to the next, as in 10min. Required."),
    deadline=(str, "TIME", "How late a message may be, as in 2h (default 16 intervals)."),
    scheme=(
        str,
        "NAME",
        "Try only this one, as in selective (default none, repetition, selective, adaptive).",
    ),
)
_WIRE = options.pick(options.PROFILE, "mtu") | options.group(
    "Wire",
    compact=(bool, None, "Plan for 3-byte headers. Every message must then have exactly --size bytes."),
)


@with_options(_TRAFFIC, LINK, options.BUDGET, _WIRE, options.KEYS, options.AIRTIME)
def plan(
    size: Annotated[
        int, typer.Option(metavar="BYTES", min=0, max=65507, help="The length of a message, as in 8.")
    ],
    target: Annotated[
        str, typer.Option(metavar="SHARE", help="The share of messages that may fail, as in 1% or 1e-4.")
    ] = "0.1%",
    out: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Write the config here, as in alc.toml, in place of printing it."),
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace the --out file if it exists.")] = False,
    messages: Annotated[
        int | None,
        typer.Option(
            metavar="N",
            min=1,
            help="Messages that a setting is judged on (default about 40 ÷ target, up to 150000).",
        ),
    ] = None,
    as_json: Json = False,
    *,
    settings: Settings,
) -> None:
    """Simulate the settings that are legal on a link, and choose the cheapest that meets a target DFR.

    Example: alc plan --size 8 --interval 10min --airtime lora:sf=9 --region eu868 --channel ge:0.1,0.5

    The airtime options apply to each end. If no setting meets the target, the exit status is 1.
    """
    goal = parse_share(target)
    if not 0 < goal < 1:
        raise ConfigError("--target must be above 0 and below 1, as in 0.1%")
    if out is not None:
        _check_writable(out, force)
    link = take_link(settings)
    base, caution = take_caution(_base_config(settings, size))
    schemes = [base.scheme] if "scheme" in settings else DEFAULT_SCHEMES
    with progress_bar("planning", 1) as bar:
        found = make_plan(Scenario(base, **link, size=size), goal, schemes, messages, bar.move_to)

    config = _config_text(found.choice, settings, out) if found.choice else None
    reason = None if found.choice else _why_not(found, goal, base)
    if config and out:
        with open(out, "w" if force else "x", encoding="utf-8") as file:
            file.write(config)
    if as_json:
        typer.echo(json.dumps(_report(found, goal) | {"config": config, "reason": reason}))
    elif found.legal:
        typer.echo(_table(found, goal) + (f"\n\n{config.rstrip()}" if config and not out else ""))
    if found.legal and (caveat := trace_caveat(link["channel"], found.messages)):
        say(f"alc: {caveat}")
    if found.legal and caution:
        say(f"alc: {caution}")
    if reason:
        raise AlcError(reason)
    say(
        f"wrote {out}: use it with --config at both ends"
        if out
        else "add --out alc.toml to write this config"
    )


def _check_writable(out: Path, force: bool) -> None:
    if out.is_dir() or not os.access(out.parent, os.W_OK):
        raise ConfigError(f"{out} cannot be written: give --out a file in a folder that exists")
    if os.path.lexists(out) and not force:
        raise ConfigError(f"{out} exists: give another --out, or --force to replace it")


def _base_config(settings: Settings, size: int) -> SenderConfig:
    """What all settings share, with the longest window that the deadline allows."""
    if "interval" not in settings:
        raise ConfigError("give the time from one message to the next, as in --interval 10min")
    fields = dict(settings)
    if fields.get("compact"):
        fields["symbol_size"] = size
    if key_file := fields.pop("key_file", None):
        parse_keys(read_text(Path(key_file), "key file"), key_file)
        fields["key"] = bytes(KEY_BYTES)  # only the size of what it adds matters here
    config = SenderConfig(**fields)
    if not (config.deadline and config.interval):
        return config
    window = math.floor(min(config.deadline / config.interval + 1e-9, MAX_WINDOW))
    return config.model_copy(update={"window": window, "deadline": None})


def _config_text(choice: Setting, settings: Settings, out: Path | None) -> str:
    config, budget = choice.scenario.config, choice.scenario.feedback_budget
    both: dict[str, object] = {
        name: value for name, value in settings.items() if name not in ("deadline", "scheme")
    }
    if "key_file" in both:
        both["key_file"] = os.path.abspath(settings["key_file"])
    coding = {"scheme": config.scheme, "window": config.window}
    if config.compact:
        both |= coding | {"symbol_size": config.symbol_size}
    price = {"worth": round(config.worth)} if config.scheme == "adaptive" else {}
    tables = {
        "send": coding | {"b": config.b} | price | both,
        "receive": both | ({} if budget is None else {"feedback_budget": budget}),
    }
    lines = [
        f"# From alc plan, for messages of {choice.scenario.size} bytes: "
        f"a DFR below {choice.tally.dfr_interval[1]:.2g} on the channel that it was given.",
        f"version = {VERSION}",
    ]
    for command, table in tables.items():
        # Without one, a restart forgets the airtime spent, and a compact sender must first wait out a window.
        if config.compact or config.duty_cycle or "region" in settings:
            table["state_file"] = f"{out.stem if out else 'alc'}.{command}.state"
        lines += ["", f"[{command}]"]
        lines += [
            f"{name.replace('_', '-')} = {json.dumps(v, ensure_ascii=False)}" for name, v in table.items()
        ]
    return "\n".join(lines) + "\n"


def _name(setting: Setting) -> str:
    return setting_name(setting.scenario.config, setting.scenario.config.window)


def _why_not(found: Plan, target: float, base: SenderConfig) -> str:
    shorter = "" if base.compact or not base.airtime else "; --compact has shorter frames"
    if not found.legal:
        reason = found.illegal[0][1] if found.illegal else "the deadline leaves no packet for a repair"
        one_way = "; --feedback-budget 0 does without" * ("feedback" in reason)
        return f"no setting is legal: {reason}{one_way}{shorter}"
    clean = [
        each for each in found.legal if each.tally.messages == found.messages and not each.tally.failures
    ]
    if clean:
        return (
            f"{_name(clean[0])} lost none of {found.messages:,} messages, too few to "
            f"show a DFR of {target:g}: give --messages {messages_to_show(target, clean[0].tally.burst)}"
        )
    best = min(found.legal, key=lambda each: each.tally.dfr_interval[1])
    tally, floor = best.tally, min(each.tally.bound for each in found.legal)
    if floor > target:
        why = f"no scheme with these b and windows could beat {floor:.2g}, so allow a longer --deadline"
    elif tally.dfr <= target:
        why = "that is too close to call, so give more --messages"
    elif tally.sender.shed or tally.sender.held:
        why = "the duty cycle leaves too little for repairs, so send less often"
    else:
        why = "allow a longer --deadline or more feedback"
    return (
        f"no setting meets a DFR of {target:g}: the best is {_name(best)}, "
        f"with {tally.dfr:.2g} (at most {tally.dfr_interval[1]:.2g}); {why}{shorter}"
    )


def _fields(setting: Setting, target: float) -> dict[str, Any]:
    config, tally = setting.scenario.config, setting.tally
    ticks = tally.messages + tally.window - 1
    seconds, timed = ticks * (config.interval or 1.0), config.airtime is not None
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
        "feedback_share": tally.receiver.feedback_frames / ticks,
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
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = [" ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in rows]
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
