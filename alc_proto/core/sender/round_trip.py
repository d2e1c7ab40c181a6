"""The time from a packet to its ACK."""

import math


class RoundTrip:
    """Smoothed as TCP does it (RFC 6298). Times are seconds."""

    def __init__(self) -> None:
        self.smoothed: float | None = None
        self.timeout: float | None = None
        """By when an ACK has nearly always come: the round trip and four deviations."""
        self.unanswered_since = math.inf
        """When the first packet since the last feedback was sent."""
        self._deviation = 0.0

    def measure(self, sample: float) -> tuple[float, float]:
        """Return the new `smoothed` and `timeout`."""
        if self.smoothed is None:
            self.smoothed, self._deviation = sample, sample / 2
        else:
            self._deviation += (abs(sample - self.smoothed) - self._deviation) / 4
            self.smoothed += (sample - self.smoothed) / 8
        self.timeout = self.smoothed + 4 * self._deviation
        return self.smoothed, self.timeout
