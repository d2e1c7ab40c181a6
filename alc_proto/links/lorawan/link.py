"""The link to network servers: their events in, and downlinks out."""

import asyncio
import math
import time
import zlib
from collections import OrderedDict
from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from functools import partial
from typing import TypeVar

from alc_proto.core.lorawan.events import Downlink, DownlinkReport, Event, HungUp, Malformed, Status, Uplink
from alc_proto.links.base import Link
from alc_proto.links.lorawan.fields import EventError
from alc_proto.links.lorawan.url import Server, parse_servers
from alc_proto.mqtt.subscription import Subscription

T = TypeVar("T")

_ROUTES = 100_000  # devices; only the newest are needed, since an answer follows its uplink at once
_HANG_UP_WITHIN = 10.0  # seconds; a connection that is lost later after a downlink is not lost because of it
_LOST_TOGETHER = 0.05  # seconds within which both connections end when the server itself has gone
_STEM = 15  # characters of a state file's client id; with 8 more, it is as long as every broker allows


class LorawanLink(Link):
    """Every broker must be there at `open`. While one is away, its downlinks count as `errors`."""

    def __init__(self, urls: Sequence[str]) -> None:
        self.servers = parse_servers(urls)
        self.url = " and ".join(server.url for server in self.servers)
        self.has_room: Callable[[], bool] = lambda: True
        """While it says no, events stay with the broker."""
        self.stored_client_id: str | None = None
        """A state file's, which serves where a URL gives none."""
        self._clients: list[_Client] = []
        self._routes: OrderedDict[str, tuple[_Client, str]] = OrderedDict()  # Each device's name is last.
        self._is_open = False

    def session_id(self, server: Server) -> str | None:
        """The client id under which the broker is asked to keep events while we are away, if it can be."""
        if server.dialect.has_own_broker:
            return None
        if server.has_client_id:
            return server.broker.client_id
        own = zlib.crc32(server.dialect.prefix.encode())
        return self.stored_client_id and f"{self.stored_client_id[:_STEM]}{own:08x}"

    @property
    def connected(self) -> bool:
        """To all of them."""
        return bool(self._clients) and all(client.events.connected for client in self._clients)

    @property
    def disconnections(self) -> int:
        return sum(client.events.disconnections for client in self._clients)

    async def open(self, receive: Callable[[bytes, Hashable], None]) -> None:
        """No event is taken until all are open, so that a start that fails loses none."""
        self._receive = receive
        self._clients = [
            _Client(server, self.session_id(server), self._take, lambda: self._is_open and self.has_room())
            for server in self.servers
        ]
        try:
            for client in self._clients:
                await client.open()
        except BaseException:
            await self.close()
            raise
        self._is_open = True

    def send(self, datagram: bytes, address: Hashable = None) -> None:
        """`address` is a `Downlink`, which goes to the server that last heard its device."""
        assert isinstance(address, Downlink)
        route = self._routes.get(address.device)
        if route is None or not route[0].publish(route[1], datagram, address):
            self.errors += 1
            asyncio.get_running_loop().call_soon(self._receive, b"", address.report(Status.FAILED))

    async def close(self) -> None:
        self._is_open = False
        for client in self._clients:
            await client.close()

    def _take(self, client: "_Client", name: str, payload: bytes, event: Event) -> None:
        if isinstance(event, Uplink):
            _remember(self._routes, event.device, (client, name))
        self._receive(payload, event)


class _Client:
    """One application's connection. Where a downlink can make the server hang up, downlinks have a second."""

    def __init__(
        self,
        server: Server,
        session_id: str | None,
        take: Callable[["_Client", str, bytes, Event], None],
        has_room: Callable[[], bool],
    ) -> None:
        self._server, self._report = server, partial(take, self)
        self._devices: OrderedDict[str, str] = OrderedDict()  # by name
        self._published_at = -math.inf
        dialect, broker = server.dialect, server.broker
        self.events = self._downlinks = Subscription(
            replace(broker, client_id=session_id or broker.client_id),
            [f"{dialect.prefix}/+/{kind}" for kind in dialect.kinds],
            self._take,
            is_persistent=session_id is not None,
            has_room=has_room,
        )
        if dialect.has_own_broker:
            self._downlinks = Subscription(
                replace(broker, client_id=f"{broker.client_id}down"),
                [],
                self._take,
                is_persistent=False,
                has_room=lambda: True,
                on_lost=self._downlinks_lost,
            )

    async def open(self) -> None:
        if self._downlinks is not self.events:
            await self._downlinks.open()
        await self.events.open()

    async def close(self) -> None:
        await self.events.close()
        await self._downlinks.close()

    def publish(self, name: str, frame: bytes, downlink: Downlink) -> bool:
        self._published_at = time.monotonic()
        return self._downlinks.publish(*self._server.dialect.downlink(name, frame, downlink))

    def _downlinks_lost(self) -> None:
        if time.monotonic() - self._published_at < _HANG_UP_WITHIN:
            asyncio.get_running_loop().call_later(_LOST_TOGETHER, self._report_hang_up)

    def _report_hang_up(self) -> None:
        if self.events.connected:
            self._report("", b"", HungUp(self._server.name))

    def _take(self, topic: str, body: bytes, is_retained: bool) -> None:
        server, dialect = self._server, self._server.dialect
        if not topic.startswith(start := dialect.prefix + "/"):  # a persistent session may have older topics
            return
        name, _, kind = topic.removeprefix(start).partition("/")
        if kind not in dialect.kinds or not server.shard.holds(name):
            return
        try:
            report = dialect.read(name, kind, body)
        except EventError as error:
            report = b"", Malformed(f"{kind} of {name[:40]!r}: {error}", server.name)
        match report:
            case payload, Uplink() as uplink:
                _remember(self._devices, name, uplink.device)
                age = math.inf if is_retained else time.time() - uplink.time
                self._report(name, payload, replace(uplink, age=age, application=server.name, event=body))
            case _, DownlinkReport() as news:
                self._report(name, b"", replace(news, device=news.device or self._devices.get(name, "")))
            case payload, event:
                self._report(name, payload, event)


def _remember(table: OrderedDict[str, T], key: str, value: T) -> None:
    table[key] = value
    table.move_to_end(key)
    if len(table) > _ROUTES:
        table.popitem(last=False)
