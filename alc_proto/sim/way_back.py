"""How feedback travels from the simulated receiver to its sender."""

from collections import deque
from collections.abc import Iterator

from alc_proto.wire.frames import Feedback


class WayBack:
    """A frame is lost, or reaches the sender `delay` ticks after it was made. `losses` has a value a tick."""

    def __init__(self, delay: int, losses: Iterator[bool]) -> None:
        self._delay = delay
        self._losses = losses
        self._frames: deque[tuple[int, Feedback]] = deque()  # each with the tick at which it is due

    def carry(self, tick: int, answer: Feedback | None, packet_arrived: bool) -> Feedback | None:
        """Take this tick's feedback, if any, and return what reaches the sender before its next packet."""
        is_lost = next(self._losses)
        if answer is not None and not is_lost:
            self._frames.append((tick + self._delay, answer))
        return self._newest_due(tick)

    def _newest_due(self, tick: int) -> Feedback | None:
        newest = None
        while self._frames and self._frames[0][0] <= tick:
            newest = self._frames.popleft()[1]
        return newest


class RidingWayBack(WayBack):
    """A frame waits for the next packet that arrives and goes in reply to it, as a slow LoRaWAN answer does.

    One frame can wait, so a newer one takes its place. A frame meets the loss of the tick in which it goes.
    """

    def carry(self, tick: int, answer: Feedback | None, packet_arrived: bool) -> Feedback | None:
        is_lost = next(self._losses)
        rider = self._newest_due(tick) if packet_arrived else None
        if answer is not None:
            self._frames.append((tick + self._delay, answer))
        return None if is_lost else rider
