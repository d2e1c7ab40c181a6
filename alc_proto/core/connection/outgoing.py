"""A lane on which a connection sends: it feeds symbols from an outbox to a sender's lane."""

import math
from collections.abc import Collection
from dataclasses import dataclass, replace

from alc_proto.coding.loss import RATES
from alc_proto.config import DEFAULT_WORTH, MAX_WINDOW, Lane, SenderConfig
from alc_proto.core.connection.outbox import Outbox, Outcomes
from alc_proto.core.lane.schedule import OVERFLOW, RESEND, SHORTFALL, TAIL
from alc_proto.core.lane.send_lane import SendLane
from alc_proto.core.lane.sent_packets import LONGEST_RTT
from alc_proto.core.lane.time_left import LONGEST_SPACING
from alc_proto.core.notices import Notices
from alc_proto.core.path.send_path import SendPath
from alc_proto.core.settings import SenderSettings
from alc_proto.core.stats import LaneStats, SenderStats
from alc_proto.errors import BusyError
from alc_proto.wire.frames import MAX_IN_FLIGHT, Feedback
from alc_proto.wire.v2.frames import (
    Declaration,
    SymbolsFormat,
    build_control,
    build_symbols,
    most_beside_symbol,
)
from alc_proto.wire.v2.symbols import MOST_BESIDE_DATA

_WORTH_OF_PROMPTNESS = 300.0  # where a resend or a newer message makes up for a loss, only later
_BUFFER = 65536  # bytes that may wait in a reliable lane before `send` does; asyncio's high-water mark
_MOST_IN_FLIGHT = MAX_IN_FLIGHT // 4  # symbols; well within what a receiver remembers
_FEEDBACK_ROOM = 8  # bytes that a symbol leaves in its datagram, for the other direction's feedback
_FIRST_SILENCE = 3.0  # seconds that pass for an outage while no round trip is known (RFC 9002, 6.2.2 and 7.6)
_BACKLOG_MEMORY = 10.0  # seconds, as the congestion controller remembers a limit
_LONGEST_LIVE_WAIT = 0.03  # seconds; what comes meanwhile shares a header, and the bundle stays small
_IDLE = 2.0  # seconds with nothing to send, after which a lane gives back its memory


@dataclass(frozen=True, slots=True)
class LanePlan:
    """A declared lane, resolved once for all of an endpoint's connections."""

    id: int
    name: str
    options: Lane
    settings: SenderSettings
    declaration: bytes
    """The frame that tells the peer of it."""
    is_lossless: bool

    @classmethod
    def of(cls, lane_id: int, name: str, options: Lane) -> "LanePlan":
        worth = options.worth or (
            _WORTH_OF_PROMPTNESS if options.reliable or options.latest else DEFAULT_WORTH
        )
        config = SenderConfig(sender_id=lane_id, worth=worth, deadline=options.deadline, window=MAX_WINDOW)
        settings, kind = SenderSettings.of(config, 0.0), (options.reliable, options.ordered, options.latest)
        declaration = Declaration(lane_id, name, *kind, options.priority, settings.deadline)
        settings = replace(
            settings,
            flight_limit=math.inf,
            tail=math.inf if options.reliable else config.tail,
            last_repeat=math.inf,
            has_credit=True,
            is_reliable=options.reliable,
            ack_delay=declaration.ack_delay,
        )
        return cls(lane_id, name, options, settings, build_control(declaration), declaration.is_lossless)

    def least_room(self) -> int:
        """The bytes for frames in which this lane can always move at least one byte of a message."""
        return len(self.declaration) + most_beside_symbol(self.id, 2**32, 0) + MOST_BESIDE_DATA + 1


def foremost(plans: Collection[LanePlan]) -> set[int]:
    """The lanes that need not keep to the congestion window: the highest, if none of them gains by waiting.

    A feed that kept to it would be starved by any TCP flow on its path. The lanes below do keep to it, or the
    network's queue would undo their priority.
    """
    top = max(plan.options.priority for plan in plans)
    highest = [plan for plan in plans if plan.options.priority == top]
    can_wait = any(plan.options.reliable or plan.options.latest for plan in highest)
    return set() if can_wait else {plan.id for plan in highest}


@dataclass(frozen=True, slots=True)
class SharedPath:
    """What the lanes of one connection have in common."""

    path: SendPath
    format: SymbolsFormat
    is_rationed: bool
    """Whether a rate or a radio limits it, besides congestion."""
    outcomes: Outcomes
    counters: SenderStats
    """The path's estimates. Its counts are of symbols, and are not shown."""
    notices: Notices


class OutgoingLane:
    """Call `plan`, and then `frame` if that says that one is due. Sizes are bytes, and times seconds.

    A message becomes a symbol only at the moment when that can go. So a lane with a higher priority never
    waits behind one with a lower, and whatever came meanwhile shares the symbol.

    A lane is sparing with repairs only if its own messages have had to wait. One that keeps up repairs as
    on an idle link, at the expense of the lanes below it.
    """

    __slots__ = (
        "_answered", "_backlog_at", "_can_wait", "_dropped_at", "_first", "_has_backlog", "_idle_since",
        "_is_new", "_lane", "_most_waiting", "_newest_start", "_numbered_at", "_persist", "_shared",
        "_symbol_room", "_undeclared", "_widest", "is_foremost", "is_full", "is_limit", "needs", "outbox",
        "served", "spec", "stats", "timer",
    )  # fmt: skip

    def __init__(
        self, spec: LanePlan, shared: SharedPath, room: int, most_waiting: int, stats: LaneStats
    ) -> None:
        self.spec = spec
        self.outbox = Outbox(
            spec.is_lossless, spec.is_lossless and spec.options.ordered, shared.outcomes, stats
        )
        self.is_limit = self.is_full = False
        """As `Scarcity` has them."""
        self.is_foremost = False
        """Whether it is among `foremost`. Then offered messages go much as plain UDP's would."""
        self.needs = 0
        """The room for the frame that `plan` found due."""
        self.timer = math.inf
        """When to `plan` again, even if no frame can go."""
        self.served = 0
        """The scheduler's count of its bytes."""
        self._shared = shared
        self.stats = stats
        self._most_waiting = most_waiting
        self._lane: SendLane | None = None
        self._first = 0  # the number with which the next of those starts
        self._undeclared = spec.declaration  # it goes with each frame until feedback comes
        self._symbol_room = room  # the longest symbol, as last worked out
        self._answered = 0  # the number after the newest that feedback has named
        self._widest = 0  # of the symbols since none was live
        self._newest_start = 0  # the number of the newest message's first symbol
        self._is_new = self._can_wait = self._has_backlog = False
        self._persist = 0.0  # the wait before asking for credit
        self._backlog_at = self._dropped_at = self._numbered_at = -math.inf
        self._idle_since = math.inf

    # Messages in.

    def has_room(self) -> bool:
        """Whether a source that can wait may send. A message that expires should not spend its time here."""
        options = self.spec.options
        return self.outbox.size < (
            1 if options.latest else _BUFFER if options.reliable else self._symbol_room
        )

    def put(self, data: bytes, token: object, can_wait: bool, now: float) -> None:
        outbox = self.outbox
        if self.spec.options.latest:
            outbox.drop_waiting()
        elif outbox.cost > self._most_waiting:
            if self.spec.options.reliable:
                raise BusyError(
                    f"{outbox.size} bytes wait in the reliable lane {self.spec.name!r}: use 'await send', "
                    "which waits for room"
                )
            outbox.drop_waiting(keep=self._most_waiting)
        self._can_wait = can_wait
        outbox.put(data, now, token)

    def abandon(self) -> None:
        self._lane = None
        self.outbox.abandon()

    # Frames out.

    def plan(self, most: int, now: float) -> float:
        """When its next frame is due, given that a datagram has at most so much room."""
        lane, outbox, settings = self._lane, self.outbox, self.spec.settings
        self.timer = math.inf
        if lane is None:
            if not outbox.size:
                return math.inf
            lane = self._lane = self._new_lane()
        buffer = lane.buffer
        if not settings.is_reliable:
            self._expire(lane, now)
        if not (buffer.open or outbox.size):
            self._rest(lane, now)
            return math.inf
        self._idle_since = math.inf
        self._judge_scarcity(now)
        beside = len(self._undeclared) + most_beside_symbol(self.spec.id, buffer.end, most)
        self._symbol_room = max(most - beside - _FEEDBACK_ROOM, MOST_BESIDE_DATA + 1)
        repair_at, reason = lane.schedule.upcoming(now) if buffer.open else (math.inf, TAIL)
        symbol_at = self._symbol_at(lane) if outbox.size else math.inf
        is_asked = reason is RESEND or reason is SHORTFALL
        goes_first = reason is OVERFLOW or (is_asked and (settings.is_reliable or self._can_wait))
        self._is_new = symbol_at <= now and not (goes_first and repair_at <= now)
        if self._is_new:
            waiting = 0 if outbox.lacks_credit else outbox.size + outbox.size // 64
            length = min(waiting + MOST_BESIDE_DATA, self._symbol_room)
        else:
            length = self._widest
        # If the header has grown since a symbol was cut, the room that was left for feedback makes up for it.
        self.needs = min(beside + length, most)
        return symbol_at if symbol_at < repair_at else repair_at

    def _new_lane(self) -> SendLane:
        shared, settings = self._shared, self.spec.settings
        return SendLane(
            settings,
            shared.format,
            shared.path,
            self._first,
            -math.inf,
            shared.counters,
            shared.notices,
            self,
        )

    def _rest(self, lane: SendLane, now: float) -> None:
        if lane.buffer.oldest == lane.buffer.end:  # a repair covers all that are live, confirmed or not
            self._widest = 0
        if now < self._idle_since:
            self._idle_since = now
        until = self._idle_since + (_IDLE if self._answered == lane.buffer.end else LONGEST_RTT)
        if now < until:
            self.timer = until
        else:
            self._first, self._lane = lane.buffer.end, None

    def _expire(self, lane: SendLane, now: float) -> None:
        """Drop a message once it could not arrive in time, or in an overload at half of that age."""
        buffer, outbox = lane.buffer, self.outbox
        if buffer.open:
            lane.schedule.expire(now)
            self._settle(lane)
        if outbox.size:
            in_time = lane.time_left.of_new()
            is_overloaded = now < self._dropped_at + self.spec.settings.deadline
            to_start = in_time / 2 if is_overloaded else in_time
            if outbox.drop_started(now - in_time) | outbox.drop_waiting(now - to_start):
                self._dropped_at = self._backlog_at = now
            if outbox.size:
                stale_at = outbox.oldest() + (in_time if outbox.is_mid_message else to_start)
                self.timer = max(stale_at, math.nextafter(now, math.inf))
        if buffer.open:
            self.timer = min(self.timer, buffer.next_expiry())

    def _judge_scarcity(self, now: float) -> None:
        """With no deadline of its own, a backlog is reason enough: a repair would only lengthen it."""
        congestion, self._has_backlog = self._shared.path.congestion, now < self._backlog_at + _BACKLOG_MEMORY
        is_frugal = self._shared.is_rationed or self.spec.options.deadline is None
        self.is_limit = self._has_backlog and (is_frugal or congestion.is_limit)
        self.is_full = self.is_limit and (
            is_frugal or congestion.is_full or self.outbox.size > self._symbol_room
        )

    def _symbol_at(self, lane: SendLane) -> float:
        """When the next symbol may go, while messages wait."""
        buffer, path, last = lane.buffer, self._shared.path, self._numbered_at
        if self.outbox.lacks_credit:  # an empty symbol asks for more, as TCP's persist timer does
            return math.inf if buffer.open else last + self._persist
        if not (buffer.open or self._has_backlog):  # so that an alarm need not wait for a full window
            return -math.inf
        if buffer.in_flight >= _MOST_IN_FLIGHT:
            return math.inf
        due = path.room_at if self._is_bulk() else path.repairs_at
        if self.is_foremost and not self._can_wait:
            longest = min(_LONGEST_LIVE_WAIT, lane.time_left.of_new() / 8)
            due = max(min(due, self.outbox.oldest() + longest), path.congestion.live_at)
        if self.spec.is_lossless and buffer.open:  # in an outage, messages do better to wait and be bundled
            silence = last - path.unanswered_since
            if last > path.overdue_at or (silence > _FIRST_SILENCE and path.rtt.timeout is None):
                return max(due, last + min(silence / 8, LONGEST_SPACING))
        return due

    def _is_bulk(self) -> bool:
        """Whether it always waits for the congestion window. The rest do once the link is the limit."""
        return self.outbox.size > self._symbol_room and (self._can_wait or self.spec.settings.is_reliable)

    def frame(self, room: int, now: float) -> bytes:
        """The frame that `plan` found due, in at least the room that it `needs`. It may yet be empty."""
        lane = self._lane
        assert lane is not None
        if self._is_new:
            self._add_symbol(lane, now)
        lane.packer.keep_within(room - len(self._undeclared) + self._shared.format.overhead)
        packet = lane.next_packet(now)
        if packet is None:
            return b""
        frame = self._undeclared + build_symbols(packet)
        self.stats.repairs += len(packet.masks)
        self.stats.bytes_sent += len(frame)
        return frame

    def _add_symbol(self, lane: SendLane, now: float) -> None:
        buffer, outbox, options, time_left = lane.buffer, self.outbox, self.spec.options, lane.time_left
        path = self._shared.path
        number, produced, is_bulk, wait = buffer.end, outbox.oldest(), self._is_bulk(), None
        if options.latest and not outbox.is_mid_message:
            self._newest_start = number
            buffer.supersede(number)
            buffer.abandon(number - MAX_WINDOW)  # or an outage would fill the lane with them
        elif options.ordered and not (options.reliable or options.latest):
            margin = path.congestion.queue.delay / 2  # in a growing queue, the wait would make this one late
            wait = time_left.of(number - 1, now) - margin if buffer.open else 0.0
        usual = path.rtt.timeout or _FIRST_SILENCE
        self._persist = min(2 * self._persist, LONGEST_SPACING) if outbox.lacks_credit else 2 * usual
        bundle_room = path.mtu.limit - lane.packer.plain_size(0)
        symbol = outbox.take(number, self._symbol_room, bundle_room, wait)
        if outbox.size or now - produced > time_left.of_new() / 8:
            self._backlog_at = now
        if len(symbol) > self._widest:
            self._widest = len(symbol)
        self._numbered_at = now
        lane.add(symbol, produced, is_bulk, now)
        self._settle(lane)

    # Feedback in.

    def heard(self, feedback: Feedback, now: float) -> None:
        """Raises FrameError for feedback that is no use."""
        self._undeclared = b""
        if (lane := self._lane) is None:
            return
        receiver, report = lane.read(feedback, None, now)
        is_lossless = self.spec.is_lossless
        if not is_lossless:
            lane.schedule.expire(now)  # the timer may be late
            self._count_ended(min(feedback.number + 1, lane.buffer.first), feedback)
            lane.buffer.abandon(min(feedback.settled, lane.buffer.end))
        self._answered = max(self._answered, feedback.number + 1)
        lane.heard(receiver, feedback, report, now, decoded=feedback.settled if is_lossless else 0)
        if self.spec.options.latest:
            lane.buffer.abandon(min(feedback.number, self._newest_start))
        self._settle(lane)

    def _count_ended(self, before: int, feedback: Feedback) -> None:
        """Tell the controller of symbols that got through, but had ended before their feedback came."""
        if before > self._answered:
            self._shared.path.congestion.confirmed((before - self._answered) * (1 - RATES[feedback.loss]))

    def _settle(self, lane: SendLane) -> None:
        outcomes = lane.buffer.outcomes
        while outcomes:
            self.outbox.settle(*outcomes.popleft())
