"""The simulator's own scenario over real sockets: a message every tick, NACKs for the missed ones."""

import asyncio
import time
from contextlib import AsyncExitStack

from alc_proto import SenderConfig, connect, listen
from alc_proto.links.udp import UdpClient, UdpListener
from support.speed.harness import FRP, LOSS, Path
from support.speed.stack_alc import gated


async def periodic(scheme="adaptive", senders=100, interval=0.025, ticks=40):
    """CPU of both ends for each packet. One sender alone would mostly measure waking from sleep."""
    path = Path(acknowledges=True)
    path.loss, path.frp = LOSS, FRP

    async def consume():
        async for _ in receiver:
            pass

    async def stream(sender, messages):
        for number in range(messages):
            await sender.send(number.to_bytes(8))

    async with AsyncExitStack() as stack:
        receiver = await stack.enter_async_context(
            listen(gated(UdpListener("udp://127.0.0.1:0"), path.forward))
        )
        consumer = asyncio.create_task(consume())
        configs = [SenderConfig(scheme=scheme, interval=interval, sender_id=n) for n in range(senders)]
        fleet = [
            await stack.enter_async_context(connect(gated(UdpClient(receiver.url), path.back), config))
            for config in configs
        ]
        await asyncio.gather(*[stream(sender, 16) for sender in fleet])
        start, packets = time.process_time(), path.packets
        await asyncio.gather(*[stream(sender, ticks) for sender in fleet])
        cost = (time.process_time() - start) / (path.packets - packets)
        path.loss, path.frp = 0.0, 1.0  # so that closing is quick
    await consumer
    return {"us_per_packet": cost * 1e6}
