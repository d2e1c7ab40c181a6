"""A report on records in words, and a plan's verdict."""

import json
import math
from collections.abc import Iterator
from textwrap import fill

import typer

from alc_proto.channels.trace import Trace
from alc_proto.cli.planning.record_study import (
    DAY,
    MOST_HISTORY,
    RESEND_ROOM,
    Question,
    Report,
    airtime_limit,
    is_bare_legal,
)
from alc_proto.cli.plumbing.columns import aligned
from alc_proto.cli.plumbing.runtime import say
from alc_proto.gateway.formats import printable
from alc_proto.wire.records import TRAILER_BYTES

_UNITS = ("days", DAY), ("h", 3600), ("min", 60)
_WIDTH = 100
_CLEARLY = 0.8  # A figure is better than another if it is at most this share of it.


def show(report: Report, question: Question, as_json: bool) -> None:
    if as_json:
        typer.echo(json.dumps(report))
    else:
        sections = (
            _setting(report, question),
            _table(report),
            _notes(report),
            _outage(report),
            report.get("verdict"),
        )
        typer.echo("\n\n".join("\n".join(map(_line, lines)) for lines in sections if lines))
    for caveat in _caveats(report, question):
        say(f"alc: {caveat}")


def verdict(report: Report, question: Question) -> list[str]:
    """Its paragraphs."""
    ours, bare, target, config = (report[key] for key in ("records", "bare", "target", "config"))
    if not report["meets_target"]:
        lines = [f"Records miss the target of {_percent(target)}. {_why_not(report, question)}"]
        if is_bare_legal(report) and ours["dfr"] > max(_CLEARLY * bare["dfr"], target):
            how = "worse than" if _CLEARLY * ours["dfr"] > bare["dfr"] else "no better than"
            lines.append(f"Records are {how} bare uplinks here, of which {_percent(bare['dfr'])} fail.")
    elif config == "RecordConfig()" and not report["extra_uplinks"]:
        lines = [f"The defaults will do: {config} meets the target of {_percent(target)}."]
    else:
        lines = [f"This meets the target of {_percent(target)}:", f"    {config}"]
        if report["allowance_s"] and "allowance" not in question.given:
            lines.append("The allowance keeps the device within the duty cycle while it catches up.")
        if extras := report["extra_uplinks"]:
            lines.append(f"Between two readings, send up to {_extras(extras)} while wants_uplink() is true.")
    return [*lines, *_alternatives(report)]


def _alternatives(report: Report) -> Iterator[str]:
    """Neither bare uplinks nor the compact profile survive an outage, so then airtime is no argument."""
    ours, bare, compact, outage = (report[key] for key in ("records", "bare", "compact", "outage"))
    target, is_met = report["target"], report["meets_target"]
    if bare["dfr"] <= target and is_met and not outage:
        yield "Bare uplinks meet the target too on this link, with less airtime."
    elif compact:
        is_safer = ours["dfr"] > target and compact["dfr"] < _CLEARLY * min(ours["dfr"], bare["dfr"])
        is_cheaper = compact["airtime_per_day_s"] < _CLEARLY * ours["airtime_per_day_s"]
        if is_safer or (is_cheaper and compact["dfr"] <= target and not outage):
            yield (
                f"The compact profile does better here: {_percent(compact['dfr'])} of its readings fail, "
                f"with {_seconds(compact['airtime_per_day_s'])} of airtime a day. To plan it, give "
                f"--size {report['payloads'][0]['size']} and no option of records."
            )
    worst_day = max(ours["worst_day_s"], outage["worst_day_s"] if outage and is_met else 0)
    if is_met and bare["airtime_per_day_s"] < report["fair_use_s"] < worst_day:
        yield "On The Things Network, plan again with --allowance 30s."


def _why_not(report: Report, question: Question) -> str:
    ours, outage, room = report["records"], report["outage"], report["room"]
    allowed, faster = report["target"] * report["messages"], "a faster data rate or shorter readings"
    limit = airtime_limit(report)
    if not is_bare_legal(report):
        return f"Even bare uplinks need more than {_seconds(limit)} a day. Send less often, or use {faster}."
    if outage and not outage["recoveries"]:
        return "No history is long enough for this outage. Take readings less often."
    if report["bare_lost"] > allowed or (outage and report["went_bare"] > allowed):
        return f"Readings that go bare are not protected. Use {faster}."
    if ours["never"] <= allowed < ours["dfr"] * report["messages"]:
        return f"{_percent(ours['dfr'])} of the readings miss the deadline. Allow a longer --deadline."
    if room < RESEND_ROOM:
        return f"With {room} bytes of room, nothing can be sent again. Use a faster data rate."
    if not (report["frp"] and report["feedback_budget"]):
        return "Without downlinks, the device cannot learn what to send again. Allow some."
    if "history" in question.given and report["history_needed"] > _CLEARLY * report["history"]:
        return f"A history of {report['history']:,} is too short. Leave out --history to have one chosen."
    if report["allowance_s"] and ours["worst_day_s"] > _CLEARLY * limit:
        return f"{_seconds(limit)} a day leaves too little to catch up. Send less often, or use {faster}."
    return f"The device does not catch up with its losses. Use {faster}, or allow more uplinks or downlinks."


def _setting(report: Report, question: Question) -> list[str]:
    sizes = sorted({each["size"] for each in report["payloads"]})
    ports = sorted({each["fport"] for each in report["payloads"]})
    span = f"{sizes[0]}" + f" to {sizes[-1]}" * (len(sizes) > 1)
    is_logged = "sizes" not in question.given
    device = f"history of {report['history']:,} readings ({_kilobytes(report['history_bytes'])})"
    rows = {
        "Readings": f"{span} bytes"
        + f" (mean {question.mean_size:.0f})" * (len(sizes) > 1)
        + f" on FPort {', '.join(map(str, ports))}, as in the log," * is_logged
        + f" every {_time(report['interval_s'])}",
        "Link": f"{report['data_rate']}, with room for {report['room']} bytes",
        "Losses": f"{_percent(report['loss'])} of uplinks, from {report['channel']}, seed {report['seed']}",
        "Downlinks": f"budget {report['feedback_budget']}, {_percent(report['frp'])} arrive"
        + " (assumed; set it with --frp)" * ("frp" not in question.given)
        + ", one uplink late" * report["feedback_rides"],
        "Device": device
        + f", up to {_extras(report['extra_uplinks'])} a reading" * bool(report["extra_uplinks"]),
        "Run": f"{report['messages']:,} readings, or {_time(report['messages'] * report['interval_s'])}",
    }
    return [f"{label:<11}{row}" for label, row in rows.items()]


def _table(report: Report) -> list[str]:
    both, deadline = (report["records"], report["bare"]), report["deadline_s"]
    rows = [["", "Records", "Bare uplinks"]]
    on_time = f"On time (within {_time(deadline)})" if deadline else "On time"
    for label, key in (on_time, "on_time"), ("Late", "late"), ("Never", "never"):
        rows.append([label, *(_percent(each[key] / report["messages"]) for each in both)])
    for label, key in ("Airtime a day", "airtime_per_day_s"), ("  on the worst day", "worst_day_s"):
        rows.append([label, *(_seconds(each[key]) for each in both)])
    for label, key in ("Uplinks a day", "uplinks_per_day"), ("Downlinks a day", "downlinks_per_day"):
        rows.append([label, *(f"{each[key]:,.1f}".removesuffix(".0") for each in both)])
    for label, limit in _limits(report).items():
        rows.append([f"{label}, {limit:g} s a day", *(_kept(each, limit) for each in both)])
    return _columns(rows)


def _limits(report: Report) -> dict[str, float]:
    keys = {"The Things Network": "fair_use_s", "Duty cycle": "duty_cycle_s", "Allowance": "allowance_s"}
    return {label: report[key] for label, key in keys.items() if report[key]}


def _kept(outcome: Report, limit: float) -> str:
    if outcome["airtime_per_day_s"] > limit:
        return "over"
    return "over at worst" if outcome["worst_day_s"] > limit else "within"


def _notes(report: Report) -> list[str]:
    delays, room, lines = report["records"]["late_delay_s"], report["room"], []
    if delays["max"]:
        median, most, last = map(_time, delays.values())
        lines.append(
            f"Half of the late readings come within {median}, 95% within {most}, and all within {last}."
        )
    if report["falls_behind"]:
        lines.append(
            "The device was behind for most of the run, so in a longer one the waits may keep growing."
        )
    if report["went_bare"]:
        lines.append(
            f"{_percent(report['went_bare'] / report['messages'])} of the readings leave no room for the "
            f"trailer of {TRAILER_BYTES} bytes, so they go bare and are not protected. "
            "The receiver passes them on only with --other-ports."
        )
    if report["held"]:
        causes = ["do not fit the data rate"] * any(each["size"] > room for each in report["payloads"])
        causes += ["would exceed the allowance"] * bool(report["allowance_s"])
        lines.append(
            f"{_percent(report['held'] / report['messages'])} of the readings {' or '.join(causes)}, "
            "so they wait in the history."
        )
    if room < RESEND_ROOM:
        lines.append(f"Nothing can be sent from the history, since that needs {RESEND_ROOM} bytes of room.")
    return lines


def _outage(report: Report) -> list[str]:
    if not (outage := report["outage"]):
        return []
    title = f"An outage of {_time(outage['length_s'])} covers {outage['messages']:,} readings."
    if not outage["recoveries"]:
        return [f"{title} A history holds at most {MOST_HISTORY:,}."]
    fate = f"{outage['never']:,} of them do not come" if outage["never"] else "all of them come"
    title += f" With this device's settings, {fate}."
    if report["room"] < RESEND_ROOM:
        return [title]
    rows = [["", "Catching up", "History needed", "Worst day"]]
    for each in outage["recoveries"]:
        history = each["history"] and f"{each['history']:,} readings, {_kilobytes(each['history_bytes'])}"
        rows.append(
            [
                f"Up to {_extras(each['extra_uplinks'])}" if each["extra_uplinks"] else "No extra uplinks",
                "over " * (not history) + _time(each["catch_up_s"]),
                history or "unknown",
                _seconds(each["worst_day_s"]),
            ]
        )
    return [title, *_columns(rows)]


def _caveats(report: Report, question: Question) -> Iterator[str]:
    channel, readings, interval = question.scenario.channel, report["messages"], report["interval_s"]
    if isinstance(channel, Trace) and readings < channel.sent:
        longest = _time(max(channel.bursts, default=0) * interval)
        yield (
            f"the worst {readings:,} in a row of the log's {channel.sent:,} uplinks were judged; "
            f"for them all, give --messages {channel.sent}. Its longest outage lasts {longest}"
        )
    elif isinstance(channel, Trace) and readings > channel.sent:
        yield (
            f"the log's {channel.sent:,} uplinks were repeated; for other losses like them, "
            f"try --channel {channel.fit()}"
        )
    if readings * interval < DAY:
        yield (
            "the run is shorter than a day, so its daily figures may pass limits that a "
            f"device would keep: give --messages {math.ceil(2 * DAY / interval)}"
        )
    if report.get("meets_target") and report["target"] * readings < 1:
        yield f"the run is too short for the target: give --messages {math.ceil(1 / report['target'])}"


def _columns(rows: list[list[str]]) -> list[str]:
    return aligned(rows, gap=3)


def _line(text: str) -> str:
    """Sentences are wrapped. A channel's spec has the names of files and devices in it."""
    text = printable(text)
    return fill(text, _WIDTH, break_on_hyphens=False) if text.endswith(".") else text


def _extras(count: int) -> str:
    return f"{count} extra uplink" + "s" * (count > 1)


def _percent(share: float) -> str:
    """To three figures, but never 100% for less than all."""
    return f"{100 * share:.{6 if share > 0.999 else 3}g}%"


def _seconds(seconds: float) -> str:
    return f"{seconds:.3g} s" if seconds < 100 else f"{seconds:,.0f} s"


def _kilobytes(size: int) -> str:
    return f"{size / 1000:,.{int(size < 10_000)}f} kB"


def _time(seconds: float) -> str:
    unit, length = next((each for each in _UNITS if seconds >= 2 * each[1]), ("s", 1))
    return f"{seconds / length:,.1f}".removesuffix(".0") + f" {unit}"
