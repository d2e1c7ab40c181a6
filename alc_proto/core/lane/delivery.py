"""The application's side of a receiver: its queue, the flow-control credit, and its confirmations."""

import math
from collections import OrderedDict, deque
from collections.abc import Hashable
from typing import NamedTuple

from alc_proto.config import MAX_WINDOW
from alc_proto.core.events import Message
from alc_proto.core.notices import Notices, log
from alc_proto.core.stats import ReceiverStats
from alc_proto.drops import Drop
from alc_proto.errors import ConfigError, FrameError
from alc_proto.units import format_duration
from alc_proto.wire.frames import INITIAL_WINDOW, MAX_IN_FLIGHT, Feedback, Packet

_ACTIVE_PERIOD = 1.0  # The lanes that were given credit in a period of this many seconds share the queue.
_KEEPS_UP = 1 / 8  # With less than this share of the queue waiting, the application keeps up.
_SHRINK = 1 / 4  # A stretched queue shrinks by this much for each message that the application takes.
_HEADROOM = 4  # A stretching queue gives credit for this many times what a sender has in flight.


def check_confirming(auto_confirm: bool, message: object) -> None:
    if auto_confirm:
        raise ConfigError("messages are confirmed as they arrive: set auto_confirm=False to do it yourself")
    if not isinstance(message, Message):
        raise TypeError(f"confirm takes one Message, as it was received, not {type(message).__name__}")


class DeliveryQueue:
    """The delivered messages of all lanes, which wait for the application.

    The queue may *stretch* beyond its size by `stretch` messages. The credit that it gives to a lane with a
    grown window is then a promise, which it keeps even when it is full. So while the application keeps up,
    the queue can give more credit than its size, as a long, fast path needs.
    """

    def __init__(
        self, size: int, stretch: int, stats: ReceiverStats, confirmations: "Confirmations | None"
    ) -> None:
        self.messages: deque[Message] = deque()
        self.size = size
        self.stretch = stretch
        self.confirmations = confirmations
        """None where messages are confirmed as they arrive."""
        self._stats = stats
        self._ceiling = 0.0  # This is how far the queue is stretched,
        self._waited = 0  # and this is how many messages waited when that was worked out.
        self._active = self._active_before = 0  # These count lanes, in this period and in the last.
        self._period_end = -math.inf

    def put(self, message: Message, number: int, unconfirmed: "Unconfirmed | None") -> None:
        self.messages.append(message)
        self._stats.delivered += 1
        if message.recovered:
            self._stats.recovered += 1
        if self.confirmations and unconfirmed:
            self.confirmations.expect(message, number, unconfirmed)

    def confirm(self, message: Message) -> None:
        check_confirming(self.confirmations is None, message)
        assert self.confirmations is not None
        self.confirmations.confirm(message)

    def stretch_for(self, is_promised: bool) -> None:
        """A packet has found the queue full. Raises FrameError unless the queue takes it all the same."""
        waiting = len(self.messages)
        # It shrinks back slowly. To refuse everything until then would outlast the senders' deadlines.
        self._ceiling -= _SHRINK * max(self._waited - waiting, 0)
        self._waited = waiting
        if waiting >= (self.size + self.stretch if is_promised else self._ceiling):
            raise FrameError(Drop.QUEUE_FULL, f"{waiting} messages wait for the application")

    def overfilled(self, is_promised: bool) -> None:
        """A packet has left more waiting than the queue's size."""
        self._waited = len(self.messages)
        if is_promised:
            self._ceiling = self._waited

    def count_active(self, now: float) -> float:
        """Count one more lane among those that share the queue, and return until when it is counted."""
        if now >= self._period_end:
            self._active_before = self._active if now < self._period_end + _ACTIVE_PERIOD else 0
            self._active, self._period_end = 0, now + _ACTIVE_PERIOD
        self._active += 1
        return self._period_end

    def share_for(self, live: int) -> int:
        """The credit of an active lane that has so many messages in its window."""
        lanes = self._active if self._active > self._active_before else self._active_before
        waiting, size = len(self.messages), self.size
        share = (size - waiting) // lanes if waiting < size else 0
        if 2 * waiting >= size:
            return share
        self._ceiling = 0.0
        # Behind a full window, any number may be in flight.
        wanted = MAX_IN_FLIGHT if live == MAX_WINDOW else _HEADROOM * live
        if wanted > share and waiting < _KEEPS_UP * size:
            share = max(share, min(wanted, self.stretch // lanes))
        # Less than the initial window would tell the sender that the queue is filling.
        return share if share > INITIAL_WINDOW else INITIAL_WINDOW


class Credit:
    """One lane's flow-control credit. Feedback carries it, as `room`, to a sender without an interval."""

    __slots__ = ("_counted_until", "_promised", "_queue")

    def __init__(self, queue: DeliveryQueue, promised: int) -> None:
        self._queue = queue
        self._promised = promised
        self._counted_until = -math.inf

    def covers(self, number: int) -> bool:
        """Whether the queue has promised to take this message."""
        return number <= self._promised

    def renew(self, newest: Packet, now: float) -> int:
        """Return how many messages the lane's sender may have in flight."""
        queue = self._queue
        if now >= self._counted_until:
            self._counted_until = queue.count_active(now)
        credit = queue.share_for(newest.span + 1)
        if (
            queue.stretch
            and newest.window > INITIAL_WINDOW
            and (last := newest.number + credit) > self._promised
        ):
            self._promised = last
        return credit


class Unconfirmed:
    """The numbers of one lane's messages that were delivered, and that the application has yet to confirm."""

    __slots__ = ("_abandoned", "_numbers")

    def __init__(self) -> None:
        self._numbers: set[int] = set()
        self._abandoned = -math.inf  # Any message up to this one may be unconfirmed for good.

    def add(self, number: int) -> None:
        self._numbers.add(number)

    def confirm(self, number: int) -> None:
        self._numbers.remove(number)
        if not self._numbers:
            self._numbers.clear()  # Only this makes a set give its memory back.

    def abandon(self, number: int) -> None:
        self._abandoned = max(self._abandoned, number)
        self.confirm(number)

    def any_of(self, numbers: range) -> bool:
        if numbers.start <= self._abandoned:
            return True
        return bool(self._numbers) and not self._numbers.isdisjoint(numbers)


class _Held(NamedTuple):
    feedback: Feedback
    address: Hashable
    unconfirmed: Unconfirmed
    live: range
    made_at: float


class Confirmations:
    """Where `auto_confirm` is off, holds feedback until the application has confirmed what it speaks of.

    A frame confirms nothing outside the live messages of the packet that it names. So it may go once none of
    those is unconfirmed. It is still true then, only late. A message that is never confirmed holds back only
    its own lane's frames, and only while it is live.
    """

    def __init__(self, queue_size: int, timeout: float, notices: Notices) -> None:
        """A frame that has waited for `timeout` seconds is dropped."""
        self._messages: OrderedDict[int, tuple[Message, int, Unconfirmed]] = OrderedDict()  # by identity
        # The queue can stretch by MAX_IN_FLIGHT, and the application may have taken as many again.
        self._most_messages = queue_size + 2 * MAX_IN_FLIGHT
        self._held: deque[_Held] = deque(maxlen=MAX_IN_FLIGHT)
        self._ready: deque[tuple[Feedback, Hashable, float]] = deque(maxlen=MAX_IN_FLIGHT)
        self._has_news = False
        self._timeout = timeout
        self._notices = notices

    def expect(self, message: Message, number: int, unconfirmed: Unconfirmed) -> None:
        self._messages[id(message)] = message, number, unconfirmed
        unconfirmed.add(number)
        if len(self._messages) > self._most_messages:
            _, (_, number, unconfirmed) = self._messages.popitem(last=False)
            unconfirmed.abandon(number)

    def confirm(self, message: Message) -> None:
        if known := self._messages.pop(id(message), None):
            _, number, unconfirmed = known
            unconfirmed.confirm(number)
            self._has_news = True

    def hold(
        self, feedback: Feedback, address: Hashable, packet: Packet, unconfirmed: Unconfirmed, now: float
    ) -> None:
        """`packet` is the one that the feedback names."""
        self._drop_stale(now)
        self._sort(_Held(feedback, address, unconfirmed, range(packet.oldest, packet.number + 1), now), now)

    def release(self, now: float) -> tuple[Feedback, Hashable, float] | None:
        """A frame that may go, its address, and since when it may."""
        if self._has_news:
            self._has_news = False
            self._drop_stale(now)
            for _ in range(len(self._held)):
                self._sort(self._held.popleft(), now)
        return self._ready.popleft() if self._ready else None

    def _sort(self, held: _Held, now: float) -> None:
        if held.unconfirmed.any_of(held.live):
            self._held.append(held)
        else:
            self._ready.append((held.feedback, held.address, now))

    def _drop_stale(self, now: float) -> None:
        while self._held and now - self._held[0].made_at > self._timeout:
            self._held.popleft()
            if self._notices.due("unconfirmed", now):
                log.warning(
                    "a message was not stored and confirmed within %s, so its sender may see it unconfirmed",
                    format_duration(self._timeout),
                )
