"""The ping of Windows, in any language. It prints no counter, but one line for each packet that it sends."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator

from alc_proto.logs.records import Batch
from alc_proto.logs.source import Text

_ADDRESS = r"(?<![\w.:])(\d{1,3}(?:\.\d{1,3}){3}|[\da-f]{0,4}(?::[\da-f]{0,4}){2,7}(?:%\d+)?)"
_START = re.compile(rf"{_ADDRESS}\]? \D+ \d+ \D+:$")  # Pinging 192.0.2.1 with 32 bytes of data:
_REPLY = re.compile(
    rf"{_ADDRESS}\D{{0,10}}: (?:\D+=\d+ )?[^\d=]+[=<]\d+ ?[^\s\d]{{2}}(?: TTL=\d+)?$", re.ASCII
)
_FAILURE = re.compile(r"timed out|unreachable|general failure|expired in transit", re.IGNORECASE)
_END = re.compile(r":$|\^C|Control-|:\\|^[#`]")  # its statistics, a key that stops it, a prompt or a remark
_STAMP = re.compile(r"^[\W\d]*$|\d:\d\d.{0,20}(?<![.。])$")  # which a script prints between the lines
_LONGEST = 200  # characters at the end of a line in which its meaning is sought
_TITLES = {"line": "none: a line for each packet", "from": "from", "delivered": ""}


def is_windows_ping(head: list[str]) -> bool:
    lines = list(filter(None, map(_tidied, head)))
    if any("seq" in line.casefold() for line in lines):
        return False
    replies = sum(bool(_REPLY.search(line)) for line in lines)
    known = replies + sum(line.endswith("Request timed out.") for line in lines)
    return known > 0 if any(map(_START.search, lines)) else replies > 0 and 4 * known > len(lines)


def windows_ping_batches(texts: Iterable[Text]) -> Iterator[Batch]:
    pings = _Pings()
    for text in texts:
        pings.is_running = False
        for first, lines, is_last in text.lines():
            if is_last and not _REPLY.search(last := _tidied(lines[-1])) and not last.endswith("."):
                lines.pop()  # it has no end, and may be half a reply
            yield pings.batch(first, lines)


def _tidied(line: str) -> str:
    return " ".join(line.rstrip()[-_LONGEST:].split())


class _Pings:
    """Between the start of a run and its end, a line that is no reply tells of a loss."""

    def __init__(self) -> None:
        self.is_running = False
        self._host = ""
        self._sent = Counter[str]()

    def batch(self, first: int, lines: list[str]) -> Batch:
        numbers, skipped = [], 0
        columns: dict[str, list[str]] = {name: [] for name in _TITLES}
        for number, line in enumerate(map(_tidied, lines), first):
            delivered = self._was_delivered(line)
            if delivered is None:
                skipped += bool(line)
                continue
            self._sent[self._host] += 1
            numbers.append(number)
            columns["line"].append(str(self._sent[self._host]))
            columns["from"].append(self._host)
            columns["delivered"].append("yes" if delivered else "no")
        return Batch("text", numbers, _TITLES, columns.__getitem__, skipped, "line", is_ping=True)

    def _was_delivered(self, line: str) -> bool | None:
        """None if the line tells of no packet."""
        reply = _REPLY.search(line)
        if found := reply or _START.search(line):
            if not self._host:  # any losses so far were this host's
                self._sent[found[1]] = self._sent[""]
            self._host, self.is_running = found[1], True
            return True if reply else None
        if _END.search(line):
            self.is_running = False
        is_loss = _FAILURE.search(line) or (self.is_running and not _STAMP.search(line))
        return False if is_loss else None
