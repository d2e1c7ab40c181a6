"""The standard profile: self-describing and checksummed, for UDP.

This packs the bytes that standard_definition.py defines. For speed, fields of a few bits share one integer.
"""

from bisect import bisect_right
from collections.abc import Callable, Sequence
from itertools import accumulate, pairwise
from struct import Struct
from zlib import crc32

from alc_proto.coding.vectors import XOR, Coding
from alc_proto.drops import Drop
from alc_proto.errors import FrameError
from alc_proto.wire.checks import checked_feedback, checked_packet
from alc_proto.wire.codec import MAX_REPAIRS, Codec, mask_of, vector_of
from alc_proto.wire.frames import Feedback, Packet
from alc_proto.wire.sealing import Keyring
from alc_proto.wire.standard_definition import LONG

VERSION = 0x40  # 1, in the top two bits of the flags
FEEDBACK = 0x20
KEYED = 0x10
PERIODIC = ACK = 0x08  # in a packet, and in feedback
REPAIR_ONLY = 0x04

_LONG_ID = LONG << 32
_KIND_BITS = PERIODIC | 0x03
_KINDS = {PERIODIC * periodic | coding: (periodic, coding) for periodic in (False, True) for coding in Coding}
_NONCE_BYTES = 12
_SHORTEST = 15  # No frame has fewer bytes.
_STRUCT_CODES = {1: "B", 2: "H", 4: "I", 8: "Q"}

# The flow-control credit in feedback, by its code on the wire. A value in between is rounded down.
_MAX_WINDOWS = (0, 16, 32, 64, 128, 256)
_ROOMS = (0, *[4 + code % 4 << code // 4 for code in range(1, 64)])
_MAX_WINDOW_CODES = [bisect_right(_MAX_WINDOWS, window) - 1 for window in range(_MAX_WINDOWS[-1] + 1)]


class _Header:
    """Big-endian integers of these sizes. `parse` reads them from the start of bytes that are long enough."""

    parse: Callable[[bytes], Sequence[int]]
    build: Callable[..., bytes]

    def __init__(self, *sizes: int) -> None:
        self.size = sum(sizes)
        if all(size in _STRUCT_CODES for size in sizes):
            whole = Struct(">" + "".join(_STRUCT_CODES[size] for size in sizes))
            self.parse, self.build = whole.unpack_from, whole.pack
        else:
            bounds = list(pairwise(accumulate(sizes, initial=0)))
            self.parse = lambda data: [int.from_bytes(data[start:end]) for start, end in bounds]
            self.build = lambda *values: b"".join(map(int.to_bytes, values, sizes))


def _common_sizes(long_id: bool, keyed: bool) -> tuple[int, int, int]:
    """Of the flags, the sender id and the position, with which every frame begins."""
    return 1, 5 if long_id else 1, 13 if keyed else 8


def _packet_header(long_id: bool, keyed: bool, repair_only: bool) -> _Header:
    window_and_repeat = (1, 1) if repair_only else (1,)
    return _Header(*_common_sizes(long_id, keyed), *window_and_repeat)


def _feedback_header(long_id: bool, keyed: bool) -> _Header:
    receiver_id, report = 2, 4
    return _Header(*_common_sizes(long_id, keyed), receiver_id, report)


def _vector_size(coding: Coding, span: int) -> int:
    return span // 8 + 1 if coding is XOR else 1


class Standard(Codec):
    marker = b"\1"  # marks the end of the message within zero padding
    repairs_alone = MAX_REPAIRS
    vector_bytes = 1

    def __init__(self, keyring: Keyring | None = None) -> None:
        super().__init__(*((32, 92) if keyring else (20, 52)))
        self._keyring = keyring
        self._keyed = keyring is not None
        self._flags = VERSION | KEYED if keyring else VERSION
        self._trailer = keyring.tag_size if keyring else 4
        self._feedback_flags = self._flags | FEEDBACK
        # Each pair has the header of a packet with a message, and that of a repair-only one.
        self._headers = [_packet_header(False, self._keyed, alone) for alone in (False, True)]
        self._long_headers = [_packet_header(True, self._keyed, alone) for alone in (False, True)]
        self._report = _feedback_header(False, self._keyed)
        self._long_report = _feedback_header(True, self._keyed)
        self._report_extra = self._trailer + _NONCE_BYTES * self._keyed

    def message_of(self, symbol: bytes) -> bytes | None:
        return symbol[:-1] if symbol.endswith(self.marker) else None

    def packet_size(self, packet: Packet) -> int:
        message = packet.message
        headers = self._long_headers if packet.sender_id >= LONG else self._headers
        size = headers[0 if message is not None else 1].size + self._trailer
        if packet.masks:
            each = _vector_size(packet.coding, packet.span) + packet.width
            size += (1 if packet.width < LONG else 3) + len(packet.masks) * each
        return size + len(message) if message else size

    def feedback_size(self, feedback: Feedback) -> int:
        size = (self._long_report if feedback.sender_id >= LONG else self._report).size + self._report_extra
        return size + (feedback.need.bit_length() + 7) // 8 if feedback.need else size

    def build_packet(self, packet: Packet) -> bytes:
        number, sender_id, body = packet.number & self._number_mask, packet.sender_id, packet.message
        flags = self._flags | packet.coding
        if packet.periodic:
            flags |= PERIODIC
        headers, id_field = self._headers, sender_id
        if sender_id >= LONG:
            headers, id_field = self._long_headers, _LONG_ID | sender_id
        position = number << 12 | (len(packet.masks) << 8 | packet.span)
        if body is None:
            header = headers[1].build(
                flags | REPAIR_ONLY, id_field, position, packet.window - 1, packet.repeat
            )
            body = b""
        else:
            header = headers[0].build(flags, id_field, position, packet.window - 1)
        if packet.masks:
            body = _build_repairs(packet) + body
        if self._keyring:
            return self._keyring.seal(sender_id, False, number << 8 | packet.repeat, header, body)
        frame = header + body
        return frame + crc32(frame).to_bytes(4)

    def parse_packet(self, datagram: bytes) -> Packet:
        frame = self._checked(datagram, self._flags)
        is_repair_only = frame[0] & REPAIR_ONLY
        layout = (self._long_headers if frame[1] == LONG else self._headers)[1 if is_repair_only else 0]
        if len(datagram) < layout.size + self._trailer:
            raise FrameError(Drop.TRUNCATED)
        if is_repair_only:
            flags, sender_id, position, window, repeat = layout.parse(frame)
        else:
            flags, sender_id, position, window = layout.parse(frame)
            repeat = 0
        if sender_id >= LONG:
            sender_id -= _LONG_ID
        number, counts = position >> 12, position & 0xFFF
        if self._keyring:
            body = self._keyring.open(sender_id, False, number << 8 | repeat, frame, layout.size)
        else:
            body = frame[layout.size :]
        try:
            periodic, coding = _KINDS[flags & _KIND_BITS]
        except KeyError:
            raise FrameError(Drop.MALFORMED, "an unknown kind of repair") from None
        if counts <= window and not is_repair_only:  # With no repairs and a span that fits, it is consistent.
            return Packet(sender_id, number, 0, counts, window + 1, periodic, coding, body)
        packet = Packet(sender_id, number, repeat, counts & 255, window + 1, periodic, coding, None)
        if counts > 255:
            body = _parse_repairs(packet, counts >> 8, body)
        if not is_repair_only:
            packet.message = body
        elif body:
            raise FrameError(Drop.MALFORMED, "bytes after the last repair")
        return checked_packet(packet)

    def build_feedback(self, feedback: Feedback) -> bytes:
        sender_id, need = feedback.sender_id, feedback.need
        max_window = _MAX_WINDOW_CODES[feedback.max_window]
        report = bisect_right(_ROOMS, feedback.room) - 1 << 26 if max_window else 0
        if feedback.missed or feedback.pending or feedback.beta:
            report |= feedback.missed << 18 | feedback.pending << 9 | feedback.beta
        frame = (self._report if sender_id < LONG else self._long_report).build(
            self._feedback_flags | (max_window if feedback.missed else ACK | max_window),
            sender_id if sender_id < LONG else _LONG_ID | sender_id,
            (feedback.number & self._number_mask) << 12 | (feedback.loss << 8 | feedback.repeat),
            feedback.receiver_id,
            report,
        )
        if need:
            frame += need.to_bytes((need.bit_length() + 7) // 8)
        if not self._keyring:
            return frame + crc32(frame).to_bytes(4)
        clear, nonce = 2 if sender_id < LONG else 6, self._keyring.fresh(8 * _NONCE_BYTES)
        return self._keyring.seal(
            sender_id, True, nonce, frame[:clear] + nonce.to_bytes(_NONCE_BYTES), frame[clear:]
        )

    def parse_feedback(self, datagram: bytes) -> Feedback:
        frame = self._checked(datagram, self._feedback_flags)
        layout = self._long_report if frame[1] == LONG else self._report
        if self._keyring:
            clear = 6 if frame[1] == LONG else 2
            sender_id = int.from_bytes(frame[1:clear]) & 0xFFFFFFFF
            nonce = int.from_bytes(frame[clear : clear + _NONCE_BYTES])
            frame = frame[:clear] + self._keyring.open(sender_id, True, nonce, frame, clear + _NONCE_BYTES)
        need_size = len(frame) - layout.size
        if need_size < 0:
            raise FrameError(Drop.TRUNCATED)
        flags, sender_id, position, receiver_id, report = layout.parse(frame)
        if sender_id >= LONG:
            sender_id -= _LONG_ID
        missed = pending = beta = 0
        if losses := report & 0x3FFFFFF:
            missed, pending, beta = losses >> 18, losses >> 9 & 511, losses & 511
        if (flags & ACK > 0) == (missed > 0):
            raise FrameError(Drop.MALFORMED, "the ACK bit and the missed ticks disagree")
        need = int.from_bytes(frame[layout.size :]) if need_size else 0
        number, low = position >> 12, position & 0xFFF
        feedback = Feedback(sender_id, number, low & 255, missed, pending, beta, need, low >> 8, receiver_id)
        if 0 < (code := flags & 7) < len(_MAX_WINDOWS):
            feedback.max_window, feedback.room = _MAX_WINDOWS[code], _ROOMS[report >> 26]
        return checked_feedback(feedback) if losses or need else feedback

    def _checked(self, datagram: bytes, expected_flags: int) -> bytes:
        """Check what all frames have in common, and return the datagram without its checksum, if any."""
        if len(datagram) < _SHORTEST or datagram[0] & 0xF0 != expected_flags:
            raise _refusal(datagram, expected_flags)
        if self._keyed:
            return datagram
        frame = datagram[:-4]
        if crc32(frame).to_bytes(4) != datagram[-4:]:
            raise FrameError(Drop.BAD_CHECKSUM)
        return frame


def _refusal(datagram: bytes, expected_flags: int) -> FrameError:
    """Why a datagram is too short, or has the wrong version, direction or keyed bit."""
    if len(datagram) < _SHORTEST:
        return FrameError(Drop.TRUNCATED, "too short; is the other end compact?" if datagram else "empty")
    wrong = datagram[0] ^ expected_flags
    if wrong & 0xC0:
        return FrameError(
            Drop.UNKNOWN_VERSION,
            "not version 1 of the standard profile; 'dial' goes with 'serve', not 'listen'",
        )
    if wrong & FEEDBACK:
        return FrameError(Drop.WRONG_DIRECTION)
    if expected_flags & KEYED:
        return FrameError(Drop.UNKEYED, "it was sent without a key, and this end has one")
    return FrameError(Drop.NO_KEY, "it was sent with a key, and this end has none")


def _build_repairs(packet: Packet) -> bytes:
    coding, width, size = packet.coding, packet.width, _vector_size(packet.coding, packet.span)
    parts = [width.to_bytes(1) if width < LONG else (LONG << 16 | width).to_bytes(3)]
    parts += [vector_of(coding, mask).to_bytes(size) for mask in packet.masks]
    parts += [symbol.to_bytes(width, "little") for symbol in packet.symbols]
    return b"".join(parts)


def _parse_repairs(packet: Packet, count: int, body: bytes) -> bytes:
    """Put the repairs at the start of `body` into the packet, and return the rest."""
    long_width = body.startswith(b"\xff")
    width = int.from_bytes(body[1:3] if long_width else body[:1])
    size = _vector_size(packet.coding, packet.span)
    vectors_at = 3 if long_width else 1
    symbols_at = vectors_at + count * size
    end = symbols_at + count * width
    if len(body) < end:
        raise FrameError(Drop.TRUNCATED)
    vectors = [int.from_bytes(body[at : at + size]) for at in range(vectors_at, symbols_at, size)]
    symbols = body[symbols_at:end]
    packet.masks = [mask_of(packet.coding, vector) for vector in vectors]
    packet.symbols = [int.from_bytes(symbols[i * width : (i + 1) * width], "little") for i in range(count)]
    packet.width = width
    return body[end:]
