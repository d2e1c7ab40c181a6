"""Forwards receivers' messages to a broker or a web server, and accounts for each of them at the end."""

import asyncio
import inspect
import logging
import os
from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from functools import partial
from typing import Any, Self

from alc_proto.aio.clock import clock
from alc_proto.aio.receiver import Receiver, confirms_at_once
from alc_proto.core.events import Message
from alc_proto.core.notices import Notices
from alc_proto.errors import AlcError, ClosedError, ConfigError
from alc_proto.gateway.formats import Renderer
from alc_proto.gateway.mqtt import MqttPublisher
from alc_proto.gateway.mqtt_url import parse_broker
from alc_proto.gateway.publisher import Buffer, Publisher
from alc_proto.gateway.spool import DEFAULT_SIZE, Spool
from alc_proto.net.waiting import patiently
from alc_proto.threads import in_background

_GRACE = 5.0  # seconds; Docker kills after 10

_log = logging.getLogger(__name__)


class Forwarder:
    """Publishes what its receivers deliver, for as long as its `async with` lasts.

    However the block is left, the receivers are closed and the publisher gets `grace` seconds, which a
    cancellation cuts short. What is not acknowledged by then goes to `rescue`. A message that is refused goes
    to `set_aside` at once, or else to `rescue` too. Without a `rescue`, the loss is logged, and raised at the
    end as an AlcError unless another exception is on its way.

    With a `spool`, a message is confirmed once it is in that file, and stays there until it is acknowledged.
    """

    def __init__(
        self,
        make_publisher: Callable[[Buffer], Publisher],
        renderer: Renderer,
        *,
        grace: float = _GRACE,
        rescue: Callable[[list[Message]], object] | None = None,
        set_aside: Callable[[Message], Awaitable[None]] | None = None,
        wait: float = 0.0,
        spool: str | os.PathLike[str] | None = None,
        spool_size: int | str = DEFAULT_SIZE,
    ) -> None:
        if not grace >= 0:
            raise ConfigError(f"grace must be 0 or more seconds, not {grace!r}")
        if not wait >= 0:
            raise ConfigError(f"wait must be 0 or more seconds, not {wait!r}")
        if inspect.iscoroutinefunction(rescue):
            raise TypeError("rescue must be a plain function, so that no cancellation can interrupt it")
        if spool is not None and rescue is not None:
            raise ConfigError("a spool keeps all that a rescue would get: give one of them")
        self.buffer = Buffer(renderer, set_aside or self._set_aside, self._finished)
        self.publisher = make_publisher(self.buffer)
        needs_event = renderer.needs_event or self.publisher.needs_event
        self.spool = None if spool is None else Spool(spool, spool_size, keeps_events=needs_event)
        self.grace = grace
        self._rescue = rescue
        self._wait = wait
        self._receivers: list[Receiver] = []
        self._intakes = AsyncExitStack()
        self._session = AsyncExitStack()
        self._entered = self._open = False
        self._notices = Notices({})

    @property
    def connected(self) -> bool:
        """Whether the forwarder is connected."""
        return self.publisher.connected

    @property
    def published(self) -> int:
        """How many messages were acknowledged."""
        return self.buffer.published

    @property
    def refused(self) -> int:
        """How many messages were refused and set aside."""
        return self.buffer.refused

    @property
    def pending(self) -> int:
        """How many messages still wait in the buffer, the spool or a receiver."""
        if self.spool:
            return self.spool.stored + self.spool.unstored
        return len(self.buffer) + sum(receiver.pending for receiver in self._receivers)

    def forward(self, receiver: Receiver) -> None:
        """Publish this `Receiver`'s messages in the background, except any that you take yourself.

        Outside the block, it raises `ClosedError`. The receiver must have `auto_confirm=False` if there is a
        spool, and only then, or it raises `ConfigError`.
        """
        if not self._open:
            raise ClosedError("the forwarder is not open: call forward() inside its `async with`")
        if confirms_at_once(receiver) == bool(self.spool):
            raise ConfigError(
                "give the receiver auto_confirm=False if the forwarder has a spool, and only then"
            )
        if self.spool:
            self.spool.fill_from(receiver)
        elif receiver not in self._receivers:
            self._receivers.append(receiver)
            self._intakes.push_async_callback(self._take_rest, receiver)
            self._intakes.callback(asyncio.create_task(self._take(receiver)).cancel)

    async def __aenter__(self) -> Self:
        if self._entered:
            raise ClosedError("a forwarder can be entered only once: make a new one")
        self._entered = True
        await self._session.enter_async_context(
            self._by_spool(self.spool) if self.spool else self._by_buffer()
        )
        self._open = True
        return self

    async def __aexit__(self, *exception: Any) -> None:
        self._open = False
        await self._session.__aexit__(*exception)

    async def _room(self) -> None:
        publisher = self.publisher
        is_stuck = len(self.buffer) >= publisher.limit and not publisher.connected
        if is_stuck and self._notices.due("full", clock()):
            _log.warning("the buffer for %s is full: senders will go unconfirmed", publisher.name)
        await self.buffer.until_below(publisher.limit)

    async def _set_aside(self, message: Message) -> None:
        if self._rescue is not None:
            self._rescue([message])
            return
        line = self.buffer.renderer.render_undelivered(message)
        if self.spool:
            await self.spool.set_aside(line)
        else:
            _log.error("lost for want of a rescue: %s", line.decode())

    def _finished(self, message: Message) -> None:
        if self.spool:
            self.spool.done(message)

    async def _close(self) -> None:
        try:
            await self.publisher.close()
        finally:
            await self.buffer.close()

    # With a spool.

    @asynccontextmanager
    async def _by_spool(self, spool: Spool) -> AsyncIterator[None]:
        """There is somewhere to keep messages, so any waiting for the publisher goes on in the background."""
        publisher = self.publisher
        async with spool.opened():
            if not self._wait:
                await publisher.open()
            try:
                async with in_background(self._feed(spool)):
                    yield
                    await spool.finish_filling()
                    if publisher.connected:
                        await spool.drain(self.grace / 2)
                if publisher.connected:  # so that the next start repeats nothing
                    await publisher.drain(self.grace / 2)
            finally:
                await self._close()

    async def _feed(self, spool: Spool) -> None:
        if self._wait:
            await patiently(self.publisher.open, self._wait)
        while True:
            for message in await spool.take():
                await self._room()
                self.buffer.put(message)

    # Without one.

    @asynccontextmanager
    async def _by_buffer(self) -> AsyncIterator[None]:
        await patiently(self.publisher.open, self._wait)
        try:
            yield
        finally:
            try:
                await self._finish()
            finally:
                loss = self._give_up_rest()
        if loss:
            raise AlcError(loss)

    async def _take(self, receiver: Receiver) -> None:
        """It holds no message while it waits, so cancelling it loses none."""
        with suppress(ClosedError):
            while True:
                await self._room()
                self.buffer.put(await receiver.receive())

    async def _take_rest(self, receiver: Receiver) -> None:
        """The buffer's limit no longer applies: a closed receiver has at most one queue to give."""
        try:
            await receiver.close()
        finally:
            while receiver.pending:
                self.buffer.put(await receiver.receive())

    async def _finish(self) -> None:
        try:
            await self._intakes.aclose()
            await self.publisher.drain(self.grace)
        finally:
            await self._close()

    def _give_up_rest(self) -> str | None:
        """Pass what was not published to `rescue`. Without one, log the loss and return its wording."""
        rest = list(self.buffer)
        if self._rescue is not None:
            if rest:
                self._rescue(rest)
            return None
        if not (lost := len(rest) + self.refused):
            return None
        loss = f"{self.publisher.name} did not take {lost} messages: give a rescue to keep them"
        _log.error("%s", loss)
        return loss


class MqttForwarder(Forwarder):
    """Publishes messages to an MQTT broker, as `alc receive --to` does (see docs/reference/outputs.md).

    `format` is `text`, `hex`, `jsonl` or `event`. `codecs` lists payload codecs as `--codec` takes them, such
    as `["Soil probe=soil.js"]`. They need `jsonl` or `event`, and the `codec` extra.

    Enter it once, and before `listen`, so that nothing is confirmed unless the broker was reached. Entering
    connects, or raises `LinkError`. A broker that is not there yet is tried for `wait` seconds, which may be
    `math.inf`. Later it reconnects by itself, with a warning. Leaving the block in any way takes three steps:

    1. The receivers are closed, and their messages move to the forwarder's buffer.
    2. The broker gets `grace` seconds to acknowledge them. A cancellation ends this wait.
    3. `rescue(messages)` is called with a list of any that are left, oldest first. The broker may already
       have up to 100 of them. It must be a plain function, so that no cancellation can interrupt it.

    A message that the broker refuses goes to `rescue` at once, in a list of its own, and again 5 s later if
    that raises. Without a `rescue`, refused messages are logged in full, and both kinds are lost. Their
    number is logged at the end, and raised as an `AlcError` unless the block was left by an exception or
    cancelled.

    In place of `rescue`, `spool` can name a file of up to `spool_size` bytes that keeps messages until they
    are acknowledged. Refused ones are stored beside it. With a spool and a `wait`, entering returns at once.
    The block then ends with `LinkError` if the broker never comes. A damaged spool ends it with `StateError`.
    """

    def __init__(
        self,
        url: str,
        *,
        format: str = "jsonl",
        codecs: Sequence[str] = (),
        grace: float = _GRACE,
        rescue: Callable[[list[Message]], object] | None = None,
        wait: float = 0.0,
        spool: str | os.PathLike[str] | None = None,
        spool_size: int | str = DEFAULT_SIZE,
    ) -> None:
        if isinstance(codecs, str):
            raise TypeError(f"codecs is a list, as in [{codecs!r}]")
        super().__init__(
            partial(MqttPublisher, parse_broker(url)),
            Renderer(format, [os.fspath(codec) for codec in codecs]),
            grace=grace,
            rescue=rescue,
            wait=wait,
            spool=spool,
            spool_size=spool_size,
        )
