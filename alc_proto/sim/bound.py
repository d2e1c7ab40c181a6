"""The floor for any scheme that fits b whole symbols in a packet."""

from collections import deque


class Bound:
    """A sender that knows every loss, and fills each packet with the messages nearest their deadline."""

    def __init__(self, b: int, window: int) -> None:
        self.failures = 0
        self._b = b
        self._window = window
        self._tick = 0
        self._undelivered: deque[int] = deque()

    def tick(self, lost: bool, has_message: bool) -> None:
        undelivered = self._undelivered
        if has_message:
            undelivered.append(self._tick)
        if not lost:
            for _ in range(min(self._b, len(undelivered))):
                undelivered.popleft()
        self._tick += 1
        if undelivered and undelivered[0] <= self._tick - self._window:
            undelivered.popleft()
            self.failures += 1
