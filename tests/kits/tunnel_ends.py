"""Both ends of `alc tunnel` in one process. Programs have real sockets, and the link is a virtual network."""

import asyncio
import socket
from contextlib import AsyncExitStack, asynccontextmanager

from alc_proto import ConnectionConfig, ProxyConfig
from alc_proto.gateway.tunnel.dialling import DiallingEnd
from alc_proto.gateway.tunnel.serving import ServingEnd
from alc_proto.gateway.tunnel.settings import TunnelConfig, local_ports, services
from alc_proto.testing import Network
from kits.connection_kit import Cable, now
from kits.endpoint_kit import ANY_PORT


def address_of(url):
    return "127.0.0.1", int(url.rpartition(":")[2])


class Program:
    """A UDP socket that notes what comes as (time, datagram, source), and may echo it."""

    def __init__(self, echoes):
        self.socket, self.heard = socket.socket(type=socket.SOCK_DGRAM), []
        self.socket.bind(("127.0.0.1", 0))
        self.url = f"udp://127.0.0.1:{self.socket.getsockname()[1]}"
        self._echoes = echoes
        asyncio.get_running_loop().add_reader(self.socket, self._read)

    def _read(self):
        datagram, source = self.socket.recvfrom(65536)
        self.heard.append((now(), datagram, source))
        if self._echoes:
            self.socket.sendto(datagram, source)

    def send(self, datagram, end, port="default"):
        self.socket.sendto(datagram, address_of(end.listeners[port].url))

    @property
    def datagrams(self):
        return [datagram for _, datagram, _ in self.heard]

    def close(self):
        if self.socket.fileno() >= 0:
            asyncio.get_running_loop().remove_reader(self.socket)
            self.socket.close()


class Site:
    """What it starts ends with it. An end has its `cable`, and `stop()` ends it sooner."""

    def __init__(self, stack, network):
        self._stack, self.network = stack, network

    def program(self, echoes=False):
        program = Program(echoes)
        self._stack.callback(program.close)
        return program

    async def serve(self, *to, connection=None, **settings):
        end = ServingEnd(services(to), TunnelConfig(**settings))
        return await self._start(end, self.network.server, connection)

    async def dial(self, *sources, connection=None, **settings):
        config = TunnelConfig(**settings)
        end = DiallingEnd(local_ports(sources or [ANY_PORT], config), config)
        return await self._start(end, self.network.client(), connection)

    async def _start(self, end, link, connection):
        async def run():
            async with end.opened(end.cable, ConnectionConfig(**connection or {})):
                is_open.set_result(None)
                await must_stop.wait()

        async def stop():
            must_stop.set()
            await task

        is_open, must_stop = asyncio.get_running_loop().create_future(), asyncio.Event()
        end.cable, end.stop, task = Cable(link), stop, asyncio.create_task(run())
        self._stack.push_async_callback(stop)
        await asyncio.wait([is_open, task], return_when=asyncio.FIRST_COMPLETED)
        return end


@asynccontextmanager
async def site(**path):
    async with AsyncExitStack() as stack:
        yield Site(stack, Network(ProxyConfig(**{"delay": 0.01, "seed": 1} | path)))


async def kill(end):
    """Its peer hears nothing of it."""
    end.cable.is_cut = True
    await end.stop()
