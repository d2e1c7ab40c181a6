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
from collections.abc import Callable
from importlib import import_module
from typing import Any

CPU_SECONDS = 0.5
"""Five times what both servers allow. Time spent waiting for a busy processor does not count."""
WATCHDOG_SECONDS = 5
"""By the clock. After this the process ends, whatever the engine is doing."""
MEMORY_BYTES = 32 << 20
RESULT_BYTES = 256 << 10


class Engine:
    """Compiles a codec once, and runs it in a new runtime for each call, as the servers do."""

    def __init__(self) -> None:
        self._quickjs = import_module("quickjs")
        self._scripts: list[bytes] = []
        for name in ("buffer.js", "host.js"):
            with open(os.path.join(os.path.dirname(__file__), name), encoding="utf-8") as file:
                self._scripts.append(self._context().compile(file.read()))

    def load(self, source: str) -> str:
        self._scripts.append(self._context().compile(json.loads(source)))
        return str(self._start().eval("alcHost.check()"))

    def decode(self, uplink: str) -> str:
        return str(self._start().eval(f"alcHost.decode(...{uplink})"))

    def answer(self, action: Callable[[str], str], request: str) -> bytes:
        faulthandler.dump_traceback_later(WATCHDOG_SECONDS, exit=True)
        try:
            answer = action(request).encode()
        except self._quickjs.JSException as error:
            return _error(_explain(str(error)))
        finally:
            faulthandler.cancel_dump_traceback_later()
        if len(answer) > RESULT_BYTES:
            return _error(f"its result is larger than {RESULT_BYTES >> 10} KiB")
        return answer

    def _context(self) -> Any:
        context = self._quickjs.Context()
        context.set_memory_limit(MEMORY_BYTES)
        context.set_time_limit(CPU_SECONDS)
        return context

    def _start(self) -> Any:
        context = self._context()
        for script in self._scripts:
            context.eval_bytecode(script)
        return context


def _explain(exception: str) -> str:
    """The engine's text is the exception, and then its stack."""
    message, _, stack = exception.partition("\n")
    if message == "InternalError: interrupted":
        return f"it used more than {CPU_SECONDS} s of processor time"
    if message in ("InternalError: out of memory", "null"):  # null if there is no room even for the error
        return f"it needs more than {MEMORY_BYTES >> 20} MiB of memory"
    line = re.search(r"<input>:(\d+)", stack)
    return f"{message} (line {line[1]})" if line else message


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
