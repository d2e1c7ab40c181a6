"""GF(256) on whole symbols. A symbol is a little-endian integer, so addition is XOR and padding is free."""

from collections.abc import Sequence

_POLYNOMIAL = 0x11D

from_bytes = int.from_bytes  # each lookup of a class method makes an object


def _tables() -> tuple[list[bytes], bytes]:
    powers = [1]
    while len(powers) < 255:
        doubled = powers[-1] << 1
        powers.append(doubled ^ _POLYNOMIAL if doubled > 255 else doubled)
    logs = bytes([255, *(powers.index(value) for value in range(1, 256))])
    products = [logs.translate(bytes([*powers[log:], *powers[:log], 0])) for log in logs[1:]]
    return [bytes(256), *products], bytes([0, *(powers[-log] for log in logs[1:])])


TIMES, INVERSE = _tables()
"""TIMES[c] is the `bytes.translate` table that multiplies by c; INVERSE[c] is 1/c."""


def to_bytes(value: int) -> bytes:
    """A symbol without its zero padding."""
    return value.to_bytes((value.bit_length() + 7) >> 3, "little")


def scale(value: int, factor: int) -> int:
    """Each byte of `value` times `factor`."""
    if factor == 1:
        return value
    return from_bytes(to_bytes(value).translate(TIMES[factor]), "little")


def combine(symbols: Sequence[bytes], coefficients: bytes) -> tuple[int, int]:
    """The linear combination, and the length of the longest symbol in it."""
    total = longest = 0
    for position, factor in enumerate(coefficients):
        if factor:
            symbol = symbols[position]
            total ^= from_bytes(symbol if factor == 1 else symbol.translate(TIMES[factor]), "little")
            if len(symbol) > longest:
                longest = len(symbol)
    return total, longest
