"""Runs cases of speed.py, each in a fresh process."""

import json
import os
import platform
import subprocess
import sys
from collections import defaultdict
from importlib.metadata import version

from support.trees import WORKING_TREE

RUN_CASE = [sys.executable, WORKING_TREE / "benchmarks" / "speed.py", "--case"]


def case_of(name, arguments):
    return name, *[f"{key}={value}" for key, value in arguments.items()]


def sample(wanted):
    """A case with few rounds has them spread among those of the others."""
    turns = [((turn + 0.5) / rounds, case) for case, rounds in wanted.items() for turn in range(rounds)]
    samples = defaultdict(list)
    for done, (_, case) in enumerate(sorted(turns, key=lambda turn: turn[0])):
        if sys.stderr.isatty():
            print(f"\r{done}/{len(turns)} {' '.join(case)}\033[K", end="", file=sys.stderr)
        run = subprocess.run([*RUN_CASE, *case], stdout=subprocess.PIPE, timeout=600)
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
