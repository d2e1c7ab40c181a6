"""A line of the display: pieces of plain text, each with a rich style. Nothing is ever parsed as markup."""

import locale
import sys
from codecs import lookup

from rich.cells import cell_len, set_cell_size

Line = list[tuple[str, str]]

_NARROW = "●▲○✗█░─…–⊕→β"
_ASCII = str.maketrans(_NARROW, ".R?X#--~-^> ") | {ord("β"): "beta"}
_AS_ONE_CELL = str.maketrans(_NARROW, " " * len(_NARROW))


def has_unicode() -> bool:
    """Python writes UTF-8 even in the C locale, where the terminal may not read it, so ask both."""
    encodings = [sys.stderr.encoding] + [locale.getencoding()] * (sys.platform != "win32")
    return all(lookup(encoding).name == "utf-8" for encoding in encodings)


def to_ascii(text: str) -> str:
    text = text.translate(_ASCII)
    return text if text.isascii() else "".join(c if c.isascii() else "?" * cell_len(c) for c in text)


def cells(text: str) -> int:
    return len(text) if text.isascii() or text.translate(_AS_ONE_CELL).isascii() else cell_len(text)


def fit(text: str, width: int) -> str:
    """Pad or shorten to exactly `width` cells."""
    length = cells(text)
    if length <= width:
        return text + " " * (width - length)
    return set_cell_size(text, width - 1) + "…" if width > 0 else ""


def crop(line: Line, width: int) -> Line:
    for index, (text, style) in enumerate(line):
        length = cells(text)
        if length > width:
            return [*line[:index], (fit(text.rstrip(), width), style)]
        width -= length
    return line
