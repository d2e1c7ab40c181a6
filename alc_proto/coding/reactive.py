"""Reactive repairs: those for needs that feedback has reported. Each is known by its prefix's *end*."""

import math
from bisect import insort
from collections import deque
from functools import lru_cache

from alc_proto.coding.masks import below
from alc_proto.coding.scheme import Sent
from alc_proto.coding.steady import chance_of_too_few


class ReactiveRepairs:
    def __init__(self) -> None:
        self.due_at = math.inf
        """Of the first that waits."""
        self._waiting: list[tuple[float, int]] = []  # (due, end), soonest first
        self._in_flight: deque[tuple[int, int]] = deque()  # (packet index, end)

    def add(self, end: int, due: float) -> None:
        insort(self._waiting, (due, end))
        self.due_at = self._waiting[0][0]

    def prefixes(self, until: float, oldest: int, most: int) -> list[int]:
        """Of those that are due by then. They wait until `sent`, since one may be shed or not fit."""
        self.cancel_before(oldest)
        return [below(end + 1 - oldest) for due, end in self._waiting[:most] if due <= until]

    def sent(self, packet: Sent) -> None:
        for mask in packet.masks:
            if self._waiting and self._waiting[0][1] == packet.oldest + mask.bit_length() - 1:
                self._in_flight.append((packet.index, self._waiting.pop(0)[1]))
        while self._in_flight and self._in_flight[0][1] < packet.oldest:
            self._in_flight.popleft()
        self.due_at = self._waiting[0][0] if self._waiting else math.inf

    def cancel_before(self, number: int) -> None:
        if self._waiting:
            self._waiting = [each for each in self._waiting if each[1] >= number]
            self.due_at = self._waiting[0][0] if self._waiting else math.inf

    def sent_since(self, index: int) -> list[int]:
        return [end for sent, end in self._in_flight if sent > index]

    def unmet(self, need: int, oldest: int, index: int) -> int:
        """The needs that would remain if all arrived that went after this packet, or are yet to go."""
        for end in (*self.sent_since(index), *[end for _, end in self._waiting]):
            if end >= oldest and (inside := need & below(end + 1 - oldest)):
                need ^= 1 << inside.bit_length() - 1
        return need


@lru_cache(maxsize=1024)
def with_margin(needs: int, loss: int, stake: float) -> int:
    """The repairs that cost least in all, if each need that they fail to meet costs `stake`.

    As many as there are needs go together, and one outage can take them all.
    """
    best, least, repairs = 0, needs * stake, needs
    while repairs < least:
        cost = repairs + needs * stake * chance_of_too_few(repairs, needs, loss, max(needs, 2))
        if cost < least:
            best, least = repairs, cost
        repairs += 1 + needs // 8
    return best
