"""Which run a packet belongs to. Mixing two runs, or two laps of one, would deliver wrong bytes."""

import math
from abc import ABC, abstractmethod
from bisect import bisect_right, insort
from collections.abc import Hashable
from typing import cast

from alc_proto.config import ReceiverConfig
from alc_proto.core.receiver.arrivals import HISTORY
from alc_proto.core.receiver.run import Run
from alc_proto.core.receiver.table import RunTable
from alc_proto.core.silence import Silence
from alc_proto.errors import FrameError
from alc_proto.wire.codec import Codec
from alc_proto.wire.frames import Packet

_REACH = 4096  # numbers beyond a keyed compact run's newest that are still its own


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
    """For the standard profile: by sender id and run id."""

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


class ByNumbers(Identity):
    """For the compact profile with a key, whose numbers never repeat: each run has a stretch of them.

    Senders that share an id start far apart. A stretch runs from its *floor* to the next run's, and a run
    keeps all that it has passed, so that no packet of the past can be played again as a new run.
    """

    def __init__(self, table: RunTable, codec: Codec) -> None:
        super().__init__(table, codec)
        self._floors: dict[int, list[int]] = {}  # by sender id, in order
        table.on_forget = self._forget

    def run_of(self, packet: Packet, address: Hashable, now: float) -> Run:
        for number in packet.number, packet.number + self._lap, packet.number - self._lap:
            if run := self._owner(packet.sender_id, number):
                packet.number = number
                self._watch_for_twin(run, packet)
                return run
        floor = packet.oldest - HISTORY
        run = self._table.add(Run((packet.sender_id, floor), packet, address, now), now)
        insort(self._floors.setdefault(packet.sender_id, []), floor)
        return run

    def _owner(self, sender_id: int, number: int) -> Run | None:
        floors = self._floors.get(sender_id, ())
        if index := bisect_right(floors, number):
            run = self._table.get((sender_id, floors[index - 1]))
            if run and number <= run.arrivals.newest.number + _REACH:
                return run
        return None

    def _watch_for_twin(self, run: Run, packet: Packet) -> None:
        """Two senders in step cannot be told apart. Their repairs would mix, and ACKs confirm for both."""
        if run.inbox.contradicts(packet, b""):
            run.contested = run.arrivals.newest.number + packet.window
            run.inbox.distrust_repairs()
            raise FrameError(
                "shared_id",
                f"two senders with id {packet.sender_id} use the same numbers, which breaks the encryption: "
                "give each its own sender id, and change the key",
            )
        if packet.oldest < run.contested:
            packet.masks = packet.symbols = ()

    def _forget(self, run: Run) -> None:
        sender_id, floor = cast("tuple[int, int]", run.key)
        self._floors[sender_id].remove(floor)
        if not self._floors[sender_id]:
            del self._floors[sender_id]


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
    if not config.compact:
        return ByIds(table, codec)
    if config.key is None and not config.sender_keys:
        return BySilence(table, codec, Silence.of(config))
    return ByNumbers(table, codec)
