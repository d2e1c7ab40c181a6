"""A UDP proxy that queues, loses, delays, repeats and reorders datagrams, whatever they hold."""

import asyncio
import itertools
import logging
import random
import time
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Self

from alc_proto.aio.delay_line import DelayLine
from alc_proto.aio.endpoint import given_or_default
from alc_proto.aio.impairments import Impairments
from alc_proto.config import ProxyConfig
from alc_proto.drops import ProxyDrop
from alc_proto.errors import ConfigError, LinkError
from alc_proto.links.base import Link
from alc_proto.links.lorawan.url import refuse_network_server
from alc_proto.links.udp import UdpClient, UdpListener
from alc_proto.net.waiting import patiently

REORDER_WAIT = 0.25
"""Seconds that a datagram waits to be overtaken before it goes on anyway."""

_log = logging.getLogger(__name__)


@dataclass
class ProxyStats:
    """The counters of a `Proxy`. Each datagram ends as forwarded, lost or dropped."""

    forwarded: int = 0
    """Datagrams passed upstream."""
    lost: int = 0
    """Datagrams that the channel lost on the way upstream."""
    feedback_forwarded: int = 0
    """Datagrams passed back."""
    feedback_lost: int = 0
    """Datagrams lost on the way back."""
    duplicated: int = 0
    """Datagrams passed twice."""
    reordered: int = 0
    """Datagrams held back and overtaken, not counting jitter."""
    senders_served: int = 0
    """Senders served so far. One that was forgotten and returns counts again."""
    link_errors: int = 0
    """Errors that the system gave on forwarding."""
    dropped: dict[str, int] = field(default_factory=dict)
    """All other datagrams, in both directions, counted by reason, such as `outage`."""
    max_queueing_delay: float = 0.0
    """The longest wait at the bottleneck so far, in seconds."""


@dataclass
class _Direction:
    """One way of one sender's traffic."""

    link: Link
    address: Hashable
    is_feedback: bool
    losses: Iterator[bool]
    rng: random.Random
    held: tuple[bytes, int, asyncio.TimerHandle] | None = None  # datagram, copies, time-out
    delayed: int = 0
    busy_at: float = field(default_factory=time.monotonic)

    def idle(self) -> float:
        """Seconds since a datagram was last on its way."""
        return 0.0 if self.delayed or self.held else time.monotonic() - self.busy_at


@dataclass
class _Sender:
    forward: _Direction
    back: _Direction
    waiting: list[bytes] | None = field(default_factory=list)  # None once the upstream link is open


def _check_url(name: str, url: object) -> None:
    if not isinstance(url, str):
        given = "a Link: the proxy forwards only UDP" if isinstance(url, Link) else type(url).__name__
        raise TypeError(f"{name} is a URL such as 'udp://127.0.0.1:7400', not {given}")


class Proxy:
    """Forwards any UDP traffic between two `udp://` URLs, and impairs it as a `ProxyConfig` says.

    `observer(datagram, is_feedback, lost)` is called for each datagram. `lost` is also true if the
    bottleneck, an outage or `max_datagram` dropped it. An argument of another type, such as a `Link`, raises
    `TypeError`. Entering a proxy that is already open raises `LinkError`.
    """

    # Each sender has its own upstream socket and its own random streams. The first one's losses are
    # `channel.losses(random.Random(seed))`. All share one bottleneck, which comes before those losses.

    def __init__(
        self,
        listen_url: str,
        upstream_url: str,
        config: ProxyConfig | None = None,
        *,
        observer: Callable[[bytes, bool, bool], None] | None = None,
    ) -> None:
        _check_url("listen_url", listen_url)
        _check_url("upstream_url", upstream_url)
        if observer is not None and not callable(observer):
            raise TypeError(f"observer is a function, not {type(observer).__name__}")
        self.stats = ProxyStats()
        """Its `ProxyStats`."""
        self.config = config = given_or_default(config or None, ProxyConfig)
        self._impairments = Impairments(config)
        refuse_network_server(listen_url)
        refuse_network_server(upstream_url)
        self._listener = UdpListener(listen_url)
        self._upstream_url = UdpClient(upstream_url).url
        if self._upstream_url == self.url:
            raise ConfigError(f"the proxy would forward to itself at {self.url}: give it a port of its own")
        self.observer = observer
        """May be set or cleared at any time."""
        self._senders: dict[Hashable, _Sender] = {}
        self._numbers = itertools.count()
        self._tasks: set[asyncio.Task[None]] = set()
        self._line = DelayLine()
        self._queued = 0  # waiting for a link, delayed or held
        self._is_entered = False

    @property
    def url(self) -> str:
        """Where senders should send, with the real port in place of 0 once it is open."""
        return self._listener.url

    async def __aenter__(self) -> Self:
        if self._is_entered:
            raise LinkError(f"the proxy at {self.url} is in use: enter it once at a time")
        self._is_entered = True
        try:
            await self._open()
        except BaseException:
            self._is_entered = False
            raise
        return self

    async def _open(self) -> None:
        await UdpClient(self._upstream_url).check(self.config.wait)
        await patiently(lambda: self._listener.open(self._from_sender), self.config.wait)

    async def __aexit__(self, *exc_info: object) -> None:
        try:
            await self._listener.close()
        finally:
            self._is_entered = False
            self._line.clear()
            for task in self._tasks:
                task.cancel()
            if self._tasks:
                await asyncio.wait(self._tasks)
            self._line.clear()  # again, for feedback that came while the links were closing
            self._senders.clear()
            if self._queued:
                self._count_drops(ProxyDrop.CLOSED, self._queued)
                self._queued = 0

    def _from_sender(self, datagram: bytes, address: Hashable) -> None:
        sender = self._senders.get(address)
        if sender is None:
            if len(self._senders) >= self.config.max_senders:
                self._drop(ProxyDrop.TOO_MANY_SENDERS, f"max_senders is {self.config.max_senders}")
                return
            sender = self._senders[address] = self._new_sender(address)
            task = asyncio.get_running_loop().create_task(self._serve(sender))
            self._tasks.add(task)
            task.add_done_callback(self._tasks.discard)
        if sender.waiting is None:
            self._impair(sender.forward, datagram)
        elif self._take_room():
            sender.waiting.append(datagram)

    def _new_sender(self, address: Hashable) -> _Sender:
        out, back = self._impairments.ways_of(next(self._numbers))
        return _Sender(
            _Direction(UdpClient(self._upstream_url), None, False, *out),
            _Direction(self._listener, address, True, *back),
        )

    async def _serve(self, sender: _Sender) -> None:
        """A sender's whole stay: open its upstream link, wait for it to go idle, forget it."""
        forward, back = sender.forward, sender.back
        try:
            await forward.link.open(lambda datagram, _: self._impair(back, datagram))
        except OSError as error:  # out of file descriptors, say; the sender's next datagram tries again
            for _ in self._stop_waiting(sender):
                self._drop(ProxyDrop.UPSTREAM_UNAVAILABLE, str(error))
        else:
            self.stats.senders_served += 1
            for datagram in self._stop_waiting(sender):
                self._impair(forward, datagram)
            while (idle := min(forward.idle(), back.idle())) < self.config.idle_timeout:
                await asyncio.sleep(self.config.idle_timeout - idle + 0.001)  # uvloop wakes up to 1 ms early
        finally:
            del self._senders[back.address]
            for way in (forward, back):
                if way.held is not None:
                    way.held[2].cancel()
            await forward.link.close()

    def _stop_waiting(self, sender: _Sender) -> list[bytes]:
        waiting, sender.waiting = sender.waiting or [], None
        self._queued -= len(waiting)
        return waiting

    def _impair(self, way: _Direction, datagram: bytes) -> None:
        way.busy_at = now = time.monotonic()
        departure = self._impairments.departure(len(datagram), way.is_feedback, now)
        self.stats.max_queueing_delay = self._impairments.max_queueing_delay
        lost = isinstance(departure, ProxyDrop) or next(way.losses)
        if self.observer is not None:  # a call of its own, so that an error in it costs no datagram
            asyncio.get_running_loop().call_soon(self.observer, datagram, way.is_feedback, lost)
        if isinstance(departure, ProxyDrop):
            self._count_drops(departure, 1)
            return
        if lost:
            self.stats.feedback_lost += way.is_feedback
            self.stats.lost += not way.is_feedback
            return
        copies, hold, delay = self._impairments.draw(way.rng)
        if not delay and departure == now:
            self._pass(way, datagram, copies, hold)
        elif self._take_room():
            way.delayed += 1
            self._line.add(departure + delay, partial(self._after_delay, way, datagram, copies, hold))

    def _after_delay(self, way: _Direction, datagram: bytes, copies: int, hold: bool) -> None:
        self._queued -= 1
        way.delayed -= 1
        self._pass(way, datagram, copies, hold)

    def _pass(self, way: _Direction, datagram: bytes, copies: int, hold: bool) -> None:
        if way.held is not None:
            self._send(way, datagram, copies)
            self.stats.reordered += 1
            self._let_go(way)
        elif not hold:
            self._send(way, datagram, copies)
        elif self._take_room():
            way.held = (
                datagram,
                copies,
                asyncio.get_running_loop().call_later(REORDER_WAIT, self._let_go, way),
            )

    def _let_go(self, way: _Direction) -> None:
        if way.held is not None:
            (datagram, copies, timeout), way.held = way.held, None
            timeout.cancel()
            self._queued -= 1
            self._send(way, datagram, copies)

    def _send(self, way: _Direction, datagram: bytes, copies: int) -> None:
        errors = way.link.errors
        for _ in range(copies):
            way.link.send(datagram, way.address)
        way.busy_at = time.monotonic()
        self.stats.link_errors += way.link.errors - errors
        self.stats.duplicated += copies - 1
        self.stats.feedback_forwarded += way.is_feedback
        self.stats.forwarded += not way.is_feedback

    def _take_room(self) -> bool:
        if self._queued >= self.config.max_queued:
            self._drop(ProxyDrop.QUEUE_FULL, f"max_queued is {self.config.max_queued}")
            return False
        self._queued += 1
        return True

    def _drop(self, reason: ProxyDrop, detail: str) -> None:
        if reason not in self.stats.dropped:
            _log.warning("the proxy is dropping datagrams (%s): %s", reason.value, detail)
        self._count_drops(reason, 1)

    def _count_drops(self, reason: ProxyDrop, count: int) -> None:
        self.stats.dropped[reason.value] = self.stats.dropped.get(reason, 0) + count
