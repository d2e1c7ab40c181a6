"""Finds a table in the first lines of a file: its separator, its header if any, and its columns' names."""

import csv
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from itertools import islice, takewhile
from operator import itemgetter
from typing import Any, NamedTuple

from alc_proto.logs.names import UNRANKED, WEAK, counter_rank, field_name
from alc_proto.logs.numbers import whole_number
from alc_proto.logs.records import is_blank
from alc_proto.logs.times import seconds

HEAD = 100  # lines in which a header must appear
_SEPARATORS = ",;\t| "
_NUMBER = re.compile(r"[-+=\"']*\.?\d[\d.,]*(?:e[-+]?\d+)?\"?|0x[\da-f]+", re.IGNORECASE)
# A number, date or time.
_FIGURE = re.compile(rf"{_NUMBER.pattern}|\d[-+\d.,:/' TZ]*(?:[AP]M|UTC)?", re.IGNORECASE)
_WORDED = re.compile(r"[^\W\d][\s=:#]+-?\d")  # as in "seq 12"
_LABEL = re.compile(r"\W*[^\W\d]+\W*")
_ADDRESS = re.compile(r"[\da-f]{16}|(?=.*[a-f])[\da-f]{8}|\d+(?:\.\d+){3}", re.IGNORECASE)
_DATA_RATE = re.compile(r"SF\d.*", re.IGNORECASE)
_DIRECTION = re.compile(r"(?:(?:un)?conf[\w ]*)?(?:up|down)(?:link)?|join.*|[rt]x", re.IGNORECASE)

Column = Sequence[str]


class Layout(NamedTuple):
    separator: str
    start: int  # how many lines come before the first row
    header: list[str]  # empty if there is none
    names: list[str]


def headed_by_counter(lines: list[str], counter: str | None) -> Layout | None:
    """The table whose header has a counter's name above the most numbers."""
    if counter is not None and counter.isdecimal():  # any row may have that number in it
        return None
    best, found = (False, 0, 0), None
    for separator in _SEPARATORS:
        rows = [_split(line, separator) for line in lines[: 2 * HEAD]]
        for index, column, rank in _counter_titles(rows[:HEAD], counter):
            row, below = rows[index], list(filter(None, rows[index + 1 :]))
            cells = (whole_number(other[column]) for other in below if column < len(other))
            numbers = [number for number in cells if number is not None]
            if not numbers or (rank == WEAK and max(numbers) <= 1):
                continue
            is_sentence = separator == " " and (len(row) != len(below[0]) or any(map(_FIGURE.fullmatch, row)))
            score = (rank < WEAK, len(numbers), sum(map(bool, row)))
            if not is_sentence and score > best:
                best, found = score, Layout(separator, index + 1, row, _names(row))
    return found


def _counter_titles(rows: list[list[str]], counter: str | None) -> Iterator[tuple[int, int, int]]:
    """The row, column and rank of each cell that is named like a counter, at most a few to a row."""
    for index, row in enumerate(rows):
        ranks = ((column, counter_rank(field_name(title), counter)) for column, title in enumerate(row))
        for column, rank in islice(((column, rank) for column, rank in ranks if rank < UNRANKED), 4):
            if counter or not (row[column][-1].isdigit() and _WORDED.search(row[column])):
                yield index, column, rank


def by_shape(lines: list[str]) -> Layout | None:
    """The table that most of the lines make by having equally many cells, unless those are phrases."""
    kept = [(index, line) for index, line in enumerate(lines[: 2 * HEAD]) if _is_content(line)]
    tables = []
    for separator in _SEPARATORS:
        rows = [(index, _split(line, separator)) for index, line in kept]
        width, count = next(iter(Counter(len(row) for _, row in rows).most_common(1)), (0, 0))
        if width > 1 and 2 * count > len(rows):
            layout = _layout(separator, {index: row for index, row in rows if len(row) == width})
            if layout:  # decimal commas make rows of equal width too, and so do dates with times
                tables.append(((separator != " ", bool(layout.header), separator != ",", width), layout))
    return max(tables, key=itemgetter(0))[1] if tables else None


def one_column(lines: list[str]) -> Layout:
    """For a list that was said to be a table."""
    start = next((index for index, line in enumerate(lines) if whole_number(line) is not None), 0)
    header = [line.strip() for line in lines[:start] if _is_content(line)][-1:]
    return Layout("\t", start, header, _names(header) or ["1"])


def _is_content(line: str) -> bool:
    is_comment = line.lstrip().startswith(("#", "```")) and not line.startswith(("#,", "#;", "#\t"))
    return bool(line.strip(_SEPARATORS + '"')) and not is_comment


def _layout(separator: str, rows: dict[int, list[str]]) -> Layout | None:
    """The header is the fullest of the first rows that have words above the numbers."""

    def headed(index: int) -> Layout:
        return Layout(separator, index + 1, rows[index], _names(rows[index]))

    top, first = next(iter(rows.items()))
    if len(rows) == 1 and not any(map(str.isdigit, "".join(first))):
        return headed(top) if separator != " " else None
    columns = list(zip(*list(rows.values())[len(rows) > 1 :], strict=True))
    counted = first[not first[0] :]
    is_numbered = len(counted) > 1 and counted == list(map(str, range(len(counted))))  # as pandas writes
    if is_numbered and not all(_mostly(str.isdecimal, cells) for cells in columns):
        return headed(top)
    valued = [index for index, cells in enumerate(columns) if _mostly(_is_value, cells)]
    titles = list(takewhile(lambda index: _is_title(rows[index], valued), rows))
    headers = [index for index in reversed(titles) if 2 * sum(map(bool, rows[index])) > len(first)]
    if len(titles) == len(rows) or _are_phrases(columns, separator, has_header=bool(headers)):
        return None
    if headers:
        return headed(
            max(headers, key=lambda index: sum(bool(cell) and not _is_value(cell) for cell in rows[index]))
        )
    names = [f"{number}{_role(cells)}" for number, cells in enumerate(columns, 1)]
    return Layout(separator, list(rows)[len(titles)], [], names)


def _is_value(cell: str) -> bool:
    return bool(_FIGURE.fullmatch(cell) or _WORDED.search(cell))


def _is_title(row: list[str], valued: list[int]) -> bool:
    cells = [row[index] for index in valued if not is_blank(row[index])]
    return 2 * sum(map(_is_value, cells)) <= len(cells) or sum(map(bool, row)) == 1 < len(row) - 1


def _are_phrases(columns: Sequence[Column], separator: str, *, has_header: bool) -> bool:
    figures = sum(_mostly(_FIGURE.fullmatch, cells) for cells in columns)
    has_numbers = any(_mostly(_NUMBER.fullmatch, cells) for cells in columns)
    if separator == " ":
        has_labels = any(_mostly(_LABEL.fullmatch, cells) for cells in columns)
        return 2 * figures < len(columns) or has_labels or not has_numbers
    worded = sum(
        _mostly(_WORDED.search, cells) and not _mostly(_FIGURE.fullmatch, cells) for cells in columns
    )
    if has_header:
        return worded > 1 and not figures
    return worded > 1 or not has_numbers


def _mostly(test: Callable[[str], object], cells: Column) -> bool:
    filled = [cell for cell in cells if not is_blank(cell)]
    return 2 * sum(bool(test(cell)) for cell in filled) > len(filled)


def _role(cells: Column) -> str:
    """The end of a name for a column that has none, by what it holds."""
    if _mostly(_DIRECTION.fullmatch, cells):
        return ".mtype"
    if seconds(list(cells)) and not _mostly(_ADDRESS.fullmatch, cells):
        return ".time"
    is_words = not _mostly(_FIGURE.fullmatch, cells) and not _mostly(_DATA_RATE.fullmatch, cells)
    return ".id" if is_words or _mostly(_ADDRESS.fullmatch, cells) else ""


def _names(titles: list[str]) -> list[str]:
    """Field names for a header row, in which a second `fCnt` is `fcnt2`, and a blank is `column3`."""
    names, seen = [], Counter[str]()
    for number, title in enumerate(titles, 1):
        name = field_name(title) or f"column{number}"
        while seen[name]:
            seen[name] += 1
            name += str(seen[name])
        seen[name] += 1
        names.append(name)
    return names


def row_reader(lines: list[str], separator: str) -> Any:
    padded = map(str.strip, lines) if separator == " " else lines
    return csv.reader(padded, delimiter=separator, skipinitialspace=True, strict=False)


def _split(line: str, separator: str) -> list[str]:
    return [cell.strip() for cell in next(row_reader([line[:100_000]], separator))]
