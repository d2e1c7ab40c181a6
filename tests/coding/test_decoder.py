"""The decoder against plain Gaussian elimination over everything ever received."""

from random import Random

import pytest

from alc_proto.coding.decoder import Decoder
from alc_proto.coding.field import INVERSE, TIMES


def times(a, b):
    product = 0
    for bit in range(8):
        product ^= (b >> bit & 1) * a
        a = a << 1 ^ (0x11D if a & 0x80 else 0)
    return product


class Everything:
    """Keeps every equation for ever, in reduced form."""

    def __init__(self):
        self.rows = {}

    def add(self, row):
        for pivot, other in self.rows.items():
            row = self._cleared(row, other, pivot)
        if row:
            pivot = min(row)
            row = {seq: TIMES[INVERSE[row[pivot]]][factor] for seq, factor in row.items()}
            self.rows = {p: self._cleared(other, row, pivot) for p, other in self.rows.items()} | {pivot: row}

    @staticmethod
    def _cleared(row, by, column):
        factor = row.get(column, 0)
        summed = {seq: row.get(seq, 0) ^ TIMES[factor][by.get(seq, 0)] for seq in row | by}
        return {seq: value for seq, value in summed.items() if value}

    def known(self):
        return {pivot for pivot, row in self.rows.items() if len(row) == 1}


def test_the_field_is_gf256_with_polynomial_11d():
    assert all(TIMES[a][b] == times(a, b) for a in range(256) for b in range(256))
    assert all(times(a, INVERSE[a]) == 1 for a in range(1, 256))


@pytest.mark.parametrize("largest_factor", [1, 255])
@pytest.mark.parametrize("seed", range(12))
def test_it_finds_every_live_message_that_the_equations_determine(seed, largest_factor):
    rng, window = Random(seed), 4 + seed
    symbols = [rng.randbytes(rng.randrange(6)) + b"\1" for _ in range(120)]
    decoder, reference, found, recovered = Decoder(0), Everything(), set(), 0
    for seq, symbol in enumerate(symbols):
        if rng.random() < 0.45:
            continue
        oldest = max(seq - window + 1, 0)
        decoder.advance(oldest, seq, window)
        solved = decoder.add_symbol(seq, symbol)
        reference.add({seq: 1})
        factors = bytes(rng.randint(0, largest_factor) for _ in range(rng.randint(0, seq - oldest)))
        value = 0
        for other, factor in enumerate(factors, oldest):
            value ^= int.from_bytes(bytes(times(factor, byte) for byte in symbols[other]), "little")
        solved += decoder.add_repair(oldest, factors, value)
        reference.add({other: factor for other, factor in enumerate(factors, oldest) if factor})

        assert all(symbols[other] == decoded for other, decoded in solved)
        found |= {seq, *dict(solved)}
        recovered += len(solved)
        live = set(range(oldest, seq + 1))
        assert found & live == reference.known() & live
        assert decoder.missing == sum(1 << other - oldest for other in live - found)
    assert recovered


def test_it_solves_what_peeling_cannot():
    a, b, c = 0x11, 0x22, 0x47
    decoder = Decoder(0)
    decoder.advance(0, 2, 16)
    assert decoder.add_repair(0, b"\1\1\0", a ^ b) == []
    assert decoder.add_repair(0, b"\0\1\1", b ^ c) == []
    assert decoder.need() == 0b001
    assert decoder.add_repair(0, b"\1\1\1", a ^ b ^ c) == [(0, b"\x11"), (1, b"\x22"), (2, b"\x47")]
