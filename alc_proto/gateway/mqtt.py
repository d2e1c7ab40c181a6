"""Publishes delivered messages to an MQTT broker, and keeps them while it is away."""

import asyncio
import logging
import socket
import ssl
from collections import deque
from collections.abc import Awaitable, Callable
from itertools import islice
from typing import TYPE_CHECKING

from alc_proto.core.events import Message
from alc_proto.core.notices import Notices
from alc_proto.errors import LinkError
from alc_proto.extras import require
from alc_proto.gateway.formats import Format, render
from alc_proto.gateway.mqtt_guards import guarded
from alc_proto.gateway.mqtt_url import Broker
from alc_proto.links.address import describe

if TYPE_CHECKING:
    from aiomqtt import Client

_BATCH = 100
_FIRST_RETRY, _LONGEST_RETRY = 0.1, 2.0
_KEEPALIVE = 15
_NOT_LET_IN = (134, 135)  # reason codes: bad user name or password, not authorised

_log = logging.getLogger(__name__)
_library_log = logging.Logger("aiomqtt", logging.CRITICAL)  # its complaints would repeat ours


class Publisher:
    """A message stays in `buffer` until the broker has acknowledged it.

    The buffer drops nothing, since senders were told that its messages arrived. To keep it within its
    limit, wait for `room` before each `put`.
    """

    _running: asyncio.Task[None]  # from `open` on

    def __init__(self, broker: Broker, form: Format) -> None:
        self._aiomqtt = require("aiomqtt", "mqtt")
        self.broker = broker
        self.buffer: deque[Message] = deque()
        self.published = 0
        self.disconnections = 0
        self.connected = False
        self._form = form
        self._changed = asyncio.Event()
        self._notices = Notices({})

    async def open(self) -> None:
        """Start publishing. Raises LinkError unless the broker is reached at the first try."""
        reached = asyncio.Event()
        self._running = asyncio.create_task(self._run(reached))
        try:
            await self._while_running(reached.wait())
        except BaseException:
            await self.close()
            raise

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

    async def close(self) -> None:
        """Disconnect. What the broker has not acknowledged stays in the buffer."""
        while not self._running.done():  # aiomqtt can swallow a cancellation, or linger over its goodbye
            self._running.cancel()
            await asyncio.wait([self._running], timeout=0.2)
        self.connected = False

    async def _while_running(self, work: Awaitable[object], seconds: float | None = None) -> None:
        """Await `work` for at most so long, and raise the error if publishing fails first."""
        task = asyncio.ensure_future(work)
        try:
            await asyncio.wait([task, self._running], timeout=seconds, return_when=asyncio.FIRST_COMPLETED)
        finally:
            task.cancel()
        if self._running.done():
            self._running.result()

    async def _run(self, reached: asyncio.Event) -> None:
        """Publish until cancelled. Only a failure to reach the broker the first time is an error."""
        delay, reported = _FIRST_RETRY, ""
        while True:
            published, client = self.published, self._client()
            try:
                async with guarded(client), client:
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
