"""JSON and CSV logs as flat records whose field names are spelled one way."""

import csv
import json
import re
from collections import Counter
from collections.abc import Iterator
from functools import lru_cache
from typing import Any, NamedTuple

from alc_proto.errors import ConfigError
from alc_proto.logs.counters import whole_number

_HEAD = 100  # lines in which a header must appear
_SEPARATORS = ",;\t| "
_ENVELOPES = re.compile(r"^(?:(?:result|data|payload|body|uplinkmessage|deviceinfo|enddeviceids)\.)+")
# A value opens a line, or follows an MQTT topic (mosquitto_sub -v) or the tag of a server-sent event.
_JSON_START = re.compile(r'^[^\S\n]*(?:[^\s,;"{\[]*/[^\s,;"{]+ |data: ?)?(?=\{|\[\s*[{\]])', re.MULTILINE)
_REMARK = re.compile(r"#|```|(grand |sub)?(totals?|sum|average|mean):?$", re.IGNORECASE)
_JSON_NEXT = re.compile(r"[^\S\n]*,?[^\S\n]*(?=\{)")


class Record(NamedTuple):
    """One row or event. A nested field's name is its dotted path; a list or object has the value `...`."""

    line: int
    fields: dict[str, str]


@lru_cache(maxsize=4096)
def field_name(name: str) -> str:
    """The same for `fCnt`, `FCNT (up)`, `f_cnt` and `result.uplink_message.f_cnt`."""
    return _ENVELOPES.sub("", re.sub(r"\(.*?\)|\[.*?\]|[^\w.]|_", "", name.casefold()).strip("."))


def looks_like_json(lines: list[str]) -> bool:
    return _JSON_START.search("\n".join(lines[:_HEAD])) is not None


def json_records(text: str) -> Iterator[Record]:
    """The objects in JSON lines, an array or a pretty-printed stream. Other lines give empty records."""
    decode, position, line = json.JSONDecoder().raw_decode, 0, 1
    while start := _JSON_NEXT.match(text, position) or _JSON_START.search(text, position):
        yield from _between(text[position : start.start()], line)
        line += text.count("\n", position, start.end())
        try:
            value, position = decode(text, start.end())
            yield from (Record(line, _flatten(event)) for event in _events(value))
        except (ValueError, RecursionError) as error:
            if line > 1 and _is_cut_off(text[start.end() :].rstrip()):  # the log is still being written
                yield Record(line, {})
                return
            where, why = getattr(error, "lineno", line), getattr(error, "msg", "too large a value")
            advice = "correct or remove it" + ("" if text.isascii() else ", or save the file as UTF-8")
            raise ConfigError(f"line {where} is not valid JSON ({why}); {advice}") from None
        line += text.count("\n", start.end(), position)
    yield from _between(text[position:], line)


def _is_cut_off(rest: str) -> bool:
    return rest.startswith("{") and "\n" not in rest and rest.count("{") > rest.count("}")


def _between(text: str, first: int) -> Iterator[Record]:
    for line, content in enumerate(text.split("\n"), first):
        if line > 1 and '":' in content and not content.lstrip().startswith(("#", "//")):
            raise ConfigError(f"line {line} is not a whole JSON object; correct or remove it")
        if content.strip(" \t,"):
            yield Record(line, {})


def _events(value: Any) -> list[Any]:
    if isinstance(value, list):
        return value
    pages = (value.get(key) for key in ("result", "results", "events", "items", "data"))
    return next(
        (page for page in pages if isinstance(page, list) and page and isinstance(page[0], dict)), [value]
    )


def _flatten(event: Any) -> dict[str, str]:
    fields: dict[str, str] = {}
    objects = [("", event)] if isinstance(event, dict) else []
    for prefix, members in objects:  # grows as it goes, so of two fields with one name the outer is kept
        for key, value in members.items():
            if isinstance(value, dict):
                objects.append((f"{prefix}{key}.", value))
            text = "..." if isinstance(value, dict | list) else "" if value is None else str(value).strip()
            fields.setdefault(field_name(prefix + key), text)
    return fields


def find_header(lines: list[str], names: set[str]) -> tuple[int, str] | None:
    """The index and separator of the row that has one of `names` above the most numbers."""
    best, found = (0, 0), None
    for separator in _SEPARATORS:
        rows = [_split(line, separator) for line in lines[: 2 * _HEAD]]
        for index, row in enumerate(rows[:_HEAD]):
            for column in (column for column, name in enumerate(_names(row)) if name in names):
                below = (other for other in rows[index + 1 :] if column < len(other))
                numbers = sum(whole_number(other[column]) is not None for other in below)
                titled = separator == " " and len(row) != len(next(filter(None, rows[index + 1 :]), []))
                score = (numbers, sum(map(bool, row)))
                if numbers and not titled and score > best:
                    best, found = score, (index, separator)
    return found


def column_names(lines: list[str]) -> list[str]:
    """The cells of the row that is most likely the header, for a message."""
    rows = (_split(line, separator) for line in lines[:10] for separator in _SEPARATORS.strip(" "))
    return max(([cell for cell in row if cell] for row in rows), key=len)


def _names(titles: list[str]) -> list[str]:
    """Field names for a header row, in which a second `fCnt` column is `fcnt2`."""
    names, seen = [], Counter[str]()
    for name in map(field_name, titles):
        seen[name] += 1
        names.append(f"{name}{seen[name]}" if name and seen[name] > 1 else name)
    return names


def _reader(lines: list[str], separator: str) -> Any:
    padded = (line.strip() if separator == " " else line for line in lines)
    return csv.reader(padded, delimiter=separator, skipinitialspace=True, strict=False)


def _split(line: str, separator: str) -> list[str]:
    return [cell.strip() for cell in next(_reader([line[:10_000]], separator))]


def csv_records(lines: list[str], start: int, separator: str) -> Iterator[Record]:
    """The rows under the header at index `start`. Remarks and repeated headers give empty records."""
    reader = _reader(lines[start:], separator)
    try:
        titles = [cell.strip() for cell in next(reader)]
        header = _names(titles)
        line = start + 1 + reader.line_num
        for row in reader:
            cells = [cell.strip() for cell in row]
            end = start + reader.line_num
            if end > line and sum(lines[i].count(separator) >= len(header) - 1 for i in range(line, end)) > 1:
                raise ConfigError(f"line {line} has a quote that swallows the rows below it; close it")
            cut_off = end == len(lines) and len(cells) < len(header)
            if any(cells) and (cut_off or _REMARK.match(cells[0]) or cells == titles):
                yield Record(line, {})
            elif any(cells[len(header) :]):
                raise ConfigError(
                    f"line {line} has more cells than the header; quote any that hold {separator!r}"
                )
            elif any(cells):
                yield Record(line, dict(zip(header, cells, strict=False)))
            line = end + 1
    except csv.Error as error:
        raise ConfigError(f"line {start + reader.line_num} is not valid CSV ({error}); correct it") from None
