"""What all outputs that acknowledge messages share: their interface, and the buffer that feeds them."""

import asyncio
import logging
from collections import deque
from collections.abc import Awaitable, Callable, Iterator
from typing import Protocol

from alc_proto.aio.clock import clock
from alc_proto.core.events import Message
from alc_proto.core.notices import Notices
from alc_proto.errors import AlcError
from alc_proto.gateway.formats import Renderer

DEFAULT_LIMIT = 10_000  # messages in a buffer

_SET_ASIDE_RETRY = 5.0
_SET_ASIDE_AT_CLOSE = 1.0  # seconds that a call under way still gets

_log = logging.getLogger(__name__)


class Buffer:
    """The messages that are not finished, oldest first. A message is finished once acknowledged or set aside.

    The buffer drops nothing, even at `close`, since senders were told that its messages arrived.

    `set_aside` is awaited for one refused message at a time, whatever becomes of the connection. If it
    raises, it is called again later. `finished` is called once for each message that leaves the buffer.
    """

    def __init__(
        self,
        renderer: Renderer,
        set_aside: Callable[[Message], Awaitable[None]],
        finished: Callable[[Message], None],
    ) -> None:
        self.renderer = renderer
        self.published = self.refused = 0
        self._set_aside = set_aside
        self._finished = finished
        self._messages: dict[int, Message] = {}  # by identity, since two may be equal
        self._untaken: deque[Message] = deque()
        self._refusals: deque[tuple[Message, str]] = deque()
        self._setting_aside: asyncio.Task[None] | None = None
        self._grown, self._shrunk = asyncio.Event(), asyncio.Event()
        self._notices = Notices({})

    def __len__(self) -> int:
        return len(self._messages)

    def __iter__(self) -> Iterator[Message]:
        return iter(self._messages.values())

    def put(self, message: Message) -> None:
        self._messages[id(message)] = message
        self._untaken.append(message)
        self._grown.set()

    async def until_below(self, count: int) -> None:
        while len(self) >= count:
            self._shrunk.clear()
            await self._shrunk.wait()

    async def close(self) -> None:
        if self._setting_aside is not None:
            try:
                await asyncio.wait([self._setting_aside], timeout=_SET_ASIDE_AT_CLOSE)
            finally:
                self._setting_aside.cancel()

    # The publisher's side.

    async def take(self) -> tuple[Message, bytes]:
        """The next message and its payload, for `acknowledge` or `refuse`. A cancellation skips none."""
        while not self._untaken:
            self._grown.clear()
            await self._grown.wait()
        if self.renderer.needs_event:  # A backlog of events takes long enough to delay the connections.
            await asyncio.sleep(0)
        [payload] = await self.renderer.render_all([self._untaken[0]])
        return self._untaken.popleft(), payload

    def acknowledge(self, message: Message) -> None:
        self.published += 1
        self._finish(message)

    def refuse(self, message: Message, refusal: str) -> None:
        """Set the message aside. `refusal` is for the log: it says who refuses which message, and why."""
        self._refusals.append((message, refusal))
        if self._setting_aside is None or self._setting_aside.done():
            self._setting_aside = asyncio.create_task(self._set_refused_aside())

    async def _set_refused_aside(self) -> None:
        while self._refusals:
            message, refusal = self._refusals[0]
            try:
                await self._set_aside(message)
            except Exception as error:
                if self._notices.due("aside", clock()):
                    problem = str(error) if isinstance(error, AlcError) else repr(error)
                    _log.error("%s. It cannot be set aside, and so it waits: %s", refusal, problem)
                await asyncio.sleep(_SET_ASIDE_RETRY)
            else:
                _log.warning("%s. It is set aside", refusal)
                self.refused += 1
                self._refusals.popleft()
                self._finish(message)

    def _finish(self, message: Message) -> None:
        del self._messages[id(message)]
        self._shrunk.set()
        self._finished(message)


class Publisher(Protocol):
    """While it is open, it takes the messages of a Buffer and acknowledges or refuses each."""

    protocol: str
    """The word in the names of its metrics."""
    peer: str
    """What the other end is called, as in "broker"."""
    name: str
    """The other end's URL, without anything that may be secret."""
    target: str
    """Where messages go, for people."""
    limit: int
    """The most messages that should be in the buffer."""
    needs_event: bool
    """Whether it reads `Message.event` to address a message."""
    connected: bool
    disconnections: int

    async def open(self) -> None:
        """May raise LinkError, and may then be called again."""

    async def drain(self, seconds: float) -> None:
        """Wait until the buffer is empty, for at most so long."""

    async def close(self) -> None: ...


def describe_message(message: Message, destination: str = "") -> str:
    details = f"{len(message.data)} bytes" + (f", to {destination}" if destination else "")
    return (
        f"the message of sender {message.dev_eui or message.sender_id}, run {message.run_id:x}, "
        f"seq {message.seq} ({details})"
    )
