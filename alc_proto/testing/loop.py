"""An asyncio loop whose clock jumps to the next timer whenever every task waits."""

import asyncio
import selectors
from collections.abc import Callable, Coroutine
from typing import Any, TypeVar, TypeVarTuple

T = TypeVar("T")
Ts = TypeVarTuple("Ts")

_LEAST_STEP = 1e-6  # seconds; asyncio fires timers a nanosecond early, so a smaller step might not reach one


class _JumpingSelector(selectors.DefaultSelector):
    now = 0.0
    jobs = 0  # in executors

    def select(self, timeout: float | None = None) -> list[tuple[selectors.SelectorKey, int]]:
        """The wait is real while an executor works, or if there is no timer to jump to."""
        events = super().select(timeout if timeout is None or self.jobs else 0)
        if timeout and not events:
            self.now += max(timeout, _LEAST_STEP)
        return events


class VirtualLoop(asyncio.SelectorEventLoop):
    """An asyncio loop whose time starts at 0, and jumps to the next timer whenever every task waits.

    Read the time from the loop, because `time.time()` and `time.monotonic()` stay real. The clock waits for
    `asyncio.to_thread` and state files, but not for real sockets or other threads.
    """

    def __init__(self) -> None:
        self._jumping = _JumpingSelector()
        super().__init__(self._jumping)

    def time(self) -> float:
        return self._jumping.now

    def run_in_executor(self, executor: Any, func: Callable[[*Ts], T], *args: *Ts) -> asyncio.Future[T]:
        job = super().run_in_executor(executor, func, *args)
        self._jumping.jobs += 1
        job.add_done_callback(self._job_ended)
        return job

    def _job_ended(self, _: object) -> None:
        self._jumping.jobs -= 1


def run(main: Coroutine[Any, Any, T]) -> T:
    """Run a coroutine on a `VirtualLoop` and return its result, as `asyncio.run` does."""
    with asyncio.Runner(loop_factory=VirtualLoop) as runner:
        return runner.run(main)
