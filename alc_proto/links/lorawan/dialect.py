"""What differs from one network server to another."""

from abc import ABC, abstractmethod
from collections.abc import Collection
from typing import ClassVar

from alc_proto.core.lorawan.events import Downlink, Event

Report = tuple[bytes, Event]
"""The payload of an uplink, or else nothing, and the event."""


class Dialect(ABC):
    """A topic is PREFIX/NAME/KIND, where the *name* is what this server's topics call a device."""

    kinds: ClassVar[tuple[str, ...]]
    """Those that we subscribe to."""
    has_own_broker: ClassVar[bool]
    """Such a server keeps no events for a client that is away, and hangs up on one that sends too much."""
    if_silent: ClassVar[str]
    """What to check when no event comes,"""
    if_ignored: ClassVar[str]
    """and when the server says nothing of our downlinks."""

    def __init__(self, prefix: str, fports: Collection[int]) -> None:
        self.prefix = prefix
        self.fports = fports
        """Ours."""

    @abstractmethod
    def read(self, name: str, kind: str, body: bytes) -> Report | None:
        """None for an event that does not concern us, such as one that we published. Raises EventError.

        A DownlinkReport may lack its device, where the event gives only the name.
        """

    @abstractmethod
    def downlink(self, name: str, frame: bytes, downlink: Downlink) -> tuple[str, bytes]:
        """The topic and body that queue a frame, under an id from which `read` gives its `item` back."""
