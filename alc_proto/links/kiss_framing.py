"""KISS frames: FEND, a byte holding the TNC port and the command, the escaped data, FEND."""

from collections.abc import Callable

_FEND = b"\xc0"
_FESC = b"\xdb"
_ESCAPED_FEND = b"\xdb\xdc"
_ESCAPED_FESC = b"\xdb\xdd"


def _data_command(port: int) -> bytes:
    return bytes([port << 4])  # for port 12 this is FEND, so it is escaped with the data


def frame(datagram: bytes, port: int = 0) -> bytes:
    """The data frame that carries `datagram` on a port of the TNC."""
    return command_frame(_data_command(port) + datagram)


def command_frame(body: bytes) -> bytes:
    """The frame for a command byte and its data."""
    return _FEND + body.replace(_FESC, _ESCAPED_FESC).replace(_FEND, _ESCAPED_FEND) + _FEND


class Deframer:
    """Finds one port's datagrams in a byte stream, and holds no more than one frame of it.

    Frames of other ports and commands go to `other`, with their command byte. Whatever precedes the first
    FEND is skipped, since it may be the tail of a frame. A data frame longer than `limit` or with a broken
    escape counts as `damaged`.
    """

    def __init__(self, limit: int, port: int = 0, other: Callable[[bytes], None] = lambda body: None) -> None:
        self._other = other
        self.damaged = 0
        self._limit = limit
        self._command = _data_command(port)
        self._partial: bytes | None = None

    def feed(self, data: bytes) -> list[bytes]:
        """The datagrams that `data` completes."""
        *frames, rest = ((self._partial or b"") + data).split(_FEND)
        if self._partial is None:
            if not frames:
                return []
            del frames[0]
        self._partial = rest[: 2 * self._limit + 4]  # if this cuts it, it is still too long once unescaped
        datagrams = []
        for escaped in frames:
            body = escaped.replace(_ESCAPED_FEND, _FEND).replace(_ESCAPED_FESC, _FESC)
            if not body.startswith(self._command):
                if body:
                    self._other(body)
            elif len(body) - 1 > self._limit or escaped.count(_FESC) != len(escaped) - len(body):
                self.damaged += 1
            else:
                datagrams.append(body[1:])
        return datagrams
