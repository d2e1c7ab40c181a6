"""The clock that the cores are given."""

import asyncio
import time
from collections.abc import Callable
from functools import partial

# Deadlines pass while a machine is suspended, and only the boot clock counts that time.
clock = (
    partial(time.clock_gettime, time.CLOCK_BOOTTIME) if hasattr(time, "CLOCK_BOOTTIME") else time.monotonic
)


def clock_of_loop() -> Callable[[], float]:
    """That clock, unless the running loop keeps a time of its own, as a virtual one does."""
    loop = asyncio.get_running_loop()
    is_stock = getattr(loop.time, "__func__", None) is asyncio.BaseEventLoop.time
    return clock if is_stock or type(loop).__module__.partition(".")[0] == "uvloop" else loop.time
