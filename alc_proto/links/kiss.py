"""A KISS modem (TNC) on a serial port or behind TCP."""

import asyncio
import logging
import socket
from abc import abstractmethod
from collections.abc import Callable, Hashable
from contextlib import suppress
from typing import Any
from urllib.parse import unquote

from alc_proto.errors import LinkError
from alc_proto.links.address import Url, describe
from alc_proto.links.base import Link
from alc_proto.links.kiss_framing import Deframer, frame

_log = logging.getLogger(__name__)

_MAX_MTU = 65535
_CONNECT_SECONDS = 10.0
_CLOSE_SECONDS = 2.0
# How much may wait in the system for the modem, before datagrams are dropped rather than sent late.
_SERIAL_BACKLOG_SECONDS = 0.5
_TCP_BACKLOG_BYTES = 16384


class _Connection(asyncio.Protocol):
    def __init__(self, heard: Callable[[bytes], None]) -> None:
        self._heard = heard
        self.lost = asyncio.Event()
        self.drained: Callable[[], None] = lambda: None

    def resume_writing(self) -> None:
        self.drained()

    def data_received(self, data: bytes) -> None:
        self._heard(data)

    def connection_lost(self, exc: Exception | None) -> None:
        self.lost.set()


class _KissLink(Link):
    """The modem must be there at `open`. If it goes away later, it is tried every `retry` seconds.

    Datagrams sent while it is away or backed up, or longer than `mtu`, are dropped and counted in `errors`.
    """

    mtu: int
    _advice: str

    def __init__(self, url: Url, retry: float, **ranges: range) -> None:
        self.url = url.text
        self._options = url.options(**ranges, mtu=range(1, _MAX_MTU + 1), port=range(16))
        self.mtu = self._options.get("mtu", 255)
        self._tnc_port = self._options.get("port", 0)
        self._retry = retry
        self._deframer = Deframer(_MAX_MTU, self._tnc_port)  # the far end's mtu may be larger than ours
        self._transport: Any = None
        self._keeper: asyncio.Task[None] | None = None

    @property
    def connected(self) -> bool:
        """Whether the modem is there now."""
        return self._transport is not None and not self._transport.is_closing()

    @property
    def damaged(self) -> int:
        """How many frames from the modem could not be read."""
        return self._deframer.damaged

    async def open(self, receive: Callable[[bytes, Hashable], None]) -> None:
        self._receive = receive
        try:
            await self._attach()
        except OSError as error:
            raise LinkError(f"cannot open {self.url} ({describe(error)}): {self._advice}") from None
        self._keeper = asyncio.create_task(self._keep_attached())

    def send(self, datagram: bytes, address: Hashable = None) -> None:
        with suppress(OSError):  # a modem that has just gone; the reading side notices too
            if self.connected and len(datagram) <= self.mtu and not self._backed_up():
                self._transport.write(frame(datagram, self._tnc_port))
                if self.connected:  # a failed write ends the connection
                    return
        self.errors += 1

    async def close(self) -> None:
        keeper, self._keeper = self._keeper, None
        if keeper is None:
            return
        keeper.cancel()
        await asyncio.wait([keeper])
        transport, self._transport = self._transport, None
        transport.close()
        try:
            async with asyncio.timeout(_CLOSE_SECONDS):
                await self._connection.lost.wait()
        except TimeoutError:
            self._abandon(transport)
            await self._connection.lost.wait()

    @abstractmethod
    async def _connect(self, connection: _Connection) -> asyncio.Transport:
        """Reach the modem, or raise OSError."""

    def _backed_up(self) -> bool:
        return bool(self._transport.get_write_buffer_size())

    def _abandon(self, transport: Any) -> None:
        transport.abort()

    async def _attach(self) -> None:
        connection = _Connection(self._heard)
        self._deframer.reset()
        async with asyncio.timeout(_CONNECT_SECONDS):
            self._transport = await self._connect(connection)
        self._connection = connection

    async def _keep_attached(self) -> None:
        while True:
            await self._connection.lost.wait()
            _log.warning("lost %s: dropping datagrams until it is back", self.url)
            while self._connection.lost.is_set():
                await asyncio.sleep(self._retry)
                with suppress(OSError):
                    await self._attach()
            _log.warning("%s is back", self.url)

    def _heard(self, data: bytes) -> None:
        for datagram in self._deframer.feed(data):
            self._receive(datagram, None)


class KissTcp(_KissLink):
    """`kiss+tcp://HOST:PORT`, with the options `mtu` (255) and `port` (the TNC's, 0)."""

    _advice = "check that the modem's KISS server is running there"

    def __init__(self, url: str, *, retry: float = 0.5) -> None:
        parsed = Url.parse(url)
        self._endpoint = parsed.endpoint()
        super().__init__(parsed, retry)

    async def _connect(self, connection: _Connection) -> asyncio.Transport:
        transport, _ = await asyncio.get_running_loop().create_connection(lambda: connection, *self._endpoint)
        # Notice a modem that lost power or its network, and keep little waiting for it meanwhile.
        for level, name, value in (
            (socket.SOL_SOCKET, "SO_KEEPALIVE", 1),
            (socket.IPPROTO_TCP, "TCP_KEEPIDLE", 10),
            (socket.IPPROTO_TCP, "TCP_KEEPINTVL", 5),
            (socket.IPPROTO_TCP, "TCP_USER_TIMEOUT", 30_000),
            (socket.SOL_SOCKET, "SO_SNDBUF", _TCP_BACKLOG_BYTES),
        ):
            with suppress(AttributeError, OSError):  # not every system has them all
                transport.get_extra_info("socket").setsockopt(level, getattr(socket, name), value)
        return transport


class KissSerial(_KissLink):
    """`kiss:///dev/ttyUSB0` or `kiss://COM3`, with options `baud` (115200), `mtu` (255) and `port` (0)."""

    _advice = "check the device's name and baud rate, that you may use it, and that no other program has it"

    def __init__(self, url: str, *, retry: float = 0.5) -> None:
        parsed = Url.parse(url)
        self._device = unquote(parsed.path)
        if not self._device or not self._device.isprintable() or parsed.path.startswith("dev/"):
            raise parsed.error("name the device after three slashes, as in kiss:///dev/ttyUSB0?baud=115200")
        super().__init__(parsed, retry, baud=range(50, 100_000_001))
        self._baud = self._options.get("baud", 115200)

    async def _connect(self, connection: _Connection) -> asyncio.Transport:
        from alc_proto.links.serial_port import open_serial  # only those who use a port load its libraries

        transport = await open_serial(self._device, self._baud, connection)
        # Left alone, this transport goes on polling to write from its emptied buffer, and fails each time.
        connection.drained = transport.flush
        return transport

    def _backed_up(self) -> bool:
        waiting = 10 * self._transport.serial.out_waiting / self._baud  # ten bits a byte on the line
        return waiting > _SERIAL_BACKLOG_SECONDS or super()._backed_up()

    def _abandon(self, transport: Any) -> None:
        from alc_proto.links.serial_port import discard_output

        discard_output(transport)
