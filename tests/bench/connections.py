"""Measures connections beside aioquic's streams and kcp, and prints Markdown tables.

    python tests/bench/connections.py               everything, in about 4 minutes (Linux)
    python tests/bench/connections.py delay bulk    some parts

The parts delay, priority and bulk run on a virtual clock, with seeded losses. Their bytes include 28 of IP
and UDP for each datagram. The parts speed and idle run on loopback sockets, each case in a fresh process.
"""

import argparse
import logging
import math
import sys
import time

import connection_runs as runs
from bench_tables import print_table
from connection_stacks import STACKS

from alc_proto.testing import run

SEEDS = range(1, 6)


def quantiles(delays, *shares):
    """In milliseconds, by the nearest rank. A message that did not arrive in time has an infinite delay."""
    ranked = sorted(delays)
    chosen = [ranked[math.ceil(share * len(ranked)) - 1] for share in shares]
    return [f"{delay * 1000:,.0f}" if delay < math.inf else "not in time" for delay in chosen]


def delay():
    """A reliable ordered feed over bursty loss."""
    rows = []
    for size, rate, messages in (
        (100, 20, 2000),
        (100, 5, 1000),
        (100, 1, 500),
        (20, 20, 2000),
        (400, 20, 2000),
    ):
        for stack in STACKS:
            got = [run(runs.feed(stack, size, rate, messages, seed)) for seed in SEEDS]
            delays = [each for delays, _ in got for each in delays]
            tails = sorted(
                (delays for delays, _ in got), key=lambda each: sorted(each)[len(each) * 99 // 100 - 1]
            )
            spread = " to ".join(quantiles(each, 0.99)[0] for each in (tails[0], tails[-1]))
            cost = sum(spent for _, spent in got) / len(delays)
            rows.append(
                [f"{size} B, {rate} a second", stack, *quantiles(delays, 0.5, 0.99), spread, f"{cost:.0f}"]
            )
    header = [
        "Messages",
        "Stack",
        "Median, ms",
        "99th percentile, ms",
        "The same, by seed",
        "Bytes a message",
    ]
    print_table("17% bursty loss each way, 0.6 s round trip, deadline 700 ms", header, rows)


PARTS = {part.__name__: part for part in (delay,)}


def main():
    listing = "parts:\n" + "\n".join(f"  {name:10} {part.__doc__}" for name, part in PARTS.items())
    parser = argparse.ArgumentParser(
        description=__doc__, epilog=listing, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("parts", nargs="*", metavar="PART", help="the parts to run (default all)")
    names = parser.parse_args().parts or PARTS
    if unknown := set(names) - set(PARTS):
        parser.error(f"no such part: {', '.join(sorted(unknown))}")
    logging.getLogger("alc_proto").setLevel(logging.ERROR)  # overload is the point of some parts
    for name in names:
        start = time.monotonic()
        PARTS[name]()
        print(f"{name} took {time.monotonic() - start:.0f} s", file=sys.stderr)


if __name__ == "__main__":
    main()
