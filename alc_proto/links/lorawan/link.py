"""The link to a network server: its events in, and downlinks out."""

import asyncio
import math
import time
from collections import OrderedDict
from collections.abc import Callable, Hashable
from dataclasses import replace
from typing import NamedTuple, TypeVar

from alc_proto.core.lorawan.events import Downlink, DownlinkReport, HungUp, Malformed, Status, Uplink
from alc_proto.links.base import Link
from alc_proto.links.lorawan.fields import EventError
from alc_proto.links.lorawan.url import parse_server
from alc_proto.mqtt.subscription import Subscription

T = TypeVar("T")

_ROUTES = 100_000  # devices; only the newest are needed, since an answer follows its uplink at once
_LONGEST_LIFETIME = 365 * 86400.0
_HANG_UP_WITHIN = 10.0  # seconds; a connection that is lost later after a downlink is not lost because of it
_LOST_TOGETHER = 0.05  # seconds within which both connections end when the server itself has gone


class _Route(NamedTuple):
    name: str
    heard_at: float


class LorawanLink(Link):
    """The broker must be there at `open`. While it is away, downlinks are dropped and count as `errors`.

    Where a downlink can make the server hang up, downlinks have a connection of their own.
    """

    def __init__(self, url: str) -> None:
        self.server = server = parse_server(url)
        self.url = server.url
        self.lifetime = 86400.0
        """Seconds from an uplink until the server may discard our answer to it."""
        self.has_room: Callable[[], bool] = lambda: True
        """While it says no, events stay with the broker."""
        self.stored_client_id: str | None = None
        """A state file's, which serves if the URL gives none."""
        self._routes: OrderedDict[str, _Route] = OrderedDict()
        self._devices: OrderedDict[str, str] = OrderedDict()  # by name
        self._subscription: Subscription | None = None
        self._publisher: Subscription | None = None
        self._published_at = -math.inf

    @property
    def session_id(self) -> str | None:
        """The client id under which the broker is asked to keep events while we are away, if it can be."""
        if self.server.dialect.has_own_broker:
            return None
        return self.server.broker.client_id if self.server.has_client_id else self.stored_client_id

    @property
    def connected(self) -> bool:
        return self._subscription is not None and self._subscription.connected

    @property
    def disconnections(self) -> int:
        return self._subscription.disconnections if self._subscription else 0

    async def open(self, receive: Callable[[bytes, Hashable], None]) -> None:
        self._receive = receive
        dialect, broker = self.server.dialect, self.server.broker
        self._subscription = self._publisher = Subscription(
            replace(broker, client_id=self.session_id or broker.client_id),
            [f"{dialect.prefix}/+/{kind}" for kind in dialect.kinds],
            self._take,
            is_persistent=self.session_id is not None,
            has_room=self.has_room,
        )
        try:
            if dialect.has_own_broker:
                broker = replace(broker, client_id=f"{broker.client_id}down")
                self._publisher = Subscription(
                    broker,
                    [],
                    self._take,
                    is_persistent=False,
                    has_room=lambda: True,
                    on_lost=self._publisher_lost,
                )
                await self._publisher.open()
            await self._subscription.open()
        except BaseException:
            await self.close()
            raise

    def send(self, datagram: bytes, address: Hashable = None) -> None:
        """`address` is a `Downlink`, whose device must have been heard."""
        assert isinstance(address, Downlink)
        if not self._publish(datagram, address):
            self.errors += 1
            asyncio.get_running_loop().call_soon(self._receive, b"", DownlinkReport(*address, Status.FAILED))

    async def close(self) -> None:
        for connection in (self._subscription, self._publisher):
            if connection is not None:
                await connection.close()

    def _publish(self, frame: bytes, downlink: Downlink) -> bool:
        route = self._routes.get(downlink.device)
        if route is None or self._publisher is None:
            return False
        expires_at = route.heard_at + min(self.lifetime, _LONGEST_LIFETIME)  # by the server's clock
        self._published_at = time.monotonic()
        command = self.server.dialect.downlink(route.name, frame, downlink.item, expires_at)
        return self._publisher.publish(*command)

    def _publisher_lost(self) -> None:
        if time.monotonic() - self._published_at < _HANG_UP_WITHIN:
            asyncio.get_running_loop().call_later(_LOST_TOGETHER, self._report_hang_up)

    def _report_hang_up(self) -> None:
        if self.connected:
            self._receive(b"", HungUp())

    def _take(self, topic: str, body: bytes, is_retained: bool) -> None:
        dialect = self.server.dialect
        if not topic.startswith(start := dialect.prefix + "/"):  # a persistent session may have older topics
            return
        name, _, kind = topic.removeprefix(start).partition("/")
        if kind not in dialect.kinds or not self.server.shard.holds(name):
            return
        try:
            report = dialect.read(name, kind, body)
        except EventError as error:
            report = b"", Malformed(f"{kind} of {name[:40]!r}: {error}")
        match report:
            case payload, Uplink() as uplink:
                _remember(self._routes, uplink.device, _Route(name, uplink.time))
                _remember(self._devices, name, uplink.device)
                age = math.inf if is_retained else max(0.0, time.time() - uplink.time)
                self._receive(payload, replace(uplink, age=age, event=body))
            case _, DownlinkReport() as news:
                self._receive(b"", replace(news, device=news.device or self._devices.get(name, "")))
            case payload, event:
                self._receive(payload, event)


def _remember(table: OrderedDict[str, T], key: str, value: T) -> None:
    table[key] = value
    table.move_to_end(key)
    if len(table) > _ROUTES:
        table.popitem(last=False)
