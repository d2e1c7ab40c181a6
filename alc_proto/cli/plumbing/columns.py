"""Tables in plain text."""

from collections.abc import Sequence

from rich.cells import cell_len

Rows = Sequence[Sequence[str]]


def column_widths(rows: Rows) -> list[int]:
    """In terminal cells. A row with fewer cells than the first counts only towards the first column."""
    full = [row for row in rows if len(row) == len(rows[0])]
    widths = [max(map(cell_len, column)) for column in zip(*full, strict=True)]
    return [max(cell_len(row[0]) for row in rows), *widths[1:]]


def aligned(rows: Rows, gap: int = 1, left: int = 1) -> list[str]:
    """The first `left` columns are set to the left, and the others to the right.

    A short row has a name and then a remark, which runs on across the other columns.
    """
    widths = column_widths(rows)

    def padded(text: str, column: int) -> str:
        padding = " " * (widths[column] - cell_len(text))
        return text + padding if column < left else padding + text

    def cells(row: Sequence[str]) -> list[str]:
        if len(row) < len(widths):
            return [padded(row[0], 0), *row[1:]]
        return [padded(text, column) for column, text in enumerate(row)]

    return [(" " * gap).join(cells(row)) for row in rows]
