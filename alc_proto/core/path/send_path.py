"""The way out to a peer: whether a packet may go now, and what feedback shows of the way."""

import math

from alc_proto.coding.loss import RATES, UNKNOWN, WATCHED
from alc_proto.coding.scheme import Report, Sent
from alc_proto.core.notices import Limit, Notices, log
from alc_proto.core.path.channel_access import ChannelAccess
from alc_proto.core.path.congestion import CongestionController
from alc_proto.core.path.mtu import PathMtu
from alc_proto.core.path.rtt import RttEstimator
from alc_proto.core.path.transmitter import Transmitter
from alc_proto.core.reserve import Reserve
from alc_proto.core.stats import SenderStats
from alc_proto.units import IP_AND_UDP, format_data_rate, format_duration
from alc_proto.wire.frames import Packet

LENIENCE = 0.03  # seconds that feedback may be late: it is delayed, and hosts are busy
_PERSISTENT = 3  # timeouts of silence; RFC 9002's kPersistentCongestionThreshold
_ONE_WAY = 30.0  # seconds for which traffic that starts after a pause is taken to have no way back
_NOTABLE = 0.001  # seconds of a hold that are worth a warning


class SendPath:
    """Without an interval or a radio, the congestion controller says when each kind of packet may go.

    On a radio a packet needs the channel, airtime and a stored state that covers it. Until it has all three,
    it is *held*. Times are seconds, and sizes bytes.
    """

    def __init__(
        self,
        deadline: float,
        congestion: CongestionController | None,
        transmitter: Transmitter,
        channel: ChannelAccess,
        stats: SenderStats,
        notices: Notices,
    ) -> None:
        """`deadline` is the shortest of its lanes'."""
        self.is_controlled = congestion is not None
        """Whether congestion control sets the pace. Then no packet is ever held."""
        self.transmitter = transmitter
        self.channel = channel
        self.congestion = congestion or CongestionController()
        self.mtu = PathMtu(notices)
        self.rtt = RttEstimator()
        self.loss = UNKNOWN
        """The level that feedback last reported."""
        self.held_until = -math.inf
        """No packet goes before this."""
        self.repairs_at = transmitter.spare_at
        """No repair goes before this."""
        self.room_at = -math.inf
        """A source that can wait does until then."""
        self.unanswered_since = math.inf
        """When the first packet since the last feedback was sent."""
        self.overdue_at = math.inf
        """From when that silence is longer than lost and rationed feedback explains."""
        self.outage_at = math.inf
        """From when it stops repairs. With no feedback at all it never does: the link may be one-way."""
        self.lacks: float | None = None
        """The airtime of a packet that waits for a larger reserve."""
        self._deadline = deadline
        self._stats = stats
        self._notices = notices
        self._silences = RttEstimator()  # of how long those last, where that is longer than a round trip
        self._longest_silence = 0.0
        self._heard_at = -math.inf
        self._bytes = self._messages = 0  # all that were sent
        self._acked_bytes = 0  # those up to the newest packet that an ACK has named
        self._reserve: Reserve | None = None
        self._counted_until = -math.inf  # the end of the holds in `stats.held_total`
        self._latest_hold = -math.inf  # its end, so that it is not counted again on reconsidering
        self._message_size = 0  # of a packet with the newest message and no repairs

    def set_deadline(self, deadline: float) -> None:
        self._deadline = deadline
        self.congestion.set_deadline(deadline)

    # May it go?

    def message_may_go_at(self, size: int, now: float) -> float:
        """For one that has no number yet. Repairs are held until then too, or they would take its airtime."""
        if now < self.congestion.live_at:
            return self.congestion.live_at
        if now < self.channel.message_at:
            return self.channel.message_at
        ready_at = self.transmitter.ready_at(now, size)
        if ready_at > now >= self.held_until:
            self.hold(ready_at, now)
        return ready_at

    def new_message(self, size: int, can_wait: bool) -> None:
        """A message waits, which takes a packet of this size. A repair that is held may be larger."""
        self.held_until = self.channel.message_at
        self._message_size, self._latest_hold = size, -math.inf
        self.congestion.accepted(size, can_wait)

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

    def was_busy(self, now: float) -> bool:
        """Whether a message that comes now has had to wait for the link, or will."""
        if self.is_controlled:
            return self.congestion.is_limit and now < self.room_at + LENIENCE
        return self.channel.was_taken(now)

    def limit(self) -> Limit:
        if not self.is_controlled:
            return self.channel.limit()
        rate = self.congestion.rate
        about = "" if rate is None else f", at about {format_data_rate(rate)}"
        return Limit("path", f"the link is the limit{about}; send less, or use a faster link")

    def was_held_since(self, time: float) -> bool:
        return self._counted_until >= time

    def keep_within(self, reserve: Reserve, has_message: bool) -> None:
        self._reserve, self.lacks = reserve, None
        self._reconsider(has_message)

    def _reconsider(self, has_message: bool) -> None:
        self.held_until = self.channel.message_at if has_message else self.channel.free_at
        if not self.is_controlled:
            self.room_at = self.channel.room_at

    # What happens on it.

    def sent(self, packet: Sent) -> None:
        now = packet.time
        if now < self.unanswered_since:
            self.unanswered_since = now
            if (timeout := self.rtt.timeout) is not None:
                longest = timeout if timeout > self._longest_silence else self._longest_silence
                self.overdue_at = overdue_at = now + _PERSISTENT * longest + LENIENCE
                if self.is_controlled:
                    was_idle = now - self._heard_at > self._deadline / 2
                    self.outage_at = max(overdue_at, now + _ONE_WAY) if was_idle else overdue_at
        if self.is_controlled:
            congestion = self.congestion
            self._bytes += packet.size + IP_AND_UDP
            self._messages += packet.has_message
            packet.place_on_path(self._bytes, self._bytes - self._acked_bytes, self._messages)
            congestion.sent(packet)
            self.mtu.sent(packet)
            self.repairs_at, self.room_at = congestion.repairs_at, congestion.waiting_at

    def spend(self, packet: Packet, sent: Sent, expiry: float, has_message: bool) -> float:
        """On a radio, count a packet's airtime, and return it. `expiry` is the newest message's deadline."""
        transmitter, now = self.transmitter, sent.time
        airtime = transmitter.spend(now, sent.size, self._message_size)
        self.repairs_at = transmitter.spare_at
        self._stats.airtime += airtime
        self._stats.held_for = 0.0
        self.channel.sent(packet, sent.size, expiry, now)
        self._reconsider(has_message)
        return airtime

    def heard(
        self, report: Report, is_slowest: bool, is_loss: bool, has_message: bool, ack_delay: float, now: float
    ) -> None:
        """Take a receiver's newest feedback, or its answer to a packet that stands alone.

        The receiver that is furthest behind sets the pace for all. `is_loss` is whether the feedback lacks a
        message that none before it did. `ack_delay` is the most that its lane allows.
        """
        packet = report.packet
        silence, timeout = now - self.unanswered_since, self.rtt.timeout or 0.0
        if silence > timeout or (silence > 0 and self._longest_silence > timeout):
            self._silences.measure(silence if silence < _ONE_WAY else _ONE_WAY)
            self._longest_silence = self._silences.timeout or 0.0
        self.unanswered_since = self.overdue_at = self.outage_at = math.inf
        self._heard_at = now
        if self.is_controlled:
            if is_slowest and packet.bytes_so_far > self._acked_bytes:
                self._acked(report, is_loss, now)
        elif not self.transmitter.is_free:
            self.channel.heard(report, now)
            self._reconsider(has_message)
        if not packet.stands_alone:
            self.loss = report.loss
            if not report.missed:
                self.rtt.measure(max(now - packet.time - min(report.delay, ack_delay), 0.0))
                self._stats.rtt = self.rtt.smoothed

    def _acked(self, report: Report, is_loss: bool, now: float) -> None:
        """Feedback names no lost packets. A loss shows as a newly missing message, or a higher loss level."""
        congestion, packet, is_lossy = self.congestion, report.packet, report.loss > WATCHED
        self._acked_bytes = packet.bytes_so_far  # all before it have arrived, or are lost
        rtt = now - packet.time
        if report.delay < rtt:  # RFC 9002, 5.3
            rtt -= report.delay
        congestion.acked(packet, rtt, RATES[report.loss] * is_lossy, is_loss or report.loss > self.loss, now)
        self.mtu.acked(report, is_lossy, now)
        self.repairs_at, self.room_at = congestion.repairs_at, congestion.waiting_at
        self._stats.link_rate, self._stats.queueing_delay = congestion.rate, congestion.queue.delay

    def peer_spoke(self, now: float) -> None:
        """Any packet from a connection's peer ends an outage."""
        if now >= self.outage_at:
            self.unanswered_since = self.overdue_at = self.outage_at = math.inf

    def overheard(self, has_message: bool, now: float) -> None:
        """Another sender's packet has just ended."""
        self.channel.overheard(now)
        self._reconsider(has_message)
