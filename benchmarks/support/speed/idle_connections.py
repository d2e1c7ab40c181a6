"""What idle connections cost their server. The diallers are in another process, on loopback sockets."""

import asyncio
import gc
import resource
import subprocess
import time
import tracemalloc
from contextlib import AsyncExitStack

from alc_proto import ConnectionConfig, dial, serve
from support.speed.harness import resident
from support.speed.sampling import RUN_CASE

BATCH = 50  # diallers at a time, which the server's socket has room for
IDLE = 30  # seconds
LIMIT = 240  # seconds, after which either process gives up


def config_for(keyed, **options):
    return ConnectionConfig(key=bytes(range(32)) if keyed else None, **options)


async def diallers(url, count, keyed):
    """Each sends a message and takes the reply. A line on standard output says that all have."""

    async def greet(number):
        connection = await opened.enter_async_context(dial(url, config_for(keyed, id=number + 1)))
        await connection.send(bytes(8))
        await connection.receive()

    gc.disable()  # only the server is measured, and this opens them sooner
    _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
    async with asyncio.timeout(LIMIT), AsyncExitStack() as opened:
        for first in range(0, count, BATCH):
            await asyncio.gather(*map(greet, range(first, min(first + BATCH, count))))
        print(flush=True)
        await asyncio.sleep(LIMIT)


async def idle(count=10_000, keyed=False, traced=False):
    """Bytes for each connection, resident or with `traced` on Python's heap, and a keepalive period's CPU."""

    async def echo(connection):
        async for message in connection:
            await connection.send(message.data)

    def memory():
        gc.collect()
        return tracemalloc.get_traced_memory()[0] if traced else resident()

    def packets():
        return sum(each.stats.packets_sent + each.stats.packets_received for each in server.connections)

    config = config_for(keyed, close_timeout=0)
    async with asyncio.timeout(LIMIT), serve(echo, "udp://127.0.0.1:0", config) as server:
        case = "diallers", f"url={server.url}", f"count={count}", f"keyed={keyed}"
        child = await asyncio.create_subprocess_exec(*RUN_CASE, *case, stdout=subprocess.PIPE)
        try:
            if traced:
                tracemalloc.start()
            empty, began = memory(), time.monotonic()
            if not await child.stdout.readline():
                raise RuntimeError(f"the diallers failed; they need {count} open files")
            opening, at_once = time.monotonic() - began, memory()
            await asyncio.sleep(IDLE - config.keepalive)
            before, start = packets(), time.process_time()
            await asyncio.sleep(config.keepalive)
            cpu = time.process_time() - start
            return {
                "opening": opening,
                "at_once": (at_once - empty) / count,
                "later": (memory() - empty) / count,
                "cpu": cpu / config.keepalive,
                "packets": (packets() - before) / count,
                "open": len(server.connections),
            }
        finally:
            tracemalloc.stop()
            if child.returncode is None:
                child.kill()
            await child.wait()
