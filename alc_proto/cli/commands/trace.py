"""`alc trace`: what a log says about a real link."""

import json
import math
from pathlib import Path
from typing import Annotated, Any

import typer

from alc_proto.channels.trace import Trace
from alc_proto.cli.plumbing.columns import aligned
from alc_proto.cli.plumbing.help_text import Group
from alc_proto.cli.plumbing.options import Json
from alc_proto.cli.plumbing.runtime import say
from alc_proto.gateway.formats import printable
from alc_proto.logs.devices import how_to_choose
from alc_proto.logs.options import LogOptions
from alc_proto.logs.reader import DeviceLog, Log, read_losses
from alc_proto.logs.source import SIZE_LIMIT

_COLUMNS = {  # of the table of several devices, after their names
    "sent": "{sent:,}",
    "lost": "{lost:,}",
    "loss": "{loss:.1%}",
    "longest burst": "{longest_burst:,}",
    "resets": "{resets:,}",
}


def _option(metavar: str, text: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=text, rich_help_panel=Group.INPUT)


def trace(
    file: Annotated[
        list[Path],
        typer.Argument(
            metavar="FILE",
            help="One or more log files or folders. A log can be JSON from a LoRaWAN server, CSV, text such "
            "as ping's output, a list of packet counters, or a series of 1 (delivered) and 0 (lost). It may "
            f"be gzipped, and may hold up to {SIZE_LIMIT // 10**6} MB unpacked.",
        ),
    ],
    device: Annotated[
        str | None,
        typer.Option(metavar="ID", help="Report on this device alone. Give its EUI, name or address."),
    ] = None,
    device_column: Annotated[
        str | None,
        _option("NAME", "The column or JSON field that names the device, or `none` if there is only one."),
    ] = None,
    session_column: Annotated[
        str | None,
        _option("NAME", "The column or JSON field that changes each time a device joins or restarts."),
    ] = None,
    counter: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="Where the packet counter is: a column's name or number, a JSON field such as `object.seq`, "
            "or in plain text the word before the number.",
        ),
    ] = None,
    file_format: Annotated[
        str | None,
        _option("KIND", "Read the log as `bits`, `counters`, `json`, `csv` or `text`.", "--format"),
    ] = None,
    order: Annotated[
        str | None,
        _option("HOW", "How the rows are sorted: `oldest-first`, `newest-first`, or `any` if shuffled."),
    ] = None,
    counter_bits: Annotated[
        int | None, _option("N", "The counter's width in bits, such as 8 for one that wraps after 255.")
    ] = None,
    max_gap: Annotated[
        int | None,
        _option("N", "Count a gap of up to N packets as loss, and a longer one as a reset of the counter."),
    ] = None,
    max_late: Annotated[
        int | None,
        _option("N", "Count a step back of up to N as a late packet, and a longer one as a reset."),
    ] = None,
    as_json: Json = False,
) -> None:
    """Measure the losses in a log of a real link.

    Example: alc trace uplinks.ndjson --device door-sensor

    It also fits a loss model to the log, which you can give to other commands as `--channel`. A log of
    several devices gets a row for each, worst first.

    Try it without options first. If the log is ambiguous, the error says which option to add.
    """
    options = LogOptions(
        device, counter, file_format, order, counter_bits, max_gap, max_late, device_column, session_column
    )
    found = read_losses(file, options)
    if isinstance(found, Log):
        report = _report(found)
        typer.echo(json.dumps(report) if as_json else _text(report | {"device": found.spelled_device}))
        return
    reports = sorted(map(_device_report, found), key=_worst_first)
    typer.echo(json.dumps(reports) if as_json else _table(reports))
    say(f"{len(found):,} devices; for a full report, {how_to_choose([each.device for each in found])}")


def _report(log: Log) -> dict[str, Any]:
    link = Trace.of_log(log)
    sent, lost, bursts, fit = link.sent, link.lost, link.bursts, link.fit()
    return {
        "sent": sent,
        "lost": lost,
        "loss": lost / sent,
        "bursts": bursts.total(),
        "mean_burst": lost / bursts.total() if bursts else 0.0,
        "longest_burst": max(bursts, default=0),
        "p_gb": fit.p_gb,
        "p_bg": fit.p_bg,
        "channel": str(fit),
        "replay": str(link),
        "format": log.format,
        "counter": log.counter,
        "device": log.device,
        "newest_first": log.tally.newest_first,
        "sorted_by_time": log.tally.by_time,
        "duplicates": log.tally.duplicates,
        "resets": log.tally.resets,
        "wraps": log.tally.wraps,
        "ignored": log.ignored,
    }


def _text(report: dict[str, Any]) -> str:
    rows = {
        "Read as": report["format"]
        + ", newest first" * report["newest_first"]
        + ", sorted by time" * report["sorted_by_time"],
        "Counter": report["counter"],
        "Device": report["device"],
        "Sent": "{sent:,}".format_map(report),
        "Lost": "{lost:,} ({loss:.1%})".format_map(report),
        "Bursts": report["bursts"]
        and "{bursts:,} (mean {mean_burst:.2f}, longest {longest_burst:,})".format_map(report),
        "Duplicates": report["duplicates"],
        "Counter resets": report["resets"],
        "Counter wraps": report["wraps"],
        "Other records": report["ignored"],
        "Fitted channel": report["channel"],
        "Exact replay": report["replay"],
    }
    return "\n".join(printable(f"{label:<16}{value}") for label, value in rows.items() if value)


def _device_report(found: DeviceLog) -> dict[str, Any]:
    device, log, problem = found
    names = {"name": device.label, "device": device.id or None}
    if log is None:
        return names | {"error": problem}
    report = names | _report(log) | {"error": None}
    return report if device.id else report | {"replay": None}  # No option chooses the unnamed uplinks.


def _worst_first(report: dict[str, Any]) -> tuple[float, int, str]:
    """A device that could not be counted comes before all others."""
    return -report.get("loss", math.inf), -report.get("lost", 0), report["name"]


def _table(reports: list[dict[str, Any]]) -> str:
    return "\n".join(aligned([["device", *_COLUMNS], *map(_row, reports)], gap=2))


def _row(report: dict[str, Any]) -> list[str]:
    """Two devices may have the same name, so the EUI goes with it."""
    name, device = report["name"], report["device"]
    label = printable(name if device in (name.casefold(), None) else f"{name} ({device})")
    if report["error"]:
        return [label, printable(f"not counted: {report['error']}")]
    return [label, *(form.format_map(report) for form in _COLUMNS.values())]
