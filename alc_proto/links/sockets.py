"""Non-blocking UDP sockets on any event loop.

The loops' datagram transports are not used: they queue sends without limit and cannot choose a source
address, and asyncio's takes three times as long for a datagram.
"""

import asyncio
import socket
import struct
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

MAX_DATAGRAM = 65536
_RECEIVE_BUFFER = 4 << 20
_BATCH = 64
"""The most datagrams that are read in one turn of the loop."""
_SINGLE_TURNS = 7
"""After finding one datagram alone, read singly for this many turns: it saves the read that finds nothing."""

Read = Callable[[int], tuple[bytes, Any]]
Ancillary = list[tuple[int, int, bytes]]

_IP_PKTINFO = {"linux": 8, "darwin": 26}.get(sys.platform)  # named by the socket module from Python 3.12
_SO_TIMESTAMP = {"linux": 29}.get(sys.platform)  # the socket module has no name for it
_TIMEVAL = struct.Struct("@ll")


def udp_socket(family: int) -> socket.socket:
    """A non-blocking socket with as much room for bursts as the system grants."""
    sock = socket.socket(family, socket.SOCK_DGRAM)
    sock.setblocking(False)
    with suppress(OSError):
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _RECEIVE_BUFFER)
    return sock


def ask_for_destinations(sock: socket.socket) -> bool:
    """Have `recvmsg` tell which local address each datagram came to. False where the system cannot."""
    if _IP_PKTINFO is None:
        return False
    try:
        if sock.family == socket.AF_INET:
            sock.setsockopt(socket.IPPROTO_IP, _IP_PKTINFO, 1)
        else:
            sock.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_RECVPKTINFO, 1)
    except (AttributeError, OSError):
        return False
    return True


def ask_for_stamps(sock: socket.socket) -> bool:
    """Have `recvmsg` tell when each datagram came. False where the system cannot."""
    if _SO_TIMESTAMP is None:
        return False
    try:
        sock.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMP, 1)
    except OSError:
        return False
    return True


def time_in_socket(ancillary: Ancillary) -> float:
    """Seconds since a stamped datagram came."""
    if not ancillary or len(ancillary[0][2]) != _TIMEVAL.size:
        return 0.0
    seconds, microseconds = _TIMEVAL.unpack(ancillary[0][2])
    return max(0.0, float(time.time() - seconds - microseconds / 1e6))


def source_for_answer(ancillary: Ancillary) -> tuple[int, int, bytes] | None:
    """The `sendmsg` item that answers from the address a datagram came to, by whichever interface routes."""
    if not ancillary:
        return None
    level, kind, info = ancillary[0]
    if level == socket.IPPROTO_IP:  # interface, local address, header's destination
        return level, kind, b"\0\0\0\0" + info[4:8] * 2
    return level, kind, info[:16] + b"\0\0\0\0"  # destination, interface


class Reader:
    """Owns a socket, and hands what `read` gets from it to `receive` and its errors to `failed`.

    A loop that cannot watch a socket (the default on Windows) reads it with `recvfrom` in place of `read`.
    """

    def __init__(
        self,
        sock: socket.socket,
        read: Read,
        receive: Callable[[bytes, Any], None],
        failed: Callable[[], None],
    ) -> None:
        self._socket = sock
        self._read = read
        self._receive = receive
        self._failed = failed
        self._loop = asyncio.get_running_loop()
        self._single_turns = 0
        self._closed = False
        self._task: asyncio.Task[None] | None = None
        try:
            self._loop.add_reader(sock.fileno(), self._readable)
        except NotImplementedError:
            self._task = self._loop.create_task(self._read_forever())

    def after_error(self) -> None:
        """Call on any error from the socket: uvloop stops watching one that it saw with an error pending."""
        self._loop.call_soon(self._watch_again)

    def close(self) -> None:
        self._closed = True
        if self._task is None:
            self._loop.remove_reader(self._socket.fileno())
            self._socket.close()
        else:
            self._task.cancel()
            self._task.add_done_callback(lambda _: self._socket.close())

    async def wait_closed(self) -> None:
        if self._task is not None:
            await asyncio.wait([self._task])

    def _watch_again(self) -> None:
        if self._task is None and not self._closed:
            self._loop.remove_reader(self._socket.fileno())
            self._loop.add_reader(self._socket.fileno(), self._readable)

    def _readable(self) -> None:
        count = 0
        while count < _BATCH:
            try:
                datagram, address = self._read(MAX_DATAGRAM)
            except BlockingIOError:
                if count == 1:
                    self._single_turns = _SINGLE_TURNS
                return
            except OSError:
                if not self._closed:
                    self.after_error()
                    self._failed()
                return
            self._receive(datagram, address)
            if self._single_turns:
                self._single_turns -= 1
                return
            count += 1

    async def _read_forever(self) -> None:
        while True:
            try:
                datagram, address = await self._loop.sock_recvfrom(self._socket, MAX_DATAGRAM)
            except OSError:
                self._failed()
            else:
                self._loop.call_soon(self._receive, datagram, address)
            await asyncio.sleep(0)
