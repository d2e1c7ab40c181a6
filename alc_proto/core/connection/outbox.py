"""A lane's messages from acceptance to outcome: they wait, and are bundled or cut into symbols."""

import math
from collections import deque
from dataclasses import dataclass

from alc_proto.core.events import Outcome
from alc_proto.core.stats import LaneStats
from alc_proto.wire.v2.definition import INITIAL_CREDIT, MESSAGE_COST
from alc_proto.wire.v2.symbols import build_bundle, build_front, build_place

Outcomes = list[tuple[list[object], Outcome]]
"""The tokens that came with some messages, and how those ended."""

_PREFIX = 3  # bytes, at most, for the length of a message in a bundle


@dataclass(slots=True)
class _Batch:
    """Messages that end together: those of one bundle, or one message in fragments."""

    seq: int
    """Of the first."""
    tokens: list[object]
    open: int = 1
    """Its symbols with no outcome yet. A message that is still being cut counts one more."""
    has_ended: bool = False


@dataclass(slots=True)
class _Cutting:
    batch: _Batch
    data: bytes
    produced: float
    offset: int = 0
    fragments: int = 0


class Outbox:
    """If the lane `confirms_in_order`, a message is confirmed only after all before it.

    That is for a receiver that holds messages back behind a gap, where they have not reached its queue.
    """

    __slots__ = (
        "_batches", "_cost", "_cutting", "_in_order", "_outcomes", "_stats", "_waiting", "credit", "size",
    )  # fmt: skip

    def __init__(
        self, has_credit: bool, confirms_in_order: bool, outcomes: Outcomes, stats: LaneStats
    ) -> None:
        self.size = 0
        """About how many bytes of symbols wait. It is 0 only if nothing does."""
        self.credit = INITIAL_CREDIT if has_credit else math.inf
        self._cost = 0  # of all messages that were started, as flow control counts it
        self._waiting: deque[tuple[bytes, float, object]] = deque()  # each with its time and token
        self._cutting: _Cutting | None = None
        self._batches: dict[int, _Batch] = {}  # by the number of each open symbol
        self._in_order: deque[_Batch] | None = deque() if confirms_in_order else None
        self._outcomes = outcomes
        self._stats = stats

    # Messages in.

    def put(self, data: bytes, produced: float, token: object) -> None:
        self._waiting.append((data, produced, token))
        self.size += len(data) + 1
        self._stats.accepted += 1

    @property
    def cost(self) -> int:
        """Of what waits, about as flow control counts it, so that even empty messages have a bound."""
        return self.size + MESSAGE_COST * len(self._waiting)

    def oldest(self) -> float:
        """When the first message that waits, if only in part, was produced."""
        return self._cutting.produced if self._cutting else self._waiting[0][1]

    def drop_waiting(self, before: float = math.inf, keep: int = 0) -> bool:
        """Drop the unstarted messages produced by then, while `cost` is over `keep`. Return whether any."""
        waiting, tokens = self._waiting, []
        while waiting and waiting[0][1] <= before and self.cost > keep:
            data, _, token = waiting.popleft()
            self.size -= len(data) + 1
            tokens.append(token)
        if tokens:
            self._stats.unsent += len(tokens)
            self._end(_Batch(0, tokens), Outcome.UNCONFIRMED)
        return bool(tokens)

    def drop_started(self, before: float = math.inf) -> bool:
        """The same for the rest of the message that is being cut."""
        cutting = self._cutting
        if cutting is None or cutting.produced > before:
            return False
        self.size -= len(cutting.data) + 1 - cutting.offset
        self._cutting = None
        self._end(cutting.batch, Outcome.UNCONFIRMED)
        return True

    # Symbols out.

    @property
    def is_mid_message(self) -> bool:
        return self._cutting is not None

    @property
    def lacks_credit(self) -> bool:
        return self._cost >= self.credit and self._cutting is None

    def take(self, number: int, room: int, bundle_room: float, wait: float | None) -> bytes:
        """The symbol for this number, in at most `room` bytes. Without credit it holds no message.

        It holds several messages only if they fit in `bundle_room`.
        """
        waiting = self._waiting
        seq = self._stats.accepted - len(waiting)
        if self._cutting:
            return self._fragment(self._cutting, number, room, wait)
        front, messages, tokens = build_front(seq, wait, False), list[bytes](), []
        left, cost, credit = room - len(front), self._cost, self.credit
        while waiting and cost < credit:
            length = len(waiting[0][0])
            left -= length + (1 if length < 128 else _PREFIX)
            if left < 0 or (messages and room - left > bundle_room):
                break
            data, _, token = waiting.popleft()
            messages.append(data)
            tokens.append(token)
            cost += length + MESSAGE_COST
        if left < 0 and not messages:
            data, produced, token = waiting.popleft()
            self._cost += len(data) + MESSAGE_COST
            self._cutting = _Cutting(self._begin(seq, [token]), data, produced)
            return self._fragment(self._cutting, number, room, wait)
        self.size -= cost - self._cost - (MESSAGE_COST - 1) * len(messages)
        self._cost = cost
        self._batches[number] = self._begin(seq, tokens)
        return front + build_bundle(messages)

    def _begin(self, seq: int, tokens: list[object]) -> _Batch:
        batch = _Batch(seq, tokens)
        if self._in_order is not None:
            self._in_order.append(batch)
        return batch

    def _fragment(self, cutting: _Cutting, number: int, room: int, wait: float | None) -> bytes:
        data, start = cutting.data, cutting.offset
        front = build_front(cutting.batch.seq, wait, True) + build_place(len(data), cutting.fragments)
        piece = data[start : start + room - len(front)]
        cutting.offset += len(piece)
        cutting.fragments += 1
        self.size -= len(piece)
        self._batches[number] = cutting.batch
        if cutting.offset < len(data):
            cutting.batch.open += 1
        else:
            self._cutting = None
            self.size -= 1
        return front + piece

    # Outcomes.

    def settle(self, number: int, outcome: Outcome) -> None:
        """A symbol has ended."""
        batch, in_order = self._batches.pop(number), self._in_order
        batch.open -= 1
        if not outcome:
            self._end(batch, outcome)
        elif in_order is not None:
            while in_order and not in_order[0].open:
                self._end(in_order.popleft(), outcome)
        elif not batch.open:
            self._end(batch, outcome)

    def is_open_before(self, seq: int) -> bool:
        """Whether an earlier message than this has no outcome yet."""
        for batch in self._batches.values():
            if not batch.has_ended:
                return batch.seq < seq
        return (self._cutting.batch.seq if self._cutting else self._stats.accepted - len(self._waiting)) < seq

    def abandon(self) -> None:
        """End every message as unconfirmed."""
        for batch in (*(self._in_order or ()), *self._batches.values()):
            self._end(batch, Outcome.UNCONFIRMED)
        self._batches.clear()
        self.drop_started()
        self.drop_waiting()

    def _end(self, batch: _Batch, outcome: Outcome) -> None:
        if batch.has_ended:
            return
        batch.has_ended = True
        if outcome:
            self._stats.confirmed += len(batch.tokens)
        else:
            self._stats.unconfirmed += len(batch.tokens)
        self._outcomes.append((batch.tokens, outcome))
