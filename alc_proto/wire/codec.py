"""What the cores need from a wire profile."""

from abc import ABC, abstractmethod

from alc_proto.coding.vectors import COPY, XOR, Coding
from alc_proto.wire.frames import Feedback, Packet

MAX_REPAIRS = 15


class LaneFormat(ABC):
    """What a lane needs to know of the wire: how a message becomes a symbol, and what a packet takes."""

    marker: bytes
    """What follows a message to make it a symbol."""
    repairs_alone: int
    """The most repair symbols in a packet without a message."""
    vector_bytes: float
    """What it takes to name a prefix."""

    def __init__(self, seq_bits: int, number_bits: int) -> None:
        self.seq_bits = seq_bits
        """Bits of sequence number."""
        self.number_bits = number_bits
        """Bits of run id and sequence number together. Parsed frames hold no more than these."""
        self._seq_mask = (1 << seq_bits) - 1
        self._number_mask = (1 << number_bits) - 1

    def split(self, number: int) -> tuple[int, int]:
        """A message's run id and sequence number."""
        return (number & self._number_mask) >> self.seq_bits, number & self._seq_mask

    @abstractmethod
    def message_of(self, symbol: bytes) -> bytes | None:
        """The message in a decoded symbol, or None if it cannot be one."""

    @abstractmethod
    def packet_size(self, packet: Packet) -> int: ...


class Codec(LaneFormat):
    """Turns frames into datagrams and back. A parser returns a consistent frame or raises FrameError."""

    @abstractmethod
    def feedback_size(self, feedback: Feedback) -> int: ...

    @abstractmethod
    def build_packet(self, packet: Packet) -> bytes: ...

    @abstractmethod
    def parse_packet(self, datagram: bytes) -> Packet: ...

    @abstractmethod
    def build_feedback(self, feedback: Feedback) -> bytes: ...

    @abstractmethod
    def parse_feedback(self, datagram: bytes) -> Feedback: ...


def vector_of(coding: Coding, mask: int) -> int:
    """How a repair's mask is signalled: whole for XOR, otherwise by the position of its newest message."""
    return mask if coding is XOR else mask.bit_length() - 1


def mask_of(coding: Coding, vector: int) -> int:
    if coding is XOR:
        return vector
    return 1 << vector if coding is COPY else (2 << vector) - 1
