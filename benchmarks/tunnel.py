"""Measures `alc tunnel` at its defaults beside plain UDP, and prints Markdown tables (Linux).

    python benchmarks/tunnel.py               everything, in about 10 minutes
    python benchmarks/tunnel.py quic rtp      some of the programs
    python benchmarks/tunnel.py rtp --dial='--deadline 250ms'
    python benchmarks/tunnel.py overhead      the delay and the bytes that it adds on a clean link

The programs are those of tests/kits/programs. The link is the class behind `alc proxy`, whose observer counts
the bytes. Its bursts are counted in datagrams, and each source port has its own, so plain DNS meets none.
The tunnel has connected before a run begins.
"""

import argparse
import asyncio
import math
import os
import select
import struct
import sys
import tempfile
import time
from collections import Counter
from contextlib import AsyncExitStack, ExitStack, asynccontextmanager
from functools import partial
from itertools import product
from statistics import median, quantiles

from kits.cli_kit import alc
from kits.programs import HOST, PROGRAMS, NotInstalled, load
from kits.programs.route import BOTTLENECK, BURSTS, CLEAN, LOSSY, dialling_end, port_of, serving_end, url_of
from support.paths.pool import run_cells
from support.paths.relay import IP_AND_UDP, arrivals, stamping_socket
from support.tables import print_table

from alc_proto import Proxy, ProxyConfig

PATHS = {
    "No loss": CLEAN,
    "20% loss": LOSSY,
    "20% in bursts": BURSTS,
    "256 kbit/s, 5% loss": BOTTLENECK,
    "256 kbit/s, 20% in bursts": BOTTLENECK | BURSTS,
}
STACKS = {"plain UDP": False, "tunnel": True}
SEEDS = (1, 2, 3)
TIME_LIMIT = 90  # seconds
AFTERMATH = 1  # seconds after a run in which repairs and feedback still count

DATAGRAM = struct.Struct("d192x")  # the time at which it was sent
FEEDS = {10: 20, 50: 6, 1000: 3}  # datagrams a second: for so many seconds
CASE_COLUMNS = "A second", "Traffic", "Key"
OUT, BACK, BOTH = (False,), (True,), (False, True)  # keys of Traffic


class Traffic:
    """What was offered to the link, lost or not. The keys say whether it was on the way back."""

    def __init__(self):
        self.payload, self.packets = Counter(), Counter()

    def __call__(self, datagram, is_feedback, lost):
        self.payload[is_feedback] += len(datagram)
        self.packets[is_feedback] += 1

    def bytes(self, ways, header=IP_AND_UDP):
        return sum(self.payload[way] + header * self.packets[way] for way in ways)


@asynccontextmanager
async def route(port, path, tunnelled, *options, dial=()):
    """The port at which a client reaches `port`, and the traffic from then on. Both ends get `options`."""
    async with AsyncExitStack() as stack:
        if tunnelled:
            port = stack.enter_context(serving_end(port, *options))
        proxy = await stack.enter_async_context(Proxy(url_of(0), url_of(port), ProxyConfig(**path)))
        port = port_of(proxy.url)
        if tunnelled:  # the proxy must run meanwhile
            port = await asyncio.to_thread(stack.enter_context, dialling_end(port, *options, *dial))
        proxy.observer = Traffic()
        yield port, proxy.observer
        await asyncio.sleep(AFTERMATH)
        proxy.observer = None


def run(function, *arguments):
    return asyncio.run(function(*arguments))


# Programs.


async def run_program(name, path, tunnelled, dial):
    """The result, or None if the program gave up or ran out of time, and the traffic."""
    async with load(name).serving() as server, route(server.port, path, tunnelled, dial=dial) as way:
        port, traffic = way
        try:
            return await asyncio.wait_for(server.run_client(port), TIME_LIMIT), traffic
        except (TimeoutError, ConnectionError):
            return None, traffic


def program_row(program, runs):
    def spell(seconds):
        return "did not finish" if seconds == math.inf else f"{seconds:.1f}"

    times = [result.seconds if result else math.inf for result, _ in runs]
    figures = [result.figures for result, _ in runs if result]
    medians = figures and {name: median(each[name] for each in figures) for name in figures[0]}
    return [
        spell(median(times)),
        ", ".join(map(spell, times)),
        program.FIGURES.format(**medians) if medians else "",
        *[f"{median(traffic.bytes(way) for _, traffic in runs) / 1000:,.1f}" for way in (OUT, BACK)],
    ]


def measure_programs(names, dial, jobs):
    programs = {}
    for name in names:
        try:
            programs[name] = load(name)
        except NotInstalled as error:
            print(f"Skipped {name}: {error}.")
    cells = {
        (name, path, stack, seed): (
            1,
            partial(run, run_program, name, PATHS[path] | {"seed": seed}, STACKS[stack], dial),
        )
        for path, name, stack, seed in product(reversed(PATHS), programs, STACKS, SEEDS)
    }
    results, _ = run_cells(cells, jobs)
    print(
        f"Every path has a round trip of 200 ms, and loses both ways. The rate limits only the way out, from "
        f"the client. Figures are medians of {len(SEEDS)} seeds, and a program's own are of the runs that "
        f"finished within {TIME_LIMIT} s. Bytes include {IP_AND_UDP} of IP and UDP for each packet."
    )
    for name, program in programs.items():
        rows = [
            [path, stack, *program_row(program, [results[name, path, stack, seed] for seed in SEEDS])]
            for path, stack in product(PATHS, STACKS)
        ]
        header = ["Path", "Over", "Seconds", "Each seed", "Its own figures", "kB out", "kB back"]
        print_table(program.TITLE, header, rows)


# A clean link.


def feed(service, port, rate, echoed):
    """Send to `port`, which leads to the socket `service`. Return each one-way delay, there and back."""
    delays, count = [], rate * FEEDS[rate]

    def send(sock, address):
        sock.sendto(DATAGRAM.pack(time.monotonic()), address)

    def receive_until(end):
        while (left := end - time.monotonic()) > 0:
            for sock in select.select([client, service], [], [], left)[0]:
                for datagram, source, came in arrivals(sock):
                    delays.append(came - DATAGRAM.unpack(datagram)[0])
                    if echoed and sock is service:
                        send(service, source)

    with stamping_socket(HOST) as client:
        start = time.monotonic()
        for n in range(1, count + 1):
            send(client, (HOST, port))
            receive_until(start + n / rate)
        receive_until(time.monotonic() + 0.25)
    return delays


def delays_of(rate, echoed, options, ends=(serving_end, dialling_end)):
    """The median, the 99th percentile and the count. No proxy stands between the ends."""
    with stamping_socket(HOST) as service, ExitStack() as stack:
        port = service.getsockname()[1]
        for end in ends:
            port = stack.enter_context(end(port, *options))
        delays = feed(service, port, rate, echoed)
    return median(delays), quantiles(delays, n=100, method="inclusive")[-1], len(delays)


async def traffic_of(rate, echoed, options):
    with stamping_socket(HOST) as service:
        async with route(service.getsockname()[1], {}, True, *options) as (port, traffic):
            await asyncio.to_thread(feed, service, port, rate, echoed)
    return traffic


def feed_cases(key_file):
    """The keys are a row's first columns."""
    return {
        (f"{rate:,}", "echoed" if echoed else "one-way", "yes" if options else "no"): (rate, echoed, options)
        for rate, echoed, options in product(FEEDS, (False, True), ((), ("--key-file", key_file)))
    }


def measure_delays(cases):
    plain, *_ = delays_of(50, True, (), ends=())
    rows = []
    for label, (rate, echoed, options) in cases.items():
        *delays, arrived = delays_of(rate, echoed, options)
        sent = rate * FEEDS[rate] * (1 + echoed)
        rows.append([*label, *[f"{1000 * (delay - plain):.2f}" for delay in delays], f"{arrived} of {sent}"])
    title = f"Milliseconds added one way to {DATAGRAM.size}-byte datagrams (plain UDP: {1000 * plain:.2f})"
    print_table(title, [*CASE_COLUMNS, "Median", "99th percentile", "Arrived"], rows)


def measure_bytes(cases, jobs):
    """The fastest feed runs alone, since an end that falls behind may answer several packets at once."""
    cells = {
        label: (jobs if case[0] == max(FEEDS) else 1, partial(run, traffic_of, *case))
        for label, case in cases.items()
    }
    results, _ = run_cells(cells, jobs)
    rows = []
    for label, (rate, echoed, _) in cases.items():
        row = [*label]
        for ways, header in product((OUT, BOTH), (0, IP_AND_UDP)):
            plain = rate * FEEDS[rate] * (DATAGRAM.size + header) * (len(ways) if echoed else 1)
            row.append(f"{results[label].bytes(ways, header) / plain - 1:.1%}")
        rows.append(row)
    columns = map(", ".join, product(("Out", "Both ways"), ("payload", "with headers")))
    print_table("Bytes added to those of plain UDP, on a new connection", [*CASE_COLUMNS, *columns], rows)


def main():
    parts = [*PROGRAMS, "overhead"]
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"{' '.join(parts)} (default all)")
    parser.add_argument(
        "--jobs", type=int, default=5 * os.cpu_count(), help="runs at once (default 5 a core)"
    )
    parser.add_argument("--dial", default="", help="options for the programs' dialling end")
    given, start = parser.parse_args(), time.monotonic()
    if unknown := set(given.parts) - set(parts):
        parser.error(f"no such part: {', '.join(sorted(unknown))}")
    if given.jobs < 1:
        parser.error("--jobs is above 0")
    chosen = given.parts or parts
    if names := [name for name in PROGRAMS if name in chosen]:
        measure_programs(names, given.dial.split(), given.jobs)
    if "overhead" in chosen:
        with tempfile.NamedTemporaryFile(buffering=0) as key_file:
            key_file.write(alc("keygen").stdout)
            cases = feed_cases(key_file.name)
            measure_delays(cases)
            measure_bytes(cases, given.jobs)
    print(f"took {time.monotonic() - start:.0f} s", file=sys.stderr)


if __name__ == "__main__":
    main()
