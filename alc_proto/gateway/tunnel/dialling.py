"""The dialling end of a tunnel, to which clients send."""

import asyncio
from collections.abc import AsyncIterator, Hashable
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from functools import partial
from itertools import count

from alc_proto.aio.connection import Connection, connection_core
from alc_proto.aio.dialler import Dialler, open_dialler
from alc_proto.config import DEFAULT_LANE, ConnectionConfig
from alc_proto.core.events import Message
from alc_proto.core.notices import log
from alc_proto.drops import Drop
from alc_proto.errors import ClosedError, FrameError
from alc_proto.gateway.tunnel.end import TunnelEnd, parse_message, with_lanes
from alc_proto.gateway.tunnel.settings import Port, TunnelConfig
from alc_proto.links.base import Link
from alc_proto.links.udp import UdpListener
from alc_proto.net.waiting import patiently
from alc_proto.threads import in_background

Source = tuple[UdpListener, Hashable]
"""A client: the port to which it sends, and its address."""

_FIRST_PAUSE, _LONGEST_PAUSE = 0.1, 5.0  # seconds between two dials, while the server refuses them


class DiallingEnd(TunnelEnd[int, Source]):
    """Clients outlast connections. No number is given twice, so a late reply cannot reach another client."""

    endpoint: Dialler

    def __init__(self, ports: list[Port], config: TunnelConfig) -> None:
        super().__init__(ports, config)
        self.listeners = {port.name: UdpListener(port.url) for port in ports}
        self._numbers: dict[Source, int] = {}
        self._unused_numbers = count()
        self._is_stopping = False

    @asynccontextmanager
    async def opened(self, link: str | Link, config: ConnectionConfig) -> AsyncIterator[None]:
        async with AsyncExitStack() as stack:
            self.endpoint = await stack.enter_async_context(
                open_dialler(link, with_lanes(config, self.ports))
            )
            for port, listener in zip(self.ports, self.listeners.values(), strict=True):
                take = partial(self._from_client, port.lane_name, listener)
                await patiently(partial(listener.open, take), config.wait)
                stack.push_async_callback(listener.close)
            async with in_background(self._stay_connected(), self._forget_idle_clients()):
                yield
                self._is_stopping = True
                await self.endpoint.connection.close()

    # Clients.

    def _from_client(self, lane: str, listener: UdpListener, datagram: bytes, address: Hashable) -> None:
        source = listener, address
        if (number := self._numbers.get(source)) is not None:
            self.clients.use(number)
        else:
            number = self._numbers[source] = next(self._unused_numbers)
            if evicted := self.clients.add(number, source):
                del self._numbers[evicted]
        self._offer(self.endpoint.connection, lane, number, datagram)

    def _to_client(self, message: Message) -> None:
        """Raises FrameError."""
        if message.lane == DEFAULT_LANE:
            self._warn_of_missing_service(message.data)
            return
        number, datagram = parse_message(message)
        if (source := self.clients.use(number)) is None:
            raise FrameError(Drop.UNKNOWN_CLIENT)
        listener, address = source
        errors = listener.errors
        listener.send(datagram, address)
        if listener.errors > errors:
            raise FrameError(
                Drop.UNDELIVERABLE, f"the system would not send it to a client of {listener.url}"
            )

    def _warn_of_missing_service(self, lane: bytes) -> None:
        for port in self.ports:
            if port.lane_name.encode() == lane and self._notices.due(port.lane_name, self._clock()):
                log.warning(
                    "the serving end has no service named %r: give it --to %s=udp://HOST:PORT",
                    port.name,
                    port.name,
                )

    async def _forget_idle_clients(self) -> None:
        async for source in self.clients.idle():
            del self._numbers[source]

    # Connections.

    async def _stay_connected(self) -> None:
        """It dials again at once after a connection that lasted, and otherwise after a pause that doubles."""
        pause = 0.0
        while True:
            connection, began = self.endpoint.connection, self._clock()
            with self._carrying(connection):
                await self._carry(connection)
            if self._is_stopping:
                return
            self._tell_of_ending(connection)
            has_lasted = self._clock() - began > _LONGEST_PAUSE
            pause = 0.0 if has_lasted else min(max(2 * pause, _FIRST_PAUSE), _LONGEST_PAUSE)
            if pause:
                await asyncio.sleep(pause)
            self.endpoint.dial_again()

    async def _carry(self, connection: Connection) -> None:
        if await self.endpoint.answered() and self._notices.due("connected", self._clock(), _LONGEST_PAUSE):
            log.info("connected to the serving end")
        with suppress(ClosedError):
            async for message in connection:
                try:
                    self._to_client(message)
                except FrameError as error:
                    self._drop(error)

    def _tell_of_ending(self, connection: Connection) -> None:
        ending = connection_core(connection).ending
        assert ending is not None
        if self._notices.due(ending.reason.name, self._clock(), 2 * _LONGEST_PAUSE):
            log.warning("dialling again, since %s", ending.explanation().removesuffix(": dial again"))
