"""The limit: uvloop's datagram transport, with a 4-byte ack."""

import asyncio
from contextlib import asynccontextmanager, closing


class Handler(asyncio.DatagramProtocol):
    def __init__(self, handler):
        self.datagram_received = handler


@asynccontextmanager
async def udp_pair(at_server, at_client):
    """Two transports on loopback, the client connected to the server."""
    loop = asyncio.get_running_loop()
    server, _ = await loop.create_datagram_endpoint(lambda: Handler(at_server), local_addr=("127.0.0.1", 0))
    address = server.get_extra_info("sockname")
    client, _ = await loop.create_datagram_endpoint(lambda: Handler(at_client), remote_addr=address)
    with closing(server), closing(client):
        yield server, client


@asynccontextmanager
async def stack(path):
    def received(datagram, address):
        path.deliver(datagram)
        server.sendto(datagram[4:8], address)

    async def send(message):
        client.sendto(message)

    async with udp_pair(path.forward(received), path.back(lambda datagram, address: None)) as pair:
        server, client = pair
        yield send
