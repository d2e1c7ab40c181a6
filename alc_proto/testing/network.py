"""A network inside one process, between one server and any number of clients."""

import asyncio
from collections.abc import Callable, Hashable, Iterator
from heapq import heappop, heappush
from itertools import count
from random import Random

from alc_proto.aio.endpoint import given_or_default
from alc_proto.aio.impairments import Impairments
from alc_proto.config import ProxyConfig
from alc_proto.drops import ProxyDrop
from alc_proto.links.base import Link

_OVERTAKEN_BY = 0.25  # seconds, at most, by which a reordered datagram is late, as in the proxy


class _End(Link):
    is_duplex = True

    def __init__(self, carry: Callable[[bytes, Hashable], None]) -> None:
        self._carry = carry
        self._receive: Callable[[bytes, Hashable], None] | None = None

    async def open(self, receive: Callable[[bytes, Hashable], None]) -> None:
        self._receive = receive

    def send(self, datagram: bytes, address: Hashable = None) -> None:
        self._carry(datagram, address)

    def deliver(self, datagram: bytes, address: Hashable) -> None:
        if self._receive:
            self._receive(datagram, address)

    async def close(self) -> None:
        self._receive = None


class Network:
    """Joins one server and any number of clients without sockets, and impairs datagrams as a `Proxy` does.

    `config` is a `ProxyConfig`, whose forward direction is from client to server, and whose `outage` goes by
    the loop's time. `observer` is called as a proxy's is. See docs/examples/test_outage.py.
    """

    def __init__(
        self,
        config: ProxyConfig | None = None,
        *,
        observer: Callable[[bytes, bool, bool], None] | None = None,
    ) -> None:
        self.config = given_or_default(config, ProxyConfig)
        self.observer = observer
        self.is_down = False
        """While you set it to true, nothing passes either way."""
        self.server: Link
        """The `Link` for `serve` or `listen`."""
        self.server = self._server = _End(self._from_server)
        self._impairments = Impairments(self.config)
        self._clients = count()
        self._addresses = count(1)
        self._address_of: dict[Link, int] = {}
        self._ways_back: dict[Hashable, tuple[_End, Iterator[bool], Random]] = {}  # by address
        self._in_flight: list[tuple[float, int, _End, bytes, Hashable]] = []
        self._order = count()

    def client(self) -> Link:
        """Return a new `Link` for `dial` or `connect`, with an address and losses of its own."""
        out, back = self._impairments.ways_of(next(self._clients))

        def from_client(datagram: bytes, _: Hashable) -> None:
            self._carry(datagram, *out, self._server, self._address_of[link])

        link = _End(from_client)
        self._address_of[link] = address = next(self._addresses)
        self._ways_back[address] = link, *back
        return link

    def move(self, client: Link) -> None:
        """Give a client's link another address, as a NAT may. What is sent to the old one is lost."""
        way_back = self._ways_back.pop(self._address_of[client])
        self._address_of[client] = address = next(self._addresses)
        self._ways_back[address] = way_back

    def _from_server(self, datagram: bytes, address: Hashable) -> None:
        if way_back := self._ways_back.get(address):
            client, losses, rng = way_back
            self._carry(datagram, losses, rng, client, None)

    def _carry(
        self, datagram: bytes, losses: Iterator[bool], rng: Random, to: _End, source: Hashable
    ) -> None:
        loop, is_back = asyncio.get_running_loop(), to is not self._server
        departure = (
            ProxyDrop.OUTAGE
            if self.is_down
            else self._impairments.departure(len(datagram), is_back, loop.time())
        )
        lost = isinstance(departure, ProxyDrop) or next(losses)
        if self.observer:
            self.observer(datagram, is_back, lost)
        if isinstance(departure, ProxyDrop) or lost:
            return
        copies, is_reordered, delay = self._impairments.draw(rng)
        arrival = departure + delay + (rng.uniform(0, _OVERTAKEN_BY) if is_reordered else 0.0)
        for _ in range(copies):
            # The loop's timers keep no order at one instant, so each takes the first datagram that is due.
            heappush(self._in_flight, (arrival, next(self._order), to, datagram, source))
            loop.call_at(arrival, self._arrive)

    def _arrive(self) -> None:
        _, _, to, datagram, source = heappop(self._in_flight)
        to.deliver(datagram, source)
