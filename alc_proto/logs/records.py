"""What every format is read into: records in batches, which are worked on a column at a time."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from alc_proto.logs.errors import as_value
from alc_proto.logs.names import field_name

ABSENT = "\0"
"""The cell of a record that lacks the field. The text of a log has had this character removed."""

Reading = tuple[float, int, int, int, int]
"""One packet: its time or 0, its counter, its origin's number, its line, and its payload's number or 0."""

_BLANKS = frozenset((ABSENT, "", "na", "n/a", "#n/a", "nan", "null", "none"))


def is_blank(cell: str) -> bool:
    return cell.strip().strip("-:").casefold() in _BLANKS


@dataclass(frozen=True)
class Batch:
    """Some rows, events or lines. A nested field's name is its dotted path; a list or object reads `...`."""

    format: str
    lines: Sequence[int]  # where each record is
    titles: dict[str, str]  # each field's name, and the log's own spelling of it, if it has one
    column: Callable[[str], list[str]]
    skipped: int = 0  # lines among them that are no records
    counter: str | None = None  # the field that counts packets, if the format has settled that
    is_ping: bool = False  # which prints the oldest first, and counts in 16 bits

    def has(self, name: str) -> list[bool]:
        """Which records have a value in the field."""
        if name not in self.titles:
            return [False] * len(self.lines)
        cells = self.column(name)
        filled = {cell for cell in set(cells) if not is_blank(cell)}
        return list(map(filled.__contains__, cells))

    def by_number(self, wanted: str) -> str:
        """The field that an option means if it gives a column's number, and otherwise the option."""
        if self.format == "csv" and wanted not in self.titles:
            number, colon, word = wanted.partition(":")
            names = {str(index): name for index, name in enumerate(self.titles, 1)}
            return names.get(number, number) + colon + word
        return wanted

    def spelled(self, name: str) -> str:
        """The field as an option can give it."""
        title = self.titles[name]
        is_title_enough = as_value(title) == title and field_name(self.by_number(title)) == name
        return title if is_title_enough else name
