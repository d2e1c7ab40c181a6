"""Reads the losses of a real link from a trace, a list of counters or an exported log."""

import codecs
import re
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

from alc_proto.errors import ConfigError
from alc_proto.logs.counters import Reading, Tally, parse_counters, tally, whole_number
from alc_proto.logs.options import LogOptions
from alc_proto.logs.records import column_names, csv_records, find_header, json_records, looks_like_json
from alc_proto.logs.uplinks import Uplinks, counter_names, no_counter, select_uplinks

_MARKS = (  # UTF-32's mark starts with UTF-16's
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
)
_INVISIBLE = re.compile(r"[\ufeff\0\x1a]|\x1b\[[\d;]*m")  # marks, padding and terminal colours
_MOST_TITLES = 20
_TOKEN = re.compile(r"""[^\s,;|"'\[\]]+""")

Lines = list[tuple[int, str]]


@dataclass(frozen=True)
class Log:
    """A link's losses, and how they were read."""

    path: Path
    options: LogOptions
    format: str
    tally: Tally
    device: str | None
    ignored: int  # other events, and lines that hold no packet


def read_log(path: Path, options: LogOptions) -> Log:
    """Read a file in any known format, or raise a ConfigError that names the option to give."""
    try:
        kind, counts, uplinks = _parse(_decode(path.read_bytes()), options)
    except OSError as error:
        raise ConfigError(f"cannot read {path}: {error.strerror}") from None
    except ConfigError as error:
        raise ConfigError(f"{path}: {error}") from None
    return Log(path, options, kind, counts, uplinks.device, uplinks.ignored)


def _decode(data: bytes) -> str:
    encoding = next((name for marks, name in _MARKS if data.startswith(marks)), None)
    if encoding is None and data[:4].count(0) == 2:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    text = data.decode(encoding or "utf-8", "replace" if encoding else "surrogateescape")
    # Digits are the same in every code page, and as Latin-1 the names of devices stay distinct.
    text = re.sub("[\udc80-\udcff]", lambda byte: chr(ord(byte[0]) & 0xFF), text)
    if len(re.findall(r"[\0-\x08]", text[:256].rstrip("\0"))) > 2:
        raise ConfigError("it is not text: unpack it, or save it as CSV")
    text = _INVISIBLE.sub("", text)
    if not text.strip():
        raise ConfigError("it is empty")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _parse(text: str, options: LogOptions) -> tuple[str, Tally, Uplinks]:
    lines, kind = text.split("\n"), options.format
    if kind == "json" or (kind is None and looks_like_json(lines)):
        kind, uplinks = "json", select_uplinks(list(json_records(text)), options, events=True)
    elif kind in (None, "csv") and (header := find_header(lines, counter_names(options))):
        kind, uplinks = "csv", select_uplinks(list(csv_records(lines, *header)), options, events=False)
    else:
        titles, body = _under_titles(lines)
        if kind == "csv" or options.counter or not body:
            raise no_counter(options, column_names(lines))
        if options.device is not None:
            raise ConfigError(f"it names no devices, so --device {options.device} cannot apply")
        if kind == "bits" or (kind is None and _is_bits(titles, body)):
            return "bits", _bits(body, options), Uplinks([], None, len(titles))
        kind, uplinks = "counters", Uplinks(_counters(body, lines, options), None, len(titles))
    return kind, tally(uplinks.readings, options), uplinks


def _under_titles(lines: list[str]) -> tuple[list[str], Lines]:
    """Split off the lines of words above the numbers, and drop blank lines and comments."""
    stripped = (
        (number, line.partition("#")[0].strip().strip("`").strip(",;|"))
        for number, line in enumerate(lines, 1)
    )
    kept = [(number, line) for number, line in stripped if _TOKEN.search(line)]
    numeric = (
        index
        for index, (_, line) in enumerate(kept[: _MOST_TITLES + 1])
        if re.match(r"[01]{12}", line)
        or all(whole_number(token) is not None for token in _TOKEN.findall(line))
    )
    start = next(numeric, len(kept))
    return [line for _, line in kept[:start]], kept[start:]


def _is_bits(titles: list[str], body: Lines) -> bool:
    tokens = [token for _, line in body for token in _TOKEN.findall(line)]
    if any(token.strip("01") for token in tokens):
        return bool(re.match(r"[01]{20}", tokens[0]))
    if titles and re.fullmatch(
        r"\W*(is.?)?(lost|loss|drop(ped)?|erased|erasure|missed)\W*", titles[-1], re.I
    ):
        raise ConfigError(
            f"its heading is {titles[-1]!r}, but 1 must mean delivered: if it does, give --format bits"
        )
    if len(tokens) > 1 and all(re.fullmatch(r"0|1\d{0,9}", token) for token in tokens):
        steps = [int(after) - int(before) for before, after in pairwise(tokens)]
        steady = all(0 < step < 100 for step in steps) or all(0 < -step < 100 for step in steps)
        if steady and max(map(len, tokens)) > 1:
            raise ConfigError("it could be a 0/1 trace or counters: give --format bits or --format counters")
    return True


def _bits(body: Lines, options: LogOptions) -> Tally:
    for number, line in body:
        if stray := re.search(r"[^01]", "".join(_TOKEN.findall(line))):
            raise ConfigError(
                f"line {number}: a trace holds 1 for delivered and 0 for lost, not {stray[0]!r}"
            )
    bits = re.sub(r"[^01]", "", "".join(line for _, line in body))
    newest_first = options.order == "newest-first"
    runs = re.findall(r"0+|1+", bits[::-1] if newest_first else bits)
    return Tally([(run[0] == "0", len(run)) for run in runs], newest_first=newest_first)


def _counters(body: Lines, lines: list[str], options: LogOptions) -> list[Reading]:
    cells = body
    if len(body) == 1 or options.format == "counters":
        cells = [(number, token) for number, line in body for token in _TOKEN.findall(line)]
    elif whole_number(body[0][1]) is None:
        raise ConfigError(
            f"{no_counter(options, column_names(lines))}, adding a header row if there is none, "
            "or give --format counters if every number is a counter"
        )
    return [Reading(line, counter) for (line, _), counter in zip(cells, parse_counters(cells), strict=True)]
