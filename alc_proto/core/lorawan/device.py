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
from dataclasses import dataclass
from datetime import UTC, datetime

from alc_proto.coding.masks import numbers
from alc_proto.core.events import Message
from alc_proto.core.lane.receive_lane import ReceiveLane
from alc_proto.core.lorawan.downlinks import Downlinks
from alc_proto.core.lorawan.events import Uplink
from alc_proto.errors import FrameError
from alc_proto.wire.frames import Packet


@dataclass(frozen=True, slots=True)
class Record:
    """What a state file keeps of a device across a restart. Times are the network server's."""

    spent: tuple[float, ...]
    """When its downlinks went, as far as they still count against a rate; oldest first."""
    heard_at: float
    """Of its newest uplink. An event that is no newer is a repeat."""
    newest: int
    """The newest message's number, as the wire has it."""
    delivered: int
    """The delivered messages up to that one, of at most 256. Bit 0 is `newest`, bit 1 the one before."""
    is_answered: bool = False
    """Whether feedback may still be in its queue at the server."""


class Frames:
    """A device's uplinks in order: which are repeats, and how many frames the server did not hear.

    Time says which event is newer, since the counter starts again at each join and on some ABP devices.
    """

    __slots__ = ("_counter", "_has_reset", "_packet_counter", "_payload", "_session", "heard_at", "unheard")

    def __init__(self, heard_at: float) -> None:
        self.heard_at = heard_at
        """Of the newest uplink, on any port."""
        self.unheard = math.inf
        """The most frames that can have held a packet since the last one taken. A join hides any number."""
        self._session: str | None = None
        self._counter = self._packet_counter = 0
        self._payload = b""
        self._has_reset = False  # its counter, within this session

    def is_newest(self, uplink: Uplink) -> bool:
        """A counter that has only ever risen outweighs the server's clock, which may have been set back."""
        counts_on = uplink.session == self._session and uplink.counter > self._counter
        return uplink.time > self.heard_at or (counts_on and not self._has_reset)

    def advance(self, uplink: Uplink, payload: bytes) -> None:
        """Take the newest uplink. Raises FrameError for a copy, as NbTrans makes."""
        is_same_session = uplink.session == self._session
        self.heard_at = uplink.time
        if is_same_session and uplink.counter == self._counter and payload == self._payload:
            raise FrameError("duplicate")
        if is_same_session and uplink.counter > self._counter:
            self.unheard += uplink.counter - self._counter - 1
        else:
            self.unheard, self._has_reset = math.inf, uplink.session == self._session
        self._session, self._counter, self._payload = uplink.session, uplink.counter, payload

    def joined(self, time: float) -> None:
        if time > self.heard_at:
            self.unheard = math.inf

    def packet_taken(self) -> None:
        """The newest uplink's."""
        self.unheard, self._packet_counter = 0, self._counter

    def packet_refused(self) -> None:
        self.unheard += 1

    def frames_before_packet(self, uplink: Uplink) -> float:
        """From an overtaken uplink to the last packet taken; infinity if they may be of two sessions."""
        is_comparable = uplink.session == self._session and self.unheard < math.inf
        return self._packet_counter - uplink.counter if is_comparable else math.inf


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
        if not place:
            return late - (after - number) * self._interval
        before, early = self._marks[place - 1]
        return late - (late - early) * (after - number) / (after - before)

    def _place(self, number: int) -> int:
        return bisect_left(self._marks, (number,))


class Device:
    """One device, across its runs. Its numbers wrap at `modulus`."""

    __slots__ = (
        "_began_at", "_earlier", "_interval", "_modulus", "_name", "_newest", "_packet", "_timeline",
        "downlinks", "frames", "run",
    )  # fmt: skip

    def __init__(
        self, name: str, record: Record | None, downlinks: Downlinks, modulus: int, interval: float
    ) -> None:
        self.frames = Frames(record.heard_at if record else -math.inf)
        self.downlinks = downlinks
        self.run: ReceiveLane | None = None
        self._name = name
        self._modulus = modulus
        self._interval = interval
        self._timeline = Timeline(interval)
        self._began_at = 0.0  # This is the time of the run's first uplink.
        self._packet = b"", 0.0  # This is the last packet taken, and its time.
        self._newest = record.newest if record and record.delivered else None  # It counts while no run does.
        # By number, what was delivered before the run began, and may be of the same run. None is any bytes.
        self._earlier: dict[int, bytes | None] = {}
        if record:
            self._earlier = {record.newest - back: None for back in numbers(record.delivered, 0)}

    def is_retry(self, datagram: bytes, time: float, life: float) -> bool:
        """Whether it has sent its last packet again in a new frame, within a message's life."""
        return datagram == self._packet[0] and time - self._packet[1] < life

    def continues(self, packet: Packet) -> bool:
        """Whether the newest uplink's packet goes on with `run`. Its number is put in the run's count."""
        if self.run is None:
            if self._newest is not None:
                packet.unwrap(self._newest if packet.repeat else self._newest + 1, self._modulus)
            return False
        last, unheard = self.run.arrivals.newest, self.frames.unheard
        packet.unwrap(last.number if packet.repeat > last.repeat else last.number + 1, self._modulus)
        ahead = packet.number - last.number
        if ahead > packet.span:
            return ahead <= unheard + 1 < self._modulus
        return packet.span + packet.repeat > unheard and packet.oldest >= last.oldest

    def place_overtaken(self, packet: Packet, uplink: Uplink) -> ReceiveLane:
        """Its run, if it was sent while the last packet's messages were. Otherwise raises FrameError."""
        if self.run is None or uplink.time <= self._began_at:
            raise FrameError("stale")
        last = self.run.arrivals.newest
        packet.unwrap(last.number + 1 - self._modulus, self._modulus)
        frames_between = self.frames.frames_before_packet(uplink)
        if packet.number < last.oldest or not 0 <= frames_between <= last.span + last.repeat:
            raise FrameError("stale")
        return self.run

    def begin_run(self, run: ReceiveLane, first: Packet, time: float) -> None:
        self.run, self._began_at, self._timeline = run, time, Timeline(self._interval)
        self._forget_before(first.oldest)

    def end_run(self) -> None:
        """Keep what the next needs, in case that is the same one."""
        if (run := self.run) is not None:
            last = run.arrivals.newest
            for number in range(last.oldest, last.number + 1):
                if run.has(number):
                    symbol = run.symbol_of(number)
                    self._earlier[number] = None if symbol is None else symbol.rstrip(b"\0")
            self.run, self._newest = None, last.number

    def deliver(self, run: ReceiveLane, packet: Packet, time: float, is_newest: bool) -> None:
        """Pass on a packet that its run has admitted."""
        self._timeline.heard(packet, time)
        run.deliver(packet, is_newest)
        run.count_expired(-self._forget_before(packet.oldest))

    def make_message(self, number: int, data: bytes, recovered: bool) -> Message | None:
        """None if an earlier run may have delivered it."""
        if number in self._earlier and self._earlier.pop(number) in (None, data.rstrip(b"\0")):
            return None
        wraps, seq = divmod(number, self._modulus)
        run_id = int(self._began_at * 1000) + wraps  # It differs between runs, and after each wraparound.
        taken_at = datetime.fromtimestamp(self._timeline.time_of(number), UTC)
        return Message(data, int(self._name, 16), run_id, seq, recovered, self._name, taken_at)

    def took(self, datagram: bytes, time: float) -> None:
        """The newest uplink's packet."""
        self._packet = datagram, time
        self.frames.packet_taken()

    def record(self) -> Record:
        newest, delivered = self._newest or 0, 0
        if self.run is not None:
            last = self.run.arrivals.newest
            newest = last.number
            delivered = sum([self.run.has(newest - back) << back for back in range(last.span + 1)])
        for number in self._earlier:
            delivered |= 1 << newest - number
        spent, is_answered = self.downlinks.spent, self.downlinks.is_queued
        return Record(spent, self.frames.heard_at, newest % self._modulus, delivered, is_answered)

    def _forget_before(self, oldest: int) -> int:
        """Return how many of those messages an earlier run delivered, and this one did not."""
        gone = [number for number in self._earlier if number < oldest]
        for number in gone:
            del self._earlier[number]
        return len(gone)
