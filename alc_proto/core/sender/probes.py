"""When to probe: a receiver that came back with a smaller `max_window` drops our packets in silence."""

import math

from alc_proto.core.sender.clocks import Clock
from alc_proto.core.sender.outbox import Outbox

_EVERY = 0.25  # of the deadline


class Probes:
    """A *probe* is the oldest live message on its own, under the window that the run started with.

    Its answer says which window to use. It has an ordinary repeat, since that receiver may know no resends.
    """

    def __init__(self, clock: Clock, outbox: Outbox) -> None:
        self.due_at = math.inf
        self._clock = clock
        self._outbox = outbox
        self._probed_at = -math.inf

    def sent(self, is_probe: bool, now: float) -> None:
        """A packet went out."""
        clock = self._clock
        if is_probe:
            self.due_at, self._probed_at = math.inf, now
        elif self._outbox.window > clock.window:
            quiet_since = now - _EVERY * clock.deadline
            if clock.round_trip.unanswered_since < quiet_since and self._probed_at < quiet_since:
                self.due_at = now

    def heard(self) -> None:
        self.due_at = math.inf
