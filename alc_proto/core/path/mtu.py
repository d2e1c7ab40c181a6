"""The largest packet that a path passes. This is RFC 8899's black hole detection, from ACKs alone."""

import math
from collections import deque

from alc_proto.coding.scheme import Report, Sent
from alc_proto.core.notices import Notices, log

_LIKELY, _CERTAIN = 32.0, 1e5  # odds against chance
_RETRY_AFTER = 1.0  # seconds for which packets are kept small while a black hole is only likely
_RAISE_AFTER = 600.0  # and once it is certain; RFC 8899's PMTU_RAISE_TIMER
_SMALL_EVERY = 16  # unanswered packets
_MEMORY, _SHRUNK = (
    64,
    0.75,
)  # if so many ACKs name no packet near the size that passed, the path may have changed
_REMEMBERED = 1024  # unanswered packets


class PathMtu:
    """An unanswered packet need not be lost, since feedback is shared, lost and rationed.

    But little of that depends on size. So the evidence is that ACKs keep naming packets up to some size,
    though larger ones went among them. That size then becomes the limit, and repairs go in packets of their
    own. Sizes are bytes.
    """

    def __init__(self, notices: Notices) -> None:
        self.limit = math.inf
        """For the next packet. One symbol goes whatever this says."""
        self._notices = notices
        self._in_flight: deque[Sent] = deque(maxlen=_REMEMBERED)
        self._unanswered = 0  # packets since the last ACK
        self._passed = 0  # the largest size that an ACK has named lately
        self._acks = self._recent = 0  # counted towards _MEMORY, and the largest size that they named
        self._odds = 1.0
        self._small_until = -math.inf

    def sent(self, packet: Sent) -> None:
        self._in_flight.append(packet)
        self._unanswered += 1
        if self._unanswered % _SMALL_EVERY:
            self.limit = self._passed if packet.time < self._small_until else math.inf
        else:
            self.limit = 0  # if every packet were too large, no ACK would come to show it

    def acked(self, report: Report, is_lossy: bool, now: float) -> None:
        """For a later packet than any before."""
        packet, in_flight = report.packet, self._in_flight
        self._unanswered = 0
        if not is_lossy and self._odds == 1:
            in_flight.clear()
            self._passed, self.limit = packet.size, math.inf
            return
        packets = []
        while in_flight and in_flight[0].bytes_so_far <= packet.bytes_so_far:
            packets.append(in_flight.popleft())
        self._acks, self._recent = self._acks + 1, max(self._recent, packet.size)
        if packet.size > self._passed:
            self._pass(packet.size)
        elif is_lossy:
            self._weigh(packets, report, now)
        if self._acks == _MEMORY:
            if self._recent < _SHRUNK * self._passed:
                self._pass(self._recent)
            self._acks = self._recent = 0
        self.limit = self._passed if now < self._small_until else math.inf

    def _pass(self, size: int) -> None:
        self._passed, self._odds, self._small_until = size, 1.0, -math.inf

    def _weigh(self, packets: list[Sent], report: Report, now: float) -> None:
        """Those since the last ACK, of which only the last was named."""
        larger = [each for each in packets if each.size > self._passed and not each.stands_alone]
        if not 0 < len(larger) < len(packets):
            return
        messages = sum([each.has_message and each.number >= report.start for each in larger])
        if messages > report.beta + sum([len(each.masks) for each in packets if each.size <= self._passed]):
            self._pass(self._passed)  # too few are missing or repaired, so one of them has arrived
            return
        self._odds = min(self._odds * len(packets) / (len(packets) - len(larger)), 2 * _CERTAIN)
        if self._odds > _LIKELY:
            self._small_until = now + (_RAISE_AFTER if self._odds > _CERTAIN else _RETRY_AFTER)
        if self._odds > _CERTAIN and self._notices.due("mtu", now, quiet=math.inf):
            log.warning(
                "the path drops large packets but passes those of %d bytes, so repairs now go in packets "
                "of their own: if you know the path's limit, give it as the MTU",
                self._recent,
            )
