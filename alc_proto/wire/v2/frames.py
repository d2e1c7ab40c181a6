"""The frames in a datagram, as values. In a `Packet` or a `Feedback`, the sender id is the lane."""

from io import BytesIO
from typing import Any, NamedTuple

from construct import ConstructError

from alc_proto.coding.vectors import PREFIX
from alc_proto.config import MAX_WINDOW
from alc_proto.config_values import MAX_LANE_NAME
from alc_proto.drops import Drop
from alc_proto.errors import FrameError
from alc_proto.wire.checks import checked_feedback, checked_packet
from alc_proto.wire.codec import MAX_REPAIRS, LaneFormat, mask_of, vector_of
from alc_proto.wire.frames import Feedback, Packet
from alc_proto.wire.v2 import definition as wire
from alc_proto.wire.v2.definition import FEEDBACK, SYMBOLS, Reason
from alc_proto.wire.v2.varints import Reader, varint, varint_size

_LONGEST_MS = 2**40
_MAX_ACK_DELAY = 0.025  # seconds; the default in RFC 9000, 18.2
_MOST_REPEATS = 2**32
_LONGEST_CONTROL = 21 + MAX_LANE_NAME  # bytes, of a LANE frame; construct's VarInt has no bound of its own


class Ping(NamedTuple):
    """Asks for any packet in return."""


class Challenge(NamedTuple):
    """Asks the dialling end to prove that it hears what is sent to this address."""

    token: bytes


class Response(NamedTuple):
    token: bytes


class Close(NamedTuple):
    reason: Reason


class Declaration(NamedTuple):
    """What the receiving end needs to know of a lane."""

    lane: int
    name: str
    is_reliable: bool
    is_ordered: bool
    is_latest: bool
    priority: int
    deadline: float

    @property
    def is_lossless(self) -> bool:
        """Whether every message must arrive. Both ends read feedback and credit by this."""
        return self.is_reliable and not self.is_latest

    @property
    def ack_delay(self) -> float:
        """The seconds for which feedback may wait for a reply to ride on, while the link loses nothing."""
        return 0.0 if self.is_reliable else min(_MAX_ACK_DELAY, self.deadline / 32)


class Credit(NamedTuple):
    """A reliable lane may start a message while all its earlier ones together cost less than the limit."""

    lane: int
    limit: int


Control = Ping | Challenge | Response | Close | Declaration | Credit
Frame = Control | Packet | Feedback


def parse_frames(data: bytes) -> list[Frame]:
    """Each is consistent in itself. Raises FrameError."""
    reader, frames = Reader(data), list[Frame]()
    while (start := reader.position) < len(data):
        head = reader.varint()
        if head & 7 == SYMBOLS:
            frames.append(_parse_symbols(head >> 3, reader))
        elif head & 7 == FEEDBACK:
            frames.append(_parse_feedback(head >> 3, reader))
        elif head == wire.PING:
            frames.append(Ping())
        else:
            stream = BytesIO(data[start : start + _LONGEST_CONTROL])
            try:
                frames.append(_control_of(wire.FRAME.parse_stream(stream)))
            except (ConstructError, UnicodeError):
                raise FrameError(Drop.MALFORMED, "a frame that is unknown, or cut short") from None
            reader.position = start + stream.tell()
    return frames


# The rare frames.


def build_control(frame: Control) -> bytes:
    body: dict[str, Any] | None
    match frame:
        case Ping():
            head, body = wire.PING, None
        case Challenge(token):
            head, body = wire.CHALLENGE, {"token": token}
        case Response(token):
            head, body = wire.RESPONSE, {"token": token}
        case Close(reason):
            head, body = wire.CLOSE, {"reason": reason}
        case Credit(lane, limit):
            head, body = lane << 3 | wire.CREDIT, {"limit": limit}
        case Declaration(lane, name, is_reliable, is_ordered, is_latest, priority, deadline):
            flags = wire.RELIABLE * is_reliable | wire.ORDERED * is_ordered | wire.LATEST * is_latest
            head = lane << 3 | wire.LANE
            body = {"flags": flags, "priority": priority, "deadline_ms": round(deadline * 1000), "name": name}
    return wire.FRAME.build({"head": head, "body": body})


def _control_of(frame: Any) -> Control:
    head, body = frame.head, frame.body
    if head == wire.CHALLENGE:
        return Challenge(body.token)
    if head == wire.RESPONSE:
        return Response(body.token)
    if head == wire.CLOSE:
        return Close(Reason(body.reason) if body.reason < len(Reason) else Reason.FAILED)
    if head & 7 == wire.CREDIT:
        return Credit(head >> 3, body.limit)
    is_named = body.name.isprintable() and 0 < len(body.name.encode()) <= MAX_LANE_NAME
    if not is_named or body.deadline_ms > _LONGEST_MS:
        raise FrameError(Drop.MALFORMED, "a lane with an impossible name or deadline")
    is_reliable, is_ordered, is_latest = (
        body.flags & bit > 0 for bit in (wire.RELIABLE, wire.ORDERED, wire.LATEST)
    )
    deadline = body.deadline_ms / 1000
    return Declaration(head >> 3, body.name, is_reliable, is_ordered, is_latest, body.priority, deadline)


# A lane's symbols.


class SymbolsFormat(LaneFormat):
    """A packet's size is that of its frame and `overhead`, which stands for the rest of the datagram."""

    marker = b"\1"
    repairs_alone = MAX_REPAIRS
    vector_bytes = 1

    def __init__(self, overhead: int) -> None:
        super().__init__(seq_bits=63, number_bits=63)
        self.overhead = overhead

    def message_of(self, symbol: bytes) -> bytes | None:
        return symbol[:-1] if symbol.endswith(self.marker) else None

    def packet_size(self, packet: Packet) -> int:
        size = self.overhead + varint_size(packet.sender_id << 3) + varint_size(packet.number)
        size += varint_size(packet.span) + varint_size(packet.repeat << 4)
        if packet.masks:
            size += varint_size(packet.width) + len(packet.masks) * (1 + packet.width)
        message = packet.message
        return size if message is None else size + varint_size(len(message)) + len(message)


def most_beside_symbol(lane: int, number: int, length: int) -> int:
    """The most bytes that a frame adds to one symbol of this length, even as a repair many tries later."""
    span, repeat, end_and_marker = 2, 3, 2
    newest = varint_size(number + MAX_WINDOW)
    return varint_size(lane << 3) + newest + span + repeat + varint_size(length + 1) + end_and_marker


def build_symbols(packet: Packet) -> bytes:
    masks, width, message = packet.masks, packet.width, packet.message
    parts = [
        varint(packet.sender_id << 3 | SYMBOLS),
        varint(packet.number),
        varint(packet.span),
        varint(packet.repeat << 4 | len(masks)),
    ]
    if masks:
        parts += [varint(width), bytes([vector_of(PREFIX, mask) for mask in masks])]
        parts += [symbol.to_bytes(width, "little") for symbol in packet.symbols]
    if message is not None:
        parts += [varint(len(message)), message]
    return b"".join(parts)


def _parse_symbols(lane: int, reader: Reader) -> Packet:
    number, span, counts = reader.varint(), reader.varint(), reader.varint()
    if span > number or counts >> 4 >= _MOST_REPEATS:
        raise FrameError(Drop.MALFORMED, "a span or a repeat that is too large")
    packet = Packet(lane, number, counts >> 4, span, MAX_WINDOW, False, PREFIX, None)
    if counts & 15:
        packet.width = width = reader.varint()
        packet.masks = [mask_of(PREFIX, end) for end in reader.take(counts & 15)]
        packet.symbols = [int.from_bytes(reader.take(width), "little") for _ in packet.masks]
    if not packet.repeat:
        packet.message = reader.take(reader.varint())
    return checked_packet(packet)


# A lane's feedback.


def build_feedback(feedback: Feedback) -> bytes:
    parts = [
        varint(feedback.sender_id << 3 | FEEDBACK),
        varint(feedback.number),
        varint(feedback.repeat << 4 | feedback.loss),
        varint(int(feedback.delay * 1000)),
        varint(feedback.settled),
        varint(feedback.pending),
    ]
    if feedback.pending:
        size = (feedback.need.bit_length() + 7) // 8
        parts += [varint(feedback.beta), varint(size), feedback.need.to_bytes(size)]
    return b"".join(parts)


def _parse_feedback(lane: int, reader: Reader) -> Feedback:
    number, counts, delay_ms = reader.varint(), reader.varint(), reader.varint()
    settled, pending = reader.varint(), reader.varint()
    beta, need = (reader.varint(), int.from_bytes(reader.take(reader.varint()))) if pending else (0, 0)
    feedback = Feedback(lane, number, counts >> 4, 0, pending, beta, need, counts & 15, 0)
    feedback.delay, feedback.settled = delay_ms / 1000, settled
    return checked_feedback(feedback) if pending else feedback
