"""The floor for any scheme that fits b whole symbols in a packet."""

from collections import deque
from itertools import islice
from random import Random

from alc_proto.channels import Channel


class Bound:
    """A sender that knows every loss, and fills each packet with the messages nearest their deadline."""

    def __init__(self, b: int, window: int) -> None:
        self.failures = 0
        self._b = b
        self._window = window
        self._tick = 0
        self._undelivered: deque[int] = deque()

    def tick(self, lost: bool, has_message: bool) -> None:
        undelivered = self._undelivered
        if has_message:
            undelivered.append(self._tick)
        if not lost and len(undelivered) <= self._b:
            undelivered.clear()
        elif not lost:
            for _ in range(self._b):
                undelivered.popleft()
        self._tick += 1
        if undelivered and undelivered[0] <= self._tick - self._window:
            undelivered.popleft()
            self.failures += 1


def bound_on(channel: Channel, b: int, window: int, messages: int, seed: int) -> float:
    """The bound's DFR on the losses of a run with this seed, far faster than the run."""
    bound = Bound(b, window)
    for tick, lost in enumerate(islice(channel.losses(Random(seed)), messages + window - 1)):
        bound.tick(lost, tick < messages)
    return bound.failures / messages
