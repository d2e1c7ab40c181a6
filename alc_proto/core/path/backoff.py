"""How senders whose packets collided on a shared channel move apart.

A sender on demand backs off for some slots, as in CSMA. A periodic sender shifts its packets within the tick.
docs/reference/radio.md has the reasons for these rules, and docs/benchmarks/radio.md the measurements.
"""

import math
from random import Random

_SLOT = 0.6  # of a transaction: a packet, and a margin for senders that are slightly out of step
_FIRST_SLOTS, _MOST_SLOTS = 4, 16  # the contention window
_RANKS = 4  # sender ids in a row that get one each
_TRUST = 3  # contentions in a row in which a rank must fail, once it has worked, before it is given up

_SPREAD = 1 / 4  # of a tick: the range of an offset, so that a receiver does not take it for a missed tick,
_TRANSACTIONS = (3, 64)  # but within so many transactions
_TOLERATED = 2  # unanswered packets in a row that raise no doubt
_DOUBT = 1 / 4  # the share of packets after those that try another offset
_WINDOWS = 2  # of unanswered packets, after which all do


class Backoff:
    """A whole number of slots, drawn at random: packets then collide fully or not at all.

    There are more to choose from after each try in vain, but none past the deadline. The first retry of a
    sender that has a rank is no draw: it waits a whole transaction for each rank before its own.

    `transaction` and `time_left` are seconds.
    """

    def __init__(self, sender_id: int, rng: Random) -> None:
        self._rank = _Rank(sender_id, rng)
        self._rng = rng
        self._unanswered = 0  # packets in a row, the latest included
        self._passed_by = 0  # others that got through since the first of those
        self._has_drawn = False  # for the latest
        self._is_alone = True
        self._waits_by_rank = False
        self._slots = _FIRST_SLOTS

    def after_own(self, repeat: int, transaction: float, time_left: float) -> float:
        """The wait, should no answer come. On a one-way link none ever does, so new messages start afresh."""
        if self._is_alone and not repeat:
            self._unanswered = 0
        self._has_drawn = self._unanswered > 0 and not self._waits_by_rank
        self._unanswered += 1
        self._slots = min(_FIRST_SLOTS + self._unanswered - 1, _MOST_SLOTS)
        self._waits_by_rank, rank = False, self._rank.number
        if rank is not None and self._unanswered == 1 and rank * transaction < time_left:
            self._waits_by_rank = True
            return rank * transaction
        return self._draw(self._slots, transaction, time_left)

    def after_other(self, transaction: float, time_left: float) -> float | None:
        """Another sender got through, which leaves one fewer. None if there is no new wait."""
        self._is_alone = False
        if self._unanswered:
            self._passed_by += 1
        elif time_left > 0:
            self._rank.followed()
        if self._waits_by_rank or not self._unanswered or time_left <= 0:
            return None
        self._slots = max(self._slots - 2, 2)
        return self._draw(self._slots, transaction, time_left)

    def for_message(self, wait: float, transaction: float) -> float:
        """With no other sender heard, silence is more likely loss, and a new message waits a slot at most."""
        return min(wait, self._draw(2, transaction, 0.0)) if self._is_alone else wait

    def answered(self) -> None:
        if self._has_drawn:
            self._rank.won_by_draw(self._passed_by)
        elif self._unanswered > 1:
            self._rank.worked()
        self._start_afresh()

    def timed_out(self) -> None:
        """Every message so far is past its deadline."""
        if self._unanswered:
            self._rank.lost(self._passed_by)
        self._start_afresh()

    def _start_afresh(self) -> None:
        self._unanswered = self._passed_by = 0
        self._has_drawn = False

    def _draw(self, slots: int, transaction: float, time_left: float) -> float:
        slot = _SLOT * transaction
        return slot * self._rng.randrange(max(min(slots, math.ceil(time_left / slot)), 2))


class _Rank:
    """A sender's position in the order in which those who collided try again.

    A sender id gives one. Without an id it is learned: it is how many others got through first in a
    *contention*, which lasts from a packet that draws no answer until one does, or the time is up.
    """

    def __init__(self, sender_id: int, rng: Random) -> None:
        self.number = (sender_id - 1) % _RANKS if sender_id else None
        self._is_learned = not sender_id
        self._rng = rng
        self._trust = 0
        self._may_be_first = False

    def worked(self) -> None:
        self._trust, self._may_be_first = _TRUST, False

    def won_by_draw(self, passed_by: int) -> None:
        self._may_be_first = not passed_by  # or alone, and it was plain loss
        if passed_by:
            self._move_to(passed_by)

    def lost(self, passed_by: int) -> None:
        """Others that ran out of time were passed by as many, and must not all move to one rank."""
        self._may_be_first = False
        self._move_to(passed_by + self._rng.randrange(2) if passed_by else None)

    def followed(self) -> None:
        """Another sender got through soon after the contention."""
        if self._may_be_first:
            self._may_be_first = False
            self._move_to(0)

    def _move_to(self, number: int | None) -> None:
        self._trust -= 1
        if self._is_learned and self._trust <= 0:
            self.number = number


class TickOffsets:
    """How long after its tick a periodic sender's packet goes. The first goes on its tick.

    Silence may be a collision, or only a receiver that rations its feedback. So most packets keep the offset
    that was last answered, and the others draw one at random. Until one has been answered, all do.
    """

    def __init__(self, interval: float, window: int, rng: Random) -> None:
        self._interval = interval
        self._rng = rng
        self._answered = 0.0
        self._unanswered = self._most = _WINDOWS * max(window, _TOLERATED)

    def next(self, transaction: float) -> float:
        """Count a packet, and choose for the next, should no answer come."""
        self._unanswered += 1
        is_in_doubt = self._unanswered > _TOLERATED and self._rng.random() < _DOUBT
        return self._draw(transaction) if is_in_doubt or self._unanswered > self._most else self._answered

    def answered(self, offset: float) -> None:
        self._answered, self._unanswered = offset, 0

    def _draw(self, transaction: float) -> float:
        interval, (least, most) = self._interval, _TRANSACTIONS
        spread = min(max(_SPREAD * interval, least * transaction), most * transaction, interval - transaction)
        return self._rng.random() * max(spread, 0.0)
