"""Repetition redundancy: the paper's first benchmark."""

from alc_proto.coding.masks import members
from alc_proto.coding.scheme import Scheme, View


class Repetition(Scheme):
    """Repeats s_u after feedback, then the most recent unacknowledged messages."""

    repairs = True

    def choose(self, view: View) -> list[int]:
        u, beta = view.report or (0, 0)
        s_u = 1 << u if beta else 0
        return [*members(s_u), *reversed(members(view.unacknowledged & ~s_u))][: view.slots]
