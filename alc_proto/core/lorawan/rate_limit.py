"""A network server's limit on downlinks, which all of an application's devices share."""

import math

from alc_proto.airtime.bucket import Bucket
from alc_proto.core.notices import Notices, log
from alc_proto.units import Rate

_PAUSE = 60.0  # The Things Stack counts its limits by the minute.
_SLACK = 1.01  # Downlinks do not reach the server as evenly as they leave.
_QUIET = 86400.0  # This many seconds pass between two warnings.


class RateLimit:
    """Keeps to the rate, if that is known. Whenever the server hangs up, downlinks pause for a minute.

    Each method takes the time of the uplink that is answered, or the receiver's own `now`, or both.
    """

    def __init__(self, rate: Rate | None, notices: Notices) -> None:
        self._bucket = Bucket(rate.count, _SLACK * rate.period) if rate else None
        self._notices = notices
        self._answered_at = self._paused_at = -math.inf

    def allows(self, time: float, now: float) -> bool:
        is_paused = abs(time - self._paused_at) < _PAUSE  # A wrong clock must not prolong it.
        return not is_paused and (self._bucket is None or self._bucket.ready_at(now, 1) <= now)

    def spend(self, time: float, now: float) -> None:
        self._answered_at = time
        if self._bucket:
            self._bucket.spend(now, 1)

    def hung_up(self, now: float) -> None:
        self._paused_at = self._answered_at
        if self._notices.due("hung up", now, _QUIET):
            log.warning(
                "the network server hung up after a downlink, so downlinks pause for a minute whenever it "
                "does. If it limits their rate, give that limit in the URL, as in &downlink-rate=10/min"
            )
