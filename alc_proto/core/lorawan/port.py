"""What a fleet asks of the profile that one of its FPorts carries."""

from typing import Protocol

from alc_proto.core.lorawan.device import EndDevice
from alc_proto.core.lorawan.events import Downlink, Uplink

FRESH = 10.0
"""After this many seconds an uplink's windows have closed, and newer ones may be on their way."""


class Port(Protocol):
    def is_newest(self, device: EndDevice, uplink: Uplink, payload: bytes) -> bool:
        """Whether an uplink, on any port, follows all that were heard. Raises FrameError for a repeat.

        `payload` is empty unless the uplink is one that is taken.
        """

    def take(
        self, device: EndDevice, uplink: Uplink, payload: bytes, is_newest: bool, may_answer: bool, now: float
    ) -> bool:
        """Deliver what a frame on this port reveals, and return whether it is answered. Raises FrameError."""


Answer = tuple[bytes, Downlink]
