"""Shared by the tests of links."""

import asyncio
from contextlib import asynccontextmanager

PATIENCE = 30


async def until(condition, meanwhile=lambda: None):
    async with asyncio.timeout(PATIENCE):
        while not condition():
            meanwhile()
            await asyncio.sleep(0.002)


@asynccontextmanager
async def opened(link, *, echo=False):
    """Open a link and give a list of what it hears. Nothing may reach the loop's error handler."""
    heard, unhandled = [], []

    def receive(datagram, address):
        hash(address)
        heard.append(datagram)
        if echo:
            link.send(datagram, address)

    loop = asyncio.get_running_loop()
    previous = loop.get_exception_handler()
    loop.set_exception_handler(lambda _, context: unhandled.append(context))
    await link.open(receive)
    try:
        yield heard
    finally:
        await link.close()
        loop.set_exception_handler(previous)
    assert not unhandled
