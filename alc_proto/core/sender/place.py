"""A sender's *place* in the order in which those who collided try again."""

_PLACES = 4  # sender ids in a row that get one each
_TRUST = 3  # contests in a row in which a place must fail, once it has worked, before it is given up


class Place:
    """A sender id gives one. Without an id it is learned: it is how many others got through first.

    A *contest* lasts from a packet that draws no answer until one does, or the time is up.
    """

    def __init__(self, sender_id: int) -> None:
        self.number = (sender_id - 1) % _PLACES if sender_id else None
        self._is_learned = not sender_id
        self._trust = 0
        self._may_be_first = False

    def contest_ended(self, tries: int, took_draw: bool, passed_by: int) -> None:
        self._may_be_first = took_draw and not passed_by  # or alone, and it was plain loss
        if took_draw and passed_by:
            self._move_to(passed_by)
        elif tries > 1 and not took_draw:
            self._trust = _TRUST

    def followed(self) -> None:
        """Another sender got through soon after the contest."""
        if self._may_be_first:
            self._may_be_first = False
            self._move_to(0)

    def _move_to(self, number: int) -> None:
        self._trust -= 1
        if self._is_learned and self._trust <= 0:
            self.number = number
