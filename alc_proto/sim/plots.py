"""Draws a figure's rows. Importing this needs matplotlib."""

from collections.abc import Sequence
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure as Canvas

from alc_proto.sim.figures import Figure, Row

# Colours that colour-blind readers tell apart, and a marker each for print.
STYLES = {
    "repetition": ("#E69F00", "s"),
    "blind": ("#CC79A7", "D"),
    "windowed": ("#0072B2", "^"),
    "selective": ("#009E73", "o"),
    "adaptive": ("#D55E00", "*"),
}


def draw(figure: Figure, rows: Sequence[Row], path: Path) -> None:
    panels = list(dict.fromkeys(row.panel for row in rows))
    canvas = Canvas(figsize=(2 + 3.6 * len(panels), 3.6), layout="constrained")
    grid = canvas.subplots(1, len(panels), sharey=True, squeeze=False)[0]
    for axes, panel in zip(grid, panels, strict=True):
        own = [row for row in rows if row.panel == panel]
        (_draw_xors if figure.shows_xors else _draw_dfr)(axes, own)
        axes.set(title=panel, xlabel=figure.x_label)
        axes.grid(alpha=0.3)
    grid[0].set_ylabel("messages XORed per packet" if figure.shows_xors else "delivery failure rate")
    handles, labels = grid[0].get_legend_handles_labels()
    canvas.legend(handles, labels, loc="outside right center", frameon=False)
    canvas.suptitle(figure.title)
    canvas.savefig(path, dpi=90)


def _draw_xors(axes: Axes, rows: Sequence[Row]) -> None:
    for scheme, (colour, marker) in STYLES.items():
        if own := [row for row in rows if row.scheme == scheme]:
            xors = [row.xors_per_packet for row in own]
            axes.plot([row.x for row in own], xors, color=colour, marker=marker, ms=4, label=scheme)


def _draw_dfr(axes: Axes, rows: Sequence[Row]) -> None:
    """Bands are 95% intervals. Where nothing failed, a hollow triangle marks the upper limit."""
    axes.set_yscale("log")
    for scheme, (colour, marker) in STYLES.items():
        if own := [row for row in rows if row.scheme == scheme]:
            seen, clean = [row for row in own if row.failed], [row for row in own if not row.failed]
            xs = [row.x for row in seen]
            axes.plot(xs, [row.dfr for row in seen], color=colour, marker=marker, ms=4, label=scheme)
            lows = [max(row.dfr_low, 0.5 / row.messages) for row in seen]
            axes.fill_between(xs, lows, [row.dfr_high for row in seen], color=colour, alpha=0.15, lw=0)
            axes.plot(
                [row.x for row in clean], [row.dfr_high for row in clean], "v", color=colour, mfc="none"
            )
    bounds = {row.x: row.bound for row in rows if row.bound}
    axes.plot(list(bounds), list(bounds.values()), "k.--", lw=1, label="bound")
    axes.plot([], [], "kv", mfc="none", label="none failed:\nupper limit")
