"""Lines of text with a counter in them: ping's output, a serial monitor's, a range test's."""

import re
from collections.abc import Iterator
from functools import lru_cache
from itertools import chain
from typing import NamedTuple

from alc_proto.errors import ConfigError
from alc_proto.logs.attempts import PING_START, Attempts
from alc_proto.logs.counter_field import no_counter
from alc_proto.logs.errors import LineError, listed
from alc_proto.logs.json_values import follows_words
from alc_proto.logs.kinds import Kind
from alc_proto.logs.layout import HEAD
from alc_proto.logs.names import field_name
from alc_proto.logs.options import LogOptions
from alc_proto.logs.records import ABSENT, Batch
from alc_proto.logs.source import Text
from alc_proto.logs.windows_ping import is_windows_ping, windows_ping_batches
from alc_proto.logs.words import counting_word, finder, numbers_by_word, spelling

_MOST_ROWS = 2048  # in a batch, where a long line counts as several
_LONGEST = 500  # characters of a line in which its meaning and its sender are sought
_COUNTED = r"packets|pkts|frames|messages|msgs|count|cnt|rate|ratio|total|so far|since \w+|crc(?=[:=] ?0+\b)"
_FAILURE = re.compile(  # but not in a tally, as in "lost=0", "2 missed" or "ok/bad packets: 9/1"
    r"(?<![\w.-])(?<![\d%] )(?<!packets )(?<!frames )(?:(?:time ?outs?|unreachable|exceeded|filtered|lost"
    r"|prohibited|redirect|miss(?:ed|ing)|fail(?:ed|ure)?|err(?:or)?|dropped|corrupt(?:ed)?|bad|invalid"
    r"|mismatch|not? (?:answer|reply|response|ack|received))"
    rf"(?![\w-]|\.\w|(?:/\w+| (?:{_COUNTED}))*\W{{0,3}}(?:\d|none|no\b|false))|timed out(?! ?[:=]))"
)
_HEARD = re.compile(
    r"(?<![a-z])(?:receiv|recv|rcv|rx|got\b|repl|rssi|snr|ttl|hlim|bytes from|ack|pong|heard)"
)
_SENT = re.compile(r"(?<![a-z])(?:send(?!er)|sent|tx|transmit(?!ter)|downlink)")
_DOWNLINK = re.compile(r"(?:(?<![a-z])|data|confirmed)down(?:link)?(?![a-z])")
_UPLINK = re.compile(r"(?:(?<![a-z])|data|confirmed)up(?:link)?(?![a-z])|receiv")
_AWAITED = re.compile(r"(?:waiting|wait|listening) for (?:an? |the )?\w+|(?:awaiting|expecting) \w+")
_TIME = re.compile(r"(\d{4}[-/]\d\d[-/]\d\d[T ]\d\d:\d\d:\d\d(?:[.,]\d+)?(?:Z|[-+]\d\d:?\d\d)?)")
_SENDER_WORDS = ("deveui", "devaddr", "device", "node", "sender", "from", "mote", "src", "addr", "mac", "id")
_ZEROS = str.maketrans("123456789", "0" * 9)


class _Row(NamedTuple):
    line: int
    counter: str
    text: str  # for a lost packet, that of one heard near it
    run: Attempts
    delivered: str = "yes"


class _Wording:
    """How a log words its lines, as told from the first of them."""

    def __init__(self, head: list[str], options: LogOptions) -> None:
        is_ping = options.counter is None and any(map(PING_START.search, head[:20]))
        numbers = numbers_by_word(head[:5000])
        if is_ping:  # its statistics count, even if it had no reply
            self.word = next((word for word in ("seq", "icmpreq") if word in numbers), "icmpseq")
        else:
            self.word = field_name(options.counter or "") or counting_word(numbers) or ""
        self.title = self.word.replace("icmp", "icmp_")
        self.find = finder(self.word)
        lines = [line for line in head if self.word and self.find(line)]
        if not lines and not is_ping:
            words = [word for word in numbers if not word.isdecimal()]
            where = f"in its text, which has numbers after {listed(words, 20)}" if words else "in its text"
            error = no_counter(options.counter, where, numbers, "a line's number")
            if any(map(follows_words, head[:5000])):
                raise ConfigError(f"{error}; or give --format json to read the JSON among its lines")
            raise error

        self._counter = re.compile(spelling(self.word.translate(_ZEROS)) + r"\W*0*")
        # Where a log has nothing but downlinks, they are the link.
        self._has_uplinks = not all(_DOWNLINK.search(line.casefold()) for line in lines)
        self._meaning = lru_cache(maxsize=1024)(self._meaning_of)
        meanings = set(map(self.says, lines))
        self.says_heard = Kind.HEARD in meanings
        if not is_ping and not meanings & {Kind.HEARD, Kind.DOUBTFUL}:
            failures = listed(sorted({word for line in lines for word in _FAILURE.findall(self._rest(line))}))
            raise ConfigError(
                f"lines such as {lines[0].strip()[:60]!r} tell of packets sent or lost: read the receiver's "
                "log, or if this is it, put `received` before each line for a packet that came"
                + (f", and take these words out of it: {failures}" if failures else "")
            )
        named = filter(None, (options.device_column, options.session_column))
        labels = (*_SENDER_WORDS, "session", *map(field_name, named))
        patterns = {
            word: re.compile(rf"\b{spelling(word)}(?:[ _]?id)?(?![a-z])[\W_]{{0,4}}(\w+(?:[-.:]+\w+)*)", re.I)
            for word in labels
            if not self.word.endswith(word)
        } | {"time": _TIME}
        self.fields = {word: each for word, each in patterns.items() if any(map(each.search, lines[:500]))}

    def says(self, line: str) -> Kind:
        """A line about a packet that was sent is OTHER, and one that tells nothing is DOUBTFUL."""
        return self._meaning(line[:_LONGEST].translate(_ZEROS))  # with every digit 0, most lines are alike

    def _rest(self, line: str) -> str:
        """The line without its counter, and without what it only waits for."""
        return _AWAITED.sub("", self._counter.sub("_ ", line[:_LONGEST].translate(_ZEROS).casefold(), 1))

    def _meaning_of(self, line: str) -> Kind:
        rest = self._rest(line)
        if self._has_uplinks and _DOWNLINK.search(rest) and not _UPLINK.search(rest):
            return Kind.OTHER
        if _FAILURE.search(rest):
            return Kind.LOST
        if _HEARD.search(rest):
            return Kind.HEARD
        return Kind.OTHER if _SENT.search(rest) else Kind.DOUBTFUL


def text_batches(texts: Iterator[Text], options: LogOptions) -> Iterator[Batch]:
    """The first file decides which word the counter follows."""
    first = next(texts)
    head, texts = first.head.split("\n"), chain([first], texts)
    if options.counter is None and is_windows_ping(head[:HEAD]):
        yield from windows_ping_batches(texts)
        return
    wording = _Wording(head, options)
    for text in texts:
        yield from _Packets(wording).batches(text)


class _Packets:
    """Those of one file."""

    def __init__(self, wording: _Wording) -> None:
        self._wording = wording
        self._rows: list[_Row] = []
        self._lines = 0  # since the last batch, and not blank
        self._run = Attempts()
        self._run_start: int | None = 0  # among the rows, unless it was in an earlier batch
        self._last = _Row(0, "", "", self._run)  # that was heard
        self._doubt: tuple[int, str] | None = None  # a line whose counter must be the next heard

    def batches(self, text: Text) -> Iterator[Batch]:
        for first, lines, is_last in text.lines():
            if sum(max(len(row.text), _LONGEST) for row in self._rows) >= _MOST_ROWS * _LONGEST:
                yield self._batch()
            self._lines += sum(map(bool, map(str.strip, lines)))
            unended = lines.pop() if is_last else ""
            for number, line in enumerate(lines, first):
                self._read(number, line)
        if not self._is_cut_off(unended):
            self._read(first + len(lines), unended)
        self._end_run(first)
        self._settle_doubt("")
        yield self._batch()

    def _is_cut_off(self, line: str) -> bool:
        """Whether a last line without an end stops at its counter, where the one before went on."""
        went_on = not self._last.text.rstrip().endswith(self._last.counter)
        return went_on and any(map(line.endswith, self._wording.find(line)[:1]))

    def _read(self, number: int, line: str) -> None:
        found = self._wording.find(line)
        if not found:
            if start := PING_START.search(line):
                self._end_run(number)
                self._run, self._run_start = Attempts(number, start[1]), len(self._rows)
            self._run.read_summary(line)
            return
        counter, says = found[0], self._wording.says(line)
        if says is Kind.LOST:
            self._run.lose(_value(counter))
        elif len(found) > 1 and len(set(found)) > 1:
            raise LineError(
                number,
                f"it has several numbers after {self._wording.title!r}: give each packet a line, "
                f"or add the word before the right one, as in --counter WORD_{self._wording.title}",
            )
        elif says is Kind.DOUBTFUL and self._wording.says_heard:
            if self._run.host:  # one of ping's many ways to fail
                self._run.lose(_value(counter))
            elif counter != self._last.counter:
                self._settle_doubt(counter)
                self._doubt = number, counter
        elif says is not Kind.OTHER:
            if self._doubt:
                self._settle_doubt(counter)
            self._run.hear(_value(counter), is_copy="DUP" in line)
            self._last = _Row(number, counter, line, self._run)
            self._rows.append(self._last)

    def _settle_doubt(self, counter: str) -> None:
        if self._doubt and self._doubt[1] != counter:
            raise LineError(
                self._doubt[0],
                "unlike other lines, it does not say that its packet came: "
                "put `received` before such lines if so, and otherwise remove them",
            )
        self._doubt = None

    def _end_run(self, line: int) -> None:
        run, start = self._run, self._run_start
        before, after = run.margins()
        if start is None:  # too late to put them first; a trace repeats, so its end comes before its start
            before, after = 0, before + after
        elif before:
            first = self._rows[start]
            self._rows[start:start] = [
                first._replace(counter=str(n), delivered="no") for n in run.before(before)
            ]
        self._rows += [_Row(line, str(n), self._last.text, run, "no") for n in run.after(after)]

    def _batch(self) -> Batch:
        rows, wording = self._rows, self._wording
        columns = {
            word: [found[1] if (found := pattern.search(row.text, 0, _LONGEST)) else ABSENT for row in rows]
            for word, pattern in wording.fields.items()
            if not (word == "from" and self._run.host)
        }
        if self._run.host:
            columns["from"] = [row.run.host for row in rows]
        titles = {name: name for name in columns}
        titles |= {"sessionkeyid": "", "delivered": "", wording.word: wording.title}
        columns["sessionkeyid"] = [row.run.session for row in rows]
        columns["delivered"] = [row.delivered for row in rows]
        columns[wording.word] = [row.counter for row in rows]
        skipped = self._lines - len(rows)  # the rows of lost packets will be added back
        self._rows, self._lines, self._run_start = [], 0, None
        lines = [row.line for row in rows]
        return Batch("text", lines, titles, columns.__getitem__, skipped, wording.word, bool(self._run.host))


def _value(counter: str) -> int:
    return int(counter, 16 if "x" in counter or "X" in counter else 10)
