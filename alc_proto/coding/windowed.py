"""Windowed coding: section IV-A of the paper, where b − 1 is `slots`."""

from alc_proto.coding.degree import best_degree, coded, coded_at_random
from alc_proto.coding.scheme import Scheme, View
from alc_proto.coding.vectors import Coding


class Windowed(Scheme):
    """Codes over every message from the oldest undelivered one to the newest."""

    coding = Coding.XOR
    repairs = True

    def choose(self, view: View) -> list[int]:
        if view.report is None:
            return self._without_feedback(view)
        u, beta = view.report
        w = [1 << j for j in range(u, view.count)]
        if not w:  # (a)
            return []
        if beta == 1:  # Algorithm 1 adds s_u alone
            return w[:1]
        if len(w) <= view.slots:  # (b)
            return w
        if beta == len(w):  # (c)
            return w[: view.slots]
        degree = best_degree(len(w) - 1, beta - 1)  # (d)
        return [w[0], *coded(self.setup.rng, w[1:], degree, view.slots - 1)]

    def _without_feedback(self, view: View) -> list[int]:
        b_i = [1 << j for j in reversed(range(view.count))]
        if len(b_i) <= view.slots:  # (a)
            return b_i
        return coded_at_random(self.setup.rng, b_i, view.slots)  # (b)
