"""What a gateway carries across a restart for each device."""

from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Record:
    """Times are the network server's."""

    spent: tuple[float, ...]
    """When its downlinks went, as far as they still count against a rate; oldest first."""
    heard_at: float
    """Of its newest uplink. An event that is no newer is a repeat."""
    newest: int
    """The newest message's number, as the wire has it."""
    delivered: int
    """The delivered messages up to that one, of at most 256. Bit 0 is `newest`, bit 1 the one before."""
    is_answered: bool = False
    """Whether feedback may still be in its queue at the server."""
