"""Keeps aiomqtt from calling into the loop for a connection that has gone. It has no public way to ask."""

import asyncio
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from typing import TYPE_CHECKING, Any, cast

if TYPE_CHECKING:
    from aiomqtt import Client


@asynccontextmanager
async def guarded(client: "Client") -> AsyncIterator[None]:
    """Enter it before the client."""
    client._loop = cast(asyncio.AbstractEventLoop, _CheckingLoop(client))
    try:
        yield
    except asyncio.CancelledError:
        # Cancelled while it connects, aiomqtt leaves a thread and a finaliser that call into a closed loop.
        paho = client._client
        paho.on_socket_open = paho.on_socket_close = None
        paho.on_socket_register_write = paho.on_socket_unregister_write = None
        raise


class _CheckingLoop:
    """The client's loop, except that it will not watch a socket that is closed.

    aiomqtt asks a turn of the loop late, when the descriptor can be closed or someone else's.
    """

    def __init__(self, client: "Client") -> None:
        self._loop, self._paho = client._loop, client._client

    def add_reader(self, descriptor: int, callback: Callable[[], object]) -> None:
        if self._is_open():
            self._loop.add_reader(descriptor, callback)

    def add_writer(self, descriptor: int, callback: Callable[[], object]) -> None:
        if self._is_open():
            self._loop.add_writer(descriptor, callback)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._loop, name)

    def _is_open(self) -> bool:
        """Each client connects once, so it has no later socket."""
        return self._paho.socket() is not None
