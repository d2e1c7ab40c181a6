"""The rows of a table."""

import csv
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from itertools import repeat
from operator import itemgetter

from alc_proto.logs.errors import LineError
from alc_proto.logs.layout import Layout, row_reader
from alc_proto.logs.records import ABSENT, Batch
from alc_proto.logs.source import LONGEST, Text

_REMARK = r"#(?!n/a|[\w/]+[!?])|```|(?:grand |sub)?(?:totals?|sum|average|mean):?[^\S\n]*$"  # but not #REF!

Column = Callable[[int], list[str]]
"""Gives the cells of a column by its index."""


def table_batches(text: Text, layout: Layout) -> Iterator[Batch]:
    """The rows, without remarks and repeated headers."""
    rows = _Rows(layout)
    start = text.first_line + layout.start
    held: list[str] = []  # the start of a row with a quoted cell that runs on into the next lines
    for number, lines, is_last in text.lines():
        above = max(0, start - number)
        first, lines = number + above - len(held), held + lines[above:]
        batch, held = rows.read(first, lines, is_last=is_last)
        yield batch


class _Rows:
    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        titles = layout.header or [name.partition(".")[0] for name in layout.names]
        self._titles = {name: title or name for name, title in zip(layout.names, titles, strict=True)}
        self._remark = re.compile(_REMARK, re.IGNORECASE)
        repeated = f"|{re.escape(layout.header[0])}[^\\S\\n]*$" if layout.header else ""
        self._irregular = re.compile(f"\\n[^\\S\\n]*(?:{_REMARK}{repeated})", re.IGNORECASE | re.MULTILINE)

    def read(self, first: int, lines: list[str], *, is_last: bool) -> tuple[Batch, list[str]]:
        """The rows in some lines, and the lines of a last row that has not ended."""
        column = self._unquoted(lines) or self._quoted(lines)
        if column is None or self._irregular.search("\n" + "\n".join(column(0))):
            return self._row_by_row(first, lines, is_last)
        return self._batch(range(first, first + len(lines)), column, 0), []

    def _unquoted(self, lines: list[str]) -> Column | None:
        """The columns, if each line is a full row without quotes. This is twice as quick as a CSV reader."""
        separator, width = self._layout.separator, len(self._titles)
        text = separator.join(lines)
        if '"' in text or separator == " " or set(map(str.count, lines, repeat(separator))) != {width - 1}:
            return None
        cells = text.replace(f"{separator} ", separator).split(separator)
        return lambda index: cells[index::width]

    def _quoted(self, lines: list[str]) -> Column | None:
        """The same with quotes, which is still three times as quick as a look at each row."""
        with suppress(csv.Error):
            *rows, after = row_reader([*lines, ""], self._layout.separator)
            if len(rows) == len(lines) and not after and set(map(len, rows)) == {len(self._titles)}:
                return lambda index: list(map(itemgetter(index), rows))
        return None

    def _row_by_row(self, first: int, lines: list[str], is_last: bool) -> tuple[Batch, list[str]]:
        separator, width = self._layout.separator, len(self._titles)
        reader = row_reader(lines if is_last else [*lines, ""], separator)
        numbers, rows, skipped, start = [], [], 0, 0
        try:
            for row in reader:
                end = reader.line_num
                if (
                    end > start + 1
                    and sum(line.count(separator) >= width - 1 for line in lines[start:end]) > 1
                ):
                    raise LineError(first + start, "it has a quote that swallows the rows below it; close it")
                if end > len(lines):
                    break
                cells = list(map(str.strip, row))
                is_cut_off = is_last and end == len(lines) and len(cells) < width
                if any(cells) and (
                    is_cut_off or self._remark.match(cells[0]) or cells == self._layout.header
                ):
                    skipped += 1
                elif any(cells[width:]):
                    raise LineError(
                        first + start,
                        f"it has more cells than the first row; quote any that hold {separator!r}",
                    )
                elif any(cells):
                    numbers.append(first + start)
                    rows.append(cells)
                start = end
        except csv.Error as error:
            raise LineError(first + start, f"it is not valid CSV ({error}); correct it") from None
        if len(lines) - start > LONGEST // 10:
            raise LineError(first + start, "it has a quote that never closes; close it")

        def column(index: int) -> list[str]:
            return [row[index] if index < len(row) else ABSENT for row in rows]

        return self._batch(numbers, column, skipped), lines[start:]

    def _batch(self, lines: Sequence[int], column: Column, skipped: int) -> Batch:
        return Batch("csv", lines, self._titles, lambda name: column(self._layout.names.index(name)), skipped)
