"""Which run a device's packet belongs to. Promise 1, no wrong or repeated delivery, rests on this file.

A packet has no run id, and its number comes round again. But it says how many messages are live, and each of
those has used up a frame counter. If they are more than the frames that went unheard, the oldest was sent no
later than the last packet taken, and so both packets are of one run and one lap. That leaves three cases:

    proven     as above: the run goes on
    apart      none of its live messages has a number up to the last packet's, so nothing can be mixed up
    in doubt   some do, without that proof, as after a join

In doubt, a new run starts with none of the old symbols. The packet's own message is new, since its frame is.
A recovered one is *withheld* if the same bytes were delivered under its number, and is then not confirmed.
"""

from alc_proto.coding.masks import numbers
from alc_proto.core.lorawan.events import Uplink
from alc_proto.core.lorawan.frames import Frames
from alc_proto.core.lorawan.record import Record
from alc_proto.core.lorawan.timeline import Timeline
from alc_proto.core.receiver.budget import Account
from alc_proto.core.receiver.run import Run
from alc_proto.errors import FrameError
from alc_proto.wire.frames import Packet


class Device:
    __slots__ = (
        "_began_at", "_earlier", "_lap", "_newest", "_packet", "account", "frames", "outstanding", "run",
        "timeline",
    )  # fmt: skip

    def __init__(self, record: Record | None, account: Account, lap: int, interval: float) -> None:
        self.frames = Frames(record.heard_at if record else -float("inf"))
        self.run: Run | None = None
        self.timeline = Timeline(interval)
        self.account = account
        self.outstanding = 0
        """While feedback is in the server's queue: the uplinks after which it is taken to have left."""
        self._lap = lap
        self._began_at = 0.0  # the run
        self._packet = b"", 0.0  # the last one taken, and its time
        self._newest = record.newest if record and record.delivered else None  # while there is no run
        # By number, what was delivered before the run began, and may be of the same run. None is any bytes.
        self._earlier: dict[int, bytes | None] = {}
        if record:
            self._earlier = {record.newest - back: None for back in numbers(record.delivered, 0)}

    def is_retry(self, datagram: bytes, time: float, life: float) -> bool:
        """Whether it has sent its last packet again in a new frame, within a message's life."""
        return datagram == self._packet[0] and time - self._packet[1] < life

    def continues(self, packet: Packet) -> bool:
        """Whether the newest uplink's packet goes on with `run`. Its number is put in the run's count."""
        last = self.run.arrivals.newest if self.run else None
        newest = last.number if last else self._newest
        if newest is None:
            return False
        ahead = (packet.number - newest) % self._lap
        if not ahead and packet.repeat <= (last.repeat if last else 0):
            ahead = self._lap
        packet.number = newest + ahead
        if last is None:
            return False
        unheard = self.frames.unheard
        if ahead > packet.span:
            return ahead <= unheard + 1 < self._lap
        return packet.span + packet.repeat > unheard and packet.oldest >= last.oldest

    def place_overtaken(self, packet: Packet, uplink: Uplink) -> Run:
        """Its run, if it was sent while the last packet's messages were. Otherwise raises FrameError."""
        if self.run is None or uplink.time <= self._began_at:
            raise FrameError("stale")
        last = self.run.arrivals.newest
        behind = (last.number - packet.number) % self._lap
        if behind > last.span or not 0 <= self.frames.frames_before_packet(uplink) <= last.span + last.repeat:
            raise FrameError("stale")
        packet.number = last.number - behind
        return self.run

    def end_run(self) -> None:
        """Keep what the next needs, in case that is the same one."""
        if self.run is not None:
            inbox, last = self.run.inbox, self.run.arrivals.newest
            for number in range(last.oldest, last.number + 1):
                if inbox.has(number):
                    symbol = inbox.symbol_of(number)
                    self._earlier[number] = None if symbol is None else symbol.rstrip(b"\0")
            self.run, self._newest = None, last.number

    def begin_run(self, run: Run, packet: Packet, time: float, interval: float) -> None:
        self.run, self._began_at, self.timeline = run, time, Timeline(interval)
        self.forget_before(packet.oldest)

    def took(self, datagram: bytes, time: float) -> None:
        """The newest uplink's packet."""
        self._packet = datagram, time
        self.frames.packet_taken()

    def forget_before(self, oldest: int) -> int:
        """Return how many of those messages an earlier run delivered, and this one did not."""
        gone = [number for number in self._earlier if number < oldest]
        for number in gone:
            del self._earlier[number]
        return len(gone)

    def withholds(self, number: int, data: bytes) -> bool:
        if number not in self._earlier:
            return False
        return self._earlier.pop(number) in (None, data.rstrip(b"\0"))

    def run_id(self, number: int) -> int:
        """Differs between this device's runs, and between the laps of one."""
        return int(self._began_at * 1000) + number // self._lap

    def record(self) -> Record:
        newest, delivered = self._newest or 0, 0
        if self.run is not None:
            last = self.run.arrivals.newest
            newest = last.number
            delivered = sum([self.run.inbox.has(newest - back) << back for back in range(last.span + 1)])
        for number in self._earlier:
            delivered |= 1 << newest - number
        spent = tuple(self.account.spent)
        return Record(spent, self.frames.heard_at, newest % self._lap, delivered, self.outstanding > 0)
