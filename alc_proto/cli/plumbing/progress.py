"""A progress bar on stderr, where that is a terminal."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rich.progress import Progress


class Bar:
    def __init__(self, progress: "Progress", title: str, total: int) -> None:
        self._progress = progress
        self._task = progress.add_task(title, total=total)
        self.visible = not progress.disable

    def advance(self) -> None:
        self._progress.update(self._task, advance=1, refresh=True)

    def move_to(self, done: float) -> None:
        self._progress.update(self._task, completed=done, refresh=True)


@contextmanager
def progress_bar(title: str, total: int) -> Iterator[Bar]:
    """It is drawn only when it moves: a refresh thread would not be safe beside forked workers."""
    from rich.console import Console
    from rich.progress import Progress

    progress = Progress(
        console=Console(stderr=True),
        auto_refresh=False,
        transient=True,
        redirect_stdout=False,
        disable=not sys.stderr.isatty(),
    )
    if progress.disable:
        yield Bar(progress, title, total)
        return
    with progress:
        yield Bar(progress, title, total)
