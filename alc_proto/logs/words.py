"""Numbers in running text, each known by the word before it."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator

from alc_proto.errors import ConfigError
from alc_proto.logs.errors import either, listed
from alc_proto.logs.names import UNRANKED, WEAK, counter_rank, field_name, is_frame_counter
from alc_proto.logs.numbers import counts_packets, has_gaps, is_dense, whole_number

_TOKEN = re.compile(r"0[xX][\da-fA-F]+|(?:(?<!\w)-)?\d+(?:[-.:/]\d+)*|[^\W\d]\w*")
_GLUED = re.compile(r"([^\W\d]+)(\d+)")  # as in "hello12"
_COUNTER = r"[^\w\n]{0,8}?(?<!\W-)(0x[\da-f]{1,15}|\d{1,18})(?:\.0+)?(?!\d|[-.:]\d|/\d+/)"
_MEASURE = re.compile(
    r".*(time|stamp|millis|tmst|rssi|snr|temp|temperature|volt|voltage|distance|length|size|heap)(ms|s)?"
    r"|t|ts|ms|s|sec|seconds|at|ttl|hlim|len|bat|battery|hum|humidity|ch|channel|sf|line|row"
    r"|lost|loss|missed|errors?|dropped|failed"
)
_OWN_COUNT = re.compile(r"\d+|received|recv|rx|got|total|count|packets|no|id|index")

Numbers = dict[str, list[int]]
"""The whole numbers after each word. Those after no word go by their place among a line's numbers."""


def numbers_by_word(lines: Iterable[str]) -> Numbers:
    found: Numbers = defaultdict(list)
    for line in lines:
        for word, number in dict(reversed(list(_numbers(line[:2000])))).items():
            found[word].append(number)
    return found


def _numbers(line: str) -> Iterator[tuple[str, int]]:
    words: list[str] = []
    place = 0
    for token in _TOKEN.findall(line):
        if token[0] != "-" and not token[0].isdecimal():
            words.append(token)
            if glued := _GLUED.fullmatch(token):
                yield field_name(glued[1]), int(glued[2][:18])
            continue
        place += 1
        digits = token.partition("/")[0] if token.count("/") == 1 else token  # as in "12/100"
        digits = re.sub(r"\.0+$", "", digits)
        if "." not in digits and (number := whole_number(digits)) is not None:
            word, phrase = field_name("".join(words[-1:])), field_name("".join(words[-2:]))
            if counter_rank(phrase) < UNRANKED and not is_frame_counter(word):  # as in "packet no"
                word = phrase
            yield word or str(place), number
        words = []


def finder(word: str) -> Callable[[str], list[str]]:
    """A function that gives the numbers after the word in a line, however that is spaced and cased."""
    if word.isdecimal():
        return lambda line: [str(number) for name, number in _numbers(line) if name == word]
    return re.compile(rf"(?<![^\W\d]){spelling(word)}_?{_COUNTER}", re.IGNORECASE).findall


def spelling(word: str) -> str:
    """A pattern for the ways in which a text may write a field's name."""
    return r"[\W_]{0,3}".join(map(re.escape, word))


def is_measure(name: str) -> bool:
    return _MEASURE.fullmatch(name) is not None


def counting_word(numbers: Numbers, prefix: str = "") -> str | None:
    """The word that is named like a counter, or else the one whose numbers count. `prefix` is for advice."""
    most = max(map(len, numbers.values()), default=0)
    counting = [word for word, each in numbers.items() if counts_packets(each) and not is_measure(word)]
    ranks = {word: counter_rank(word) for word, each in numbers.items() if len(each) > 1 or most == 1}
    best = min(ranks.values(), default=UNRANKED)
    words = [word for word, rank in ranks.items() if rank == best < UNRANKED]
    if best == WEAK:  # "packet 12 bytes" is no counter, and "packet 5: hello 7" has two
        words = [
            word
            for word in words
            if is_dense(numbers[word]) and len(set(numbers[word])) > len(numbers[word]) / 3
        ]
    if not words:
        words = counting
        if len(words) == 1 and (len(numbers[words[0]]) < 4 or _may_be_own_count(words[0], numbers)):
            return None
    elif not any(has_gaps(numbers[word]) for word in words):
        words += [word for word in counting if has_gaps(numbers[word]) and not word.isdecimal()]
    if len(words) > 1:
        words.sort(key=lambda word: not has_gaps(numbers[word]))
        raise ConfigError(
            f"the numbers after {listed(words)} could each be the counter: "
            f"give {either('counter', (prefix + word for word in words))}"
        )
    return words[0] if words else None


def _may_be_own_count(word: str, numbers: Numbers) -> bool:
    """A number after no word may as well be a time, and one without gaps the number of packets heard."""
    return word.isdecimal() or (_OWN_COUNT.fullmatch(word) is not None and not has_gaps(numbers[word]))
