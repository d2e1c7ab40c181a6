"""What the application gets back."""

from dataclasses import dataclass, field
from datetime import datetime
from enum import StrEnum
from typing import Any


@dataclass(frozen=True, slots=True)
class Message:
    """A delivered message. `sender_id`, `run_id` and `seq` name it alike at every receiver.

    On LoRaWAN, two receivers may give one reading a different `run_id` and `seq`.
    """

    data: bytes
    sender_id: int
    run_id: int
    seq: int
    recovered: bool
    """True if it came by a repair symbol or from a device's history, and not in its own packet."""
    dev_eui: str | None = None
    """On LoRaWAN, its device, as 16 lowercase hex digits."""
    taken_at: datetime | None = None
    """On LoRaWAN, when the reading was taken, in UTC."""
    estimated: bool = False
    """True if `taken_at` is only an estimate."""
    lane: str | None = None
    """On a connection, the name of its lane."""
    fport: int | None = None
    """In the records profile, the FPort that its device gave. A frame from another port has that port."""
    event: bytes | None = field(default=None, repr=False, compare=False)
    """On LoRaWAN, the network server's JSON for the uplink that brought it."""


class _Unfrozen:
    __slots__ = Message.__slots__


def quick_message(
    data: bytes, sender_id: int, run_id: int, seq: int, recovered: bool, lane: str | None = None
) -> Message:
    """The same as `Message(...)`, in a third of the time.

    A frozen dataclass sets each field through `object.__setattr__`, which would be a tenth of the receiver's
    work for a packet. So the fields are set on a class with the same slots, and then the class is changed.
    """
    message: Any = _Unfrozen()
    message.data, message.sender_id, message.run_id = data, sender_id, run_id
    message.seq, message.recovered = seq, recovered
    message.dev_eui = message.taken_at = message.fport = message.event = None
    message.estimated, message.lane = False, lane
    message.__class__ = Message
    return message  # type: ignore[no-any-return]


class Outcome(StrEnum):
    """How a message ended for its sender. Only CONFIRMED is true in a condition."""

    CONFIRMED = "confirmed"
    """Feedback showed that the receiver has it."""
    UNCONFIRMED = "unconfirmed"
    """No feedback showed that by the deadline. It may well have arrived."""

    def __bool__(self) -> bool:
        return self is Outcome.CONFIRMED
