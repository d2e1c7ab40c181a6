"""UDP: a listener that answers many peers, and a client that follows one host name."""

import asyncio
import errno
import ipaddress
import socket
import time
from collections.abc import Callable, Hashable
from contextlib import ExitStack, suppress
from functools import partial
from typing import Any

from alc_proto.errors import LinkError
from alc_proto.links.base import Link
from alc_proto.links.sockets import (
    Reader,
    ask_for_destinations,
    ask_for_stamps,
    source_for_answer,
    time_in_socket,
    udp_socket,
)
from alc_proto.net.address import Address, Resolver, Url, addresses_of, describe, host_port, resolve
from alc_proto.net.waiting import NotYetError, patiently

_MAX_PAYLOAD = 65507
_WILDCARDS = ("0.0.0.0", "::")
_NOT_ON_THIS_HOST = (errno.EAFNOSUPPORT, errno.EPROTONOSUPPORT, errno.EADDRNOTAVAIL)
_NETWORK_DOWN = (errno.ENETUNREACH, errno.EHOSTUNREACH, errno.ENETDOWN)
_NOT_THE_PATHS_FAULT = (errno.EAGAIN, errno.ENOBUFS, errno.EMSGSIZE)
_BIND_ADVICE = {
    errno.EADDRINUSE: "stop the program that has the port, or choose another",
    errno.EACCES: "choose a port above 1023",
}
_FREE_PORT_TRIES = 8
_UNANSWERED = 3
"""Silence is timed from this many unanswered datagrams, so an idle or answered client reads no clock."""


def _endpoint(text: str, *, listening: bool) -> tuple[str, int]:
    url = Url.parse(text)
    if url.scheme != "udp":
        raise url.error("write udp://HOST:PORT")
    url.options()
    return url.endpoint(listening=listening)


def _url(host: str, port: int) -> str:
    return f"udp://{host_port(host, port)}"


def _bind(addresses: list[Address], port: int) -> list[socket.socket]:
    """A socket on each of the addresses that this host has, all on one port."""
    sockets: list[socket.socket] = []
    with ExitStack() as opened:
        for family, (host, _, *scope) in addresses:
            try:
                with ExitStack() as trial:
                    sock = trial.enter_context(udp_socket(family))
                    if family == socket.AF_INET6 and host in _WILDCARDS:
                        sock.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_V6ONLY, len(addresses) > 1)
                    sock.bind((host, port, *scope))
                    opened.push(trial.pop_all())
            except OSError as error:
                if error.errno not in _NOT_ON_THIS_HOST:
                    raise
                absent = error
            else:
                port = sock.getsockname()[1]
                sockets.append(sock)
        if not sockets:
            raise absent
        opened.pop_all()
    return sockets


class UdpListener(Link):
    """Listens on every address of a host, and answers from the address that was written to.

    `udp://[::]:PORT` and `udp://:PORT` take IPv4 and IPv6, or whichever the host has. Port 0 takes a free
    port, which `url` shows once open. The first item of a peer's address is its socket address.
    """

    is_duplex = True

    mtu = _MAX_PAYLOAD

    def __init__(self, url: str, *, resolver: Resolver = resolve) -> None:
        self._host, self._port = _endpoint(url, listening=True)
        self.url = _url(self._host, self._port)
        self._resolver = resolver
        self._sockets: list[socket.socket] = []
        self._readers: list[Reader] = []

    async def open(self, receive: Callable[[bytes, Hashable], None]) -> None:
        addresses: list[Address] = [(socket.AF_INET, ("0.0.0.0", 0)), (socket.AF_INET6, ("::", 0))]
        if self._host not in ("", "::"):
            addresses = await addresses_of(self._host, self._port, self._resolver)
        self._sockets = self._take_port(addresses)
        self.url = _url(self._host or "0.0.0.0", self._sockets[0].getsockname()[1])
        self._readers = [self._reader(index, sock, receive) for index, sock in enumerate(self._sockets)]

    @property
    def is_loopback(self) -> bool:
        """Whether only this host can reach it, while it is open."""
        return all(ipaddress.ip_address(sock.getsockname()[0]).is_loopback for sock in self._sockets)

    def send(self, datagram: bytes, address: Any = None) -> None:
        if address is None or not self._sockets:
            self.errors += 1
            return
        peer, index, source = address
        try:
            if source is not None:
                try:
                    self._sockets[index].sendmsg((datagram,), (source,), 0, peer)
                    return
                except OSError:
                    pass  # that address has gone, or is a multicast one: let the system choose
            self._sockets[index].sendto(datagram, peer)
        except OSError:
            self.errors += 1

    async def close(self) -> None:
        readers, self._readers, self._sockets = self._readers, [], []
        await _close(readers)

    def _take_port(self, addresses: list[Address]) -> list[socket.socket]:
        for _ in range(1 if self._port else _FREE_PORT_TRIES):  # a port free in one family may not be in both
            try:
                return _bind(addresses, self._port)
            except OSError as error:
                advice = _BIND_ADVICE.get(error.errno or 0, "give an address of this host, or 0.0.0.0")
                problem = f"cannot listen on {self.url} ({describe(error)}): {advice}"
                kind = NotYetError if error.errno == errno.EADDRNOTAVAIL else LinkError
        raise kind(problem)

    def _reader(self, index: int, sock: socket.socket, receive: Callable[[bytes, Hashable], None]) -> Reader:
        source = None

        def read_with_destination(size: int) -> tuple[bytes, Any]:
            nonlocal source
            datagram, ancillary, _, peer = sock.recvmsg(size, 64)
            source = source_for_answer(ancillary)
            return datagram, peer

        def heard(datagram: bytes, peer: Hashable) -> None:
            receive(datagram, (peer, index, source))

        wildcard = sock.getsockname()[0] in _WILDCARDS and ask_for_destinations(sock)
        return Reader(sock, read_with_destination if wildcard else sock.recvfrom, heard, self._failed)

    def _failed(self) -> None:
        self.errors += 1


class UdpInlet(UdpListener):
    """Answers nobody. In place of an address, it gives the seconds for which a datagram lay unread."""

    def _reader(self, index: int, sock: socket.socket, receive: Callable[[bytes, Hashable], None]) -> Reader:
        stamped = ask_for_stamps(sock)

        def read(size: int) -> tuple[bytes, float]:
            if not stamped:
                return sock.recv(size), 0.0
            datagram, ancillary, _, _ = sock.recvmsg(size, 64)
            return datagram, time_in_socket(ancillary)

        def heard(datagram: bytes, waited: object) -> None:
            receive(datagram, waited if isinstance(waited, float) else 0.0)

        return Reader(sock, read, heard, self._failed)


async def _close(readers: list[Reader]) -> None:
    for reader in readers:
        reader.close()
    for reader in readers:
        await reader.wait_closed()


def _connect(address: Address) -> socket.socket:
    sock = udp_socket(address[0])
    try:
        sock.connect(address[1])
    except OSError:
        sock.close()
        raise
    return sock


class _Path:
    """A socket connected to one of a host's addresses."""

    reader: Reader

    def __init__(self, sock: socket.socket) -> None:
        self.socket = sock
        self.answered = False

    def read(self, size: int) -> tuple[bytes, None]:
        """The peer is known, and spelling its address would take as long as the read."""
        return self.socket.recv(size), None


class UdpClient(Link):
    """Sends to one address of a host, and keeps finding one that works.

    An address that refuses is left for the next. After each `silence` seconds of sending unanswered, the
    name is looked up again, and an address that it no longer has is left. Silence may also be a working
    one-way link, so it moves nothing by itself: the other addresses are each sent one datagram in place of
    the current one, and the client moves to one that answers. The wait for such a trial doubles each time.
    A trial can cost its datagram, so `one_way` makes none. `on_error` is called each time `errors` rises.
    """

    is_duplex = True

    mtu = _MAX_PAYLOAD

    def __init__(
        self,
        url: str,
        *,
        resolver: Resolver = resolve,
        silence: float = 5.0,
        one_way: bool = False,
        on_error: Callable[[], None] = lambda: None,
    ) -> None:
        self._one_way = one_way
        self._on_error = on_error
        self._host, self._port = _endpoint(url, listening=False)
        self.url = _url(self._host, self._port)
        self._resolver = resolver
        self._silence = silence
        self._paths: list[_Path] = []
        self._by_address: dict[Address, _Path] = {}
        self._addresses: list[Address] = []
        self._current: _Path | None = None
        self._trials: list[_Path] = []
        self._unanswered = 0
        self._silent_at = 0.0
        self._silences = 0
        self._patience = 1
        self._lookup: asyncio.Task[None] | None = None

    async def open(self, receive: Callable[[bytes, Hashable], None]) -> None:
        self._receive = receive
        self._addresses = await addresses_of(self._host, self._port, self._resolver)
        failures = self._connect_all()
        if not self._paths and not any(failure.errno in _NETWORK_DOWN for failure in failures):
            self._addresses = []
            kind = NotYetError if failures[0].errno == errno.EADDRNOTAVAIL else LinkError  # none to send from
            raise kind(f"cannot send to {self.url} ({describe(failures[0])}): give another address")

    async def check(self, wait: float) -> None:
        """Open and close it, so that an address that can never work raises LinkError now."""
        await patiently(partial(self.open, lambda datagram, address: None), wait)
        await self.close()

    def send(self, datagram: bytes, address: Hashable = None) -> None:
        self._unanswered += 1
        if self._unanswered >= _UNANSWERED:
            self._time_silence()
            if self._trials and self._send_on(self._trials.pop(), datagram):
                return
        if self._current is not None:
            if self._send_on(self._current, datagram):
                return
            for _ in self._paths:  # each address once more: the error may have been an earlier datagram's
                if self._send_on(self._current, datagram):
                    return
        self._failed()

    async def close(self) -> None:
        lookup, paths = self._lookup, self._paths
        self._addresses, self._paths, self._by_address, self._trials = [], [], {}, []
        self._current = self._lookup = None
        if lookup is not None:
            lookup.cancel()
        await _close([path.reader for path in paths])
        if lookup is not None:
            await asyncio.wait([lookup])

    def _send_on(self, path: _Path, datagram: bytes) -> bool:
        """False if the datagram did not go, and trying again might help."""
        try:
            path.socket.send(datagram)
        except OSError as error:
            number = error.errno
            if number == errno.ECONNREFUSED:  # news of an earlier datagram
                self._failed()
        else:
            if path.answered or len(self._paths) == 1:
                return True
            # This host refuses at once, so `localhost` in the wrong family need not cost the datagram.
            number = path.socket.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR)
            if not number:
                return True
        path.reader.after_error()
        if number in _NOT_THE_PATHS_FAULT:
            self._failed()
            return True
        self._leave(path)
        return False

    def _failed(self) -> None:
        self.errors += 1
        self._on_error()

    def _refused(self, path: _Path) -> None:
        self._failed()
        self._leave(path)

    def _leave(self, path: _Path) -> None:
        path.answered = False
        if path is self._current and len(self._paths) > 1:
            self._move_to(self._paths[(self._paths.index(path) + 1) % len(self._paths)])

    def _move_to(self, path: _Path | None) -> None:
        self._current = path
        self._trials = []
        self._silences, self._patience = 0, 1

    def _reader(self, path: _Path) -> Reader:
        def heard(datagram: bytes, peer: Hashable) -> None:
            path.answered = True
            if self._silences and path is not self._current:
                self._move_to(path)
            self._unanswered = self._silences = 0
            self._receive(datagram, None)

        return Reader(path.socket, path.read, heard, partial(self._refused, path))

    def _time_silence(self) -> None:
        now = time.monotonic()
        if self._unanswered == _UNANSWERED:
            self._silent_at = now + self._silence
        elif now >= self._silent_at and self._addresses:
            self._unanswered = 0
            self._silences += 1
            if self._silences >= self._patience and not self._one_way:
                self._patience *= 2
                self._trials = [path for path in reversed(self._paths) if path is not self._current]
            if self._lookup is None or self._lookup.done():
                self._lookup = asyncio.get_running_loop().create_task(self._look_up_again())

    async def _look_up_again(self) -> None:
        with suppress(LinkError):  # while the name server is out of reach, the old addresses serve
            self._addresses = await addresses_of(self._host, self._port, self._resolver)
        self._connect_all()

    def _connect_all(self) -> list[OSError]:
        """Bring the sockets in line with the host's addresses, and with our own, which may change too."""
        old, self._by_address = self._by_address, {}
        failures = []
        for address in self._addresses:
            try:
                sock = _connect(address)
            except OSError as error:
                failures.append(error)
                continue
            if address in old and old[address].socket.getsockname()[0] == sock.getsockname()[0]:
                sock.close()
                path = old.pop(address)
            else:
                path = _Path(sock)
                path.reader = self._reader(path)
                self._patience = 1
            self._by_address[address] = path
        for path in old.values():
            path.reader.close()
        self._paths = list(self._by_address.values())
        self._trials = [path for path in self._trials if path in self._paths]
        if self._current not in self._paths:
            self._move_to(self._paths[0] if self._paths else None)
        return failures
