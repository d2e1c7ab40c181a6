"""Blocking work, off the event loop."""

import asyncio
import os
import select
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

T = TypeVar("T")


def call_soon(loop: asyncio.AbstractEventLoop, callback: Callable[[], object]) -> None:
    with suppress(RuntimeError):  # the loop has closed
        loop.call_soon_threadsafe(callback)


async def blocking(function: Callable[..., T], *arguments: object) -> T:
    """Like `asyncio.to_thread`, but a call that never returns does not keep the process alive."""
    loop = asyncio.get_running_loop()
    future: asyncio.Future[T] = loop.create_future()

    def settle(method: Callable[[Any], None], value: object) -> None:
        call_soon(loop, lambda: None if future.done() else method(value))

    def call() -> None:
        try:
            settle(future.set_result, function(*arguments))
        except Exception as error:
            settle(future.set_exception, error)

    threading.Thread(target=call, daemon=True).start()
    return await future


def write_all(descriptor: int, data: bytes) -> None:
    """Block until all is written, even if another process made the shared terminal or pipe non-blocking."""
    rest = memoryview(data)
    while rest:
        try:
            rest = rest[os.write(descriptor, rest) :]
        except BlockingIOError:
            select.select([], [descriptor], [])
