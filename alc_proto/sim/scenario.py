"""What a simulation is given, and what it finds."""

from collections import Counter
from dataclasses import dataclass, field
from itertools import accumulate
from typing import TYPE_CHECKING

from alc_proto.airtime.models import is_lorawan
from alc_proto.channels import Channel, check_channel
from alc_proto.config import ReceiverConfig, SenderConfig
from alc_proto.core.stats import ReceiverStats, SenderStats
from alc_proto.errors import ConfigError
from alc_proto.sim import confidence, symbols
from alc_proto.units import Rate, parse_budget, parse_share

_AT_BOTH_ENDS = (
    "scheme", "window", "interval", "mtu", "compact", "symbol_size", "key", "tag_size",
    "airtime", "link_overhead", "region",
)  # fmt: skip
DEVICE_LIMITS = ("duty_cycle", "duty_period", "dwell")
"""On LoRaWAN these are the sender's alone."""


@dataclass(frozen=True)
class Scenario:
    """One simulation, with a message in every tick. Give all but `config` and `channel` by name.

    A tick lasts 1 s unless `config` has an `interval`. The receiver has the sender's radio and limits.
    """

    config: SenderConfig
    """The `SenderConfig`."""
    channel: Channel | str
    """The packet losses: `bernoulli:0.3`, `ge:0.2,0.6`, `trace:FILE` or `lora:nodes=100`."""
    frp: float = 1.0
    """The chance that a feedback frame gets through."""
    messages: int = 100_000
    """How many messages to count, at most."""
    until_failures: int | None = None
    """Stop once this many messages have failed."""
    size: int = 8
    """Bytes in a message."""
    seed: int = 0
    """With `channel`, it alone decides which packets are lost."""
    feedback_budget: float | Rate | None = None
    """The share of packets that the receiver may answer, or a rate such as `10/d`."""
    feedback_delay: int = 0
    """Packets that go out between one packet and its feedback."""
    feedback_channel: Channel | str | None = None
    """A channel for losses of feedback, on top of `frp`."""
    min_messages: int = 0
    """`until_failures` does not end the run before this many."""
    feedback_rides: bool = False
    """If true, the newest feedback is held until the next packet arrives."""

    if TYPE_CHECKING:  # `frp` and `feedback_budget` take text, and hold what it means

        def __init__(
            self,
            config: SenderConfig,
            channel: Channel | str,
            frp: float | str = ...,
            messages: int = ...,
            until_failures: int | None = ...,
            size: int = ...,
            seed: int = ...,
            feedback_budget: float | Rate | str | None = ...,
            feedback_delay: int = ...,
            feedback_channel: Channel | str | None = ...,
            min_messages: int = ...,
            feedback_rides: bool = ...,
        ) -> None: ...

    def __post_init__(self) -> None:
        for channel in (self.channel, self.feedback_channel):
            if isinstance(channel, str):
                check_channel(channel)
        object.__setattr__(self, "frp", parse_share(self.frp))
        if self.feedback_budget is not None:
            object.__setattr__(self, "feedback_budget", parse_budget(self.feedback_budget))
        for name, least in (("messages", 1), ("until_failures", 1), ("size", 0), ("feedback_delay", 0)):
            if (value := getattr(self, name)) is not None and value < least:
                raise ConfigError(f"{name.replace('_', '-')} must be at least {least}, not {value}")


def receiver_for(config: SenderConfig, feedback_budget: float | Rate | None) -> ReceiverConfig:
    """The other end of a sender's link."""
    names = _AT_BOTH_ENDS if is_lorawan(config.airtime) else _AT_BOTH_ENDS + DEVICE_LIMITS
    options = {name: getattr(config, name) for name in names}
    return ReceiverConfig(**options, feedback_budget=feedback_budget)


@dataclass
class Tally:
    """The result of a `Scenario`."""

    # The sender runs on for a window past the counted messages, so each has all its chances and no more.

    messages: int
    """How many messages were counted."""
    failures: list[int] = field(repr=False)
    """A list of the numbers of the undelivered messages, counted from 0."""
    bound_failures: int
    """The fewest that any scheme with b whole symbols in a packet could have had on these losses."""
    delays: Counter[int] = field(repr=False)
    """Delivered messages by the ticks that they were late."""
    lost: int
    """Packets lost."""
    sender: SenderStats = field(repr=False)
    """The `SenderStats`."""
    receiver: ReceiverStats = field(repr=False)
    """The `ReceiverStats`."""
    window: int
    """The window, as far as the deadline lets it be used."""
    burst: float
    """The mean length of the run of losses that a lost packet is in."""

    @property
    def dfr(self) -> float:
        """The delivery failure rate: the share of messages that missed their deadline."""
        return len(self.failures) / self.messages

    @property
    def dfr_interval(self) -> tuple[float, float]:
        """The 95% confidence limits of `dfr`, allowing for bursts of failures."""
        return confidence.interval(self.failures, self.messages, self.window, self.burst)

    @property
    def bound(self) -> float:
        """The lowest `dfr` possible on these losses with `b` whole symbols in a packet."""
        return self.bound_failures / self.messages

    @property
    def loss(self) -> float:
        """The share of packets that the link lost."""
        return self.lost / max(self.sender.packets, 1)

    @property
    def symbols_per_packet(self) -> float:
        """The mean number of symbols in a packet, including the message."""
        return symbols.per_packet(self.sender)

    @property
    def least_symbols(self) -> float:
        """The lowest such mean that could deliver everything: 1 ÷ (1 − loss), or `inf`."""
        return symbols.least(self.loss)

    @property
    def bytes_per_packet(self) -> float:
        """The mean size, with headers but without the link's overhead."""
        return self.sender.bytes_sent / max(self.sender.packets, 1)

    @property
    def airtime_per_packet(self) -> float:
        """The mean seconds on the air, or 0 unless `airtime` is configured."""
        return self.sender.airtime / max(self.sender.packets, 1)

    @property
    def ticks(self) -> int:
        """How long the run lasted."""
        return self.messages + self.window - 1

    @property
    def feedback_share(self) -> float:
        """Feedback frames sent for each tick."""
        return self.receiver.feedback_frames / self.ticks

    @property
    def xors_per_packet(self) -> float:
        """The mean number of messages summed into coded symbols."""
        return self.sender.combined / max(self.sender.packets, 1)

    def delay(self, share: float) -> int | None:
        """Return the ticks within which this share of the delivered messages arrived, or None if none did."""
        ticks, wanted = sorted(self.delays), share * self.delays.total()
        totals = accumulate(self.delays[late] for late in ticks)
        return next((late for late, total in zip(ticks, totals, strict=True) if total >= wanted), None)
