"""What a sender asks of a coding scheme. `Scheme` itself is `none`: it never repairs."""

from collections.abc import Sequence
from dataclasses import dataclass
from random import Random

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
    overdue: float
    """Without an interval: feedback should by now have answered a packet that was sent before this time."""


@dataclass(frozen=True, slots=True)
class Setup:
    """What stays the same for a whole run."""

    b: int
    window: int
    """As the run starts."""
    periodic: bool
    receivers: int
    may_defer: bool
    """Whether the wire lets a new message give up its slot to one more repair."""
    rng: Random


class Scheme:
    """Chooses the repair symbols of each packet."""

    coding = Coding.COPY
    repairs = False
    uses_feedback = True
    may_widen = False
    """Whether it gains from a window that grows with the messages in flight."""

    def __init__(self, setup: Setup) -> None:
        self.setup = setup

    def wants_repairs(self, overdue: float) -> bool:
        """Whether to `choose` for a packet with a message. `overdue` is as in a View."""
        return self.repairs

    def choose_bulk(self, view: View) -> Sequence[int]:
        """`choose`, where all needs are to be met and it does not matter which of them first."""
        return self.choose(view)

    def choose(self, view: View) -> Sequence[int]:
        """One mask for each repair symbol, most useful first. One more than `slots` defers the message."""
        return ()

    def sent(self, packet: Sent) -> None:
        """Note a packet that went out."""

    def heard(self, receiver: int, report: Report) -> None:
        """Note a receiver's newest feedback."""

    def listen_to(self, receivers: Sequence[int]) -> None:
        """Code for these receivers only, because the others have gone silent."""
