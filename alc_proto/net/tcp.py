"""TCP sockets on any event loop: connecting to whichever address answers, and waiting until one is ready."""

import asyncio
import select
import socket

from alc_proto.net.address import Address
from alc_proto.threads import blocking

_HEAD_START = 0.25  # seconds that an address has over the next, as in RFC 8305
_LONGEST_SELECT = 1.0  # seconds, and so the longest that its thread outlives a cancellation


async def connect_any(addresses: list[Address]) -> socket.socket:
    """The first to answer, so that an address that never does holds up no other. Raises OSError."""
    made: list[socket.socket] = []

    async def connect(address: Address, delay: float) -> socket.socket:
        await asyncio.sleep(delay)
        made.append(sock := socket.socket(address[0], socket.SOCK_STREAM, socket.IPPROTO_TCP))
        sock.setblocking(False)
        await asyncio.get_running_loop().sock_connect(sock, _with_scope_in_host(*address[1]))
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


async def ready(sock: socket.socket, *, to_write: bool = False) -> None:
    """Wait until the socket can be read, or written. Keep it open until this has ended.

    On a loop that cannot watch a socket (the default on Windows), a thread waits for it.
    """
    loop, is_ready = asyncio.get_running_loop(), asyncio.Event()
    try:
        (loop.add_writer if to_write else loop.add_reader)(sock.fileno(), is_ready.set)
    except NotImplementedError:
        readers, writers = ([], [sock]) if to_write else ([sock], [])
        while not any(await blocking(select.select, readers, writers, [], _LONGEST_SELECT)):
            pass
        return
    try:
        await is_ready.wait()
    finally:
        (loop.remove_writer if to_write else loop.remove_reader)(sock.fileno())


def _with_scope_in_host(host: str, port: int, flow: int = 0, scope: int = 0) -> tuple[str, int]:
    """uvloop reads only host and port, and a link-local IPv6 address needs its interface."""
    return f"{host}%{scope}" if scope else host, port
