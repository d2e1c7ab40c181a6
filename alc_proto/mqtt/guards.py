"""What we need of aiomqtt, and it has no public way to ask. All use of its private parts is here."""

import asyncio
import socket
import ssl
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, Protocol, cast

if TYPE_CHECKING:
    from aiomqtt import Client

_LOOK_AGAIN = 0.005  # seconds until a socket that may not be read is looked at again
_CONNACK, _PUBACK, _PINGRESP, _DISCONNECT = 2, 4, 13, 14  # MQTT's packet types
_CONNECTION_LOST = 7  # paho's MQTT_ERR_CONN_LOST
_IDENTIFIER_IN_USE = 15  # its MQTT_ERR_QUEUE_SIZE


class HungUpError(ConnectionError):
    """The broker ended the connection without answering the login."""


@contextmanager
def guarded(client: "Client", sock: socket.socket, may_read: Callable[[], bool]) -> Iterator[None]:
    """Enter it before the client, which then uses `sock`. While `may_read` says no, nothing is read."""
    paho: Any = client._client
    paho._create_socket = lambda: sock
    client._loop = cast(asyncio.AbstractEventLoop, _CheckingLoop(client._loop, sock, may_read))
    _notice_hang_up(client)
    try:
        yield
    finally:
        # After a login that failed or was cancelled, aiomqtt leaves its socket open and watched, and
        # a thread and a finaliser that call into a closed loop.
        paho.on_socket_open = paho.on_socket_close = None
        paho.on_socket_register_write = paho.on_socket_unregister_write = None
        paho.on_disconnect = None
        paho.loop_misc = lambda: _CONNECTION_LOST
        if client._misc_task is not None:
            client._misc_task.cancel()
        if sock.fileno() >= 0:
            client._loop.remove_reader(sock.fileno())
            client._loop.remove_writer(sock.fileno())
            sock.close()


def publish_now(client: "Client", topic: str, payload: bytes) -> bool:
    """At QoS 0, without a task. Return whether the connection took it."""
    return not client._client.publish(topic, payload).rc


class Listener(Protocol):
    """What a `Tap` tells."""

    def on_welcome(self, properties: object) -> None:
        """CONNACK's properties, as attributes under paho's names."""

    def on_answer(self, packet_id: int, code: int) -> None: ...

    def on_pong(self) -> None: ...

    def on_end(self, code: int | None) -> None:
        """With DISCONNECT's reason code, if there was one. It can come twice."""


class Tap:
    """Publishes without a task, and hands over the broker's answers as they are. Make it before logging in.

    aiomqtt drops PUBACK's reason code and CONNACK's properties. paho cannot parse the PUBACK with which
    mosquitto refuses a large message, and before 2.2 it overlooks the reason in a short DISCONNECT.
    Its own keep-alive is off, because it gives up on a broker that is merely slow: call `ping`.
    """

    def __init__(self, client: "Client", listener: Listener, *, is_version_5: bool) -> None:
        paho: Any = client._client
        self._paho, self._listener, self._is_version_5 = paho, listener, is_version_5
        self._usual_handling, paho._packet_handle = paho._packet_handle, self._handle
        self._usual_welcome, paho.on_connect = paho.on_connect, self._welcome
        paho.max_inflight_messages_set(0)
        paho.loop_misc = lambda: _CONNECTION_LOST  # which ends aiomqtt's task that calls it
        paho.disable_logger()
        client._disconnected.add_done_callback(self._end)

    def publish(self, topic: str, payload: bytes, qos: int) -> int:
        """Return its packet identifier."""
        while (info := self._paho.publish(topic, payload, qos)).rc == _IDENTIFIER_IN_USE:
            pass  # they have wrapped around to one that is still unanswered
        return int(info.mid)

    def ping(self) -> None:
        self._paho._send_pingreq()

    def abort(self) -> None:
        """Close without a goodbye, which would wait behind all that is unsent."""
        self._paho._sock_close()

    def _welcome(self, *arguments: Any) -> None:
        self._listener.on_welcome(arguments[-1])
        self._usual_welcome(*arguments)

    def _end(self, disconnected: asyncio.Future[None]) -> None:
        if not disconnected.cancelled():
            disconnected.exception()  # or asyncio would log it as never retrieved
        self._listener.on_end(None)

    def _handle(self) -> int:
        packet = self._paho._in_packet
        kind, body = packet["command"] >> 4, packet["packet"]
        if kind == _PUBACK and len(body) >= 2:
            packet_id = int.from_bytes(body[:2])
            self._paho._out_messages.pop(packet_id, None)
            self._listener.on_answer(packet_id, body[2] if len(body) > 2 else 0)
            return 0
        if kind == _DISCONNECT:
            self._listener.on_end(body[0] if body else None)
            return _CONNECTION_LOST
        if kind == _PINGRESP:
            self._listener.on_pong()
        if kind == _CONNACK and self._is_version_5 and len(body) == 2:
            # MQTT 3.1.1's form. paho understands it only with the code for "unacceptable protocol version".
            body[1] = 1
        try:
            return int(self._usual_handling())
        except Exception:  # paho's parsers raise many kinds, and aiomqtt would wait out its timeout
            return _CONNECTION_LOST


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

    def __init__(
        self, loop: asyncio.AbstractEventLoop, sock: socket.socket, may_read: Callable[[], bool]
    ) -> None:
        self._loop, self._sock = loop, sock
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
            while self._has_decrypted_bytes():  # no event tells of them, and aiomqtt 2.3 leaves them
                callback()
        else:
            self._loop.remove_reader(descriptor)
            self._loop.call_later(_LOOK_AGAIN, self.add_reader, descriptor, callback)

    def _is_open(self) -> bool:
        return self._sock.fileno() >= 0

    def _has_decrypted_bytes(self) -> bool:
        return isinstance(self._sock, ssl.SSLSocket) and self._is_open() and self._sock.pending() > 0
