"""The program that runs one payload codec in QuickJS, for `PayloadCodec`.

It is a process of its own because QuickJS looks at its time limit only between steps of a script, so one call
of a built-in function can run for hours. It imports nothing of this package, so that it starts quickly.

Every request and answer is a line of JSON. The first request is the codec's source, and the others are
uplinks. An answer is an object with `error`, or else whatever host.js returned.
"""

import faulthandler
import json
import os
import re
import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import Any

CPU_SECONDS = 0.5
"""Five times what both servers allow. Time spent waiting for a busy processor does not count."""
WATCHDOG_CPU_SECONDS, WATCHDOG_SECONDS = 1, 10
"""After this much processor time, or time by the clock, the process ends whatever the engine is doing."""
MEMORY_BYTES = 32 << 20
RESULT_BYTES = 256 << 10


class Engine:
    """Compiles a codec once, and runs it in a new runtime for each call, as the servers do."""

    def __init__(self) -> None:
        self._quickjs = import_module("quickjs")
        self._scripts: list[bytes] = []
        self._lines = 0

    def load(self, request: str) -> str:
        source = json.loads(request)
        # Stack traces name no files, so the lines of our own scripts are numbered after the codec's.
        self._lines = source.count("\n") + 1
        for name in ("buffer.js", "host.js"):
            with open(os.path.join(os.path.dirname(__file__), name), encoding="utf-8") as file:
                self._scripts.append(self._context().compile("\n" * self._lines + file.read()))
        self._scripts.append(self._context().compile(source))
        return self._run("check", "[]")

    def decode(self, uplink: str) -> str:
        return self._run("decode", uplink)

    def answer(self, action: Callable[[str], str], request: str) -> bytes:
        try:
            with _watchdog():
                answer = action(request).encode()
        except self._quickjs.JSException as error:
            return _error(_explain(str(error), self._lines))
        if len(answer) > RESULT_BYTES:
            return _error(f"its result is larger than {RESULT_BYTES >> 10} KiB")
        return answer

    def _context(self) -> Any:
        context = self._quickjs.Context()
        context.set_memory_limit(MEMORY_BYTES)
        context.set_time_limit(CPU_SECONDS)
        return context

    def _run(self, function: str, arguments: str) -> str:
        """Call one of the functions of host.js, in a new runtime."""
        context = self._context()
        buffer, host, codec = self._scripts
        context.eval_bytecode(buffer)
        call = context.eval_bytecode(host)
        context.eval_bytecode(codec)
        return str(call(function, arguments) or "{}")


@contextmanager
def _watchdog() -> Iterator[None]:
    """Neither timer needs the interpreter to run. Windows has only the one that goes by the clock."""
    faulthandler.dump_traceback_later(WATCHDOG_SECONDS, exit=True)
    if sys.platform != "win32":
        signal.setitimer(signal.ITIMER_PROF, WATCHDOG_CPU_SECONDS)  # its signal is fatal
    try:
        yield
    finally:
        if sys.platform != "win32":
            signal.setitimer(signal.ITIMER_PROF, 0)
        faulthandler.cancel_dump_traceback_later()


def _explain(exception: str, lines: int) -> str:
    """The engine's text is the exception, and then its stack. The codec has this many `lines`."""
    message, _, stack = exception.partition("\n")
    if message == "InternalError: interrupted":
        return f"it used more than {CPU_SECONDS} s of processor time"
    if message in ("InternalError: out of memory", "null"):  # null if there is no room even for the error
        return f"it needs more than {MEMORY_BYTES >> 20} MiB of memory"
    own_lines = [line for line in re.findall(r"<input>:(\d+):", stack) if int(line) <= lines]
    return f"{message} (line {own_lines[0]})" if own_lines else message


def _error(text: str) -> bytes:
    return json.dumps({"error": text[:RESULT_BYTES]}).encode()


def main() -> None:
    # A terminal or a service manager signals every process. The parent may still have readings to decode,
    # and this process ends when the parent closes the pipe.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)
    engine = Engine()
    for count, request in enumerate(sys.stdin):
        sys.stdout.buffer.write(engine.answer(engine.decode if count else engine.load, request) + b"\n")
        sys.stdout.buffer.flush()


if __name__ == "__main__":
    main()
