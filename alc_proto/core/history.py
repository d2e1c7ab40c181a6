"""The packets that a sender remembers, so that late feedback still finds the one that it names."""

from collections import deque

from alc_proto.coding.scheme import Sent


class History:
    """`last` starts as a stand-in for the packet before the first."""

    def __init__(self, last: Sent, size: int, number_bits: int) -> None:
        self.last = last
        self._size = size
        self._numbers = (1 << number_bits) - 1
        self._by_name: dict[int, Sent] = {}
        self._names: deque[int] = deque()

    def add(self, sent: Sent, repeat: int) -> None:
        self.last.following = self.last = sent
        name = (sent.seq & self._numbers) << 8 | repeat
        if name not in self._by_name:  # a compact number can come round again
            self._names.append(name)
            if len(self._names) > self._size:
                del self._by_name[self._names.popleft()]
        self._by_name[name] = sent

    def find(self, seq: int, repeat: int) -> Sent | None:
        return self._by_name.get((seq & self._numbers) << 8 | repeat)
