"""A sender's *place* in the order in which those who collided try again."""

from random import Random

_PLACES = 4  # sender ids in a row that get one each
_TRUST = 3  # contests in a row in which a place must fail, once it has worked, before it is given up


class Place:
    """A sender id gives one. Without an id it is learned: it is how many others got through first.

    A *contest* lasts from a packet that draws no answer until one does, or the time is up.
    """

    def __init__(self, sender_id: int, rng: Random) -> None:
        self.number = (sender_id - 1) % _PLACES if sender_id else None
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
        """Others that ran out of time were passed by as many, and must not all move to one place."""
        self._may_be_first = False
        self._move_to(passed_by + self._rng.randrange(2) if passed_by else None)

    def followed(self) -> None:
        """Another sender got through soon after the contest."""
        if self._may_be_first:
            self._may_be_first = False
            self._move_to(0)

    def _move_to(self, number: int | None) -> None:
        self._trust -= 1
        if self._is_learned and self._trust <= 0:
            self.number = number
