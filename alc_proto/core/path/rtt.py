"""The round trip from a packet to its ACK, and the queueing delay in it. Times are seconds."""

import math

TARGET_DELAY = 0.005  # less is no queue; RFC 8289, section 4.3
_INTERVAL = 0.1  # or one round trip if that is more; RFC 8289, section 4.2
_JITTERS = 4  # mean deviations that are no queue, as in RFC 9002's timeout
_NEAR_PACKETS, _NEAR_SECONDS = 3, 0.02  # samples that are further apart in both differ by more than jitter
_HEAVY_LOSS = 1 / 3  # with more, uneven delay is more likely a short queue that overflows than jitter
_EVIDENCE = 12  # packets just above the noise, or fewer that are far above it; jitter seldom gives so many


class RttEstimator:
    """As in RFC 9002, section 5. The estimates are None until the first sample."""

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


class QueueMeter:
    """The queueing delay: how far the latest round trip is above the *base*, that of an empty path.

    A queue *stands* once every sample for an interval has shown it, as in CoDel (RFC 8289). The base only
    falls, unless two *probes* in a row find it higher. Those are packets sent with nothing else in flight.
    """

    def __init__(self) -> None:
        self.base = math.inf
        self.latest = self.delay = 0.0
        self.noise = TARGET_DELAY
        """The delay that the path's jitter explains."""
        self.is_seen = False
        """Whether the latest sample shows more."""
        self.seen_since = math.inf
        self.is_standing = False
        self.probed = 0.0
        """The round trip of the last probe since a sample showed no queue."""
        self._samples, self._measured_at = 0, -math.inf
        self._jitter = 0.0
        self._low = 0.0  # among the lowest delays lately: it falls fast, and rises slowly
        self._evidence = 0.0  # the packets that have shown this queue, each by its multiple of the noise

    def measure(self, sample: float, is_probe: bool, packets: float, loss: float, now: float) -> None:
        """Take the round trip from an ACK that stands for so many packets, and reports this loss."""
        count = self._samples = self._samples + 1  # the first few make a plain mean
        if packets < _NEAR_PACKETS or now < self._measured_at + _NEAR_SECONDS:
            # Jitter is as in RFC 3550, section 6.4.1, but by the falls alone, since a growing queue has none.
            change = 2 * (self.latest - sample) if sample < self.latest else 0.0
            self._jitter += (change - self._jitter) / (count if count < 16 else 16)
        self._measured_at = now
        if is_probe:
            if self.probed > self.base:
                self.base = self.probed
            self.probed = sample
        if sample < self.base:
            self.base = sample
        self.latest = sample
        self.delay = delay = sample - self.base
        # Our own packets cause jitter too, above all on a slow link. But then the delay keeps returning to 0.
        self._low += (delay - self._low) / (2 if delay < self._low else count if count < 64 else 64)
        jitter = 0.0 if loss > _HEAVY_LOSS else self._jitter if self._jitter < self._low else self._low
        self.noise = TARGET_DELAY + _JITTERS * jitter
        self.is_seen = delay > self.noise
        if not self.is_seen:
            self.is_standing, self.seen_since, self.probed = False, math.inf, 0.0
            return
        if self.seen_since > now:
            self.seen_since, self._evidence = now, 0.0
        self._evidence += delay / self.noise * max(packets, 1)
        self.is_standing = self._evidence >= _EVIDENCE and now - self.seen_since >= max(_INTERVAL, self.base)

    def restart_interval(self) -> None:
        """There was a pause, so the next sample tells of another queue than the last."""
        self.seen_since = math.inf
