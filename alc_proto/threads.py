"""Work beside a task's own: blocking calls off the event loop, and coroutines in the background."""

import asyncio
import os
import select
import threading
from collections.abc import AsyncIterator, Callable, Coroutine
from contextlib import asynccontextmanager, suppress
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


@asynccontextmanager
async def in_background(*works: Coroutine[Any, Any, None]) -> AsyncIterator[None]:
    """They run for as long as the block does. If one fails, the block is cancelled and raises that error."""
    try:
        async with asyncio.TaskGroup() as group:
            tasks = [group.create_task(work) for work in works]
            yield
            for task in tasks:
                task.cancel()
    except BaseExceptionGroup as errors:
        failure = errors.exceptions[0]
    else:
        return
    raise failure


def write_all(descriptor: int, data: bytes) -> None:
    """Block until all is written, even if another process made the shared terminal or pipe non-blocking."""
    rest = memoryview(data)
    while rest:
        try:
            rest = rest[os.write(descriptor, rest) :]
        except BlockingIOError:
            select.select([], [descriptor], [])
