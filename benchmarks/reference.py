"""The paper's four schemes and the bound against an independent model, and on real links.

    python benchmarks/reference.py FOLDER [--part table|traces] [--scale 0.1]

FOLDER holds reference/dfr.csv and traces/*.txt.
"""

import argparse
import sys
from itertools import product
from pathlib import Path
from statistics import fmean, geometric_mean

from support.simulation import PAPER, TRACE_SETTINGS, on_trace, reference_rows, traces
from support.tables import print_table, verdict

from alc_proto.channels import parse_channel
from alc_proto.sim import sweep
from alc_proto.sim.bound import bound_on

FLOOR = 1e-3  # the reference itself is too noisy below this
TOLERANCE = 0.2
FAILURES = 1200  # expected in a cell, which gives a standard error of about 5%
LEAST = 60_000  # messages in a cell: at high loss the clumps are large
BOUND_MESSAGES = 4_000_000
SEEDS = 5


def table(folder, scale):
    rows = reference_rows(folder)
    cells = [(i, scheme) for i, row in enumerate(rows) for scheme in PAPER if row.dfr[scheme] > FLOOR]
    tallies = sweep(
        rows[i].scenario(scheme, messages=int(scale * max(FAILURES / rows[i].dfr[scheme], LEAST)), seed=i)
        for i, scheme in cells
    )
    found = {cell: tally.dfr for cell, tally in zip(cells, tallies, strict=True)}
    for i, row in enumerate(rows):
        if row.dfr["bound"] > FLOOR:
            found[i, "bound"] = bound_on(
                parse_channel(row.channel), row.b, row.window, int(scale * BOUND_MESSAGES), 1
            )
    ratios = {(i, name): dfr / rows[i].dfr[name] for (i, name), dfr in found.items()}

    names = (*PAPER, "bound")
    shown = {cell: f"{found[cell]:.2e} ({ratios[cell]:.2f})" for cell in found}
    lines = [[row, *(shown.get((i, name), "") for name in names)] for i, row in enumerate(rows)]
    print_table("DFR (and its ratio to the reference)", ["Point", *names], [x for x in lines if any(x[1:])])

    covered = 0
    for (i, scheme), tally in zip(cells, tallies, strict=True):
        low, high = tally.dfr_interval
        covered += low <= rows[i].dfr[scheme] <= high
    print(
        f"{sum(t.messages for t in tallies):,} messages; {covered} of {len(cells)} intervals hold the table"
    )
    for name in names:
        own = [max(ratio, 1e-9) for (_, column), ratio in ratios.items() if column == name]
        print(f"{name}: {len(own)} cells, {min(own):.2f} to {max(own):.2f}, mean {geometric_mean(own):.3f}")
    close = sum(abs(ratio - 1) <= TOLERANCE for ratio in ratios.values())
    return verdict(close == len(ratios), f"{close} of {len(ratios)} cells above {FLOOR:g} are within 20%")


def real_links(folder, scale):
    seeds, links = range(max(round(SEEDS * scale), 1)), traces(folder)
    lines = []
    for (b, frp), (name, trace) in product(TRACE_SETTINGS, links.items()):
        runs = sweep(on_trace(trace, scheme, b, frp, seed) for scheme in PAPER for seed in seeds)
        means = [fmean(t.dfr for t in runs[i : i + len(seeds)]) for i in range(0, len(runs), len(seeds))]
        shares = (trace.lost / trace.sent, *means, runs[0].bound)
        lines.append([name, b, frp, *(f"{share:.2%}" for share in shares)])
    print_table(
        f"DFR on real links, mean of {len(seeds)} seeds",
        ["Trace", "b", "FRP", "Loss", *PAPER, "bound"],
        lines,
    )
    return True


def main():
    parts = {"table": table, "traces": real_links}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--part", choices=parts, action="append", help="default: all")
    parser.add_argument("--scale", type=float, default=1.0, help="multiplies the length of the runs")
    arguments = parser.parse_args()
    met = [parts[name](arguments.folder, arguments.scale) for name in arguments.part or parts]
    sys.exit(not all(met))


if __name__ == "__main__":
    main()
