"""`connect` and the sender that it gives."""

import asyncio
import math
from collections.abc import AsyncIterator, Callable, Hashable, Iterable, Sequence
from contextlib import asynccontextmanager, suppress
from typing import cast

from pydantic import BaseModel

from alc_proto.aio.clock import clock_of_loop
from alc_proto.aio.endpoint import Endpoint, as_bytes, given_or_default, resolved
from alc_proto.aio.keeper import Disk, stored_state
from alc_proto.aio.receipt import Receipt
from alc_proto.aio.state import StateFile
from alc_proto.config import SenderConfig
from alc_proto.core.events import Outcome
from alc_proto.core.sender import SenderCore
from alc_proto.core.stats import SenderStats
from alc_proto.errors import ClosedError, ConfigError
from alc_proto.links.base import Link, check_link
from alc_proto.links.fanout import Fanout
from alc_proto.links.memory import has_both_ends
from alc_proto.links.urls import client_link

_LEAD = 1 / 8  # of the deadline: how long before its tick `send` may accept a message
_SHORTEST_LEAD = 0.01  # seconds, for timers that are late


class Sender(Endpoint):
    """Sends messages one way, and repairs their losses until their deadline. `connect` makes one.

    Keep one open for the life of the program, because coding works across messages.
    """

    def __init__(self, core: SenderCore, link: Link, disk: Disk[StateFile] | None) -> None:
        super().__init__(core, link, disk)
        self._core = core
        self._receipts: dict[int, Receipt] = {}
        self._turn = asyncio.Lock()
        self._waiting = 0  # tasks in `send`
        self._room = asyncio.Event()
        self._closing = False
        self._lead = max(_LEAD * core.deadline, _SHORTEST_LEAD)
        self._is_periodic = core.config.interval is not None
        self._has_link_for_each = isinstance(link, Fanout) and len(link.links) == core.config.receivers
        self._offered_at = -math.inf
        self._stepped: asyncio.Event | None = None  # for `flush`: offered messages have no receipts to await
        self.outcome_tap: Callable[[int, Outcome], None] | None = None
        """For the dashboard: told the seq and outcome of each numbered message. It must not raise."""

    @property
    def stats(self) -> SenderStats:
        """Its `SenderStats`."""
        self._core.stats.link_errors = self._link_errors()
        return self._core.stats

    @property
    def max_message(self) -> int:
        """The size of the largest message, in bytes."""
        return self._core.max_message

    async def send(self, data: bytes | bytearray | memoryview) -> Receipt:
        """Wait for room, then accept the bytes as a message and return its `Receipt`.

        Offered messages get room first, unless they overload the link. With an `interval`, it also waits
        until the message's tick is at most an eighth of a deadline away. A cancelled call accepts nothing.
        """
        if not isinstance(data, bytes):
            data = as_bytes(data)
        core = self._core
        if self._waiting or not core.has_room() or (self._is_periodic and self._early_by() > 0):
            core.check(data)
            await self._wait_for_room()
        if self._closing:
            raise ClosedError("the sender is closed")
        now = self._clock()
        seq = core.send(data, now)
        receipt = self._receipts[seq] = Receipt(seq)
        self._transmit(now)
        return receipt

    def offer(self, data: bytes | bytearray | memoryview, *, age: float = 0.0) -> None:
        """Accept a message at once, from a source that cannot wait and produced it `age` seconds ago.

        Its deadline runs from then, but it never expires before a message that was offered earlier. If the
        link cannot keep up, stale messages are dropped. There is no receipt: `stats` counts the outcome. A
        negative age raises `ValueError`.
        """
        if self._closing:
            raise ClosedError("the sender is closed")
        self._offered_at = now = self._clock()
        self._core.offer(as_bytes(data), now, age=age)
        self._transmit(now)

    async def _wait_for_room(self) -> None:
        self._waiting += 1
        try:
            async with self._turn:
                while not self._closing:
                    self._room.clear()
                    if not self._core.has_room():
                        await self._room.wait()
                    elif self._is_periodic and (seconds := self._early_by()) > 0:
                        with suppress(TimeoutError):
                            async with asyncio.timeout(seconds + 0.001):  # uvloop's timers fire early
                                await self._room.wait()
                    else:
                        break
        finally:
            self._waiting -= 1

    def _early_by(self) -> float:
        """A deadline runs from the message's tick, so `flush` would also wait for a tick that is far off."""
        return self._core.next_due - self._lead - self._clock()

    async def flush(self) -> None:
        """Wait until every message that was sent or offered so far has its outcome.

        This takes at most one deadline, counted from the last message's tick if there is an `interval`.
        """
        offered_at = self._offered_at
        for receipt in list(self._receipts.values()):
            await receipt._ended()
        while self._core.has_open_from(offered_at):
            if self._stepped is None:
                self._stepped = asyncio.Event()
            await self._stepped.wait()

    async def close(self) -> None:
        """Refuse new messages, flush, and release the link. If cancelled, stop at once."""
        self._closing = True
        self._room.set()
        try:
            await self.flush()
        finally:
            await self._shut()

    async def _shut(self) -> None:
        self._closing = True
        self._core.abandon()
        self._transmit(self._clock())
        await super()._shut()

    def _datagram(self, datagram: bytes, address: Hashable) -> None:
        now = self._clock()
        if self._has_link_for_each:
            self._core.receive(datagram, now, link=cast("tuple[int, Hashable]", address)[0])
        else:
            self._core.receive(datagram, now)
        self._transmit(now)

    def _transmit(self, now: float) -> None:
        core = self._core
        while (datagram := core.poll(now)) is not None:
            self._hand_over(datagram, None, now)
        while core.outcomes:
            seq, outcome = core.outcomes.popleft()
            if (receipt := self._receipts.pop(seq, None)) is not None:
                receipt._settle(outcome)
            if self.outcome_tap:
                self.outcome_tap(seq, outcome)
        if self._stepped:
            self._stepped.set()
            self._stepped = None
        if self._waiting and core.has_room():
            self._room.set()
        self._arm(now)


def _links_to(target: str | Link | Sequence[str | Link]) -> list[Link]:
    is_list = isinstance(target, Iterable) and not isinstance(target, str | Link | bytes | BaseModel)
    targets = list(cast("Iterable[str | Link]", target if is_list else [target]))
    if not targets:
        raise ConfigError("give at least one URL or link to send to")
    for each in targets:
        if not isinstance(each, str):
            check_link(each)
    links = [client_link(each) if isinstance(each, str) else each for each in targets]
    if len({id(link) for link in links}) < len(links):
        raise ConfigError("a link is in the list twice: give it once")
    if has_both_ends(links):
        raise ConfigError("these are both ends of a memory_pair(): give one to connect, the other to listen")
    return links


@asynccontextmanager
async def connect(
    target: str | Link | Sequence[str | Link], config: SenderConfig | None = None
) -> AsyncIterator[Sender]:
    """Open a `Sender` to `target`, which is a URL, a `Link` or a list of them.

    With a list, every packet goes to each target. `config` is a `SenderConfig`. Leaving the block closes the
    sender. Leaving it by an exception stops at once, and open messages end unconfirmed.

    Raises `LinkError` if the link cannot be opened, and `TypeError` if an argument has another type.
    """
    config = given_or_default(config, SenderConfig)
    links = _links_to(target)
    link = links[0] if len(links) == 1 else Fanout(links)
    if "receivers" not in config.model_fields_set:
        config = config.model_copy(update={"receivers": len(links)})
    config = resolved(config, link)
    async with stored_state(config) as (disk, saved):
        sender = Sender(SenderCore(config, clock_of_loop()(), saved=saved), link, disk)
        async with sender._opened(config.wait):
            yield sender
            await sender.close()
