"""A socket to a broker. paho would make it in a thread that cannot be stopped, and give up after 5 s."""

import asyncio
import socket
import ssl
from collections.abc import Callable
from typing import Any

from alc_proto.mqtt.url import Broker
from alc_proto.net.address import addresses_of, resolve
from alc_proto.net.tcp import connect_any


async def dial(broker: Broker) -> socket.socket:
    """Connected, non-blocking, and past the TLS handshake if there is one. Raises OSError."""
    addresses = await addresses_of(broker.host, broker.port, resolve)
    async with asyncio.timeout(broker.patience):
        sock = await connect_any(addresses)
    try:
        sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        if broker.tls is not None:
            sock = broker.tls.wrap_socket(sock, server_hostname=broker.host, do_handshake_on_connect=False)
            await _shake_hands(sock, broker.patience)
    except BaseException:
        sock.close()
        raise
    return sock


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
