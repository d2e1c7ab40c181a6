"""Publishes delivered messages to an MQTT broker, and keeps them while it is away."""

import asyncio
import logging
from collections import deque
from collections.abc import Callable
from itertools import islice
from typing import TYPE_CHECKING

from alc_proto.core.events import Message
from alc_proto.core.notices import Notices
from alc_proto.gateway.formats import Format, render
from alc_proto.gateway.mqtt_url import Destination
from alc_proto.links.mqtt.connection import Connection

if TYPE_CHECKING:
    from aiomqtt import Client

_BATCH = 100

_log = logging.getLogger(__name__)


class Publisher(Connection):
    """A message stays in `buffer` until the broker has acknowledged it, even after `close`.

    The buffer drops nothing, since senders were told that its messages arrived. To keep it within its
    limit, wait for `room` before each `put`.
    """

    broker: Destination

    def __init__(self, broker: Destination, form: Format) -> None:
        super().__init__(broker, _log)
        self.buffer: deque[Message] = deque()
        self.published = 0
        self._form = form
        self._changed = asyncio.Event()
        self._notices = Notices({})

    async def room(self) -> None:
        """Wait until the buffer is below its limit."""
        stalled = not (self._has_room() or self.connected)
        if stalled and self._notices.due("full", asyncio.get_running_loop().time()):
            _log.warning("the buffer for %s is full: senders will go unconfirmed", self.broker)
        await self._wait(self._has_room)

    def put(self, message: Message) -> None:
        self.buffer.append(message)
        self._changed.set()

    async def drain(self, seconds: float) -> None:
        """Wait until the buffer is empty, for at most so long."""
        await self._while_running(self._wait(lambda: not self.buffer), seconds)

    def _has_room(self) -> bool:
        return len(self.buffer) < self.broker.buffer

    async def _wait(self, condition: Callable[[], object]) -> None:
        while not condition():
            self._changed.clear()
            await self._changed.wait()

    async def _serve(self, client: "Client") -> None:
        self._note_connected()
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self._publish(client))
            await self._raise_when_lost(client)

    async def _publish(self, client: "Client") -> None:
        while True:
            await self._wait(lambda: self.buffer)
            async with asyncio.TaskGroup() as tasks:
                for acknowledged in [
                    tasks.create_task(
                        client.publish(self._topic(message), render(message, self._form), qos=1)
                    )
                    for message in islice(self.buffer, _BATCH)
                ]:
                    await acknowledged
                    self.buffer.popleft()
                    self.published += 1
                    self._changed.set()

    def _topic(self, message: Message) -> str:
        return f"{self.broker.topic}/{message.dev_eui or message.sender_id}"

    def _progress(self) -> int:
        return self.published

    def _news_of_loss(self) -> str:
        return f"keeping up to {self.broker.buffer} messages for it"

    def _news_of_return(self) -> str:
        return f"{len(self.buffer)} messages wait for it"
