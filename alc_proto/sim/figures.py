"""The figures of the paper's evaluation: their points, and the rows that measuring them gives."""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import NamedTuple

from alc_proto.channels import parse_channel
from alc_proto.config import SchemeName, SenderConfig
from alc_proto.sim.bound import bound_on
from alc_proto.sim.scenario import Scenario, Tally
from alc_proto.sim.sweeps import sweep

PAPER_SCHEMES: tuple[SchemeName, ...] = ("repetition", "blind", "windowed", "selective")


@dataclass(frozen=True)
class Point:
    panel: str
    x: float
    channel: str
    b: int
    frp: float
    window: int = 16


@dataclass(frozen=True)
class Figure:
    title: str
    x_label: str
    points: Sequence[Point]
    shows_xors: bool = False
    """It plots XORs per packet, which need no long runs, in place of DFR."""


@dataclass(frozen=True)
class Effort:
    """A point runs until `failures`, within these numbers of messages."""

    failures: int
    least: int
    most: int


FULL = Effort(failures=200, least=5_000, most=200_000)
QUICK = Effort(failures=30, least=500, most=2_000)


class Row(NamedTuple):
    """One scheme at one point, and a line of the figure's CSV file."""

    panel: str
    x: float
    scheme: str
    channel: str
    b: int
    window: int
    frp: float
    messages: int
    failed: int
    dfr: float
    dfr_low: float
    dfr_high: float
    bound: float
    """Over the longest run that the point could have had."""
    xors_per_packet: float


def _panel(b: int, frp: float, channel: Callable[[float], str], *xs: float) -> list[Point]:
    return [Point(f"b = {b}, FRP {frp}", x, channel(x), b, frp) for x in xs]


def _bernoulli(success: float) -> str:
    return f"bernoulli:{1 - success:.2g}"


def _gilbert_elliott(p_bg: float) -> str:
    return f"ge:0.2,{p_bg}"


def _lora(nodes: float) -> str:
    """The paper gives neither power nor traffic: 14 dBm, and a packet a minute from each node."""
    return f"lora:nodes={nodes},interval=60"


# The paper does not give b for `frp` and `xors`, nor the two FRPs of `xors`.
FIGURES = {
    "bernoulli": Figure(
        "Bernoulli channel",
        "packet success probability",
        _panel(2, 0.25, _bernoulli, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9)
        + _panel(3, 0.75, _bernoulli, 0.3, 0.4, 0.5, 0.6, 0.7),
    ),
    "frp": Figure(
        "Bernoulli channel, success 0.6",
        "feedback reception probability",
        [Point("b = 3", frp, "bernoulli:0.4", 3, frp) for frp in (0.1, 0.25, 0.5, 0.75, 0.9, 1.0)],
    ),
    "gilbert-elliott": Figure(
        "Gilbert-Elliott channel, p_gb = 0.2",
        "p_bg",
        _panel(2, 0.3, _gilbert_elliott, 0.2, 0.3, 0.4, 0.5, 0.7, 0.9)
        + _panel(3, 0.9, _gilbert_elliott, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6),
    ),
    "window": Figure(
        "Gilbert-Elliott channel, p_gb = 0.3, p_bg = 0.6",
        "window δ (packets)",
        [Point("b = 3, FRP 0.5", window, "ge:0.3,0.6", 3, 0.5, window) for window in (4, 8, 12, 16, 20, 24)],
    ),
    "xors": Figure(
        "Gilbert-Elliott channel, p_gb = 0.2",
        "p_bg",
        [point for frp in (0.3, 0.9) for point in _panel(3, frp, _gilbert_elliott, 0.1, 0.3, 0.5, 0.7, 0.9)],
        shows_xors=True,
    ),
    "lora": Figure(
        "LoRa, SF10",
        "interfering nodes",
        [point for b in (2, 4) for point in _panel(b, 0.5, _lora, 40, 80, 120, 160, 200)],
    ),
}


def measure(
    figure: Figure,
    schemes: Sequence[SchemeName],
    effort: Effort,
    seed: int = 0,
    executor: Executor | None = None,
    progress: Callable[[], object] | None = None,
) -> list[Row]:
    """A row for each point and scheme. At one point, every scheme meets the same losses."""
    most = min(effort.least, effort.most) if figure.shows_xors else effort.most
    cells = [(point, scheme) for point in figure.points for scheme in schemes]
    scenarios = [
        Scenario(
            SenderConfig(scheme=scheme, b=point.b, window=point.window),
            point.channel,
            point.frp,
            messages=most,
            until_failures=effort.failures,
            min_messages=effort.least,
            size=1,
            seed=seed,
        )
        for point, scheme in cells
    ]
    tallies = sweep(scenarios, executor, progress)
    bounds = {at: bound_on(parse_channel(at.channel), at.b, at.window, most, seed) for at in figure.points}
    return [_row(*cell, tally, bounds[cell[0]]) for cell, tally in zip(cells, tallies, strict=True)]


def _row(point: Point, scheme: str, tally: Tally, bound: float) -> Row:
    setting = point.panel, point.x, scheme, point.channel, point.b, point.window, point.frp
    counts = tally.messages, len(tally.failures)
    return Row(*setting, *counts, tally.dfr, *tally.dfr_interval, bound, tally.xors_per_packet)
