"""What the application gets back."""

from dataclasses import dataclass
from datetime import datetime
from enum import StrEnum


@dataclass(frozen=True, slots=True)
class Message:
    """A delivered message. `sender_id`, `run_id` and `seq` name it alike at every receiver."""

    data: bytes
    sender_id: int
    run_id: int
    seq: int
    recovered: bool
    """True if it came by a repair symbol and not in its own packet."""
    dev_eui: str | None = None
    """On LoRaWAN, its device, as 16 lowercase hex digits."""
    taken_at: datetime | None = None
    """On LoRaWAN, when the reading was taken, in UTC. For a recovered message that is an estimate."""


class Outcome(StrEnum):
    """How a message ended for its sender. Only CONFIRMED is true in a condition."""

    CONFIRMED = "confirmed"
    """Feedback showed that the receiver has it."""
    UNCONFIRMED = "unconfirmed"
    """No feedback showed that by the deadline. It may well have arrived."""

    def __bool__(self) -> bool:
        return self is Outcome.CONFIRMED
