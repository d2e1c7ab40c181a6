"""The files of a log as blocks of text, however they are packed and encoded."""

import codecs
import gzip
import io
import os
import re
import zlib
from bisect import bisect_right
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from itertools import chain, pairwise
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from alc_proto.errors import ConfigError
from alc_proto.logs.errors import LineError, NoCounterError

T = TypeVar("T")

SIZE_LIMIT = 500_000_000  # bytes in all files together, unpacked
MOST_FILES = 200_000
LONGEST = 1_000_000  # characters in a line of a table or of text, or in a JSON event
BLOCK = 1 << 17

_MARKS = (  # UTF-32's mark starts with UTF-16's
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
)
_ARCHIVE = re.compile(rb"PK\x03\x04|BZh\d1AY|\xfd7zXZ|\x28\xb5\x2f\xfd|\x1f\x8b|7z\xbc\xaf")
_PACKED_PART = "\x1f\udc8b\x08"  # how a gzip file starts, where one was joined to text
_TAR_MARK, _TAR_MARK_AT = (b"ustar\0", b"ustar  \0"), 257
# Digits are the same in every code page, and as Latin-1 the names of devices stay distinct.
_STRAY_BYTE = re.compile("[\udc80-\udcff]")
_COLOUR = re.compile(r"\x1b\[[\d;]*m")
_MONITOR_STAMP = re.compile(r"^\d\d:\d\d:\d\d[.:]\d{3} -?> ", re.MULTILINE)  # Arduino's and PlatformIO's
# The files of a folder that are passed over.
_NO_LOG = re.compile(r"\..*|(readme|licen[cs]e)(\.\w+)?|desktop\.ini|thumbs\.db", re.IGNORECASE)
_NOT_TEXT = "it is not text: unpack it, or save it as CSV"


class Text(NamedTuple):
    """One file. A block ends with a line, unless that line is very long."""

    first_line: int
    head: str  # the first block, from which the format is told
    blocks: Iterator[str]  # all of them

    def marked(self) -> Iterator[tuple[str, bool]]:
        """Each block, and whether it is the last."""
        return ((block or "", after is None) for block, after in pairwise(chain(self.blocks, [None])))

    def lines(self) -> Iterator[tuple[int, list[str], bool]]:
        """Some lines at a time: the number of the first, the lines, and whether they are the last.

        The last line of all is the one without an end. It is empty unless the file stops in mid-line.
        """
        number, rest = self.first_line, ""
        for block, is_last in self.marked():
            if not rest and not is_last and block.isspace():
                number += block.count("\n")
                continue
            *lines, rest = (rest + block).split("\n")
            if len(rest) > LONGEST:
                problem = f"it has over {LONGEST:,} characters; give each packet a line"
                raise LineError(number + len(lines), problem)
            yield number, [*lines, rest] if is_last else lines, is_last
            number += len(lines)


class Source:
    """Files and folders, read once from start to end."""

    def __init__(self, paths: Sequence[Path]) -> None:
        self.files: list[str] = []
        self.current: str | None = None  # the file being read
        self.size = 0  # characters read so far
        self.paths = tuple(paths)
        self.name = str(paths[0]) + f" and {len(paths) - 1} more" * (len(paths) > 1)
        self._first_lines: list[int] = []  # of each file that has been opened
        self._line = 0

    def read_with(self, read: Callable[["Source"], T]) -> T:
        """Call a reader. Whatever stops it becomes a ConfigError that names the file, or the line."""
        try:
            return read(self)
        except OSError as error:
            raise ConfigError(
                f"cannot read {error.filename or self.current or self.name}: {error.strerror}"
            ) from None
        except LineError as error:
            raise ConfigError(f"{self.where(error.line)}: {error}") from None
        except ConfigError as error:
            may_be_stray = isinstance(error, NoCounterError) and self.current and len(self.files) > 1
            hint = ". If this file is no log, leave it out" if may_be_stray else ""
            raise ConfigError(f"{self.current or self.name}: {error}{hint}") from None
        except (MemoryError, OverflowError):
            pass  # the traceback holds on to the memory
        raise ConfigError(f"{self.name}: it is too much for the memory there is: keep a shorter time of it")

    def texts(self) -> Iterator[Text]:
        """The files that are not empty. Each must be read to its end before the next is taken."""
        for path in self.paths:
            self._find(str(path))
        self._check_size()
        for file in self.files:
            self.current = file
            self._line += 1
            self._first_lines.append(self._line)
            blocks = self._blocks(file)
            for head in blocks:
                if head.strip():
                    yield Text(self._line - head.count("\n"), head, chain([head], blocks))
                    break
        self.current = None

    def file_of(self, line: int) -> int:
        return bisect_right(self._first_lines, line) - 1

    def where(self, line: int) -> str:
        file = self.file_of(line)
        return f"{self.files[file]}: line {line - self._first_lines[file] + 1}"

    def _find(self, path: str) -> None:
        if not os.path.isdir(path):
            self.files.append(path)
            if len(self.files) > MOST_FILES:
                raise ConfigError(f"it has over {MOST_FILES:,} files: give fewer, or join them into one")
            return
        with os.scandir(path) as entries:
            names = [
                entry.name
                for entry in entries
                if not _NO_LOG.fullmatch(entry.name)
                and (entry.is_file() or entry.is_dir(follow_symlinks=False))
            ]
        for name in sorted(names, key=lambda name: re.sub(r"\d+", lambda run: run[0].zfill(20), name)):
            self._find(os.path.join(path, name))

    def _check_size(self) -> None:
        """Unpacking is many times quicker than parsing, so it is worth doing twice. A pipe has to wait."""
        size = 0
        for path in filter(os.path.isfile, self.files):
            self.current = path
            with _unpacked(path) as file:
                if isinstance(file, gzip.GzipFile):
                    while size <= SIZE_LIMIT and (data := file.read(BLOCK)):
                        size += len(data)
                else:
                    size += os.path.getsize(path)
            self._limit(size)

    def _limit(self, size: int) -> None:
        if size > SIZE_LIMIT:
            self.current = None
            raise ConfigError(
                f"it is over the limit of {SIZE_LIMIT // 10**6} MB, unpacked: "
                "keep only one device's lines, or a shorter time"
            )

    def _blocks(self, path: str) -> Iterator[str]:
        with _unpacked(path) as file:
            start = file.peek(512)
            if _ARCHIVE.match(start) or start.startswith(_TAR_MARK, _TAR_MARK_AT):
                raise ConfigError(_NOT_TEXT)
            encoding = _wide_encoding(start)
            with io.TextIOWrapper(
                file, encoding or "utf-8", "replace" if encoding else "surrogateescape"
            ) as text:
                block = text.read(BLOCK)
                if len(re.findall(r"[\0-\x08]", block[:256].rstrip("\0"))) > 2 and not _is_mostly_text(block):
                    raise ConfigError(_NOT_TEXT)
                while block:
                    block += text.readline(BLOCK)
                    if not encoding and _PACKED_PART in block:
                        raise ConfigError("a part of it is in gzip: give the files that it was joined from")
                    self.size += len(block)
                    self._limit(self.size)
                    self._line += block.count("\n")
                    yield _cleaned(block)
                    block = text.read(BLOCK)


@contextmanager
def _unpacked(path: str) -> Iterator[Any]:
    with open(path, "rb") as file:
        if not file.peek(2).startswith(b"\x1f\x8b"):
            yield file
            return
        try:
            with gzip.GzipFile(fileobj=file) as unpacked:
                yield unpacked
        except (EOFError, zlib.error, gzip.BadGzipFile):
            raise ConfigError(
                "its gzip data is cut off or damaged: copy it again, or save what `gzip -dc` can unpack"
            ) from None


def _wide_encoding(start: bytes) -> str | None:
    encoding = next((name for marks, name in _MARKS if start.startswith(marks)), None)
    if encoding is None and start[:4].count(0) == 2:
        return "utf-16-be" if start[0] == 0 else "utf-16-le"
    return encoding


def _is_mostly_text(block: str) -> bool:
    """A serial monitor's log may open with the noise of a board's reset."""
    rest = block[:4096].partition("\n")[2]
    return rest.count("\n") > 2 and not re.search(r"[\0-\x08]", rest)


def _cleaned(block: str) -> str:
    """Without marks, padding, terminal colours and a serial monitor's stamps."""
    if not block.isascii():
        block = _STRAY_BYTE.sub(lambda byte: chr(ord(byte[0]) & 0xFF), block.replace("\ufeff", ""))
    block = block.replace("\0", "").replace("\x1a", "")
    if "\x1b" in block:
        block = _COLOUR.sub("", block)
    return _MONITOR_STAMP.sub("", block) if ">" in block else block
