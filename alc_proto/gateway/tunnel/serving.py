"""The serving end of a tunnel, which sends to services."""

import math
from collections.abc import AsyncIterator, Hashable
from contextlib import asynccontextmanager, suppress
from functools import partial
from itertools import cycle
from typing import NamedTuple

from alc_proto.aio.connection import Connection, connection_core
from alc_proto.aio.server import Server, serve
from alc_proto.config import ConnectionConfig
from alc_proto.core.events import Message
from alc_proto.core.notices import describe_peer, log
from alc_proto.drops import Drop
from alc_proto.errors import BusyError, ClosedError, FrameError, LinkError
from alc_proto.gateway.tunnel.end import TunnelEnd, parse_message, with_lanes
from alc_proto.gateway.tunnel.settings import LANE_PREFIX, Port, TunnelConfig
from alc_proto.links.base import Link
from alc_proto.links.udp import UdpClient
from alc_proto.net.address import CachingResolver
from alc_proto.threads import in_background

_TELL_EVERY = 60.0  # seconds between two messages that tell a peer of a port with no service
_NEWS_LINES = 100  # a minute, at most, that say that a peer has come or gone


class _Peer:
    """A dialling end."""

    def __init__(self, connection: Connection) -> None:
        self.connection = connection
        self.sockets: dict[_Client, UdpClient] = {}
        self.told_at: dict[str, float] = {}
        """When it was last told of each lane that has no service."""

    def __str__(self) -> str:
        address = connection_core(self.connection).session.address
        return f"peer {self.connection.peer_id}" + (
            "" if address is None else f" at {describe_peer(address)}"
        )


class _Client(NamedTuple):
    peer: _Peer
    lane: str
    number: int


class ServingEnd(TunnelEnd[_Client, _Client]):
    """A client's socket is connected to its service, so that nobody else can send into the tunnel by it."""

    endpoint: Server

    def __init__(self, ports: list[Port], config: TunnelConfig) -> None:
        super().__init__(ports, config)
        self._services = {port.lane_name: port for port in ports}
        self._resolver = CachingResolver()
        self._news_topics = cycle([f"news {line}" for line in range(_NEWS_LINES)])

    @asynccontextmanager
    async def opened(self, link: str | Link, config: ConnectionConfig) -> AsyncIterator[None]:
        for port in self.ports:
            await self._socket_to(port).check(config.wait)
        async with (
            in_background(self._forget_idle_clients(), self._resolver.keep_fresh()),
            serve(self._carry, link, with_lanes(config, self.ports)) as self.endpoint,
        ):
            yield

    async def _carry(self, connection: Connection) -> None:
        peer = _Peer(connection)
        try:
            with self._carrying(connection), suppress(ClosedError):
                self._tell(f"{peer} has connected")
                async for message in connection:
                    try:
                        await self._to_service(peer, message)
                    except FrameError as error:
                        self._drop(error, connection_core(connection).session.address)
        finally:
            for client in list(peer.sockets):
                await self._forget(client)
        if ending := connection_core(connection).ending:
            self._tell(f"{peer} has gone: {ending.explanation()}")

    def _tell(self, news: str) -> None:
        if self._notices.due(next(self._news_topics), self._clock()):
            log.info("%s (%d connected now)", news, len(self._connections))

    async def _to_service(self, peer: _Peer, message: Message) -> None:
        """Raises FrameError."""
        lane = str(message.lane)
        if lane not in self._services:
            raise self._no_service(peer, lane)
        number, datagram = parse_message(message)
        client = _Client(peer, lane, number)
        socket = peer.sockets[client] if self.clients.use(client) else await self._admit(client)
        socket.send(datagram)

    def _no_service(self, peer: _Peer, lane: str) -> FrameError:
        if not lane.startswith(LANE_PREFIX):
            return FrameError(Drop.UNKNOWN_PORT, "its sender is not 'alc tunnel dial'")
        if self._clock() > peer.told_at.get(lane, -math.inf) + _TELL_EVERY:
            peer.told_at[lane] = self._clock()
            with suppress(ClosedError, BusyError):
                peer.connection.offer(lane.encode())
        names = ", ".join(port.name for port in self.ports)
        return FrameError(
            Drop.UNKNOWN_PORT,
            f"it is for the port {lane.removeprefix(LANE_PREFIX)!r}, and --to names {names}",
        )

    def _from_service(self, client: _Client, datagram: bytes, _: Hashable) -> None:
        self.clients.use(client)
        self._offer(client.peer.connection, client.lane, client.number, datagram)

    # Sockets.

    def _socket_to(self, service: Port) -> UdpClient:
        problem = f"is the service at {service.url} running?"
        return UdpClient(
            service.url,
            resolver=self._resolver,
            one_way=True,
            on_error=lambda: self._drop(FrameError(Drop.UNDELIVERABLE, problem)),
        )

    async def _admit(self, client: _Client) -> UdpClient:
        """Raises FrameError."""
        connection_core(client.peer.connection).mirror(client.lane)
        socket = self._socket_to(self._services[client.lane])
        try:
            await socket.open(partial(self._from_service, client))
        except LinkError as error:
            why = str(error).removesuffix(": give another address")
            raise FrameError(Drop.UNDELIVERABLE, why) from None
        client.peer.sockets[client] = socket
        if evicted := self.clients.add(client, client):
            await self._forget(evicted)
        return socket

    async def _forget(self, client: _Client) -> None:
        self.clients.remove(client)
        if socket := client.peer.sockets.pop(client, None):
            await socket.close()

    async def _forget_idle_clients(self) -> None:
        async for client in self.clients.idle():
            await self._forget(client)
