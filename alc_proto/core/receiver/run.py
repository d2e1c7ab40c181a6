"""One run of one sender, as its receiver knows it."""

import math
from collections.abc import Hashable

from alc_proto.core.receiver.arrivals import Arrivals
from alc_proto.core.receiver.budget import Account
from alc_proto.core.receiver.inbox import Inbox
from alc_proto.core.receiver.return_path import ReturnPath
from alc_proto.wire.frames import Packet


class Run:
    """Holds the parts, each of which has its logic in a file of its own."""

    __slots__ = (
        "account", "answer_at", "answered_at", "arrivals", "busy_until", "contested", "delivered", "expired",
        "holds_in_vain", "inbox", "key", "missed", "promised", "recovered", "return_path", "timer_at",
        "unanswered", "unconfirmable", "unheld", "withheld",
    )  # fmt: skip

    def __init__(self, key: Hashable, first: Packet, address: Hashable, now: float) -> None:
        self.key = key
        self.arrivals = Arrivals(first, now)
        self.inbox = Inbox(first.oldest, self.arrivals.history)
        self.return_path = ReturnPath(address)
        self.account = Account()
        self.withheld = first.oldest - self.arrivals.history
        """Messages before this one may have been delivered by a forgotten run, and are not again."""
        self.contested = self.withheld
        """Messages before this one may be of two senders that the packets do not tell apart."""

        # Kept by Holdback: before this one, the application may have left messages unconfirmed for good.
        self.unconfirmable = self.withheld

        # Kept by MessageQueue.
        self.promised = first.oldest - self.arrivals.history  # the queue takes messages up to this one
        self.busy_until = -math.inf

        # Kept by Timing.
        self.answer_at = math.inf  # when a NACK or a coalesced ACK is due
        self.timer_at = math.inf  # its entry in the heap of timers
        self.missed = 0  # with an interval: ticks since the newest packet
        self.unanswered = 0  # without: packets since the last ACK
        self.answered_at = -math.inf
        self.unheld = 0  # packets that are yet to be answered at once
        self.holds_in_vain = 0  # in a row

        # For the dashboard.
        self.delivered = self.recovered = self.expired = 0

    def cancel_answer(self) -> None:
        """A newer packet has come, or the run is forgotten."""
        self.missed, self.answer_at = 0, math.inf
