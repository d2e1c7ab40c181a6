"""Virtual time, which jumps from one event or timer to the next."""

import math
from collections.abc import Callable
from heapq import heappop, heappush
from itertools import count
from typing import Any, TypeVarTuple

Arguments = TypeVarTuple("Arguments")


class Timer:
    """An action whose time can be set again and again. It runs once for each setting that falls due."""

    __slots__ = ("_action", "due")

    def __init__(self, action: Callable[[], None]) -> None:
        self._action = action
        self.due = math.inf

    def set(self, due: float | None) -> None:
        """None cancels it."""
        self.due = math.inf if due is None else due

    def fire(self) -> None:
        self.due = math.inf
        self._action()


class Clock:
    """Runs actions in the order of their times. One that is set for the past runs at the present.

    At one instant, events run in the order in which they were scheduled, and then timers in the order in
    which they were made. So a datagram that arrives just as a timer falls due is read first.
    """

    def __init__(self) -> None:
        self.now = 0.0
        self._events: list[tuple[float, int, Callable[..., object], tuple[Any, ...]]] = []
        self._order = count()
        self._timers: list[Timer] = []  # they are few, and set far more often than they fire

    def at(self, time: float, action: Callable[[*Arguments], object], *arguments: *Arguments) -> None:
        """Schedule an event."""
        heappush(self._events, (time, next(self._order), action, arguments))

    def timer(self, action: Callable[[], None]) -> Timer:
        self._timers.append(timer := Timer(action))
        return timer

    @property
    def has_events(self) -> bool:
        return bool(self._events)

    @property
    def is_idle(self) -> bool:
        """Whether nothing more will happen."""
        return not self._events and all(timer.due == math.inf for timer in self._timers)

    def advance(self, until: float, most_steps: int, done: Callable[[], object] | None = None) -> bool:
        """Run until that time, or until `done()` is true, and return whether either was reached.

        Neither is if that takes more than `most_steps` actions, or if an idle clock is to run for ever.
        """
        events, timers = self._events, self._timers
        for _ in range(most_steps):
            if done and done():
                return True
            due, first_timer = events[0][0] if events else math.inf, None
            for timer in timers:
                if timer.due < due:
                    due, first_timer = timer.due, timer
            if due > until:
                self.now = max(self.now, until)
                return True
            if due == math.inf:
                return False
            if due > self.now:
                self.now = due
            if first_timer:
                first_timer.fire()
            else:
                _, _, action, arguments = heappop(events)
                action(*arguments)
        return False
