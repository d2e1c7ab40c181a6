"""The standard profile: self-describing and checksummed, for UDP.

construct compiles only flat, byte-aligned definitions, so fields of a few bits share a word. Compiled
parsers do not check lengths; the code around them does.
"""

from functools import cache
from typing import Any
from zlib import crc32

from construct import Array, Bytes, BytesInteger, Int8ub, Int16ub, Int32ub, Sequence, this

from alc_proto.coding.vectors import Coding
from alc_proto.errors import FrameError
from alc_proto.wire.checks import checked_feedback, checked_packet
from alc_proto.wire.codec import MAX_REPAIRS, Codec, mask_of, vector_of
from alc_proto.wire.frames import Feedback, Packet
from alc_proto.wire.sealing import Keyring

VERSION = 0x40  # 1, in the top two bits of the flags
FEEDBACK = 0x20
KEYED = 0x10
PERIODIC = ACK = 0x08  # in a packet, and in feedback
REPAIR_ONLY = 0x04
LONG = 255  # in place of a sender id or a width: the value follows, in more bytes

_SEQ = (1 << 20) - 1
_CODINGS = list(Coding)
_NONCE_BYTES = 12


class _Layout:
    """Named fields, compiled as a sequence because that is twice as fast as a struct."""

    def __init__(self, **fields: Any) -> None:
        present = Sequence(*[field for field in fields.values() if field is not None])
        self.size = present.sizeof()
        compiled = present.compile()
        self.build, self.parse = compiled.build, compiled.parse


def _identity(long_id: bool, keyed: bool) -> dict[str, Any]:
    return {
        "flags": Int8ub,
        "sender_id": BytesInteger(5) if long_id else Int8ub,  # LONG, then 32 bits
        "run": BytesInteger(9) if keyed else Int32ub,  # the message number above its low 20 bits
    }


@cache
def _packet_header(long_id: bool, keyed: bool, repair_only: bool) -> _Layout:
    return _Layout(
        **_identity(long_id, keyed),
        position=Int32ub,  # seq (20 bits), repairs (4), span (8)
        window=Int8ub,  # less one
        repeat=Int8ub if repair_only else None,
    )


@cache
def _feedback_header(long_id: bool, keyed: bool) -> _Layout:
    return _Layout(
        **_identity(long_id, keyed),
        position=Int32ub,  # seq (20 bits), loss (4), repeat (8)
        receiver_id=Int16ub,
        report=Int32ub,  # reserved (6 bits), missed (8), pending (9), β (9)
    )


@cache
def _repairs(long_width: bool) -> Any:
    return Sequence(
        BytesInteger(3) if long_width else Int8ub,  # width; LONG, then 16 bits
        Array(this._.count, BytesInteger(this._.vector_size)),
        Array(this._.count, Bytes(this._.width)),
    ).compile()


def _vector_size(coding: Coding, span: int) -> int:
    return span // 8 + 1 if coding is Coding.XOR else 1


def _sender_field(sender_id: int) -> int:
    return sender_id if sender_id < LONG else LONG << 32 | sender_id


class Standard(Codec):
    marker = b"\1"  # marks the end of the message within zero padding
    repairs_alone = MAX_REPAIRS

    def __init__(self, keyring: Keyring | None = None) -> None:
        self._keyring = keyring
        self._keyed = keyring is not None
        self._flags = VERSION | KEYED if keyring else VERSION
        self._trailer = keyring.tag_size if keyring else 4
        self.seq_bits, self.number_bits = (32, 92) if keyring else (20, 52)
        self._numbers = (1 << self.number_bits) - 1

    def message_of(self, symbol: bytes) -> bytes | None:
        return symbol[:-1] if symbol.endswith(self.marker) else None

    def packet_size(self, packet: Packet) -> int:
        message = packet.message
        size = _packet_header(packet.sender_id >= LONG, self._keyed, message is None).size + self._trailer
        if packet.masks:
            each = _vector_size(packet.coding, packet.span) + packet.width
            size += (1 if packet.width < LONG else 3) + len(packet.masks) * each
        return size + len(message) if message else size

    def feedback_size(self, feedback: Feedback) -> int:
        size = _feedback_header(feedback.sender_id >= LONG, self._keyed).size + self._trailer
        return size + (feedback.need.bit_length() + 7) // 8 + (_NONCE_BYTES if self._keyed else 0)

    def build_packet(self, packet: Packet) -> bytes:
        number, count, body = packet.seq & self._numbers, len(packet.masks), packet.message
        fields = [
            self._flags | packet.coding | PERIODIC * packet.periodic | REPAIR_ONLY * (body is None),
            _sender_field(packet.sender_id),
            number >> 20,
            (number & _SEQ) << 12 | count << 8 | packet.span,
            packet.window - 1,
            packet.repeat,
        ]
        header: bytes = _packet_header(packet.sender_id >= LONG, self._keyed, body is None).build(fields)
        body = body or b""
        if count:
            width = packet.width
            repairs = [
                width if width < LONG else LONG << 16 | width,
                [vector_of(packet.coding, mask) for mask in packet.masks],
                [symbol.to_bytes(width, "little") for symbol in packet.symbols],
            ]
            size = _vector_size(packet.coding, packet.span)
            body = _repairs(width >= LONG).build(repairs, count=count, vector_size=size, width=width) + body
        if self._keyring:
            return self._keyring.seal(packet.sender_id, False, number << 8 | packet.repeat, header, body)
        return _with_checksum(header + body)

    def parse_packet(self, datagram: bytes) -> Packet:
        flags = self._admit(datagram, 0)
        layout = _packet_header(datagram[1] == LONG, self._keyed, bool(flags & REPAIR_ONLY))
        if len(datagram) < layout.size + self._trailer:
            raise FrameError("truncated")
        _, sender_id, run, position, window, *rest = layout.parse(datagram)
        sender_id &= 0xFFFFFFFF
        seq, repeat = run << 20 | position >> 12, rest[0] if rest else 0
        if self._keyring:
            body = self._keyring.open(sender_id, False, seq << 8 | repeat, datagram, layout.size)
        else:
            body = datagram[layout.size : -4]
        if flags & 3 >= len(_CODINGS):
            raise FrameError("malformed", "an unknown kind of repair")
        periodic, coding = bool(flags & PERIODIC), _CODINGS[flags & 3]
        packet = Packet(sender_id, seq, repeat, position & 255, window + 1, periodic, coding, None)
        if count := position >> 8 & 15:
            body = _parse_repairs(packet, count, body)
        if not rest:
            packet.message = body
        elif body:
            raise FrameError("malformed", "bytes after the last repair")
        return checked_packet(packet)

    def build_feedback(self, feedback: Feedback) -> bytes:
        number, sender_id, need = feedback.seq & self._numbers, feedback.sender_id, feedback.need
        layout = _feedback_header(sender_id >= LONG, self._keyed)
        frame: bytes = layout.build(
            [
                self._flags | FEEDBACK | (0 if feedback.missed else ACK),
                _sender_field(sender_id),
                number >> 20,
                (number & _SEQ) << 12 | feedback.loss << 8 | feedback.repeat,
                feedback.receiver_id,
                feedback.missed << 18 | feedback.pending << 9 | feedback.beta,
            ]
        )
        if need:
            frame += need.to_bytes((need.bit_length() + 7) // 8)
        if not self._keyring:
            return _with_checksum(frame)
        clear, nonce = 2 if sender_id < LONG else 6, self._keyring.fresh(8 * _NONCE_BYTES)
        return self._keyring.seal(
            sender_id, True, nonce, frame[:clear] + nonce.to_bytes(_NONCE_BYTES), frame[clear:]
        )

    def parse_feedback(self, datagram: bytes) -> Feedback:
        flags = self._admit(datagram, FEEDBACK)
        long_id = datagram[1] == LONG
        if self._keyring:
            clear = 6 if long_id else 2
            sender_id = int.from_bytes(datagram[1:clear]) & 0xFFFFFFFF
            nonce = int.from_bytes(datagram[clear : clear + _NONCE_BYTES])
            frame = datagram[:clear] + self._keyring.open(
                sender_id, True, nonce, datagram, clear + _NONCE_BYTES
            )
        else:
            frame = datagram[:-4]
        layout = _feedback_header(long_id, self._keyed)
        if len(frame) < layout.size:
            raise FrameError("truncated")
        _, sender_id, run, position, receiver_id, report = layout.parse(frame)
        missed, pending, beta = report >> 18 & 255, report >> 9 & 511, report & 511
        if bool(flags & ACK) == bool(missed):
            raise FrameError("malformed", "the ACK bit and the missed ticks disagree")
        seq, loss, need = run << 20 | position >> 12, position >> 8 & 15, int.from_bytes(frame[layout.size :])
        return checked_feedback(
            Feedback(
                sender_id & 0xFFFFFFFF, seq, position & 255, missed, pending, beta, need, loss, receiver_id
            )
        )

    def _admit(self, datagram: bytes, direction: int) -> int:
        """Check what all frames have in common, and return the flags."""
        if len(datagram) < 15:
            raise FrameError("truncated")
        flags = datagram[0]
        if flags & 0xC0 != VERSION:
            raise FrameError("unknown_version", "not version 1 of the standard profile")
        if flags & FEEDBACK != direction:
            raise FrameError("wrong_direction")
        if self._keyed:
            if not flags & KEYED:
                raise FrameError("unkeyed", "it was sent without a key, and this end has one")
        elif flags & KEYED:
            raise FrameError("no_key", "it was sent with a key, and this end has none")
        elif crc32(datagram[:-4]) != int.from_bytes(datagram[-4:]):
            raise FrameError("bad_checksum")
        return flags


def _with_checksum(frame: bytes) -> bytes:
    return frame + crc32(frame).to_bytes(4)


def _parse_repairs(packet: Packet, count: int, body: bytes) -> bytes:
    """Put the repairs at the start of `body` into the packet, and return the rest."""
    long_width = body.startswith(b"\xff")
    width = int.from_bytes(body[1:3] if long_width else body[:1])
    size = _vector_size(packet.coding, packet.span)
    end = (3 if long_width else 1) + count * (size + width)
    if len(body) < end:
        raise FrameError("truncated")
    _, vectors, symbols = _repairs(long_width).parse(body, count=count, vector_size=size, width=width)
    packet.masks = [mask_of(packet.coding, vector) for vector in vectors]
    packet.symbols = [int.from_bytes(symbol, "little") for symbol in symbols]
    packet.width = width
    return body[end:]
