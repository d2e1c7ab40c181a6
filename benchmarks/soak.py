"""A seeded soak of the cores on the virtual clock: python benchmarks/soak.py [--messages N] [--seed N]

Each episode has a random configuration, and faults of every kind; every fourth is on a shared radio channel.
The oracle stops the run at a wrong or repeated delivery, a false confirmation, a late transmission, a nonce
that is used again or a breach of the duty cycle.
"""

import argparse
import logging
import os
import resource
import sys
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial

from kits.air_chaos import air_episode
from kits.chaos import soak_episode

EPISODE = 10_000  # messages


def measured(seed, messages):
    logging.disable(logging.WARNING)
    started = time.process_time()
    try:
        totals = (air_episode if seed % 4 == 2 else soak_episode)(seed, messages)
    except Exception as error:
        error.add_note(f"to repeat it: --seed {seed} --messages {messages}")
        raise
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    return totals, time.process_time() - started, peak


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--messages", type=int, default=30_000_000)
    parser.add_argument("--seed", type=int, default=0, help="of the first episode")
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    options = parser.parse_args()
    size = max(1, min(options.messages, EPISODE))
    seeds = range(options.seed, options.seed + max(1, -(-options.messages // size)))

    totals, cpu, peaks = Counter(), 0.0, []
    with ProcessPoolExecutor(options.jobs) as pool:
        for episode, seconds, peak in pool.map(partial(measured, messages=size), seeds):
            totals += episode
            cpu += seconds
            peaks.append(peak)
            if len(peaks) % 25 == 0:
                print(f"{totals['messages']:,} messages, {max(peaks):.0f} MB", file=sys.stderr)

    halfway, end = max(peaks[: len(peaks) // 2 + 1]), max(peaks)
    for name, number in totals.items():
        print(f"{name:>18}: {number:,}")
    print(
        f"{len(seeds)} episodes in {cpu:.0f} CPU-seconds, {cpu / totals['messages'] * 1e6:.0f} µs a message"
    )
    print(f"peak memory of a process: {halfway:.0f} MB halfway, {end:.0f} MB at the end")
    if end > 1.25 * halfway + 30:  # the schemes' caches are bounded, but fill slowly
        sys.exit("memory is not flat")
    print("no promise was broken")


if __name__ == "__main__":
    main()
