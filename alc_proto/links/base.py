"""The interface between the protocol and whatever moves its datagrams."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable


class Link(ABC):
    """The base class for a link of your own. It moves whole datagrams, and may lose, repeat or reorder them.

    An address is any hashable value, or None on a link with one peer. A link serves one `connect`, `listen`,
    `dial` or `serve` at a time. Until that has closed, a second one raises `LinkError`. See
    docs/examples/own_link.py.
    """

    mtu: int | None = None
    """The link's largest datagram in bytes, or None."""

    is_duplex: bool = False
    """Whether it is known to have a channel each way."""

    errors: int = 0
    """Add 1 for each failed send. It shows in `stats.link_errors`."""

    @abstractmethod
    async def open(self, receive: Callable[[bytes, Hashable], None]) -> None:
        """Start calling `receive(datagram, address)` on the running loop, or raise `LinkError`.

        From another thread, call it through `loop.call_soon_threadsafe`.
        """

    @abstractmethod
    def send(self, datagram: bytes, address: Hashable = None) -> None:
        """Send the datagram at once, or drop it.

        Never block or queue, because deadlines and the duty cycle count from this call. `address` is None, or
        one that the link gave to `receive`.
        """

    def padded_size(self, size: int) -> int:
        """The bytes that go on the air for a datagram of this size. It may change while the link is open."""
        return size

    @abstractmethod
    async def close(self) -> None:
        """Stop receiving and release what the link holds. It may be called twice."""


def check_link(given: object) -> None:
    """Refuse what was given in place of a URL or a link. An object with a link's members passes for one."""
    if isinstance(given, type):
        raise TypeError(f"give a URL or a Link, not the class {given.__name__} itself")
    if not all(hasattr(given, member) for member in ("open", "send", "close", "mtu")):
        raise TypeError(f"give a URL such as 'udp://HOST:PORT' or a Link, not {type(given).__name__}")
