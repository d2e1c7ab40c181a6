"""A sender's receivers: who is who, whose feedback is news, who has what, and who has gone silent."""

from dataclasses import dataclass

from alc_proto.coding.scheme import Report
from alc_proto.core.sender.clocks import Clock
from alc_proto.errors import FrameError

_UNANSWERED = 8  # packets, at least, that others answer before a receiver counts as silent
_PATIENCE = {True: 4.0, False: 0.5}  # deadlines, at least, before it does: with an interval, and without


class Audience:
    """One receiver. Whoever answers is taken to be it, and has seat 0."""

    def __init__(self, receivers: int) -> None:
        self.is_one = receivers == 1
        self.speaking = list(range(receivers))
        """The seats that are not silent."""
        self.answered = -1
        """The index of the newest packet that feedback from all of those has reached."""
        self._newest = [(-1, 0)] * receivers  # for each seat, a packet's index and the ticks missed since

    def seat_of(self, receiver_id: int, now: float) -> int:
        return 0

    def is_news(self, seat: int, report: Report) -> bool:
        """Whether this is the seat's newest feedback yet, and not a repeat or an overtaken frame."""
        order = report.packet.index, report.missed
        if order <= self._newest[seat]:
            return False
        self._newest[seat] = order
        self.answered = order[0] if self.is_one else min([self._newest[each][0] for each in self.speaking])
        return True

    def sent(self) -> None:
        """Note a packet that they could answer."""

    def spoke(self, seat: int, now: float) -> None:
        """Note news from one seat, and bring `speaking` up to date."""

    def agreed(self, seat: int, first: int, confirmed: int) -> int:
        """Add one seat's confirmations, and return what all but the silent have. Bit 0 is `first`."""
        return confirmed


@dataclass(slots=True)
class _Seat:
    receiver_id: int | None = None
    first: int = 0
    has: int = 0  # the messages that it confirmed; bit 0 is `first`
    unanswered: int = 0  # packets that others have answered since it last spoke
    waiting_since: float = 0.0
    silent: bool = False


class Seated(Audience):
    """Several receivers, with a seat for each. A new receiver id takes a seat that is empty or silent."""

    def __init__(self, receivers: int, patience: float) -> None:
        super().__init__(receivers)
        self._seats = [_Seat() for _ in range(receivers)]
        self._patience = patience
        self._asked = 0  # packets sent, less those that anyone has answered

    def seat_of(self, receiver_id: int, now: float) -> int:
        for index, seat in enumerate(self._seats):
            if seat.receiver_id == receiver_id:
                return index
        self._judge(now)  # or receivers that all restart would never get their seats back
        for index, seat in enumerate(self._seats):
            if seat.receiver_id is None or seat.silent:
                self._seats[index] = _Seat(receiver_id)
                return index
        raise FrameError("extra_receiver", f"more than {len(self._seats)} receivers answer this sender")

    def sent(self) -> None:
        self._asked += 1

    def spoke(self, seat: int, now: float) -> None:
        self._judge(now)
        self._seats[seat].unanswered, self._seats[seat].silent = 0, False
        self.speaking = [index for index, each in enumerate(self._seats) if not each.silent]

    def _judge(self, now: float) -> None:
        """Silence is judged only against a receiver that does answer: a common outage silences no one."""
        for seat in self._seats:
            if not seat.unanswered:
                seat.waiting_since = now
            seat.unanswered += self._asked > 0
            seat.silent = seat.unanswered >= _UNANSWERED and now - seat.waiting_since >= self._patience
        self._asked = max(self._asked - 1, 0)

    def agreed(self, seat: int, first: int, confirmed: int) -> int:
        for each in self._seats:
            each.has >>= min(first - each.first, each.has.bit_length())
            each.first = first
        self._seats[seat].has |= confirmed
        everyone = self._seats[seat].has
        for each in self._seats:
            if not each.silent:
                everyone &= each.has
        return everyone


def audience_for(receivers: int, clock: Clock) -> Audience:
    return Audience(1) if receivers == 1 else Seated(receivers, clock.deadline * _PATIENCE[clock.periodic])
