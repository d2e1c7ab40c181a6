"""Whether a packet may go now: it needs its turn, airtime and a stored state that covers it.

When airtime is short, repairs are shed first, and then the packet is held.
"""

import math

from alc_proto.core.notices import Notices, log
from alc_proto.core.path.transmitter import Transmitter
from alc_proto.core.reserve import Reserve
from alc_proto.core.sender.packer import Draft, Packer
from alc_proto.core.sender.turns import Turns
from alc_proto.core.stats import SenderStats
from alc_proto.units import format_duration

_NOTABLE = 0.001  # seconds of a hold that are worth a warning


class Gate:
    def __init__(
        self, transmitter: Transmitter, turns: Turns, packer: Packer, stats: SenderStats, notices: Notices
    ) -> None:
        self.held_until = -math.inf
        """No packet goes before this."""
        self.reserve: Reserve | None = None
        self.lacks: float | None = None
        """The airtime of a packet that waits for a larger reserve."""
        self.spare_at = transmitter.spare_at
        """No repair goes before this."""
        self._transmitter = transmitter
        self._turns = turns
        self._packer = packer
        self._stats = stats
        self._notices = notices
        self._counted_until = -math.inf  # the end of the holds in `stats.held_total`
        self._latest_hold = -math.inf  # its end, so that it is not counted again on reconsidering
        self._message_length = 0

    def new_message(self, message: bytes) -> None:
        self.held_until = self._turns.message_at  # a held repair may be larger than this message
        self._message_length, self._latest_hold = len(message), -math.inf

    def reconsider(self, has_message: bool) -> None:
        """The turn or the reserve has changed."""
        self.held_until = self._turns.message_at if has_message else self._turns.free_at

    def message_may_go_at(self, message: bytes, now: float) -> float:
        """For one that has no number yet. Repairs are held until then too, or they would take its airtime."""
        if now < self._turns.message_at:
            return self._turns.message_at
        ready_at = self._transmitter.ready_at(now, self._packer.plain_size(len(message)))
        if ready_at > now >= self.held_until:
            self.hold(ready_at, now)
        return ready_at

    def held_lately(self, since: float) -> bool:
        return self._counted_until >= since

    def trim(self, draft: Draft, now: float) -> float:
        """Shed repairs until the packet may go now or none can be spared, and return when it may go."""
        transmitter = self._transmitter
        while (ready := transmitter.ready_at(now, draft.size)) > now and draft.can_shed():
            self._packer.shed(draft)
        if self.reserve and ready <= now:
            airtime = transmitter.seconds(draft.size)
            is_covered = self.reserve.covers(draft.packet.number, transmitter.total + airtime)
            self.lacks = None if is_covered else airtime
            return ready if is_covered else math.inf
        return ready

    def hold(self, until: float, now: float) -> None:
        """With no end, it is for the reserve."""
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

    def spend(self, size: int, now: float) -> float:
        """Count a packet that goes now, and return its airtime."""
        transmitter = self._transmitter
        airtime = transmitter.spend(now, size, self._packer.plain_size(self._message_length))
        self.spare_at = transmitter.spare_at
        self._stats.airtime += airtime
        self._stats.held_for = 0.0
        return airtime
