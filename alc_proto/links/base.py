"""The interface between the protocol and whatever moves its datagrams."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable


class Link(ABC):
    """Moves whole datagrams, and may lose, repeat or reorder them.

    An address is any hashable value that the link can later send to; a link with one peer uses None.
    """

    mtu: int | None = None
    """The largest datagram that the link carries, if it has a limit of its own."""

    is_duplex: bool = False
    """Whether it is known to have a channel each way."""

    errors: int = 0
    """How many datagrams the link failed to send."""

    @abstractmethod
    async def open(self, receive: Callable[[bytes, Hashable], None]) -> None:
        """Start calling `receive(datagram, address)` on the running loop, or raise LinkError."""

    @abstractmethod
    def send(self, datagram: bytes, address: Hashable = None) -> None:
        """Send now or drop: never block, and never keep a datagram for later. None is the default peer."""

    def padded_size(self, size: int) -> int:
        """The bytes that go on the air for a datagram of this size. It may change while the link is open."""
        return size

    @abstractmethod
    async def close(self) -> None:
        """Stop receiving and release what the link holds. Closing twice is harmless."""


def check_link(given: object) -> None:
    """Refuse what was given in place of a URL or a link. An object with a link's members passes for one."""
    if isinstance(given, type):
        raise TypeError(f"give a URL or a Link, not the class {given.__name__} itself")
    if not all(hasattr(given, member) for member in ("open", "send", "close", "mtu")):
        raise TypeError(f"give a URL such as 'udp://HOST:PORT' or a Link, not {type(given).__name__}")
