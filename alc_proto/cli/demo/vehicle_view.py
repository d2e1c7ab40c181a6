"""What the vehicle scene shows while it runs, and what it says at the end.

Each column of the strips is one tick, so a message's mark stands under the loss that it met.
"""

import math
from typing import Any

from alc_proto.cli.dashboard.lines import Line, fit, has_unicode
from alc_proto.cli.dashboard.screen import View
from alc_proto.cli.dashboard.widgets import COLOURS, LABEL, MARKS, heading, labelled, legend, title
from alc_proto.cli.demo.vehicle import (
    DEADLINE,
    DELAY,
    LANES,
    PHASE_OF_TICK,
    PHASES,
    SCHEDULE,
    SLOT,
    TICK,
    TICKS,
    Losses,
    Phase,
    Scene,
)
from alc_proto.units import format_duration

Figures = dict[str, Any]
"""One transport's part of `Scene.result`."""

_NAMES = {"udp": "plain UDP", "alc": "alc"}
_FATES = ("arrived", "recovered", "pending", "lost or replaced")
_HEADINGS = {
    "alarm": ("Alarms", "each one must arrive, and goes first"),
    "position": ("Position", f"only the newest matters, for at most {format_duration(DEADLINE)}"),
    "log": ("Log", "every line must arrive, in order, and goes last"),
}
_COLUMNS = {"alarms, worst delay": 19, "position age, worst": 21, "log in order": 14, "bytes sent": 12}
_HEADER = "".join(name.rjust(width) for name, width in _COLUMNS.items())
_WIDE = 116  # columns from which each strip has its figures beside it
_NOTES = (
    f"Each {format_duration(SLOT)} of the link is drawn good or bad in advance, for UDP and alc alike.",
    "Age is that of the base's newest position: the mean over time, and the worst.",
    "Bytes count both directions, with repairs, feedback, and IP and UDP headers.",
)


def _time(seconds: float | None) -> str:
    return "-" if seconds is None else format_duration(round(seconds, 3))


def _count(lane: dict[str, Any]) -> str:
    return f"{lane['delivered']} of {lane['sent']}"


def _row(figures: Figures) -> str:
    alarm, position = figures["alarm"], figures["position"]
    values = (
        f"{_count(alarm)}, {_time(alarm['worst_delay']):>6}",
        f"{_time(position['mean_age'])}, {_time(position['worst_age']):>6}",
        _count(figures["log"]),
        f"{figures['out']['bytes'] + figures['back']['bytes']:,}",
    )
    return "".join(value.rjust(width) for value, width in zip(values, _COLUMNS.values(), strict=True))


def _beside(lane: dict[str, Any]) -> str:
    if "mean_age" in lane:
        return f"{_count(lane):>9} arrived, mean age {_time(lane['mean_age'])}"
    return f"{_count(lane):>9} arrived, worst delay {_time(lane['worst_delay'])}"


def _colour(phase: Phase) -> str:
    return "red" if phase.loss == 1 else "yellow" if phase.loss > PHASES[0].loss else "green"


def _described(phase: Phase) -> str:
    return phase.name if phase.loss == 1 else f"{phase.name} ({phase.loss:.0%})"


class VehicleView(View):
    free_rows = 2
    status_every = 1.0

    def __init__(self, scene: Scene) -> None:
        super().__init__()
        self._scene = scene
        self._bars = "▁▂▃▄▅▆▇█" if has_unicode() else "_.:-=+*#"

    @property
    def _tick(self) -> int:
        return min(int(self._scene.elapsed() / TICK), TICKS - 1)

    def frame(self, width: int, height: int) -> list[Line]:
        result = self._scene.result()
        progress = f"{result['seconds']:.0f}/{TICKS * TICK:.0f} s"
        top = [title("alc demo", "a vehicle reports to its base, by plain UDP and by alc", progress, width)]
        link = [
            heading(
                "Link", width, f"both meet the same losses, and {format_duration(DELAY)} of delay each way"
            ),
            labelled("phase", self._phases()),
            labelled("loss out", self._losses(self._scene.losses_out)),
        ]
        lanes = [self._lane(name, result, width) for name in LANES]
        lanes[-1].append(labelled("", legend([None] * len(_FATES), _FATES)))
        table: list[Line] = [[(fit("Result", LABEL), "bold"), (_HEADER, "dim")]]
        table += [labelled(name, [(_row(result[key]), "bold")]) for key, name in _NAMES.items()]
        sections = [top, link, *lanes, table]

        spare = height - sum(map(len, sections))
        if spare > len(_NOTES):
            link.append(labelled("loss back", self._losses(self._scene.losses_back)))
            sections.append([[(f" {note}", "dim")] for note in _NOTES])
        gap: list[Line] = [[]] if spare > len(_NOTES) + len(sections) else []
        return [line for section in sections for line in gap + section][len(gap) :]

    def _phases(self) -> Line:
        line: Line = []
        for phase in PHASES:
            emphasis = " bold reverse" if phase is PHASE_OF_TICK[self._tick] else ""
            line.append((fit(f"|{_described(phase)}", phase.ticks), _colour(phase) + emphasis))
        return line

    def _losses(self, losses: Losses) -> Line:
        tallest = len(self._bars) - 1
        return [
            (self._bars[math.ceil(losses.share(tick) * tallest)], _colour(PHASE_OF_TICK[tick]))
            for tick in range(self._tick + 1)
        ]

    def _lane(self, lane: str, result: dict[str, Any], width: int) -> list[Line]:
        name, note = _HEADINGS[lane]
        lines = [heading(name, width, note)]
        for key, transport in (("udp", self._scene.udp), ("alc", self._scene.alc)):
            marks: Line = [(" ", "")] * TICKS
            for tick, fate in zip(
                SCHEDULE[lane], transport.lanes[lane].fates(self._scene.now()), strict=False
            ):
                marks[tick] = MARKS[fate], COLOURS[fate]
            if width >= _WIDE:
                marks.append((f" {_beside(result[key][lane])}", ""))
            lines.append(labelled(_NAMES[key], marks))
        return lines

    def status(self) -> list[str]:
        result = self._scene.result()
        parts = [
            f"{name}: alarms {_count(result[key]['alarm'])}, positions {_count(result[key]['position'])}, "
            f"log {_count(result[key]['log'])}"
            for key, name in _NAMES.items()
        ]
        return ["; ".join([f"link: {_described(PHASE_OF_TICK[self._tick])}", *parts])]


def summary(scene: Scene) -> list[str]:
    result, faults = scene.result(), scene.faults
    udp, alc = result["udp"], result["alc"]
    lanes = [figures[name] for figures in (udp, alc) for name in LANES]
    checked = sum(lane["delivered"] for lane in lanes) + faults["wrong"] + faults["repeated"]
    pending = sum(lane["pending"] for lane in lanes)
    stopped = f"Stopped with {pending} pending. " if pending else ""
    return [
        f"Alarms: UDP delivered {_delivered(udp['alarm'])}, and alc {_delivered(alc['alarm'])}.",
        f"Position age: UDP {_time(udp['position']['mean_age'])} on average and "
        f"{_time(udp['position']['worst_age'])} at worst, "
        f"alc {_time(alc['position']['mean_age'])} and {_time(alc['position']['worst_age'])}.",
        f"Log lines: UDP delivered {_delivered(udp['log'])}, and alc {_delivered(alc['log'])}.",
        f"Cost: UDP sent {udp['out']['bytes']:,} bytes, "
        f"and alc {alc['out']['bytes']:,} out and {alc['back']['bytes']:,} back.",
        f"Checked {checked} deliveries: {faults['wrong']} wrong, {faults['repeated']} repeated, "
        f"{faults['out_of_order']} out of order.",
        f"{stopped}The same losses again: --scene vehicle --seed {scene.seed}",
    ]


def _delivered(lane: dict[str, Any]) -> str:
    return _count(lane) + (f" within {_time(lane['worst_delay'])}" if lane["delivered"] else "")
