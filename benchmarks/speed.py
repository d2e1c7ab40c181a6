"""Measures this library beside its peers and its own release, and prints Markdown tables.

    python benchmarks/speed.py                     everything, in about 9 minutes (Linux)
    python benchmarks/speed.py rates latency       some parts
    python benchmarks/speed.py release             the three parts beside the released commit
    python benchmarks/speed.py --case rate stack=selective lossy=true seconds=5
                                                    one case in this process, as for a profiler

Each case runs in a fresh process. The rounds of all cases are interleaved, and the figures are medians.
A case measures the working tree, or with tree=release the released commit, from git history.
Lossy means 20% loss, with half of what comes back lost too (FRP 0.5).
"""

import argparse
import inspect
import json
import sys
import time
from collections import defaultdict
from importlib import import_module
from statistics import median

import uvloop
from support.speed.parts import PARTS, RELEASE_PARTS
from support.speed.sampling import case_of, machine, sample
from support.trees import WORKING_TREE, NoReleaseError, released_tree

MODULES = {
    "rate": "harness",
    "turns": "turns",
    "on_cue": "turns",
    "latency": "harness",
    "memory": "harness",
    "gateway": "many_senders",
    "idle": "idle_connections",
    "diallers": "idle_connections",
    "periodic": "periodic",
    "cores": "cores",
    "simulator": "cores",
    "imports": "cores",
}
TREES = {"working": lambda: WORKING_TREE, "release": released_tree}


def measure(name, *words):
    """Run one case here, given its arguments as NAME=VALUE."""
    arguments = {}
    for key, _, value in (word.partition("=") for word in words):
        try:
            arguments[key] = json.loads(value.lower())
        except ValueError:
            arguments[key] = value
    sys.path.insert(0, str(TREES[arguments.pop("tree", "working")]()))
    result = getattr(import_module(f"support.speed.{MODULES[name]}"), name)(**arguments)
    return uvloop.run(result) if inspect.iscoroutine(result) else result


def plan(parts):
    """The rounds of each case that the parts will ask for, found by running them on placeholders."""
    wanted = {}

    def note(name, rounds, **arguments):
        wanted[case_of(name, arguments)] = rounds
        return defaultdict(lambda: 1.0)

    for part in parts:
        part(note)
    return wanted


def report(parts, rounds):
    start = time.monotonic()
    print(machine(), flush=True)
    wanted = {case: rounds or usual for case, usual in plan(parts).items()}
    if any("tree=release" in case or case[0] == "turns" for case in wanted):
        released_tree()  # if it cannot be had, say so before anything is measured
    samples = sample(wanted)

    def medians(name, _, **arguments):
        runs = samples[case_of(name, arguments)]
        return {key: median(run[key] for run in runs) for key in runs[0]}

    for part in parts:
        print(f"\n{part(medians)}")
    print(f"took {time.monotonic() - start:.0f} s", file=sys.stderr)


def main():
    listing = "parts:\n" + "\n".join(f"  {name:16} {part.__doc__}" for name, part in PARTS.items())
    parser = argparse.ArgumentParser(
        description=__doc__, epilog=listing, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("parts", nargs="*", metavar="PART", help="the parts to run (default all)")
    parser.add_argument("--rounds", type=int, help="rounds of every case (default 1 to 9, by part)")
    parser.add_argument("--case", nargs="+", metavar="WORD", help=f"{'|'.join(MODULES)}, then NAME=VALUE …")
    given = parser.parse_args()
    names = [name for word in given.parts for name in (RELEASE_PARTS if word == "release" else [word])]
    if unknown := set(names) - set(PARTS) or set((given.case or [])[:1]) - set(MODULES):
        parser.error(f"no such part or case: {', '.join(sorted(unknown))}")
    try:
        if given.case:
            print(json.dumps(measure(*given.case)))
        else:
            report([PARTS[name] for name in names or PARTS], given.rounds)
    except NoReleaseError as error:
        sys.exit(str(error))


if __name__ == "__main__":
    main()
