"""Tells a file's format from its first lines."""

import re
from typing import NamedTuple

from alc_proto.errors import ConfigError
from alc_proto.logs.json_values import follows_words, opens_a_line
from alc_proto.logs.layout import HEAD, Layout, by_shape, headed_by_counter, one_column
from alc_proto.logs.names import WEAK, counter_rank
from alc_proto.logs.options import LogOptions
from alc_proto.logs.plain import Plain
from alc_proto.logs.source import Text
from alc_proto.logs.windows_ping import is_windows_ping
from alc_proto.logs.words import numbers_by_word

_LIST_OF_LISTS = re.compile(r"\s*\[\s*\[(?:[^\n\]]*\] *, *\[| *\n)")  # unless each row has a line


class Shape(NamedTuple):
    format: str
    text: Text
    layout: Layout | Plain | None = None


def shape_of(text: Text, options: LogOptions) -> Shape:
    lines, given = text.head.split("\n"), options.format
    if given in ("json", "text"):
        return Shape(given, text)
    if given is None and is_windows_ping(lines[:HEAD]):
        return Shape("text", text)
    if given is None and opens_a_line("\n".join(lines[:HEAD])) and not _counts_in_words(lines[:HEAD]):
        return Shape("json", text)
    if given is None and _is_list_of_rows(text.head, lines):
        raise ConfigError(
            "it is a list of lists: give each row a line, as `jq -r '.[] | @csv' FILE` does, and read that"
        )
    if given in (None, "csv") and (layout := headed_by_counter(lines, options.counter)):
        return Shape("csv", text, layout)
    if given == "csv":
        return Shape("csv", text, by_shape(lines) or one_column(lines))

    plain = Plain(lines)
    if given is not None:
        if not plain.body:
            raise ConfigError(f"it has no lines of bare numbers: leave out --format {given}")
        return Shape(given, text, plain)
    is_numbers = plain.is_most_of_it()
    if is_numbers and options.counter is None:
        if plain.is_bits():
            return Shape("bits", text, plain)
        if plain.is_one_list():
            return Shape("counters", text, plain)
    if _is_logged_json(lines[:HEAD]) and not _counts_in_words(lines[:HEAD]):
        return Shape("json", text)
    layout = by_shape(lines)
    if is_numbers and options.counter is None and not (layout and layout.header):
        width = len(layout.names) if layout else 0
        several = f"give the counter's column, from --counter 1 to --counter {width}, or " if width else ""
        raise ConfigError(
            f"its lines have several numbers: {several}give --format counters if every number is a counter"
        )
    if layout or is_numbers:
        return Shape("csv", text, layout or one_column(lines))
    return Shape("text", text)


def _is_list_of_rows(head: str, lines: list[str]) -> bool:
    """In JSON. Lists of nothing but whole numbers may be a trace, or counters."""
    return bool(_LIST_OF_LISTS.match(head)) and ('"' in head or not Plain(lines).is_most_of_it())


def _counts_in_words(lines: list[str]) -> bool:
    """Whether the counter is in the text between pieces of JSON, and not in them."""
    words = numbers_by_word(line for line in lines if '":' not in line and not line.startswith(("#", "//")))
    if not any(len(numbers) > 2 and counter_rank(word) < WEAK for word, numbers in words.items()):
        return False
    return all(counter_rank(word) > WEAK for word in numbers_by_word(line for line in lines if '":' in line))


def _is_logged_json(lines: list[str]) -> bool:
    """Events after a time or some words, unless they are a few among lines of text."""
    return 4 * sum(map(follows_words, lines)) > sum(bool(line.strip()) for line in lines)
