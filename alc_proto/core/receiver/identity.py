"""Which run a packet belongs to. Mixing two runs, or two laps of one, would deliver wrong bytes."""

import math
from abc import ABC, abstractmethod
from collections.abc import Hashable

from alc_proto.config import ReceiverConfig
from alc_proto.core.receiver.run import Run
from alc_proto.core.receiver.table import RunTable
from alc_proto.core.silence import Silence
from alc_proto.errors import FrameError
from alc_proto.wire.codec import Codec
from alc_proto.wire.frames import Packet


class Identity(ABC):
    longest_stall = math.inf
    """For how long datagrams may wait unread before their runs are in doubt."""

    def __init__(self, table: RunTable, codec: Codec) -> None:
        self.doubt_until = -math.inf
        """What is read before this may be of any age: each packet stands alone, and is not answered."""
        self._table = table
        self._lap = 1 << codec.number_bits

    @abstractmethod
    def run_of(self, packet: Packet, address: Hashable, now: float) -> Run:
        """The packet's run, a fresh one if need be. `packet.number` is put in that run's count."""

    def known_run_of(self, packet: Packet) -> Run | None:
        """The packet's run, if that is plain to see. It changes nothing."""
        return None

    def resumed(self, now: float) -> None:
        """Datagrams have waited unread for longer than `longest_stall`."""
        self.doubt_until = now + self.longest_stall

    def _unwrap(self, packet: Packet, run: Run) -> None:
        """The wire holds only a number's low bits: take the count that is nearest the run's newest."""
        newest = run.arrivals.newest.number
        if packet.number != newest + 1:
            half = self._lap // 2
            packet.number = newest + (packet.number - newest + half) % self._lap - half


class ByIds(Identity):
    """By sender id and run id. With a key the compact profile needs no run id: its numbers never repeat."""

    def __init__(self, table: RunTable, codec: Codec) -> None:
        super().__init__(table, codec)
        self._seq_bits = codec.seq_bits
        self._run_ids = self._lap >> codec.seq_bits

    def run_of(self, packet: Packet, address: Hashable, now: float) -> Run:
        key = self._key(packet)
        run = self._table.get(key) or self._across_a_wrap(*key)
        if run is None:
            return self._table.add(Run(key, packet, address, now), now)
        self._unwrap(packet, run)
        return run

    def known_run_of(self, packet: Packet) -> Run | None:
        sender_id, run_id = self._key(packet)
        return self._table.get((sender_id, run_id)) or self._table.get((sender_id, run_id - 1))

    def _key(self, packet: Packet) -> tuple[int, int]:
        return packet.sender_id, (packet.number >> self._seq_bits) % self._run_ids

    def _across_a_wrap(self, sender_id: int, run_id: int) -> Run | None:
        """A seq that wraps carries into the run id, so the run may be known by the next or the last."""
        if run := self._table.get((sender_id, (run_id + 1) % self._run_ids)):
            return run
        if run := self._table.get((sender_id, (run_id - 1) % self._run_ids)):
            self._table.rename(run, (sender_id, run_id))
        return run


class BySilence(Identity):
    """For the compact profile without a key: the address names the sender, and a silence ends its run."""

    def __init__(self, table: RunTable, codec: Codec, silence: Silence) -> None:
        super().__init__(table, codec)
        self.longest_stall = silence.longest_stall
        self._forget_after = silence.forget_after

    def run_of(self, packet: Packet, address: Hashable, now: float) -> Run:
        packet.sender_id = address if isinstance(address, int) else 0
        run = self._table.get(address)
        if run is None:
            return self._table.add(Run(address, packet, address, now), now)
        self._unwrap(packet, run)
        newest, heard_at = run.arrivals.newest.number, run.arrivals.heard_at
        carries_on = packet.number >= newest - packet.window
        if now - heard_at <= self._forget_after and heard_at >= self.doubt_until:
            if not carries_on:
                raise FrameError("stale")
            return run
        # Another run or lap, or this process was stalled: trust none of the old symbols, and where the
        # numbers overlap, deliver none of them a second time.
        self._table.forget(run)
        fresh = self._table.add(Run(address, packet, address, now), now)
        if carries_on:
            fresh.withheld = max(run.withheld, newest + 1)
        return fresh


def identity_for(config: ReceiverConfig, table: RunTable, codec: Codec) -> Identity:
    if config.compact and config.key is None and not config.sender_keys:
        return BySilence(table, codec, Silence.of(config))
    return ByIds(table, codec)
