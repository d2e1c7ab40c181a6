"""Symbols a packet: what a sender spends, and the least that its link allows."""

import math

from alc_proto.core.stats import SenderStats


def sent(stats: SenderStats) -> int:
    """New messages and repairs together."""
    return stats.packets - stats.repair_packets + stats.repairs


def per_packet(stats: SenderStats) -> float:
    """The mean; 0 before the first packet."""
    return sent(stats) / max(stats.packets, 1)


def least(loss: float) -> float:
    """One symbol must arrive for each message, so no scheme delivers them all with fewer."""
    return 1 / (1 - loss) if loss < 1 else math.inf
