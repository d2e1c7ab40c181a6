"""This library, through `connect` and `listen`. A stack is named as its scheme, with `+key` for a key.

The stack named `connection` goes through `dial` and `serve` instead, on the default lane.
"""

import asyncio
import logging
from contextlib import asynccontextmanager
from functools import partial

from alc_proto import ReceiverConfig, SenderConfig, connect, listen
from alc_proto.links.udp import UdpClient, UdpListener


def gated(link, gate):
    """The link that a udp:// URL gives, with a gate before what it receives."""
    plain = link.open
    link.open = lambda receive: plain(gate(receive))
    return link


@asynccontextmanager
async def connection_stack(path, key):
    from alc_proto import ConnectionConfig, dial, serve  # the released tree has none

    async def consume(connection):
        async for message in connection:
            path.deliver(message.data)

    config = ConnectionConfig(key=key)
    async with (
        serve(consume, gated(UdpListener("udp://127.0.0.1:0"), path.forward), config) as server,
        dial(gated(UdpClient(server.url), path.back), config) as connection,
    ):
        yield connection.send
        path.loss, path.frp = 0.0, 1.0  # so that closing is quick


def stack_for(name):
    scheme, _, keyed = name.partition("+")
    key = bytes(range(32)) if keyed else None
    if scheme == "connection":
        return partial(connection_stack, key=key)
    # Without repairs a lost message keeps its place in the window until its deadline, and that is logged.
    deadline = 0.01 if scheme == "none" else None
    logging.getLogger("alc_proto").setLevel(logging.ERROR)

    @asynccontextmanager
    async def stack(path):
        async def consume():
            async for message in receiver:
                path.deliver(message.data)

        listener = gated(UdpListener("udp://127.0.0.1:0"), path.forward)
        async with listen(listener, ReceiverConfig(key=key)) as receiver:
            consumer = asyncio.create_task(consume())
            config = SenderConfig(scheme=scheme, key=key, deadline=deadline)
            async with connect(gated(UdpClient(receiver.url), path.back), config) as sender:
                yield sender.send
                path.loss, path.frp = 0.0, 1.0  # so that closing is quick
        await consumer

    return stack
