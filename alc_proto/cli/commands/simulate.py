"""`alc simulate`: what a setting does on a link, without sockets or waiting."""

import json
import signal
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated, Any

import typer

from alc_proto.channels import Channel
from alc_proto.cli.planning import record_options, record_study, record_text
from alc_proto.cli.plumbing import continuous, options
from alc_proto.cli.plumbing.help_text import Group
from alc_proto.cli.plumbing.options import Json, Settings, fields, plain, with_options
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
from alc_proto.cli.plumbing.worth import setting_name, warn_if_ignored, worth_of
from alc_proto.config import SenderConfig
from alc_proto.errors import ConfigError
from alc_proto.gateway.formats import printable
from alc_proto.sim.run import run
from alc_proto.sim.scenario import Scenario, Tally
from alc_proto.units import format_duration

_MESSAGES = 100_000
_MOST_MESSAGES = 10_000_000  # when the run ends by failures


@with_options(
    options.CODING,
    LINK,
    continuous.PATH,
    options.BUDGET,
    record_options.RECORDS,
    plain(
        Group.COMMON,
        "interval",
        str,
        "TIME",
        "The time from one message to the next, such as `10min`. By default it is `1s`, but in continuous "
        "time there is none.",
    ),
    fields(Group.COMMON, SenderConfig, "deadline"),
    options.MTU,
    COMPACT,
    options.COMPACT,
    options.KEYS,
    options.AIRTIME,
)
def simulate(
    messages: Annotated[
        int | None,
        typer.Option(
            metavar="N",
            help="How many messages to send. By default it is 100,000, but 10,000 in continuous time and up "
            "to 2,000 for records.",
        ),
    ] = None,
    until_failures: Annotated[
        int | None,
        typer.Option(
            metavar="N",
            help="Stop once this many messages have failed, or else after `--messages`, which then defaults "
            "to 10,000,000.",
            rich_help_panel=Group.TRAFFIC,
        ),
    ] = None,
    size: Annotated[
        int | None, typer.Option(metavar="BYTES", help="The length of a message.", show_default="8")
    ] = None,
    message_rate: Annotated[
        float | None,
        typer.Option(
            metavar="N",
            help="Produce this many messages a second, whether or not the link keeps up. By default there is "
            "one each `--interval`, or else as many as the sender accepts.",
            rich_help_panel=Group.CONTINUOUS,
        ),
    ] = None,
    as_json: Json = False,
    *,
    settings: Settings,
    context: typer.Context,
) -> None:
    """Simulate one setting on a lossy link, and report how many messages fail.

    Example: alc simulate --channel ge:0.2,0.6 --frp 0.25

    The clock is virtual, and normally moves one `--interval` for each message. With `--rate`, `--delay`,
    `--outage` or `--max-datagram`, the simulation runs in continuous time instead, and compares the result
    with plain UDP. Ctrl-C prints the result so far.

    A `lorawan:` airtime implies `--compact`, unless you give `--records`. For records, `--outage` is only a
    length, such as `3d`. To run the settings that `alc plan` wrote, give its file as `--config`.
    """
    if record_options.are_chosen(settings):
        _run_records(record_options.take_question(settings, size, messages, context), as_json)
        return
    path_options = continuous.take_path(settings, message_rate, context)
    link = take_link(settings, context, needs_losses=not path_options)
    size = _take_size(settings, size, context)
    settle_lorawan(settings, size)
    if settings.get("compact"):
        settings["symbol_size"] = size
    if path_options:
        continuous.refuse_ticks(link, until_failures, context)
        config, path = sender_config(settings), continuous.network_path(path_options, link, context)
        source = continuous.source_for(config, path, size, messages, message_rate)
        warn_if_ignored(config, "worth" in settings)
        _run_continuously(continuous.Comparison(config, link.get("feedback_budget"), path, source), as_json)
    else:
        config = sender_config({"interval": 1.0} | settings)
        if messages is None:
            messages = _MOST_MESSAGES if until_failures else _MESSAGES
        scenario = Scenario(config, **link, messages=messages, until_failures=until_failures, size=size)
        warn_if_ignored(config, "worth" in settings)
        _run_in_ticks(scenario, link["channel"], as_json)


def _run_records(question: record_study.Question, as_json: bool) -> None:
    with _interruptions() as interruptions, progress_bar("simulating", 1) as bar:
        report = record_study.simulate(question, bar.move_to, lambda: bool(interruptions))
    record_text.show(report, question, as_json)
    _exit_if_interrupted(interruptions, report["messages"])


def _run_continuously(comparison: continuous.Comparison, as_json: bool) -> None:
    with _interruptions() as interruptions, progress_bar("simulating", comparison.source.messages) as bar:

        def watch(produced: int) -> bool:
            bar.move_to(produced)
            return bool(interruptions)

        ours, plain = comparison.run(watch)
    report = comparison.report(ours, plain)
    _print(json.dumps(report) if as_json else comparison.text(report))
    _remark(
        comparison.config, trace_caveat(comparison.path.channel, ours.loss_draws), comparison.caveat(ours)
    )
    _exit_if_interrupted(interruptions, ours.messages)


def _run_in_ticks(scenario: Scenario, channel: Channel, as_json: bool) -> None:
    config, messages, until_failures = scenario.config, scenario.messages, scenario.until_failures
    with _interruptions() as interruptions, progress_bar("simulating", 1) as bar:

        def watch(sent: int, failed: int) -> bool:
            if not sent % 2048:
                bar.move_to(max(sent / messages, failed / (until_failures or messages)))
            return bool(interruptions)

        tally = run(scenario, watch)
    report = _report(scenario, tally)
    _print(json.dumps(report) if as_json else _text(setting_name(config, tally.window), report))
    _remark(config, trace_caveat(channel, tally.messages))
    if skipped := tally.ticks - tally.sender.accepted:
        why = (
            "the duty cycle held a packet"
            if tally.sender.held
            else "a repair too large to share a packet took the tick"
        )
        say(f"alc: {skipped:,} messages count as failed because {why}; a real sender would fall behind")
    _exit_if_interrupted(interruptions, tally.messages)


def _print(report: str) -> None:
    """A channel's spec has the names of files and devices in it."""
    typer.echo("\n".join(map(printable, report.split("\n"))))


def _remark(config: SenderConfig, *caveats: str | None) -> None:
    for remark in filter(None, (*cautions(config), *caveats)):
        say(f"alc: {remark}")


def _exit_if_interrupted(interruptions: list[int], messages: int) -> None:
    if interruptions:
        say(f"alc: stopped after {messages:,} messages")
        raise typer.Exit(130)


def _take_size(settings: Settings, size: int | None, context: typer.Context) -> int:
    """--size and --symbol-size are one thing, so either on the command line overrides both in a file."""
    if "symbol_size" not in settings:
        return 8 if size is None else size
    size_is_filed, symbol_size_is_filed = (
        options.is_from_file(context, name) for name in ("size", "symbol_size")
    )
    symbol_size: int = settings.pop("symbol_size") if symbol_size_is_filed else settings["symbol_size"]
    if size is None or (size_is_filed and not symbol_size_is_filed):
        return symbol_size
    if size != symbol_size and size_is_filed == symbol_size_is_filed:
        raise ConfigError("with --compact, --size and --symbol-size are the same thing: give one")
    return size


@contextmanager
def _interruptions() -> Iterator[list[int]]:
    """Collects Ctrl-C and SIGTERM in place of raising."""
    caught: list[int] = []
    before = {
        number: signal.signal(number, lambda number, _: caught.append(number))
        for number in (signal.SIGINT, signal.SIGTERM)
    }
    try:
        yield caught
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def _report(scenario: Scenario, tally: Tally) -> dict[str, Any]:
    config, sender = scenario.config, tally.sender
    interval, timed = config.interval or 1.0, config.airtime is not None
    delays = {name: tally.delay(share) for name, share in continuous.PERCENTILES.items()}
    return {
        "scheme": config.scheme,
        "b": config.b,
        "window": tally.window,
        "worth": worth_of(config),
        "channel": str(scenario.channel),
        "seed": scenario.seed,
        "size": scenario.size,
        "interval_s": interval,
        "compact": config.compact,
        "airtime": config.airtime,
        "feedback_budget": budget_field(scenario.feedback_budget),
        **dfr_fields(tally),
        "packets": sender.packets,
        "lost": tally.lost,
        "delay_s": {name: None if ticks is None else ticks * interval for name, ticks in delays.items()},
        **symbol_fields(tally),
        "xors_per_packet": tally.xors_per_packet,
        "bytes_per_packet": tally.bytes_per_packet,
        "airtime_per_packet_s": tally.airtime_per_packet if timed else None,
        "shed": sender.shed,
        "held": sender.held,
        "feedback_frames": tally.receiver.feedback_frames,
        "feedback_received": sender.feedback_frames,
        "nacks": tally.receiver.nacks,
    }


def _text(setting: str, report: dict[str, Any]) -> str:
    dfr = "{dfr:.3g} (95% interval {dfr_low:.2g} to {dfr_high:.2g})"
    delays = {name: late for name, late in report["delay_s"].items() if late is not None}
    airtime = report["airtime_per_packet_s"]
    least = "the least possible at this loss is {least_symbols:.2f}"
    rows = {
        "Setting": setting + ", on {channel}, seed {seed}",
        "Traffic": f"{{size}} bytes every {format_duration(report['interval_s'])}"
        + ", compact" * report["compact"]
        + ", over {airtime}" * bool(report["airtime"]),
        "Messages": "{messages:,}, of which {failed:,} failed",
        "DFR": dfr if report["failed"] else "below {dfr_high:.2g} (upper limit)",
        "Bound": "{bound:.3g} for any scheme with this b and window, on the same losses",
        "Link loss": f"{report['lost'] / max(report['packets'], 1):.1%} of {{packets:,}} packets",
        "Delay": ", ".join(f"{name} {format_duration(late) if late else 0}" for name, late in delays.items()),
        "Symbols": "{symbols_per_packet:.2f} a packet; "
        + (least if report["least_symbols"] else "no number would do, since every packet was lost"),
        "Per packet": "{bytes_per_packet:.1f} bytes with headers, {xors_per_packet:.2f} symbols XORed"
        + (f", {format_duration(airtime)} on the air" if airtime else ""),
        "Duty cycle": (report["shed"] or report["held"]) and "{shed:,} repairs shed, {held:,} holds",
        "Feedback": "{feedback_frames:,} frames sent ({nacks:,} NACKs), {feedback_received:,} received"
        + ", on a budget of {feedback_budget}" * (report["feedback_budget"] is not None),
    }
    return "\n".join(f"{label:<12}{row.format_map(report)}" for label, row in rows.items() if row)
