"""Measures connections beside aioquic's streams and kcp, and prints Markdown tables.

    python benchmarks/connections.py               everything, in about 4 minutes (Linux)
    python benchmarks/connections.py delay bulk    some parts

The parts delay, priority and bulk run on a virtual clock, with seeded losses. Their bytes include 28 of IP
and UDP for each datagram. The parts speed and idle run on loopback sockets, each case in a fresh process.
"""

import argparse
import logging
import math
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from statistics import mean, median

from support.connections import runs
from support.connections.stacks import NARROW_KCP, STACKS
from support.speed.sampling import case_of, machine, sample
from support.tables import print_table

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
        (100, 10, 1500),
        (100, 5, 1000),
        (100, 3, 600),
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


def priority():
    """An alarm above a lane that saturates the link, and under a quota."""
    ours = [("alc_proto", load) for load in ("none", "bulk", "offered")]
    peers = [(stack, load) for stack in ("aioquic", "kcp") for load in ("none", "bulk")]
    peers.append(("kcp, window 32", "bulk"))
    rows = []
    for link, rate in ("64kbit/s", None), ("2Mbit/s", None), ("2Mbit/s", "8kB/s"):
        for stack, load in ours if rate else ours + peers:
            delays, queueing, share = run(runs.alarms(stack, link, rate, load))
            figures = *quantiles(delays, 0.5, 0.99, 1), *quantiles(queueing, 0.5, 1), f"{share:.0%}"
            rows.append([f"rate={rate}" if rate else link, stack, load, *figures])
    header = ["Limit", "Stack", "Lower lane", "Median, ms", "99th percentile, ms", "Worst, ms"]
    header += ["Median queue, ms", "Worst queue, ms", "Lower lane's share"]
    print_table("An alarm's delay: 50 ms round trip, a queue of 2 s, no other loss", header, rows)

    rows = []
    for reserve, loss in ("5%", 0.1), ("5%", 0.3), ("0%", 0.1):
        got = [run(runs.quota(reserve, loss, seed)) for seed in SEEDS[:3]]
        delays, *spent = zip(*got, strict=True)
        arrived = ", ".join(str(sum(map(math.isfinite, each))) for each in delays)
        figures = quantiles([each for seed in delays for each in seed], 0.5, 1)
        rows.append(
            [reserve, f"{loss:.0%}", arrived, *figures, *[f"{max(each) / 1000:.1f}" for each in spent]]
        )
    header = ["Reserve", "Loss each way", "Alarms of 35, by seed", "Median, ms", "Worst, ms"]
    header += ["Most kB out", "Most kB back", "Most kB of telemetry delivered"]
    print_table("An hour at rate=360kB/h, with ten times as much offered, 0.6 s round trip", header, rows)


def bulk():
    """A large message over a lossy bottleneck."""
    rows = []
    for round_trip in 0.05, 0.2, 0.6:
        for stack in STACKS | NARROW_KCP:
            got = [run(runs.bulk(stack, round_trip, seed)) for seed in SEEDS[:3]]
            shares, costs, finished = zip(*got, strict=True)
            figures = f"{mean(shares):.1%}", f"{min(shares):.1%}", f"{mean(costs):.2f}"
            rows.append([f"{round_trip * 1000:.0f} ms", stack, *figures, f"{sum(finished)} of {len(got)}"])
    header = ["Round trip", "Stack", "Share of what the loss leaves", "Worst seed", "Bytes a byte delivered"]
    print_table("5 MB over 2 Mbit/s with 10% loss each way", [*header, "Done in 120 s"], rows)


def speed():
    """Messages per CPU-second, both ends counted."""
    stacks = "connection", "connection+key", "kcp-wide", "kcp-bundled", "aioquic"
    for flight in 256, 1:
        cases = {each: case_of("rate", {"stack": each, "flight": flight, "seconds": 0.4}) for each in stacks}
        samples = sample(dict.fromkeys(cases.values(), 3))
        got = {
            stack: {key: median(each[key] for each in samples[case]) for key in ("rate", "per_second")}
            for stack, case in cases.items()
        }
        rows = [
            [stack, f"{each['rate']:,.0f}", f"{each['per_second']:,.0f}"]
            + [f"{each['rate'] / got[peer]['rate']:.2f}" for peer in stacks[2:]]
            for stack, each in got.items()
        ]
        header = ["Stack", "Messages per CPU-second", "Per second", *[f"× {peer}" for peer in stacks[2:]]]
        print_table(f"8-byte messages, {flight} in flight", header, rows)


def idle():
    """A server's memory and CPU for 10,000 idle connections."""

    def row(count, keyed, traced):
        case = case_of("idle", {"count": count, "keyed": keyed, "traced": traced})
        [got] = sample({case: 1})[case]
        memory = [f"{got[when] / 1000:.1f}" for when in ("at_once", "later")]
        cpu = "" if traced else f"{got['cpu']:.1%}"
        name = ("Python's heap" if traced else "Resident") + ", with a key" * keyed
        return [name, f"{got['open']:,}", f"{got['opening']:.0f}", *memory, cpu, f"{got['packets']:.1f}"]

    cases = (10_000, False, False), (10_000, True, False), (1000, False, True)  # tracing is slow
    with ThreadPoolExecutor() as pool:  # each counts only its own process
        rows = list(pool.map(lambda case: row(*case), cases))
    header = ["Memory", "Connections", "Opened in, s", "kB each, at once", "After 30 s", "Share of a core"]
    print_table("A server with idle connections", [*header, "Datagrams each in 25 s"], rows)


PARTS = {part.__name__: part for part in (delay, priority, bulk, speed, idle)}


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
    print(machine())
    for name in names:
        start = time.monotonic()
        PARTS[name]()
        print(f"{name} took {time.monotonic() - start:.0f} s", file=sys.stderr)


if __name__ == "__main__":
    main()
