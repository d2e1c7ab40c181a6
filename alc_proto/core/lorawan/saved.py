"""What a state file keeps of a device across a restart. Times are the network server's."""

import math
from dataclasses import dataclass, field
from typing import Any

from alc_proto.core.lorawan.downlinks import Waiting
from alc_proto.core.lorawan.frames import History
from alc_proto.core.lorawan.health import Health

ANY_PORT = 0
"""Stands for the FPort of a stream that was saved without it."""


@dataclass(frozen=True, slots=True)
class SavedStream:
    """Of the compact profile."""

    heard_at: float = -math.inf
    """Of its last packet."""
    newest: int = 0
    """The newest message's number, as the wire has it."""
    delivered: int = 0
    """The delivered messages up to that one, of at most 256. Bit 0 is `newest`, bit 1 the one before."""
    lacking: int = 0
    """The live messages that were not delivered, in the same form."""


@dataclass(frozen=True, slots=True)
class SavedDevice:
    spent: tuple[float, ...] | None = ()
    """When its downlinks went, as far as they still count against a rate; oldest first. None if unknown."""
    heard_at: float = -math.inf
    """Of its newest uplink."""
    waiting: tuple[Waiting, ...] = ()
    unreported: int = 0
    """As in `Downlinks`, like `waiting`."""
    history: History = field(default_factory=History)
    compact: dict[int, SavedStream] = field(default_factory=dict)
    """By FPort."""
    runs: tuple[dict[str, Any], ...] = ()
    """The records profile's, each as `SavedRun.as_values` gives it."""
    health: Health = field(default_factory=Health)
