"""The compact profile: a few header bits, for radios that frame, check and address for us."""

from dataclasses import dataclass
from functools import cache
from typing import Any

from construct import Array, BitsInteger, BitStruct, Flag

from alc_proto.coding.loss import UNKNOWN
from alc_proto.coding.vectors import Coding
from alc_proto.drops import Drop
from alc_proto.errors import FrameError
from alc_proto.wire.checks import checked_feedback, checked_packet
from alc_proto.wire.codec import MAX_REPAIRS, Codec, mask_of, vector_of
from alc_proto.wire.frames import Feedback, Packet
from alc_proto.wire.sealing import Keyring

_FEEDBACK = 0x80  # the first bit of a frame
_REPAIR_ONLY = 0x40
_NONCE_BYTES = 8


@dataclass(frozen=True)
class Agreement:
    """The options that both ends share, in place of header fields."""

    coding: Coding
    window: int
    symbol_size: int
    keyed: bool

    @property
    def position_bits(self) -> int:
        return max((self.window - 1).bit_length(), 4)

    @property
    def number_bits(self) -> int:
        """The number wraps after 64 windows at the soonest. With a key, it is long enough never to wrap."""
        return self.position_bits + 6 + 32 * self.keyed


def _padded(**fields: tuple[int, Any] | int) -> tuple[Any, int]:
    """A bit struct of whole bytes, and its size. A field is its width, or its width and definition."""
    defined = {name: (f, BitsInteger(f)) if isinstance(f, int) else f for name, f in fields.items() if f}
    bits = sum(width for width, _ in defined.values())
    if bits % 8:
        defined["padding"] = -bits % 8, BitsInteger(-bits % 8)
    return BitStruct(*[name / field for name, (_, field) in defined.items()]), (bits + 7) // 8


@cache
def _packet_header(agreed: Agreement, repair_only: bool, repairs: int) -> tuple[Any, int]:
    vector_bits = agreed.window if agreed.coding is Coding.XOR else agreed.position_bits
    return _padded(
        feedback=(1, Flag),
        repair_only=(1, Flag),
        sender_id=16 * agreed.keyed,
        number=agreed.number_bits,
        span=agreed.position_bits,
        repeat=agreed.position_bits * repair_only,
        vectors=(repairs * vector_bits, Array(repairs, BitsInteger(vector_bits))),
    )


@cache
def _feedback_frame(agreed: Agreement) -> tuple[Any, int]:
    return _padded(
        feedback=(1, Flag),
        receiver_id=2,
        number=agreed.number_bits,
        repeat=agreed.position_bits,
        missed=agreed.position_bits,  # 0 is the ACK
        beta_or_loss=agreed.position_bits,  # loss for the adaptive scheme, which has no use for β
        need=max(agreed.window - 1, 1),  # ends at number; its oldest bit is u
    )


class Compact(Codec):
    """`sender_id` is a sender's own; a receiver learns it from keyed packets."""

    marker = b""

    def __init__(self, agreed: Agreement, b: int, keyring: Keyring | None = None, sender_id: int = 0) -> None:
        self._agreed = agreed
        self._keyring = keyring
        self._sender_id = sender_id
        self._tag = keyring.tag_size if keyring else 0
        self._need_bits = max(agreed.window - 1, 1)
        super().__init__(agreed.number_bits, agreed.number_bits)
        self.repairs_alone = max(b - 2, 1)  # `repeat` takes the header bits of one vector
        self.vector_bytes = agreed.position_bits / 8
        self._repairs_by_size = {
            (alone, self._size(alone, repairs)): repairs
            for alone in (False, True)
            for repairs in range(MAX_REPAIRS + 1)
        }

    def message_of(self, symbol: bytes) -> bytes:
        return symbol.ljust(self._agreed.symbol_size, b"\0")

    def packet_size(self, packet: Packet) -> int:
        return self._size(packet.message is None, len(packet.masks))

    def _size(self, repair_only: bool, repairs: int) -> int:
        symbols = repairs + (not repair_only)
        return (
            _packet_header(self._agreed, repair_only, repairs)[1]
            + symbols * self._agreed.symbol_size
            + self._tag
        )

    def feedback_size(self, feedback: Feedback) -> int:
        return _feedback_frame(self._agreed)[1] + (_NONCE_BYTES + self._tag if self._keyring else 0)

    def build_packet(self, packet: Packet) -> bytes:
        number = packet.number % (1 << self.number_bits)
        header: bytes = _packet_header(self._agreed, packet.message is None, len(packet.masks))[0].build(
            {
                "feedback": False,
                "repair_only": packet.message is None,
                "sender_id": packet.sender_id,
                "number": number,
                "span": packet.span,
                "repeat": packet.repeat,
                "vectors": [vector_of(packet.coding, mask) for mask in packet.masks],
                "padding": 0,
            }
        )
        size = self._agreed.symbol_size
        body = b"".join(symbol.to_bytes(size, "little") for symbol in packet.symbols) + (
            packet.message or b""
        )
        if not self._keyring:
            return header + body
        return self._keyring.seal(
            packet.sender_id, False, _nonce(packet.sender_id, number << 8 | packet.repeat), header, body
        )

    def parse_packet(self, datagram: bytes) -> Packet:
        agreed, size = self._agreed, self._agreed.symbol_size
        repair_only = bool(_admit(datagram, 0) & _REPAIR_ONLY)
        repairs = self._repairs_by_size.get((repair_only, len(datagram)))
        if repairs is None:
            raise FrameError(
                Drop.BAD_LENGTH, "its length fits no compact packet; do both ends have the same options?"
            )
        layout, header_size = _packet_header(agreed, repair_only, repairs)
        header = layout.parse(datagram[:header_size])
        sender_id, repeat, body = header.get("sender_id", 0), header.get("repeat", 0), datagram[header_size:]
        if self._keyring:
            nonce = _nonce(sender_id, header.number << 8 | repeat)
            body = self._keyring.open(sender_id, False, nonce, datagram, header_size)
        message = None if repair_only else body[-size:]
        masks = [mask_of(agreed.coding, vector) for vector in header.vectors]
        symbols = [int.from_bytes(body[i * size : (i + 1) * size], "little") for i in range(repairs)]
        return checked_packet(
            Packet(
                sender_id,
                header.number,
                repeat,
                header.span,
                agreed.window,
                True,
                agreed.coding,
                message,
                masks,
                symbols,
                size,
            )
        )

    def build_feedback(self, feedback: Feedback) -> bytes:
        pending = feedback.pending
        frame: bytes = _feedback_frame(self._agreed)[0].build(
            {
                "feedback": True,
                "receiver_id": feedback.receiver_id,
                "number": feedback.number % (1 << self.number_bits),
                "repeat": feedback.repeat,
                "missed": feedback.missed,
                "beta_or_loss": feedback.loss if self._agreed.coding is Coding.PREFIX else feedback.beta,
                "need": (feedback.need | 1) << self._need_bits - pending if pending else 0,
                "padding": 0,
            }
        )
        if not self._keyring:
            return frame
        top = 1 << 8 * _NONCE_BYTES - 1  # the feedback bit
        counter = top | self._keyring.fresh(8 * _NONCE_BYTES - 1)
        nonce = _nonce(feedback.sender_id, counter)
        return self._keyring.seal(feedback.sender_id, True, nonce, counter.to_bytes(_NONCE_BYTES), frame)

    def parse_feedback(self, datagram: bytes) -> Feedback:
        _admit(datagram, _FEEDBACK)
        if self._keyring:
            nonce = _nonce(self._sender_id, int.from_bytes(datagram[:_NONCE_BYTES]))
            datagram = self._keyring.open(self._sender_id, True, nonce, datagram, _NONCE_BYTES)
        layout, size = _feedback_frame(self._agreed)
        if len(datagram) != size:
            raise FrameError(Drop.BAD_LENGTH, "its length fits no compact feedback")
        frame = layout.parse(datagram)
        skipped = (frame.need & -frame.need).bit_length() - 1 if frame.need else self._need_bits
        pending, need = self._need_bits - skipped, frame.need >> skipped
        if self._agreed.coding is Coding.PREFIX:
            beta, loss = need.bit_count(), frame.beta_or_loss
        else:
            beta, loss, need = frame.beta_or_loss, UNKNOWN, 0
        if loss > 15:
            raise FrameError(Drop.MALFORMED, "an unknown loss level")
        return checked_feedback(
            Feedback(
                self._sender_id,
                frame.number,
                frame.repeat,
                frame.missed,
                pending,
                beta,
                need,
                loss,
                frame.receiver_id,
            )
        )


def _admit(datagram: bytes, direction: int) -> int:
    if not datagram:
        raise FrameError(Drop.TRUNCATED)
    if datagram[0] & _FEEDBACK != direction:
        raise FrameError(Drop.WRONG_DIRECTION)
    return datagram[0]


def _nonce(sender_id: int, counter: int) -> int:
    return sender_id << 64 | counter
