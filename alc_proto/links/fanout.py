"""One sender heard by several receivers."""

from collections.abc import Callable, Hashable, Iterable
from contextlib import AsyncExitStack
from functools import partial

from alc_proto.errors import ConfigError
from alc_proto.links.base import Link


class Fanout(Link):
    """Sends each datagram to the default peer of every link, and hears them all.

    What it hears comes from the address (index of the link, address on that link).
    """

    def __init__(self, links: Iterable[Link]) -> None:
        self.links = tuple(links)
        if not self.links:
            raise ConfigError("a fan-out needs at least one link")
        self.is_duplex = all(link.is_duplex for link in self.links)
        self._opened = AsyncExitStack()

    @property
    def mtu(self) -> int | None:  # type: ignore[override]
        return min((link.mtu for link in self.links if link.mtu is not None), default=None)

    @property
    def errors(self) -> int:  # type: ignore[override]
        return sum(link.errors for link in self.links)

    async def open(self, receive: Callable[[bytes, Hashable], None]) -> None:
        def heard(index: int, datagram: bytes, address: Hashable) -> None:
            receive(datagram, (index, address))

        async with AsyncExitStack() as opened:
            for index, link in enumerate(self.links):
                await link.open(partial(heard, index))
                opened.push_async_callback(link.close)
            self._opened = opened.pop_all()

    def send(self, datagram: bytes, address: Hashable = None) -> None:
        failure = None
        for link in self.links:
            try:
                link.send(datagram)
            except Exception as error:  # one user's link that raises must not silence the rest
                failure = error
        if failure is not None:
            raise failure

    def padded_size(self, size: int) -> int:
        return max(link.padded_size(size) for link in self.links)

    async def close(self) -> None:
        await self._opened.aclose()
