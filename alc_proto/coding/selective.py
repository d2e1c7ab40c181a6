"""Selective coding: section IV-B of the paper, where b − 1 is `slots`."""

from alc_proto.coding.degree import best_degree, coded, coded_at_random
from alc_proto.coding.masks import members
from alc_proto.coding.scheme import Scheme, View
from alc_proto.coding.vectors import Coding


class Selective(Scheme):
    """Codes over the live messages that no feedback has acknowledged."""

    coding = Coding.XOR
    repairs = True

    def choose(self, view: View) -> list[int]:
        if view.report is None:
            return self._without_feedback(view)
        u, beta = view.report
        if beta == 0:  # (a)
            return []
        s_u = 1 << u
        if beta == 1:  # (b)
            return [s_u]
        n_i = members(view.unacknowledged & ~s_u)
        n = len(n_i) + 1
        if n <= beta:  # (c), with min for the paper's max; n < β only after a receiver's restart
            return [s_u, *n_i[: view.slots - 1]]
        if n <= view.slots:  # (d)
            return [s_u, *n_i]
        degree = best_degree(n - 1, beta - 1)  # (e)
        return [s_u, *coded(self.setup.rng, n_i, degree, view.slots - 1)]

    def _without_feedback(self, view: View) -> list[int]:
        m_i = members(view.unacknowledged)
        if len(m_i) <= view.slots:  # (a)
            return m_i
        return coded_at_random(self.setup.rng, m_i, view.slots)  # (b)
