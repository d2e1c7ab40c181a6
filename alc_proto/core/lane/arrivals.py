"""Which packets of a run have come, and what their timing shows: the loss and the interval."""

from alc_proto.coding.loss import LossMeter
from alc_proto.coding.masks import below, between, oldest_position, rebased
from alc_proto.drops import Drop
from alc_proto.errors import FrameError
from alc_proto.wire.frames import MAX_IN_FLIGHT, MAX_REPEAT, Packet

HISTORY = 1024
"""How many of a periodic run's latest messages are remembered."""

_RESENDS = 256  # The latest resend is remembered for this many messages.
_GAPS = 9  # The learned interval is the median of this many gaps between arrivals.


class Checklist:
    """Which of a run's latest numbers are lacking. A number that comes in its turn need not be noted at all.

    So a long memory costs nothing while nothing is lost. Callers ask of no number that is `history` or more
    before the newest.
    """

    __slots__ = ("_base", "_first", "_history", "_lacking")

    def __init__(self, first: int, history: int) -> None:
        self._first = first  # All numbers before this are lacking too.
        self._history = history
        self._lacking = 0
        self._base = first  # This number is at bit 0.

    def add(self, first: int, newest: int) -> None:
        """The numbers from `first` to `newest` are new, and lacking."""
        if not self._lacking:
            self._base = first
        if newest - self._base >= self._history:
            horizon = newest - self._history + 1
            self._lacking, self._base = rebased(self._lacking, self._base, horizon), horizon
            first = max(first, horizon)
        self._lacking |= between(first - self._base, newest + 1 - self._base)

    def tick_off(self, number: int) -> bool:
        """Return whether it was lacking."""
        if number < self._first:
            self._reach_back(number)
        position = number - self._base
        if position < 0 or not self._lacking >> position & 1:
            return False
        self._lacking ^= 1 << position
        return True

    def lacking(self, first: int, last: int) -> int:
        """Of the numbers from `first` to `last`; bit 0 is `first`."""
        if first < self._first:
            self._reach_back(first)
        return self._lacking and rebased(self._lacking, self._base, first) & below(last + 1 - first)

    def oldest_lacking(self) -> int | None:
        return self._base + oldest_position(self._lacking) if self._lacking else None

    def _reach_back(self, number: int) -> None:
        self._lacking = rebased(self._lacking, self._base, number) | below(self._first - number)
        self._base = self._first = number


class Arrivals:
    """Tells a run's new packets from those that were overtaken or repeated."""

    __slots__ = (
        "_gaps", "_oldest", "_repair_only", "_resent", "_seen", "any", "heard_at", "history", "loss",
        "newest",
    )  # fmt: skip

    def __init__(self, first: Packet, now: float) -> None:
        self.newest = Packet(
            first.sender_id, first.oldest - 1, 0, 0, first.window, first.periodic, first.coding, None
        )
        """The header of the newest packet. It starts as a stand-in for one before the oldest message."""
        self.heard_at = now
        """When the newest packet came."""
        self.any = False
        """Whether a packet has been admitted."""
        self.loss = LossMeter(first.periodic)
        self.history = HISTORY if first.periodic else MAX_IN_FLIGHT
        """How many of the latest messages are remembered. A packet that reaches further back is dropped."""
        self._oldest = first.oldest  # live message; it never moves back
        self._seen = Checklist(first.oldest, self.history)  # the packets with repeat 0
        self._repair_only: dict[int, int] = {}  # by number, a bit for each repeat that came
        self._resent: dict[int, int] = {}  # by number, the highest repeat of a resend
        self._gaps: list[float] = []

    def admit(self, packet: Packet, now: float) -> int:
        """Refuse a stale or repeated packet. Return how many steps it is past `newest`: 0 if overtaken."""
        newest = self.newest
        if (
            packet.periodic != newest.periodic
            or packet.coding is not newest.coding
            or (packet.periodic and packet.window != newest.window)
        ):
            raise FrameError(Drop.MALFORMED, "options that changed within a run")
        steps = packet.number - newest.number
        if steps != 1 or packet.repeat:
            steps = self._admit_out_of_turn(packet, steps)
            if not steps:
                return 0
        if packet.periodic and self.any:
            self._gaps.append((now - self.heard_at) / steps)
            if len(self._gaps) > _GAPS:
                del self._gaps[0]
        if steps > packet.window:  # A longer gap may as well be a pause.
            steps = packet.window
        self.loss.arrived(steps - 1)
        newest.number, newest.repeat = packet.number, packet.repeat
        newest.span, newest.window = packet.span, packet.window
        if (oldest := packet.number - packet.span) > self._oldest:
            self._oldest = oldest
        self.heard_at, self.any = now, True
        return steps

    def interval(self) -> float | None:
        """A periodic sender's, as learned."""
        return sorted(self._gaps)[(len(self._gaps) - 1) // 2] if self._gaps else None

    def is_silent(self, now: float, at_least: float) -> bool:
        """Whether nothing has come for `at_least` seconds, and for so long that no message can be live."""
        silence = now - self.heard_at
        return silence > at_least and silence > self.newest.window * (self.interval() or 0.0)

    def inherit_loss(self, earlier: "Arrivals") -> None:
        """Go on with the loss estimate of an earlier run on the same link."""
        self.loss = earlier.loss

    def _admit_out_of_turn(self, packet: Packet, ahead: int) -> int:
        """Return the steps of a packet whose number is `ahead` of the newest's."""
        if packet.span - ahead >= self.history:
            raise FrameError(Drop.STALE)
        self._note_once(packet, ahead)
        newest = self.newest
        if packet.is_resend and (ahead, packet.repeat) > (0, newest.repeat):  # Its repeat counts no packets.
            return ahead + 1
        if ahead > 0:
            return ahead + packet.repeat
        if ahead == 0 and packet.repeat > newest.repeat:
            return packet.repeat - newest.repeat
        if not (packet.periodic or packet.repeat):  # At speed, a little jitter would pass for heavy loss.
            self.loss.came_late()
        return 0

    def _note_once(self, packet: Packet, ahead: int) -> None:
        number, repeat = packet.number, packet.repeat
        if ahead > 0:
            self._seen.add(self.newest.number + 1, number)
        if not repeat:
            is_new = self._seen.tick_off(number)
        elif packet.is_resend:  # these come in no order of numbers
            is_new = repeat > self._resent.get(number, 0)
            if is_new:
                self._resent[number] = repeat
                if len(self._resent) > _RESENDS:
                    del self._resent[next(iter(self._resent))]
        else:
            is_new = self._note_repair_only(number, repeat)
        if not is_new:
            raise FrameError(Drop.DUPLICATE)

    def _note_repair_only(self, number: int, repeat: int) -> bool:
        """Return whether it is new. One whose messages have all expired is of no use, and not remembered."""
        if number < self._oldest:
            raise FrameError(Drop.STALE)
        if repeat > MAX_REPEAT:  # only on a connection, which has refused duplicates already
            return True
        repeats = self._repair_only.get(number, 0)
        if not repeats:
            self._repair_only = {
                each: bits for each, bits in self._repair_only.items() if each >= self._oldest
            }
        self._repair_only[number] = repeats | 1 << repeat
        return not repeats >> repeat & 1
