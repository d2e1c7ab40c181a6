"""The packets that a sender remembers, so that late feedback still finds the one that it names."""

from collections import deque

from alc_proto.coding.scheme import Sent
from alc_proto.wire.frames import Packet


class History:
    """Keeps the last `size` packets. `latest` starts as a stand-in for the packet before the first."""

    def __init__(self, first: int, size: int, number_bits: int) -> None:
        self.latest = Sent(-1, 0.0, first, first - 1, 0, False, ())
        self._size = size
        self._on_wire = (1 << number_bits) - 1  # the bits of a number that feedback gives back
        self._by_name: dict[int, Sent] = {}
        self._names: deque[int] = deque()

    def add(self, packet: Packet, now: float) -> Sent:
        number, repeat, has_message = packet.number, packet.repeat, packet.message is not None
        sent = Sent(
            self.latest.index + 1, now, number - packet.span, number, repeat, has_message, packet.masks
        )
        self.latest.following = self.latest = sent
        name = (number & self._on_wire) << 8 | repeat
        if name not in self._by_name:  # a compact number can come round again
            self._names.append(name)
            if len(self._names) > self._size:
                del self._by_name[self._names.popleft()]
        self._by_name[name] = sent
        return sent

    def find(self, number: int, repeat: int) -> Sent | None:
        return self._by_name.get((number & self._on_wire) << 8 | repeat)
