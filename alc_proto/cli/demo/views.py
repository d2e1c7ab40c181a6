"""What the demo shows while it runs, and what it says at the end."""

from typing import Any

from alc_proto.cli.dashboard import widgets
from alc_proto.cli.dashboard.lines import Line
from alc_proto.cli.dashboard.probes import budget_of
from alc_proto.cli.dashboard.screen import View
from alc_proto.cli.dashboard.story import Fate
from alc_proto.cli.dashboard.widgets import COLOURS, LABEL, gauge, heading, labelled, legend, share, strip
from alc_proto.cli.demo.lane import Lane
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


def _figures(lane: Lane) -> str:
    result, delays = lane.result(), sorted(lane.story.delays)
    high = format_duration(round(delays[len(delays) * 95 // 100], 3)) if delays else "-"
    return (
        f"{share(result['lost'], result['packets']):>9}{result['recovered']:>11,}{result['failed']:>8,}"
        f"{share(result['failed'], result['messages']):>8}{high:>11}{result['bytes_per_packet']:>7.1f}"
        f"{result['symbols_per_packet']:>9.2f}"
    )


def _per_packet(lanes: list[Lane]) -> str:
    return f"bytes and symbols a packet; {widgets.least_symbols(lanes[0].loss)}"


class _DemoView(View):
    free_rows = 2
    status_every = 1.0

    def __init__(self, lanes: list[Lane], messages: int) -> None:
        super().__init__()
        self._lanes, self._messages = lanes, messages

    async def refresh(self) -> None:
        for lane in self._lanes:
            lane.expire()

    def _top(self, what: str, width: int) -> list[Line]:
        lane = self._lanes[0]
        link, progress = lane.proxy.config, f"{sum(lane.story.counts):,}/{self._messages:,}"
        path = f" sender → lossy link ({printable(link.channel)}) → receiver"
        return [
            widgets.title("alc demo", f"{what}, {widgets.describe(lane.config)}", progress, width),
            [(f"{path}; {link.frp:.0%} of feedback gets back", "dim")],
        ]


class LaneView(_DemoView):
    def frame(self, width: int, height: int) -> list[Line]:
        lane, room = self._lanes[0], width - LABEL - 1
        story, stats, lost = lane.story, lane.sender.stats, lane.proxy.stats.lost
        top = [
            *self._top(lane.config.scheme, width),
            heading("Messages", width, "one mark each, newest on the right"),
            labelled("link alone", strip(lane.first_tries, room)),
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
            widgets.symbols(symbols.sent(stats), stats.packets, lane.loss),
            widgets.airtime(budget_of(lane.sender), stats.airtime, stats.bytes_sent, stats.packets, hold),
        ]
        room = min(height, _TALLEST) - len(top + bottom)
        glossary = widgets.glossary(story) if room > 6 else []
        return top + widgets.packets(story, width, room - len(glossary)) + glossary + bottom

    def status(self) -> list[str]:
        lane = self._lanes[0]
        counts = zip(lane.story.counts, widgets.FATES, strict=True)
        return [
            f"{', '.join(f'{count} {name}' for count, name in counts)}; "
            f"link loss {share(lane.proxy.stats.lost, lane.sender.stats.packets)}, "
            f"DFR {share(lane.story.counts[Fate.FAILED], lane.story.decided)}"
        ]


class CompareView(_DemoView):
    def frame(self, width: int, height: int) -> list[Line]:
        lines = [
            *self._top("all schemes", width),
            heading("Messages", width, "every scheme loses the same packets"),
            *self._strips(width - LABEL - 1),
            labelled("", legend([None] * len(Fate))),
        ]
        table = [heading("Result", width, _per_packet(self._lanes)), [(_HEADER, "dim")]]
        for lane in self._lanes:
            colour = COLOURS[Fate.FAILED] if lane.story.counts[Fate.FAILED] else COLOURS[Fate.ARRIVED]
            figures = _figures(lane)  # failed and DFR stand out
            row = [(figures[:20], ""), (figures[20:36], colour), (figures[36:], "")]
            table.append(labelled(lane.config.scheme, row))
        ideas = [heading("Schemes", width)]
        ideas += [labelled(lane.config.scheme, [(_IDEAS[lane.config.scheme], "dim")]) for lane in self._lanes]
        return lines + table + ideas * (len(lines + table + ideas) <= height)

    def _strips(self, width: int) -> list[Line]:
        """All end at the same message, though one sender may be a moment ahead."""
        common = min(sum(lane.story.counts) for lane in self._lanes)
        lines = []
        for lane in self._lanes:
            fates = list(lane.story.fates)[: common - sum(lane.story.counts) or None]
            lines.append(labelled(lane.config.scheme, strip(fates, width)))
        return lines

    def status(self) -> list[str]:
        failed = ", ".join(f"{lane.config.scheme} {lane.story.counts[Fate.FAILED]}" for lane in self._lanes)
        return [f"{sum(self._lanes[0].story.counts)} sent; failed: {failed}"]


def summary(lanes: list[Lane], seed: int) -> list[str]:
    results = [lane.result() for lane in lanes]
    if len(lanes) == 1:
        lines = _sentences(results[0])
    else:
        lines = [_HEADER, *[f" {lane.config.scheme:<{LABEL - 1}}{_figures(lane)}" for lane in lanes]]
        lines.append(f" ({_per_packet(lanes)})")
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
