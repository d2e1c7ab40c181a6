"""Puts a view on stderr: pinned to the foot of a terminal, or as plain lines anywhere else.

The rows above the dashboard are a scrolling region with the cursor in it. So data on stdout, warnings and
what the user types all appear as usual, and reach the scrollback, without passing through here.

Packets keep their timing: the event loop gets a turn every few lines, and a thread does the writing,
which can block for as long as the terminal likes.
"""

import asyncio
import os
import signal
import sys
import time
from abc import ABC, abstractmethod
from collections.abc import AsyncIterator, Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager, suppress
from functools import cache

from rich.color import ColorSystem
from rich.console import COLOR_SYSTEMS, Console
from rich.style import Style

from alc_proto.cli.dashboard.lines import Line, crop, has_unicode, to_ascii
from alc_proto.threads import write_all

_FRAME = 0.1  # seconds
_SLICE = 4  # lines painted between two turns of the event loop
_TALLEST = 44
_CLOSING_ROWS = 7  # left under the last frame for a summary and the prompt

_SAVE, _RESTORE = "\x1b7", "\x1b8"
_DOWN, _UP = "\x1bD", "\x1bM"  # these keep the column, and scroll at the margin
_ERASE_LINE = "\x1b[2K"
_ERASE_BELOW = f"\x1b[K{_SAVE}\x1b[C\x1b[J{_RESTORE}"  # from the very corner, tmux would keep it as history
_BEGIN, _END = "\x1b[?2026h\x1b[?25l\x1b[?7l", "\x1b[?7h\x1b[?25h\x1b[?2026l"  # at once, no cursor, no wrap
_RELEASE = f"{_SAVE}\x1b[r{_RESTORE}{_ERASE_BELOW}"


class View(ABC):
    free_rows = 5
    """Rows of a terminal that are left for other output."""
    status_every = 5.0
    """Seconds between plain lines."""

    def __init__(self) -> None:
        self._started = time.monotonic()

    def age(self) -> str:
        minutes, seconds = divmod(int(time.monotonic() - self._started), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}".removeprefix("0:")

    async def refresh(self) -> None:  # noqa: B027
        """Called before `frame` or `status`."""

    @abstractmethod
    def frame(self, width: int, height: int) -> list[Line]:
        """What does not fit is cut off."""

    @abstractmethod
    def status(self) -> list[str]:
        """The plain lines."""


class _Stream:
    """Stderr, written in order from one thread."""

    def __init__(self, on_closed: Callable[[], None]) -> None:
        self.unicode = has_unicode()
        self._on_closed = on_closed
        self._thread = ThreadPoolExecutor(1)

    async def write(self, text: str) -> None:
        if not await asyncio.wrap_future(self._thread.submit(self._write, text)):
            self._on_closed()

    def write_now(self, text: str) -> None:
        """Holds up the event loop until it is written, and so cannot be cancelled."""
        self._thread.submit(self._write, text).result()

    def close(self) -> None:
        self._thread.shutdown()

    def _write(self, text: str) -> bool:
        try:
            write_all(2, (text if self.unicode else to_ascii(text)).encode(errors="replace"))
        except OSError:
            return False
        return True


class _Plain:
    """A status line now and then, if it has changed."""

    def __init__(self, view: View, stream: _Stream) -> None:
        self._view, self._stream = view, stream
        self._last: list[str] = []

    async def run(self) -> None:
        while True:
            await asyncio.sleep(self._view.status_every if self._last else 1.0)
            await self._view.refresh()
            await self._stream.write(self._news())

    def finish(self) -> None:
        self._stream.write_now(self._news())

    def _news(self) -> str:
        last, self._last = self._last, self._view.status()
        return "" if last == self._last else "".join(f"{self._view.age()}  {line}\n" for line in self._last)


@cache
def _codes(style: str, colours: ColorSystem | None, monochrome: bool) -> list[str]:
    """What goes before and after text in this style."""
    parsed = Style.parse(style)
    return (parsed.without_color if monochrome else parsed).render("|", color_system=colours).split("|")


class _Pinned:
    def __init__(self, view: View, stream: _Stream, console: Console) -> None:
        self._view, self._stream = view, stream
        self._palette = COLOR_SYSTEMS.get(console.color_system or ""), console.no_color
        self._layout: tuple[int, int, int] | None = None  # columns, rows and rows taken, as last drawn

    async def run(self) -> None:
        loop = asyncio.get_running_loop()
        if sys.platform != "win32":
            loop.add_signal_handler(signal.SIGTSTP, self._suspend)
            loop.add_signal_handler(signal.SIGWINCH, self._forget_layout)
        try:
            while True:
                await self._draw()
                await asyncio.sleep(_FRAME)
        finally:
            if sys.platform != "win32":
                loop.remove_signal_handler(signal.SIGTSTP)
                loop.remove_signal_handler(signal.SIGWINCH)

    def finish(self) -> None:
        """Give the terminal back, and leave the last frame on it as ordinary text."""
        self._stream.write_now(_RELEASE)
        columns, rows = _size()
        lines = self._view.frame(columns, min(rows - _CLOSING_ROWS, _TALLEST))
        kept = [line for line in lines if any(text.strip() for text, _ in line)]
        fresh_line = " " * columns + "\r"  # wraps only if something, such as ^C, is on this one
        painted = "".join(self._paint(line, columns) + "\n" for line in kept)
        self._stream.write_now(fresh_line + _ERASE_LINE + painted)

    def _forget_layout(self) -> None:
        """A terminal drops its scrolling region when resized, even if it is resized back."""
        self._layout = None

    def _suspend(self) -> None:
        """Ctrl-Z: the shell gets the whole terminal."""
        self._stream.write_now(_RELEASE)
        self._forget_layout()
        os.kill(os.getpid(), signal.SIGSTOP)

    async def _draw(self) -> None:
        await self._view.refresh()
        columns, rows = _size()
        height = min(rows - self._view.free_rows, _TALLEST)
        if height < 1:
            return
        lines = self._view.frame(columns, height)[:height]
        painted = []
        for index, line in enumerate(lines):
            if not index % _SLICE:
                await asyncio.sleep(0)
            painted.append(f"\x1b[{rows - len(lines) + index + 1}H{_ERASE_LINE}{self._paint(line, columns)}")
        if _size() != (columns, rows) or not _in_foreground():
            return
        reserve = ""
        if self._layout != (columns, rows, len(lines)):
            self._layout = columns, rows, len(lines)
            reserve = f"{_RELEASE}{_DOWN * len(lines)}{_UP * len(lines)}"
            reserve += f"{_SAVE}\x1b[1;{rows - len(lines)}r{_RESTORE}"
        await self._stream.write(f"{_BEGIN}{reserve}{_SAVE}{''.join(painted)}{_RESTORE}{_END}")

    def _paint(self, line: Line, columns: int) -> str:
        if not self._stream.unicode:
            line = [(to_ascii(text), style) for text, style in line]
        return "".join([text.join(_codes(style, *self._palette)) for text, style in crop(line, columns)])


def _size() -> tuple[int, int]:
    """A terminal that does not know its size, as in some containers, says 0 by 0."""
    with suppress(OSError):
        columns, rows = os.get_terminal_size(2)
        return columns or 80, rows or 24
    return 80, 24


def _in_foreground() -> bool:
    """A job in the background leaves the terminal to the shell."""
    with suppress(OSError, AttributeError):  # not the controlling terminal, or no job control
        return os.tcgetpgrp(2) == os.getpgrp()
    return True


@asynccontextmanager
async def showing(view: View, on_closed: Callable[[], None] = lambda: None) -> AsyncIterator[None]:
    """Show a view while the block lasts. `on_closed` is called if nothing reads stderr any more."""
    stream, console = _Stream(on_closed), Console(stderr=True, force_terminal=True)
    capable = os.isatty(2) and not (console.is_dumb_terminal or console.legacy_windows)
    display = _Pinned(view, stream, console) if capable else _Plain(view, stream)
    task = asyncio.create_task(display.run())
    try:
        yield
    finally:
        task.cancel()
        try:
            await asyncio.wait([task])
            await view.refresh()
        finally:
            display.finish()
            stream.close()
    if not task.cancelled():
        task.result()
