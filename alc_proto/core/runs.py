"""The runs of senders that a receiver remembers, and which of them a packet belongs to.

Each run is one lane. To mix two runs, or one run's numbers before and after they wrap, would deliver wrong
bytes.
"""

import math
from abc import ABC, abstractmethod
from bisect import bisect_right, insort
from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterator
from typing import cast

from alc_proto.config import ReceiverConfig
from alc_proto.core.lane.arrivals import HISTORY
from alc_proto.core.lane.receive_lane import ReceiveLane
from alc_proto.core.silence import Silence
from alc_proto.core.stats import ReceiverStats
from alc_proto.core.timers import NEVER, Timer, Timers
from alc_proto.drops import Drop
from alc_proto.errors import FrameError
from alc_proto.wire.codec import Codec
from alc_proto.wire.frames import Packet

_SETTLED = 60.0  # An established run keeps its place for at least this many seconds of silence.
_REACH = 4096  # This many numbers beyond a keyed compact run's newest are still its own.

Begin = Callable[[Hashable, Packet, Hashable, float], ReceiveLane]
"""Puts a new run in the table, given its key, and its first packet with that packet's address and time."""


class RunTable:
    """A run is *new* until its second packet, and then *established* while there is room.

    A full table forgets the new run that was heard longest ago. So a flood of made-up ids pushes out other
    new runs, and never established ones. An eighth of the table is kept for new runs, so that a real
    newcomer gets in too. The table sets `Timer.IDLE`.
    """

    def __init__(
        self,
        capacity: int,
        idle_timeout: float,
        on_forget: Callable[[Hashable, ReceiveLane], None],
        timers: Timers,
        stats: ReceiverStats,
    ) -> None:
        self._runs: dict[Hashable, ReceiveLane] = {}
        self.get = self._runs.get
        """The run with this key, or None."""
        # These give each run's key, in the order in which the runs were last heard.
        self._new: OrderedDict[ReceiveLane, Hashable] = OrderedDict()
        self._established: OrderedDict[ReceiveLane, Hashable] = OrderedDict()
        self._capacity = capacity
        self._max_established = capacity * 7 // 8
        self._idle_timeout = idle_timeout
        self._on_forget = on_forget
        self._timers = timers
        self._stats = stats

    def __len__(self) -> int:
        return len(self._runs)

    def __iter__(self) -> Iterator[ReceiveLane]:
        return iter(self._runs.values())

    def add(self, key: Hashable, run: ReceiveLane, now: float) -> None:
        if len(self) >= self._capacity:
            self._evict(next(iter(self._new)))
        self._runs[key], self._new[run] = run, key
        self._stats.senders = len(self)
        self._timers[Timer.IDLE] = min(self._timers[Timer.IDLE], now + self._idle_timeout)

    def rename(self, run: ReceiveLane, key: Hashable) -> None:
        part = self._part_of(run)
        del self._runs[part.pop(run)]
        self._runs[key], part[run] = run, key

    def admit(self, run: ReceiveLane, packet: Packet, size: int, now: float) -> int:
        """Count a packet, and return how many steps it moves its run on: 0 if it was overtaken."""
        is_first = not run.arrivals.any
        steps = run.arrivals.admit(packet, now)
        if steps and not is_first:
            if run in self._established:
                self._established.move_to_end(run)
            else:
                self._establish(run, now)
        self._stats.packets += 1
        self._stats.bytes_received += size
        return steps

    def _establish(self, run: ReceiveLane, now: float) -> None:
        established = self._established
        if established and len(established) >= self._max_established:
            idlest = next(iter(established))
            if idlest.arrivals.is_silent(now, _SETTLED):
                self._evict(idlest)
        if len(established) < self._max_established:
            established[run] = self._new.pop(run)
        else:
            self._new.move_to_end(run)

    def sweep(self, now: float) -> None:
        """Forget the runs that have been idle for too long."""
        due = NEVER
        for part in (self._new, self._established):
            while part:
                idlest = next(iter(part))
                if (idle_at := idlest.arrivals.heard_at + self._idle_timeout) > now:
                    due = min(due, idle_at)
                    break
                self._evict(idlest)
        self._timers[Timer.IDLE] = due

    def forget(self, run: ReceiveLane) -> None:
        key = self._part_of(run).pop(run)
        del self._runs[key]
        self._on_forget(key, run)
        self._stats.senders = len(self)

    def _evict(self, run: ReceiveLane) -> None:
        self.forget(run)
        self._stats.evicted += 1

    def _part_of(self, run: ReceiveLane) -> OrderedDict[ReceiveLane, Hashable]:
        return self._established if run in self._established else self._new


class Identity(ABC):
    """How a wire profile tells runs apart."""

    longest_stall = math.inf
    """For how long datagrams may wait unread before their runs are in doubt."""

    def __init__(self, table: RunTable, begin: Begin, codec: Codec) -> None:
        self._table = table
        self._begin = begin
        self._modulus = 1 << codec.number_bits

    @abstractmethod
    def run_of(self, packet: Packet, address: Hashable, now: float) -> ReceiveLane:
        """The packet's run, a fresh one if need be. The packet's number is unwrapped to that run's count."""

    def known_run_of(self, packet: Packet) -> ReceiveLane | None:
        """The packet's run, if that is plain to see. It changes nothing."""
        return None

    def resumed(self, now: float) -> None:  # noqa: B027
        """Datagrams have waited unread for longer than `longest_stall`."""

    def forgotten(self, key: Hashable) -> None:  # noqa: B027
        """The table has forgotten a run."""

    def _unwrap(self, packet: Packet, run: ReceiveLane) -> None:
        """Take the number that is nearest to the run's newest."""
        packet.unwrap(run.arrivals.newest.number - self._modulus // 2, self._modulus)


class ByIds(Identity):
    """For the standard profile: by sender id and run id."""

    def __init__(self, table: RunTable, begin: Begin, codec: Codec) -> None:
        super().__init__(table, begin, codec)
        self._seq_bits = codec.seq_bits
        self._run_ids = self._modulus >> codec.seq_bits

    def run_of(self, packet: Packet, address: Hashable, now: float) -> ReceiveLane:
        key = packet.sender_id, (packet.number >> self._seq_bits) % self._run_ids
        run = self._table.get(key) or self._across_a_wrap(*key)
        if run is None:
            return self._begin(key, packet, address, now)
        if packet.number != run.arrivals.newest.number + 1:
            self._unwrap(packet, run)
        return run

    def known_run_of(self, packet: Packet) -> ReceiveLane | None:
        run_id = (packet.number >> self._seq_bits) % self._run_ids
        return self._table.get((packet.sender_id, run_id)) or self._table.get((packet.sender_id, run_id - 1))

    def _across_a_wrap(self, sender_id: int, run_id: int) -> ReceiveLane | None:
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

    def __init__(self, table: RunTable, begin: Begin, codec: Codec) -> None:
        super().__init__(table, begin, codec)
        self._floors: dict[int, list[int]] = {}  # Each sender id's are in order.

    def run_of(self, packet: Packet, address: Hashable, now: float) -> ReceiveLane:
        for number in packet.number, packet.number + self._modulus, packet.number - self._modulus:
            if run := self._owner(packet.sender_id, number):
                packet.unwrap(number, self._modulus)
                self._watch_for_twin(run, packet)
                return run
        floor = packet.oldest - HISTORY
        run = self._begin((packet.sender_id, floor), packet, address, now)
        insort(self._floors.setdefault(packet.sender_id, []), floor)
        return run

    def forgotten(self, key: Hashable) -> None:
        sender_id, floor = cast("tuple[int, int]", key)
        self._floors[sender_id].remove(floor)
        if not self._floors[sender_id]:
            del self._floors[sender_id]

    def _owner(self, sender_id: int, number: int) -> ReceiveLane | None:
        floors = self._floors.get(sender_id, ())
        if index := bisect_right(floors, number):
            run = self._table.get((sender_id, floors[index - 1]))
            if run and number <= run.arrivals.newest.number + _REACH:
                return run
        return None

    def _watch_for_twin(self, run: ReceiveLane, packet: Packet) -> None:
        """Two senders in step cannot be told apart. Their repairs would mix, and ACKs confirm for both."""
        if run.contradicts(packet):
            run.contest(run.arrivals.newest.number + packet.window)
            run.distrust_repairs()
            raise FrameError(
                Drop.SHARED_ID,
                f"two senders with id {packet.sender_id} use the same numbers, which breaks the encryption: "
                "give each its own sender id, and change the key",
            )
        if run.is_contested(packet):
            packet.drop_repairs()


class BySilence(Identity):
    """For the compact profile without a key: the address names the sender, and a silence ends its run.

    What is read just after a stall may be of any age, so each such packet stands alone and is not answered.
    """

    def __init__(self, table: RunTable, begin: Begin, codec: Codec, silence: Silence) -> None:
        super().__init__(table, begin, codec)
        self.longest_stall = silence.longest_stall
        self._forget_after = silence.forget_after
        self._doubt_until = -math.inf

    def resumed(self, now: float) -> None:
        self._doubt_until = now + self.longest_stall
        for run in self._table:
            run.contest(math.inf)

    def run_of(self, packet: Packet, address: Hashable, now: float) -> ReceiveLane:
        packet.attribute_to(address if isinstance(address, int) else 0)
        run = self._table.get(address)
        if run is None:
            return self._fresh_run(packet, address, now)
        self._unwrap(packet, run)
        newest, heard_at = run.arrivals.newest.number, run.arrivals.heard_at
        carries_on = packet.number >= newest - packet.window
        if now - heard_at <= self._forget_after and heard_at >= self._doubt_until:
            if not carries_on:
                raise FrameError(Drop.STALE)
            return run
        # This is another run, or the numbers have wrapped, or this process was stalled. Trust none of the
        # old symbols, and where the numbers overlap, deliver none of them a second time.
        self._table.forget(run)
        fresh = self._fresh_run(packet, address, now)
        if carries_on:
            fresh.withhold(max(run.withheld, newest + 1))
        return fresh

    def _fresh_run(self, packet: Packet, address: Hashable, now: float) -> ReceiveLane:
        run = self._begin(address, packet, address, now)
        if now < self._doubt_until:
            run.contest(math.inf)
        return run


def identity_for(config: ReceiverConfig, table: RunTable, begin: Begin, codec: Codec) -> Identity:
    if not config.compact:
        return ByIds(table, begin, codec)
    if config.key is None and not config.sender_keys:
        return BySilence(table, begin, codec, Silence.of(config))
    return ByNumbers(table, begin, codec)
