"""`Connection`, and what drives the cores of any number of them on one link."""

import asyncio
import math
from collections.abc import Hashable
from contextlib import suppress
from typing import Self, cast

from alc_proto.aio.endpoint import Endpoint, as_bytes
from alc_proto.aio.keeper import Disk
from alc_proto.aio.receipt import Receipt
from alc_proto.aio.state import StateFile
from alc_proto.config import DEFAULT_LANE
from alc_proto.core.connection.connection import ConnectionCore
from alc_proto.core.connection.endpoints import EndpointCore
from alc_proto.core.connection.outgoing import OutgoingLane
from alc_proto.core.events import Message
from alc_proto.core.stats import ConnectionStats
from alc_proto.errors import ClosedError
from alc_proto.links.base import Link
from alc_proto.wire.v2.definition import Reason

Data = bytes | bytearray | memoryview


class _Signal:
    """Wakes the tasks that wait for it, and remembers nothing. It takes a tenth of an Event's memory."""

    __slots__ = ("waiters",)

    def __init__(self) -> None:
        self.waiters: list[asyncio.Future[None]] = []

    async def wait(self) -> None:
        self.waiters.append(waiter := asyncio.get_running_loop().create_future())
        try:
            await waiter
        except asyncio.CancelledError:
            with suppress(ValueError):
                self.waiters.remove(waiter)
            raise

    def wake(self) -> None:
        waiters, self.waiters = self.waiters, []
        for waiter in waiters:
            if not waiter.done():
                waiter.set_result(None)


class _Senders:
    """The tasks that wait for room in one lane. They take it in the order in which they came."""

    def __init__(self) -> None:
        self.count = 0
        self.turn = asyncio.Lock()


class Connection:
    """Carries messages both ways between two peers. `dial` and `serve` make them.

    `async for message in connection` ends once either end has closed it and every message is taken. After any
    other ending, sending raises `ConnectionLostError`, and so does reading once no message is left.

    Each lane may hold about 1 MiB of unread messages, or one message if it is `latest`. When it is full, a
    reliable lane slows its sender, and any other discards what comes, unconfirmed. Other lanes go on. To read
    everything from a peer that may leave, catch `ClosedError` from your replies.
    """

    def __init__(self, core: ConnectionCore, endpoint: "ConnectionEndpoint") -> None:
        self._core = core
        self._endpoint = endpoint
        self._inbox = core.inbox
        self._max_message = endpoint._core.config.max_message
        self._lanes: dict[str, OutgoingLane] = {}
        self._senders: dict[str, _Senders] = {}
        self._readable, self._progress = _Signal(), _Signal()
        self._reader: asyncio.Task[object] | None = None  # the task that last began to read
        self._is_closing = False
        self._packets = 0
        self._last_heard: float | None = None

    def __repr__(self) -> str:
        state = "open" if self._core.ending is None else "ended"
        return f"<Connection with peer {self.peer_id}: {state}>"

    @property
    def peer_id(self) -> int | None:
        """The peer's `id`. At the dialling end it is None until the server has answered."""
        return self._core.session.peer_id

    @property
    def last_heard(self) -> float | None:
        """When the peer's latest packet came, by the loop's `time()`, or None."""
        return self._last_heard

    @property
    def stats(self) -> ConnectionStats:
        """Its `ConnectionStats`."""
        stats = self._core.stats
        stats.link_errors = self._endpoint._link_errors()
        return stats

    @property
    def max_message(self) -> int:
        """The size of the largest message, in bytes."""
        return self._max_message

    @property
    def pending(self) -> int:
        """How many messages wait to be taken."""
        return len(self._inbox)

    @property
    def closed(self) -> bool:
        """Whether the connection has ended."""
        return self._core.ending is not None

    # Sending.

    async def send(self, data: Data, lane: str = DEFAULT_LANE) -> Receipt:
        """Wait for room in the lane, then accept the bytes as a message and return its `Receipt`.

        The message is confirmed once it is in the peer's queue, where a newer one can still replace it on a
        `latest` lane. A cancelled call accepts nothing. An undeclared lane raises `ConfigError`.
        """
        if type(data) is not bytes:
            data = as_bytes(data)
        outgoing = self._lane_for(data, lane)
        if lane in self._senders or not outgoing.has_room():
            await self._wait_for_room(lane, outgoing)
        receipt = Receipt(outgoing.stats.accepted)
        self._put(outgoing, data, receipt)
        return receipt

    def offer(self, data: Data, lane: str = DEFAULT_LANE) -> None:
        """Accept a message at once, without a receipt. `stats` counts its outcome.

        A lane is full once `max_message` bytes wait in it, counting 64 extra for each message. A reliable
        lane then raises `BusyError`, and any other drops its oldest message.
        """
        if type(data) is not bytes:
            data = as_bytes(data)
        self._put(self._lane_for(data, lane), data, None)

    def _lane_for(self, data: bytes, name: str) -> OutgoingLane:
        if len(data) > self._max_message:
            raise self._core.too_large(len(data))
        lane = self._lanes.get(name)
        if lane is None:
            lane = self._lanes[name] = self._core.lane(name)
        return lane

    def _put(self, lane: OutgoingLane, data: bytes, receipt: Receipt | None) -> None:
        endpoint = self._endpoint
        if self._is_closing or self._core.ending:
            raise self._error()
        lane.put(data, receipt, receipt is not None, endpoint._clock())
        endpoint._touch(self._core)

    async def _wait_for_room(self, name: str, lane: OutgoingLane) -> None:
        senders = self._senders.setdefault(name, _Senders())
        senders.count += 1
        try:
            async with senders.turn:
                if lane.spec.options.latest:  # the message that waits gets its chance, and is then replaced
                    await asyncio.sleep(0)
                    return
                while not (lane.has_room() or self._is_over):
                    await self._progress.wait()
        finally:
            senders.count -= 1
            if not senders.count:
                del self._senders[name]

    async def flush(self) -> None:
        """Wait until every message accepted so far has its outcome, or the connection ends."""
        for lane, accepted in [(lane, lane.stats.accepted) for lane in self._lanes.values()]:
            while lane.outbox.is_open_before(accepted):
                await self._progress.wait()

    # Receiving.

    async def receive(self) -> Message:
        """Return the next `Message`, taking the lanes by priority. Cancelling the call loses no message."""
        try:
            return await anext(aiter(self))
        except StopAsyncIteration:
            raise self._error() from None

    def __aiter__(self) -> Self:
        self._reader = asyncio.current_task()
        return self

    async def __anext__(self) -> Message:
        inbox = self._inbox
        while not inbox.ready:
            if ending := self._core.ending:
                raise StopAsyncIteration if ending.is_clean else ending.error()
            await self._readable.wait()
        message = inbox.take()
        if inbox.has_new_credit:
            inbox.has_new_credit = False
            self._endpoint._touch(self._core)
        return message

    # The end.

    @property
    def _is_over(self) -> bool:
        return self._is_closing or self._core.ending is not None

    def _error(self) -> ClosedError:
        ending = self._core.ending
        return ending.error() if ending else ClosedError("the connection is closing")

    async def close(self) -> None:
        """Refuse new messages, flush for at most `close_timeout`, and tell the peer.

        To lose nothing, flush and check the outcomes first. Messages already received can still be taken.
        """
        timeout = self._endpoint._core.config.close_timeout
        self._is_closing = True
        self._progress.wake()
        try:
            with suppress(TimeoutError):
                async with asyncio.timeout(timeout if timeout < math.inf else None):
                    await self.flush()
        finally:
            self._end(Reason.CLOSED)
        while not (self._core.is_finished or self._endpoint._closed):
            await self._progress.wait()

    def _end(self, reason: Reason) -> None:
        self._core.close(reason, self._endpoint._clock())
        self._endpoint._touch(self._core)
        self._catch_up()

    def _catch_up(self) -> None:
        """Tell the application what has changed in the core."""
        core = self._core
        for tokens, outcome in core.outcomes:
            for receipt in cast("list[Receipt | None]", tokens):
                if receipt is not None:
                    receipt._settle(outcome)
        core.outcomes.clear()
        if core.packets_received != self._packets:
            self._packets, self._last_heard = core.packets_received, self._endpoint._loop.time()
        if self._readable.waiters and (self._inbox.ready or core.ending):
            self._readable.wake()
        if self._progress.waiters:
            self._progress.wake()


def connection_core(connection: Connection) -> ConnectionCore:
    """For this package's tunnel and dashboard."""
    return connection._core


class ConnectionEndpoint(Endpoint):
    """It transmits once in a turn of the loop, after the tasks that a datagram woke.

    So messages that are sent together share a datagram, and a prompt reply shares one with the feedback.
    """

    def __init__(self, core: EndpointCore, link: Link, disk: Disk[StateFile] | None) -> None:
        super().__init__(core, link, disk)
        self._core = core
        self._connections: dict[ConnectionCore, Connection] = {}
        self._will_transmit = False

    @property
    def dropped(self) -> dict[str, int]:
        """Unused datagrams, counted by reason (see docs/reference/dropped.md)."""
        return self._core.dropped

    def _adopt(self, core: ConnectionCore) -> Connection:
        connection = self._connections[core] = Connection(core, self)
        return connection

    def _touch(self, core: ConnectionCore) -> None:
        self._core.touch(core)
        if not self._will_transmit:
            self._transmit_soon()

    def _transmit_soon(self) -> None:
        self._will_transmit = True
        self._loop.call_soon(self._take_turn)

    def _take_turn(self) -> None:
        self._will_transmit = False
        self._resume()

    def _datagram(self, datagram: bytes, address: Hashable) -> None:
        if not self._closed:
            self._core.receive(datagram, address, self._clock())
            self._catch_up()
            if not self._will_transmit:
                self._transmit_soon()

    def _transmit(self, now: float) -> None:
        while (answer := self._core.poll(now)) is not None:
            self._hand_over(answer[0], answer[1], now)
        self._catch_up()
        self._arm(now)

    def _catch_up(self) -> None:
        changed = self._core.changed
        for core in changed:
            if connection := self._connections.get(core):
                connection._catch_up()
                if core.is_finished:
                    del self._connections[core]
        changed.clear()

    async def _shut(self) -> None:
        """Any connection that is still open was left by an exception. Its peer is told once."""
        connections = list(self._connections.values())
        for connection in connections:
            connection._end(Reason.FAILED)
        self._resume()
        try:
            await super()._shut()
        finally:
            for connection in connections:
                connection._catch_up()
