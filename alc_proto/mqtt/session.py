"""One connection's publications: what its broker allows, what it has answered, and whether it is alive.

paho cannot be asked for a PINGREQ, and its own keep-alive gives up on a broker that is merely slow. So a
*ping* here is an UNSUBSCRIBE from a topic that we never subscribed to, which every broker must answer
(section 3.10.4 of either standard).
"""

import asyncio
import math
from collections import deque
from collections.abc import Callable
from itertools import takewhile
from typing import Generic, NoReturn, TypeVar

from alc_proto.mqtt import reasons
from alc_proto.mqtt.client import Client, PubAck, UnsubAck
from alc_proto.mqtt.failures import DisconnectedError, LoginRefusedError
from alc_proto.mqtt.url import Broker

T = TypeVar("T")

_KEEPALIVE = 60  # seconds; the broker gives up on us after one and a half times as long
_WINDOW = 100  # publications in flight, and so the most that a broken connection repeats
_PINGS = 6  # in the time for which a broker may be silent


async def log_in(broker: Broker, *, spoke_version_5: bool) -> Client:
    """With MQTT 5 where the broker speaks it, and else with 3.1.1.

    Under 3.1.1 a broker may acknowledge a message and discard it, so one that merely hangs up while it starts
    must not be taken for an old one. Hanging up on MQTT 5 counts if it does so before and after taking 3.1.1.
    """
    for is_confirmed in (False, True):
        try:
            return await Client(broker, is_version_5=True, keepalive=_KEEPALIVE).open()
        except LoginRefusedError as refusal:
            if refusal.code != reasons.UNSUPPORTED_VERSION:
                raise
            break
        except DisconnectedError:
            if spoke_version_5:
                raise
        if not is_confirmed:
            trial = await Client(broker, is_version_5=False, keepalive=_KEEPALIVE).open()
            trial.close()
    return await Client(broker, is_version_5=False, keepalive=_KEEPALIVE).open()


class Session(Generic[T]):
    """While `read` and `watch` run, `answered` is called with each publication's item and reason code.

    No publication has a time limit, because on a thin link it waits behind all the others. The broker is
    lost when it has sent nothing at all for its `patience`, though we ping it.
    """

    def __init__(self, client: Client, answered: Callable[[T, int], None], ping_topic: str) -> None:
        self.window: int = min(_WINDOW, getattr(client.limits, "ReceiveMaximum", _WINDOW))
        self.largest_packet: float = getattr(client.limits, "MaximumPacketSize", math.inf)
        self.qos: int = min(1, getattr(client.limits, "MaximumQoS", 1))
        self._client = client
        self._answered = answered
        self._ping_topic = ping_topic
        self._was_heard = False
        self._sent = 0
        self._unanswered: dict[int, tuple[int, T]] = {}  # by packet identifier: its place among the sent
        self._pings: deque[int] = deque()  # how many were sent before each
        self._read_by_broker = 0  # as its newest answer to a ping shows

    def packet_size(self, topic: str, payload: bytes) -> int:
        """Of an MQTT 5 PUBLISH without properties, which is what Maximum Packet Size limits."""
        rest = 2 + len(topic.encode()) + 2 * self.qos + 1 + len(payload)
        return 1 + (rest.bit_length() + 6) // 7 + rest

    def publish(self, topic: str, payload: bytes, item: T) -> None:
        self._unanswered[self._client.publish(topic, payload, self.qos)] = self._sent, item
        self._sent += 1

    def flush(self) -> None:
        """Call it after publishing. QoS 0 has no answers, so a ping shows what the broker has read."""
        if not self.qos and self._sent > (self._pings[-1] if self._pings else self._read_by_broker):
            self._ping()

    async def read(self) -> NoReturn:
        """Raises DisconnectedError at the end."""
        while True:
            match await self._client.receive():
                case PubAck(packet_id, code):
                    self._answered(self._unanswered.pop(packet_id)[1], code)
                case UnsubAck() if self._pings:
                    self._note_ping_answered()
            self._was_heard = True

    async def watch(self) -> None:
        """Keep the connection alive, and end it when the broker is not."""
        patience = self._client.broker.patience
        keepalive = getattr(self._client.limits, "ServerKeepAlive", 0) or _KEEPALIVE
        interval = min(patience / _PINGS, keepalive / 2)
        silent = ignored = 0.0  # counted in sleeps, so that a stall of our own is not held against it
        skipped = None
        while max(silent, ignored) < patience:
            await asyncio.sleep(interval)
            silent = 0.0 if self._was_heard else silent + interval
            self._was_heard = False
            before, skipped = skipped, self._first_skipped()
            ignored = ignored + interval if skipped is not None and skipped == before else 0.0
            self._ping()
        what = "was silent" if silent >= patience else "left a message unanswered"
        self._client.abort(DisconnectedError(f"{what} for {patience:g}s"))

    def _note_ping_answered(self) -> None:
        self._read_by_broker = self._pings.popleft()
        if not self.qos:
            read = takewhile(lambda key: self._unanswered[key][0] < self._read_by_broker, self._unanswered)
            for packet_id in list(read):
                self._answered(self._unanswered.pop(packet_id)[1], reasons.SUCCESS)

    def _ping(self) -> None:
        self._pings.append(self._sent)
        self._client.unsubscribe(self._ping_topic)

    def _first_skipped(self) -> int | None:
        """The place of the oldest publication that the broker has read and not answered."""
        place, _ = next(iter(self._unanswered.values()), (self._sent, None))
        return place if place < self._read_by_broker else None
