"""Which run a device's packet belongs to. Promise 1, no wrong or repeated delivery, rests on this file.

A packet has no run id, and its number comes round again. But it says how many messages are live, and each of
those has used up a frame counter. If they are more than the frames that went unheard, the oldest was sent no
later than the last packet taken, and so both packets are of one run, with no wraparound between them. That
leaves three cases:

    proven     as above: the run goes on
    apart      none of its live messages has a number up to the last packet's, so nothing can be mixed up
    in doubt   some do, without that proof, as after a join

In doubt, a new run starts with none of the old symbols. The packet's own message is new, since its frame is.
A recovered one is *withheld* if the same bytes were delivered under its number, and is then not confirmed.
"""

import math
from bisect import bisect_left, insort
from datetime import UTC, datetime

from alc_proto.coding.masks import numbers
from alc_proto.core.events import Message
from alc_proto.core.lane.receive_lane import ReceiveLane
from alc_proto.core.lorawan.events import Uplink
from alc_proto.core.lorawan.frames import Frames, Mark
from alc_proto.core.lorawan.saved import SavedStream
from alc_proto.drops import Drop
from alc_proto.errors import FrameError
from alc_proto.wire.frames import Packet


class Timeline:
    """When each of a run's live messages was taken, as far as the uplinks that were heard show.

    A message is taken when its own packet is heard. One whose packet was lost lies evenly in between.
    """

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
        earliest = marks[-1][1] if marks else -math.inf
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
        if not place or self._marks[place - 1][1] > late:  # The clock may have been set back.
            return late - (after - number) * self._interval
        before, early = self._marks[place - 1]
        return late - (late - early) * (after - number) / (after - before)

    def _place(self, number: int) -> int:
        return bisect_left(self._marks, (number,))


class CompactStream:
    """One device's packets on one port, across its runs. Their numbers wrap at `modulus`."""

    __slots__ = (
        "_began_at", "_carrier", "_earlier", "_fport", "_frames", "_interval", "_is_on_time", "_lacking",
        "_mark", "_modulus", "_newest", "_packet", "_timeline", "run",
    )  # fmt: skip

    def __init__(
        self, frames: Frames, saved: SavedStream, modulus: int, interval: float, fport: int | None
    ) -> None:
        """`fport` is what its messages give as theirs."""
        self._fport = fport
        self.run: ReceiveLane | None = None
        self._frames, self._mark = frames, Mark()
        self._modulus = modulus
        self._interval = interval
        self._timeline = Timeline(interval)
        self._began_at = 0.0  # This is the time of the run's first uplink.
        self._packet = b"", saved.heard_at  # This is the last packet taken, and its time.
        self._newest = saved.newest if saved.delivered or saved.lacking else None  # This is its number.
        self._carrier: Uplink | None = None  # This uplink has the packet that is being delivered,
        self._is_on_time = False  # and this is true of that packet.
        # By number, what was delivered before the run began, and may be of the same run. None is any bytes.
        self._earlier: dict[int, bytes | None] = {
            saved.newest - back: None for back in numbers(saved.delivered, 0)
        }
        self._lacking = [saved.newest - back for back in numbers(saved.lacking, 0)]  # while no run goes on

    def has_settings(self, modulus: int, interval: float) -> bool:
        return (modulus, interval) == (self._modulus, self._interval)

    def predates_saved(self, packet: Packet, uplink: Uplink) -> bool:
        """For a saved device without a history: whether the uplink's time and number both lie before it."""
        if self._newest is None or uplink.time > self._frames.heard_at:
            return False
        behind = (self._newest - packet.number) % self._modulus
        intervals = (self._frames.heard_at - uplink.time) / self._interval
        return behind < self._modulus / 2 and abs(behind - intervals) <= packet.window

    def is_retry(self, datagram: bytes, time: float, life: float) -> bool:
        """Whether it has sent its last packet again in a new frame, within a message's life."""
        return datagram == self._packet[0] and time - self._packet[1] < life

    def continues(self, packet: Packet) -> bool:
        """Whether the newest uplink's packet goes on with `run`. Its number is put in the run's count."""
        if self.run is None:
            if self._newest is not None:
                packet.unwrap(self._newest if packet.repeat else self._newest + 1, self._modulus)
            return False
        last, unheard = self.run.arrivals.newest, self._frames.unheard_since(self._mark)
        packet.unwrap(last.number if packet.repeat > last.repeat else last.number + 1, self._modulus)
        ahead = packet.number - last.number
        if ahead > packet.span:
            return ahead <= unheard + 1 < self._modulus
        return packet.span + packet.repeat > unheard and packet.oldest >= last.oldest

    def place_overtaken(self, packet: Packet, uplink: Uplink) -> ReceiveLane:
        """Its run, if it was sent while the last packet's messages were. Otherwise raises FrameError."""
        if self.run is None:
            raise FrameError(Drop.STALE)
        last = self.run.arrivals.newest
        packet.unwrap(last.number + 1 - self._modulus, self._modulus)
        frames_between = self._frames.frames_before(self._mark, uplink)
        if packet.number < last.oldest or not 0 <= frames_between <= last.span + last.repeat:
            raise FrameError(Drop.STALE)
        return self.run

    def begin_run(self, run: ReceiveLane, first: Packet, time: float) -> int:
        """Return how many readings are known to be lost, which no run has counted and this one will not."""
        lost = sum(number < first.oldest for number in self._lacking) + self._lost_between(first, time)
        self.run, self._began_at, self._timeline, self._lacking = run, time, Timeline(self._interval), []
        self._forget_before(first.oldest)
        return lost

    def end_run(self) -> None:
        """Keep what the next needs, in case that is the same one."""
        if self.run is not None:
            delivered, self._lacking = self._live(self.run)
            for number in delivered:
                symbol = self.run.symbol_of(number)
                self._earlier[number] = None if symbol is None else symbol.rstrip(b"\0")
            self.run = None

    def deliver(self, run: ReceiveLane, packet: Packet, uplink: Uplink, is_newest: bool) -> None:
        """Pass on a packet that its run has admitted."""
        self._timeline.heard(packet, uplink.time)
        self._carrier = uplink
        self._is_on_time = is_newest and self._keeps_schedule(packet, uplink)
        if is_newest:
            self._newest = packet.number
        run.deliver(packet, is_newest)
        run.count_expired(-self._forget_before(packet.oldest))

    def make_message(self, number: int, data: bytes, recovered: bool) -> Message | None:
        """None if an earlier run may have delivered it."""
        if number in self._earlier and self._earlier.pop(number) in (None, data.rstrip(b"\0")):
            return None
        wraps, seq = divmod(number, self._modulus)
        run_id = int(self._began_at * 1000) + wraps  # It differs between runs, and after each wraparound.
        taken_at = datetime.fromtimestamp(self._timeline.time_of(number), UTC)
        is_estimated = recovered or not self._is_on_time
        assert self._carrier is not None
        device, event = self._carrier.device, self._carrier.event
        name = int(device, 16), run_id, seq
        return Message(data, *name, recovered, device, taken_at, is_estimated, None, self._fport, event)

    def took(self, datagram: bytes, uplink: Uplink) -> None:
        """The newest uplink's packet."""
        self._packet = datagram, uplink.time
        self._mark = self._frames.mark(uplink)

    @property
    def missing(self) -> int:
        """The live messages that no run has delivered."""
        return len(self._live(self.run)[1] if self.run is not None else self._lacking)

    def save(self) -> SavedStream:
        newest = self._newest or 0
        delivered, lacking = self._live(self.run) if self.run is not None else ([], self._lacking)
        return SavedStream(
            heard_at=self._packet[1],
            newest=newest % self._modulus,
            delivered=sum(1 << newest - number for number in {*delivered, *self._earlier}),
            lacking=sum(1 << newest - number for number in lacking),
        )

    def _live(self, run: ReceiveLane) -> tuple[list[int], list[int]]:
        """The live messages that this run has delivered, and those that no run has."""
        live = range(run.arrivals.newest.oldest, run.arrivals.newest.number + 1)
        delivered = [number for number in live if run.has(number)]
        return delivered, list(set(live) - set(delivered) - self._earlier.keys())

    def _intervals_since_packet(self, time: float) -> float:
        return (time - self._packet[1]) / self._interval

    def _lost_between(self, first: Packet, time: float) -> int:
        """The readings after the last packet and before this one's oldest.

        They count as far as the interval says that they were due, and the device is seen to have sent.
        """
        if self._newest is None:
            return 0
        sent = self._frames.missed_since(self._mark)
        if first.span == first.window - 1:  # It has not just booted, so its numbers may have run on.
            sent = max(sent, first.number - self._newest - 1)
        due = self._intervals_since_packet(time) - 1
        return max(round(min(due, sent)) - first.span, 0)

    def _keeps_schedule(self, packet: Packet, uplink: Uplink) -> bool:
        """Whether the packet came when it was due. If not, its reading may have waited in the device."""
        if self._newest is None:
            return uplink.counter <= packet.span  # No frame of this session went without a reading.
        readings = min(packet.number - self._newest, packet.span + 1)
        return 0 <= self._intervals_since_packet(uplink.time) <= readings + 0.5

    def _forget_before(self, oldest: int) -> int:
        """Return how many of those messages an earlier run delivered, and this one did not."""
        gone = [number for number in self._earlier if number < oldest]
        for number in gone:
            del self._earlier[number]
        return len(gone)
