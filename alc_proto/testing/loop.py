"""An asyncio loop whose clock jumps to the next timer whenever every task waits."""

import asyncio
import selectors
from collections.abc import Coroutine
from typing import Any, TypeVar

T = TypeVar("T")

_LEAST_STEP = 1e-6  # seconds; asyncio fires timers a nanosecond early, so a smaller step might not reach one


class _JumpingSelector(selectors.DefaultSelector):
    now = 0.0

    def select(self, timeout: float | None = None) -> list[tuple[selectors.SelectorKey, int]]:
        """With no timer at all, only a socket or a thread can wake the loop, so that is a real wait."""
        events = super().select(None if timeout is None else 0)
        if timeout and not events:
            self.now += max(timeout, _LEAST_STEP)
        return events


class VirtualLoop(asyncio.SelectorEventLoop):
    """Its time starts at 0. Real sockets and threads work, but the clock does not wait for them."""

    def __init__(self) -> None:
        self._jumping = _JumpingSelector()
        super().__init__(self._jumping)

    def time(self) -> float:
        return self._jumping.now


def run(main: Coroutine[Any, Any, T]) -> T:
    """`asyncio.run`, on a virtual clock."""
    with asyncio.Runner(loop_factory=VirtualLoop) as runner:
        return runner.run(main)
