"""The link to a network server: its events in, and downlinks out."""

import math
import time
from collections import OrderedDict
from collections.abc import Callable, Hashable
from dataclasses import replace
from typing import NamedTuple, TypeVar

from alc_proto.core.lorawan.events import Dequeued, Malformed, Uplink
from alc_proto.links.base import Link
from alc_proto.links.lorawan.fields import EventError
from alc_proto.links.lorawan.url import parse_server
from alc_proto.mqtt.subscription import Subscription

T = TypeVar("T")

_ROUTES = 100_000  # devices; only the newest are needed, since an answer follows its uplink at once
_LONGEST_LIFETIME = 365 * 86400.0


class _Route(NamedTuple):
    name: str
    heard_at: float


class LorawanLink(Link):
    """The broker must be there at `open`. While it is away, downlinks are dropped and count as `errors`."""

    def __init__(self, url: str) -> None:
        self._server = server = parse_server(url)
        self.url = server.url
        self.lifetime = 86400.0
        """Seconds from an uplink until the server may discard our answer to it."""
        self.has_room: Callable[[], bool] = lambda: True
        """While it says no, events stay with the broker."""
        self._routes: OrderedDict[str, _Route] = OrderedDict()
        self._queued: OrderedDict[str, Dequeued] = OrderedDict()  # by name, how our newest downlink will end
        self._subscription: Subscription | None = None

    @property
    def connected(self) -> bool:
        return self._subscription is not None and self._subscription.connected

    @property
    def disconnections(self) -> int:
        return self._subscription.disconnections if self._subscription else 0

    async def open(self, receive: Callable[[bytes, Hashable], None]) -> None:
        self._receive = receive
        server = self._server
        topics = [f"{server.dialect.prefix}/+/{kind}" for kind in server.dialect.kinds]
        self._subscription = Subscription(
            server.broker, topics, self._take, is_persistent=server.keeps_backlog, has_room=self.has_room
        )
        await self._subscription.open()

    def send(self, datagram: bytes, address: Hashable = None) -> None:
        """To the device with this DevEUI, which must have been heard."""
        route = self._routes.get(str(address))
        if route is None or self._subscription is None:
            self.errors += 1
            return
        expires_at = route.heard_at + min(self.lifetime, _LONGEST_LIFETIME)  # by the server's clock
        dialect = self._server.dialect
        item = dialect.new_item()
        _remember(self._queued, route.name, Dequeued(str(address), True, item))
        if not self._subscription.publish(*dialect.downlink(route.name, datagram, item, expires_at)):
            self.errors += 1

    async def close(self) -> None:
        if self._subscription is not None:
            await self._subscription.close()

    def _take(self, topic: str, body: bytes, is_retained: bool) -> None:
        dialect = self._server.dialect
        if not topic.startswith(start := dialect.prefix + "/"):  # a persistent session may have older topics
            return
        name, _, kind = topic.removeprefix(start).partition("/")
        if kind not in dialect.kinds or not self._server.shard.holds(name):
            return
        try:
            report = dialect.read(name, kind, body)
        except EventError as error:
            report = b"", Malformed(f"{kind} of {name[:40]!r}: {error}")
        match report:
            case payload, Uplink() as uplink:
                _remember(self._routes, uplink.device, _Route(name, uplink.time))
                age = math.inf if is_retained else max(0.0, time.time() - uplink.time)
                self._receive(payload, replace(uplink, age=age))
            case _, Dequeued() as left:
                newest = self._queued.get(name, left)
                is_repeat = left.is_ours and left.item != newest.item
                if not (is_retained or is_repeat):  # those say nothing of what is in the queue now
                    self._receive(b"", replace(left, device=left.device or newest.device))
            case payload, event:
                self._receive(payload, event)


def _remember(table: OrderedDict[str, T], key: str, value: T) -> None:
    table[key] = value
    table.move_to_end(key)
    if len(table) > _ROUTES:
        table.popitem(last=False)
