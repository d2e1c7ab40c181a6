"""What both ends of a tunnel have: a bounded table of clients, the format of a message, and counters."""

import asyncio
from abc import ABC, abstractmethod
from collections import Counter, OrderedDict
from collections.abc import AsyncIterator, Hashable, Iterable, Iterator
from contextlib import AbstractAsyncContextManager, contextmanager
from threading import Lock
from typing import Any, Generic, TypeVar

from alc_proto.aio.clock import clock_of_loop
from alc_proto.aio.connection import Connection, ConnectionEndpoint, connection_core
from alc_proto.aio.endpoint import link_of
from alc_proto.config import ConnectionConfig
from alc_proto.core.events import Message
from alc_proto.core.notices import Notices
from alc_proto.core.stats import ConnectionStats, LaneStats, total_of
from alc_proto.drops import Drop
from alc_proto.errors import ClosedError, FrameError
from alc_proto.gateway.tunnel.settings import Port, TunnelConfig
from alc_proto.links.base import Link
from alc_proto.wire.v2.varints import Reader, varint

Key = TypeVar("Key", bound=Hashable)
Client = TypeVar("Client")

_CLOSE_TIMEOUT = 2.0  # seconds for which a stopped end goes on repairing, as `alc send` does
_COUNTERS = ["packets_sent", "bytes_sent", "airtime", "packets_received", "bytes_received", "packets_missed"]


def with_lanes(config: ConnectionConfig, ports: Iterable[Port]) -> ConnectionConfig:
    lanes = {port.lane_name: port.lane for port in ports}
    return config.model_copy(update={"lanes": lanes, "close_timeout": _CLOSE_TIMEOUT})


def build_message(client: int, datagram: bytes) -> bytes:
    return varint(client) + datagram


def parse_message(message: Message) -> tuple[int, bytes]:
    """Raises FrameError."""
    reader = Reader(message.data)
    return reader.varint(), message.data[reader.position :]


class Clients(Generic[Key, Client]):
    """They are kept in the order in which they were last used. The caller disposes of those that leave."""

    def __init__(self, config: TunnelConfig) -> None:
        self.evicted = 0
        self._config = config
        self._clock = asyncio.get_running_loop().time
        self._entries: OrderedDict[Key, tuple[Client, float]] = OrderedDict()

    def __len__(self) -> int:
        return len(self._entries)

    def use(self, key: Key) -> Client | None:
        if (entry := self._entries.get(key)) is None:
            return None
        self._entries[key] = entry[0], self._clock()
        self._entries.move_to_end(key)
        return entry[0]

    def add(self, key: Key, client: Client) -> Client | None:
        """Return the one that has had to leave for it."""
        self._entries[key] = client, self._clock()
        if len(self._entries) <= self._config.max_clients:
            return None
        self.evicted += 1
        return self._entries.popitem(last=False)[1][0]

    def remove(self, key: Key) -> None:
        self._entries.pop(key, None)

    async def idle(self) -> AsyncIterator[Client]:
        """Each that has not been used for `client_timeout`, as it leaves."""
        while True:
            now = self._clock()
            _, used_at = next(iter(self._entries.values()), (None, now))
            if (left := used_at + self._config.client_timeout - now) > 0:
                await asyncio.sleep(max(left, 0.001))  # uvloop would not wait for less
            else:
                yield self._entries.popitem(last=False)[1][0]


class TunnelEnd(ABC, Generic[Key, Client]):
    endpoint: ConnectionEndpoint
    """It is set once the end is open."""

    def __init__(self, ports: list[Port], config: TunnelConfig) -> None:
        self.ports = ports
        self.clients: Clients[Key, Client] = Clients(config)
        self.connections_begun = 0
        self._clock = clock_of_loop()
        self._dropped: dict[str, int] = {}
        self._notices = Notices(self._dropped)
        self._connections: dict[Connection, None] = {}
        self._ended = ConnectionStats(lanes={port.lane_name: LaneStats() for port in ports})
        self._counting = Lock()  # metrics are read in another thread, and must not miss one that is ending

    @abstractmethod
    def opened(self, link: str | Link, config: ConnectionConfig) -> AbstractAsyncContextManager[None]:
        """It carries datagrams while the block lasts."""

    @property
    def url(self) -> str:
        return getattr(link_of(self.endpoint), "url", "")

    @property
    def connections(self) -> list[Connection]:
        """Oldest first."""
        return list(self._connections)

    @property
    def peers_answering(self) -> int:
        cores, now = map(connection_core, self.connections), self._clock()
        return sum(core.packets_received > 0 and not core.is_unanswered(now) for core in cores)

    @property
    def stats(self) -> ConnectionStats:
        """The sums for all connections so far, with a lane for each port. Any thread may ask."""
        with self._counting:
            ended, connections = self._ended, self.connections
        total = _sum_of(ended, [connection.stats for connection in connections])
        total.dropped = self.dropped
        return total

    @property
    def dropped(self) -> dict[str, int]:
        """From the link and from programs, by reason."""
        return dict(Counter(dict(self.endpoint.dropped)) + Counter(dict(self._dropped)))

    @contextmanager
    def _carrying(self, connection: Connection) -> Iterator[None]:
        self.connections_begun += 1
        self._connections[connection] = None
        try:
            yield
        finally:
            with self._counting:
                self._ended = _sum_of(self._ended, [connection.stats])
                del self._connections[connection]

    def _offer(self, connection: Connection, lane: str, client: int, datagram: bytes) -> None:
        try:
            connection.offer(build_message(client, datagram), lane)
        except ClosedError:
            self._drop(FrameError(Drop.NOT_CONNECTED))

    def _drop(self, error: FrameError, address: Hashable = None) -> None:
        self._notices.drop(error, address, self._clock())


AnyEnd = TunnelEnd[Any, Any]


def _sum_of(ended: ConnectionStats, others: list[ConnectionStats]) -> ConnectionStats:
    """With the lanes of the first."""
    parts = [ended, *others]
    lanes = {name: total_of(part.lanes[name] for part in parts) for name in ended.lanes}
    counts: dict[str, Any] = {name: sum(getattr(part, name) for part in parts) for name in _COUNTERS}
    return ConnectionStats(lanes=lanes, **counts)
