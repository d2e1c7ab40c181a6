"""The standard profile: self-describing and checksummed, for UDP.

construct compiles only flat, byte-aligned definitions, so fields of a few bits share a word.
"""

from bisect import bisect_right
from functools import cache
from typing import Any
from zlib import crc32

from construct import Array, Bytes, BytesInteger, Int8ub, Int16ub, Int32ub, this

from alc_proto.coding.vectors import XOR, Coding
from alc_proto.errors import FrameError
from alc_proto.wire.checks import checked_feedback, checked_packet
from alc_proto.wire.codec import MAX_REPAIRS, Codec, mask_of, vector_of
from alc_proto.wire.frames import Feedback, Packet
from alc_proto.wire.layout import Header, Layout
from alc_proto.wire.sealing import Keyring

VERSION = 0x40  # 1, in the top two bits of the flags
FEEDBACK = 0x20
KEYED = 0x10
PERIODIC = ACK = 0x08  # in a packet, and in feedback
REPAIR_ONLY = 0x04
LONG = 255  # in place of a sender id or a width: the value follows, in more bytes

_LONG_ID = LONG << 32
_SEQ = (1 << 20) - 1
_CODINGS = list(Coding)
_NONCE_BYTES = 12

# What feedback grants, by its code on the wire. A value in between is rounded down.
_MAX_WINDOWS = (0, 16, 32, 64, 128, 256)
_ROOMS = (0, *[4 + code % 4 << code // 4 for code in range(1, 64)])


def _identity(long_id: bool, keyed: bool) -> dict[str, Any]:
    return {
        "flags": Int8ub,
        "sender_id": BytesInteger(5) if long_id else Int8ub,  # LONG, then 32 bits
        "run": BytesInteger(9) if keyed else Int32ub,  # the message number above its low 20 bits
    }


@cache
def _packet_header(long_id: bool, keyed: bool, repair_only: bool) -> Header:
    return Header(
        **_identity(long_id, keyed),
        position=Int32ub,  # seq (20 bits), repairs (4), span (8)
        window=Int8ub,  # less one
        repeat=Int8ub if repair_only else None,
    )


@cache
def _feedback_header(long_id: bool, keyed: bool) -> Header:
    return Header(
        **_identity(long_id, keyed),
        position=Int32ub,  # seq (20 bits), loss (4), repeat (8)
        receiver_id=Int16ub,
        report=Int32ub,  # room (6 bits), missed (8), pending (9), β (9)
    )


@cache
def _repairs(long_width: bool, vector_size: int) -> Layout:
    return Layout(
        width=BytesInteger(3) if long_width else Int8ub,  # LONG, then 16 bits
        vectors=Array(this.count, Int8ub if vector_size == 1 else BytesInteger(vector_size)),
        symbols=Array(this.count, Bytes(this.width)),
    )


def _vector_size(coding: Coding, span: int) -> int:
    return span // 8 + 1 if coding is XOR else 1


class Standard(Codec):
    marker = b"\1"  # marks the end of the message within zero padding
    repairs_alone = MAX_REPAIRS
    vector_bytes = 1

    def __init__(self, keyring: Keyring | None = None) -> None:
        self._keyring = keyring
        self._keyed = keyring is not None
        self._flags = VERSION | KEYED if keyring else VERSION
        self._trailer = keyring.tag_size if keyring else 4
        self.seq_bits, self.number_bits = (32, 92) if keyring else (20, 52)
        self._numbers = (1 << self.number_bits) - 1
        both = False, True
        # By whether the sender id is long, and then by whether the packet is repair-only.
        self._headers = [[_packet_header(long, self._keyed, alone) for alone in both] for long in both]
        self._reports = [_feedback_header(long, self._keyed) for long in both]
        self._report_extra = self._trailer + _NONCE_BYTES * self._keyed

    def message_of(self, symbol: bytes) -> bytes | None:
        return symbol[:-1] if symbol.endswith(self.marker) else None

    def packet_size(self, packet: Packet) -> int:
        message = packet.message
        size = self._headers[packet.sender_id >= LONG][message is None].size + self._trailer
        if packet.masks:
            each = _vector_size(packet.coding, packet.span) + packet.width
            size += (1 if packet.width < LONG else 3) + len(packet.masks) * each
        return size + len(message) if message else size

    def feedback_size(self, feedback: Feedback) -> int:
        size = self._reports[feedback.sender_id >= LONG].size + self._report_extra
        return size + (feedback.need.bit_length() + 7) // 8 if feedback.need else size

    def build_packet(self, packet: Packet) -> bytes:
        number, count, body = packet.number & self._numbers, len(packet.masks), packet.message
        sender_id = packet.sender_id
        fields = [
            self._flags | packet.coding | PERIODIC * packet.periodic | REPAIR_ONLY * (body is None),
            sender_id if sender_id < LONG else _LONG_ID | sender_id,
            number >> 20,
            (number & _SEQ) << 12 | count << 8 | packet.span,
            packet.window - 1,
        ]
        if body is None:
            fields.append(packet.repeat)
        header = self._headers[sender_id >= LONG][body is None].build(fields)
        body = body or b""
        if count:
            width = packet.width
            repairs = [
                width if width < LONG else LONG << 16 | width,
                [vector_of(packet.coding, mask) for mask in packet.masks],
                [symbol.to_bytes(width, "little") for symbol in packet.symbols],
            ]
            layout = _repairs(width >= LONG, _vector_size(packet.coding, packet.span))
            body = layout.build(repairs, {"count": count, "width": width}) + body
        if self._keyring:
            return self._keyring.seal(sender_id, False, number << 8 | packet.repeat, header, body)
        return _with_checksum(header + body)

    def parse_packet(self, datagram: bytes) -> Packet:
        flags = self._admit(datagram, 0)
        layout = self._headers[datagram[1] == LONG][flags & REPAIR_ONLY > 0]
        if len(datagram) < layout.size + self._trailer:
            raise FrameError("truncated")
        _, sender_id, run, position, window, *rest = layout.parse(datagram)
        sender_id &= 0xFFFFFFFF
        number, repeat = run << 20 | position >> 12, rest[0] if rest else 0
        if self._keyring:
            body = self._keyring.open(sender_id, False, number << 8 | repeat, datagram, layout.size)
        else:
            body = datagram[layout.size : -4]
        if flags & 3 >= len(_CODINGS):
            raise FrameError("malformed", "an unknown kind of repair")
        periodic, coding = flags & PERIODIC > 0, _CODINGS[flags & 3]
        packet = Packet(sender_id, number, repeat, position & 255, window + 1, periodic, coding, None)
        if count := position >> 8 & 15:
            body = _parse_repairs(packet, count, body)
        if not rest:
            packet.message = body
        elif body:
            raise FrameError("malformed", "bytes after the last repair")
        return checked_packet(packet)

    def build_feedback(self, feedback: Feedback) -> bytes:
        number, sender_id, need = feedback.number & self._numbers, feedback.sender_id, feedback.need
        max_window = bisect_right(_MAX_WINDOWS, feedback.max_window) - 1
        room = bisect_right(_ROOMS, feedback.room) - 1 if max_window else 0
        frame = self._reports[sender_id >= LONG].build(
            [
                self._flags | FEEDBACK | (0 if feedback.missed else ACK) | max_window,
                sender_id if sender_id < LONG else _LONG_ID | sender_id,
                number >> 20,
                (number & _SEQ) << 12 | feedback.loss << 8 | feedback.repeat,
                feedback.receiver_id,
                room << 26 | feedback.missed << 18 | feedback.pending << 9 | feedback.beta,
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
        layout = self._reports[long_id]
        if len(frame) < layout.size:
            raise FrameError("truncated")
        _, sender_id, run, position, receiver_id, report = layout.parse(frame)
        missed, pending, beta = report >> 18 & 255, report >> 9 & 511, report & 511
        if (flags & ACK > 0) == (missed > 0):
            raise FrameError("malformed", "the ACK bit and the missed ticks disagree")
        number, loss = run << 20 | position >> 12, position >> 8 & 15
        need = int.from_bytes(frame[layout.size :]) if len(frame) > layout.size else 0
        sender_id, repeat = sender_id & 0xFFFFFFFF, position & 255
        feedback = Feedback(sender_id, number, repeat, missed, pending, beta, need, loss, receiver_id)
        if 0 < flags & 7 < len(_MAX_WINDOWS):
            feedback.max_window, feedback.room = _MAX_WINDOWS[flags & 7], _ROOMS[report >> 26]
        return checked_feedback(feedback)

    def _admit(self, datagram: bytes, direction: int) -> int:
        """Check what all frames have in common, and return the flags."""
        if len(datagram) < 15:
            raise FrameError("truncated", "too short; is the other end compact?" if datagram else "empty")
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
    _, vectors, symbols = _repairs(long_width, size).parse(body, {"count": count, "width": width})
    packet.masks = [mask_of(packet.coding, vector) for vector in vectors]
    packet.symbols = [int.from_bytes(symbol, "little") for symbol in symbols]
    packet.width = width
    return body[end:]
