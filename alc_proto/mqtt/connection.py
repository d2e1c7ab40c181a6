"""A connection to a broker that is made again whenever it is lost."""

import asyncio
import logging
from abc import ABC, abstractmethod
from collections.abc import Awaitable

from alc_proto.airtime.bucket import Bucket
from alc_proto.extras import require
from alc_proto.mqtt.failures import explain
from alc_proto.mqtt.url import Broker

_FIRST_RETRY, _LONGEST_RETRY = 0.1, 2.0
_MOST_WARNINGS, _PERIOD = 6, 3600.0  # No more warnings of its absence go to the log in so many seconds.
_SLOW_START = 10.0  # seconds after which the operator should know why nothing happens


class Connection(ABC):
    """A subclass says what to do while connected, and what an outage means."""

    _running: asyncio.Task[None]  # from `open` on

    def __init__(self, broker: Broker, log: logging.Logger | None) -> None:
        """Without a `log`, nothing is said of its absence."""
        require("paho.mqtt.client", "mqtt")
        self.broker = broker
        self.connected = False
        self.disconnections = 0
        self._reached = asyncio.Event()
        self._log = log
        self._is_missed = False  # the log has said that it is away
        self._warnings = Bucket(_MOST_WARNINGS, _PERIOD)
        self._is_quiet = False  # the log has said that it will say no more
        self._is_closing = False
        self._retry_delay = _FIRST_RETRY

    async def open(self) -> None:
        """Raises LinkError unless the broker is reached at the first try. It may then be called again."""
        self._is_closing = False
        self._running = asyncio.create_task(self._run())
        try:
            await self._while_running(self._reached.wait(), _SLOW_START)
            if not (self._reached.is_set() or self._is_missed):
                self._warn_of_absence(f"{self.broker} is slow to answer: still trying")
            await self._while_running(self._reached.wait())
        except BaseException:
            await self.close()
            raise

    async def close(self) -> None:
        self._is_closing = True
        if hasattr(self, "_running"):
            self._running.cancel()
            await asyncio.wait([self._running])
        self.connected = False

    @abstractmethod
    async def _attend(self) -> None:
        """Log in, call `_note_connected` once the broker is of use, and raise OSError when it is lost."""

    @abstractmethod
    def _report_loss(self) -> None: ...

    @abstractmethod
    def _report_return(self) -> None:
        """Called only after a warning that the broker is away."""

    def _note_connected(self) -> None:
        if self._reached.is_set() and self._is_missed:
            self._report_return()
        self._reached.set()
        self.connected, self._is_missed = True, False

    def _note_progress(self, retry_delay: float = _FIRST_RETRY) -> None:
        """After each connection that did no work, the next one waits longer."""
        self._retry_delay = retry_delay

    def _warn_of_absence(self, warning: str) -> bool:
        """Return whether it went to the log, which a connection that keeps ending must not fill."""
        if self._log is None:
            return False
        now = asyncio.get_running_loop().time()
        was_quiet, self._is_quiet = self._is_quiet, self._warnings.ready_at(now, 1) > now
        if not self._is_quiet:
            self._warnings.spend(now, 1)
            self._is_missed = True
            self._log.warning("%s", warning)
        elif not was_quiet:
            self._log.warning(
                "the connection to %s keeps ending, and the log leaves that out for up to an hour: "
                "look in the broker's log, and check that no other client has the id %r",
                *(self.broker, self.broker.client_id),
            )
        return not self._is_quiet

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
        """Serve until closed. Only a failure to reach the broker the first time is an error."""
        reported = ""
        while True:
            try:
                await self._attend()
            except OSError as error:
                problem = explain(self.broker, error)
            if self._is_closing:  # a task group that is already failing swallows a cancellation
                return
            if self.connected:
                self.connected, reported = False, ""
                self.disconnections += 1
                self._report_loss()
            elif not self._reached.is_set():
                raise problem
            elif str(problem) != reported and self._warn_of_absence(str(problem)):
                reported = str(problem)
            await asyncio.sleep(self._retry_delay)
            self._retry_delay = min(max(2 * self._retry_delay, _FIRST_RETRY), _LONGEST_RETRY)
