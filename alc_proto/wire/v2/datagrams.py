"""A datagram's header, and the checksum or encryption around its frames."""

from collections.abc import Mapping
from typing import NamedTuple
from zlib import crc32

from alc_proto.drops import Drop
from alc_proto.errors import FrameError
from alc_proto.wire.sealing import Keyring
from alc_proto.wire.v2.definition import FROM_SERVER, KEYED, OPENING, PACKET_NUMBER_BITS, VERSION
from alc_proto.wire.v2.varints import Reader, varint, varint_size

_ID_BYTES = 8
_CRC_BYTES = 4


class Header(NamedTuple):
    is_opening: bool
    sender_id: int
    connection_id: int
    """The dialling end's while it opens, and otherwise the server's."""
    number: int
    answers: int | None = None
    """In a server's opening packet: the connection id in the packets that it answers."""


class Envelope:
    """One end's way to wrap frames in datagrams, and to unwrap the other end's.

    The nonce is the direction, the connection id and the packet number. Each end draws a connection id at
    random, and the server uses none but its own. So no replay can make it repeat a nonce.
    """

    def __init__(
        self, is_server: bool, key: bytes | None, peer_keys: Mapping[int, bytes], tag_size: int
    ) -> None:
        self._is_server = is_server
        self._keyring = Keyring(key, peer_keys, tag_size, "wire 2") if key or peer_keys else None
        self._flags = VERSION | (FROM_SERVER if is_server else 0) | (KEYED if self._keyring else 0)
        self._trailer = tag_size if self._keyring else _CRC_BYTES

    def overhead(self, header: Header) -> int:
        """The bytes of a datagram with no frames."""
        ids = _ID_BYTES if header.answers is None else 2 * _ID_BYTES
        return 1 + varint_size(header.sender_id) + varint_size(header.number) + ids + self._trailer

    def seal(self, header: Header, frames: bytes, dialler_id: int) -> bytes:
        """The dialling end's id chooses the key, in both directions."""
        is_opening, sender_id, connection_id, number, answers = header
        front = (
            bytes((self._flags | OPENING if is_opening else self._flags,))
            + varint(sender_id)
            + connection_id.to_bytes(_ID_BYTES)
            + varint(number)
        )
        if answers is not None:
            front += answers.to_bytes(_ID_BYTES)
        if self._keyring:
            nonce = connection_id << PACKET_NUMBER_BITS | number
            return self._keyring.seal(dialler_id, self._is_server, nonce, front, frames)
        body = front + frames
        return body + crc32(body).to_bytes(_CRC_BYTES)

    def read_header(self, datagram: bytes) -> tuple[Header, int]:
        """With its size. Nothing in it is to be trusted until `open` has passed."""
        if not datagram or datagram[0] & ~OPENING != self._flags ^ FROM_SERVER:
            raise self._refusal(datagram)
        reader, is_opening = Reader(datagram, 1), datagram[0] & OPENING > 0
        sender_id, connection_id = reader.varint(), int.from_bytes(reader.take(_ID_BYTES))
        number = reader.varint()
        answers = int.from_bytes(reader.take(_ID_BYTES)) if is_opening and not self._is_server else None
        if len(datagram) < reader.position + self._trailer:
            raise FrameError(Drop.TRUNCATED)
        if sender_id >> 32 or number >> PACKET_NUMBER_BITS:
            raise FrameError(Drop.MALFORMED, "an id or a packet number that is too large")
        return Header(is_opening, sender_id, connection_id, number, answers), reader.position

    def open(self, datagram: bytes, header: Header, header_size: int, dialler_id: int) -> bytes:
        """The frames."""
        if self._keyring:
            nonce = header.connection_id << PACKET_NUMBER_BITS | header.number
            return self._keyring.open(dialler_id, not self._is_server, nonce, datagram, header_size)
        if crc32(datagram[:-_CRC_BYTES]).to_bytes(_CRC_BYTES) != datagram[-_CRC_BYTES:]:
            raise FrameError(Drop.BAD_CHECKSUM)
        return datagram[header_size:-_CRC_BYTES]

    def _refusal(self, datagram: bytes) -> FrameError:
        if not datagram:
            return FrameError(Drop.TRUNCATED, "empty")
        wrong = datagram[0] ^ self._flags ^ FROM_SERVER
        if wrong & ~(FROM_SERVER | KEYED | OPENING):
            return FrameError(
                Drop.UNKNOWN_VERSION, "not version 2; 'dial' goes with 'serve', 'connect' with 'listen'"
            )
        if wrong & FROM_SERVER:
            return FrameError(Drop.WRONG_DIRECTION)
        if self._keyring:
            return FrameError(Drop.UNKEYED, "it was sent without a key, and this end has one")
        return FrameError(Drop.NO_KEY, "it was sent with a key, and this end has none")
