"""The parts that the views are made of. Each state has its own mark or word, so colour is only a help."""

from collections.abc import Collection, Iterable, Sequence
from itertools import groupby
from typing import NamedTuple

from alc_proto.cli.dashboard.lines import Line, cells, fit
from alc_proto.cli.dashboard.story import Answer, Fate, Row, Story
from alc_proto.coding.masks import members
from alc_proto.coding.vectors import Coding
from alc_proto.config import DEFAULT_WORTH, SenderConfig
from alc_proto.gateway.formats import preview, printable
from alc_proto.sim.symbols import least
from alc_proto.units import format_data_rate, format_duration

MARKS = "●▲○✗"
COLOURS = ("green", "bold cyan", "yellow", "bold red")
FATES = ("arrived", "recovered", "pending", "failed")
LABEL = 13
"""Cells for the label at the start of a line."""

_BAR = 16
_SPELLED_OUT = 3  # the most messages of an XOR that are listed
_REPAIRS = {
    Coding.COPY: "A repair here is a plain copy of an earlier message.",
    Coding.XOR: "A repair is a copy, or the XOR (⊕) of messages: knowing all but one gives it.",
    Coding.PREFIX: "A mix is one equation over a run of messages; n mixes can rebuild n lost ones.",
}


class Budget(NamedTuple):
    """Seconds."""

    used: float
    allowance: float
    period: float


def share(part: float, whole: float) -> str:
    if not whole:
        return "-"
    percent = 100 * part / whole
    return f"{percent:.0f}%" if percent >= 9.95 else f"{percent:.2g}%"


def describe(config: SenderConfig) -> str:
    pace = f", a packet every {format_duration(config.interval)}" if config.interval else ""
    is_notable = config.scheme == "adaptive" and config.worth != DEFAULT_WORTH
    worth = f", worth {config.worth:g}" if is_notable else ""
    return f"b={config.b}, window {config.window}{worth}{pace}"


def title(name: str, detail: str, right: str, width: int) -> Line:
    room = width - len(name) - len(right) - 4
    return [(f" {name} ", "bold reverse"), (f" {fit(printable(detail), room)} ", ""), (right, "dim")]


def heading(name: str, width: int, note: str = "") -> Line:
    note = note and f" {note}"
    return [(name, "bold"), (f"{note} " + "─" * (width - cells(name + note) - 1), "dim")]


def labelled(label: str, line: Line) -> Line:
    return [(fit(f" {label}", LABEL), ""), *line]


def strip(fates: Iterable[Fate], width: int) -> Line:
    """The newest that fit, newest on the right."""
    shown = list(fates)[-max(width, 1) :]
    return [(MARKS[fate] * len(list(run)), COLOURS[fate]) for fate, run in groupby(shown)]


def legend(counts: Sequence[int | None], names: Sequence[str] = FATES) -> Line:
    """Each mark with its name and count. A fate with no name is left out."""
    line: Line = []
    for mark, colour, name, count in zip(MARKS, COLOURS, names, counts, strict=True):
        if name:
            line += [(mark, colour), (f" {name}   " if count is None else f" {count:,} {name}   ", "")]
    return line


def gauge(label: str, part: float, whole: float, colour: str, note: str) -> Line:
    filled = max(min(round(_BAR * part / whole), _BAR), 1) if part and whole else 0
    bar = [("█" * filled, colour), ("░" * (_BAR - filled), "dim")]
    return labelled(label, [*bar, (f" {share(part, whole):>6}", "bold"), (f"  {note}", "")])


def dfr(failed: int, ended: int) -> Line:
    return gauge("DFR", failed, ended, "red", f"delivery failure rate: {failed:,} of {ended:,}")


def delay(delays: Collection[float], note: str) -> Line:
    if not delays:
        return labelled("delay", [("-", "")])
    ordered = sorted(delays)
    median, high, worst = (
        rounded(ordered[index]) for index in (len(ordered) // 2, len(ordered) * 95 // 100, -1)
    )
    return labelled("delay", [(f"median {median}, 95% {high}, worst {worst}", ""), (f"  {note}", "dim")])


def link_rate(rate: float | None) -> Line:
    if rate is None:
        return labelled("link rate", [("-", ""), ("  the link has not been the limit", "dim")])
    note = "  got through when the link was last the limit"
    return labelled("link rate", [(f"about {format_data_rate(rate)}", ""), (note, "dim")])


def queueing(seconds: float, note: str) -> Line:
    return labelled("queueing", [(rounded(seconds), ""), (f"  {note}", "dim")])


def rounded(seconds: float) -> str:
    return format_duration(round(seconds, 4 if seconds < 0.01 else 3))


def symbols(sent: int, count: int, loss: float | None, unit: str = "packet") -> Line:
    """The mean over `count` packets or messages, beside the least that could deliver every message."""
    if not count:
        return labelled("symbols", [("-", "")])
    return labelled("symbols", [(f"{sent / count:.2f} a {unit}", ""), (f"  {least_symbols(loss)}", "dim")])


def least_symbols(loss: float | None) -> str:
    if loss is None:
        return "the least possible depends on the loss"
    if loss == 1:
        return "no number would do at 100% loss"
    return f"least possible {least(loss):.2f} at {share(loss, 1)} loss"


def airtime(
    budget: Budget | None, spent: float, size: int, count: int, hold: str = "", frame: str = "packet"
) -> Line:
    """The duty cycle's budget, or without one what was sent: `count` frames of `size` bytes in all."""
    if budget is None:
        sent = f"{size:,} bytes sent" + (f", {size / count:.0f} a {frame}" if count else "")
        on_air = f", {format_duration(spent)} on the air" if spent else ""
        return labelled("airtime", [(sent + on_air, ""), ("  no duty cycle", "dim")])
    note = f"of {format_duration(budget.allowance)} in any {format_duration(budget.period)}"
    return [*gauge("airtime", budget.used, budget.allowance, "magenta", note), (f"  {hold}", "bold yellow")]


def dropped(reasons: dict[str, int]) -> list[Line]:
    text = ", ".join(f"{count:,} {reason}" for reason, count in reasons.items())
    return [labelled("dropped", [(text, "yellow")])] if text else []


def rescue(story: Story) -> Line:
    if story.rescue is None:
        return []
    number, late = story.rescue
    text = f" #{story.label(number)} was missing: later repairs brought it, {rounded(late)} late."
    return labelled("", [(MARKS[Fate.RECOVERED], COLOURS[Fate.RECOVERED]), (text, "")])


def glossary(story: Story) -> list[Line]:
    repairs = [_REPAIRS[row.coding] for row in story.rows if row.masks and row.coding is not None]
    return [
        [(f" {repairs[-1]}" if repairs else "", "dim")],
        [(" ACK: got it. NACK: nothing came. u: first one lacking. β: gaps seen so far.", "dim")],
    ]


def packets(story: Story, width: int, height: int, *, decoded: bool = True) -> list[Line]:
    """The last packets, newest at the bottom, in exactly `height` lines. A sender sees nothing `decoded`."""
    spare = max(width - 80, 0)
    message, repairs = 17 + spare // 3, 20 + spare // 3
    link, recovers = 8, 11 + spare // 5
    if not decoded:
        message, repairs, recovers = message + 8, repairs + recovers - 8, 0
    header = [("new message", message), ("+ repairs", repairs), ("link", link), ("recovers", recovers)]
    lines: list[Line] = [[(" " + "".join(fit(*column) for column in header) + "feedback", "dim")]]
    for row in list(story.rows)[1 - height :] if height > 1 else ():
        faded = "dim" if row.arrived is False else ""
        numbers = " ".join(f"#{story.label(number)}" for number in row.recovered)
        lines.append(
            [
                (f" {fit(_message(story, row), message - 1)} ", faded),
                (f"{fit(_repairs(story, row), repairs - 1)} ", faded),
                _link(row, link),
                (fit(numbers, recovers - 1) + " " * decoded, COLOURS[Fate.RECOVERED]),
                *_answer(story, row.answer),
            ]
        )
    return lines[:height] + [[]] * (height - len(lines))


def _message(story: Story, row: Row) -> str:
    if row.coding is None:
        return f"({row.gap} packet{'s' * (row.gap > 1)})" if row.gap else "(silence)"
    return "(repairs only)" if row.message is None else f'#{story.label(row.seq)} "{preview(row.message)}"'


def _repairs(story: Story, row: Row) -> str:
    def name(mask: int) -> str:
        return str(story.label(row.oldest + mask.bit_length() - 1))

    parts = []
    for mask, same in groupby(row.masks):
        if mask.bit_count() == 1:
            text = f"#{name(mask)}"
        elif row.coding is Coding.PREFIX:
            text = f"mix {name(1)}–{name(mask)}"
        elif mask.bit_count() <= _SPELLED_OUT:
            text = "⊕".join(map(name, members(mask)))
        else:
            text = f"⊕ of {mask.bit_count()}"
        count = len(list(same))
        parts.append(text if count == 1 else f"{count} x {text}")
    return ", ".join(parts)


def _link(row: Row, width: int) -> tuple[str, str]:
    if row.arrived:
        return fit("arrived", width), COLOURS[Fate.ARRIVED]
    if row.arrived is None or (row.coding is None and not row.gap):
        return fit("?", width), "dim"
    return fit("LOST", width), COLOURS[Fate.FAILED]


def _answer(story: Story, answer: Answer | None) -> Line:
    if answer is None:
        return []
    text = f"{'ACK ' if answer.ack else 'NACK'} u={story.label(answer.u)} β={answer.beta}"
    if answer.lost:
        return [(text, "dim"), (" (lost)", "red")]
    return [(text, "green" if answer.ack else "yellow")]
