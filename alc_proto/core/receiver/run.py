"""One run of one sender, as its receiver knows it."""

import math
from collections.abc import Hashable

from alc_proto.core.receiver.arrivals import HISTORY, Arrivals
from alc_proto.core.receiver.budget import Account
from alc_proto.core.receiver.inbox import Inbox
from alc_proto.core.receiver.return_path import ReturnPath
from alc_proto.wire.frames import Packet


class Run:
    """Holds the parts, each of which has its logic in a file of its own."""

    __slots__ = (
        "account", "arrivals", "delivered", "expired", "inbox", "key", "missed", "nack_at", "recovered",
        "return_path", "timer_at", "withheld",
    )  # fmt: skip

    def __init__(self, key: Hashable, first: Packet, address: Hashable, now: float) -> None:
        self.key = key
        self.arrivals = Arrivals(first, now)
        self.inbox = Inbox(first.oldest)
        self.return_path = ReturnPath(address)
        self.account = Account()
        self.withheld = first.oldest - HISTORY
        """Messages before this one may have been delivered by a forgotten run, and are not again."""

        # Kept by Nacks.
        self.missed = 0  # ticks since the newest packet
        self.nack_at = math.inf
        self.timer_at = math.inf  # its entry in the heap of timers

        # For the dashboard.
        self.delivered = self.recovered = self.expired = 0

    def cancel_nack(self) -> None:
        """A newer packet has come, or the run is forgotten."""
        self.missed, self.nack_at = 0, math.inf
