"""From a receiver to a sink, until the command is told to stop. Each returns how many messages it lost."""

import asyncio
from contextlib import suppress

from alc_proto.aio.receiver import Receiver
from alc_proto.cli.plumbing import runtime
from alc_proto.gateway.sinks import Sink
from alc_proto.gateway.spool import Spool
from alc_proto.threads import in_background

_BATCH = 64  # messages; few enough that a slow consumer's progress shows
_SPOOLED_BATCH = 250
_PATIENCE = 5.0  # seconds that a consumer may take nothing, once the command is told to stop


async def pump(sink: Sink, receiver: Receiver, stop: asyncio.Event) -> int:
    """Pass messages on until `stop`, then those that wait. Those that a stuck sink does not take are lost."""
    passed = stranded = 0
    stuck = asyncio.Event()

    async def pass_on() -> None:
        nonlocal passed
        with suppress(BrokenPipeError):
            async for message in receiver:
                batch = [message, *[await receiver.receive() for _ in range(min(receiver.pending, _BATCH))]]
                await sink(batch)
                passed += len(batch)

    async def wind_down() -> None:
        nonlocal stranded
        await stop.wait()
        await receiver.close()
        before = None
        while before != passed:
            before = passed
            await asyncio.sleep(_PATIENCE)
        stranded = receiver.stats.delivered - passed
        stuck.set()

    closer = asyncio.create_task(wind_down())
    try:
        await runtime.until(stuck, pass_on())
    finally:
        closer.cancel()
    return stranded


async def pump_through(spool: Spool, sink: Sink, receiver: Receiver, stop: asyncio.Event) -> int:
    """What the sink has not taken soon after `stop` stays in the spool."""
    over = asyncio.Event()

    async def pass_on() -> None:
        with suppress(BrokenPipeError):
            while True:
                await sink(batch := await spool.take(_SPOOLED_BATCH))
                for message in batch:
                    spool.done(message)

    async def wind_down() -> None:
        await stop.wait()
        await spool.finish_filling()
        await spool.drain(_PATIENCE)
        over.set()

    spool.fill_from(receiver)
    async with in_background(wind_down()):
        await runtime.until(over, pass_on())
    return 0
