"""The ends of a simulated link. Each does for a core what `aio` does on a real clock.

A subclass says how its core is made and where its datagrams go. To observe the core, it overrides the
methods whose names begin with `on_`.
"""

import math
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Hashable
from dataclasses import dataclass
from itertools import islice
from typing import Generic, Protocol, TypeVar

from alc_proto.core.events import Message, Outcome
from alc_proto.core.receiver import ReceiverCore
from alc_proto.core.sender import SenderCore
from alc_proto.sim.clock import Clock


@dataclass(slots=True)
class Datagram:
    """A subclass can add whatever an observer wants to know about it when it arrives."""

    data: bytes
    address: Hashable = None
    """The sender's: where a packet comes from, and where its feedback goes."""


class Core(Protocol):
    def next_wakeup(self) -> float | None: ...


CoreT = TypeVar("CoreT", bound=Core)


class End(ABC, Generic[CoreT]):
    """A process that runs a core. It polls the core after each datagram, and when the core asks to be woken.

    It is down until `start`. Datagrams are lost while it is down, and wait while it is suspended, as they do
    in a socket.
    """

    def __init__(self, clock: Clock) -> None:
        self.clock = clock
        self.core: CoreT | None = None
        self.suspended_until = -math.inf
        self.unread: list[Datagram] = []
        self._timer = clock.timer(self.wake)

    @abstractmethod
    def new_core(self) -> CoreT:
        """The core for a run that starts now."""

    @abstractmethod
    def read(self, core: CoreT, datagram: Datagram) -> None:
        """Give the core a datagram."""

    @abstractmethod
    def drain(self, core: CoreT) -> None:
        """Transmit all that the core has to send now, and take what it has for the application."""

    def on_polled(self, core: CoreT) -> None:
        """The core has nothing more to do at this instant."""

    def start(self) -> None:
        self.core = self.new_core()

    def stop(self) -> None:
        """Kill it without warning. What it has transmitted stays on its way."""
        self.core, self.suspended_until, self.unread = None, -math.inf, []
        self._timer.set(None)

    def restart(self, down: float) -> None:
        """Stop it, and start it again after so many seconds."""
        self.stop()
        self._timer.set(self.clock.now + down)

    def suspend(self, seconds: float) -> None:
        if self.core:
            self.suspended_until = max(self.suspended_until, self.clock.now + seconds)
            self._timer.set(self.suspended_until)

    @property
    def is_suspended(self) -> bool:
        return self.clock.now < self.suspended_until or bool(self.unread)

    def receive(self, datagram: Datagram) -> None:
        if self.is_suspended:
            self.unread.append(datagram)
        elif core := self.core:
            self.read(core, datagram)
            self.poll(core)

    def wake(self) -> None:
        """Do all that is due, which for an end that is down is to start. Its timer calls this."""
        if self.core is None:
            self.start()
        if self.unread:
            unread, self.unread = self.unread, []
            for datagram in unread:
                self.receive(datagram)
        if self.core:
            self.poll(self.core)

    def poll(self, core: CoreT) -> None:
        self.drain(core)
        self.on_polled(core)
        self._timer.set(self.next_wakeup(core))

    def next_wakeup(self, core: CoreT) -> float | None:
        return core.next_wakeup()


class SenderEnd(End[SenderCore]):
    """A sender and its source. The source's messages outlast a restart, as they would in a pipe.

    They are taken once the datagrams that arrive at the same instant have been read.
    """

    def __init__(self, clock: Clock) -> None:
        super().__init__(clock)
        self.waiting: deque[bytes] = deque()
        self.offered: deque[tuple[bytes, float]] = deque()  # each with the time when it was produced

    @abstractmethod
    def transmit(self, data: bytes) -> None: ...

    def on_accepted(self, seq: int, data: bytes) -> None:
        """The core has taken a message that waited, and has yet to transmit it."""

    def on_outcome(self, seq: int, outcome: Outcome) -> None:
        """A message has ended."""

    def send(self, *messages: bytes) -> None:
        """From a source that can wait: each message is accepted when the core has room."""
        self.waiting += messages
        self._wake_soon()

    def offer(self, data: bytes) -> None:
        """From a live source: the message's deadline runs from now, even if the end is suspended."""
        self.offered.append((data, self.clock.now))
        self._wake_soon()

    def accept(self, core: SenderCore, data: bytes) -> None:
        """Give a message at once to a core that has room."""
        self.on_accepted(core.send(data, self.clock.now), data)
        self.poll(core)

    def _wake_soon(self) -> None:
        if self.core:
            self._timer.set(max(self.clock.now, self.suspended_until))

    def wake(self) -> None:
        super().wake()
        core, now = self.core, self.clock.now
        while core and self.offered:
            data, produced_at = self.offered.popleft()
            core.offer(data, now, age=now - produced_at)
            self.poll(core)
        while core and self.waiting and core.has_room():
            self.accept(core, self.waiting.popleft())

    def next_wakeup(self, core: SenderCore) -> float | None:
        has_input = self.offered or (self.waiting and core.has_room())
        return self.clock.now if has_input else core.next_wakeup()

    def read(self, core: SenderCore, datagram: Datagram) -> None:
        core.receive(datagram.data, self.clock.now)

    def drain(self, core: SenderCore) -> None:
        now = self.clock.now
        while (data := core.poll(now)) is not None:
            self.transmit(data)
        while core.outcomes:
            self.on_outcome(*core.outcomes.popleft())


class ReceiverEnd(End[ReceiverCore]):
    """A receiver and its application, which takes each message at once unless `consume` is overridden."""

    @abstractmethod
    def transmit(self, data: bytes, address: Hashable) -> None: ...

    def on_delivered(self, message: Message, datagram: Datagram) -> None:
        """This datagram has put a message in the core's queue."""

    def consume(self, messages: deque[Message]) -> None:
        """Take messages from the core's queue, after each datagram."""
        messages.clear()

    def read(self, core: ReceiverCore, datagram: Datagram) -> None:
        messages = core.messages
        before = len(messages)
        core.receive(datagram.data, datagram.address, self.clock.now)
        for message in islice(messages, before, None):
            self.on_delivered(message, datagram)
        self.consume(messages)

    def drain(self, core: ReceiverCore) -> None:
        now = self.clock.now
        while (answer := core.poll(now)) is not None:
            self.transmit(*answer)
