"""The receiver's table of sender runs: which one a packet belongs to, and which to forget."""

import math
from collections import OrderedDict
from collections.abc import Hashable, Iterator
from itertools import chain

from alc_proto.config import ReceiverConfig
from alc_proto.core.clocks import compact_silence
from alc_proto.core.flow import Flow
from alc_proto.core.stats import ReceiverStats
from alc_proto.errors import FrameError
from alc_proto.wire.codec import Codec
from alc_proto.wire.frames import Packet

_SETTLED = 60.0  # seconds of silence, at least, before an established run may lose its place to a new one


class Flows:
    """A run is new until its second packet, and then established while there is room.

    A full table forgets the new run that was heard longest ago, so a flood of ids displaces only its own
    kind. An eighth of the table is kept for new runs, so a flood cannot shut newcomers out either.
    """

    def __init__(self, config: ReceiverConfig, codec: Codec, stats: ReceiverStats) -> None:
        self._config = config
        self._stats = stats
        self._new: OrderedDict[Hashable, Flow] = OrderedDict()
        self._established: OrderedDict[Hashable, Flow] = OrderedDict()
        self._max_established = config.max_senders * 7 // 8
        self._seq_bits = codec.seq_bits
        self._lap = 1 << codec.number_bits
        self._runs = self._lap >> codec.seq_bits
        self._anonymous = config.compact and config.key is None and not config.sender_keys
        self._forget_after, quiet = compact_silence(config.window, config.interval or 0.0)
        self.longest_stall = quiet - self._forget_after if self._anonymous else math.inf
        """For how long datagrams may wait unread. Any longer could hide the silence between runs or laps."""
        self.doubt_until = -math.inf
        """What is read before this may be of any age: each packet stands alone, and is not answered."""

    def __iter__(self) -> Iterator[Flow]:
        """In no order: a plain dict's iterator is many times faster over a large table."""
        return chain(dict.values(self._established), dict.values(self._new))

    def find(self, packet: Packet, address: Hashable, now: float) -> Flow:
        """The packet's flow, a fresh one if need be. `packet.seq` is put in that flow's count."""
        key: Hashable = (packet.sender_id, packet.seq >> self._seq_bits & self._runs - 1)
        if self._anonymous:
            key, packet.sender_id = address, address if isinstance(address, int) else 0
        flow = self._established.get(key) or self._new.get(key) or self._neighbour(packet, key)
        if flow is None:
            return self._add(key, packet, now)
        newest, half = flow.last.seq, self._lap >> 1
        if packet.seq != newest + 1:
            packet.seq = newest + (packet.seq - newest + half) % self._lap - half
        if not self._anonymous:
            return flow
        overlaps = packet.seq >= newest - packet.window
        if now - flow.heard_at > self._forget_after or flow.heard_at < self.doubt_until:
            # Another run or lap, or this process was stalled: trust none of the old symbols, and where the
            # numbers overlap, deliver none of them a second time.
            self._forget(flow)
            withheld, flow = max(flow.withheld, newest + 1), self._add(key, packet, now)
            if overlaps:
                flow.withheld = withheld
        elif not overlaps:
            raise FrameError("stale")
        return flow

    def _neighbour(self, packet: Packet, key: Hashable) -> Flow | None:
        """A sequence number that wraps carries into the run id, so the run may be known by the next one."""
        if self._runs == 1:
            return None
        run = packet.seq >> self._seq_bits
        for step in (1, -1):
            other = packet.sender_id, (run + step) % self._runs
            for table in (self._established, self._new):
                if flow := table.get(other):
                    if step < 0:
                        flow.key, table[key] = key, table.pop(other)
                    return flow
        return None

    def _add(self, key: Hashable, packet: Packet, now: float) -> Flow:
        if self._stats.senders >= self._config.max_senders:
            self._evict(next(iter(self._new.values())))
        flow = self._new[key] = Flow(key, packet, now)
        self._stats.senders += 1
        return flow

    def touch(self, flow: Flow, now: float) -> None:
        """Note that a flow has moved on from an earlier packet."""
        established = self._established
        if flow.key in established:
            established.move_to_end(flow.key)
            return
        if established and len(established) >= self._max_established:
            idlest = next(iter(established.values()))
            if now - idlest.heard_at > max(_SETTLED, idlest.last.window * (idlest.interval() or 0.0)):
                self._evict(idlest)
        if len(established) < self._max_established:
            established[flow.key] = self._new.pop(flow.key)
        else:
            self._new.move_to_end(flow.key)

    def sweep(self, now: float) -> float | None:
        """Forget idle runs, and return when the next one may be idle."""
        due = []
        for table in (self._new, self._established):
            while table:
                idlest = next(iter(table.values()))
                if (idle_at := idlest.heard_at + self._config.idle_timeout) > now:
                    due.append(idle_at)
                    break
                self._evict(idlest)
        return min(due, default=None)

    def _evict(self, flow: Flow) -> None:
        self._forget(flow)
        self._stats.evicted += 1

    def _forget(self, flow: Flow) -> None:
        if self._new.pop(flow.key, None) is None:
            del self._established[flow.key]
        flow.nack_at = math.inf
        self._stats.senders -= 1
