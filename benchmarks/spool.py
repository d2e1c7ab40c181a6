"""`alc receive --spool` in front of mosquitto: through crashes, at full load, and with a long backlog.

    python benchmarks/spool.py [--part crashes|rate|drain] [--folder DIR]

The spools are made in DIR, so give one on the disk that matters. The exit status is 1 if a target is missed.
"""

import argparse
import asyncio
import logging
import os
import re
import sys
import tempfile
import time
from contextlib import AsyncExitStack
from pathlib import Path
from statistics import median

import uvloop
from kits import crashes
from kits.cli_kit import started
from kits.endpoint_kit import ANY_PORT
from kits.gateway_kit import Mosquitto, scrape
from support.tables import print_table, verdict

from alc_proto import Message, SenderConfig, connect
from alc_proto.gateway.spool_file import SpoolFile

KILLS = 100
SENDERS, SIZE, SECONDS, ROUNDS = 100, 32, 8.0, 3
BACKLOG = 1_000_000
METRICS = "--metrics", "127.0.0.1:0"


def through_crashes(folder):
    toll = crashes.endure(folder, KILLS)
    counts = toll.kills, toll.restarts, len(toll.confirmed), toll.unconfirmed, len(toll.lost), toll.repeats
    header = ["Kills", "Broker restarts", "Confirmed", "Unconfirmed", "Lost", "Repeats", "Allowed"]
    print_table("Crashes", header, [[f"{count:,}" for count in (*counts, toll.most_repeats)]])
    is_named_alike = all(len(names) == 1 for names in toll.names.values())
    return all(
        [
            verdict(toll.confirmed and not toll.lost, "every confirmed message was published"),
            verdict(toll.repeats <= toll.most_repeats and is_named_alike, "repeats are as documented"),
        ]
    )


async def flood(url):
    """Each sender sends as fast as it is confirmed."""

    async def keep_sending(sender):
        while time.monotonic() < end:
            await sender.send(bytes(SIZE))
            await asyncio.sleep(0)

    async with AsyncExitStack() as stack:
        configs = [SenderConfig(sender_id=number, deadline=30) for number in range(SENDERS)]
        senders = [await stack.enter_async_context(connect(url, config)) for config in configs]
        end = time.monotonic() + SECONDS
        await asyncio.gather(*map(keep_sending, senders))
    return sum(sender.stats.confirmed for sender in senders)


def rate(*options):
    """Messages a second from the first sent to the last passed on, and the gateway's CPU for each."""
    with started("receive", ANY_PORT, *options, *METRICS) as gateway:
        url, before, start = gateway.url, scrape(gateway), time.monotonic()
        confirmed = uvloop.run(flood(url))
        waiting = "alc_spool_messages", "alc_mqtt_buffered_messages", "alc_receiver_queued_messages"
        while any(map((after := scrape(gateway)).get, waiting)):
            time.sleep(0.05)
        seconds, cpu = time.monotonic() - start, "process_cpu_seconds_total"
    return confirmed / seconds, 1e6 * (after[cpu] - before[cpu]) / confirmed


def at_full_load(folder):
    rows, met = [], []
    with Mosquitto(folder) as broker:
        for name, output in ("MQTT", ["--to", broker.url]), ("stdout", []):
            spooled = [*output, "--spool", folder / f"{name}.spool"]
            rounds = [(*rate(*output), *rate(*spooled)) for _ in range(ROUNDS)]
            plain, plain_cpu, kept, kept_cpu = map(median, zip(*rounds, strict=True))
            cells = (
                f"{plain:,.0f}",
                f"{kept:,.0f}",
                f"{kept / plain:.2f}",
                f"{plain_cpu:.0f}",
                f"{kept_cpu:.0f}",
            )
            rows.append([name, *cells])
            met.append(2 * kept >= plain)
    header = ["Output", "Messages a second", "With a spool", "Ratio", "µs of CPU each", "With a spool"]
    print_table(f"{SENDERS} senders; a flush here takes {flush_time(folder) * 1000:.1f} ms", header, rows)
    return verdict(all(met), "the spool keeps at least half the rate")


def flush_time(folder):
    with open(folder / "probe", "wb", buffering=0) as file:
        start = time.monotonic()
        for _ in range(50):
            file.write(bytes(4096))
            os.fsync(file.fileno())
    return (time.monotonic() - start) / 50


def with_a_backlog(folder):
    spool = SpoolFile(folder / "backlog.spool", 10**9)
    spool.open()
    for first in range(0, BACKLOG, 10_000):
        spool.append(
            [Message(bytes(SIZE), seq % SENDERS, 1, seq, False) for seq in range(first, first + 10_000)]
        )
    spool.close()

    with Mosquitto(folder) as broker:
        start, memory = time.monotonic(), []
        with started("receive", ANY_PORT, "--to", broker.url, "--spool", spool.path, *METRICS) as gateway:
            gateway.said("listening on")
            opening = time.monotonic() - start
            while (sample := scrape(gateway))["alc_spool_messages"]:
                memory.append(sample["process_resident_memory_bytes"] / 1e6)
                time.sleep(0.5)
            seconds = time.monotonic() - start
            gateway.stop()
            published = int(re.search(r"(\d+) messages published", gateway.stderr)[1])
    early = memory[len(memory) // 10]
    cells = spool.path.stat().st_size / 1e6, opening, seconds, early, max(memory)
    header = ["Published", "File, MB", "Start, s", "In all, s", "MB after a tenth", "Most MB"]
    print_table("A backlog", header, [[f"{published:,}", *(f"{cell:.1f}" for cell in cells)]])
    return verdict(published == BACKLOG and max(memory) <= 1.1 * early, "it drains in flat memory")


PARTS = {"crashes": through_crashes, "rate": at_full_load, "drain": with_a_backlog}


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--part", choices=PARTS, action="append", help="default: all")
    parser.add_argument("--folder", type=Path, help="default: the system's temporary folder")
    given, met = parser.parse_args(), []
    logging.disable(logging.WARNING)  # the senders', at each kill
    for part in given.part or PARTS:
        with tempfile.TemporaryDirectory(dir=given.folder) as folder:
            met.append(PARTS[part](Path(folder)))
    sys.exit(not all(met))


if __name__ == "__main__":
    main()
