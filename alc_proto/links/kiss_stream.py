"""One byte stream to a modem, from its opening to its end."""

import asyncio
import socket
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from alc_proto.net.address import resolve
from alc_proto.net.tcp import connect_any

_CLOSE_SECONDS = 2.0
# How much may wait in the system for the modem, before datagrams are dropped rather than sent late.
_SERIAL_BACKLOG_SECONDS = 0.5
_TCP_BACKLOG_BYTES = 16384


class Stream(asyncio.Protocol, ABC):
    """Hands what it reads to `heard`. Wherever opening or closing is cancelled, nothing stays open."""

    def __init__(self) -> None:
        self.heard: Callable[[bytes], None] = lambda data: None
        self.lost = asyncio.Event()
        self._transport: Any = None

    @abstractmethod
    async def open(self) -> None:
        """Reach the modem, or raise OSError."""

    @property
    def is_open(self) -> bool:
        return self._transport is not None and not self._transport.is_closing()

    def write(self, data: bytes) -> bool:
        """False if the stream is backed up or has ended."""
        with suppress(OSError):  # a modem that has just gone; the reading side notices too
            if self.is_open and not self._backed_up():
                self._transport.write(data)
                return self.is_open  # a failed write ends the connection
        return False

    async def close(self) -> None:
        """Give what is written a moment to go, and end."""
        if self.is_open:
            self._transport.close()
        try:
            with suppress(TimeoutError):
                async with asyncio.timeout(_CLOSE_SECONDS):
                    await self.lost.wait()
        finally:
            self.abandon()
        await self.lost.wait()

    def abandon(self) -> None:
        """End without waiting for the modem."""
        transport, self._transport = self._transport, None
        if transport is not None and not self.lost.is_set():
            self._abort(transport)

    def data_received(self, data: bytes) -> None:
        self.heard(data)

    def connection_lost(self, exc: Exception | None) -> None:
        self.lost.set()

    def _backed_up(self) -> bool:
        return bool(self._transport.get_write_buffer_size())

    def _abort(self, transport: Any) -> None:
        transport.abort()


class TcpStream(Stream):
    def __init__(self, host: str, port: int) -> None:
        super().__init__()
        self._endpoint = host, port

    async def open(self) -> None:
        sock = await connect_any(await resolve(*self._endpoint))
        transport, _ = await asyncio.get_running_loop().create_connection(lambda: self, sock=sock)
        self._transport = transport
        if not self.is_open:
            return
        # Below this limit, uvloop before 0.23 keeps writes until the loop turns, which looks like a backlog.
        transport.set_write_buffer_limits(0)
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


class SerialStream(Stream):
    def __init__(self, device: str, baud: int, rtscts: bool) -> None:
        super().__init__()
        self._device, self._baud, self._rtscts = device, baud, rtscts

    async def open(self) -> None:
        from alc_proto.links.serial_port import open_serial  # only those who use a port load its libraries

        self._transport = await open_serial(self._device, self._baud, self._rtscts, self)
        self._drained = self._transport.flush

    def resume_writing(self) -> None:
        # Left alone, this transport goes on polling to write from its emptied buffer, and fails each time.
        self._drained()

    def _backed_up(self) -> bool:
        waiting = 10 * self._transport.serial.out_waiting / self._baud  # ten bits a byte on the line
        return waiting > _SERIAL_BACKLOG_SECONDS or super()._backed_up()

    def _abort(self, transport: Any) -> None:
        from alc_proto.links.serial_port import discard_output

        transport.close()
        discard_output(transport)
