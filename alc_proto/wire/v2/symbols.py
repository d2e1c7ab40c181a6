"""What is inside a lane's symbol: a *bundle* of whole messages, or a *fragment* of one."""

from collections.abc import Iterable
from typing import NamedTuple

from alc_proto.drops import Drop
from alc_proto.errors import FrameError
from alc_proto.wire.v2.definition import FRAGMENT, HAS_WAIT
from alc_proto.wire.v2.varints import SMALL, Reader, varint

MOST_BESIDE_DATA = 16
"""The bytes that a symbol is taken to add to its data. It can add more only at extremes of every field."""


class Symbol(NamedTuple):
    seq: int
    """Of its first message."""
    wait: float
    """The seconds for which an ordered lane waits for the symbols before this one."""
    pieces: list[bytes]
    """A bundle's messages, or the one piece of a fragment."""
    size: int | None
    """Of a fragment's whole message. It is None in a bundle."""
    position: int
    """How many fragments of that message come before this one. They have the numbers just before its own."""


def build_front(seq: int, wait: float | None, is_fragment: bool) -> bytes:
    head = seq << 2 | (FRAGMENT if is_fragment else 0)
    return varint(head) if wait is None else varint(head | HAS_WAIT) + varint(max(int(wait * 1000), 0))


def build_bundle(messages: Iterable[bytes]) -> bytes:
    """What follows the front."""
    return b"".join(
        [(SMALL[len(each)] if len(each) < 128 else varint(len(each))) + each for each in messages]
    )


def build_place(size: int, position: int) -> bytes:
    """What comes between a fragment's front and its piece."""
    return varint(size) + varint(position)


def parse_symbol(data: bytes) -> Symbol:
    reader = Reader(data)
    head = reader.varint()
    wait = reader.varint() / 1000 if head & HAS_WAIT else 0.0
    if head & FRAGMENT:
        size, position = reader.varint(), reader.varint()
        return Symbol(head >> 2, wait, [data[reader.position :]], size, position)
    pieces, start, end = [], reader.position, len(data)
    while start < end:
        length = data[start]
        start += 1
        if length > 127:
            reader.position = start - 1
            length, start = reader.varint(), reader.position
        pieces.append(data[start : (start := start + length)])
    if start > end:
        raise FrameError(Drop.TRUNCATED)
    return Symbol(head >> 2, wait, pieces, None, 0)
