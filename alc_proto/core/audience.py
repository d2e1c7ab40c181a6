"""Several receivers of one sender: who is who, who has what, and who has gone silent."""

from dataclasses import dataclass

from alc_proto.errors import FrameError

_UNANSWERED = 8  # packets, at least, that others answer before a receiver counts as silent


@dataclass(slots=True)
class _Seat:
    receiver_id: int | None = None
    first: int = 0
    has: int = 0  # the messages that it confirmed; bit 0 is `first`
    unanswered: int = 0  # packets that others have answered since it last spoke
    waiting_since: float = 0.0
    silent: bool = False


class Audience:
    """A seat for each expected receiver. A new receiver id takes a seat that is empty or silent."""

    def __init__(self, receivers: int, patience: float) -> None:
        self._seats = [_Seat() for _ in range(receivers)]
        self._patience = patience
        self._asked = 0  # packets sent, less those that anyone has answered

    def seat_of(self, receiver_id: int, now: float) -> int:
        for number, seat in enumerate(self._seats):
            if seat.receiver_id == receiver_id:
                return number
        self._judge(now)  # or receivers that all restart would never get their seats back
        for number, seat in enumerate(self._seats):
            if seat.receiver_id is None or seat.silent:
                self._seats[number] = _Seat(receiver_id)
                return number
        raise FrameError("extra_receiver", f"more than {len(self._seats)} receivers answer this sender")

    def sent(self) -> None:
        self._asked += 1

    def spoke(self, number: int, now: float) -> list[int]:
        """Note fresh feedback from one seat, and return the seats that are not silent."""
        self._judge(now)
        self._seats[number].unanswered, self._seats[number].silent = 0, False
        return [number for number, seat in enumerate(self._seats) if not seat.silent]

    def _judge(self, now: float) -> None:
        """Silence is judged only against a receiver that does answer: a common outage silences no one."""
        for seat in self._seats:
            if not seat.unanswered:
                seat.waiting_since = now
            seat.unanswered += self._asked > 0
            seat.silent = seat.unanswered >= _UNANSWERED and now - seat.waiting_since >= self._patience
        self._asked = max(self._asked - 1, 0)

    def agreed(self, number: int, first: int, confirmed: int) -> int:
        """Add one seat's confirmations, and return the messages that all but the silent have."""
        for seat in self._seats:
            seat.has >>= min(first - seat.first, seat.has.bit_length())
            seat.first = first
        self._seats[number].has |= confirmed
        everyone = self._seats[number].has
        for seat in self._seats:
            if not seat.silent:
                everyone &= seat.has
        return everyone
