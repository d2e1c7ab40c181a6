"""One connection's publications: what its broker allows, what it has answered, and whether it is alive."""

import asyncio
import math
from collections import deque
from collections.abc import Callable
from itertools import takewhile
from typing import TYPE_CHECKING, Generic, TypeVar

from alc_proto.mqtt import reasons
from alc_proto.mqtt.guards import Tap

if TYPE_CHECKING:
    from aiomqtt import Client

T = TypeVar("T")

_WINDOW = 100  # publications in flight, and so the most that a broken connection repeats
_PINGS = 6  # in the time for which a broker may be silent


class Session(Generic[T]):
    """Make it before logging in. `wake` is called when there are `answers`, and when it is over.

    No publication has a time limit, because on a thin link it waits behind all the others. The broker is
    lost when it has sent nothing at all for `patience` seconds, though we ping it.
    """

    def __init__(
        self, client: "Client", wake: Callable[[], None], patience: float, *, is_version_5: bool
    ) -> None:
        self.is_version_5 = is_version_5
        self.window = _WINDOW
        self.largest_packet = math.inf
        self.qos = 1
        self.answers: deque[tuple[T, int]] = deque()
        """Each publication's item, with the reason code that it got."""
        self.ending: str | None = None
        """Once it is over, what the broker did."""
        self.ending_code: int | None = None
        self._tap = Tap(client, self, is_version_5=is_version_5)
        self._wake = wake
        self._patience = patience
        self._ping_interval = patience / _PINGS
        self._was_heard = False
        self._sent = 0
        self._unanswered: dict[int, tuple[int, T]] = {}  # by packet identifier: its place among the sent
        self._pings: deque[int] = deque()  # how many were sent before each
        self._read_by_broker = 0  # as its newest pong shows

    def packet_size(self, topic: str, payload: bytes) -> int:
        """Of an MQTT 5 PUBLISH without properties, which is what Maximum Packet Size limits."""
        rest = 2 + len(topic.encode()) + 2 * self.qos + 1 + len(payload)
        return 1 + (rest.bit_length() + 6) // 7 + rest

    def publish(self, topic: str, payload: bytes, item: T) -> None:
        self._unanswered[self._tap.publish(topic, payload, self.qos)] = self._sent, item
        self._sent += 1

    def flush(self) -> None:
        """Call it after publishing. QoS 0 has no answers, so a pong shows what the broker has read."""
        if not self.qos and self._sent > (self._pings[-1] if self._pings else self._read_by_broker):
            self._ping()

    async def watch(self) -> None:
        """Keep the connection alive, and end it when the broker is not."""
        silent = ignored = 0.0  # counted in sleeps, so that a stall of our own is not held against it
        skipped = None
        while max(silent, ignored) < self._patience:
            await asyncio.sleep(self._ping_interval)
            silent = 0.0 if self._was_heard else silent + self._ping_interval
            self._was_heard = False
            before, skipped = skipped, self._first_skipped()
            ignored = ignored + self._ping_interval if skipped is not None and skipped == before else 0.0
            self._ping()
        what = "was silent" if silent >= self._patience else "left a message unanswered"
        self._end(f"{what} for {self._patience:g}s")
        self._tap.abort()

    def on_welcome(self, properties: object) -> None:
        self.window = min(_WINDOW, getattr(properties, "ReceiveMaximum", _WINDOW))
        self.largest_packet = getattr(properties, "MaximumPacketSize", math.inf)
        self.qos = min(1, getattr(properties, "MaximumQoS", 1))
        if keep_alive := getattr(properties, "ServerKeepAlive", 0):
            self._ping_interval = min(self._ping_interval, keep_alive / 2)

    def on_answer(self, packet_id: int, code: int) -> None:
        self._was_heard = True
        if (publication := self._unanswered.pop(packet_id, None)) is not None:
            self.answers.append((publication[1], code))
            self._wake()

    def on_pong(self) -> None:
        self._was_heard = True
        if self._pings:
            self._read_by_broker = self._pings.popleft()
        if not self.qos:
            read = takewhile(lambda key: self._unanswered[key][0] < self._read_by_broker, self._unanswered)
            for packet_id in list(read):
                self.on_answer(packet_id, reasons.SUCCESS)

    def on_end(self, code: int | None) -> None:
        self._end("hung up" if code is None else f"hung up ({reasons.in_words(code)})", code)

    def _end(self, ending: str, code: int | None = None) -> None:
        if self.ending is None:
            self.ending, self.ending_code = ending, code
            self._wake()

    def _ping(self) -> None:
        self._pings.append(self._sent)
        self._tap.ping()

    def _first_skipped(self) -> int | None:
        """The place of the oldest publication that the broker has read and not answered."""
        place, _ = next(iter(self._unanswered.values()), (self._sent, None))
        return place if place < self._read_by_broker else None
