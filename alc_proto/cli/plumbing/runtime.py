"""Runs a command's coroutine: the event loop, signals, and lines for the terminal."""

import asyncio
import math
import select
import signal
import sys
import time
from collections.abc import Awaitable, Callable, Coroutine, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from importlib import import_module
from typing import Any, TypeVar

from alc_proto.gateway.formats import printable
from alc_proto.threads import call_soon

T = TypeVar("T")

_STDERR_PATIENCE = 2.0  # seconds
_ECHO = 0.3  # seconds; `timeout` and other wrappers pass on a signal that the process group got as well

_signalled_at = {int(signal.SIGINT): -math.inf, int(signal.SIGTERM): -math.inf}


def run(main: Callable[[asyncio.Event], Coroutine[Any, Any, T]]) -> T:
    """Run `main(stop)`. Ctrl-C or SIGTERM sets `stop`; a second cancels it, raising KeyboardInterrupt.

    A third ends the process, even if the loop is stuck.
    """
    previous = {number: signal.getsignal(number) for number in _signalled_at}

    async def supervised() -> T:
        loop, stop = asyncio.get_running_loop(), asyncio.Event()
        task = asyncio.ensure_future(main(stop))
        on_stop_signals(partial(call_soon, loop, stop.set), partial(call_soon, loop, task.cancel))
        return await task

    factory = None if sys.platform == "win32" else import_module("uvloop").new_event_loop
    try:
        with asyncio.Runner(loop_factory=factory) as runner:
            return runner.run(supervised())
    except asyncio.CancelledError:
        raise KeyboardInterrupt from None
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)


def on_stop_signals(*steps: Callable[[], object]) -> None:
    """Each Ctrl-C or SIGTERM takes the next step, and the one after the last step kills the process."""
    remaining = iter(steps)

    def handle(number: int, frame: object) -> None:
        if (now := time.monotonic()) < _signalled_at[number] + _ECHO:
            return
        _signalled_at[number] = now
        if step := next(remaining, None):
            step()
        else:
            signal.signal(number, signal.SIG_DFL)
            signal.raise_signal(number)

    for number in _signalled_at:
        signal.signal(number, handle)


@contextmanager
def starting(stop: asyncio.Event) -> Iterator[None]:
    """Within this block there is nothing to finish yet, so `stop` cancels the running task."""
    task = asyncio.current_task()
    assert task is not None

    async def watch() -> None:
        await stop.wait()
        task.cancel()

    watcher = asyncio.create_task(watch())
    try:
        yield
    finally:
        watcher.cancel()


async def until(stop: asyncio.Event, work: Awaitable[object], grace: float = 0.0) -> None:
    """Await `work`, but cancel it `grace` seconds after `stop` is set."""
    task, stopped = asyncio.ensure_future(work), asyncio.ensure_future(stop.wait())
    try:
        await asyncio.wait([task, stopped], return_when=asyncio.FIRST_COMPLETED)
        if grace:
            await asyncio.wait([task], timeout=grace)
    finally:
        stopped.cancel()
        task.cancel()
        await asyncio.wait([task])
    if not task.cancelled():
        task.result()


def say(text: str) -> None:
    """A line for the person at the terminal, with control codes spelled out. Data alone goes to stdout."""
    with suppress(OSError):  # Windows can select only sockets
        if not select.select([], [2], [], _STDERR_PATIENCE)[1]:
            return  # nobody reads it, and waiting would stop the loop for good
    with suppress(OSError):
        print(printable(text), file=sys.stderr, flush=True)
