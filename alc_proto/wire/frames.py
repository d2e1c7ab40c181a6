"""Packets and feedback as values, whichever profile carries them."""

from collections.abc import Sequence
from dataclasses import dataclass

from alc_proto.coding.vectors import Coding

MAX_REPEAT = 255
FIRST_RESEND = 128
"""The lowest repeat of a resend."""
INITIAL_WINDOW = 16
"""The window with which a sender without an interval starts, unless it is given another."""
MAX_IN_FLIGHT = 16384
"""Without an interval: how far back a resend may reach, and so how many messages a receiver remembers."""


@dataclass(slots=True)
class Packet:
    """From sender to receiver: a new message, repair symbols, or both.

    A message's *number* is one long count, whose high bits are the run id and whose low bits are the *seq*
    that users see. `number` and `repeat` together name a packet.
    """

    sender_id: int
    number: int
    """The newest message."""
    repeat: int
    """0 in the first packet with this `number`, then 1, 2, … in the repair-only packets after it."""
    span: int
    """`number` less the oldest live message."""
    window: int
    periodic: bool
    coding: Coding
    message: bytes | None
    masks: Sequence[int] = ()
    """For each repair symbol, the messages in it; bit 0 is the oldest live one."""
    symbols: Sequence[int] = ()
    width: int = 0
    """Bytes in each repair symbol."""

    @property
    def oldest(self) -> int:
        """The number of the oldest live message."""
        return self.number - self.span

    @property
    def is_resend(self) -> bool:
        """Whether it repeats one earlier message, which may have left the window, on its own."""
        return self.repeat >= FIRST_RESEND and not (self.span or self.periodic) and len(self.masks) == 1

    def unwrap(self, lowest: int, modulus: int) -> None:
        """The wire holds only a number's low bits. Take the first number from `lowest` on that has them."""
        self.number = lowest + (self.number - lowest) % modulus

    def attribute_to(self, sender_id: int) -> None:
        """Name the sender where only the link knows it, as in the compact profile without a key."""
        self.sender_id = sender_id

    def drop_repairs(self) -> None:
        self.masks = self.symbols = ()


@dataclass(slots=True)
class Feedback:
    """From receiver to sender. It names a packet that arrived, and counts the ticks missed since."""

    sender_id: int
    number: int
    repeat: int
    missed: int
    """0 in an ACK. In a NACK, how many ticks have passed with no packet."""
    pending: int
    """Messages from u to `number`, both included; 0 when nothing that can still be saved is missing."""
    beta: int
    need: int
    """The needed messages, with u at bit 0; 0 when the scheme has no use for them."""
    loss: int
    receiver_id: int
    max_window: int = 0
    """The largest window that the receiver accepts within this run. With 0 it gives no credit."""
    room: int = 0
    """With `max_window`: how many messages in flight its queue has room for."""
    delay: float = 0.0
    """On a connection: the seconds from the packet's arrival until this frame went."""
    settled: int = 0
    """On a connection: all earlier numbers need no more sending. A lane that never discards has decoded them.
    Any other threw the last of them away, so that none may be confirmed."""

    @property
    def ack(self) -> bool:
        return not self.missed

    def give_credit(self, max_window: int, room: int) -> None:
        self.max_window, self.room = max_window, room


def start_of(number: int, span: int, window: int, periodic: bool, missed: int) -> int:
    """*start*: the oldest message that u and β speak of, and that the next packet can still save."""
    if not periodic or span < window - missed - 1:
        return number - span
    return number + missed + 2 - window if missed < window else number + 1
