"""kcp's C core in its fastest mode, flushed after each message, on the bare transports.

`kcp-wide` has windows that hundreds of messages in flight do not fill. `kcp-bundled` has them too, and each
end is flushed once in a turn of the loop, so that messages share datagrams as they do on a connection.
"""

import asyncio
from contextlib import asynccontextmanager

from kcp import KCP

from support.paths.kcp_tunnel import WINDOW
from support.speed.stack_bare import udp_pair

TICK = 10  # ms, the least that kcp takes


def once_a_turn(flush):
    loop, is_due = asyncio.get_running_loop(), False

    def run():
        nonlocal is_due
        is_due = False
        flush()

    def ask():
        nonlocal is_due
        if not is_due:
            is_due = True
            loop.call_soon(run)

    return ask


@asynccontextmanager
async def stack(path, variant=""):
    near, far = (KCP(1, no_delay=True, update_interval=TICK, no_congestion_control=True) for _ in range(2))
    flush_near, flush_far = near.flush, far.flush
    if variant:
        near.set_window_size(WINDOW, WINDOW)
        far.set_window_size(WINDOW, WINDOW)
    if variant == "bundled":
        flush_near, flush_far = once_a_turn(near.flush), once_a_turn(far.flush)

    def at_server(datagram, address):
        far.receive(datagram)
        while message := far.get_received():
            path.deliver(message)
        flush_far()

    def at_client(datagram, address):
        near.receive(datagram)

    async def send(message):
        near.enqueue(message)
        flush_near()

    async def tick():
        while True:
            near.update()
            far.update()
            await asyncio.sleep(TICK / 1000)

    async with udp_pair(path.forward(at_server), path.back(at_client)) as (server, client):
        address = client.get_extra_info("sockname")
        near.include_outbound_handler(lambda _, datagram: client.sendto(datagram))
        far.include_outbound_handler(lambda _, datagram: server.sendto(datagram, address))
        ticker = asyncio.create_task(tick())
        yield send
        ticker.cancel()
        for end in near, far:  # a flush may be due after the sockets have closed
            end.include_outbound_handler(lambda _, datagram: None)
