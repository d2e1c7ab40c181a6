"""Blind coding: the paper's second benchmark."""

from alc_proto.coding.degree import coded
from alc_proto.coding.scheme import Scheme, View
from alc_proto.coding.vectors import Coding


class Blind(Scheme):
    """XORs δ/2 unexpired messages at random, whatever feedback says."""

    coding = Coding.XOR
    repairs = True
    uses_feedback = False

    def choose(self, view: View) -> list[int]:
        unexpired = [1 << j for j in range(view.count)]
        return coded(self.setup.rng, unexpired, min(max(self.setup.window // 2, 1), view.count), view.slots)
