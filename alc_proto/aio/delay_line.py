"""Calls that come due in order, and never early, on one timer."""

import asyncio
import heapq
import itertools
import math
import time
from collections.abc import Callable


class DelayLine:
    """Times are from `time.monotonic`, since uvloop's clock moves in 1 ms steps and its timers fire early."""

    def __init__(self) -> None:
        self._heap: list[tuple[float, int, Callable[[], None]]] = []
        self._arrival = itertools.count()
        self._timer: asyncio.TimerHandle | None = None

    def add(self, due: float, call: Callable[[], None]) -> None:
        heapq.heappush(self._heap, (due, next(self._arrival), call))
        if self._heap[0][2] is call:
            self._arm()

    def clear(self) -> None:
        self._heap.clear()
        self._arm()

    def _arm(self) -> None:
        if self._timer is not None:
            self._timer.cancel()
        if self._heap:
            milliseconds = math.ceil((self._heap[0][0] - time.monotonic()) * 1000)  # rounding down would spin
            self._timer = asyncio.get_running_loop().call_later(max(milliseconds, 0) / 1000, self._release)

    def _release(self) -> None:
        now = time.monotonic()
        while self._heap and self._heap[0][0] <= now:
            heapq.heappop(self._heap)[2]()
        self._arm()
