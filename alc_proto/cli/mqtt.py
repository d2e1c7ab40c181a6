"""Publishes delivered messages to an MQTT broker, and keeps them while it is away."""

import asyncio
import logging
import socket
import ssl
from collections import deque
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager, suppress
from contextvars import ContextVar
from itertools import islice
from typing import TYPE_CHECKING

from alc_proto.cli.formats import Format, render
from alc_proto.cli.mqtt_url import Broker
from alc_proto.cli.runtime import require, say, until
from alc_proto.core.events import Message
from alc_proto.core.notices import Notices
from alc_proto.errors import AlcError, LinkError
from alc_proto.links.address import describe

if TYPE_CHECKING:
    from aiomqtt import Client

_BATCH = 100
_FIRST_RETRY, _LONGEST_RETRY = 0.1, 2.0
_KEEPALIVE = 15
_GRACE = 5.0  # seconds that the broker gets at shutdown; Docker kills after 10
_NOT_LET_IN = (134, 135)  # reason codes: bad user name or password, not authorised

_log = logging.getLogger(__name__)
_library_log = logging.Logger("aiomqtt", logging.CRITICAL)  # its complaints would repeat ours


class Publisher:
    """A message stays in `buffer` until the broker has acknowledged it.

    The buffer drops nothing, since senders were told that its messages arrived: when full, it makes `put`
    wait.
    """

    def __init__(self, broker: Broker, form: Format, stop: asyncio.Event) -> None:
        self._aiomqtt = require("aiomqtt", "mqtt")
        self.broker = broker
        self.buffer: deque[Message] = deque()
        self.published = 0
        self.disconnections = 0
        self.connected = False
        self._form = form
        self._stop = stop
        self._changed = asyncio.Event()
        self._notices = Notices({})

    async def put(self, messages: list[Message]) -> None:
        """Once stopping, it takes all: the link is closed then, so little more can come."""
        for message in messages:
            if not (self._has_room() or self._stop.is_set()):
                if not self.connected and self._notices.due("full", asyncio.get_running_loop().time()):
                    _log.warning("the buffer for %s is full: senders will go unconfirmed", self.broker)
                await until(self._stop, self._wait(self._has_room))
            self.buffer.append(message)
            self._changed.set()

    async def drained(self) -> None:
        await self._wait(lambda: not self.buffer)

    async def run(self, reached: asyncio.Event) -> None:
        """Publish until cancelled. Only a failure to reach the broker the first time is an error."""
        delay, reported = _FIRST_RETRY, ""
        while True:
            published, client = self.published, self._client()
            try:
                async with _released(client), client:
                    if reached.is_set():
                        _log.warning("%s is back: %d messages wait for it", self.broker, len(self.buffer))
                    reached.set()
                    await self._serve(client)
            except* (self._aiomqtt.MqttError, OSError) as errors:
                failure = errors.exceptions[0]
            if self.connected:
                self.connected, reported = False, ""
                self.disconnections += 1
                _log.warning("lost %s: keeping up to %d messages for it", self.broker, self.broker.buffer)
            elif (problem := self._explain(failure)) != reported:
                if not reached.is_set():
                    raise LinkError(problem)
                _log.warning("%s", reported := problem)
            delay = _FIRST_RETRY if self.published > published else min(2 * delay, _LONGEST_RETRY)
            await asyncio.sleep(delay)

    def _has_room(self) -> bool:
        return len(self.buffer) < self.broker.buffer

    async def _wait(self, condition: Callable[[], object]) -> None:
        while not condition():
            self._changed.clear()
            await self._changed.wait()

    def _client(self) -> "Client":
        broker = self.broker
        client: Client = self._aiomqtt.Client(
            broker.host,
            broker.port,
            username=broker.user,
            password=broker.password,
            identifier=broker.client_id,
            tls_context=broker.tls,
            keepalive=_KEEPALIVE,
            logger=_library_log,
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
        )
        return client

    async def _serve(self, client: "Client") -> None:
        self.connected = True
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self._publish(client))
            async for _ in client.messages:  # none come, but only this tells of a lost connection at once
                pass

    async def _publish(self, client: "Client") -> None:
        while True:
            await self._wait(lambda: self.buffer)
            async with asyncio.TaskGroup() as tasks:
                for acknowledged in [
                    tasks.create_task(
                        client.publish(
                            f"{self.broker.topic}/{message.sender_id}", render(message, self._form), qos=1
                        )
                    )
                    for message in islice(self.buffer, _BATCH)
                ]:
                    await acknowledged
                    self.buffer.popleft()
                    self.published += 1
                    self._changed.set()

    def _explain(self, error: BaseException) -> str:
        broker, code = self.broker, getattr(error, "rc", None)
        if getattr(code, "value", code) in _NOT_LET_IN:
            if broker.user is None:
                return f"{broker} wants a user and password, as in mqtt://USER@HOST?password-file=FILE"
            return f"{broker} refused the user {broker.user!r}: check the name and password"
        if code is not None:
            return f"{broker} refused the connection: {code}"
        cause = error.__context__ or error  # aiomqtt keeps only the text of what went wrong
        if isinstance(cause, ssl.SSLCertVerificationError):
            return (
                f"cannot trust {broker} ({cause.verify_message}): "
                "use the host name in its certificate, and give its CA with ?ca-file=FILE"
            )
        reason = "no TLS handshake" if isinstance(cause, ssl.SSLError) else describe(cause)
        return (
            f"cannot reach {broker} ({reason}): "
            f"check that a broker listens there, {'with' if broker.tls else 'without'} TLS"
        )


@asynccontextmanager
async def _released(client: "Client") -> AsyncIterator[None]:
    """Cancelled while it connects, aiomqtt leaves a thread and a finaliser that call into a closed loop."""
    try:
        yield
    except asyncio.CancelledError:
        paho = client._client
        paho.on_socket_open = paho.on_socket_close = None
        paho.on_socket_register_write = paho.on_socket_unregister_write = None
        raise


current_publisher: ContextVar[Publisher | None] = ContextVar("current_publisher", default=None)
"""Set within `publishing`, so that the metrics can show it."""


@asynccontextmanager
async def publishing(
    broker: Broker, form: Format, stop: asyncio.Event, rescue: Callable[[list[Message]], Awaitable[None]]
) -> AsyncIterator[Callable[[list[Message]], Awaitable[None]]]:
    """The broker must be there at the start. What it has not taken by the end goes to `rescue`."""
    publisher, reached = Publisher(broker, form, stop), asyncio.Event()
    running = asyncio.create_task(publisher.run(reached))

    async def alongside(work: Awaitable[object]) -> None:
        """Await `work`, unless the publisher fails first."""
        task = asyncio.ensure_future(work)
        try:
            await asyncio.wait([task, running], return_when=asyncio.FIRST_COMPLETED)
        finally:
            task.cancel()
        (running if running.done() else task).result()

    token = current_publisher.set(publisher)
    try:
        await alongside(reached.wait())
        say(f"publishing to {broker}/{broker.topic}/SENDER_ID")
        yield publisher.put
        if publisher.buffer and not publisher.connected:
            say(f"waiting up to {_GRACE:g}s for {broker}")
        with suppress(TimeoutError):
            await asyncio.wait_for(alongside(publisher.drained()), _GRACE)
    finally:
        current_publisher.reset(token)
        while not running.done():  # aiomqtt can swallow a cancellation, or linger over its goodbye
            running.cancel()
            await asyncio.wait([running], timeout=0.2)
        if publisher.buffer:
            say(f"{broker} did not take {len(publisher.buffer)} messages: they follow on stdout")
            await rescue(list(publisher.buffer))
    if publisher.buffer:
        total = publisher.published + len(publisher.buffer)
        raise AlcError(f"only {publisher.published} of {total} messages were published")
    say(f"{publisher.published} messages published")
