"""What differs from one network server to another."""

from abc import ABC, abstractmethod
from typing import ClassVar

from alc_proto.core.lorawan.events import Event, Uplink

Report = tuple[bytes, Event]
"""The payload of an uplink that is ours, or else nothing, and the event."""


class Dialect(ABC):
    """A topic is PREFIX/NAME/KIND, where the *name* is what this server's topics call a device."""

    kinds: ClassVar[tuple[str, ...]]
    """Those that we subscribe to."""
    has_own_broker: ClassVar[bool]
    """Such a server keeps no events for a client that is away, and hangs up on one that sends too much."""

    def __init__(self, prefix: str, fport: int) -> None:
        self.prefix = prefix
        self.fport = fport

    @abstractmethod
    def read(self, name: str, kind: str, body: bytes) -> Report | None:
        """None for an event that does not concern us. Raises EventError.

        A DownlinkReport may lack its device, where the event gives only the name.
        """

    @abstractmethod
    def downlink(self, name: str, frame: bytes, item: str, expires_at: float) -> tuple[str, bytes]:
        """The topic and body that queue a frame, under an id from which `read` gives `item` back."""

    def _uplink(self, device: str, session: str, counter: int, time: float, port: int, data: bytes) -> Report:
        is_ours = port == self.fport and bool(data)
        bare = (port, data) if port not in (0, self.fport) and data else None
        return data if is_ours else b"", Uplink(device, session, counter, time, is_ours, bare=bare)
