"""Measures who meets deadlines on lossy paths: plain UDP, SRT, RIST, KCP and `alc` (Linux).

    python benchmarks/paths.py                        everything, in about 6 minutes
    python benchmarks/paths.py --stacks ours          in about 2
    python benchmarks/paths.py b g --stacks kcp ours release --sizes 32 --send-flags='--window 256'

Each stack is a tunnel of two processes, datagrams in and out, through the same seeded relay on loopback.
A message misses if it comes out more than the deadline after it went in, or never. `ours` is the working
tree and `release` the first release, each given only --deadline. The exit status is 1 if a tunnel failed.
"""

import argparse
import json
import os
import shlex
import sys
import time
from dataclasses import asdict, replace
from functools import partial
from itertools import product
from pathlib import Path

from support.paths.cases import CASES
from support.paths.cell import SMALLEST, run_cell
from support.paths.pool import run_cells
from support.paths.report import report
from support.paths.tunnels import OURS, PEERS, runnable

LARGEST = 1100  # bytes of a message that every stack carries in one packet
LEAST_LOAD = 0.25


def load_of(case, stack):
    """How many jobs a cell counts as. Ours runs in Python, and falls behind if it is short of CPU."""
    return max(case.rate / 100, case.burst / 50, LEAST_LOAD) * (2 if stack in OURS else 1)


def cells_of(cases, sizes, tunnels, seed):
    """By (path, size, stack), the longest first."""
    keys = sorted(product(cases, sizes, tunnels), key=lambda key: -cases[key[0]].duration)
    return {
        (path, size, stack): (
            load_of(cases[path], stack),
            partial(run_cell, cases[path], size, tunnels[stack], seed),
        )
        for path, size, stack in keys
    }


def arguments():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    add = parser.add_argument
    add("paths", nargs="*", metavar="PATH", help=f"{' '.join(CASES)} (default all)")
    add(
        "--stacks",
        nargs="+",
        choices=[*PEERS, *OURS],
        default=[*PEERS, "ours"],
        help="default all but release",
    )
    add("--sizes", nargs="+", type=int, default=[32, 200], metavar="BYTES", help="default 32 200")
    add("--seed", type=int, default=1, help="of the losses (default 1)")
    add("--messages", type=int, help="judged in each cell (default 1,500; c-fast 4,500; b-sparse 500)")
    add("--send-flags", type=shlex.split, default=[], metavar="FLAGS", help="more for `alc send`")
    add("--receive-flags", type=shlex.split, default=[], metavar="FLAGS", help="more for `alc receive`")
    add(
        "--jobs",
        type=int,
        default=6 * os.cpu_count(),
        help="cells of 100 messages a second at once; ours count double (default 6 a core)",
    )
    add("--json", type=Path, metavar="FILE", help="also write the figures here")
    given = parser.parse_args()
    if unknown := set(given.paths) - set(CASES):
        parser.error(f"no such path: {', '.join(sorted(unknown))}")
    if not all(SMALLEST <= size <= LARGEST for size in given.sizes):
        parser.error(f"sizes are from {SMALLEST} to {LARGEST} bytes")
    if given.jobs < 1 or (given.messages is not None and given.messages < 1):
        parser.error("--jobs and --messages are at least 1")
    if given.json and not given.json.parent.is_dir():
        parser.error(f"no such folder: {given.json.parent}")
    return given


def write_json(given, cases, results, failures, absent):
    def named(cell):
        return dict(zip(("path", "size", "stack"), cell, strict=True))

    figures = {
        "seed": given.seed,
        "send_flags": given.send_flags,
        "receive_flags": given.receive_flags,
        "paths": {name: asdict(case) for name, case in cases.items()},
        "cells": [named(cell) | asdict(result) for cell, result in results.items()],
        "failures": [named(cell) | {"error": error} for cell, error in failures.items()],
        "absent": absent,
    }
    given.json.write_text(json.dumps(figures, indent=1) + "\n")


def main():
    given, start = arguments(), time.monotonic()
    cases = {name: CASES[name] for name in given.paths or CASES}
    if given.messages:
        cases = {name: replace(case, messages=given.messages) for name, case in cases.items()}
    flags = {"send_flags": tuple(given.send_flags), "receive_flags": tuple(given.receive_flags)}
    tunnels = {name: PEERS.get(name) or replace(OURS[name], **flags) for name in given.stacks}
    present, absent = runnable(tunnels)
    results, failures = run_cells(cells_of(cases, given.sizes, present, given.seed), given.jobs)
    print(report(cases, given.sizes, tunnels, results))
    for end, extra in (("send", given.send_flags), ("receive", given.receive_flags)):
        if extra:
            print(f"\n`alc {end}` also had `{shlex.join(extra)}`.")
    for (path, size, stack), error in failures.items():
        print(f"\n{tunnels[stack].title} on {path}, {size} bytes, failed: {error}")
    if given.json:
        write_json(given, cases, results, failures, absent)
    print(f"took {time.monotonic() - start:.0f} s", file=sys.stderr)
    return 1 if failures else 0


if __name__ == "__main__":
    sys.exit(main())
