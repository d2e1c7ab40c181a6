"""Coding vectors: from the set of messages in a repair symbol to their coefficients."""

from enum import IntEnum

from alc_proto.config import MAX_WINDOW


class Coding(IntEnum):
    """The kind of repair symbol that a scheme sends."""

    COPY = 0
    """One earlier message."""
    XOR = 1
    """The XOR of any live messages."""
    PREFIX = 2
    """A GF(256) combination of all live messages up to a chosen end."""


COPY, XOR, PREFIX = Coding  # for the packet path: looking up an enum's member is slow

_OFFSETS = 4096
_BIT_TO_BYTE = bytes.maketrans(b"01", b"\0\1")


def _mix(value: int) -> int:
    value = (value + 1) * 0x9E3779B1 & 0xFFFFFFFF
    value = (value ^ value >> 15) * 0x85EBCA6B & 0xFFFFFFFF
    return value ^ value >> 13


_STREAM = bytes(1 + _mix(index) % 255 for index in range(_OFFSETS + MAX_WINDOW))


def coefficients(coding: Coding, mask: int, number: int, repeat: int, slot: int) -> bytes:
    """One coefficient for each message from the oldest live one, for a packet's repair in `slot`."""
    if coding is PREFIX:
        return dense((number & 1023) << 12 | repeat << 4 | slot, mask.bit_length())
    return bin(mask)[:1:-1].encode().translate(_BIT_TO_BYTE)


def dense(seed: int, count: int) -> bytes:
    """Up to 256 pseudo-random coefficients, none of which is 0."""
    offset = _mix(seed) % _OFFSETS
    return _STREAM[offset : offset + count]
