"""Measures who meets deadlines behind a link of finite rate: plain UDP, SRT, RIST, KCP and `alc` (Linux).

    python benchmarks/bottleneck.py                           everything, in about 3 minutes
    python benchmarks/bottleneck.py --trace uplink.trace      also `cellular`, from a Mahimahi file
    python benchmarks/bottleneck.py tight stall --stacks udp ours release

Each stack is a tunnel of two processes, datagrams in and out, through `alc proxy` on loopback. A message is
in time if it comes out within the deadline. `ours` is `alc send` from the working tree, `release` that
of the first release, and `tunnel` is `alc tunnel`. Each is given only --deadline.
The exit status is 1 if a tunnel failed.
"""

import argparse
import os
import sys
import time
from dataclasses import replace
from functools import partial
from itertools import product
from pathlib import Path

from support.paths.bottleneck import DELAY, LINKS, cellular, run_cell
from support.paths.pool import run_cells
from support.paths.relay import IP_AND_UDP
from support.paths.report import warnings
from support.paths.tunnels import OURS, PEERS, Rist, TwoWay, runnable
from support.tables import table

ALC = OURS | {"tunnel": TwoWay()}
STACKS = (
    {name: PEERS[name] for name in ("udp", "srt")} | {"rist": Rist(eager=False), "kcp": PEERS["kcp"]} | ALC
)


def arguments():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    add = parser.add_argument
    add(
        "links", nargs="*", metavar="LINK", help=f"{' '.join(LINKS)}, and cellular with --trace (default all)"
    )
    default_stacks = [name for name in STACKS if name != "release"]
    add("--stacks", nargs="+", choices=STACKS, default=default_stacks, help="default all but release")
    add("--trace", type=Path, metavar="FILE", help="a Mahimahi file of about 800 kbit/s, for `cellular`")
    add("--seed", type=int, default=1, help="of the losses (default 1)")
    add("--seconds", type=float, help="of judged messages in each cell (default 25; slow 45; cellular 30)")
    add(
        "--jobs",
        type=int,
        default=6 * os.cpu_count(),
        help="cells at once; ours count double (default 6 a core)",
    )
    given = parser.parse_args()
    if given.trace and not given.trace.is_file():
        parser.error(f"no such file: {given.trace}")
    if "cellular" in given.links and not given.trace:
        parser.error("cellular needs --trace")
    if unknown := set(given.links) - {*LINKS, "cellular"}:
        parser.error(f"no such link: {', '.join(sorted(unknown))}")
    if given.jobs < 1 or (given.seconds is not None and given.seconds <= 0):
        parser.error("--jobs and --seconds are above 0")
    return given


def links_table(links):
    def row(name, link):
        rate = f"as {link.trace.name} has it" if link.trace else f"{link.rate / 1000:,g} kbit/s"
        if link.stall:
            rate += f", with one stall of {link.stall[1]:g} s"
        if link.max_datagram:
            rate += f", at most {link.max_datagram} bytes a datagram"
        feed = f"{link.messages_a_second:.3g} × {link.size} bytes a second"
        if not link.trace:
            feed += f", {link.load:.0%} of the link"
        queue = f"{link.rate * link.queue / 8000:g} kB" if link.trace else f"{link.queue:g} s"
        return [name, rate, queue, f"{link.loss:.0%}", feed, f"{link.deadline:g} s", f"{link.seconds:g} s"]

    header = ["Link", "Rate", "Queue", "Loss out", "Feed", "Deadline", "Length"]
    return table(
        f"The links, each with {1000 * DELAY:g} ms of delay each way",
        header,
        [row(*each) for each in links.items()],
    )


def results_table(links, tunnels, results):
    def cell(link, result):
        if result is None:
            return ""
        traffic = result.bytes_out / (link.size + IP_AND_UDP)
        return f"{100 - result.missed:.1f}% · {traffic:.2f}×" + " (?)" * result.ran_late

    rows = [
        [name, *[cell(link, results.get((name, link.size, stack))) for stack in tunnels]]
        for name, link in links.items()
    ]
    title = "Percent in time · traffic on the way out, as a multiple of plain UDP's"
    return table(title, ["Link", *[tunnel.title for tunnel in tunnels.values()]], rows)


def main():
    given, start = arguments(), time.monotonic()
    known = LINKS | ({"cellular": cellular(given.trace)} if given.trace else {})
    links = {name: known[name] for name in given.links or known}
    if given.seconds:
        links = {name: replace(link, seconds=given.seconds) for name, link in links.items()}
    tunnels = {name: STACKS[name] for name in given.stacks}
    present, _ = runnable(tunnels)

    longest_first = sorted(links.items(), key=lambda each: -each[1].seconds)
    cells = {
        (name, link.size, stack): (2 if stack in ALC else 1, partial(run_cell, link, tunnel, given.seed))
        for (name, link), (stack, tunnel) in product(longest_first, present.items())
    }
    results, failures = run_cells(cells, given.jobs)
    print(links_table(links), results_table(links, tunnels, results), *warnings(tunnels, results), sep="\n\n")
    for (name, _, stack), result in results.items():
        if result.never == 100:
            print(f"\n{tunnels[stack].title} on {name} delivered nothing, not even late.")
    for (name, _, stack), error in failures.items():
        print(f"\n{tunnels[stack].title} on {name} failed: {error}")
    print(f"took {time.monotonic() - start:.0f} s", file=sys.stderr)
    return 1 if failures else 0


if __name__ == "__main__":
    sys.exit(main())
