"""One device's uplinks in order: which are repeats, and how many frames the server did not hear."""

import math

from alc_proto.core.lorawan.events import Uplink
from alc_proto.errors import FrameError


class Frames:
    """Time says which event is newer, since the counter starts again at each join and on some ABP devices."""

    __slots__ = ("_counter", "_has_reset", "_packet_counter", "_payload", "_session", "heard_at", "unheard")

    def __init__(self, heard_at: float) -> None:
        self.heard_at = heard_at
        """Of the newest uplink, on any port."""
        self.unheard = math.inf
        """The most frames that can have held a packet since the last one taken. A join hides any number."""
        self._session: str | None = None
        self._counter = self._packet_counter = 0
        self._payload = b""
        self._has_reset = False  # its counter, within this session

    def is_newest(self, uplink: Uplink) -> bool:
        """A counter that has only ever risen outweighs the server's clock, which may have been set back."""
        counts_on = uplink.session == self._session and uplink.counter > self._counter
        return uplink.time > self.heard_at or (counts_on and not self._has_reset)

    def advance(self, uplink: Uplink, payload: bytes) -> None:
        """Take the newest uplink. Raises FrameError for a copy, as NbTrans makes."""
        is_same_session = uplink.session == self._session
        self.heard_at = uplink.time
        if is_same_session and uplink.counter == self._counter and payload == self._payload:
            raise FrameError("duplicate")
        if is_same_session and uplink.counter > self._counter:
            self.unheard += uplink.counter - self._counter - 1
        else:
            self.unheard, self._has_reset = math.inf, uplink.session == self._session
        self._session, self._counter, self._payload = uplink.session, uplink.counter, payload

    def joined(self, time: float) -> None:
        if time > self.heard_at:
            self.unheard = math.inf

    def packet_taken(self) -> None:
        """The newest uplink's."""
        self.unheard, self._packet_counter = 0, self._counter

    def packet_refused(self) -> None:
        self.unheard += 1

    def frames_before_packet(self, uplink: Uplink) -> float:
        """From an overtaken uplink to the last packet taken; infinity if they may be of two sessions."""
        is_comparable = uplink.session == self._session and self.unheard < math.inf
        return self._packet_counter - uplink.counter if is_comparable else math.inf
