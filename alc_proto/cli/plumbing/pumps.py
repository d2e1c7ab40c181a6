"""From a receiver to a sink, until the command is told to stop. Each returns how many messages it lost."""

import asyncio
from contextlib import suppress

from alc_proto.aio.receiver import Receiver
from alc_proto.cli.plumbing import runtime
from alc_proto.gateway.formats import Renderer
from alc_proto.gateway.sinks import Sink
from alc_proto.gateway.spool import Spool
from alc_proto.threads import in_background

_BATCH = 64  # messages; few enough that a slow consumer's progress shows
_SPOOLED_BATCH = 250
_DECODED_BATCH = 1  # A codec may take long over each message.
_PATIENCE = 5.0  # seconds that a consumer may take nothing, once the command is told to stop


async def pump(renderer: Renderer, sink: Sink, receiver: Receiver, stop: asyncio.Event) -> int:
    """Pass messages on until `stop`, then those that wait. Those that a stuck sink does not take are lost."""
    most = _DECODED_BATCH if renderer.codecs else _BATCH
    passed = held = stranded = 0
    stuck = asyncio.Event()

    async def pass_on() -> None:
        nonlocal passed, held
        with suppress(BrokenPipeError):
            async for message in receiver:
                batch = [message, *[await receiver.receive() for _ in range(min(receiver.pending, most - 1))]]
                held = len(batch)
                await sink(await renderer.render_all(batch))
                passed, held = passed + held, 0

    async def wind_down() -> None:
        nonlocal stranded
        await stop.wait()
        await receiver.close()
        before = None
        while before != passed:
            before = passed
            await asyncio.sleep(_PATIENCE)
        stranded = held + receiver.pending
        stuck.set()

    closer = asyncio.create_task(wind_down())
    try:
        await runtime.until(stuck, pass_on())
    finally:
        closer.cancel()
    return stranded


async def pump_through(
    spool: Spool, renderer: Renderer, sink: Sink, receiver: Receiver, stop: asyncio.Event
) -> int:
    """What the sink has not taken soon after `stop` stays in the spool."""
    most = _DECODED_BATCH if renderer.codecs else _SPOOLED_BATCH
    over = asyncio.Event()

    async def pass_on() -> None:
        with suppress(BrokenPipeError):
            while True:
                batch = await spool.take(most)
                await sink(await renderer.render_all(batch))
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
