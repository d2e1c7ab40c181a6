"""The packets that a lane remembers, so that late feedback still finds the one that it names."""

import math
from collections import deque

from alc_proto.coding.scheme import Sent
from alc_proto.core.settings import SenderSettings
from alc_proto.wire.frames import MAX_IN_FLIGHT, Packet

_MOST = 4 * MAX_IN_FLIGHT  # packets, whatever happens
_EXTRA = 64  # packets that are kept for late feedback
LONGEST_RTT = 30.0  # seconds; congestion control must hear of a queue that is far longer than the deadline
_BATCH = 16  # packets are forgotten so many at a time


class SentPackets:
    """Keeps the packets of two windows or deadlines, and more while they are in flight."""

    def __init__(self, settings: SenderSettings, first: int, number_bits: int) -> None:
        ticks = max(settings.window, int(settings.deadline / (settings.config.interval or math.inf)))
        self.latest = Sent(-1, 0.0, first, first - 1, 0, False, ())
        """Of those that do not stand alone. It starts as a stand-in for the packet before the first."""
        self._size = 2 * ticks + _EXTRA
        self._longest = (
            2 * settings.deadline if settings.periodic else max(2 * settings.deadline, LONGEST_RTT)
        )
        self._on_wire = (1 << number_bits) - 1  # the bits of a number that feedback gives back
        self._by_name: dict[tuple[int, int], Sent] = {}
        self._names: deque[tuple[int, int]] = deque()

    def add(self, packet: Packet, size: int, now: float, answered: int, stands_alone: bool) -> Sent:
        """`answered` is the index of the newest packet that feedback from every receiver has reached."""
        latest, number, masks = self.latest, packet.number, packet.masks
        index, repairs = latest.index + (not stands_alone), latest.repairs_so_far + len(masks)
        sent = Sent(
            index, now, number - packet.span, number, packet.repeat, packet.message is not None, masks,
            None, packet.window, repairs, stands_alone, size,
        )  # fmt: skip
        if not stands_alone:
            latest.link_to(sent)
            self.latest = sent
        name = number & self._on_wire, packet.repeat
        if name not in self._by_name:  # a compact number can come round again
            self._names.append(name)
        self._by_name[name] = sent
        if len(self._names) >= self._size + _BATCH:
            self._forget(answered - self._size // 2, now - self._longest)
        return sent

    def find(self, number: int, repeat: int) -> Sent | None:
        return self._by_name.get((number & self._on_wire, repeat))

    def _forget(self, before_index: int, before_time: float) -> None:
        names, by_name = self._names, self._by_name
        while len(names) >= self._size + _BATCH:
            last = by_name[names[_BATCH - 1]]
            if last.index >= before_index and last.time >= before_time and len(names) <= _MOST:
                return
            for _ in range(_BATCH):
                del by_name[names.popleft()]
