"""Flow control: how many messages may be *in flight*, from the oldest unconfirmed one to the newest.

The coding window is another thing: it is how many of those a repair can cover.
"""

import math

from alc_proto.core.lane.send_buffer import SendBuffer
from alc_proto.core.path.send_path import SendPath
from alc_proto.core.settings import SenderSettings
from alc_proto.wire.frames import MAX_IN_FLIGHT, Feedback

_SHORTEST_PAUSE = 0.002  # seconds
_LONGEST_PAUSE = 1 / 16  # of the deadline


class FlowControl:
    """Unless it is fixed, the limit starts at the window, and follows the *credit* in feedback.

    That says for how many messages a receiver's queue has room, and how wide a window it accepts. A receiver
    of release 0.1 gives none.
    """

    def __init__(self, settings: SenderSettings, buffer: SendBuffer, path: SendPath) -> None:
        self.limit = settings.flight_limit
        """For a source that can wait."""
        self.credit = self._least = self._widest = settings.window
        self.has_credit = settings.has_credit
        """Whether every receiver gives it. Those take resends of what has left the window unconfirmed."""
        self.is_offered = False
        """Whether the newest message came from a source that cannot wait, and no limit applied to it."""
        self._settings = settings
        self._buffer = buffer
        self._path = path
        self._credits = [(0, 0)] * settings.config.receivers  # the widest window, and the room
        self.speaking = list(range(settings.config.receivers))
        """The receivers that are not silent."""
        self._heard_at = -math.inf
        self._pause = _SHORTEST_PAUSE

    def is_full(self) -> bool:
        """Whether a source that can wait must."""
        return self._buffer.in_flight >= self.limit

    def holds_offers(self, now: float) -> bool:
        """A source that cannot wait is held back only by a set window, a radio or a queue that is full."""
        if self._limits_all() or (self.credit < self._least and self._heard_lately(now)):
            return self.is_full()
        return self._buffer.in_flight >= MAX_IN_FLIGHT

    def _limits_all(self) -> bool:
        return self._settings.has_fixed_flight or not self._path.transmitter.is_free

    def accepting(self, offered: bool, now: float) -> float:
        """One more message is about to join. Return when it may go."""
        buffer, message_at = self._buffer, -math.inf
        if self._settings.has_fixed_flight:
            return message_at
        self.is_offered = offered and not self._limits_all()
        if not self.credit or self._pause > _SHORTEST_PAUSE:
            message_at = self._pause_for_credit(now)
        is_crowded = buffer.in_flight + 1 >= self._least and buffer.end - buffer.oldest >= buffer.window
        if is_crowded and buffer.window < self._widest:
            buffer.set_window(self._widest)
        if now >= self._path.overdue_at:  # the credit is out of date
            self.limit = min(self.limit, self._least)
        return message_at

    def _pause_for_credit(self, now: float) -> float:
        """With none, single messages ask whether there is some again, ever more slowly, as TCP's do.

        A sender that asked at once would take each place that came free, and starve the receiver's others.
        """
        if self.credit or not self._heard_lately(now):
            self._pause = max(self._pause / 2, _SHORTEST_PAUSE)
            return -math.inf
        self._pause = min(2 * self._pause, self._settings.deadline * _LONGEST_PAUSE)
        return now + self._pause

    def _heard_lately(self, now: float) -> bool:
        return now - self._heard_at < self._settings.deadline

    def heard(self, receiver: int, feedback: Feedback, window: int, now: float) -> None:
        """Take a receiver's newest feedback, about a packet that had this window."""
        if self._settings.has_fixed_flight:
            return
        self._heard_at = now
        if not feedback.max_window:
            self._buffer.set_window(window)  # such a receiver keeps to the first window that it saw
        if (credit := (feedback.max_window, feedback.room)) != self._credits[receiver]:
            self._credits[receiver] = credit
            self._take_credits()
        self.limit = self.credit or 1

    def listen_to(self, receivers: list[int]) -> None:
        """The others have gone silent."""
        self.speaking = receivers
        if not self._settings.has_fixed_flight:
            self._take_credits()
            self.limit = self.credit or 1

    def _take_credits(self) -> None:
        max_window = min(self._credits)[0]
        self.has_credit = max_window > 0
        self._widest = max_window if self.has_credit and self._settings.may_widen else self._least
        self.credit = min([self._credits[each][1] for each in self.speaking]) if max_window else self._least
        if self.has_credit and self._buffer.window > self._widest:
            self._buffer.set_window(self._widest)
