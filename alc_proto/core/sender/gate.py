"""What the sender does when its transmitter is short of airtime: shed repairs first, then hold the packet."""

import math

from alc_proto.core.notices import Notices, log
from alc_proto.core.sender.packer import Draft, Packer
from alc_proto.core.stats import SenderStats
from alc_proto.core.transmitter import Transmitter
from alc_proto.units import format_duration


class Gate:
    def __init__(
        self, transmitter: Transmitter, packer: Packer, stats: SenderStats, notices: Notices
    ) -> None:
        self.held_until = -math.inf
        """No packet goes before this."""
        self.spare_at = -math.inf
        """No repair goes before this."""
        self._transmitter = transmitter
        self._packer = packer
        self._stats = stats
        self._notices = notices
        self._counted_until = -math.inf  # the end of the holds in `stats.held_total`
        self._message_length = 0

    def new_message(self, message: bytes) -> None:
        self.held_until = -math.inf  # a held repair may be larger than this message
        self._message_length = len(message)

    def message_may_go_at(self, message: bytes, now: float) -> float:
        """For one that has no number yet. Repairs are held until then too, or they would take its airtime."""
        ready_at = self._transmitter.ready_at(now, self._packer.plain_size(len(message)))
        if ready_at > now >= self.held_until:
            self.hold(ready_at, now)
        return ready_at

    def held_lately(self, since: float) -> bool:
        return self._counted_until >= since

    def trim(self, draft: Draft, now: float) -> float:
        """Shed repairs until the packet may go now or none can be spared, and return when it may go."""
        while (ready := self._transmitter.ready_at(now, draft.size)) > now and draft.can_shed():
            self._packer.shed(draft)
        return ready

    def hold(self, until: float, now: float) -> None:
        stats = self._stats
        stats.held += 1
        stats.held_for = until - now
        stats.held_total += max(0.0, until - max(now, self._counted_until))
        self.held_until = self._counted_until = until
        if self._notices.due("held", now):
            log.warning("the duty cycle holds the next packet back for %s", format_duration(until - now))

    def spend(self, size: int, now: float) -> float:
        """Count a packet that goes now, and return its airtime."""
        transmitter = self._transmitter
        if transmitter.is_free:
            return 0.0
        airtime = transmitter.spend(now, size, self._packer.plain_size(self._message_length))
        self.spare_at = transmitter.spare_at
        self._stats.airtime += airtime
        self._stats.held_for = 0.0
        return airtime
