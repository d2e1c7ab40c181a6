"""A connection to a broker that is made again whenever it is lost."""

import asyncio
import logging
import socket
import ssl
from abc import ABC, abstractmethod
from collections.abc import Awaitable
from typing import TYPE_CHECKING, Any

from alc_proto.errors import LinkError
from alc_proto.extras import require
from alc_proto.links.address import describe
from alc_proto.links.mqtt.guards import HungUpError, guarded
from alc_proto.links.mqtt.url import Broker

if TYPE_CHECKING:
    from aiomqtt import Client

_FIRST_RETRY, _LONGEST_RETRY = 0.1, 2.0
_KEEPALIVE = 15
_NOT_LET_IN = (134, 135)  # reason codes: bad user name or password, not authorised

_library_log = logging.Logger("aiomqtt", logging.CRITICAL)  # its complaints would repeat ours


class Connection(ABC):
    """A subclass says what to do while connected, and what an outage means."""

    _running: asyncio.Task[None]  # from `open` on

    def __init__(self, broker: Broker, log: logging.Logger, **client_options: Any) -> None:
        self._aiomqtt = require("aiomqtt", "mqtt")
        self.broker = broker
        self.connected = False
        self.disconnections = 0
        self._reached = asyncio.Event()
        self._log = log
        self._client_options = client_options

    async def open(self) -> None:
        """Raises LinkError unless the broker is reached at the first try."""
        self._running = asyncio.create_task(self._run())
        try:
            await self._while_running(self._reached.wait())
        except BaseException:
            await self.close()
            raise

    async def close(self) -> None:
        while not self._running.done():  # aiomqtt can swallow a cancellation, or linger over its goodbye
            self._running.cancel()
            await asyncio.wait([self._running], timeout=0.2)
        self.connected = False

    @abstractmethod
    async def _serve(self, client: "Client") -> None:
        """Call `_note_connected` once the broker is of use, and last until it is lost."""

    def _note_connected(self) -> None:
        if self._reached.is_set() and not self.connected:
            self._log.warning("%s is back: %s", self.broker, self._news_of_return())
        self._reached.set()
        self.connected = True

    async def _raise_when_lost(self, client: "Client") -> None:
        async for _ in client.messages:  # none come this way, but only this tells of the loss at once
            pass

    def _may_read(self) -> bool:
        return True

    @abstractmethod
    def _progress(self) -> int:
        """A count of work done. After a connection that did none, the next one waits longer."""

    @abstractmethod
    def _news_of_loss(self) -> str: ...

    @abstractmethod
    def _news_of_return(self) -> str: ...

    async def _while_running(self, work: Awaitable[object], seconds: float | None = None) -> None:
        """Await `work` for at most so long, and raise the error if the connection fails for good first."""
        task = asyncio.ensure_future(work)
        try:
            await asyncio.wait([task, self._running], timeout=seconds, return_when=asyncio.FIRST_COMPLETED)
        finally:
            task.cancel()
        if self._running.done():
            self._running.result()

    async def _run(self) -> None:
        """Serve until cancelled. Only a failure to reach the broker the first time is an error."""
        delay, reported = _FIRST_RETRY, ""
        while True:
            progress, client = self._progress(), self._new_client()
            try:
                async with guarded(client, self._may_read), client:
                    await self._serve(client)
            except* (self._aiomqtt.MqttError, OSError) as errors:
                failure = errors.exceptions[0]
            if self.connected:
                self.connected, reported = False, ""
                self.disconnections += 1
                self._log.warning("lost %s: %s", self.broker, self._news_of_loss())
            elif (problem := _explain(self.broker, failure)) != reported:
                if not self._reached.is_set():
                    raise LinkError(problem)
                self._log.warning("%s", reported := problem)
            delay = _FIRST_RETRY if self._progress() > progress else min(2 * delay, _LONGEST_RETRY)
            await asyncio.sleep(delay)

    def _new_client(self) -> "Client":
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
            **self._client_options,
        )
        return client


def _explain(broker: Broker, error: BaseException) -> str:
    if isinstance(error, LinkError):
        return str(error)
    code = getattr(error, "rc", None)
    if getattr(code, "value", code) in _NOT_LET_IN:
        if broker.user is None:
            return f"{broker} wants a user and password, as in {broker.scheme}://USER@HOST?password-file=FILE"
        oddity = _oddity(broker.password)
        return f"{broker} refused the user {broker.user!r}: check the name and password{oddity}"
    if code is not None:
        return f"{broker} refused the connection: {code}"
    if isinstance(error, HungUpError):
        return f"{broker} hung up without an answer: check the user and password, and {_next_suspect(broker)}"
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


def _oddity(password: str | None) -> str:
    """Either is allowed, but more often a slip that does not show in an editor."""
    if not password:
        return ", which is empty"
    return ", which has a space at one end" if password != password.strip() else ""


def _next_suspect(broker: Broker) -> str:
    """In TLS 1.3 a client learns only after the handshake that its certificate was not good enough."""
    if broker.tls is None:
        return "that a broker listens there, without TLS"
    if broker.has_certificate:
        return "that it trusts the client certificate"
    return "whether it wants a client certificate, as in ?cert-file=FILE&key-file=FILE"
