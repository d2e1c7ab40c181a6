"""Feedback that waits until the application has confirmed what it speaks of, where `auto_confirm` is off.

A frame confirms nothing outside the live messages of the packet that it names. So it may go once none of
those is *unconfirmed*: delivered, and not yet confirmed by the application. It is still true then, only late.
A message that is never confirmed holds back only its own run's frames, and only while it is live.
"""

from collections import OrderedDict, deque
from collections.abc import Hashable
from typing import NamedTuple

from alc_proto.core.events import Message
from alc_proto.core.notices import Notices, log
from alc_proto.core.receiver.run import Run
from alc_proto.units import format_duration
from alc_proto.wire.frames import MAX_IN_FLIGHT, Feedback, Packet

_MOST_FRAMES = MAX_IN_FLIGHT
_MOST_TAKEN = 2 * MAX_IN_FLIGHT  # unconfirmed messages beyond the queue's size; a stretched queue has half


class _Held(NamedTuple):
    feedback: Feedback
    address: Hashable
    run: Run
    live: range
    made_at: float


class Holdback:
    def __init__(self, queue_size: int, patience: float, notices: Notices) -> None:
        """A frame that has waited for `patience` seconds is dropped."""
        self._messages: OrderedDict[int, tuple[Message, Run, int]] = OrderedDict()
        """By identity, each with its run and number."""
        self._unconfirmed: dict[Run, set[int]] = {}
        self._held: deque[_Held] = deque(maxlen=_MOST_FRAMES)
        self._ready: deque[tuple[Feedback, Hashable, float]] = deque(maxlen=_MOST_FRAMES)
        self._has_news = False
        self._most_messages = queue_size + _MOST_TAKEN
        self._patience = patience
        self._notices = notices

    def delivered(self, run: Run, number: int, message: Message) -> None:
        self._messages[id(message)] = message, run, number
        self._unconfirmed.setdefault(run, set()).add(number)
        if len(self._messages) > self._most_messages:
            _, (_, run, number) = self._messages.popitem(last=False)
            run.unconfirmable = max(run.unconfirmable, number + 1)
            self._strike(run, number)

    def confirm(self, message: Message) -> None:
        if known := self._messages.pop(id(message), None):
            self._strike(*known[1:])
            self._has_news = True

    def keep(self, run: Run, packet: Packet, feedback: Feedback, address: Hashable, now: float) -> None:
        """`feedback` names `packet`."""
        self._drop_stale(now)
        self._sort(_Held(feedback, address, run, range(packet.oldest, packet.number + 1), now), now)

    def next(self, now: float) -> tuple[Feedback, Hashable, float] | None:
        """A frame that may go, its address, and since when it may."""
        if self._has_news:
            self._has_news = False
            self._drop_stale(now)
            for _ in range(len(self._held)):
                self._sort(self._held.popleft(), now)
        return self._ready.popleft() if self._ready else None

    def _strike(self, run: Run, number: int) -> None:
        numbers = self._unconfirmed[run]
        numbers.remove(number)
        if not numbers:
            del self._unconfirmed[run]

    def _sort(self, held: _Held, now: float) -> None:
        numbers = self._unconfirmed.get(held.run)
        if held.live.start < held.run.unconfirmable or (numbers and not numbers.isdisjoint(held.live)):
            self._held.append(held)
        else:
            self._ready.append((held.feedback, held.address, now))

    def _drop_stale(self, now: float) -> None:
        while self._held and now - self._held[0].made_at > self._patience:
            self._held.popleft()
            if self._notices.due("unconfirmed", now):
                log.warning(
                    "a message was not stored and confirmed within %s, so its sender may see it unconfirmed",
                    format_duration(self._patience),
                )
