"""A connection to a broker that is made again whenever it is lost."""

import asyncio
import logging
from abc import ABC, abstractmethod
from collections.abc import AsyncIterator, Awaitable
from contextlib import asynccontextmanager
from typing import TYPE_CHECKING, Any

from alc_proto.extras import require
from alc_proto.mqtt.dial import dial
from alc_proto.mqtt.failures import explain
from alc_proto.mqtt.guards import guarded
from alc_proto.mqtt.url import Broker

if TYPE_CHECKING:
    from aiomqtt import Client

_FIRST_RETRY, _LONGEST_RETRY = 0.1, 2.0
_SLOW_START = 10.0  # seconds after which the operator should know why nothing happens

_library_log = logging.Logger("aiomqtt", logging.CRITICAL)  # its complaints would repeat ours


class Connection(ABC):
    """A subclass says what to do while connected, and what an outage means."""

    _running: asyncio.Task[None]  # from `open` on

    def __init__(self, broker: Broker, log: logging.Logger) -> None:
        self._aiomqtt = require("aiomqtt", "mqtt")
        self.broker = broker
        self.connected = False
        self.disconnections = 0
        self._reached = asyncio.Event()
        self._log = log
        self._is_missed = False  # the log has said that it is away

    async def open(self) -> None:
        """Raises LinkError unless the broker is reached at the first try. It may then be called again."""
        self._running = asyncio.create_task(self._run())
        try:
            await self._while_running(self._reached.wait(), _SLOW_START)
            if not (self._reached.is_set() or self._is_missed):
                self._is_missed = True
                self._log.warning("%s is slow to answer: still trying", self.broker)
            await self._while_running(self._reached.wait())
        except BaseException:
            await self.close()
            raise

    async def close(self) -> None:
        # aiomqtt can swallow a cancellation, or linger over its goodbye.
        while hasattr(self, "_running") and not self._running.done():
            self._running.cancel()
            await asyncio.wait([self._running], timeout=0.2)
        self.connected = False

    @abstractmethod
    async def _attend(self) -> None:
        """Log in, call `_note_connected` once the broker is of use, and raise when it is lost."""

    def _note_connected(self) -> None:
        if self._reached.is_set() and self._is_missed:
            self._log.warning("%s is back: %s", self.broker, self._news_of_return())
        self._reached.set()
        self.connected, self._is_missed = True, False

    def _note_lost(self) -> None:
        self._is_missed = True
        self._log.warning("lost %s: %s", self.broker, self._news_of_loss())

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
            progress = self._progress()
            try:
                await self._attend()
            except* (self._aiomqtt.MqttError, OSError) as errors:
                failure = errors.exceptions[0]
            if self.connected:
                self.connected, reported = False, ""
                self.disconnections += 1
                self._note_lost()
            elif str(problem := explain(self.broker, failure)) != reported:
                if not self._reached.is_set():
                    raise problem
                self._is_missed = True
                self._log.warning("%s", reported := str(problem))
            delay = _FIRST_RETRY if self._progress() > progress else min(2 * delay, _LONGEST_RETRY)
            await asyncio.sleep(delay)

    def _new_client(self, **options: Any) -> "Client":
        broker = self.broker
        client: Client = self._aiomqtt.Client(
            broker.host,
            broker.port,
            username=broker.user,
            password=broker.password,
            identifier=broker.client_id,
            timeout=broker.patience,
            logger=_library_log,
            **options,
        )
        return client

    @asynccontextmanager
    async def _logged_in(self, client: "Client") -> AsyncIterator[None]:
        with guarded(client, await dial(self.broker), self._may_read):
            async with client:
                yield
