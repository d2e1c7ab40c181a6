"""Incremental Gauss-Jordan elimination over the live window. XOR is GF(256) with coefficients 0 and 1."""

from alc_proto.coding.field import INVERSE, TIMES, from_bytes, scale, to_bytes

Solved = list[tuple[int, bytes]]


class Decoder:
    """Keeps the equations that it cannot solve yet, in reduced row echelon form.

    A row is (coefficients, value), with one byte of coefficient for each message from `oldest` on. Its
    pivot is its newest unknown, so an unknown can expire without taking anything live with it.
    """

    __slots__ = ("_rows", "_symbols", "missing", "newest", "oldest")

    def __init__(self, oldest: int) -> None:
        self.oldest = oldest
        self.newest = oldest - 1
        self.missing = 0
        """The live messages not yet known; bit 0 is `oldest`."""
        self._symbols: list[bytes | None] = []  # ends at `newest`; outlasts `oldest` for late packets
        self._rows: dict[int, tuple[int, int]] = {}

    def need(self) -> int:
        """The missing messages that are not pivots: each takes one more symbol."""
        need = self.missing
        for pivot in self._rows:
            need ^= 1 << pivot - self.oldest
        return need

    def advance(self, oldest: int, newest: int, keep: int) -> int:
        """Move the live window forward, and return how many messages left it unknown.

        The last `keep` symbols stay: the live ones, and any more that late packets may need.
        """
        expired = 0
        steps = oldest - self.oldest
        if steps > 0:
            if oldest > self.newest:
                expired = self.missing.bit_count() + oldest - self.newest - 1
                self.missing = 0
                self._rows.clear()
            elif self.missing:
                expired = self._expire(steps)
            self.oldest = oldest
        added = newest - self.newest
        if added > 0:
            live = newest - self.oldest + 1
            self.missing |= (1 << live) - (1 << live - added if live > added else 1)
            symbols = self._symbols
            if added == 1 and len(symbols) == keep:
                del symbols[0]
                symbols.append(None)
            else:
                symbols += [None] * min(added, keep)
                del symbols[:-keep]
            self.newest = newest
        return expired

    def append(self, oldest: int, symbol: bytes, keep: int) -> None:
        """`advance` to the next message and add its symbol, with nothing missing. It is much faster."""
        if oldest > self.oldest:
            self.oldest = oldest
        self.newest += 1
        self._symbols.append(symbol)
        del self._symbols[:-keep]

    def symbol_of(self, number: int) -> bytes | None:
        """If it is known and still kept."""
        index = number - self.newest - 1
        return self._symbols[index] if -len(self._symbols) <= index < 0 else None

    def forget_equations(self) -> None:
        self._rows.clear()

    def add_symbol(self, number: int, symbol: bytes) -> Solved:
        """Take one message's symbol, and return the other messages that it reveals."""
        index = number - self.newest - 1
        if index < -len(self._symbols) or self._symbols[index] is not None:
            return []
        position = number - self.oldest
        if position >= 0 and self._rows:
            solved = self._insert(1 << 8 * position, from_bytes(symbol, "little"))
            return [other for other in solved if other[0] != number]
        self._symbols[index] = symbol
        if position >= 0:
            self.missing ^= 1 << position
        return []

    def add_repair(self, first: int, coefficients: bytes, value: int) -> Solved:
        """Take a combination of the messages from `first` on, and return the messages that it reveals."""
        row = 0
        symbols = self._symbols
        end = self.newest + 1
        for number, factor in enumerate(coefficients, first):
            if not factor:
                continue
            symbol = symbols[number - end] if end - number <= len(symbols) else None
            if symbol is not None:
                value ^= from_bytes(symbol.translate(TIMES[factor]), "little")
            elif number >= self.oldest:
                row |= factor << 8 * (number - self.oldest)
            else:
                return []  # a late repair that holds a message already given up
        return self._insert(row, value)

    def _insert(self, row: int, value: int) -> Solved:
        rows = self._rows
        for pivot, (other, other_value) in rows.items():
            if factor := row >> 8 * (pivot - self.oldest) & 255:
                row ^= scale(other, factor)
                value ^= scale(other_value, factor)
        if not row:
            return []
        position = (row.bit_length() - 1) >> 3
        rows[self.oldest + position] = self._eliminate(position, row, value)
        solved = [(number, to_bytes(known)) for number, (row, known) in rows.items() if not row & row - 1]
        for number, symbol in solved:
            del rows[number]
            self._symbols[number - self.newest - 1] = symbol
            self.missing ^= 1 << number - self.oldest
        solved.sort()
        return solved

    def _eliminate(self, position: int, row: int, value: int) -> tuple[int, int]:
        """Scale a row to 1 at `position`, use it to clear that column in all others, and return it."""
        inverse = INVERSE[row >> 8 * position & 255]
        row, value = scale(row, inverse), scale(value, inverse)
        for pivot, (other, other_value) in self._rows.items():
            if factor := other >> 8 * position & 255:
                self._rows[pivot] = other ^ scale(row, factor), other_value ^ scale(value, factor)
        return row, value

    def _expire(self, steps: int) -> int:
        """Eliminate each expiring unknown with the oldest row that holds it, and drop that row."""
        rows = self._rows
        leaving = self.missing & (1 << steps) - 1
        for position in range(leaving.bit_length()):
            holders = [pivot for pivot, (row, _) in rows.items() if row >> 8 * position & 255]
            if holders:
                self._eliminate(position, *rows.pop(min(holders)))
        for pivot, (row, value) in rows.items():
            rows[pivot] = row >> 8 * steps, value
        self.missing >>= steps
        return leaving.bit_count()
