"""The values in a stream of JSON, of which only one at a time is in memory."""

import json
import re
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, NamedTuple

from alc_proto.logs.errors import LineError
from alc_proto.logs.source import LONGEST, Text

_DEEPEST = 8  # lists and large objects around an event
_MOST_MEMBERS = 1000  # a large object with more is a list of events by their ids
_SPACE = re.compile(r"\s*")
_SPACE_OR_COMMAS = re.compile(r"[\s,]*")
_NEXT_LINE = re.compile(r"[\s,]*+(?=\{)")
_NEXT_ITEM = re.compile(r"\s*+,\s*+(?=\{)")
# A value opens a line, or follows an MQTT topic (mosquitto_sub -v) or the tag of a server-sent event.
_OPENS_LINE = re.compile(r'^[^\S\n]*+(?:[^\s,;"{\[/]*/[^\s,;"{]+ |data: ?)?(?=\{|\[\s*[{\]])', re.MULTILINE)
_AFTER_WORDS = re.compile(r"""(?!#|//)([^\n"{]*?)(?=\{\s*["'}]|\[\s*\{\s*["}]|(?<![^\n])\[\s*[{\]])""")
_TOPIC = re.compile(r"(?<!\S)(?=\S*[^\W\d])[^\s/]*/\S+(?= $)")
_UP_TO_JSON = re.compile(r'(?:[^{"]++|"(?!:))*+')  # an object, or the end of a member's name
_decode = json.JSONDecoder().raw_decode


class Around(NamedTuple):
    """Where a value was found."""

    topic: str = ""
    path: str = ""  # the keys that lead to its list
    members: dict[str, Any] | None = None  # what came before that list in the objects around it


Found = tuple[int, Any, Around]
"""A line, the value that starts there or None for other text, and where that is."""

_TOP = Around()


def opens_a_line(head: str) -> bool:
    return _OPENS_LINE.search(head) is not None


def follows_words(line: str) -> bool:
    return _AFTER_WORDS.match(line) is not None


class JsonValues:
    """Objects one after another, with any text between lines. Lists are opened, and so are large objects."""

    def __init__(self, text: Text) -> None:
        self._blocks = text.blocks
        self._first_line = self._line = text.first_line
        self._text = ""
        self._at = self._counted = 0  # `_line` is the line at `_counted`
        self._ended = False

    def __iter__(self) -> Iterator[Found]:
        while first := self._peek(_SPACE_OR_COMMAS):
            around = _TOP
            if first != "{":
                words = _AFTER_WORDS.match(self._text, self._at)
                if words is None:
                    yield self._other_line()
                    continue
                topic = _TOPIC.search(words[1][-300:])
                self._at, around = words.end(), Around(topic[0] if topic else "")
            else:
                yield from self._objects(_NEXT_LINE, around)
            if self._ended and self._is_cut_off():  # the log is still being written
                yield self._line_now(), None, around
                return
            yield from self._value(around, 0)

    def whole_objects(self) -> Iterator[tuple[int, dict[str, Any] | None]]:
        """For a reader that can go on after damage: the outermost objects that are whole, with their lines.

        An object that is damaged, or too large to hold, is searched for others. None marks damage.
        """
        is_in_large_object = False
        while first := self._peek(_UP_TO_JSON):
            line, start = self._line_now(), self._at
            self._at += 1
            if first == "{":
                try:
                    value, self._at = _decode(self._text, start)
                except (ValueError, RecursionError) as error:
                    if getattr(error, "pos", start) - start > LONGEST // 2:
                        is_in_large_object = True
                    else:
                        yield line, None
                else:
                    yield line, value
            elif not is_in_large_object:  # a member whose object has lost its start
                yield line, None

    def _peek(self, blank: re.Pattern[str] = _SPACE) -> str:
        """The next character that is not blank, with a whole event's worth of text in hand behind it."""
        while True:
            self._at = blank.match(self._text, self._at).end()  # type: ignore[union-attr]
            if self._ended or len(self._text) - self._at > LONGEST:
                return self._text[self._at : self._at + 1]
            block = next(self._blocks, None)
            self._line_now()
            self._text, self._at, self._counted = self._text[self._at :] + (block or ""), 0, 0
            self._ended = block is None

    def _line_now(self) -> int:
        self._line += self._text.count("\n", self._counted, self._at)
        self._counted = self._at
        return self._line

    def _objects(self, gap: re.Pattern[str], around: Around) -> Iterator[Found]:
        """The objects ahead that are each followed by another. It saves a fifth of the time on small ones."""
        text, at, line = self._text, self._at, self._line_now()
        stop = len(text) if self._ended else len(text) - LONGEST
        with suppress(ValueError, RecursionError):
            while at < stop and text[at] == "{":
                value, end = _decode(text, at)
                if not (following := gap.match(text, end)):
                    break
                yield line, value, around
                end = following.end()
                line, at = line + text.count("\n", at, end), end
        self._at, self._counted, self._line = at, at, line
        self._peek()

    def _other_line(self) -> Found:
        line, end = self._line_now(), self._text.find("\n", self._at)
        content = self._text[self._at : end if end >= 0 else None]
        if line > self._first_line and '":' in content and not content.startswith(("#", "//")):
            raise LineError(line, "it is not a whole JSON object; correct or remove it")
        self._at += len(content)
        return line, None, _TOP

    def _is_cut_off(self) -> bool:
        end = self._text.find("\n", self._at)
        if end >= 0 and _SPACE.fullmatch(self._text, end) is None:
            return False
        try:
            _decode(self._text, self._at)
        except (ValueError, RecursionError):
            rest = self._text[self._at :]
            is_open = rest.startswith("{") and rest.count("{") > rest.count("}")
            return is_open and self._line_now() > self._first_line
        return False

    def _value(self, around: Around, depth: int) -> Iterator[Found]:
        line = self._line_now()
        if depth > _DEEPEST:
            raise self._invalid("nested too deeply")
        if self._text.startswith("[", self._at):
            for _ in self._items("]"):
                yield from self._objects(_NEXT_ITEM, around)
                yield from self._value(around, depth + 1)
        elif (value := self._whole()) is not ...:
            yield line, value, around
        else:
            yield from self._large_object(around, depth)

    def _whole(self) -> Any:
        """The next value, or `...` for an object that runs past the text in hand or is damaged."""
        try:
            value, self._at = _decode(self._text, self._at)
        except (ValueError, RecursionError) as error:
            if not self._ended and self._text.startswith("{", self._at):
                return ...
            self._at = getattr(error, "pos", self._at)
            why = getattr(error, "msg", "too large a value")
            is_long = not self._ended and why.startswith("Unterminated")
            raise self._invalid(f"a text of over {LONGEST:,} characters" if is_long else why) from None
        return value

    def _large_object(self, around: Around, depth: int) -> Iterator[Found]:
        line, own = self._line_now(), dict[str, Any]()
        is_list, size, wrapped = False, 0, 0
        for _ in self._items("}"):
            if not self._text.startswith('"', self._at):
                raise self._invalid("Expecting a name in double quotes")
            key = self._whole()
            self._take(":")
            first, start = self._peek(), self._at
            if first == "[" or (value := self._whole()) is ...:
                inside = Around(around.topic, f"{around.path}/{key}", (around.members or {}) | own)
                for found in self._value(inside, depth + 1):
                    wrapped += type(found[1]) is dict
                    yield found
                continue
            own[key] = value
            size += len(key) + self._at - start
            if is_list := is_list or len(own) > _MOST_MEMBERS or size > LONGEST:
                yield from ((self._line_now(), member, around) for member in own.values())
                own = {}
        if is_list or wrapped <= _MOST_MEMBERS:  # or else it only wraps events, whatever its own fields
            yield line, own, around

    def _items(self, closer: str) -> Iterator[None]:
        """Stops at each item of the list or object that opens here, for the caller to read it."""
        self._at += 1
        more = self._peek() != closer
        while more:
            yield
            if more := self._peek() == ",":
                self._at += 1
                self._peek()
        self._take(closer)

    def _take(self, expected: str) -> None:
        if self._peek() != expected:
            raise self._invalid(f"Expecting {expected!r}")
        self._at += 1

    def _invalid(self, why: str) -> LineError:
        advice = "correct or remove it" + ("" if self._text.isascii() else ", or save the file as UTF-8")
        if self._ended and self._text.count("\n", self._at) < 2 and self._text.rstrip()[-1:] not in "]}":
            advice = (
                "the file is cut off, so export it again, or close its brackets after the last whole event"
            )
        return LineError(self._line_now(), f"it is not valid JSON ({why}); {advice}")
