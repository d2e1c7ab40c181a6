"""The round trip from a packet to its ACK, and the queueing delay in it. Times are seconds."""

import math

TARGET_DELAY = 0.005  # less is no queue; RFC 8289, section 4.3
_INTERVAL = 0.1  # or one round trip if that is more; RFC 8289, section 4.2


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
    falls, unless two probes in a row, each sent after our own queue had time to drain, both find it higher.
    """

    def __init__(self) -> None:
        self.base = math.inf
        self.latest = self.delay = 0.0
        self.is_seen = False
        """Whether the latest sample shows more delay than the path's jitter explains."""
        self.seen_since = math.inf
        self.is_standing = False
        self.empty_at = -math.inf
        """When a sample last showed none."""
        self._jitter = 0.0
        self._probed = 0.0  # the round trip of the last probe since then

    def measure(self, sample: float, is_probe: bool, now: float) -> None:
        if self.latest:
            self._jitter += (abs(sample - self.latest) - self._jitter) / 16  # RFC 3550, section 6.4.1
        if is_probe:
            self.base, self._probed = max(self.base, min(self._probed, sample)), sample
        if sample < self.base:
            self.base = sample
        self.latest = sample
        self.delay = delay = sample - self.base
        # On a slow link our own packets cause most of the jitter, so it explains half a base at most.
        self.is_seen = delay > TARGET_DELAY and delay > TARGET_DELAY + min(2 * self._jitter, self.base / 2)
        if not self.is_seen:
            self.is_standing, self.seen_since, self.empty_at, self._probed = False, math.inf, now, 0.0
        elif self.seen_since > now:
            self.seen_since = now
        else:
            self.is_standing = now - self.seen_since >= max(_INTERVAL, self.base)

    def restart_interval(self) -> None:
        """Nothing was in flight for a while, so the next sample tells of another queue than the last."""
        self.seen_since = math.inf
