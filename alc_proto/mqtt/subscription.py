"""A standing subscription, with a way to answer at once."""

import asyncio
import logging
import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

from alc_proto.errors import LinkError
from alc_proto.mqtt.connection import Connection
from alc_proto.mqtt.guards import publish_now
from alc_proto.mqtt.url import Broker

if TYPE_CHECKING:
    from aiomqtt import Client

_PATIENCE = 10.0  # seconds for the broker to answer a subscription
_KEEPALIVE = 15

_log = logging.getLogger(__name__)


class Subscription(Connection):
    """Calls `take(topic, payload, is_retained)` as each message is read.

    Nothing is queued here. A turn of the loop reads one message, or one TLS record, so other tasks keep pace
    with a backlog, and what is not yet read stays with the broker.
    """

    def __init__(
        self,
        broker: Broker,
        topics: Sequence[str],
        take: Callable[[str, bytes, bool], None],
        *,
        is_persistent: bool,
        has_room: Callable[[], bool],
    ) -> None:
        """`is_persistent` asks the broker to keep messages while we are away. `has_room` can hold them up."""
        hand_over = self._hand_over

        class PassThrough(asyncio.Queue[Any]):
            def put_nowait(self, message: Any) -> None:
                hand_over(message)

        super().__init__(broker, _log)
        self._queue_type = PassThrough
        self._topics = topics
        self._take = take
        self._is_persistent = is_persistent
        self._has_room = has_room
        self._is_closing = False
        self._taken = 0
        self._client: Client | None = None

    def publish(self, topic: str, payload: bytes) -> bool:
        """Send on the present connection or not at all, and return which."""
        return self.connected and self._client is not None and publish_now(self._client, topic, payload)

    async def close(self) -> None:
        self._is_closing = True
        await super().close()

    def _may_read(self) -> bool:
        """To read a message is to acknowledge it, so none is read that has nowhere to go."""
        return not self._is_closing and (not self.connected or self._has_room())

    def _hand_over(self, message: Any) -> None:
        self._taken += 1
        self._note_connected()  # a backlog can come first, and the answer to the subscription long after
        try:
            self._take(message.topic.value, message.payload, bool(message.retain))
        except Exception:  # it would end the connection, and a persistent session would bring it back
            _log.exception("a message from %s could not be handled", self.broker)

    async def _attend(self) -> None:
        self._client = client = self._new_client(
            queue_type=self._queue_type, clean_session=not self._is_persistent, keepalive=_KEEPALIVE
        )
        async with self._logged_in(client):
            await self._serve(client)

    async def _serve(self, client: "Client") -> None:
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self._subscribe(client))
            tasks.create_task(self._raise_when_lost(client))
            await asyncio.sleep(_PATIENCE)
            if not self.connected:
                raise LinkError(f"{self.broker} does not answer the subscription: look in its log")

    async def _raise_when_lost(self, client: "Client") -> None:
        async for _ in client.messages:  # none come this way, but only this tells of the loss at once
            pass

    async def _subscribe(self, client: "Client") -> None:
        qos = 1 if self._is_persistent else 0
        answers = await client.subscribe([(topic, qos) for topic in self._topics], timeout=math.inf)
        for topic, answer in zip(self._topics, answers, strict=False):
            if getattr(answer, "is_failure", False):
                raise LinkError(
                    f"{self.broker} refused the subscription to {topic}: "
                    "check the application's id, and that this user may read its events"
                )
        self._note_connected()

    def _progress(self) -> int:
        return self._taken

    def _news_of_loss(self) -> str:
        if self._is_persistent:
            return f"it keeps events for {self.broker.client_id!r}, an id that no other client may use"
        return "events are missed until it is back"

    def _news_of_return(self) -> str:
        return "subscribed again"
