"""What a sender asks of a coding scheme. `Scheme` itself is `none`: it never repairs."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from random import Random
from typing import Protocol

from alc_proto.coding.price import Price
from alc_proto.coding.vectors import Coding


@dataclass(slots=True)
class Sent:
    """A packet as its sender remembers it."""

    index: int
    """How many packets the run sent before it."""
    time: float
    oldest: int
    number: int
    repeat: int
    has_message: bool
    masks: Sequence[int]
    following: "Sent | None" = None
    window: int = 0
    repairs_so_far: int = 0
    """The run's repair symbols, this packet's included."""
    stands_alone: bool = False
    """A resend or a probe: it is outside the stream of packets that a scheme sees."""
    size: int = 0
    bytes_so_far: int = 0
    """The bytes of all lanes on the path, this packet's included."""
    in_flight: int = 0
    """Of those, the bytes that no ACK had reached when it went."""
    messages_so_far: int = 0
    """The new messages of all lanes on the path."""

    def place_on_path(self, bytes_so_far: int, in_flight: int, messages_so_far: int) -> None:
        self.bytes_so_far, self.in_flight, self.messages_so_far = bytes_so_far, in_flight, messages_so_far

    def link_to(self, following: "Sent") -> None:
        self.following = following

    def stand_in_before(self) -> "Sent":
        """For the packet before a run's first."""
        return Sent(self.index - 1, self.time, self.oldest, self.number - 1, 0, False, (), self)


@dataclass(slots=True)
class Report:
    """Feedback, read against the packet that it names. `start` and `u` are message numbers."""

    packet: Sent
    missed: int
    start: int
    u: int
    beta: int
    need: int
    """Bit 0 is u."""
    loss: int
    delay: float = 0.0
    """Seconds for which the receiver held it back, where the wire says so."""


@dataclass(slots=True)
class View:
    """What the sender knows as it fills a packet. In masks, bit 0 is the oldest live message."""

    oldest: int
    count: int
    """Live messages sent before this packet. The first is at u_l, unless that has expired."""
    unacknowledged: int
    """The paper's m_i."""
    report: tuple[int, int] | None
    """u, as a position, and β, if feedback came for the previous packet."""
    slots: int
    """Room for repair symbols."""
    has_message: bool
    chances: int
    """Packets after this one that can still carry the oldest live message."""
    window: int
    now: float
    price: Price


class TimeLeft(Protocol):
    """The time that there is, for a sender without an interval. core/lane/time_left.py explains each."""

    def allows_proactive(self) -> bool: ...
    def patience(self) -> float: ...
    def longest_wait(self) -> float: ...
    def last_call(self) -> float: ...
    def of(self, number: int, now: float) -> float: ...
    def round(self) -> float: ...
    def rounds_in(self, seconds: float) -> int: ...
    def rounds_of_new(self) -> int: ...
    def message_rate(self) -> float: ...
    def messages_in_time(self) -> float: ...


@dataclass(frozen=True, slots=True)
class Setup:
    """What stays the same for a whole run."""

    b: int
    window: int
    """As the run starts."""
    receivers: int
    may_defer: bool
    """Whether the wire lets a new message give up its slot to one more repair."""
    rng: Random
    time_left: TimeLeft


class Scheme:
    """Chooses the repair symbols of each packet."""

    coding = Coding.COPY
    repairs = False
    uses_feedback = True
    is_priced = False
    """Whether it weighs a View's price."""
    plans_repairs = False
    """Whether it works out for itself which repairs feedback calls for."""

    def __init__(self, setup: Setup) -> None:
        self.setup = setup
        self.repair_due_at = math.inf
        """When a reactive repair should go, in a packet of its own if need be."""

    def wants_repairs(self, now: float) -> bool:
        """Whether to `choose` for a packet with a message."""
        return self.repairs

    def choose(self, view: View) -> Sequence[int]:
        """One mask for each repair symbol, most useful first. One more than `slots` defers the message."""
        return ()

    def sent(self, packet: Sent) -> None:
        """Note a packet that went out."""

    def heard(self, receiver: int, report: Report) -> None:
        """Note a receiver's newest feedback."""

    def react(self, report: Report, view: View) -> None:
        """Answer the needs in feedback that was just heard."""

    def listen_to(self, receivers: Sequence[int]) -> None:
        """Code for these receivers only, because the others have gone silent."""
