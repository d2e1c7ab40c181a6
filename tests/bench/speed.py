"""Measures this library beside its peers, and prints Markdown tables and each target as met or missed.

    python tests/bench/speed.py                     everything, in about 6 minutes (Linux)
    python tests/bench/speed.py rates latency       some parts
    python tests/bench/speed.py --case rate stack=selective lossy=true seconds=5
                                                    one case in this process, as for a profiler

Each case runs in a fresh process. The rounds of all cases are interleaved, and the figures are medians.
Lossy means 20% loss, with half of what comes back lost too (FRP 0.5).
"""

import argparse
import inspect
import json
import os
import platform
import subprocess
import sys
import time
from collections import defaultdict
from importlib import import_module
from importlib.metadata import version
from statistics import median

import uvloop
from parts import PARTS, table

MODULES = {
    "rate": "harness",
    "latency": "harness",
    "memory": "harness",
    "gateway": "gateway",
    "periodic": "periodic",
    "cores": "cores",
    "simulator": "cores",
    "imports": "cores",
}


def measure(name, *words):
    """Run one case here, given its arguments as NAME=VALUE."""
    arguments = {}
    for key, _, value in (word.partition("=") for word in words):
        try:
            arguments[key] = json.loads(value.lower())
        except ValueError:
            arguments[key] = value
    result = getattr(import_module(MODULES[name]), name)(**arguments)
    return uvloop.run(result) if inspect.iscoroutine(result) else result


def case_of(name, arguments):
    return name, *[f"{key}={value}" for key, value in arguments.items()]


def plan(parts):
    """The rounds of each case that the parts will ask for, found by running them on placeholders."""
    wanted = {}

    def note(name, rounds, **arguments):
        wanted[case_of(name, arguments)] = rounds
        return defaultdict(lambda: 1.0)

    for part in parts:
        part(note)
    return wanted


def sample(wanted):
    """A case with few rounds has them spread among those of the others."""
    turns = [((turn + 0.5) / rounds, case) for case, rounds in wanted.items() for turn in range(rounds)]
    samples = defaultdict(list)
    for done, (_, case) in enumerate(sorted(turns, key=lambda turn: turn[0])):
        if sys.stderr.isatty():
            print(f"\r{done}/{len(turns)} {' '.join(case)}\033[K", end="", file=sys.stderr)
        run = subprocess.run([sys.executable, __file__, "--case", *case], stdout=subprocess.PIPE, timeout=600)
        if run.returncode:
            sys.exit(f"this case failed: --case {' '.join(case)}")
        samples[case].append(json.loads(run.stdout))
    if sys.stderr.isatty():
        print("\r\033[K", end="", file=sys.stderr)
    return samples


def machine():
    with open("/proc/cpuinfo") as file:
        models = [line.partition(":")[2].strip() for line in file if line.startswith("model name")]
    versions = ", ".join(f"{name} {version(name)}" for name in ("uvloop", "kcp", "aioquic", "aiocoap"))
    cpu = models[0] if models else platform.machine()
    return f"{os.cpu_count()} cores of {cpu}; Python {platform.python_version()}, {versions}."


def report(parts, rounds):
    start, verdicts = time.monotonic(), []
    print(machine(), flush=True)
    samples = sample({case: rounds or usual for case, usual in plan(parts).items()})

    def medians(name, _, **arguments):
        runs = samples[case_of(name, arguments)]
        return {key: median(run[key] for run in runs) for key in runs[0]}

    for part in parts:
        text, targets = part(medians)
        verdicts += [[*figures, "met" if met else "**missed**"] for *figures, met in targets]
        if text:
            print(f"\n{text}")
    if verdicts:
        print("\n" + table("Targets", ["Target", "Measured", "Limit", "Verdict"], verdicts))
    print(f"took {time.monotonic() - start:.0f} s", file=sys.stderr)


def main():
    listing = "parts:\n" + "\n".join(f"  {name:10} {part.__doc__}" for name, part in PARTS.items())
    parser = argparse.ArgumentParser(
        description=__doc__, epilog=listing, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("parts", nargs="*", metavar="PART", help="the parts to run (default all)")
    parser.add_argument("--rounds", type=int, help="rounds of every case (default 1 to 5, by part)")
    parser.add_argument("--case", nargs="+", metavar="WORD", help=f"{'|'.join(MODULES)}, then NAME=VALUE …")
    given = parser.parse_args()
    if unknown := set(given.parts) - set(PARTS) or set((given.case or [])[:1]) - set(MODULES):
        parser.error(f"no such part or case: {', '.join(sorted(unknown))}")
    if given.case:
        print(json.dumps(measure(*given.case)))
    else:
        report([PARTS[name] for name in given.parts or PARTS], given.rounds)


if __name__ == "__main__":
    main()
