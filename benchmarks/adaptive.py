"""The adaptive scheme against its targets, at window 16. Every scheme meets the same losses.

    python benchmarks/adaptive.py FOLDER [--part reference|equal|traces|budget|late|clean] [--scale 0.1]

FOLDER holds reference/dfr.csv and traces/*.txt. The exit status is 1 if a target is missed.
"""

import argparse
import math
import sys
from itertools import product
from pathlib import Path
from statistics import fmean

from support.simulation import (
    PAPER,
    POINTS,
    TRACE_SETTINGS,
    on_trace,
    rate,
    reference_rows,
    sweep_named,
    traces,
    until,
)
from support.tables import print_table, verdict

from alc_proto import SenderConfig
from alc_proto.sim import Scenario

BUDGET = 0.07
SEEDS = 20
SCREENING_SEEDS = 2  # the paper's schemes that then lie within 5% of their best get all the seeds
TELLING = 50  # failures that the model predicts in a run, for the ratio to be judged as it stands
EQUAL_B = [  # channel, b, window and FRP
    *[(f"bernoulli:{loss}", 2, 16, 0.25) for loss in (0.5, 0.4, 0.3, 0.2, 0.1)],
    *[(f"bernoulli:{loss}", 3, 16, 0.75) for loss in (0.6, 0.5, 0.4)],
    *[("bernoulli:0.4", 3, 16, frp) for frp in (0.1, 0.5, 1)],
    ("ge:0.2,0.4", 2, 16, 0.3),
    ("ge:0.2,0.7", 2, 16, 0.3),
    ("ge:0.2,0.4", 3, 16, 0.9),
    ("ge:0.3,0.6", 3, 8, 0.5),
    ("ge:0.3,0.6", 3, 16, 0.5),
]


def mark(met):
    return "pass" if met else "MISS"


def gain(worse, better):
    """How many times fewer failed; with no failure, how many at least."""
    return worse.dfr / (better.dfr or better.dfr_interval[1])


def shown_gain(worse, better):
    return f"{'' if better.failures else '> '}{gain(worse, better):.1f}"


def reference(folder, scale, seed):
    rows = list(enumerate(reference_rows(folder)))
    effort = {"adaptive": until(400, 250_000, scale)} | dict.fromkeys(PAPER, until(100, 100_000, scale))
    found = sweep_named(
        {(i, name): row.scenario(name, seed=seed + i, **effort[name]) for name in effort for i, row in rows}
    )
    lines, near, unbeaten, told = [], [], [], 0
    for i, row in rows:
        ours, model = found[i, "adaptive"], row.dfr["adaptive"]
        best = min(PAPER, key=lambda name: found[i, name].dfr_interval[1])
        low, high = ours.dfr_interval
        telling = max(model * ours.messages, len(ours.failures)) >= TELLING
        # With few failures a row misses only if its lower limit does. The model ran 4 million messages.
        near.append((ours.dfr if telling else low) <= 1.25 * max(model, 1 / 4e6))
        told += telling
        unbeaten.append(low <= found[i, best].dfr_interval[1])
        ratio = f"{ours.dfr / model:.2f}" if telling and model else "too few"
        lines.append(
            [row, rate(ours), f"{low:.1e} to {high:.1e}", f"{model:.1e}", ratio, best, rate(found[i, best])]
        )
        lines[-1].append("" if near[-1] and unbeaten[-1] and not telling else mark(near[-1] and unbeaten[-1]))
    header = ["Point", "adaptive", "95% interval", "Model", "Ratio", "Paper's best", "Its DFR", ""]
    print_table("Against the independent model", header, lines)
    return [
        verdict(all(near) and told, f"{near.count(False)} rows exceed 1.25 times the model; {told} can tell"),
        verdict(all(unbeaten), f"not significantly worse than the paper's best at {sum(unbeaten)} rows"),
    ]


def equal_b(folder, scale, seed):
    """Needs no model, and also runs on the release: put that first on PYTHONPATH."""
    scenarios = {
        (channel, b, window, frp): Scenario(
            SenderConfig(b=b, window=window), channel, frp, seed=seed, **until(400, 1_000_000, scale)
        )
        for channel, b, window, frp in EQUAL_B
    }
    lines = [
        [*point, rate(tally), "{:.1e} to {:.1e}".format(*tally.dfr_interval), f"{symbols(tally):.2f}"]
        for point, tally in sweep_named(scenarios).items()
    ]
    print_table("At equal b", ["Channel", "b", "Window", "FRP", "DFR", "95% interval", "Symbols"], lines)
    return []


def symbols(tally):
    return 1 + (tally.sender.repairs - tally.sender.repair_packets) / tally.sender.packets


def real_links(folder, scale, seed):
    count, links = max(round(SEEDS * min(scale, 1)), 1), traces(folder)
    seeds = range(seed, seed + count)
    cases = list(product(TRACE_SETTINGS, links))
    found = {}

    def add(wanted, seeds):
        keys = [(*key, s) for key in wanted for s in seeds if (*key, s) not in found]
        found.update(sweep_named({k: on_trace(links[k[0][1]], k[1], *k[0][0], k[2]) for k in keys}))

    def mean(case, scheme):
        return fmean(found[case, scheme, s].dfr for s in seeds if (case, scheme, s) in found)

    add(product(cases, PAPER), seeds[:SCREENING_SEEDS])
    contenders = {
        case: [name for name in PAPER if mean(case, name) <= 1.05 * min(mean(case, other) for other in PAPER)]
        for case in cases
    }
    add([(case, name) for case in cases for name in ("adaptive", *contenders[case])], seeds)

    lines, met, ours_total, best_total = [], [], 0.0, 0.0
    for case in cases:
        (b, frp), name = case
        best = min(contenders[case], key=lambda scheme: mean(case, scheme))
        ours, theirs, bound = mean(case, "adaptive"), mean(case, best), found[case, "adaptive", seed].bound
        ours_total += ours * links[name].sent
        best_total += theirs * links[name].sent
        met.append(ours <= theirs * (1 + 1e-9))
        lines.append([name, b, frp, f"{ours:.3%}", best, f"{theirs:.3%}", f"{bound:.3%}", mark(met[-1])])
    header = ["Trace", "b", "FRP", "adaptive", "Paper's best", "Its DFR", "Bound", ""]
    print_table(f"Real links, mean of {count} seeds", header, lines)
    return [
        verdict(all(met), f"no worse than the paper's best in {sum(met)} of {len(met)} cases"),
        verdict(
            ours_total < best_total, f"fewer failures in total: {ours_total:.0f} against {best_total:.0f}"
        ),
    ]


def budget(folder, scale, seed):
    scenarios = {}
    for (b, channel), lossy in product(POINTS, (False, True)):
        shared = {"seed": seed, "feedback_channel": channel if lossy else None}
        scenarios[b, channel, lossy, "adaptive"] = Scenario(
            SenderConfig(b=b), channel, feedback_budget=BUDGET, **shared, **until(150, 250_000, scale)
        )
        scenarios[b, channel, lossy, "selective"] = Scenario(
            SenderConfig(scheme="selective", b=b), channel, BUDGET, **shared, **until(300, 100_000, scale)
        )
    found, lines, met = sweep_named(scenarios), [], []
    for lossy, (b, channel) in product((False, True), POINTS):
        ours, theirs = found[b, channel, lossy, "adaptive"], found[b, channel, lossy, "selective"]
        share = ours.receiver.feedback_frames / ours.sender.packets
        within = ours.receiver.feedback_frames <= BUDGET * ours.sender.packets + 1
        if not lossy:
            met.append(gain(theirs, ours) >= 10 and within)
        lines.append([channel, b, "the channel's" if lossy else "none", rate(theirs), rate(ours)])
        lines[-1] += [shown_gain(theirs, ours), f"{share:.1%}", "" if lossy else mark(met[-1])]
    header = [
        "Channel",
        "b",
        "Feedback loss",
        "selective, FRP 0.07",
        "adaptive, 7% budget",
        "Gain",
        "Answered",
        "",
    ]
    print_table("Feedback for 7% of packets", header, lines)
    return [
        verdict(all(met), f"10 times fewer failures, within the budget, at {sum(met)} of {len(met)} points")
    ]


def late(folder, scale, seed):
    cases, names = list(product(POINTS, (0.25, 1.0))), ("selective", "adaptive")
    found = sweep_named(
        {
            ((b, channel), frp, name): Scenario(
                SenderConfig(scheme=name, b=b),
                channel,
                frp,
                seed=seed,
                feedback_delay=4,
                **until(100, 60_000, scale),
            )
            for ((b, channel), frp), name in product(cases, names)
        }
    )
    lines, met = [], []
    for (b, channel), frp in cases:
        theirs, ours = (found[(b, channel), frp, name] for name in names)
        met.append(ours.dfr < theirs.dfr)
        lines.append([channel, b, frp, rate(theirs), rate(ours), shown_gain(theirs, ours), mark(met[-1])])
    print_table("Feedback 4 packets late", ["Channel", "b", "FRP", *names, "Gain", ""], lines)
    return [verdict(all(met), f"fewer failures than selective at {sum(met)} of {len(met)} points")]


def clean(folder, scale, seed):
    cases, names = list(product((False, True), (8, 200))), ("none", "adaptive")
    found = sweep_named(
        {
            (compact, size, name): Scenario(
                SenderConfig(scheme=name, interval=1, compact=compact, symbol_size=size if compact else None),
                "bernoulli:0",
                messages=math.ceil(2000 * max(scale, 0.5)),
                size=size,
                seed=seed,
            )
            for (compact, size), name in product(cases, names)
        }
    )
    lines, ratios = [], []
    for compact, size in cases:
        plain, ours = (found[compact, size, name].bytes_per_packet for name in names)
        ratios.append(ours / plain)
        lines.append(
            ["compact" if compact else "standard", size, f"{plain:.2f}", f"{ours:.2f}", f"{ours / plain:.3f}"]
        )
    print_table(
        "Bytes a packet on a clean link with prompt feedback", ["Profile", "Message", *names, "Ratio"], lines
    )
    return [verdict(max(ratios) <= 1.1, f"at most 1.1 times the bytes of none: {max(ratios):.3f}")]


def main():
    parts = {"reference": reference, "equal": equal_b, "traces": real_links}
    parts |= {"budget": budget, "late": late, "clean": clean}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--part", choices=parts, action="append", help="default: all")
    parser.add_argument("--scale", type=float, default=1.0, help="multiplies the length of the runs")
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    met = [
        each for name in given.part or parts for each in parts[name](given.folder, given.scale, given.seed)
    ]
    sys.exit(not all(met))


if __name__ == "__main__":
    main()
