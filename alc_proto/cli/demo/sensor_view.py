"""What the sensor scene shows while it runs, and what it says at the end."""

from typing import Any

from alc_proto.cli.dashboard import widgets
from alc_proto.cli.dashboard.lines import Line
from alc_proto.cli.dashboard.probes import budget_of
from alc_proto.cli.dashboard.screen import View
from alc_proto.cli.dashboard.story import Fate
from alc_proto.cli.dashboard.widgets import COLOURS, LABEL, gauge, heading, labelled, legend, share, strip
from alc_proto.cli.demo.sensor import Trial
from alc_proto.gateway.formats import printable
from alc_proto.sim import symbols
from alc_proto.units import format_duration

_TALLEST = 34
_IDEAS = {
    "adaptive": "tracks what the receiver probably lacks, and sends mixes of that",
    "selective": "repeats or XORs the messages that are not yet confirmed",
    "windowed": "XORs from the oldest missing message on",
    "repetition": "repeats messages that are not yet confirmed",
    "blind": "XORs random recent messages, and ignores feedback",
    "none": "sends each message once, so it shows what the link loses",
}
_HEADER = f" {'scheme':<{LABEL - 1}}link loss  recovered  failed     DFR  95% delay  bytes  symbols"


def _figures(trial: Trial) -> str:
    result, delays = trial.result(), sorted(trial.story.delays)
    high = format_duration(round(delays[len(delays) * 95 // 100], 3)) if delays else "-"
    return (
        f"{share(result['lost'], result['packets']):>9}{result['recovered']:>11,}{result['failed']:>8,}"
        f"{share(result['failed'], result['messages']):>8}{high:>11}{result['bytes_per_packet']:>7.1f}"
        f"{result['symbols_per_packet']:>9.2f}"
    )


def _per_packet(trials: list[Trial]) -> str:
    return f"bytes and symbols a packet; {widgets.least_symbols(trials[0].loss)}"


class _DemoView(View):
    free_rows = 2
    status_every = 1.0

    def __init__(self, trials: list[Trial], messages: int) -> None:
        super().__init__()
        self._trials, self._messages = trials, messages

    async def refresh(self) -> None:
        for trial in self._trials:
            trial.expire()

    def _top(self, what: str, width: int) -> list[Line]:
        trial = self._trials[0]
        link, progress = trial.proxy.config, f"{sum(trial.story.counts):,}/{self._messages:,}"
        path = f" sender → lossy link ({printable(link.channel)}) → receiver"
        return [
            widgets.title("alc demo", f"{what}, {widgets.describe(trial.config)}", progress, width),
            [(f"{path}; {link.frp:.0%} of feedback gets back", "dim")],
        ]


class TrialView(_DemoView):
    def frame(self, width: int, height: int) -> list[Line]:
        trial, room = self._trials[0], width - LABEL - 1
        story, stats, lost = trial.story, trial.sender.stats, trial.proxy.stats.lost
        top = [
            *self._top(trial.config.scheme, width),
            heading("Messages", width, "one mark each, newest on the right"),
            labelled("link alone", strip(trial.first_tries, room)),
            labelled("with coding", strip(story.fates, room)),
            labelled("", legend(story.counts)),
            widgets.rescue(story),
            heading("Packets", width),
        ]
        hold = f"{stats.shed:,} repairs shed" if stats.shed else ""
        if stats.held_for:
            hold = f"HELD {format_duration(stats.held_for)}"
        bottom = [
            heading("Result", width),
            gauge("link loss", lost, stats.packets, "red", f"{lost:,} of {stats.packets:,} packets lost"),
            widgets.dfr(story.counts[Fate.FAILED], story.decided),
            widgets.delay(story.delays, "until delivered"),
            widgets.symbols(symbols.sent(stats), stats.packets, trial.loss),
            widgets.airtime(budget_of(trial.sender), stats.airtime, stats.bytes_sent, stats.packets, hold),
        ]
        room = min(height, _TALLEST) - len(top + bottom)
        glossary = widgets.glossary(story) if room > 6 else []
        return top + widgets.packets(story, width, room - len(glossary)) + glossary + bottom

    def status(self) -> list[str]:
        trial = self._trials[0]
        counts = zip(trial.story.counts, widgets.FATES, strict=True)
        return [
            f"{', '.join(f'{count} {name}' for count, name in counts)}; "
            f"link loss {share(trial.proxy.stats.lost, trial.sender.stats.packets)}, "
            f"DFR {share(trial.story.counts[Fate.FAILED], trial.story.decided)}"
        ]


class CompareView(_DemoView):
    def frame(self, width: int, height: int) -> list[Line]:
        lines = [
            *self._top("all schemes", width),
            heading("Messages", width, "every scheme loses the same packets"),
            *self._strips(width - LABEL - 1),
            labelled("", legend([None] * len(Fate))),
        ]
        table = [heading("Result", width, _per_packet(self._trials)), [(_HEADER, "dim")]]
        for trial in self._trials:
            colour = COLOURS[Fate.FAILED] if trial.story.counts[Fate.FAILED] else COLOURS[Fate.ARRIVED]
            figures = _figures(trial)  # failed and DFR stand out
            row = [(figures[:20], ""), (figures[20:36], colour), (figures[36:], "")]
            table.append(labelled(trial.config.scheme, row))
        ideas = [heading("Schemes", width)]
        ideas += [
            labelled(trial.config.scheme, [(_IDEAS[trial.config.scheme], "dim")]) for trial in self._trials
        ]
        return lines + table + ideas * (len(lines + table + ideas) <= height)

    def _strips(self, width: int) -> list[Line]:
        """All end at the same message, though one sender may be a moment ahead."""
        common = min(sum(trial.story.counts) for trial in self._trials)
        lines = []
        for trial in self._trials:
            fates = list(trial.story.fates)[: common - sum(trial.story.counts) or None]
            lines.append(labelled(trial.config.scheme, strip(fates, width)))
        return lines

    def status(self) -> list[str]:
        failed = ", ".join(
            f"{trial.config.scheme} {trial.story.counts[Fate.FAILED]}" for trial in self._trials
        )
        return [f"{sum(self._trials[0].story.counts)} sent; failed: {failed}"]


def summary(trials: list[Trial], seed: int) -> list[str]:
    results = [trial.result() for trial in trials]
    if len(trials) == 1:
        lines = _sentences(results[0])
    else:
        lines = [_HEADER, *[f" {trial.config.scheme:<{LABEL - 1}}{_figures(trial)}" for trial in trials]]
        lines.append(f" ({_per_packet(trials)})")
    wrong, repeated, delivered = (
        sum(each[key] for each in results) for key in ("wrong", "repeated", "delivered")
    )
    checked = f"Checked {delivered + wrong + repeated:,} deliveries: {wrong} wrong, {repeated} repeated."
    return [*lines, f"{checked} The same losses again: --seed {seed}"]


def _sentences(result: dict[str, Any]) -> list[str]:
    loss, dfr = share(result["lost"], result["packets"]), share(result["failed"], result["messages"])
    return [
        f"The link lost {result['lost']:,} of {result['packets']:,} packets ({loss}).",
        f"Coding recovered {result['recovered']:,} messages, so {result['delivered']:,} of "
        f"{result['messages']:,} were delivered.",
        f"Delivery failure rate (DFR): {dfr}",
    ]
