"""One connection to a broker, on paho's public interface.

paho makes and parses the packets, and is driven as its manual describes for an external event loop. It opens
the socket in a thread, since that blocks. Everything else happens on the loop, and nothing is read until the
caller asks for a packet, so what the caller has no room for stays with the broker.
"""

import asyncio
import socket
import ssl
import traceback
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Any, NamedTuple, cast

from alc_proto.extras import require
from alc_proto.mqtt import reasons
from alc_proto.mqtt.failures import DisconnectedError, LoginRefusedError
from alc_proto.mqtt.url import Broker
from alc_proto.net.address import addresses_of, resolve
from alc_proto.net.tcp import ready
from alc_proto.threads import blocking

if TYPE_CHECKING:
    import paho.mqtt.client

_FIRST_ROUND = 2.0  # seconds for each of a host's several addresses, before any gets the broker's `patience`


class Publish(NamedTuple):
    topic: str
    payload: bytes
    is_retained: bool
    qos: int
    packet_id: int


class PubAck(NamedTuple):
    packet_id: int
    code: int


class SubAck(NamedTuple):
    codes: list[int]


class UnsubAck:
    pass


class Client:
    """Once it is open, send something within each `keepalive` seconds, or run `keep_alive`."""

    def __init__(
        self, broker: Broker, *, is_version_5: bool, keepalive: int, is_persistent: bool = False
    ) -> None:
        self.broker, self.is_version_5 = broker, is_version_5
        self.limits: object = None
        """CONNACK's properties, as attributes under paho's names."""
        self.ending: ConnectionError | None = None
        self._mqtt = mqtt = require("paho.mqtt.client", "mqtt")
        self._paho: paho.mqtt.client.Client = mqtt.Client(
            mqtt.CallbackAPIVersion.VERSION2,
            broker.client_id,
            clean_session=None if is_version_5 else not is_persistent,
            protocol=mqtt.MQTTv5 if is_version_5 else mqtt.MQTTv311,
            reconnect_on_failure=False,
            manual_ack=True,
        )
        self._paho.keepalive = keepalive
        self._paho.max_inflight_messages = 0  # no limit: the caller has its own window
        self._paho.username_pw_set(broker.user, broker.password)
        if broker.tls is not None:
            self._paho.tls_set_context(broker.tls)
        self._packets: deque[Publish | PubAck | SubAck | UnsubAck] = deque()
        self._unacknowledged: set[int] = set()
        self._has_output = asyncio.Event()
        self._writing: asyncio.Task[None] | None = None
        self._watched: socket.socket | None = None  # a duplicate, since paho closes its own at any moment
        self._set_callbacks()

    async def open(self) -> "Client":
        """Log in, or raise OSError."""
        try:
            await self._connect()
            async with asyncio.timeout(self.broker.patience):
                while self.limits is None:
                    await self._read()
        except BaseException:
            self.close()
            raise
        return self

    def close(self) -> None:
        if self.limits is not None:
            self._run(self._paho.disconnect)  # which is sent only if the socket takes it at once
        self.abort(DisconnectedError("was closed"))
        if self._writing is not None:
            self._writing.cancel()
        if (sock := self._paho.socket()) is not None:
            sock.close()

    async def receive(self) -> Publish | PubAck | SubAck | UnsubAck:
        """The broker's next packet. After the last one, raises DisconnectedError."""
        while not self._packets:
            await self._read()
        return self._packets.popleft()

    def publish(self, topic: str, payload: bytes, qos: int) -> int:
        """Return its packet identifier."""
        while (sent := self._paho.publish(topic, payload, qos)).rc == self._mqtt.MQTT_ERR_QUEUE_SIZE:
            pass  # the identifiers have wrapped around to one that is still unanswered
        if qos:
            self._unacknowledged.add(sent.mid)
        self._check(sent.rc)
        return sent.mid

    def acknowledge(self, message: Publish) -> None:
        self._check(self._paho.ack(message.packet_id, message.qos))

    def subscribe(self, topics: Sequence[str], qos: int) -> None:
        self._check(self._paho.subscribe([(topic, qos) for topic in topics])[0])

    def unsubscribe(self, topic: str) -> None:
        self._check(self._paho.unsubscribe(topic)[0])

    async def keep_alive(self) -> None:
        """Ping when all is quiet, and end the connection if the answer takes longer than `keepalive`."""
        while self.ending is None:
            await asyncio.sleep(1)
            self._run(self._paho.loop_misc)

    def abort(self, ending: ConnectionError) -> None:
        """End the connection without a goodbye. Only the first ending counts."""
        self.ending = self.ending or ending
        if self._watched is not None:
            with suppress(OSError):
                self._watched.shutdown(socket.SHUT_RDWR)  # which wakes whoever waits for it

    async def _connect(self) -> None:
        """paho tries a host's addresses in turn, so one that never answers would hold up the others."""
        broker = self.broker
        if len(await addresses_of(broker.host, broker.port, resolve)) > 1:
            with suppress(OSError):
                await blocking(self._open_socket, min(_FIRST_ROUND, broker.patience))
        if self._paho.socket() is None:
            await blocking(self._open_socket, broker.patience)
        if (sock := cast(socket.socket | None, self._paho.socket())) is None:
            raise DisconnectedError("hung up")
        self._watched = watched = socket.fromfd(sock.fileno(), sock.family, sock.type)
        self._writing = asyncio.create_task(self._write(watched))
        self._writing.add_done_callback(lambda _: watched.close())
        self._run(self._paho.loop_write)

    def _open_socket(self, seconds: float) -> None:
        self._paho.disconnect()  # paho takes a new timeout only in that state
        self._paho.connect_timeout = seconds
        try:
            self._paho.connect(self.broker.host, self.broker.port, self._paho.keepalive)
        except OSError as error:
            traceback.clear_frames(error.__traceback__)  # they hold the socket of a failed handshake open
            raise

    async def _read(self) -> None:
        if self.ending is not None:
            raise self.ending
        sock = self._paho.socket()
        if isinstance(sock, ssl.SSLSocket) and sock.pending():  # no event tells of decrypted bytes
            await asyncio.sleep(0)
        else:
            await ready(cast(socket.socket, self._watched))
        self._run(self._paho.loop_read)

    async def _write(self, watched: socket.socket) -> None:
        """paho writes at once what the socket takes. This writes the rest."""
        while True:
            await self._has_output.wait()
            await ready(watched, to_write=True)
            self._has_output.clear()
            self._run(self._paho.loop_write)

    def _run(self, step: Callable[[], int]) -> None:
        try:
            result = step()
        except Exception:  # paho's parsers raise many kinds
            result = self._mqtt.MQTT_ERR_PROTOCOL
        self._check(result)

    def _check(self, result: int) -> None:
        """Follows each call that may read or write."""
        if result == self._mqtt.MQTT_ERR_PROTOCOL:
            self.abort(DisconnectedError("gave an answer that MQTT does not allow", is_malformed=True))
        elif result or self._paho.socket() is None:
            self.abort(DisconnectedError("hung up"))
        elif self.ending is None and self._paho.want_write():
            self._has_output.set()

    def _set_callbacks(self) -> None:
        client, add = self._paho, self._packets.append
        client.on_message = lambda _, __, m: add(Publish(m.topic, bytes(m.payload), m.retain, m.qos, m.mid))
        client.on_subscribe = lambda _, __, ___, codes, ____: add(SubAck([code.value for code in codes]))
        client.on_unsubscribe = lambda *_: add(UnsubAck())
        client.on_socket_open = self._on_socket_open
        client.on_connect = self._on_connect
        client.on_publish = self._on_publish
        client.on_disconnect = self._on_disconnect

    def _on_socket_open(self, client: object, userdata: object, sock: Any) -> None:
        """In the thread, which outlives a cancellation. A late login would displace the next one."""
        sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        if self.ending is not None:
            sock.close()

    def _on_connect(self, client: object, userdata: object, flags: object, code: Any, limits: object) -> None:
        if code.is_failure:
            self.abort(LoginRefusedError(code.value, str(code)))
        else:
            self.limits = limits

    def _on_publish(self, client: object, userdata: object, packet_id: int, code: Any, _: object) -> None:
        if packet_id in self._unacknowledged:  # paho also calls it for each message written at QoS 0
            self._unacknowledged.remove(packet_id)
            self._packets.append(PubAck(packet_id, code.value))

    def _on_disconnect(self, client: object, userdata: object, flags: Any, code: Any, _: object) -> None:
        if flags.is_disconnect_packet_from_server and code.is_failure:
            self.abort(DisconnectedError(f"hung up ({reasons.in_words(code.value)})", code.value))
