"""Two links joined inside one process, for tests and examples."""

import asyncio
from collections.abc import Callable, Hashable, Sequence

from alc_proto.links.base import Link

_MAX_IN_FLIGHT = 4096  # Further sends in the same turn of the loop fail.


class _MemoryLink(Link):
    peer: "_MemoryLink"
    is_duplex = True

    def __init__(self) -> None:
        self._receive: Callable[[bytes, Hashable], None] | None = None
        self._in_flight = 0

    async def open(self, receive: Callable[[bytes, Hashable], None]) -> None:
        self._loop = asyncio.get_running_loop()
        self._receive = receive

    def send(self, datagram: bytes, address: Hashable = None) -> None:
        if self._receive is None or self.peer._receive is None or self._in_flight >= _MAX_IN_FLIGHT:
            self.errors += 1
            return
        self._in_flight += 1
        self._loop.call_soon(self._arrive, datagram)

    def _arrive(self, datagram: bytes) -> None:
        self._in_flight -= 1
        if self.peer._receive is not None:
            self.peer._receive(datagram, None)

    async def close(self) -> None:
        self._receive = None


def memory_pair() -> tuple[Link, Link]:
    """Return two lossless links that are joined inside the process. Give one to each end."""
    near, far = _MemoryLink(), _MemoryLink()
    near.peer, far.peer = far, near
    return near, far


def has_both_ends(links: Sequence[Link]) -> bool:
    """Whether two of these links are one `memory_pair`."""
    return any(isinstance(link, _MemoryLink) and link.peer is other for link in links for other in links)
