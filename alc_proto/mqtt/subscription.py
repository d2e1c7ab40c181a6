"""A standing subscription, with a way to answer at once."""

import asyncio
import logging
from collections.abc import Callable, Sequence
from contextlib import closing

from alc_proto.errors import LinkError
from alc_proto.mqtt import reasons
from alc_proto.mqtt.client import Client, Publish, SubAck
from alc_proto.mqtt.connection import Connection
from alc_proto.mqtt.url import Broker
from alc_proto.threads import in_background

_PATIENCE = 10.0  # seconds for the broker to answer a subscription
_KEEPALIVE = 15
_LOOK_AGAIN = 0.005  # seconds until `has_room` is asked again

_log = logging.getLogger(__name__)


class Subscription(Connection):
    """Calls `take(topic, payload, is_retained)` for each message, and then acknowledges it.

    Nothing is queued here. Messages are read one at a time, so other tasks keep pace with a backlog, and
    while `has_room` says no, the rest stay with the broker. With no topics, it only publishes.

    `is_persistent` asks the broker to keep messages while we are away. `on_lost` is called at each loss of
    the connection, in place of the log's lines about its absence and return.
    """

    def __init__(
        self,
        broker: Broker,
        topics: Sequence[str],
        take: Callable[[str, bytes, bool], None],
        *,
        is_persistent: bool,
        has_room: Callable[[], bool],
        on_lost: Callable[[], None] | None = None,
    ) -> None:
        super().__init__(broker, _log if on_lost is None else None)
        self._topics = topics
        self._take = take
        self._is_persistent = is_persistent
        self._has_room = has_room
        self._on_lost = on_lost
        self._client: Client | None = None
        self._should_check_qos = is_persistent

    def publish(self, topic: str, payload: bytes) -> bool:
        """Send at QoS 0 on the present connection or not at all, and return which."""
        if not self.connected or self._client is None or self._client.ending:
            return False
        self._client.publish(topic, payload, qos=0)
        self._note_progress()
        return self._client.ending is None

    async def _attend(self) -> None:
        self._client = client = Client(
            self.broker, is_version_5=False, keepalive=_KEEPALIVE, is_persistent=self._is_persistent
        )
        with closing(await client.open()):
            async with in_background(client.keep_alive(), self._subscribe(client)):
                await self._read(client)

    async def _read(self, client: Client) -> None:
        while True:
            match await client.receive():
                case Publish() as message:
                    await self._hand_over(message)
                    client.acknowledge(message)
                case SubAck(codes):
                    self._check_granted(codes)
                    self._note_connected()

    async def _subscribe(self, client: Client) -> None:
        if self._topics:
            client.subscribe(self._topics, qos=1 if self._is_persistent else 0)
        else:
            self._note_connected()
        await asyncio.sleep(_PATIENCE)
        if not self.connected:
            raise LinkError(f"{self.broker} does not answer the subscription: look in its log")
        self._note_progress()  # a connection that lasts is in good order, even if it is idle

    def _check_granted(self, codes: list[int]) -> None:
        for topic, code in zip(self._topics, codes, strict=False):
            if code >= reasons.FIRST_FAILURE:
                raise LinkError(
                    f"{self.broker} refused the subscription to {topic}: "
                    "check the application's id, and that this user may read its events"
                )

    async def _hand_over(self, message: Publish) -> None:
        self._note_connected()  # a backlog can come first, and the answer to the subscription long after
        self._note_progress()
        if self._should_check_qos and not (message.qos or message.is_retained):
            self._should_check_qos = False
            _log.warning(
                "events are published at QoS 0, so %s keeps none while this receiver is down: "
                "set qos = 1 in the network server's MQTT integration",
                self.broker,
            )
        while not self._has_room():
            await asyncio.sleep(_LOOK_AGAIN)
        try:
            self._take(message.topic, message.payload, message.is_retained)
        except Exception:  # it would end the connection, and a persistent session would bring it back
            _log.exception("a message from %s could not be handled", self.broker)

    def _report_loss(self) -> None:
        if self._on_lost is not None:
            asyncio.get_running_loop().call_soon(self._on_lost)  # where its failure ends no connection
        elif self._is_persistent:
            self._warn_of_absence(
                f"lost {self.broker}: meanwhile it keeps events for the client id {self.broker.client_id!r}"
            )
        else:
            self._warn_of_absence(f"lost {self.broker}: events are missed until it is back")

    def _report_return(self) -> None:
        _log.warning("%s is back: subscribed again", self.broker)
