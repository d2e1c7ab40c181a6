"""A stand-in for The Things Stack's limit on an application's downlinks, in front of a real broker.

From TheThingsNetwork/lorawan-stack, pkg/applicationserver/io/mqtt/mqtt.go: connections with one API key share
the limit, and one that publishes over it is closed and its downlink dropped. Here the limit never refills.
"""

import asyncio
from contextlib import asynccontextmanager, closing, suppress
from dataclasses import dataclass

_PUBLISH = 3  # MQTT's packet type


@dataclass
class Limiter:
    left: int
    port: int = 0
    hang_ups: int = 0


@asynccontextmanager
async def limited(broker_port, downlinks):
    limiter = Limiter(downlinks)

    async def serve(from_client, to_client):
        from_broker, to_broker = await asyncio.open_connection("127.0.0.1", broker_port)
        passing = asyncio.create_task(_pass_on(from_broker, to_client))
        with closing(to_client), closing(to_broker), suppress(asyncio.IncompleteReadError, OSError):
            while True:
                packet = await _packet(from_client)
                if packet[0] >> 4 == _PUBLISH:
                    if not limiter.left:
                        limiter.hang_ups += 1
                        break
                    limiter.left -= 1
                to_broker.write(packet)
        passing.cancel()

    async with await asyncio.start_server(serve, "127.0.0.1", 0) as server:
        limiter.port = server.sockets[0].getsockname()[1]
        yield limiter


async def _pass_on(reader, writer):
    with suppress(OSError):
        while data := await reader.read(65536):
            writer.write(data)


async def _packet(reader):
    header = await reader.readexactly(2)
    while header[-1] & 0x80:
        header += await reader.readexactly(1)
    length = sum((byte & 0x7F) << 7 * place for place, byte in enumerate(header[1:]))
    return header + await reader.readexactly(length)
