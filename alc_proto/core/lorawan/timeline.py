"""When each of a run's live messages was taken, as far as the uplinks that were heard show."""

from bisect import bisect_left, insort

from alc_proto.wire.frames import Packet


class Timeline:
    """A message is taken when its own packet is heard. One whose packet was lost lies evenly in between."""

    __slots__ = ("_interval", "_marks")

    def __init__(self, interval: float) -> None:
        self._interval = interval
        self._marks: list[tuple[int, float]] = []  # (number, time), in order

    def heard(self, packet: Packet, time: float) -> None:
        marks = self._marks
        if marks and packet.number <= marks[-1][0]:
            if not packet.repeat and marks[self._place(packet.number)][0] != packet.number:
                insort(marks, (packet.number, time))
            return
        earliest = marks[-1][1] if marks else -float("inf")
        taken = max(time - packet.repeat * self._interval, min(earliest, time))
        if not marks or marks[-1][0] < packet.oldest:
            # Nothing ties these messages to the last one heard: the device may have been off for weeks.
            before = taken - (packet.span + 1) * self._interval
            marks[:] = [(packet.oldest - 1, max(before, min(earliest, taken)))]
        marks.append((packet.number, taken))
        del marks[: max(self._place(packet.oldest) - 1, 0)]

    def time_of(self, number: int) -> float:
        """Of a message that is no newer than the newest packet's."""
        place = self._place(number)
        after, late = self._marks[place]
        if not place:
            return late - (after - number) * self._interval
        before, early = self._marks[place - 1]
        return late - (late - early) * (after - number) / (after - before)

    def _place(self, number: int) -> int:
        return bisect_left(self._marks, (number,))
