"""The counters. They change in place; `dataclasses.asdict` takes a snapshot."""

from collections.abc import Iterable
from dataclasses import dataclass, field, fields
from operator import attrgetter


@dataclass(slots=True)
class SenderStats:
    """The counters of a `Sender` or `SenderCore`."""

    accepted: int = 0
    """Messages taken from the application. Each ends confirmed or unconfirmed."""
    confirmed: int = 0
    """Messages that feedback showed to have arrived."""
    unconfirmed: int = 0
    """Messages that ended without such feedback."""
    unsent: int = 0
    """Unconfirmed messages that never went out, such as stale ones."""
    packets: int = 0
    """Packets sent."""
    repair_packets: int = 0
    """Packets without a new message, including resends."""
    repairs: int = 0
    """Repair symbols sent."""
    combined: int = 0
    """Messages summed into coded symbols."""
    shed: int = 0
    """Repair symbols left out for lack of airtime or link capacity."""
    bytes_sent: int = 0
    """Bytes of packets sent."""
    airtime: float = 0.0
    """Seconds on the air, if `airtime` is configured."""
    held: int = 0
    """How often the duty cycle held a packet back."""
    held_for: float = 0.0
    """Seconds that the present hold was to last, or 0 once a packet has gone."""
    held_total: float = 0.0
    """Seconds of all holds together."""
    feedback_frames: int = 0
    """Feedback frames received."""
    rtt: float | None = None
    """The smoothed round-trip time in seconds, or None."""
    link_errors: int = 0
    """Datagrams that could not be sent."""
    dropped: dict[str, int] = field(default_factory=dict)
    """Unused datagrams, counted by reason (see docs/reference/dropped.md)."""
    link_rate: float | None = None
    """Bytes a second that got through when the link was last saturated, or None until then.

    It counts 28 bytes a packet for IP and UDP.
    """
    queueing_delay: float | None = None
    """Seconds that queues added to the latest round trip.

    None before the first, and with an `interval` or `airtime`.
    """


@dataclass(slots=True)
class ReceiverStats:
    """The counters of a `Receiver` or `ReceiverCore`."""

    packets: int = 0
    """Packets accepted."""
    bytes_received: int = 0
    """Bytes of packets accepted."""
    delivered: int = 0
    """Messages delivered."""
    recovered: int = 0
    """Delivered messages that came by a repair symbol or a resend."""
    expired: int = 0
    """Messages that left their sender's window undelivered. It falls if a resend delivers one later."""
    feedback_frames: int = 0
    """Feedback frames sent. On LoRaWAN, those asked of the network server, including probes."""
    nacks: int = 0
    """Feedback frames that reported a missed tick."""
    feedback_held: int = 0
    """Feedback frames that the duty cycle stopped, or that waited too long for the radio or state file."""
    bytes_sent: int = 0
    """Bytes of feedback frames."""
    airtime: float = 0.0
    """Seconds on the air, if `airtime` is configured."""
    senders: int = 0
    """Sender runs remembered at present."""
    evicted: int = 0
    """Sender runs forgotten so far."""
    link_errors: int = 0
    """Datagrams that could not be sent."""
    dropped: dict[str, int] = field(default_factory=dict)
    """Unused datagrams, counted by reason."""
    downlinks_sent: int = 0
    """On LoRaWAN, feedback frames that the network server reported as sent."""
    missing: int = 0
    """On LoRaWAN, readings that are missing and may still come."""


@dataclass(slots=True)
class LaneStats:
    """The counters of one lane name on a connection, in both directions."""

    accepted: int = 0
    """Messages taken from the application."""
    confirmed: int = 0
    """Messages known to have reached the peer."""
    unconfirmed: int = 0
    """Messages that ended without confirmation."""
    unsent: int = 0
    """Unconfirmed messages that never went out."""
    repairs: int = 0
    """Repair symbols sent, including resends."""
    bytes_sent: int = 0
    """Bytes of the lane's frames sent."""
    delivered: int = 0
    """Messages from the peer that reached the queue."""
    recovered: int = 0
    """Delivered messages that needed a repair."""
    discarded: int = 0
    """Packets and fragments from the peer that came too late, or found the queue full."""
    lost: int = 0
    """Messages from the peer that were still missing one to two deadlines after a later one came.

    It includes those that were replaced or never sent, and is 0 on a reliable lane.
    """


_lane_counters = attrgetter(*[each.name for each in fields(LaneStats)])


def total_of(lanes: Iterable[LaneStats]) -> LaneStats:
    return LaneStats(*map(sum, zip(*map(_lane_counters, lanes), strict=True)))


@dataclass(slots=True)
class ConnectionStats:
    """The counters of a `Connection`."""

    packets_sent: int = 0
    """Datagrams of every kind sent."""
    bytes_sent: int = 0
    """Bytes of datagrams sent."""
    airtime: float = 0.0
    """As in `SenderStats`."""
    packets_received: int = 0
    """Datagrams of every kind received."""
    bytes_received: int = 0
    """Bytes of datagrams received."""
    packets_missed: int = 0
    """Packets from the peer that have not come, though a later one has."""
    rtt: float | None = None
    """As in `SenderStats`."""
    link_rate: float | None = None
    """As in `SenderStats`."""
    queueing_delay: float | None = None
    """As in `SenderStats`."""
    lanes: dict[str, LaneStats] = field(default_factory=dict)
    """A `LaneStats` by name, for each lane that this end declared or the peer has used."""
    link_errors: int = 0
    """Failed sends on the whole link, which a server's connections share."""
    dropped: dict[str, int] = field(default_factory=dict)
    """Unused datagrams on the whole link, counted by reason."""
