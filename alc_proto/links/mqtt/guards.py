"""What we need of aiomqtt, and it has no public way to ask. All use of its private parts is here."""

import asyncio
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from typing import TYPE_CHECKING, Any, cast

if TYPE_CHECKING:
    from aiomqtt import Client

_LOOK_AGAIN = 0.005  # seconds until a socket that may not be read is looked at again


class HungUpError(ConnectionError):
    """The broker ended the connection without answering the login."""


@asynccontextmanager
async def guarded(client: "Client", may_read: Callable[[], bool]) -> AsyncIterator[None]:
    """Enter it before the client. While `may_read` says no, what the broker sends waits in the socket."""
    client._loop = cast(asyncio.AbstractEventLoop, _CheckingLoop(client, may_read))
    _notice_hang_up(client)
    try:
        yield
    except asyncio.CancelledError:
        # Cancelled while it connects, aiomqtt leaves a thread and a finaliser that call into a closed loop.
        paho = client._client
        paho.on_socket_open = paho.on_socket_close = None
        paho.on_socket_register_write = paho.on_socket_unregister_write = None
        paho.on_disconnect = None
        raise


def publish_now(client: "Client", topic: str, payload: bytes) -> bool:
    """At QoS 0, without a task. Return whether the connection took it."""
    return not client._client.publish(topic, payload).rc


def _notice_hang_up(client: "Client") -> None:
    """aiomqtt would wait out its timeout, and then report only that."""
    answered, usual = client._connected, client._on_disconnect

    def on_disconnect(*arguments: Any) -> None:
        if answered.done():
            usual(*arguments)
        else:
            answered.set_exception(HungUpError())

    client._client.on_disconnect = on_disconnect


class _CheckingLoop:
    """The client's loop, except that it will not watch a socket that is closed, or that may not be read.

    aiomqtt asks a turn of the loop late, when the descriptor can be closed or someone else's.
    """

    def __init__(self, client: "Client", may_read: Callable[[], bool]) -> None:
        self._loop, self._paho = client._loop, client._client
        self._may_read = may_read

    def add_reader(self, descriptor: int, callback: Callable[[], object]) -> None:
        if self._is_open():
            self._loop.add_reader(descriptor, self._read, descriptor, callback)

    def add_writer(self, descriptor: int, callback: Callable[[], object]) -> None:
        if self._is_open():
            self._loop.add_writer(descriptor, callback)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._loop, name)

    def _read(self, descriptor: int, callback: Callable[[], object]) -> None:
        if self._may_read():
            callback()
        else:
            self._loop.remove_reader(descriptor)
            self._loop.call_later(_LOOK_AGAIN, self.add_reader, descriptor, callback)

    def _is_open(self) -> bool:
        """Each client connects once, so it has no later socket."""
        return self._paho.socket() is not None
