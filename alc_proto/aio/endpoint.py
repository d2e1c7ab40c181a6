"""What all ends do around their core: the link, the clock, one timer, the keys and the state file."""

import asyncio
import math
from abc import ABC, abstractmethod
from collections.abc import AsyncIterator, Hashable
from contextlib import asynccontextmanager, nullcontext
from typing import Any, TypeVar, cast
from weakref import WeakValueDictionary

from alc_proto.aio.bookkeeper import Bookkeeper
from alc_proto.aio.clock import clock_of_loop
from alc_proto.aio.keeper import Disk, Keeper
from alc_proto.aio.state import StateFile
from alc_proto.airtime.models import on_duplex_link
from alc_proto.config import ConnectionConfig, ProxyConfig, ReceiverConfig, SenderConfig
from alc_proto.core.connection.endpoints import EndpointCore
from alc_proto.core.lorawan.fleet import FleetCore
from alc_proto.core.notices import Notices, log
from alc_proto.core.receiver import ReceiverCore
from alc_proto.core.sender import SenderCore
from alc_proto.errors import ConfigError, LinkError
from alc_proto.links.base import Link, check_link
from alc_proto.links.fanout import Fanout
from alc_proto.net.waiting import patiently
from alc_proto.textfile import read_text
from alc_proto.wire.keyfile import parse_keys

Config = TypeVar("Config", SenderConfig, ReceiverConfig, ConnectionConfig)
AnyConfig = TypeVar("AnyConfig", SenderConfig, ReceiverConfig, ConnectionConfig, ProxyConfig)
Core = SenderCore | ReceiverCore | FleetCore

_users: "WeakValueDictionary[int, Endpoint]" = WeakValueDictionary()
"""The endpoint on each link that is in use, by the link's `id`: a user's own link need not be hashable."""


def given_or_default(config: AnyConfig | None, kind: type[AnyConfig]) -> AnyConfig:
    if not isinstance(config, kind | None):
        raise TypeError(f"config is a {kind.__name__}, not a {type(config).__name__}")
    return config or kind()


def as_bytes(data: object) -> bytes:
    if not isinstance(data, bytes | bytearray | memoryview):
        raise TypeError(f"a message is bytes, not {type(data).__name__}; encode it first")
    return bytes(data)


def with_keys(config: Config) -> Config:
    """The configuration with keys in place of their file."""
    if config.key_file is None:
        return config
    shared, own = parse_keys(read_text(config.key_file, "key file", strict=False), str(config.key_file))
    changes: dict[str, Any] = {"key_file": None, "key": shared}
    if isinstance(config, ReceiverConfig):
        changes["sender_keys"] = own | config.sender_keys
    elif isinstance(config, ConnectionConfig):
        changes["peer_keys"] = own | config.peer_keys
    elif config.sender_id in own:
        changes["key"] = own[config.sender_id]
    elif shared is None:
        raise ConfigError(
            f"{config.key_file} has no key for sender id {config.sender_id}: "
            f"give a sender id that it names, such as {min(own)}"
        )
    return _changed(config, changes)


def resolved(config: Config, link: Link) -> Config:
    """The configuration as a core takes it: with its keys, and what the link knows of itself."""
    check_link(link)
    changes: dict[str, Any] = {"mtu": min(config.mtu, link.mtu or config.mtu)}
    if config.airtime is not None and link.is_duplex:
        changes["airtime"] = on_duplex_link(config.airtime)
    return _changed(with_keys(config), changes)


def _changed(config: Config, changes: dict[str, Any]) -> Config:
    """What was not set stays so, since a window or queue that is not set may grow."""
    return type(config).model_validate(config.model_dump(exclude_unset=True) | changes)


class Endpoint(ABC):
    def __init__(self, core: Core | EndpointCore, link: Link, disk: Disk[StateFile] | None) -> None:
        self._machine = core
        self._link = link
        self._link_ids = [id(each) for each in (link.links if isinstance(link, Fanout) else [link])]
        self._bucket = core.transmitter.bucket
        keeper = Keeper(disk, core, self._resume) if disk and not isinstance(core, FleetCore) else None
        self._keeper: Keeper | Bookkeeper | None = keeper if keeper and keeper.blocks.are_needed else None
        self._loop = asyncio.get_running_loop()
        self._clock = clock_of_loop()
        self._timer: asyncio.TimerHandle | None = None
        self._timer_at = math.inf
        self._closed = False
        self._failures = 0
        self._notices = Notices({})

    @abstractmethod
    def _datagram(self, datagram: bytes, address: Hashable) -> None: ...

    @abstractmethod
    def _transmit(self, now: float) -> None:
        """Send what the core has, tell the application, and call `_arm`."""

    def _begin(self) -> None:  # noqa: B027
        """The link is open."""

    @asynccontextmanager
    async def _opened(self, wait: float) -> AsyncIterator[None]:
        try:
            self._claim_links()
            async with self._keeper or nullcontext():
                await patiently(lambda: self._link.open(self._datagram), wait)
                try:
                    self._machine.transmitter.set_padding(self._link.padded_size)
                    self._begin()
                    yield
                finally:
                    await self._shut()
        finally:
            self._release_links()

    def _claim_links(self) -> None:
        """A link calls one function with its datagrams, so a second user would take them from the first."""
        for link_id in self._link_ids:
            if (user := _users.setdefault(link_id, self)) is not self:
                raise LinkError(
                    f"this link is in use by a {type(user).__name__}: close that first, or give each "
                    "end a link of its own, such as one end of memory_pair()"
                )

    def _release_links(self) -> None:
        for link_id in self._link_ids:
            if _users.get(link_id) is self:
                del _users[link_id]

    async def _shut(self) -> None:
        self._closed = True
        if self._timer:
            self._timer.cancel()
        # After `close`, the end of the block comes here again, when the link may have its next user.
        if all(_users.get(link_id, self) is self for link_id in self._link_ids):
            await self._link.close()
        self._release_links()

    def _hand_over(self, datagram: bytes, address: Hashable, now: float) -> None:
        try:
            self._link.send(datagram, address)
        except Exception as error:  # from a user's own link: the datagram is lost, the run goes on
            self._failures += 1
            if self._notices.due("unsent", now):
                log.warning("a datagram was not sent: %s", error)
        if self._bucket:
            self._bucket.postpone(self._clock())

    def _link_errors(self) -> int:
        return self._link.errors + self._failures

    def _arm(self, now: float) -> None:
        """A timer that is early does no harm, so it is moved only to an earlier time."""
        if self._keeper and not self._closed:
            self._keeper.top_up()
        due = self._machine.next_wakeup()
        if due is not None and due < self._timer_at:
            if self._timer:
                self._timer.cancel()
            self._timer_at = due
            # uvloop's timers move in whole milliseconds, and would spin on less.
            self._timer = self._loop.call_later(math.ceil(max(due - now, 0.0) * 1000) / 1000, self._wake)

    def _resume(self) -> None:
        if not self._closed:
            self._transmit(self._clock())

    def _wake(self) -> None:
        self._timer, self._timer_at = None, math.inf
        self._transmit(self._clock())


def core_of(endpoint: Endpoint) -> Core:
    """A sender's or a receiver's, for this package's dashboard and metrics, which look but do not touch."""
    return cast(Core, endpoint._machine)


def link_of(endpoint: Endpoint) -> Link:
    """For the same onlookers."""
    return endpoint._link
