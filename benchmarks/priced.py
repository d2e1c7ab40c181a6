"""Priced repairs against an independent model, with prompt feedback and with feedback that rides.

    python benchmarks/priced.py FOLDER [--worth 200] [--part prompt|late] [--scale 0.1]

FOLDER holds reference/priced.csv and the traces that it names. The exit status is 1 if a target is missed.
"""

import argparse
import sys
from pathlib import Path

from support.priced_cases import TITLES, read_cases
from support.tables import print_table, verdict

from alc_proto.sim import sweep

MORE_SYMBOLS = 1.1  # times the model's
MORE_FAILURES = 1.5  # times the model's DFR,
SLACK = 0.001  # plus this


def compare(title, cases):
    lines, lean, safe, beaten = [], [], [], []
    for case, ours in zip(cases, sweep(case.scenario for case in cases), strict=True):
        symbols = ours.symbols_per_packet
        lean.append(symbols <= MORE_SYMBOLS * case.symbols)
        safe.append(ours.dfr <= MORE_FAILURES * case.dfr + SLACK)
        beaten.append(round(symbols, 2) <= case.symbols and ours.dfr <= case.dfr)  # the model's are rounded
        missed = " and ".join(what for what, met in (("symbols", lean[-1]), ("DFR", safe[-1])) if not met)
        lines.append(
            [
                case.name,
                ours.window,
                f"{ours.least_symbols:.2f}",
                f"{symbols:.2f}",
                f"{case.symbols:.2f}",
                f"{ours.dfr:.3%}",
                f"{case.dfr:.3%}",
                f"MISS: {missed}" if missed else "as good on both" if beaten[-1] else "pass",
            ]
        )
    print_table(title, ["Channel", "Window", "Least", "Symbols", "Model's", "DFR", "Model's", ""], lines)
    rows = f"of {len(cases)} rows"
    met = [
        verdict(all(lean), f"at most {MORE_SYMBOLS} times the model's symbols in {sum(lean)} {rows}"),
        verdict(all(safe), f"at most {MORE_FAILURES} times its DFR plus {SLACK} in {sum(safe)} {rows}"),
    ]
    print(f"level with the model or better, on both, in {sum(beaten)} {rows}", flush=True)
    return all(met)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--worth", type=float, default=200.0, help="one value for all rows (default 200)")
    parser.add_argument("--part", choices=TITLES, action="append", help="default: both")
    parser.add_argument("--scale", type=float, default=1.0, help="multiplies the length of the runs")
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    met = [
        compare(
            f"{TITLES[part]}, worth {given.worth:g}",
            list(read_cases(given.folder, part == "late", given.worth, given.scale, given.seed)),
        )
        for part in given.part or TITLES
    ]
    sys.exit(not all(met))


if __name__ == "__main__":
    main()
