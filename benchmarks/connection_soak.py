"""A seeded soak of connections on the virtual clock: python benchmarks/connection_soak.py [--episodes N]

Each episode has a server and its diallers, with random lanes, settings and faults. The oracle stops the run
at a delivery that is wrong, repeated or out of order, a false confirmation, or a nonce that is used again.
"""

import argparse
import logging
import os
from collections import Counter
from concurrent.futures import ProcessPoolExecutor

from kits.connection_chaos import episode


def counts_of(seed):
    logging.disable(logging.WARNING)
    try:
        return episode(seed)
    except Exception as error:
        error.add_note(f"to repeat it: --seed {seed} --episodes 1")
        raise


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--episodes", type=int, default=300)
    parser.add_argument("--seed", type=int, default=0, help="of the first episode")
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    options = parser.parse_args()
    with ProcessPoolExecutor(options.jobs) as pool:
        totals = sum(pool.map(counts_of, range(options.seed, options.seed + options.episodes)), Counter())
    for name, number in sorted(totals.items()):
        print(f"{name:>18}: {number:,}")
    print(f"no promise was broken in {options.episodes} episodes")


if __name__ == "__main__":
    main()
