"""For tests of connections, most of which run on a virtual clock."""

import asyncio
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass, field
from functools import wraps
from random import Random
from unittest.mock import patch

from alc_proto import ConnectionConfig, Link, ProxyConfig, dial, serve
from alc_proto.testing import Network, run

KEY = bytes(range(32))


def virtual(test):
    """Run an async test on the virtual clock. One that hangs fails after ten virtual days."""

    @wraps(test)
    def wrapper(*args, **kwargs):
        with seeded(1):
            run(asyncio.wait_for(test(*args, **kwargs), 864_000))

    return wrapper


def seeded(seed):
    """Within it, the ends draw their connection ids and a radio's backoff from this seed."""
    seeds = Random(seed)
    return patch("alc_proto.core.connection.endpoints.SystemRandom", lambda: Random(seeds.random()))


def now():
    return asyncio.get_running_loop().time()


class Cable(Link):
    """Stands between an end and its link. It records what passes, and can be cut or lose chosen datagrams."""

    def __init__(self, link):
        self.link, self.is_duplex = link, link.is_duplex
        self.sent, self.received = [], []  # the former as (time, datagram, address)
        self.is_cut = False
        self.lose_next = 0

    async def open(self, receive):
        def heard(datagram, address):
            if not self.is_cut:
                self.received.append(datagram)
                receive(datagram, address)

        self.inject = receive
        await self.link.open(heard)

    def send(self, datagram, address=None):
        self.sent.append((now(), datagram, address))
        if self.lose_next:
            self.lose_next -= 1
        elif not self.is_cut:
            self.link.send(datagram, address)

    async def close(self):
        await self.link.close()


async def crash(task, cable):
    """End the task that holds an end, with no word to its peer."""
    cable.is_cut = True
    task.cancel()
    with suppress(asyncio.CancelledError):
        await task


@dataclass
class Accepting:
    """A handler that hands each connection to the test, and keeps it open."""

    connections: asyncio.Queue = field(default_factory=asyncio.Queue)

    async def __call__(self, connection):
        self.connections.put_nowait(connection)
        await asyncio.Event().wait()

    async def next(self):
        return await self.connections.get()


@dataclass
class Pair:
    near: object
    """The dialling end."""
    far: object
    network: Network
    out: Cable
    back: Cable
    server: object


@asynccontextmanager
async def connected(near=None, far=None, **path):
    """Both ends of a settled connection. `near` and `far` are their options, and the rest the network's."""
    network, accepting = Network(ProxyConfig(**{"delay": 0.01, "seed": 1} | path)), Accepting()
    out, back = Cable(network.client()), Cable(network.server)
    async with (
        serve(accepting, back, ConnectionConfig(**far or {})) as server,
        dial(out, ConnectionConfig(**near or {})) as dialled,
    ):
        served = await accepting.next()
        await asyncio.sleep(10 * network.config.delay)
        yield Pair(dialled, served, network, out, back, server)


async def taken(connection):
    """The messages that wait."""
    return [await connection.receive() for _ in range(connection.pending)]


def timing(connection):
    """A list that gets (time, message) for each as it comes."""

    async def read():
        with suppress(Exception):
            async for message in connection:
                arrivals.append((now(), message))

    arrivals = []
    connection.reader = asyncio.create_task(read())
    return arrivals
