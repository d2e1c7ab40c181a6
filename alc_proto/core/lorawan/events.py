"""What a LoRaWAN network server reports, whichever server it is.

A *device* is named by its DevEUI, as 16 lowercase hex digits. Times are the server's, in seconds since 1970.
"""

from dataclasses import dataclass, field


@dataclass(frozen=True, slots=True)
class Uplink:
    """A frame that the server heard. Its payload travels beside it, as the datagram."""

    device: str
    session: str
    """Changes with each join, as far as the server shows that."""
    counter: int
    """FCnt."""
    time: float
    is_ours: bool
    """False for another port or a MAC-only frame, which still uses up a counter and a receive window."""
    age: float = 0.0
    """Seconds from `time` until it reached us, by the wall clock. Infinity if the broker retained it."""


@dataclass(frozen=True, slots=True)
class Joined:
    device: str
    time: float


@dataclass(frozen=True, slots=True)
class Dequeued:
    """A downlink has left the device's queue: it was sent, or failed or expired."""

    device: str
    is_ours: bool
    item: str = field(default="", compare=False)
    """The id that it was queued under."""


@dataclass(frozen=True, slots=True)
class Malformed:
    why: str


Event = Uplink | Joined | Dequeued | Malformed
