"""From a lane's symbols to the application: order, reassembly, the queue and its flow control."""

import math
from bisect import insort
from collections import deque
from contextlib import suppress
from dataclasses import dataclass, field

from alc_proto.core.connection.ending import Violation
from alc_proto.core.events import Message, quick_message
from alc_proto.core.stats import LaneStats
from alc_proto.wire.v2.definition import INITIAL_CREDIT, MESSAGE_COST, Reason
from alc_proto.wire.v2.frames import Declaration
from alc_proto.wire.v2.symbols import Symbol

_HELD_COST = 200  # bytes that Python takes to hold a symbol, beside its own
_NO_MESSAGES: deque[Message] = deque(maxlen=0)  # idle lanes share it: an empty deque takes 760 bytes


@dataclass(slots=True)
class Reassembly:
    """The limits on what waits for the rest of its message or for its turn, for a whole endpoint."""

    max_message: int
    held: int = 0


class Inbox:
    """A connection's messages that wait for the application. Priority goes first, and equals take turns."""

    __slots__ = ("has_new_credit", "peer_id", "ready", "reassembly", "run_id")

    def __init__(self, run_id: int, reassembly: Reassembly) -> None:
        self.ready: list[LaneQueue] = []
        """The lanes that have messages, in the order in which they are taken."""
        self.has_new_credit = False
        """Set when a reader has made room, and the peer should be told."""
        self.peer_id, self.run_id = 0, run_id
        self.reassembly = reassembly

    def __len__(self) -> int:
        return sum(len(queue.messages) for queue in self.ready)

    def take(self) -> Message:
        """Ask only while lanes are `ready`."""
        ready = self.ready
        queue = ready[0]
        message = queue.messages.popleft()
        if not queue.messages:
            del ready[0]
            queue.messages = _NO_MESSAGES
        elif len(ready) > 1:
            self.line_up(ready.pop(0))
        queue.read += len(message.data) + MESSAGE_COST
        if queue.read >= queue.credit_due:
            self.has_new_credit = True
        return message

    def line_up(self, queue: "LaneQueue") -> None:
        insort(self.ready, queue, key=lambda each: -each.lane.priority)


@dataclass(slots=True)
class _Partial:
    size: int
    expiry: float
    pieces: dict[int, bytes] = field(default_factory=dict)  # by position
    length: int = 0
    recovered: bool = False


class _Gaps:
    """Counts a lane's lost messages. Those that are missing at two reviews in a row are lost."""

    __slots__ = ("_awaited", "_end", "_reviewed_end", "missing", "review_at")

    def __init__(self) -> None:
        self.missing = 0
        """Messages before the newest that have neither come nor been counted as lost."""
        self.review_at = math.inf
        self._end = self._reviewed_end = 0  # the seq after the newest: now, and at the last review
        self._awaited = 0  # of those that were missing at the last review

    def delivered(self, seq: int, count: int) -> None:
        if seq >= self._end:
            self.missing += seq - self._end
            self._end = seq + count
        elif seq >= self._reviewed_end:
            self.missing -= count
        else:
            count = min(count, self._awaited)
            self.missing -= count
            self._awaited -= count

    def review(self, next_at: float) -> int:
        """Return how many more are lost."""
        lost = self._awaited
        self._awaited = self.missing = max(self.missing - lost, 0)
        self._reviewed_end, self.review_at = self._end, next_at if self.missing else math.inf
        return lost


class LaneQueue:
    """One lane's part of the inbox. Give it each symbol once.

    Feedback confirms whatever was decoded. So a symbol that is thrown away is noted in `discarded`, which all
    later feedback carries. That never happens on a lane that is reliable and not `latest`.
    """

    __slots__ = (
        "_floor", "_gaps", "_inbox", "_partials", "_queued", "_stats", "_waiting", "credit_due",
        "discarded", "held", "is_lossless", "lane", "messages", "read", "timer",
    )  # fmt: skip

    def __init__(self, lane: Declaration, inbox: Inbox, stats: LaneStats) -> None:
        self.lane = lane
        self.messages = _NO_MESSAGES
        self.is_lossless = lane.is_lossless
        self._queued = self.read = 0
        """What all the messages so far have cost, as flow control counts it."""
        self.credit_due = INITIAL_CREDIT // 4 if self.is_lossless else math.inf
        """The peer is told of more credit once so much has been read."""
        self.discarded = 0
        """The number after that of the newest symbol that was thrown away."""
        self.held = 0
        """Its bytes in `Reassembly.held`."""
        self.timer = math.inf
        """When to `expire`."""
        self._floor = 0  # earlier symbols are too late; without order, only for the messages in fragments
        self._waiting: dict[int, tuple[Symbol, bool, float]] = {}  # behind a gap, and until when
        self._partials: dict[int, _Partial] = {}  # by the number of the first fragment
        self._gaps = None if lane.is_reliable else _Gaps()
        self._inbox = inbox
        self._stats = stats

    @property
    def credit(self) -> int:
        return self.read + INITIAL_CREDIT

    def gave_credit(self) -> None:
        self.credit_due = self.read + INITIAL_CREDIT // 4

    def put(self, number: int, symbol: Symbol, recovered: bool, now: float) -> None:
        """Raises Violation."""
        lane, limit = self.lane, self._inbox.reassembly.max_message
        largest = max(map(len, symbol.pieces), default=0) if symbol.size is None else symbol.size
        if largest > limit:
            raise Violation(Reason.MESSAGE_TOO_LARGE)
        unread = self._queued - self.read
        if self.is_lossless:
            if unread >= INITIAL_CREDIT + limit + MESSAGE_COST:  # a message may start with any credit
                raise Violation(Reason.PROTOCOL_ERROR)
            if not symbol.pieces:
                self.credit_due = 0
        elif unread >= INITIAL_CREDIT and not lane.is_latest:
            return self._discard(number)
        if not lane.is_ordered or lane.is_latest:
            is_late = number - symbol.position < self._floor and (lane.is_latest or symbol.size is not None)
            return self._discard(number) if is_late else self._unpack(number, symbol, recovered, now)
        if number < self._floor:
            return self._discard(number)
        if number > self._floor:
            until = math.inf if lane.is_reliable else now + min(symbol.wait, lane.deadline)
            self._waiting[number] = symbol, recovered, until
            self._hold(_cost_of(symbol))
            self.timer = min(self.timer, until)
            return None
        self._floor += 1
        self._unpack(number, symbol, recovered, now)
        return self._release(now)

    def _discard(self, number: int) -> None:
        self.discarded = max(self.discarded, number + 1)
        self._stats.discarded += 1

    def _hold(self, size: int) -> None:
        self.held += size
        self._inbox.reassembly.held += size

    # Order.

    def _release(self, now: float) -> None:
        """Let through the symbols whose turn has come."""
        while waiting := self._waiting.pop(self._floor, None):
            symbol, recovered, _ = waiting
            self._hold(-_cost_of(symbol))
            self._floor += 1
            self._unpack(self._floor - 1, symbol, recovered, now)

    def expire(self, now: float) -> None:
        """Skip the gaps and drop the unfinished messages whose time is up. Raises Violation."""
        if not self.lane.is_reliable:
            last = max([number for number, each in self._waiting.items() if each[2] <= now], default=-1)
            for number in sorted(self._waiting):
                if self._floor <= number <= last:
                    self._floor = number
                    self._release(now)
        for first in [first for first, partial in self._partials.items() if partial.expiry <= now]:
            self._forget(first)
            if not self.lane.is_ordered or self.lane.is_latest:
                self._floor = max(self._floor, first + 1)
        times = [each[2] for each in self._waiting.values()] + [
            each.expiry for each in self._partials.values()
        ]
        self.timer = min(times, default=math.inf)
        self._count_lost(now)

    def _count_lost(self, now: float) -> None:
        gaps = self._gaps
        if gaps and gaps.missing:
            if now >= gaps.review_at or gaps.review_at == math.inf:
                self._stats.lost += gaps.review(now + self.lane.deadline)
            self.timer = min(self.timer, gaps.review_at)

    def close(self) -> None:
        """Nothing more will come. What is behind a reliable lane's gap was not confirmed, and is dropped."""
        with suppress(Violation):
            self.expire(math.inf)
        if self._gaps:
            self._stats.lost += self._gaps.missing
        self._waiting.clear()
        self._hold(-self.held)

    # Reassembly.

    def _unpack(self, number: int, symbol: Symbol, recovered: bool, now: float) -> None:
        if symbol.size is None:
            return self._deliver(number, symbol.seq, symbol.pieces, recovered, now)
        first, lane = number - symbol.position, self.lane
        if (partial := self._partials.get(first)) is None:
            if symbol.position and lane.is_ordered and not lane.is_latest:  # its start was skipped or dropped
                return self._discard(number)
            expiry = math.inf if lane.is_reliable else now + lane.deadline
            partial = self._partials[first] = _Partial(symbol.size, expiry)
            self.timer = min(self.timer, expiry)
        piece = partial.pieces[symbol.position] = symbol.pieces[0]
        partial.length += len(piece)
        partial.recovered |= recovered
        self._hold(len(piece) + _HELD_COST)
        if partial.length < partial.size:
            return None
        if partial.length > partial.size or max(partial.pieces) >= len(partial.pieces):
            raise Violation(Reason.PROTOCOL_ERROR)
        self._forget(first)
        data = b"".join([partial.pieces[position] for position in range(len(partial.pieces))])
        return self._deliver(first + len(partial.pieces) - 1, symbol.seq, [data], partial.recovered, now)

    def _forget(self, first: int) -> None:
        partial = self._partials.pop(first)
        self._hold(-partial.length - _HELD_COST * len(partial.pieces))

    # The queue.

    def _deliver(self, last: int, seq: int, pieces: list[bytes], recovered: bool, now: float) -> None:
        """Queue messages, from `seq` on, that end in the symbol with the number `last`."""
        inbox, messages, name = self._inbox, self.messages, self.lane.name
        if not pieces:
            return
        if not messages:
            messages = self.messages = deque()
            inbox.line_up(self)
        if self.lane.is_latest:
            messages.clear()
            self._floor = last + 1
            for first in [first for first in self._partials if first < last]:
                self._forget(first)
        peer_id, run_id = inbox.peer_id, inbox.run_id
        messages.extend(
            [
                quick_message(data, peer_id, run_id, each, recovered, name)
                for each, data in enumerate(pieces, seq)
            ]
        )
        self._queued += sum(map(len, pieces)) + MESSAGE_COST * len(pieces)
        self._stats.delivered += len(pieces)
        if recovered:
            self._stats.recovered += len(pieces)
        if self._gaps:
            self._gaps.delivered(seq, len(pieces))
            self._count_lost(now)


def _cost_of(symbol: Symbol) -> int:
    return _HELD_COST + sum(map(len, symbol.pieces)) + MESSAGE_COST * len(symbol.pieces)
