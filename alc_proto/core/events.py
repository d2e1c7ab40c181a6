"""What the application gets back."""

from dataclasses import dataclass, field
from datetime import datetime
from enum import StrEnum
from typing import Any


@dataclass(frozen=True, slots=True)
class Message:
    """A delivered message. Together, `sender_id`, `run_id` and `seq` identify it.

    Every receiver gives a message the same three values, except on LoRaWAN. How they are counted depends on
    the profile:

    - In the standard profile, a sender that restarts draws a new `run_id` and counts `seq` from 0. `run_id`
      also rises by 1 when `seq` wraps around, after 2²⁰ messages, or 2³² with a key.
    - In the compact profile, `run_id` is 0. A sender with a state file continues its `seq`, and may skip
      ahead after a crash or an upgrade. With a key, `seq` starts at random and never repeats. Without one,
      the three values soon recur: `seq` wraps around (at 1,024 with the default window), and `sender_id` is 0
      unless the link's address is an integer.
    - On a connection, `sender_id` is the peer's `id`, `run_id` identifies the connection, and `seq` counts
      within the lane.
    - On LoRaWAN, `sender_id` is the DevEUI as an integer, and `run_id` changes when the device's count
      restarts or wraps around. With records, `seq` counts a run's readings from 0, but a receiver that takes
      over from another counts from there, under its own `run_id`. In the compact profile, each receiver makes
      its own `run_id` (see docs/reference/lorawan-compact.md).
    """

    data: bytes
    """The bytes that were sent."""
    sender_id: int
    """The id of its sender."""
    run_id: int
    """The id of the sender's run, which lasts from one start to the next."""
    seq: int
    """Its sequence number in that run."""
    recovered: bool
    """True if it came by a repair symbol or a resend."""
    dev_eui: str | None = None
    """On LoRaWAN, the device's EUI as 16 lowercase hex digits. Otherwise None."""
    taken_at: datetime | None = None
    """On LoRaWAN, when the reading was taken, as a `datetime` in UTC. Otherwise None."""
    estimated: bool = False
    """True if `taken_at` is only an estimate."""
    lane: str | None = None
    """On a connection, the name of its lane. Otherwise None."""
    fport: int | None = None
    """On LoRaWAN, the reading's FPort. None elsewhere, and for a compact receiver with only one FPort."""
    event: bytes | None = field(default=None, repr=False, compare=False)
    """On LoRaWAN, the network server's JSON for the uplink, as bytes, or else None. `==` ignores it."""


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
    """A string enum that says how a message ended for its sender."""

    CONFIRMED = "confirmed"
    """Feedback showed that the receiver has it (see docs/topics/guarantees.md). True in a condition."""
    UNCONFIRMED = "unconfirmed"
    """No feedback showed that in time, though it may well have arrived. False in a condition."""

    def __bool__(self) -> bool:
        return self is Outcome.CONFIRMED
