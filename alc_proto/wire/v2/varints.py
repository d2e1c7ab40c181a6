"""construct's VarInt, which is unsigned LEB128, in a form that is quick to call."""

from alc_proto.drops import Drop
from alc_proto.errors import FrameError

_MOST_BITS = 63

SMALL = [bytes([value]) for value in range(128)]
"""Those of one byte."""


def varint(value: int) -> bytes:
    if value < 128:
        return SMALL[value]
    if value < 16384:
        return bytes((value & 127 | 128, value >> 7))
    return bytes((value & 127 | 128,)) + varint(value >> 7)


def varint_size(value: int) -> int:
    return 1 if value < 128 else (value.bit_length() + 6) // 7


class Reader:
    """Takes fields from the front of some bytes. It raises FrameError where there are too few."""

    __slots__ = ("data", "position")

    def __init__(self, data: bytes, position: int = 0) -> None:
        self.data = data
        self.position = position

    def varint(self) -> int:
        data, position = self.data, self.position
        try:
            value = byte = data[position]
            if byte > 127:
                value, shift = byte & 127, 7
                while byte > 127:
                    if shift >= _MOST_BITS:
                        raise FrameError(Drop.MALFORMED, "a number that is too long")
                    position += 1
                    byte = data[position]
                    value |= (byte & 127) << shift
                    shift += 7
        except IndexError:
            raise FrameError(Drop.TRUNCATED) from None
        self.position = position + 1
        return value

    def take(self, count: int) -> bytes:
        start = self.position
        self.position = end = start + count
        if end > len(self.data):
            raise FrameError(Drop.TRUNCATED)
        return self.data[start:end]
