"""Forwards receivers' messages to an MQTT broker, and accounts for each of them at the end."""

import asyncio
import inspect
import logging
from collections.abc import Callable
from contextlib import AsyncExitStack, suppress
from typing import Self

from alc_proto.aio.receiver import Receiver
from alc_proto.core.events import Message
from alc_proto.errors import AlcError, ClosedError, ConfigError
from alc_proto.gateway.formats import Format, render
from alc_proto.gateway.mqtt import Publisher
from alc_proto.gateway.mqtt_url import parse_broker
from alc_proto.links.waiting import patiently

_GRACE = 5.0  # seconds; Docker kills after 10

_log = logging.getLogger(__name__)


class MqttForwarder:
    """Publishes what its receivers deliver, for as long as its `async with` lasts.

    Enter it before `listen`, so that nothing is confirmed unless the broker was reached. However the block is
    left, the receivers are closed and the broker gets `grace` seconds, which a cancellation cuts short. What
    it has not acknowledged by then goes to `rescue`, as a message that it refuses does at once. Without one,
    the loss is logged, and raised at the end as an AlcError unless another exception is on its way.
    """

    def __init__(
        self,
        url: str,
        *,
        format: str = "jsonl",
        grace: float = _GRACE,
        rescue: Callable[[list[Message]], object] | None = None,
        wait: float = 0.0,
    ) -> None:
        if format not in list(Format):
            raise ConfigError(f"format must be one of {', '.join(Format)}, not {format!r}")
        if not grace >= 0:
            raise ConfigError(f"grace must be 0 or more seconds, not {grace!r}")
        if not wait >= 0:
            raise ConfigError(f"wait must be 0 or more seconds, not {wait!r}")
        if inspect.iscoroutinefunction(rescue):
            raise TypeError("rescue must be a plain function, so that no cancellation can interrupt it")
        self.publisher = Publisher(parse_broker(url), Format(format), set_aside=self._set_aside)
        self.grace = grace
        self._rescue = rescue
        self._wait = wait
        self._receivers: list[Receiver] = []
        self._intakes = AsyncExitStack()
        self._entered = self._open = False

    @property
    def connected(self) -> bool:
        return self.publisher.connected

    @property
    def published(self) -> int:
        """Messages that the broker has acknowledged."""
        return self.publisher.published

    @property
    def refused(self) -> int:
        """Messages that the broker will not take, and that were set aside."""
        return self.publisher.refused

    @property
    def pending(self) -> int:
        """Messages that it has yet to acknowledge, in the buffer or still in a receiver."""
        return len(self.publisher.buffer) + sum(receiver.pending for receiver in self._receivers)

    def forward(self, receiver: Receiver) -> None:
        """From now on, take the receiver's messages in the background."""
        if not self._open:
            raise ClosedError("the forwarder is not open: call forward() inside its `async with`")
        if receiver not in self._receivers:
            self._receivers.append(receiver)
            self._intakes.push_async_callback(self._take_rest, receiver)
            self._intakes.callback(asyncio.create_task(self._take(receiver)).cancel)

    async def __aenter__(self) -> Self:
        if self._entered:
            raise ClosedError("a forwarder can be entered only once: make a new one")
        self._entered = True
        await patiently(self.publisher.open, self._wait)
        self._open = True
        return self

    async def __aexit__(self, kind: type[BaseException] | None, *_: object) -> None:
        self._open = False
        try:
            await self._finish()
        finally:
            loss = self._give_up_rest()
        if loss and kind is None:
            raise AlcError(loss)

    async def _take(self, receiver: Receiver) -> None:
        """It holds no message while it waits, so cancelling it loses none."""
        with suppress(ClosedError):
            while True:
                await self.publisher.room()
                self.publisher.put(await receiver.receive())

    async def _take_rest(self, receiver: Receiver) -> None:
        """The buffer's limit no longer applies: a closed receiver has at most one queue to give."""
        try:
            await receiver.close()
        finally:
            while receiver.pending:
                self.publisher.put(await receiver.receive())

    async def _set_aside(self, message: Message) -> None:
        if self._rescue is not None:
            self._rescue([message])
        else:
            _log.error("lost for want of a rescue: %s", render(message, Format.JSONL).decode())

    async def _finish(self) -> None:
        try:
            await self._intakes.aclose()
            await self.publisher.drain(self.grace)
        finally:
            await self.publisher.close()

    def _give_up_rest(self) -> str | None:
        """Pass what was not published to `rescue`. Without one, log the loss and return its wording."""
        rest = list(self.publisher.buffer)
        if self._rescue is not None:
            if rest:
                self._rescue(rest)
            return None
        if not (lost := len(rest) + self.refused):
            return None
        loss = f"{self.publisher.broker} did not take {lost} messages: give a rescue to keep them"
        _log.error("%s", loss)
        return loss
