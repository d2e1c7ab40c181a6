"""Notices that this process was stopped: its socket or port kept filling, and only a late timer shows it."""

import asyncio
import math
from collections.abc import Callable

from alc_proto.aio.clock import clock_of_loop


class StallWatch:
    """Calls `resumed(now)` on first waking after more than `longest` seconds without doing so."""

    def __init__(self, longest: float, resumed: Callable[[float], None]) -> None:
        self._longest = longest
        self._resumed = resumed
        self._clock = clock_of_loop()
        self._stalled_at = math.inf  # unless it wakes before then
        self._beat()

    def awake(self, now: float) -> None:
        """Call before reading anything: the loop may read before it runs its timers."""
        if now > self._stalled_at:
            self._resumed(now)
        self._stalled_at = now + self._longest

    def stop(self) -> None:
        self._timer.cancel()

    def _beat(self) -> None:
        self.awake(self._clock())
        self._timer = asyncio.get_running_loop().call_later(self._longest / 4, self._beat)
