"""What a LoRaWAN network server reports, whichever server it is, and where our answers go.

A *device* is named by its DevEUI, as 16 lowercase hex digits. Times are the server's, in seconds since 1970.
"""

from dataclasses import dataclass, field
from enum import Enum, auto
from typing import NamedTuple


@dataclass(frozen=True, slots=True)
class Uplink:
    """A frame that the server heard. Its payload travels beside it, as the datagram.

    One without a payload, such as a MAC-only frame, still uses up a counter and a receive window.
    """

    device: str
    session: str
    """Changes with each join, as far as the server shows that."""
    counter: int
    """FCnt."""
    time: float
    fport: int
    age: float = 0.0
    """Seconds from `time` until it reached us, by the wall clock. Infinity if the broker retained it."""
    application: str = ""
    name: str = ""
    """Its device's, at the server."""
    event: bytes | None = field(default=None, repr=False)
    """The server's own JSON."""


@dataclass(frozen=True, slots=True)
class Joined:
    device: str
    time: float


class Status(Enum):
    QUEUED = auto()
    SENT = auto()
    FAILED = auto()
    """It was refused, discarded or has expired, and is not in the queue."""
    DEFERRED = auto()
    """No gateway could send it in this window, and it stays in the queue."""


@dataclass(frozen=True, slots=True)
class DownlinkReport:
    device: str
    item: str
    """The id that we gave it. Empty if it is another's downlink, or the server does not say which it is."""
    status: Status


@dataclass(frozen=True, slots=True)
class HungUp:
    """The server has closed the connection on which it was given a downlink."""

    application: str = ""


@dataclass(frozen=True, slots=True)
class Malformed:
    why: str
    application: str = ""


Event = Uplink | Joined | DownlinkReport | HungUp | Malformed


class Downlink(NamedTuple):
    """The address of an answer."""

    device: str
    item: str
    """Its id, as 24 lowercase hex digits."""
    fport: int
    expires_at: float
    """From then on it is of no use."""

    def report(self, status: Status) -> DownlinkReport:
        return DownlinkReport(self.device, self.item, status)
