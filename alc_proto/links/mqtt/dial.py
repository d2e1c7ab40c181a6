"""A socket to a broker. paho would make it in a thread that cannot be stopped, and give up after 5 s."""

import asyncio
import socket
import ssl
from collections.abc import Callable
from typing import Any

from alc_proto.links.address import Address, addresses_of, resolve
from alc_proto.links.mqtt.url import Broker

_HEAD_START = 0.25  # seconds that an address has over the next, as in RFC 8305


async def dial(broker: Broker) -> socket.socket:
    """Connected, non-blocking, and past the TLS handshake if there is one. Raises OSError."""
    addresses = await addresses_of(broker.host, broker.port, resolve)
    async with asyncio.timeout(broker.patience):
        sock = await _connect_any(addresses)
    try:
        sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        if broker.tls is not None:
            sock = broker.tls.wrap_socket(sock, server_hostname=broker.host, do_handshake_on_connect=False)
            await _shake_hands(sock, broker.patience)
    except BaseException:
        sock.close()
        raise
    return sock


async def _connect_any(addresses: list[Address]) -> socket.socket:
    """The first to answer, so that an address that never does holds up no other."""
    made: list[socket.socket] = []

    async def connect(address: Address, delay: float) -> socket.socket:
        await asyncio.sleep(delay)
        made.append(sock := socket.socket(address[0], socket.SOCK_STREAM))
        sock.setblocking(False)
        await asyncio.get_running_loop().sock_connect(sock, address[1])
        return sock

    attempts = [
        asyncio.create_task(connect(address, place * _HEAD_START)) for place, address in enumerate(addresses)
    ]
    winner, running = None, set(attempts)
    try:
        try:
            while running and winner is None:
                done, running = await asyncio.wait(running, return_when=asyncio.FIRST_COMPLETED)
                winner = next((attempt for attempt in done if not attempt.exception()), None)
        finally:
            for attempt in attempts:
                attempt.cancel()
            await asyncio.gather(*attempts, return_exceptions=True)
        made.remove(sock := (winner or attempts[-1]).result())
        return sock
    finally:
        for unused in made:
            unused.close()


async def _shake_hands(sock: ssl.SSLSocket, patience: float) -> None:
    loop = asyncio.get_running_loop()
    while True:
        try:
            return sock.do_handshake()
        except ssl.SSLWantReadError:
            ready = _ready(sock, loop.add_reader, loop.remove_reader, patience)
        except ssl.SSLWantWriteError:
            ready = _ready(sock, loop.add_writer, loop.remove_writer, patience)
        await ready


async def _ready(
    sock: socket.socket, watch: Callable[..., Any], unwatch: Callable[[int], Any], patience: float
) -> None:
    is_ready = asyncio.Event()
    watch(sock.fileno(), is_ready.set)
    try:
        async with asyncio.timeout(patience):
            await is_ready.wait()
    finally:
        unwatch(sock.fileno())
