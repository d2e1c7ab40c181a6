"""Lists too long for memory."""

import heapq
import pickle
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, suppress
from itertools import chain, islice
from tempfile import SpooledTemporaryFile
from typing import Any, Generic, TypeVar

from alc_proto.errors import ConfigError

_IN_MEMORY = 8 << 20  # bytes; the rest goes to a temporary file that has no name
_SORTED_AT_ONCE = 100_000
_PIECE = 500

T = TypeVar("T")


class Spool(Generic[T]):
    """A list of pieces that are appended, and then read any number of times."""

    def __init__(self) -> None:
        self._file = SpooledTemporaryFile(_IN_MEMORY)  # noqa: SIM115
        self._ends = [0]

    def __len__(self) -> int:
        return len(self._ends) - 1

    def append(self, piece: T) -> None:
        try:
            self._file.seek(self._ends[-1])
            self._file.write(pickle.dumps(piece))
            self._file.flush()
        except OSError as error:
            raise ConfigError(
                f"so long a log needs a temporary file ({error.strerror}): set TMPDIR to a folder with room"
            ) from None
        self._ends.append(self._file.tell())

    def read(self, indices: Iterable[int] | None = None) -> Iterator[T]:
        for index in range(len(self)) if indices is None else indices:
            self._file.seek(self._ends[index])
            yield pickle.loads(self._file.read(self._ends[index + 1] - self._ends[index]))

    def clear(self) -> None:
        self._ends = [0]

    def close(self) -> None:
        with suppress(OSError):  # the disk is full, which has been said
            self._file.close()


def sort_into(output: Spool[list[T]], items: Iterator[T], key: Callable[[T], Any]) -> None:
    """Sort stretches that fit in memory, and merge them."""
    output.clear()
    with closing(Spool[list[T]]()) as pieces:
        stretches = []
        while stretch := sorted(islice(items, _SORTED_AT_ONCE), key=key):
            first = len(pieces)
            _fill(pieces, iter(stretch))
            stretches.append(chain.from_iterable(pieces.read(range(first, len(pieces)))))
        _fill(output, iter(heapq.merge(*stretches, key=key)))


def _fill(spool: Spool[list[T]], items: Iterator[T]) -> None:
    while piece := list(islice(items, _PIECE)):
        spool.append(piece)
