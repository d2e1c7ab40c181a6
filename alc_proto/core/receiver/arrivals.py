"""Which packets of a run have come, and what their timing shows: the loss and the interval."""

from alc_proto.coding.loss import LossMeter
from alc_proto.errors import FrameError
from alc_proto.wire.frames import Packet

HISTORY = 1024
"""How many of a run's latest messages are remembered. A packet that reaches further back is dropped."""

_NEWEST_BIT = 1 << HISTORY - 1
_GAPS = 9  # arrival gaps whose median is the learned interval


class Arrivals:
    __slots__ = ("_gaps", "_newest_repair_only", "_seen", "any", "heard_at", "loss", "newest")

    def __init__(self, first: Packet, now: float) -> None:
        self.newest = Packet(
            first.sender_id, first.oldest - 1, 0, 0, first.window, first.periodic, first.coding, None
        )
        """The header of the newest packet. It starts as a stand-in for one before the oldest message."""
        self.heard_at = now
        """When the newest packet came."""
        self.any = False
        """Whether a packet has been admitted."""
        self.loss = LossMeter()
        self._seen = 0  # the packets with repeat 0; the top bit has the newest number
        self._newest_repair_only = (first.oldest - HISTORY, 0)
        self._gaps: list[float] = []

    def admit(self, packet: Packet, now: float) -> int:
        """Refuse a stale or repeated packet. Return how many steps it is past `newest`: 0 if overtaken."""
        newest = self.newest
        if (
            packet.window != newest.window
            or packet.periodic != newest.periodic
            or packet.coding is not newest.coding
        ):
            raise FrameError("malformed", "options that changed within a run")
        ahead = packet.number - newest.number
        if packet.span - ahead >= HISTORY:
            raise FrameError("stale")
        self._note_once(packet, ahead)
        if ahead > 0:
            return self._advance(packet, ahead + packet.repeat, now)
        if ahead == 0 and packet.repeat > newest.repeat:
            return self._advance(packet, packet.repeat - newest.repeat, now)
        return 0

    def interval(self) -> float | None:
        """A periodic sender's, as learned."""
        return sorted(self._gaps)[(len(self._gaps) - 1) // 2] if self._gaps else None

    def _note_once(self, packet: Packet, ahead: int) -> None:
        if ahead > 0:
            self._seen >>= ahead
        if packet.repeat:
            if (packet.number, packet.repeat) <= self._newest_repair_only:
                raise FrameError("duplicate")
            self._newest_repair_only = packet.number, packet.repeat
        else:
            bit = _NEWEST_BIT if ahead >= 0 else _NEWEST_BIT >> -ahead
            if self._seen & bit:
                raise FrameError("duplicate")
            self._seen |= bit

    def _advance(self, packet: Packet, steps: int, now: float) -> int:
        if packet.periodic and self.any:
            self._gaps.append((now - self.heard_at) / steps)
            if len(self._gaps) > _GAPS:
                del self._gaps[0]
        if steps > packet.window:  # a longer gap may as well be a pause
            steps = packet.window
        self.loss.arrived(steps - 1)
        newest = self.newest
        newest.number, newest.repeat, newest.span = packet.number, packet.repeat, packet.span
        self.heard_at, self.any = now, True
        return steps
