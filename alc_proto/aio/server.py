"""`serve` and the server that it gives."""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager

from alc_proto.aio.clock import clock_of_loop
from alc_proto.aio.connection import Connection, ConnectionEndpoint
from alc_proto.aio.endpoint import given_or_default, resolved
from alc_proto.aio.keeper import Disk, stored_state
from alc_proto.aio.state import StateFile
from alc_proto.config import ConnectionConfig
from alc_proto.core.connection.endpoints import ServerCore
from alc_proto.core.notices import log
from alc_proto.errors import ClosedError
from alc_proto.links.base import Link
from alc_proto.links.lorawan.url import refuse_network_server
from alc_proto.links.urls import server_link
from alc_proto.wire.v2.definition import Reason

Handler = Callable[[Connection], Awaitable[object]]

_GRACE = 1.0  # seconds for a handler to take its next message, or to return, once the server has closed


def _is_elsewhere(task: asyncio.Task[object] | None) -> bool:
    """Whether it runs, and is not the caller."""
    return task is not None and not task.done() and task is not asyncio.current_task()


class Server(ConnectionEndpoint):
    """Accepts connections. `serve` makes one, and closes it when the block is left."""

    def __init__(self, handler: Handler, core: ServerCore, link: Link, disk: Disk[StateFile] | None) -> None:
        super().__init__(core, link, disk)
        self._server = core
        self._handler = handler
        self._handlers: dict[asyncio.Task[None], Connection] = {}

    @property
    def url(self) -> str:
        """Where it listens, as for a `Receiver`."""
        return getattr(self._link, "url", "")

    @property
    def connections(self) -> list[Connection]:
        """A list of the open connections, oldest first. Use it to send from outside a handler."""
        return [connection for connection in self._connections.values() if not connection.closed]

    def _catch_up(self) -> None:
        while self._server.accepted:
            connection = self._adopt(self._server.accepted.popleft())
            task = self._loop.create_task(self._handle(connection))
            self._handlers[task] = connection
            task.add_done_callback(self._handlers.pop)
        super()._catch_up()

    async def _handle(self, connection: Connection) -> None:
        try:
            try:
                await self._handler(connection)
            except Exception as error:
                if not (isinstance(error, ClosedError) and connection._is_over):
                    log.exception("the handler for peer %s failed", connection.peer_id)
                    return
                log.info("peer %s: %s", connection.peer_id, error)
            await connection.close()
        finally:
            connection._end(Reason.FAILED)
            if connection.pending and self._notices.due("untaken", self._clock()):
                log.warning(
                    "the handler for peer %s has ended without taking %d messages, which may be confirmed",
                    connection.peer_id,
                    connection.pending,
                )

    async def close(self) -> None:
        """Refuse new peers, close each connection, and release the link. If cancelled, stop at once.

        A handler that is still reading gets `close_timeout` to finish. Any other is cancelled after a second.
        """
        self._server.is_accepting = False
        try:
            await asyncio.gather(*[connection.close() for connection in list(self._connections.values())])
            await self._let_handlers_finish()
        finally:
            await self._shut()

    async def _let_handlers_finish(self) -> None:
        """They have up to `close_timeout` while they take messages, or a task that took some still runs."""
        until, before = self._loop.time() + self._core.config.close_timeout, None
        while tasks := self._others():
            connections = [self._handlers[task] for task in tasks]
            pending = sum(each.pending for each in connections)
            is_reading = any(_is_elsewhere(each._reader) for each in connections)
            if before is not None and (self._loop.time() >= until or (pending == before and not is_reading)):
                return
            before = pending
            await asyncio.wait(tasks, timeout=_GRACE)

    def _others(self) -> set[asyncio.Task[None]]:
        """The handlers, less any that is itself closing the server."""
        return {task for task in self._handlers if _is_elsewhere(task)}

    async def _shut(self) -> None:
        try:
            await super()._shut()
        finally:
            if tasks := self._others():
                for task in tasks:
                    task.cancel()
                await asyncio.wait(tasks)


@asynccontextmanager
async def serve(
    handler: Handler, source: str | Link, config: ConnectionConfig | None = None
) -> AsyncIterator[Server]:
    """Open a `Server` at `source`, a URL or a `Link`, and run `await handler(connection)` for each peer.

    `config` is a `ConnectionConfig`. Each handler has its own task, and its connection is closed when it
    returns. An exception in a handler ends only that connection. It is logged as an error, unless it is a
    `ClosedError` and the connection has ended. If a handler leaves messages untaken, a warning says so.
    """
    if not callable(handler):
        raise TypeError(
            f"serve takes an async function first, and then the URL; not {type(handler).__name__}"
        )
    if isinstance(source, str):
        refuse_network_server(source)
    link = server_link(source) if isinstance(source, str) else source
    config = resolved(given_or_default(config, ConnectionConfig), link)
    async with stored_state(config) as (disk, saved):
        server = Server(handler, ServerCore(config, clock_of_loop()(), saved=saved), link, disk)
        async with server._opened(config.wait):
            yield server
            await server.close()
