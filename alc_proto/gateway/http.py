"""Posts messages to an HTTP endpoint, tries again while it fails, and finds out which of them it refuses."""

import asyncio
import logging
from contextlib import suppress
from http import HTTPStatus

from alc_proto.aio.clock import clock
from alc_proto.core.events import Message
from alc_proto.core.notices import Notices
from alc_proto.gateway.http_client import Client, NoResponseError
from alc_proto.gateway.http_endpoints import Endpoint, UnaddressableError
from alc_proto.gateway.http_schedule import Entry, Schedule
from alc_proto.gateway.publisher import DEFAULT_LIMIT, Buffer, describe_message
from alc_proto.threads import in_background

_log = logging.getLogger(__name__)


class HttpPublisher:
    """A Publisher. It counts as connected except from a failure until the next message passes."""

    protocol, limit = "http", DEFAULT_LIMIT

    def __init__(self, endpoint: Endpoint, buffer: Buffer) -> None:
        self.peer = endpoint.peer
        self.name = self.target = endpoint.name
        self.needs_event = endpoint.needs_event
        self.connected = False
        self.disconnections = 0
        self._endpoint = endpoint
        self._buffer = buffer
        self._client = Client()
        self._schedule = Schedule()
        self._has_work = asyncio.Event()
        self._running: asyncio.Task[None] | None = None
        self._notices = Notices({})
        self._reported: set[str] = set()  # the problems that the log has named since the last pass

    async def open(self) -> None:
        """Nothing but a message can test an endpoint, so this never fails."""
        self.connected = True
        self._running = asyncio.create_task(self._run())

    async def drain(self, seconds: float) -> None:
        with suppress(TimeoutError):
            await asyncio.wait_for(self._buffer.until_below(1), seconds)

    async def close(self) -> None:
        self.connected = False
        if self._running is not None:
            self._running.cancel()
            await asyncio.wait([self._running])
            if not self._running.cancelled():
                self._running.result()

    async def _run(self) -> None:
        async with in_background(self._take()):
            while True:
                if entry := self._schedule.next(clock()):
                    await self._post(entry)
                    continue
                self._has_work.clear()
                time = self._schedule.next_time()
                with suppress(TimeoutError):
                    async with asyncio.timeout(None if time is None else time - clock()):
                        await self._has_work.wait()

    async def _take(self) -> None:
        while True:
            message, payload = await self._buffer.take()
            try:
                request = self._endpoint.request(message, payload, self._buffer.renderer.form)
            except UnaddressableError as error:
                self._buffer.refuse(
                    message, f"{self.name} cannot be given {describe_message(message)}: {error}"
                )
            else:
                self._schedule.add(Entry(message, request))
                self._has_work.set()

    async def _post(self, entry: Entry) -> None:
        endpoint, schedule = self._endpoint, self._schedule
        try:
            response = await self._client.post(entry.request)
        except NoResponseError as error:
            self._fail(entry, f"{error.deed}: {error.advice}", may_be_the_message=error.was_reached)
            return
        if 200 <= response.status < 300:
            schedule.passed(entry)
            self._buffer.acknowledge(entry.message)
            self._note_recovery()
        elif endpoint.refuses_message(response):
            schedule.remove(entry)
            self._refuse(entry.message, f"it answers {endpoint.describe(response)}")
        else:
            problem = f"answers {endpoint.describe(response)}: {endpoint.advice(entry.request, response)}"
            is_rate_limit = response.status == HTTPStatus.TOO_MANY_REQUESTS
            self._fail(entry, problem, response.retry_after, may_be_the_message=not is_rate_limit)

    def _fail(
        self, entry: Entry, problem: str, retry_after: float = 0.0, *, may_be_the_message: bool
    ) -> None:
        if may_be_the_message:
            self._schedule.failed(entry, clock(), retry_after)
        else:
            self._schedule.pause(clock(), retry_after)
        if entry.is_given_up:
            self._refuse(
                entry.message, f"it failed {entry.failures} times while others passed, and {problem}"
            )
        elif not (may_be_the_message and entry.strikes):
            self._note_outage(problem)

    def _refuse(self, message: Message, why: str) -> None:
        self._buffer.refuse(message, f"{self.name} refuses {describe_message(message)}: {why}")

    def _note_outage(self, problem: str) -> None:
        self.disconnections += self.connected
        self.connected = False
        if problem not in self._reported and self._notices.due(problem, clock()):
            self._reported.add(problem)
            _log.warning("%s %s. Messages wait, and are tried again", self.name, problem)

    def _note_recovery(self) -> None:
        if self._reported:
            _log.warning("%s takes messages again: %d wait for it", self.name, len(self._buffer))
            self._reported.clear()
        self.connected = True
