"""Many scenarios at once."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future, ProcessPoolExecutor, as_completed
from contextlib import contextmanager
from ctypes import c_bool
from dataclasses import replace

from alc_proto.channels import parse_channel
from alc_proto.sim.run import run
from alc_proto.sim.scenario import Scenario, Tally

_abandoned = c_bool()  # in a worker of the local pool, shared with its parent


def sweep(
    scenarios: Iterable[Scenario],
    executor: Executor | None = None,
    progress: Callable[[], object] | None = None,
) -> list[Tally]:
    """Run each `Scenario`, and return a list with a `Tally` for each, in order.

    `executor` is any `concurrent.futures` executor, and does not affect the results. By default, all local
    cores are used. `progress()` is called as each scenario ends. See docs/examples/dask_sweep.py.
    """
    scenarios = [_portable(scenario) for scenario in scenarios]
    if executor is None:
        with _local_pool(len(scenarios)) as pool:
            return _gather([pool.submit(_run_unless_abandoned, each) for each in scenarios], progress)
    futures = [executor.submit(run, scenario) for scenario in scenarios]
    try:
        return _gather(futures, progress)
    except BaseException:
        for future in futures:
            future.cancel()
        raise


def _portable(scenario: Scenario) -> Scenario:
    """With its channels read here, since a worker on another machine has no trace files."""
    forward, back = scenario.channel, scenario.feedback_channel
    return replace(
        scenario,
        channel=parse_channel(forward) if isinstance(forward, str) else forward,
        feedback_channel=parse_channel(back) if isinstance(back, str) else back,
    )


def _gather(futures: list[Future[Tally]], progress: Callable[[], object] | None) -> list[Tally]:
    for future in as_completed(futures):
        future.result()
        if progress:
            progress()
    return [future.result() for future in futures]


@contextmanager
def _local_pool(tasks: int) -> Iterator[Executor]:
    """A pool that ends at once on an error or Ctrl-C, where a plain one would finish its work first."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    abandoned = multiprocessing.RawValue(c_bool)  # no lock, which a killed worker could leave held
    workers = max(min(cores, tasks), 1)
    with ProcessPoolExecutor(workers, initializer=_start_worker, initargs=(abandoned,)) as pool:
        try:
            yield pool
        finally:
            abandoned.value = True


def _start_worker(abandoned: c_bool) -> None:
    global _abandoned
    _abandoned = abandoned
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    threading.Thread(target=_die_with_parent, daemon=True).start()


def _die_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _run_unless_abandoned(scenario: Scenario) -> Tally:
    return run(scenario, lambda messages, failures: _abandoned.value)
