"""Files of nothing but numbers: a 0/1 trace, or a list of counters."""

import re
from collections.abc import Iterator
from itertools import pairwise

from alc_proto.errors import ConfigError
from alc_proto.logs.errors import LineError
from alc_proto.logs.numbers import is_dense, whole_number, whole_numbers
from alc_proto.logs.records import Batch
from alc_proto.logs.runs import Runs
from alc_proto.logs.source import Text

_MOST_TITLES = 20
_SAMPLE = 2000  # lines
_SEPARATORS = r"""\s,;|"'\[\]"""
_TOKEN = re.compile(f"[^{_SEPARATORS}]+")
_NO_BIT = re.compile(f"[^01`{_SEPARATORS}]")
_COMMENT = re.compile(r"#.*")
_SAYS_LOST = re.compile(r"\W*(is.?)?(lost|loss|drop(ped)?|erased|erasure|missed)\W*", re.IGNORECASE)


class Plain:
    """The first lines of such a file: some titles, and the numbers under them."""

    def __init__(self, lines: list[str]) -> None:
        kept = [(index, _content(line)) for index, line in enumerate(lines[:_SAMPLE])]
        kept = [(index, line) for index, line in kept if _TOKEN.search(line)]
        titles = next(
            (at for at, (_, line) in enumerate(kept[: _MOST_TITLES + 1]) if _is_numbers(line)), len(kept)
        )
        self.titles = [line for _, line in kept[:titles]]
        self.body = [line for _, line in kept[titles:]]
        self._start = kept[titles][0] if self.body else 0

    def is_most_of_it(self) -> bool:
        """Or else it is text with a few bare numbers in it."""
        numbered_titles = sum(any(map(str.isdigit, title)) for title in self.titles)
        is_long = bool(self.body) and len(_TOKEN.findall(self.body[0])) + len(self.body[0]) > 12
        return 2 * sum(map(_is_numbers, self.body)) > len(self.body) and (
            is_long or numbered_titles <= max(2, len(self.body))
        )

    def is_bits(self) -> bool:
        tokens = _TOKEN.findall("\n".join(self.body))
        if any(token.strip("01") for token in tokens):
            return bool(re.match(r"[01]{20}", tokens[0]))
        if self.titles and _SAYS_LOST.fullmatch(self.titles[-1]):
            raise ConfigError(
                f"its heading is {self.titles[-1]!r}, but 1 must mean delivered: "
                "if it does, give --format bits"
            )
        if len(tokens) > 1 and all(re.fullmatch(r"0|1\d{0,9}", token) for token in tokens):
            steps = [int(after) - int(before) for before, after in pairwise(tokens)]
            steady = all(0 < step < 100 for step in steps) or all(0 < -step < 100 for step in steps)
            if steady and max(map(len, tokens)) > 1:
                raise ConfigError(
                    "it could be a 0/1 trace or counters: give --format bits or --format counters"
                )
        return True

    def is_one_list(self) -> bool:
        """One number to a line, or one line. Lines such as 5,120 and 6,118 are two columns."""
        if len(self.body) == 1:
            return True
        numbers = [number for number in whole_numbers(self.body) if number is not None]
        is_split = all(len(_TOKEN.findall(line)) > 1 for line in self.body)
        if is_split:
            return len(numbers) == len(self.body) and is_dense(numbers)
        return whole_number(self.body[0]) is not None

    def add_bits(self, text: Text, runs: Runs) -> None:
        for number, block in self._blocks(text):
            if stray := _NO_BIT.search(block):
                raise LineError(
                    number + block.count("\n", 0, stray.start()),
                    f"a trace holds 1 for delivered and 0 for lost, not {stray[0]!r}",
                )
            bits = block.encode().translate(None, bytes(set(range(256)) - set(b"01")))
            runs.extend(bits.startswith(b"0"), list(map(len, re.findall(b"0+|1+", bits))))

    def counter_batches(self, text: Text, *, every_number: bool) -> Iterator[Batch]:
        """`every_number` says that a line may hold several."""
        skipped = len(self.titles)
        for number, block in self._blocks(text):
            cells = block.removesuffix("\n").split("\n")
            lines: range | list[int] = range(number, number + len(cells))
            if not all(map(str.isdecimal, cells)):
                split = every_number or len(self.body) == 1
                found = [
                    (line, cell)
                    for line, content in zip(lines, map(_content, cells), strict=True)
                    if _TOKEN.search(content)
                    for cell in (_TOKEN.findall(content) if split else [content])
                ]
                lines, cells = [line for line, _ in found], [cell for _, cell in found]
            yield Batch("counters", lines, {"1": ""}, {"1": cells}.__getitem__, skipped, "1")
            skipped = 0

    def _blocks(self, text: Text) -> Iterator[tuple[int, str]]:
        """The text under the titles and without comments, in blocks that split no number."""
        number, rest, above = text.first_line + self._start, "", self._start
        for block, is_last in text.marked():
            block, above = rest + block.split("\n", above)[-1], 0
            last_line = "" if is_last else block[block.rfind("\n") + 1 :]
            rest = "#" if "#" in last_line else re.split(f"[{_SEPARATORS}]", last_line[-40:])[-1]
            block = _COMMENT.sub("", block) if "#" in block else block
            if not block.isspace():
                yield number, block.removesuffix(rest)
            number += block.count("\n")


def _content(line: str) -> str:
    return line.partition("#")[0].strip().strip("`").strip(",;|")


def _is_numbers(line: str) -> bool:
    if re.match(r"[01]{12}", line):
        return True
    return all(whole_number(token) is not None for token in _TOKEN.findall(line)[:100])
