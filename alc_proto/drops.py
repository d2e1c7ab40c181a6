"""The reasons for which a datagram is dropped. docs/reference/dropped.md is generated from this file.

These enums are internal. Counters, logs and metrics hold a member's `value`, which is a plain string.
"""

from enum import Flag, StrEnum, auto
from typing import Self


class At(Flag):
    """The kinds of endpoint that can drop a datagram."""

    SENDER = auto()
    RECEIVER = auto()
    LORAWAN = auto()
    CONNECTION = auto()
    TUNNEL = auto()


# A LoRaWAN receiver has every reason of a receiver, and a tunnel has every reason of a connection.
_RECEIVERS = At.RECEIVER | At.LORAWAN
_CONNECTIONS = At.CONNECTION | At.TUNNEL
_ALL = At.SENDER | _RECEIVERS | _CONNECTIONS


class Drop(StrEnum):
    """Why an endpoint did not use a datagram. Each member has its value, who drops, and an explanation."""

    at: At
    explanation: str

    def __new__(cls, value: str, at: At, explanation: str) -> Self:
        member = str.__new__(cls, value)
        member._value_, member.at, member.explanation = value, at, explanation
        return member

    TRUNCATED = (
        "truncated",
        _ALL,
        "The datagram is too short for its fields. Check whether another program sends to this address, and "
        "that either both ends or neither use `--compact`.",
    )
    UNKNOWN_VERSION = (
        "unknown_version",
        _ALL,
        "The datagram is not of the protocol version that this end speaks. Check that `connect` talks to "
        "`listen` and `dial` to `serve`, and that either both ends or neither use `--compact`. It may also "
        "be another program's traffic.",
    )
    BAD_LENGTH = (
        "bad_length",
        _ALL,
        "No frame of the compact profile has this length. Give both ends the same `--symbol-size`, "
        "`--scheme`, `--window` and key.",
    )
    BAD_CHECKSUM = (
        "bad_checksum",
        _ALL,
        "The datagram's CRC-32 is wrong. The link damaged it, or it is another program's traffic.",
    )
    MALFORMED = (
        "malformed",
        _ALL,
        "The datagram's fields contradict each other or the sender's earlier packets, or its repairs decode "
        "to something that is not a message. In the compact profile, check that both ends have the same "
        "options. Otherwise the other implementation is faulty, or the datagram is forged.",
    )
    UNKEYED = (
        "unkeyed",
        _ALL,
        "This end has a key, and the datagram was sent without one. Give the key to the other end.",
    )
    NO_KEY = (
        "no_key",
        _ALL,
        "The datagram was sent with a key, and this end has no key for its sender id. Add the key to this "
        "end's key file.",
    )
    WRONG_KEY = (
        "wrong_key",
        _ALL,
        "The datagram failed authentication. Give both ends the same key, `--tag-size` and compact options. "
        "It may also have been altered on the way. On a shared radio channel, a sender counts here the "
        "feedback for senders that have another key or, in the compact profile, another id.",
    )
    WRONG_DIRECTION = (
        "wrong_direction",
        _ALL,
        "The datagram is meant for the opposite kind of end: for example, a receiver heard feedback, or a "
        "sender heard a packet. This is normal on a shared radio channel.",
    )
    DUPLICATE = (
        "duplicate",
        _RECEIVERS | _CONNECTIONS,
        "The same packet or LoRaWAN frame has arrived before, or a later resend of the same message has. "
        "There is nothing to do.",
    )
    STALE = (
        "stale",
        _RECEIVERS | _CONNECTIONS,
        "The packet is too old to use. It refers to messages that the receiver has forgotten, or holds only "
        "repairs of expired messages. On a connection it is 4,096 or more packets behind, and on LoRaWAN it "
        "has an old frame counter. A few are normal. If every packet of a compact sender with a key is "
        "stale, its state file has been replaced by an older copy.",
    )
    TOO_LARGE = (
        "too_large",
        _RECEIVERS,
        "The datagram is longer than the receiver's `mtu`. Raise the receiver's `--mtu` to the sender's.",
    )
    WINDOW_TOO_LARGE = (
        "window_too_large",
        _RECEIVERS,
        "The sender's window is larger than the receiver's `max_window`. Raise `--max-window`, or give the "
        "sender a smaller `--window`.",
    )
    QUEUE_FULL = (
        "queue_full",
        _RECEIVERS,
        "The queue of messages that wait for the application was full, so nothing in the packet was "
        "confirmed. The application or the output is too slow. Speed it up, or raise `queue_size` if the "
        "messages come in bursts.",
    )
    AMBIGUOUS = (
        "ambiguous",
        _RECEIVERS,
        "A compact packet without a key came after an outage or a restart, and it may hold messages that "
        "were already delivered. The receiver delivers only its newer messages. This stops by itself within "
        "one window.",
    )
    SHARED_ID = (
        "shared_id",
        _RECEIVERS,
        "A compact packet with a key carries a different message under a number that was already used. Two "
        "senders have the same id and are using the same nonces, which breaks the encryption. Give each its "
        "own `--sender-id`, and change the key.",
    )
    MALFORMED_EVENT = (
        "malformed_event",
        At.LORAWAN,
        "An event from the network server is not JSON, is larger than 256 kB, or has a missing or "
        "impossible field, such as a time outside the years 2015 to 2099. The log names the field. Check "
        "that ChirpStack is set to JSON and not protobuf, and that the server's clock is set.",
    )
    FOREIGN = (
        "foreign",
        At.LORAWAN,
        "A frame on the receiver's FPort is not of the profile that the receiver expects there. The device "
        "runs other firmware, or one end uses records and the other the compact profile. A separate warning "
        "names the device.",
    )
    OTHER_RUN = (
        "other_run",
        At.SENDER | _CONNECTIONS,
        "The feedback is for another sender, or does not answer a recent packet of this one. On a "
        "connection, the packet belongs to another connection or to one that has ended. This is normal on a "
        "shared radio channel and after a restart.",
    )
    EXTRA_RECEIVER = (
        "extra_receiver",
        At.SENDER,
        "More receivers answer than the sender expects. Raise `--receivers`. A restarted receiver has a new "
        "id, so its feedback also counts here until the sender notices that the old id has gone silent.",
    )
    TOO_MANY_PEERS = (
        "too_many_peers",
        _CONNECTIONS,
        "The server refused a new connection because it already has `max_peers`, and told the dialling end "
        "so. Raise `max_peers`, or lower `idle_timeout`.",
    )
    UNKNOWN_PORT = (
        "unknown_port",
        At.TUNNEL,
        "The serving end has no service for the datagram's port, and both ends log this. Use the same port "
        "names in `--from` and `--to`.",
    )
    UNKNOWN_CLIENT = (
        "unknown_client",
        At.TUNNEL,
        "The datagram is a reply to a client that the dialling end has forgotten. If this is frequent, raise "
        "`--max-clients` or `--client-timeout`.",
    )
    NOT_CONNECTED = (
        "not_connected",
        At.TUNNEL,
        "A program sent a datagram while the tunnel had no connection. This is normal during a restart. If "
        "it lasts, the log says why the serving end refuses the connection.",
    )
    UNDELIVERABLE = (
        "undeliverable",
        At.TUNNEL,
        "The datagram crossed the link, but could not be passed on to the service or the client. Check that "
        "the service is running, and that the serving end has not run out of file descriptors.",
    )


ROUTINE = frozenset(
    {
        Drop.WRONG_DIRECTION,
        Drop.DUPLICATE,
        Drop.STALE,
        Drop.FOREIGN,  # Its device is named in a warning of its own.
        Drop.OTHER_RUN,
        Drop.UNKNOWN_CLIENT,
        Drop.NOT_CONNECTED,
    }
)
"""Any lossy or shared link, or any tunnel, has these. They are logged at debug level and not as warnings."""


def reasons_at(end: At) -> list[Drop]:
    return [reason for reason in Drop if end in reason.at]


class ProxyDrop(StrEnum):
    """Why the proxy did not forward a datagram, other than a random loss."""

    explanation: str

    def __new__(cls, value: str, explanation: str) -> Self:
        member = str.__new__(cls, value)
        member._value_, member.explanation = value, explanation
        return member

    BOTTLENECK_FULL = (
        "bottleneck_full",
        "The emulated link is limited to `rate`, and the `queue` in front of it was full.",
    )
    OUTAGE = (
        "outage",
        "The datagram would have left the emulated link during an `outage`.",
    )
    TOO_LARGE = (
        "too_large",
        "The datagram is longer than the emulated link's `max_datagram`.",
    )
    TOO_MANY_SENDERS = (
        "too_many_senders",
        "The datagram came from a new address while the proxy already served `max_senders`. Raise that "
        "limit, or lower `idle_timeout`.",
    )
    QUEUE_FULL = (
        "queue_full",
        "The datagram had to wait in the proxy, and `max_queued` others were already waiting. Raise that "
        "limit.",
    )
    UPSTREAM_UNAVAILABLE = (
        "upstream_unavailable",
        "The proxy could not open an upstream socket for this sender, for example because it has run out of "
        "file descriptors. The sender's next datagram makes it try again.",
    )
    CLOSED = (
        "closed",
        "The datagram was still waiting when the proxy closed.",
    )
