"""The clock that the cores are given."""

import time
from functools import partial

# Deadlines pass while a machine is suspended, and only the boot clock counts that time.
clock = (
    partial(time.clock_gettime, time.CLOCK_BOOTTIME) if hasattr(time, "CLOCK_BOOTTIME") else time.monotonic
)
