"""How long a sender without an interval keeps off a shared channel, after a packet that drew no answer."""

import math
from random import Random

from alc_proto.core.sender.place import Place

_SLOT = 0.6  # of an exchange: a packet, and a margin for senders that are slightly out of step
_FIRST_SLOTS, _MOST_SLOTS = 4, 16


class BackOff:
    """A whole number of slots, drawn at random: packets then collide fully or not at all.

    There are more to choose from after each try in vain, but none past the deadline. The first retry of a
    sender that has a place is no draw: it waits a whole exchange for each place before its own.

    `exchange` and `time_left` are seconds.
    """

    def __init__(self, sender_id: int, rng: Random) -> None:
        self._place = Place(sender_id, rng)
        self._rng = rng
        self._unanswered = 0  # packets in a row, the latest included
        self._passed_by = 0  # others that got through since the first of those
        self._has_drawn = False  # for the latest
        self._is_alone = True
        self._keeps_place = False
        self._slots = _FIRST_SLOTS

    def after_own(self, repeat: int, exchange: float, time_left: float) -> float:
        """The wait, should no answer come. On a one-way link none ever does, so new messages start afresh."""
        if self._is_alone and not repeat:
            self._unanswered = 0
        self._has_drawn = self._unanswered > 0 and not self._keeps_place
        self._unanswered += 1
        self._slots = min(_FIRST_SLOTS + self._unanswered - 1, _MOST_SLOTS)
        self._keeps_place, place = False, self._place.number
        if place is not None and self._unanswered == 1 and place * exchange < time_left:
            self._keeps_place = True
            return place * exchange
        return self._draw(self._slots, exchange, time_left)

    def after_other(self, exchange: float, time_left: float) -> float | None:
        """Another sender got through, which leaves one fewer. None if there is no new wait."""
        self._is_alone = False
        if self._unanswered:
            self._passed_by += 1
        elif time_left > 0:
            self._place.followed()
        if self._keeps_place or not self._unanswered or time_left <= 0:
            return None
        self._slots = max(self._slots - 2, 2)
        return self._draw(self._slots, exchange, time_left)

    def for_message(self, wait: float, exchange: float) -> float:
        """With no other sender heard, silence is more likely loss, and a new message waits a slot at most."""
        return min(wait, self._draw(2, exchange, 0.0)) if self._is_alone else wait

    def answered(self) -> None:
        if self._has_drawn:
            self._place.won_by_draw(self._passed_by)
        elif self._unanswered > 1:
            self._place.worked()
        self._start_afresh()

    def timed_out(self) -> None:
        """Every message so far is past its deadline."""
        if self._unanswered:
            self._place.lost(self._passed_by)
        self._start_afresh()

    def _start_afresh(self) -> None:
        self._unanswered = self._passed_by = 0
        self._has_drawn = False

    def _draw(self, slots: int, exchange: float, time_left: float) -> float:
        slot = _SLOT * exchange
        return slot * self._rng.randrange(max(min(slots, math.ceil(time_left / slot)), 2))
