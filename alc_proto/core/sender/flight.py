"""How many messages may be *in flight*: from the oldest unconfirmed one to the newest.

The window is another thing: it is how many of those a repair can cover.
"""

import math
from dataclasses import dataclass
from typing import Literal, NamedTuple

from alc_proto.coding.loss import RATES
from alc_proto.config import SenderConfig
from alc_proto.core.sender.capacity import Capacity
from alc_proto.core.sender.clocks import Clock
from alc_proto.core.sender.outbox import Outbox
from alc_proto.units import format_duration
from alc_proto.wire.frames import MAX_IN_FLIGHT, Feedback

_SHORTEST_PAUSE = 0.002  # seconds
_LONGEST_PAUSE = 1 / 16  # of the deadline


class Obstacle(NamedTuple):
    """What sets the pace."""

    kind: Literal["interval", "window", "receiver", "path", "duty cycle", "radio", "state file"]
    text: str


class Flight:
    """With an interval, the ticks alone set the pace."""

    granted = False
    """Whether every receiver takes resends, so that a message may leave the window unconfirmed."""
    is_offered = False
    """Whether the newest message came from a source that cannot wait, and no limit applied to it."""

    def __init__(self, config: SenderConfig, clock: Clock, outbox: Outbox) -> None:
        self.limit = math.inf if clock.periodic else clock.window
        """For a source that can wait."""
        self._config = config
        self._clock = clock
        self._outbox = outbox

    def is_full(self) -> bool:
        """Whether a source that can wait must."""
        return self._outbox.in_flight >= self.limit

    def holds_offers(self, now: float) -> bool:
        """Whether even a source that cannot wait is held back."""
        return self.is_full()

    def patience(self) -> float:
        """For how many seconds repairs may wait for feedback. 0 if the window would move on meanwhile."""
        if self.is_offered and not self.granted and 2 * self._outbox.in_flight > self._outbox.window:
            return 0.0
        return self._clock.patience

    def accepting(self, offered: bool, now: float) -> None:
        """One more message is about to join."""

    def heard(self, seat: int, feedback: Feedback, window: int, now: float) -> None:
        """Take a receiver's newest feedback, about a packet that had this window."""

    def listen_to(self, seats: list[int]) -> None:
        """The other receivers have gone silent."""

    def confirmed(self, count: int, round_trip: float, now: float) -> None:
        """Feedback has confirmed so many messages."""

    def obstacle(self) -> Obstacle:
        interval = self._config.interval or 0.0
        text = f"the interval of {format_duration(interval)} allows {1 / interval:.3g} messages a second"
        return Obstacle("interval", text)


class Windowed(Flight):
    """With a window that was set: no more are in flight than it holds."""

    def obstacle(self) -> Obstacle:
        text = f"the window allows {self._clock.window} messages in flight; leave it unset, and it grows"
        return Obstacle("window", text)


@dataclass(slots=True)
class _Grant:
    max_window: int = 0  # 0 from a receiver that grants nothing
    room: int = 0


class Growing(Flight):
    """With neither set: it starts at the default window, and grows once every receiver grants more.

    A source that can wait is kept within both the receivers' room and the capacity that the path has shown.
    One that cannot is held back only by a receiver whose queue is full, or by a radio.
    """

    def __init__(self, config: SenderConfig, clock: Clock, outbox: Outbox, may_widen: bool) -> None:
        super().__init__(config, clock, outbox)
        self._least = self._room = clock.window
        self._widest = clock.window
        self._may_widen = may_widen
        self._capacity = Capacity(clock.window, clock.deadline, may_widen)
        self._grants = [_Grant() for _ in range(config.receivers)]
        self._speaking = self._grants
        self._heard_at = -math.inf
        self._pause = _SHORTEST_PAUSE

    def holds_offers(self, now: float) -> bool:
        if (self._room < self._least and self._heard_lately(now)) or self._config.airtime is not None:
            return self.is_full()
        return self._outbox.in_flight >= MAX_IN_FLIGHT

    def accepting(self, offered: bool, now: float) -> None:
        outbox = self._outbox
        self.is_offered = offered and self._config.airtime is None
        if not self._room or self._pause > _SHORTEST_PAUSE:
            self._pause_for_room(now)
        if outbox.in_flight + 1 < self._least:
            return
        if outbox.window < self._widest and outbox.end - outbox.oldest >= outbox.window:
            outbox.set_window(self._widest)
        if now - self._clock.round_trip.unanswered_since >= self._clock.deadline:
            self._capacity.unanswered(now)
            self._set_limit()
        if outbox.in_flight + 1 >= self._capacity.messages:
            self._capacity.was_reached = True
        if self.granted and not self.is_offered:
            self._clock.pace(self._capacity.pace(now))

    def _pause_for_room(self, now: float) -> None:
        """With no room, single messages ask whether there is some again, ever more slowly.

        A sender that asked at once would take each place that came free, and starve the receiver's others.
        """
        if self._room or not self._heard_lately(now):
            self._pause = max(self._pause / 2, _SHORTEST_PAUSE)
        else:
            self._pause = min(2 * self._pause, self._clock.deadline * _LONGEST_PAUSE)
            self._clock.pace(now + self._pause)

    def _heard_lately(self, now: float) -> bool:
        return now - self._heard_at < self._clock.deadline

    def heard(self, seat: int, feedback: Feedback, window: int, now: float) -> None:
        self._heard_at = now
        grant = self._grants[seat]
        if not feedback.max_window:
            self._outbox.set_window(window)  # such a receiver keeps to the first window that it saw
        if feedback.max_window != grant.max_window or feedback.room != grant.room:
            grant.max_window, grant.room = feedback.max_window, feedback.room
            self._take_grants()

    def listen_to(self, seats: list[int]) -> None:
        self._speaking = [self._grants[seat] for seat in seats]
        self._take_grants()

    def confirmed(self, count: int, round_trip: float, now: float) -> None:
        if self.granted and self._capacity.confirmed(count, round_trip, RATES[self._clock.loss], now):
            self._set_limit()

    def _take_grants(self) -> None:
        max_window = min([grant.max_window for grant in self._grants])
        self.granted = max_window > 0
        self._widest = max_window if self.granted and self._may_widen else self._least
        self._room = min([grant.room for grant in self._speaking]) if self.granted else self._least
        if self.granted and self._outbox.window > self._widest:
            self._outbox.set_window(self._widest)
        self._set_limit()

    def _set_limit(self) -> None:
        self.limit = max(1, min(self._room, self._capacity.messages))

    def obstacle(self) -> Obstacle:
        limit = f"{self.limit} messages in flight"
        if not self.granted:
            advice = "a receiver is silent or too old to grant more; set a larger window, or upgrade it"
            return Obstacle("window", f"the window allows {limit}: {advice}")
        if self._room < self._capacity.messages:
            return Obstacle("receiver", f"the receiver's queue has room for {self._room} messages in flight")
        return Obstacle("path", f"the path confirms no faster with more than {limit}")


def flight_for(config: SenderConfig, clock: Clock, outbox: Outbox, may_widen: bool) -> Flight:
    if clock.periodic:
        return Flight(config, clock, outbox)
    if "window" in config.model_fields_set:
        return Windowed(config, clock, outbox)
    return Growing(config, clock, outbox, may_widen)
