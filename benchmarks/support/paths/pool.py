"""Runs the cells of a table in processes of their own, as many at once as the machine can bear."""

import multiprocessing
import sys
import time
from concurrent.futures import FIRST_COMPLETED, ProcessPoolExecutor, wait

from support.paths.cell import TunnelError

STAGGER = 0.7  # seconds between starts: starting is the one time that a cell keeps a core busy


def run_cells(cells, jobs):
    """Start the cells in order. Each key has a load in jobs, and a call. Return results and failures."""
    futures, running = {}, {}
    lightest = min((load for load, _ in cells.values()), default=1)
    with ProcessPoolExecutor(max(1, int(jobs / lightest)), multiprocessing.get_context("spawn")) as pool:
        for key, (load, call) in cells.items():
            while running and sum(running.values()) + load > jobs:
                for finished in wait(running, return_when=FIRST_COMPLETED).done:
                    del running[finished]
            futures[key] = pool.submit(call)
            running[futures[key]] = load
            if sys.stderr.isatty():
                print(f"\rstarted {len(futures)} of {len(cells)} cells", end="", file=sys.stderr)
            time.sleep(STAGGER)
    if sys.stderr.isatty():
        print("\r\033[K", end="", file=sys.stderr)
    results, failures = {}, {}
    for key, future in futures.items():
        try:
            results[key] = future.result()
        except TunnelError as error:
            failures[key] = str(error)
    return results, failures
