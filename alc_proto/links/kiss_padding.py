"""Short datagrams through a modem that takes no frame under 15 bytes, the least that AX.25 has.

A datagram of n < 15 bytes travels as the byte `111nnnn1`, the datagram, and zeros up to 15 bytes. Longer
ones travel as they are, so a peer that knows no padding still reads them. The exception is a datagram that
could be taken for padding: it gets the byte FF in front, and so does one that could be taken for that.

No packet of any wire version starts with two set bits, and no AX.25 frame with an odd byte.
"""

SHORTEST_FRAME = 15

_MARK = 0b1110_0001
_ESCAPE = b"\xff"  # the mark with a length of 15, which no padded datagram has


def pad(datagram: bytes) -> bytes:
    """The frame that carries `datagram`."""
    if len(datagram) < SHORTEST_FRAME:
        return (bytes([_MARK | len(datagram) << 1]) + datagram).ljust(SHORTEST_FRAME, b"\0")
    return _ESCAPE + datagram if looks_padded(datagram) else datagram


def unpad(data: bytes) -> bytes:
    """The datagram that a frame carries."""
    if not looks_padded(data):
        return data
    return data[1:] if data.startswith(_ESCAPE) else data[1 : 1 + _length(data)]


def looks_padded(data: bytes) -> bool:
    """Whether this is a padded frame, behind any number of escapes."""
    data = data.lstrip(_ESCAPE)
    return len(data) == SHORTEST_FRAME and data[0] & _MARK == _MARK and not any(data[1 + _length(data) :])


def _length(padded: bytes) -> int:
    return padded[0] >> 1 & 0xF
