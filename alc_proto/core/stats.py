"""The counters. They change in place; `dataclasses.asdict` takes a snapshot."""

from collections.abc import Iterable
from dataclasses import dataclass, field, fields
from operator import attrgetter


@dataclass(slots=True)
class SenderStats:
    accepted: int = 0
    """Messages taken from the application. Each ends as confirmed or unconfirmed."""
    confirmed: int = 0
    unconfirmed: int = 0
    unsent: int = 0
    """Of the unconfirmed, those that never went out."""
    packets: int = 0
    repair_packets: int = 0
    """Of the packets, those without a new message."""
    repairs: int = 0
    """Repair symbols sent."""
    combined: int = 0
    """Messages summed into coded symbols; a plain repeat counts none."""
    shed: int = 0
    """Repair symbols left out to save airtime, or because the link had no room."""
    bytes_sent: int = 0
    airtime: float = 0.0
    """Seconds on the air, where airtime is configured."""
    held: int = 0
    """How often the duty cycle held a packet back."""
    held_for: float = 0.0
    """Seconds that the latest hold was to last; 0 once a packet has gone since."""
    held_total: float = 0.0
    """Seconds of all holds together."""
    feedback_frames: int = 0
    rtt: float | None = None
    """The smoothed round trip, in seconds."""
    link_errors: int = 0
    dropped: dict[str, int] = field(default_factory=dict)
    """Datagrams received and not used, by reason."""
    link_rate: float | None = None
    """The bytes a second that got through when the link was last the limit, IP and UDP headers included."""
    queueing_delay: float | None = None
    """Seconds by which the latest round trip was longer than that of an empty path."""


@dataclass(slots=True)
class ReceiverStats:
    packets: int = 0
    """Packets accepted."""
    bytes_received: int = 0
    delivered: int = 0
    recovered: int = 0
    """Of the delivered, those that came by a repair symbol."""
    expired: int = 0
    """Messages known to have left their sender's window undelivered."""
    feedback_frames: int = 0
    nacks: int = 0
    """Of the feedback frames, those for a missed tick."""
    feedback_held: int = 0
    """Feedback frames that the duty cycle had no room for."""
    bytes_sent: int = 0
    airtime: float = 0.0
    """Seconds on the air, where airtime is configured."""
    senders: int = 0
    """Sender runs remembered now."""
    evicted: int = 0
    link_errors: int = 0
    dropped: dict[str, int] = field(default_factory=dict)
    """Datagrams received and not used, by reason."""
    downlinks_sent: int = 0
    """On LoRaWAN, those of the feedback frames that the network server has reported as sent."""
    missing: int = 0
    """On LoRaWAN, the readings that are known to be lacking now, and may still come."""


@dataclass(slots=True)
class LaneStats:
    """One name's lanes on a connection: the one that this end sends on, and the one that its peer does."""

    accepted: int = 0
    """Messages taken from the application. Each ends as confirmed or unconfirmed."""
    confirmed: int = 0
    unconfirmed: int = 0
    unsent: int = 0
    """Of the unconfirmed, those that never went out."""
    repairs: int = 0
    """Repair symbols sent, resends included."""
    bytes_sent: int = 0
    delivered: int = 0
    """Messages from the peer that reached the queue."""
    recovered: int = 0
    """Of the delivered, those that needed a repair symbol."""
    discarded: int = 0
    """Symbols from the peer that came too late, or found the queue full."""
    lost: int = 0
    """Messages from the peer that had not come a deadline after a later one. A reliable lane loses none."""


_lane_counters = attrgetter(*[each.name for each in fields(LaneStats)])


def total_of(lanes: Iterable[LaneStats]) -> LaneStats:
    return LaneStats(*map(sum, zip(*map(_lane_counters, lanes), strict=True)))


@dataclass(slots=True)
class ConnectionStats:
    packets_sent: int = 0
    bytes_sent: int = 0
    airtime: float = 0.0
    """Seconds on the air, where airtime is configured."""
    packets_received: int = 0
    bytes_received: int = 0
    packets_missed: int = 0
    """Of the peer's packets up to its newest, those that have not come."""
    rtt: float | None = None
    """The smoothed round trip, in seconds."""
    link_rate: float | None = None
    """As in `SenderStats`."""
    queueing_delay: float | None = None
    """As in `SenderStats`."""
    lanes: dict[str, LaneStats] = field(default_factory=dict)
    link_errors: int = 0
    """For the whole link, which a server's connections share."""
    dropped: dict[str, int] = field(default_factory=dict)
    """Datagrams received and not used, by reason. It is for the whole link too."""
