"""The way out to a peer: whether a packet may go now, and what feedback shows of the way."""

import math
from random import Random

from alc_proto.coding.loss import UNKNOWN
from alc_proto.coding.scheme import Report
from alc_proto.core.notices import Notices, log
from alc_proto.core.path.channel_access import TransactionTime, channel_access_for
from alc_proto.core.path.rtt import RttEstimator
from alc_proto.core.path.transmitter import Transmitter
from alc_proto.core.reserve import Reserve
from alc_proto.core.settings import SenderSettings
from alc_proto.core.stats import SenderStats
from alc_proto.units import format_duration
from alc_proto.wire.frames import Packet

_NOTABLE = 0.001  # seconds of a hold that are worth a warning


class SendPath:
    """A packet needs the channel, airtime and a stored state that covers it. Until it has all, it is *held*.

    Times are seconds, and sizes bytes.
    """

    def __init__(
        self,
        settings: SenderSettings,
        transmitter: Transmitter,
        times: TransactionTime,
        rng: Random | None,
        stats: SenderStats,
        notices: Notices,
    ) -> None:
        self.transmitter = transmitter
        self.channel = channel_access_for(times, settings, rng)
        self.rtt = RttEstimator()
        self.loss = UNKNOWN
        """The level that feedback last reported."""
        self.unanswered_since = math.inf
        """When the first packet since the last feedback was sent."""
        self.held_until = -math.inf
        """No packet goes before this."""
        self.repairs_at = transmitter.spare_at
        """No repair goes before this."""
        self.lacks: float | None = None
        """The airtime of a packet that waits for a larger reserve."""
        self._reserve: Reserve | None = None
        self._stats = stats
        self._notices = notices
        self._counted_until = -math.inf  # the end of the holds in `stats.held_total`
        self._latest_hold = -math.inf  # its end, so that it is not counted again on reconsidering
        self._message_size = 0  # of a packet with the newest message and no repairs

    # May it go?

    def message_may_go_at(self, size: int, now: float) -> float:
        """For one that has no number yet. Repairs are held until then too, or they would take its airtime."""
        if now < self.channel.message_at:
            return self.channel.message_at
        ready_at = self.transmitter.ready_at(now, size)
        if ready_at > now >= self.held_until:
            self.hold(ready_at, now)
        return ready_at

    def new_message(self, size: int) -> None:
        """A message waits, which takes a packet of this size. A repair that is held may be larger."""
        self.held_until = self.channel.message_at
        self._message_size, self._latest_hold = size, -math.inf

    def ready_at(self, number: int, size: int, now: float) -> float:
        """When there is airtime for this packet; infinity if it has to wait for a larger reserve."""
        transmitter = self.transmitter
        ready_at = transmitter.ready_at(now, size)
        if self._reserve and ready_at <= now:
            airtime = transmitter.seconds(size)
            is_covered = self._reserve.covers(number, transmitter.total + airtime)
            self.lacks = None if is_covered else airtime
            return ready_at if is_covered else math.inf
        return ready_at

    def hold(self, until: float, now: float) -> None:
        """For the duty cycle, or with no end for the reserve."""
        if until == math.inf or until == self._latest_hold:
            self.held_until = until
            return
        stats = self._stats
        stats.held += 1
        stats.held_for = until - now
        stats.held_total += max(0.0, until - max(now, self._counted_until))
        self.held_until = self._counted_until = self._latest_hold = until
        if until - now >= _NOTABLE and self._notices.due("held", now):
            log.warning("the duty cycle holds the next packet back for %s", format_duration(until - now))

    def keep_clear_until(self, time: float) -> None:
        """For a message that is expected then."""
        self.held_until = time

    def was_held_since(self, time: float) -> bool:
        return self._counted_until >= time

    def keep_within(self, reserve: Reserve, has_message: bool) -> None:
        self._reserve, self.lacks = reserve, None
        self._reconsider(has_message)

    def _reconsider(self, has_message: bool) -> None:
        self.held_until = self.channel.message_at if has_message else self.channel.free_at

    # What happens on it.

    def sent(self, packet: Packet, size: int, expiry: float, has_message: bool, now: float) -> float:
        """Count a packet, and return its airtime. `expiry` is the newest message's deadline."""
        if now < self.unanswered_since:
            self.unanswered_since = now
        transmitter = self.transmitter
        if transmitter.is_free:
            return 0.0
        airtime = transmitter.spend(now, size, self._message_size)
        self.repairs_at = transmitter.spare_at
        self._stats.airtime += airtime
        self._stats.held_for = 0.0
        self.channel.sent(packet, size, expiry, now)
        self._reconsider(has_message)
        return airtime

    def heard(self, report: Report, has_message: bool, now: float) -> None:
        """Take a receiver's newest feedback, or its answer to a packet that stands alone."""
        self.unanswered_since = math.inf
        if not self.transmitter.is_free:
            self.channel.heard(report, now)
            self._reconsider(has_message)
        if not report.packet.stands_alone:
            self.loss = report.loss
            if not report.missed:
                self.rtt.measure(now - report.packet.time)
                self._stats.rtt = self.rtt.smoothed

    def overheard(self, has_message: bool, now: float) -> None:
        """Another sender's packet has just ended."""
        self.channel.overheard(now)
        self._reconsider(has_message)
