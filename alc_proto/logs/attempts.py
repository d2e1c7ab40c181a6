"""Losses before the first packet heard and after the last. No gap shows them, but a text may tell of them."""

import re

PING_BITS = 16
PING_START = re.compile(r"\bPING(?:6\(.{0,99}--> (?=\S)| (?=.{0,300}\d(?:\(\d+\) | data bytes)))([^\s(]+)")
_PING_END = re.compile(
    r"(\d{1,9}) packets transmitted, (\d{1,9}) (?:packets )?received(.{0,99}time \d+ ?ms)?"
)
_WRAP = 1 << PING_BITS
_STRIDE = _WRAP // 4  # a step that is taken neither for a reset nor for a jump


class Attempts:
    """One run of ping, or a whole file of other text. The counters that it gives are of lost packets."""

    def __init__(self, line: int = 0, host: str = "") -> None:
        self.host = host  # that ping was given
        self.session = str(line) if host else ""
        self._replies = self._losses = 0  # lines of each kind
        self._heard: tuple[int, int] | None = None  # the first and the newest, unwrapped
        self._lost: tuple[int, int] | None = None  # the first and the last that a line has named
        self._summary: tuple[int, int, bool] | None = None  # sent, received, and whether it counts from 1

    def hear(self, counter: int, *, is_copy: bool) -> None:
        self._replies += not is_copy
        if self._heard is None:
            self._heard = counter, counter
        elif self.host:
            self._heard = self._heard[0], max(self._heard[1], self._unwrapped(counter))
        else:
            self._heard = self._heard[0], counter

    def lose(self, counter: int) -> None:
        self._losses += 1
        if self.host:
            counter = self._unwrapped(counter)
        self._lost = self._lost[0] if self._lost else counter, counter

    def read_summary(self, line: str) -> None:
        if self.host and (end := _PING_END.search(line)):
            self._summary = int(end[1]), int(end[2]), bool(end[3])

    def margins(self) -> tuple[int, int]:
        """How many were lost before the first that was heard, and after the last."""
        first, last = self._heard or (0, -1)
        if self._summary and self._summary[1] == self._replies:  # or else the log was cut down
            sent, _, from_one = self._summary
            start = int(first > 0 and (from_one or last >= sent))
            if last < start + sent:
                return first - start, start + sent - 1 - last
        if self._lost is None:
            return 0, 0
        if self._heard is None:
            return 0, max(0, self._lost[1] - self._lost[0] + 1) if self.host else 0
        before, after = first - self._lost[0], self._lost[1] - last  # unless these are some other numbers
        return before if 0 < before <= self._losses else 0, after if 0 < after <= self._losses else 0

    def before(self, count: int) -> list[int]:
        """Enough of the counters to span so many losses before the first packet heard."""
        first = self._heard[0] if self._heard else 0
        return list(range(first - count, first, _STRIDE))

    def after(self, count: int) -> list[int]:
        last = self._heard[1] if self._heard else -1
        counters = [*range(last + 1, last + count, _STRIDE), last + count] if count else []
        return [counter % _WRAP for counter in counters] if self.host else counters

    def _unwrapped(self, counter: int) -> int:
        near = max(self._heard[1] if self._heard else -1, self._lost[1] if self._lost else -1)
        return counter if near < 0 else near + (counter - near + _WRAP // 2) % _WRAP - _WRAP // 2
