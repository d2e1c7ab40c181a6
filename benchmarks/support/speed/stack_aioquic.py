"""QUIC datagrams (RFC 9221) through aioquic's asyncio protocol: encrypted, never resent.

The other stacks tell the sender what arrived. aioquic's interface does not, so the application answers each
message with 4 bytes, as on the bare stack. `aioquic-unacked` leaves that out, and only QUIC's own delayed
ACKs come back.
"""

import asyncio
from contextlib import asynccontextmanager, closing
from ssl import CERT_NONE

from aioquic.asyncio import QuicConnectionProtocol
from aioquic.asyncio.server import QuicServer
from aioquic.quic.configuration import QuicConfiguration
from aioquic.quic.connection import QuicConnection
from aioquic.quic.events import DatagramFrameReceived
from cryptography.hazmat.primitives.asymmetric import ec
from kits.certificates import self_signed

OPTIONS = {"alpn_protocols": ["bench"], "max_datagram_frame_size": 65536}


def server_configuration():
    key = ec.generate_private_key(ec.SECP256R1())
    certificate = self_signed(key, "localhost")
    return QuicConfiguration(is_client=False, certificate=certificate, private_key=key, **OPTIONS)


@asynccontextmanager
async def stack(path):
    class Application(QuicConnectionProtocol):
        def quic_event_received(self, event):
            if isinstance(event, DatagramFrameReceived):
                path.deliver(event.data)
                if path.acknowledges:
                    self._quic.send_datagram_frame(event.data[4:8])

    async def send(message):
        connection.send_datagram_frame(message)
        client.transmit()

    connection = QuicConnection(configuration=QuicConfiguration(verify_mode=CERT_NONE, **OPTIONS))
    client = QuicConnectionProtocol(connection)
    server = QuicServer(configuration=server_configuration(), create_protocol=Application)
    client.datagram_received = path.back(client.datagram_received)
    server.datagram_received = path.forward(server.datagram_received)

    loop = asyncio.get_running_loop()
    far, _ = await loop.create_datagram_endpoint(lambda: server, local_addr=("127.0.0.1", 0))
    near, _ = await loop.create_datagram_endpoint(lambda: client, local_addr=("127.0.0.1", 0))
    with closing(near), closing(server):
        client.connect(far.get_extra_info("sockname"))
        await client.wait_connected()
        yield send
