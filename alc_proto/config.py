"""What can be configured, and which values make sense.

A field's docstring is its only description. The reference has all of it, and `--help` has the first
paragraph, with the names of other fields turned into their flags. So write that paragraph for both readers.
"""

from typing import TYPE_CHECKING, Annotated, Self, Unpack

from pydantic import BaseModel, ConfigDict, Field, model_validator

from alc_proto.airtime.limits import limits_of
from alc_proto.airtime.models import is_lorawan, parse_airtime
from alc_proto.channels import (
    check_capacity,
    check_channel,
    check_feedback_channel,
    check_queue,
    parse_outages,
)
from alc_proto.config_arguments import (
    ConnectionArguments,
    LaneArguments,
    ProxyArguments,
    ReceiverArguments,
    RecordArguments,
    SenderArguments,
    TagSize,
)
from alc_proto.config_arguments import SchemeName as SchemeName
from alc_proto.config_errors import checking_spec, raising_spec_errors
from alc_proto.config_values import (
    Budget,
    Bytes,
    DataRate,
    File,
    Key,
    LaneName,
    Notation,
    Region,
    SchemeChoice,
    Seconds,
    SenderId,
    Share,
    Size,
    Wait,
    spec,
)
from alc_proto.units import format_duration

MAX_WINDOW = 256
MAX_SYMBOLS = 16
DEFAULT_WORTH = 10_000.0
DEFAULT_LANE = "default"
SHORTEST_DEADLINE = 0.001
LAST_FPORT = 223

_MOST_RESERVED = 0.9

_Airtime = Annotated[str, spec(parse_airtime), Notation("MODEL")]


class _Config(BaseModel):
    # Inputs stay out of error texts because one of them may be a key.
    model_config = ConfigDict(
        frozen=True, extra="forbid", hide_input_in_errors=True, use_attribute_docstrings=True
    )

    if not TYPE_CHECKING:  # the signatures stay pydantic's
        __init__ = raising_spec_errors(BaseModel.__init__)
        model_validate = classmethod(raising_spec_errors(BaseModel.model_validate.__func__))
        model_validate_json = classmethod(raising_spec_errors(BaseModel.model_validate_json.__func__))
        model_validate_strings = classmethod(raising_spec_errors(BaseModel.model_validate_strings.__func__))


class LinkConfig(_Config):
    """How any end uses its link: sizes, keys and airtime."""

    mtu: Bytes = Field(default=1200, ge=1, le=65507)
    """The size of the largest packet, in bytes. If you raise it, do so at both ends.

    A receiver needs at least its senders' value. On a connection it limits what this end sends, and a larger
    message goes in pieces.
    """

    key: Key | None = None
    """A pre-shared key with which packets are encrypted and authenticated.

    It is 32 bytes, or text as `alc keygen` prints it. Give either this or `key_file`.
    """
    key_file: File | None = None
    """Encrypt and authenticate packets with a key from this file, which `alc keygen` can write."""
    tag_size: Annotated[TagSize, Notation("BYTES", int)] = 8
    """The length of each packet's authentication tag when there is a key: an even number from 4 to 16.
    Both ends need the same value.
    """

    airtime: _Airtime | None = None
    """The radio's data rate, which tells how long each packet is on the air: `bitrate:9600`,
    `lora:sf=10,bw=125` (in kHz) or `lorawan:eu868,sf=10`.

    A `lorawan:` model also brings that data rate's overhead and its region's limits. On a shared channel, the
    ends take turns to transmit. `region`, `duty_cycle` and `dwell` all need this field.
    """
    link_overhead: Bytes = Field(default=0, ge=0, le=65535)
    """The bytes that the link adds to each packet on the air, such as 1 for an RNode."""
    region: Region | None = None
    """Keep to a region's limits on airtime: `eu868`, `us915`, `ttn` (The Things Network's fair use), or an EU
    sub-band such as `eu869.4-869.65`.

    It is a preset for `duty_cycle`, `duty_period` and `dwell`, each of which overrides it.
    """
    duty_cycle: Share | None = Field(default=None, gt=0)
    """The largest share of the time for which this end may transmit, such as `1%`."""
    duty_period: Seconds | None = Field(default=None, gt=0)
    """The sliding period over which the duty cycle is measured. By default it is the region's, or `1h`."""
    dwell: Seconds | None = Field(default=None, gt=0)
    """The longest time for which one packet may be on the air, such as `400ms`."""
    state_file: File | None = None
    """A file that keeps what a restart must not lose, such as the airtime already spent.

    It also holds the compact profile's counter and, on LoRaWAN, each device's downlinks and deliveries.
    """
    trust_clock: bool = False
    """Assume that the system clock is right at each start, so that time spent switched off counts towards the
    duty cycle's period.
    """
    wait: Wait = 0.0
    """How long to wait at the start for a host name, server, modem or local address that is not there yet,
    such as `2min` or `forever`.

    `math.inf` also means for ever. A `Link` of your own is opened only once.
    """

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        if self.key is not None and self.key_file is not None:
            raise ValueError("give a key or a key file, not both")
        if self.airtime is None and (self.duty_cycle or self.region or self.dwell):
            raise ValueError(
                "a duty cycle, region or dwell needs airtime, such as lora:sf=10 or bitrate:9600"
            )
        if self.airtime is not None:
            with checking_spec():
                limits_of(self, self.airtime)
        return self


class EndpointConfig(LinkConfig):
    """What senders and receivers have in common."""

    scheme: SchemeChoice = "adaptive"
    """How the sender chooses its repairs: `adaptive`, `selective`, `windowed`, `repetition`, `blind` or
    `none`.

    A receiver needs it only in the compact profile.
    """
    window: int = Field(default=16, ge=1, le=MAX_WINDOW)
    """How many of the latest messages a repair can cover.

    This is the paper's δ. A sender without an `interval` grows its window as far as the receiver allows, but
    only while this field is unset. Setting it then also limits the messages in flight. A receiver needs it
    only in the compact profile.
    """
    interval: Seconds | None = None
    """The time from one of the sender's packets to the next, such as `250ms` or `10min`. Without it, each
    message is sent at once. The compact profile needs it.

    A one-way link needs it too, unless the source is live. It is at least 1 ms. A receiver learns it from the
    packets, except in the compact profile.
    """

    compact: bool = False
    """Use the compact profile, whose 3-byte headers suit slow radios. Both ends then need the same
    `symbol_size`, `interval`, `scheme` and `window`.
    """
    symbol_size: Bytes | None = Field(default=None, ge=1, le=65000)
    """The exact length of every message in the compact profile, in bytes."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.interval is not None and self.interval < 0.001:
            raise ValueError("interval must be at least 1ms; leave it out to send each message at once")
        if self.compact and (self.symbol_size is None or self.interval is None):
            raise ValueError("the compact profile needs a symbol size and an interval, alike at both ends")
        if self.symbol_size is not None and not self.compact:
            raise ValueError("a symbol size applies only to the compact profile")
        return self


class SenderConfig(EndpointConfig):
    """The settings of a sender, for `connect` and `SenderCore`."""

    b: int = Field(default=3, ge=1, le=MAX_SYMBOLS)
    """The most symbols in one packet. One is the new message, and the others are repairs."""
    worth: float = Field(default=DEFAULT_WORTH, gt=0)
    """The most repairs that the adaptive scheme spends to save one message. A lower value saves airtime, a
    higher one saves messages, and `inf` sets no limit.

    The other schemes ignore it.
    """
    deadline: Seconds | None = Field(default=None, gt=0)
    """How long the sender keeps trying to deliver a message, such as `2s`. By default it is `window` times
    `interval`, or `5s` without an interval.

    It runs from the message's turn to be sent or, for a message given to `offer`, from when it was produced.
    It must be at least 1 ms and at least one interval. A deadline of more than 32,768 intervals (256 in the
    compact profile without a key) is shortened to that, with a warning.
    """
    tail: int = Field(default=32, ge=0, le=255)
    """The most packets in a row that carry only repairs while nothing is being confirmed. It also limits how
    often one message is resent.

    One feedback frame can ask for no more packets than this. The packets that probe an outage, 25 s apart,
    do not count. With 0, none of these packets are sent and the window does not grow.
    """
    sender_id: SenderId = 0
    """A number that identifies this sender to its receivers, and stays the same across restarts.

    An id of up to 254 takes one byte on the wire, and a larger one takes five.
    """
    receivers: int = Field(default=1, ge=1, le=16)
    """How many receivers hear this sender and answer it. Unless you set it, one is counted for each URL."""
    seed: int | None = None
    """Makes the random choices of the paper's schemes repeatable. Run ids and nonces never depend on it."""

    if TYPE_CHECKING:

        def __init__(self, **fields: Unpack[SenderArguments]) -> None: ...

    @model_validator(mode="after")
    def _deadline_fits(self) -> Self:
        if self.deadline and self.deadline < SHORTEST_DEADLINE:
            raise ValueError("the deadline must be at least 1ms")
        if self.interval and self.deadline and self.deadline < self.interval:
            raise ValueError(
                f"the deadline ({format_duration(self.deadline)}) is shorter than "
                f"one interval ({format_duration(self.interval)})"
            )
        return self


class ReceiverConfig(EndpointConfig):
    """The settings of a receiver, for `listen` and `ReceiverCore`."""

    sender_keys: dict[SenderId, Key] = Field(default_factory=dict)
    """A key for each sender id. Senders that are not listed use `key`."""
    feedback_budget: Budget | None = None
    """Limit the receiver's feedback to a share of each sender's packets, such as `7%`, or to a rate for each
    sender, such as `10/d`. By default there is no limit, except for `10/d` on LoRaWAN.

    The receiver spends the budget on the feedback that matters most. Its duty cycle applies as well.
    """
    receiver_id: int | None = Field(default=None, ge=0, lt=2**16)
    """A number by which a sender tells its receivers apart. It is random by default, but in the compact
    profile you must give each receiver its own, from 0 (the default) to 3.
    """
    auto_confirm: bool = True
    """Confirm each message to its sender as soon as it is queued. If false, call `confirm` for each one."""
    queue_size: int = Field(default=1024, ge=1)
    """How many messages may wait for a slow reader before further packets are dropped. Unless you set it, the
    queue can grow by up to 16,384 for a fast sender.

    The messages in a dropped packet are not confirmed.
    """
    max_senders: int = Field(default=20_000, ge=1)
    """The most senders that are remembered at once. Each run of a sender, from start to stop, is counted."""
    max_window: int = Field(default=MAX_WINDOW, ge=1, le=MAX_WINDOW)
    """The largest window that a sender may use, in messages."""
    idle_timeout: Seconds = Field(default=86_400.0, gt=0)
    """How long a sender may be silent before it is forgotten.

    On LoRaWAN it applies only to the compact profile, and only if you set it.
    """
    other_ports: bool = False
    """Also deliver the LoRaWAN uplinks of other FPorts, unchanged. A device sends a reading that way when the
    frame has no room for a record.
    """
    only_recovered: bool = False
    """Deliver only the LoRaWAN readings whose own uplink was lost. Use it when the server already passes on
    the others, through `alc wrap-codec`.

    The readings that are left out still count as delivered.
    """
    warn_after: Seconds = Field(default=900.0, gt=0)
    """Log a warning if none of alc's frames has come from the LoRaWAN server this long after the start."""

    if TYPE_CHECKING:

        def __init__(self, **fields: Unpack[ReceiverArguments]) -> None: ...


class RecordConfig(_Config):
    """The settings of a LoRaWAN device, for `RecordSender`. Its receiver needs to know only the FPort."""

    fport: int = Field(default=42, ge=1, le=LAST_FPORT)
    """The FPort of the device's records and of the receiver's downlinks. Use it for nothing else."""
    history: int = Field(default=4096, ge=32, le=32768)
    """How many of its latest readings the device keeps, so that it can send them again."""
    allowance: Seconds | None = Field(default=None, gt=0, le=86_400)
    """The most time that the device may spend on the air in any 24 hours, such as `30s`.

    It needs `airtime`. Without an allowance, only the radio sets a limit.
    """
    airtime: _Airtime | None = None
    """The band and data rate at which `allowance` is spent, such as `lorawan:eu868,sf=9`."""
    trust_clock: bool = False
    """Assume that the clock keeps running through a reboot, so that older readings keep their exact times."""
    seed: int | None = None
    """Makes the first record's number repeatable, for tests. Never give a real device a fixed seed."""

    if TYPE_CHECKING:

        def __init__(self, **fields: Unpack[RecordArguments]) -> None: ...

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.allowance or self.airtime) and not is_lorawan(self.airtime):
            raise ValueError("give the band and data rate as the airtime, as in lorawan:eu868,sf=9")
        return self


class Lane(_Config):
    """How one kind of message is sent on a connection. Only the sending end needs these settings."""

    deadline: Seconds | None = Field(default=None, ge=SHORTEST_DEADLINE)
    """The time within which a message should arrive. Repairs are timed to meet it.

    If it is unset, it is 5 s, and the lane sends fewer repairs while messages are waiting.
    """
    reliable: bool = False
    """Keep sending a message until it is confirmed or the connection ends, even after its deadline."""
    ordered: bool = False
    """Deliver messages in order. Unless the lane is reliable, a missing one is skipped at its deadline."""
    latest: bool = False
    """Let a new message replace those not yet delivered. An older one is never delivered after a newer."""
    priority: int = Field(default=0, ge=-128, le=127)
    """Lanes of higher priority send first, and lanes of equal priority share the link evenly."""
    reserve: Share = 0.0
    """A share of the rate and of the duty cycle that is kept for this lane alone.

    All lanes together may reserve at most 90%.
    """
    worth: float | None = Field(default=None, gt=0)
    """The most repairs that are spent to save one message.

    If it is unset, it is 300 on a `reliable` or `latest` lane, and 10,000 on any other.
    """

    if TYPE_CHECKING:

        def __init__(self, **fields: Unpack[LaneArguments]) -> None: ...


class ConnectionConfig(LinkConfig):
    """The settings of one end of a connection, for `dial` and `serve`. A server uses them for each peer."""

    lanes: dict[LaneName, Lane] = Field(default_factory=dict)
    """The lanes on which this end sends, as a `Lane` for each name.

    A name is 1 to 64 bytes of printable text. The lane `default` is reliable and ordered unless you list it.
    """
    id: SenderId = 0
    """A number that identifies this end to its peer, and stays the same across restarts. Several peers of one
    server may share only the id 0.
    """
    peer_keys: dict[SenderId, Key] = Field(default_factory=dict)
    """A server's key for each peer id. Peers that are not listed use `key`."""
    early_data: bool = True
    """Let a server deliver the data in a peer's first packets, which saves a round trip.

    That data can be delivered a second time after the server restarts.
    """
    rate: DataRate | None = Field(default=None, gt=0)
    """The most that this end sends to one peer, repairs and feedback included, such as `64kbit/s` or
    `360kB/h`.

    A plain number is bytes per second.
    """
    keepalive: Seconds | None = 25.0
    """How long the peer may be silent before this end asks whether it is still there. With 0, it never asks.

    `None` is the same as 0. If it is unset under a duty cycle, it is a quarter of `idle_timeout`.
    """
    idle_timeout: Wait = Field(default=900.0, gt=0)
    """How long the peer may be silent before the connection ends. It can be `forever`.

    If it is unset under a duty cycle, it is at least two duty periods, because a peer that has spent its
    airtime can be silent for a whole period.
    """
    close_timeout: Wait = 10.0
    """How long closing waits for messages that are still on their way. It can be `forever`."""
    max_message: Size = Field(default=16 * 2**20, ge=1)
    """The size of the largest message that may be sent or received."""
    max_lanes: int = Field(default=64, ge=1)
    """The most lanes on which a peer may send."""
    max_peers: int = Field(default=20_000, ge=1)
    """The most peers that a server is connected to at once."""
    max_reassembly: Size = Field(default=512 * 2**20, ge=1)
    """The most bytes, on all connections together, that may wait for the rest of their message or for an
    earlier message.
    """

    if TYPE_CHECKING:

        def __init__(self, **fields: Unpack[ConnectionArguments]) -> None: ...

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if sum(lane.reserve for lane in self.lanes.values()) > _MOST_RESERVED:
            raise ValueError(
                f"the lanes may reserve at most {_MOST_RESERVED:.0%} in all: feedback needs a share too"
            )
        return self


class ProxyConfig(_Config):
    """What a `Proxy` does to datagrams. Forward means from the senders to the receiver."""

    channel: Annotated[str, spec(check_channel), Notation("MODEL")] = "bernoulli:0"
    """How packets are lost on their way to the receiver: `bernoulli:0.3` (at random), `ge:0.2,0.6` (in
    bursts), `trace:FILE` (as in a log) or `lora:nodes=100` (by collisions).
    """
    loss: Share | None = None
    """The share of packets that are lost at random on their way to the receiver, such as `30%`. It is a short
    way to give a `bernoulli:` model as `channel`.

    Give only one of the two.
    """
    frp: Share = 1.0
    """The chance that a packet gets through on the way back (the feedback reception probability)."""
    feedback_channel: Annotated[str, spec(check_feedback_channel), Notation("MODEL")] | None = None
    """How packets are lost on the way back, in addition to `frp`. Give a model as for `channel`, or `same` to
    use that one.
    """
    rate: Annotated[str, spec(check_capacity), Notation("RATE")] | None = None
    """The link's forward capacity, such as `128kbit/s`. It can change with time, as in
    `1Mbit/s,0@4s,1Mbit/s@5s`, or follow a recording, as in `mahimahi:FILE`.
    """
    queue: Annotated[str, spec(check_queue), Notation("TIME|SIZE")] | None = None
    """How much may queue for `rate` before packets are dropped, such as `2s` or `30kB`. By default it is
    `250ms`, but at least `3kB`.
    """
    outage: Annotated[str, spec(parse_outages), Notation("START+LENGTH")] | None = None
    """A time during which nothing passes either way. `10s+5s` starts 10 seconds after the first packet and
    lasts for 5, and `10s+5s,every=60s` repeats.
    """
    max_datagram: Bytes | None = Field(default=None, ge=1)
    """Silently drop datagrams with more than this many bytes of payload, in both directions."""
    delay: Seconds = 0.0
    """The delay that is added in each direction, such as `20ms`."""
    jitter: Seconds = 0.0
    """How far the delay varies, up or down, such as `5ms`."""
    duplicate: Share = 0.0
    """The chance that a packet is delivered twice, such as `1%`."""
    reorder: Share = 0.0
    """The chance that a packet is overtaken by a later one, such as `1%`."""
    seed: int | None = None
    """A seed for the random losses and other faults, so that a run can be repeated."""
    max_senders: int = Field(default=1000, ge=1)
    """The most senders that are served at once."""
    max_queued: int = Field(default=10_000, ge=1)
    """The most datagrams that are being delayed at once."""
    idle_timeout: Seconds = Field(default=3600.0, gt=0)
    """How long a sender may be silent before it is forgotten."""
    wait: Wait = 0.0
    """How long to wait at the start for a host name or local address that is not there yet, such as `2min` or
    `forever`.
    """

    if TYPE_CHECKING:

        def __init__(self, **fields: Unpack[ProxyArguments]) -> None: ...

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.loss is not None and self.channel != ProxyConfig.model_fields["channel"].default:
            raise ValueError("give a loss or a channel, not both")
        if self.queue is not None and self.rate is None:
            raise ValueError("a queue needs a rate, such as 128kbit/s")
        return self
