"""`listen` and the receiver that it gives."""

import asyncio
import math
from collections.abc import AsyncIterator, Hashable, Sequence
from contextlib import asynccontextmanager
from typing import Self, cast

from alc_proto.aio.bookkeeper import Bookkeeper, lorawan_core
from alc_proto.aio.clock import clock_of_loop
from alc_proto.aio.endpoint import Endpoint, given_or_default, resolved
from alc_proto.aio.intake import Intake
from alc_proto.aio.keeper import Disk, stored_state
from alc_proto.aio.stalls import StallWatch
from alc_proto.aio.state import StateFile
from alc_proto.config import ReceiverConfig
from alc_proto.core.events import Message
from alc_proto.core.lorawan.fleet import FleetCore
from alc_proto.core.receiver import ReceiverCore
from alc_proto.core.stats import ReceiverStats
from alc_proto.errors import ClosedError, ConfigError
from alc_proto.links.base import Link
from alc_proto.links.lorawan.link import LorawanLink
from alc_proto.links.urls import server_link


class Receiver(Endpoint):
    """Delivers messages as they are decoded, which may be out of order. `listen` makes one.

    `async for message in receiver` ends once the receiver is closed and empty.
    """

    def __init__(
        self,
        core: ReceiverCore | FleetCore,
        link: Link,
        disk: Disk[StateFile] | None,
        bookkeeper: Bookkeeper | None = None,
    ) -> None:
        super().__init__(core, link, disk)
        self._keeper = bookkeeper or self._keeper
        self._core = core
        self._waiters: list[asyncio.Future[None]] = []
        self._will_answer = False
        self._stalls: StallWatch | None = None

    def _begin(self) -> None:
        core, now = self._core, self._clock()
        if isinstance(core, FleetCore):  # The server's times show a stall.
            core.listen(now)
            self._arm(now)
        elif core.identity.longest_stall < math.inf:
            self._stalls = StallWatch(core.identity.longest_stall, core.identity.resumed)

    @property
    def stats(self) -> ReceiverStats:
        """Its `ReceiverStats`."""
        self._core.stats.link_errors = self._link_errors()
        return self._core.stats

    @property
    def url(self) -> str:
        """Where it listens, with the real port in place of 0. Empty if the link has no URL."""
        return getattr(self._link, "url", "")

    @property
    def pending(self) -> int:
        """How many messages wait to be taken."""
        return len(self._core.messages)

    async def receive(self) -> Message:
        """Wait for the next `Message` and return it. Cancelling the call loses no message."""
        try:
            return await self.__anext__()
        except StopAsyncIteration:
            raise ClosedError("the receiver is closed") from None

    def __aiter__(self) -> Self:
        return self

    async def __anext__(self) -> Message:
        messages = self._core.messages
        while not messages:
            if self._closed:
                raise StopAsyncIteration
            waiter = self._loop.create_future()
            self._waiters.append(waiter)
            try:
                await waiter
            except asyncio.CancelledError:
                self._waiters = [other for other in self._waiters if other is not waiter]
                raise
        return messages.popleft()

    def confirm(self, message: Message) -> None:
        """Let the sender be told that this message has arrived, for example once you have stored it.

        It raises `ConfigError` unless `auto_confirm` is off. Pass the object that you received: a copy, or a
        second call, does nothing.

        Confirm every message, in any order, even one that you discard. Feedback covers several messages at
        once, so one that you leave out keeps others unconfirmed. Do not wait for a batch to fill, because a
        sender may pause after 16 messages.

        Feedback waits for this call for up to 60 s, and is then dropped with a warning. In the compact
        profile it waits for a window of ticks, or 10 s on LoRaWAN. Records have no feedback that confirms.
        """
        self._core.confirm(message)
        if not (self._will_answer or self._closed):
            self._will_answer = True
            self._loop.call_soon(self._answer)

    async def close(self) -> None:
        """Release the link. Messages already received can still be taken."""
        await self._shut()

    async def _shut(self) -> None:
        if isinstance(self._core, ReceiverCore):
            self._core.release_acks()
        self._answer()
        if self._stalls:
            self._stalls.stop()
        self._wake_waiters()
        await super()._shut()

    def _wake_waiters(self) -> None:
        for waiter in self._waiters:
            if not waiter.done():
                waiter.set_result(None)
        self._waiters.clear()

    def _datagram(self, datagram: bytes, address: Hashable) -> None:
        if self._closed:
            return
        core, now = self._core, self._clock()
        if self._stalls:
            self._stalls.awake(now)
        core.receive(datagram, address, now)
        if isinstance(core, FleetCore):  # A receive window does not wait for the application and its codec.
            self._transmit(now)
            self._wake_waiters()
            return
        # The application goes before the answer, and so do datagrams that wait and could share it.
        if self._waiters and core.messages:
            self._wake_waiters()
        elif not (self._will_answer or core.is_gathering):
            self._transmit(now)
            return
        if not self._will_answer:
            self._will_answer = True
            self._loop.call_soon(self._answer)

    def _answer(self) -> None:
        self._will_answer = False
        if not self._closed:
            self._transmit(self._clock())

    def _transmit(self, now: float) -> None:
        while (answer := self._core.poll(now)) is not None:
            self._hand_over(answer[0], answer[1], now)
        self._arm(now)


def confirms_at_once(receiver: Receiver) -> bool:
    """For this package's outputs."""
    return receiver._core.config.auto_confirm


@asynccontextmanager
async def listen(
    source: str | Sequence[str] | Link, config: ReceiverConfig | None = None
) -> AsyncIterator[Receiver]:
    """Open a `Receiver` for any number of senders at `source`, which is a URL or a `Link`.

    `config` is a `ReceiverConfig`. The errors are those of `connect`.

    `source` may also be the URL of a LoRaWAN network server, or a list of such URLs (see
    docs/reference/lorawan.md). These take no key, and carry records unless `compact` is set or the URL has a
    `symbol-size`. Only `listen` accepts them.
    """
    link = _link_to(source)
    config = resolved(given_or_default(config, ReceiverConfig), link)
    made = _behind_server(link, config) if isinstance(link, LorawanLink) else _on_link(link, config)
    async with made as receiver, receiver._opened(config.wait):
        yield receiver


def _link_to(source: str | Sequence[str] | Link) -> Link:
    if isinstance(source, str):
        return server_link(source)
    if not (isinstance(source, list | tuple) and all(isinstance(url, str) for url in source)):
        return cast(Link, source)  # It is checked later.
    if not source:
        raise ConfigError("give at least one URL")
    return server_link(source[0]) if len(source) == 1 else LorawanLink(source)


@asynccontextmanager
async def _on_link(link: Link, config: ReceiverConfig) -> AsyncIterator[Receiver]:
    if config.other_ports:
        raise ConfigError("only LoRaWAN has other ports: leave that option out")
    if config.only_recovered:
        raise ConfigError("only a LoRaWAN server passes readings on by itself: leave out only-recovered")
    async with stored_state(config) as (disk, saved):
        yield Receiver(ReceiverCore(config, clock_of_loop()(), saved=saved), link, disk)


@asynccontextmanager
async def _behind_server(link: LorawanLink, config: ReceiverConfig) -> AsyncIterator[Receiver]:
    async with lorawan_core(config, link) as (core, bookkeeper):
        link.has_room = Intake(core.messages, config.queue_size).has_room
        yield Receiver(core, link, None, bookkeeper)
