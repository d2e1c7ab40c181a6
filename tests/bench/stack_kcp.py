"""kcp's C core in its fastest mode, flushed after each message, on the bare transports."""

import asyncio
from contextlib import asynccontextmanager

from kcp import KCP
from stack_bare import udp_pair

TICK = 10  # ms, the least that kcp takes


@asynccontextmanager
async def stack(path):
    near, far = (KCP(1, no_delay=True, update_interval=TICK, no_congestion_control=True) for _ in range(2))

    def at_server(datagram, address):
        far.receive(datagram)
        while message := far.get_received():
            path.deliver(message)
        far.flush()

    def at_client(datagram, address):
        near.receive(datagram)

    async def send(message):
        near.enqueue(message)
        near.flush()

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
