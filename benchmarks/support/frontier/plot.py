"""The picture of frontier.py: a panel for each trace. Importing this needs matplotlib."""

import io
import math

from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from PIL import Image

from alc_proto.sim.plots import STYLES
from support.frontier.runs import SYMBOLS, WINDOWS, WORTHS

COLUMNS = 3
DASHES = dict(zip(WINDOWS, ("-", "--"), strict=True))
LIMIT = "0.35"  # a grey
PALETTE = 256  # colours, which make the file smaller


def draw(title, links, path):
    rows = math.ceil((len(links) + 1) / COLUMNS)  # the legend takes a panel
    figure = Figure(figsize=(3.9 * COLUMNS, 3.4 * rows), layout="constrained")
    panels = list(figure.subplots(rows, COLUMNS, squeeze=False).flat)
    for axes, link in zip(panels, links, strict=False):
        draw_link(axes, link)
    for axes in panels[len(links) :]:
        axes.axis("off")
    panels[len(links)].legend(handles=legend(), loc="center", frameon=False)
    figure.suptitle(title)
    figure.supxlabel("airtime a message (ms)", size="medium")
    figure.supylabel("delivery failure rate", size="medium")
    picture = io.BytesIO()
    figure.savefig(picture, dpi=90)
    Image.open(picture).convert("RGB").quantize(PALETTE, Image.Quantize.MAXCOVERAGE).save(path, optimize=True)


def draw_link(axes, link):
    """A log scale has no 0, so a run without a failure is drawn hollow, at half a failure."""
    none_failed = 0.5 / link.messages
    for (scheme, window), points in link.curves.items():
        colour, marker = STYLES[scheme]
        size, width = (7, 1.8) if scheme == "adaptive" else (4, 1.1)
        xs, ys = [1000 * point.airtime for point in points], [point.dfr or none_failed for point in points]
        axes.plot(xs, ys, DASHES[window], color=colour, lw=width)
        for x, y, point in zip(xs, ys, points, strict=True):
            axes.plot(x, y, marker, color=colour, ms=size, mfc=colour if point.dfr else "white")
    axes.axvline(1000 * link.least_airtime, color=LIMIT, lw=1, ls=":", zorder=1)
    for window, floor in link.floors.items():
        if floor:
            axes.axhline(floor, color=LIMIT, lw=0.8, ls=DASHES[window], zorder=1)
    axes.set(yscale="log", title=f"{link.name}, {link.loss:.0%} lost")
    axes.grid(alpha=0.3)


def legend():
    def entry(label, colour, **style):
        return Line2D([], [], color=colour, label=label, **style)

    settings = dict.fromkeys(STYLES, f"b = {', '.join(map(str, SYMBOLS))}")
    settings["adaptive"] = f"worth {WORTHS[0]:,.0f} to {WORTHS[-1]:,.0f}"
    return [
        *(entry(f"{name}, {settings[name]}", colour, marker=mark) for name, (colour, mark) in STYLES.items()),
        *(entry(f"window {window}", "black", ls=dashes) for window, dashes in DASHES.items()),
        entry("none failed", "black", ls="", marker="o", mfc="white"),
        entry("airtime of 1 ÷ (1 − loss) symbols", LIMIT, lw=1, ls=":"),
        entry("DFR from outages longer than the window", LIMIT, lw=0.8),
    ]
