"""DFR against airtime a message on each real trace: adaptive, the paper's schemes, and the limit.

    python benchmarks/frontier.py FOLDER [--out docs/images] [--part traces|long-packets] [--scale 0.1]

FOLDER holds traces/*.txt. With --out, each part also draws its picture there.
In the part long-packets, a packet T long on the air is also lost with chance 1 − (1 − p)^(T/T0 − 1), where p
is the trace's mean loss and T0 is a bare message's airtime. That is the worst case: all loss grows with time.
"""

import argparse
from pathlib import Path

from support.frontier.runs import SETTING, SYMBOLS, WINDOWS, measure
from support.simulation import traces
from support.tables import print_table

PARTS = {
    "traces": ("Real links", "frontier.png"),
    "long-packets": ("Real links, with long packets lost more often", "frontier-long-packets.png"),
}
AS_GOOD = 1.1  # times the paper's lowest DFR: a dearer setting that gains less would flatter us


def ms(seconds):
    return f"{1000 * seconds:.0f} ms"


def paper_best(points):
    """The cheapest of those with about the lowest DFR."""
    lowest = min(point.dfr for point in points)
    return min((point for point in points if point.dfr <= AS_GOOD * lowest), key=lambda point: point.airtime)


def at_equal_dfr(ours, theirs):
    """Cells for the cheapest worth that fails no more often. Nothing is interpolated."""
    matches = [point for point in ours if point.dfr <= theirs.dfr]
    if not matches:
        return [f"none: {min(point.dfr for point in ours):.3%} at best", ""]
    match = min(matches, key=lambda point: point.airtime)
    return [f"{ms(match.airtime)}, worth {match.config.worth:g}", f"{match.airtime / theirs.airtime:.2f}"]


def at_equal_airtime(ours, theirs):
    """Cells for the safest worth that takes no more airtime."""
    matches = [point for point in ours if point.airtime <= theirs.airtime]
    if not matches:
        return [f"none: {ms(min(point.airtime for point in ours))} at least", ""]
    match = min(matches, key=lambda point: (point.dfr, point.airtime))
    gain = f"{theirs.dfr / match.dfr:.1f}" if match.dfr else "none failed"
    return [f"{match.dfr:.3%} in {ms(match.airtime)}", gain if theirs.dfr else ""]


def comparison(link, theirs):
    ours = link.curves["adaptive", theirs.config.window]
    return [
        link.name,
        theirs.config.window,
        f"{theirs.config.scheme}, b={theirs.config.b}",
        f"{theirs.dfr:.3%}",
        ms(theirs.airtime),
        *at_equal_dfr(ours, theirs),
        *at_equal_airtime(ours, theirs),
    ]


def report(title, links):
    header = ["Trace", "Window", "Paper's best", "Its DFR", "Its airtime"]
    header += ["adaptive at no higher DFR", "Airtime ratio", "adaptive in no more airtime", "Times fewer"]
    best, each_b = [], []
    for link in links:
        for window in WINDOWS:
            points = link.paper_points(window)
            best.append(comparison(link, paper_best(points)))
            for b in SYMBOLS:
                each_b.append(comparison(link, paper_best([each for each in points if each.config.b == b])))
    print_table(f"{title}: the paper's best at any b", header, best)
    print_table(f"{title}: the paper's best at each b", header, each_b)
    print_table(
        f"{title}: the limits of each trace's own losses",
        ["Trace", "Messages", "Loss", "Least airtime", *(f"Least DFR, window {each}" for each in WINDOWS)],
        [
            [link.name, f"{link.messages:,}", f"{link.loss:.1%}", ms(link.least_airtime)]
            + [f"{link.floors[window]:.3%}" for window in WINDOWS]
            for link in links
        ],
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--out", type=Path, help="a folder for the pictures; needs matplotlib")
    parser.add_argument("--part", choices=PARTS, action="append", help="default: both")
    parser.add_argument("--scale", type=float, default=1.0, help="multiplies the length of the runs")
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    if not (channels := traces(given.folder)):
        parser.error(f"{given.folder} holds no traces/*.txt")
    if given.out:
        from support.frontier.plot import draw

        given.out.mkdir(parents=True, exist_ok=True)
    print(SETTING, flush=True)
    for part in given.part or PARTS:
        title, picture = PARTS[part]
        links = [
            measure(name, trace, part == "long-packets", given.scale, given.seed)
            for name, trace in channels.items()
        ]
        report(title, links)
        if given.out:
            draw(title, links, given.out / picture)


if __name__ == "__main__":
    main()
