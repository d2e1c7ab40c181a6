"""The round trip from a packet to its ACK, estimated as in RFC 9002, section 5."""


class RttEstimator:
    """Times are seconds. The estimates are None until the first sample."""

    def __init__(self) -> None:
        self.smoothed: float | None = None
        self.timeout: float | None = None
        """By when an ACK has nearly always come: the smoothed round trip and four deviations."""
        self._deviation = 0.0

    def measure(self, sample: float) -> None:
        if self.smoothed is None:
            self.smoothed, self._deviation = sample, sample / 2
        else:
            self._deviation += (abs(sample - self.smoothed) - self._deviation) / 4
            self.smoothed += (sample - self.smoothed) / 8
        self.timeout = self.smoothed + 4 * self._deviation
