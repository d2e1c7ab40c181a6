"""What can be configured, and which values make sense."""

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
    DataRate,
    File,
    Key,
    LaneName,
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


class _Config(BaseModel):
    # Inputs stay out of error texts because one of them may be a key.
    model_config = ConfigDict(frozen=True, extra="forbid", hide_input_in_errors=True)

    if not TYPE_CHECKING:  # the signatures stay pydantic's
        __init__ = raising_spec_errors(BaseModel.__init__)
        model_validate = classmethod(raising_spec_errors(BaseModel.model_validate.__func__))
        model_validate_json = classmethod(raising_spec_errors(BaseModel.model_validate_json.__func__))
        model_validate_strings = classmethod(raising_spec_errors(BaseModel.model_validate_strings.__func__))


class LinkConfig(_Config):
    """How any end uses its link: sizes, keys and airtime."""

    mtu: int = Field(default=1200, ge=1, le=65507)
    """The largest packet, in bytes."""

    key: Key | None = None
    """A pre-shared key: 32 bytes, or text as `alc keygen` prints it."""
    key_file: File | None = None
    """A file of keys as `alc keygen` prints them."""
    tag_size: TagSize = 8
    """Bytes of authentication tag when there is a key; the same at both ends."""

    airtime: Annotated[str, spec(parse_airtime)] | None = None
    """How long a packet is on the air: `bitrate:9600`, `lora:sf=10,bw=125` or `lorawan:eu868,sf=10`."""
    link_overhead: int = Field(default=0, ge=0, le=65535)
    """Bytes that the link adds to each packet on the air."""
    region: Region | None = None
    """A preset for duty cycle, period and dwell, such as `eu868`. The three options override it."""
    duty_cycle: Share | None = Field(default=None, gt=0)
    """The share of any period that may be spent transmitting."""
    duty_period: Seconds | None = Field(default=None, gt=0)
    """The sliding period of the duty cycle, in seconds: 3600 unless the region has another."""
    dwell: Seconds | None = Field(default=None, gt=0)
    """The longest that one packet may be on the air, in seconds."""
    state_file: File | None = None
    """Where spent airtime and the compact profile's counter survive a restart."""
    trust_clock: bool = False
    """The wall clock is right at each start, so spent airtime also ages while the machine is off."""
    wait: Wait = 0.0
    """Seconds to wait at the start for a name, server, device or local address that is not there yet."""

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
    """How repair symbols are chosen. A receiver needs it only in the compact profile."""
    window: int = Field(default=16, ge=1, le=MAX_WINDOW)
    """δ: how many messages can be live at once. A receiver needs it only in the compact profile.

    Unless it or an interval is set, a sender starts with this and grows as far as its receiver grants.
    """
    interval: Seconds | None = None
    """Seconds from one tick to the next. A receiver that is not told learns it."""

    compact: bool = False
    """Use the compact profile. Both ends then need the same scheme, window, interval and symbol size."""
    symbol_size: int | None = Field(default=None, ge=1, le=65000)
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
    """A sender's options."""

    b: int = Field(default=3, ge=1, le=MAX_SYMBOLS)
    """The most symbols in a packet, the new message included."""
    worth: float = Field(default=DEFAULT_WORTH, gt=0)
    """The most repair symbols that saving one message is worth. Only the adaptive scheme weighs it."""
    deadline: Seconds | None = Field(default=None, gt=0)
    """Seconds until a message expires: window × interval, or 5 without an interval."""
    tail: int = Field(default=32, ge=0, le=255)
    """The most repair-only packets in a row that go out while nothing gets confirmed."""
    sender_id: SenderId = 0
    """Names this sender across restarts. Up to 254 takes one byte on the wire, beyond that five."""
    receivers: int = Field(default=1, ge=1, le=16)
    """How many receivers hear this sender and answer it."""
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
    """A receiver's options."""

    sender_keys: dict[SenderId, Key] = Field(default_factory=dict)
    """A key for each sender id. `key` serves those not named here."""
    feedback_budget: Budget | None = None
    """The share of packets that may be answered, or a rate for each sender, as in `10/d`.

    Without it all are, as far as the duty cycle allows. On LoRaWAN it is then 10 a day.
    """
    receiver_id: int | None = Field(default=None, ge=0, lt=2**16)
    """Tells one sender's receivers apart: random by default, and 0 to 3 (default 0) when compact."""
    auto_confirm: bool = True
    """Confirm each message as it arrives. Otherwise its sender is told only after the call of `confirm`."""
    queue_size: int = Field(default=1024, ge=1)
    """Packets are dropped, unconfirmed, while this many messages wait for the application.

    Unless it is set, the queue also takes what a sender on a long, fast path was granted room for.
    """
    max_senders: int = Field(default=20_000, ge=1)
    """The most sender runs remembered at once."""
    max_window: int = Field(default=MAX_WINDOW, ge=1, le=MAX_WINDOW)
    """The largest window accepted from a sender."""
    idle_timeout: Seconds = Field(default=86_400.0, gt=0)
    """Seconds of silence after which a sender's run is forgotten."""
    other_ports: bool = False
    """On LoRaWAN, also deliver the frames of other FPorts as they are, such as readings that went bare."""
    only_recovered: bool = False
    """On LoRaWAN, leave out the readings that came in their own frame, as a wrapped codec gives those."""
    warn_after: Seconds = Field(default=900.0, gt=0)
    """On LoRaWAN, the seconds after which the log warns if no frame of ours has come."""

    if TYPE_CHECKING:

        def __init__(self, **fields: Unpack[ReceiverArguments]) -> None: ...


class RecordConfig(_Config):
    """The options of a LoRaWAN device that sends records. Its receiver needs only the FPort."""

    fport: int = Field(default=42, ge=1, le=LAST_FPORT)
    """The FPort of its frames and of the receiver's downlinks. Use it for nothing else."""
    history: int = Field(default=4096, ge=32, le=32768)
    """How many of the latest readings it keeps, to send again."""
    allowance: Seconds | None = Field(default=None, gt=0, le=86_400)
    """The most seconds on the air in any 24 hours, such as `30s`. Without it, only the radio sets a limit."""
    airtime: Annotated[str, spec(parse_airtime)] | None = None
    """The band and data rate at which `allowance` is spent, as in `lorawan:eu868,sf=9`."""
    trust_clock: bool = False
    """The clock runs on through a reboot, so that the readings from before one keep their exact times."""
    seed: int | None = None
    """Makes the first record's number repeatable, for tests. A real device needs a new one at each boot."""

    if TYPE_CHECKING:

        def __init__(self, **fields: Unpack[RecordArguments]) -> None: ...

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.allowance or self.airtime) and not is_lorawan(self.airtime):
            raise ValueError("give the band and data rate as the airtime, as in lorawan:eu868,sf=9")
        return self


class Lane(_Config):
    """How one kind of message is sent on a connection. The other end learns it from the wire."""

    deadline: Seconds | None = Field(default=None, ge=SHORTEST_DEADLINE)
    """When a message should have arrived: 5 seconds unless it is set. Repairs are timed for it."""
    reliable: bool = False
    """Send a message until it is confirmed or the connection ends. Otherwise its deadline ends it."""
    ordered: bool = False
    """Deliver in order. Unless the lane is reliable, a gap is skipped at its deadline."""
    latest: bool = False
    """A new message replaces those not yet delivered, and an older one never follows a newer."""
    priority: int = Field(default=0, ge=-128, le=127)
    """The higher goes first, and equals share evenly."""
    reserve: Share = 0.0
    """A share of the rate and of the duty cycle that other lanes cannot use up."""
    worth: float | None = Field(default=None, gt=0)
    """As a sender's. Unless it is set, it is 300 on a reliable or latest lane, and otherwise 10,000."""

    if TYPE_CHECKING:

        def __init__(self, **fields: Unpack[LaneArguments]) -> None: ...


class ConnectionConfig(LinkConfig):
    """The options of one end of a connection, or of a server for each of its connections."""

    lanes: dict[LaneName, Lane] = Field(default_factory=dict)
    """The lanes on which this end sends, by name. `default` is reliable and ordered unless it is given."""
    id: SenderId = 0
    """Names this end to its peer, across restarts. Only 0 may be shared by several peers of one server."""
    peer_keys: dict[SenderId, Key] = Field(default_factory=dict)
    """A server's key for each peer id. `key` serves those not named here."""
    early_data: bool = True
    """Whether a server delivers the data in a dialler's first packets. After a restart it can come again."""
    rate: DataRate | None = Field(default=None, gt=0)
    """The most bytes a second that this end sends on a connection, as in `8kB/s` or `360kB/h`."""
    keepalive: Seconds | None = 25.0
    """Seconds of silence from the peer after which it is asked for a sign of life. None or 0 never asks.

    Under a duty cycle, unless it is set, it is a quarter of `idle_timeout`.
    """
    idle_timeout: Wait = Field(default=900.0, gt=0)
    """Seconds of silence from the peer after which the connection ends.

    Under a duty cycle, unless it is set, it is at least two periods: a spent allowance means one of silence.
    """
    close_timeout: Wait = 10.0
    """The most seconds for which closing waits for open messages."""
    max_message: Size = Field(default=16 * 2**20, ge=1)
    """The most bytes in a message, sent or received."""
    max_lanes: int = Field(default=64, ge=1)
    """The most lanes on which a peer may send."""
    max_peers: int = Field(default=20_000, ge=1)
    """The most connections that a server has at once."""
    max_reassembly: Size = Field(default=512 * 2**20, ge=1)
    """The most bytes that wait for the rest of their message, or for their turn, on all connections."""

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
    """What the impairment proxy does to datagrams."""

    channel: Annotated[str, spec(check_channel)] = "bernoulli:0"
    """Losses from sender to receiver: `bernoulli:0.3`, `ge:0.2,0.6`, `trace:FILE` or `lora:nodes=100`."""
    loss: Share | None = None
    """Short for the channel `bernoulli:LOSS`."""
    frp: Share = 1.0
    """The chance that a datagram on the way back is passed."""
    feedback_channel: Annotated[str, spec(check_feedback_channel)] | None = None
    """Losses on the way back, beside `frp`: a channel, or `same` for the model of the way out."""
    rate: Annotated[str, spec(check_capacity)] | None = None
    """The capacity of the way out: `128kbit/s`, `1Mbit/s,0@4s,1Mbit/s@5s` or `mahimahi:FILE`."""
    queue: Annotated[str, spec(check_queue)] | None = None
    """What may wait for `rate`: a time such as `2s`, or bytes such as `30kB`."""
    outage: Annotated[str, spec(parse_outages)] | None = None
    """When nothing passes either way, counted from the first datagram: `10s+5s` or `10s+5s,every=60s`."""
    max_datagram: int | None = Field(default=None, ge=1)
    """The largest UDP payload that passes either way, in bytes."""
    delay: Seconds = 0.0
    """Seconds added in each direction."""
    jitter: Seconds = 0.0
    """Seconds by which the delay varies."""
    duplicate: Share = 0.0
    """The chance that a datagram is passed twice."""
    reorder: Share = 0.0
    """The chance that a datagram is overtaken."""
    seed: int | None = None
    """Makes the impairments repeatable."""
    max_senders: int = Field(default=1000, ge=1)
    """The most senders served at once."""
    max_queued: int = Field(default=10_000, ge=1)
    """The most datagrams held back at once."""
    idle_timeout: Seconds = Field(default=3600.0, gt=0)
    """Seconds of silence after which a sender is forgotten."""
    wait: Wait = 0.0
    """Seconds to wait at the start for a name or local address that is not there yet."""

    if TYPE_CHECKING:

        def __init__(self, **fields: Unpack[ProxyArguments]) -> None: ...

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.loss is not None and self.channel != ProxyConfig.model_fields["channel"].default:
            raise ValueError("give a loss or a channel, not both")
        if self.queue is not None and self.rate is None:
            raise ValueError("a queue needs a rate, such as 128kbit/s")
        return self
