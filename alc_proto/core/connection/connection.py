"""One connection: its lanes in both directions, the signs of life between them, and its end."""

import math
from collections.abc import Hashable

from alc_proto.config import SHORTEST_DEADLINE
from alc_proto.config_values import LONGEST_TIME
from alc_proto.core.connection.ending import Ending, Violation
from alc_proto.core.connection.inbox import Inbox, LaneQueue
from alc_proto.core.connection.incoming import IncomingLane
from alc_proto.core.connection.outbox import Outcomes
from alc_proto.core.connection.outgoing import LanePlan, OutgoingLane, SharedPath, foremost
from alc_proto.core.connection.resources import Resources
from alc_proto.core.connection.scheduler import Scheduler
from alc_proto.core.connection.session import DiallingSession, Session
from alc_proto.core.lane.time_left import LONGEST_SPACING
from alc_proto.core.notices import log
from alc_proto.core.stats import ConnectionStats, LaneStats, SenderStats
from alc_proto.drops import Drop
from alc_proto.errors import ConfigError, FrameError, MessageSizeError
from alc_proto.wire.frames import Feedback, Packet
from alc_proto.wire.v2.datagrams import Header
from alc_proto.wire.v2.definition import PACKET_NUMBER_BITS, Reason
from alc_proto.wire.v2.frames import (
    Challenge,
    Close,
    Credit,
    Declaration,
    Frame,
    Ping,
    Response,
    build_control,
)

Datagram = tuple[bytes, Hashable]
"""With the address to which it goes."""

_PING = build_control(Ping())
_SHORTEST_WAIT = 0.05  # seconds for the answer to a PING or a CLOSE
_FIRST_WAIT = 0.5  # the same, while no round trip is known
_LAST_NUMBER = 2**PACKET_NUMBER_BITS - 2**24  # of a packet; the rest are more than closing can take
_CLOSE_TRIES = 5  # a peer that misses them all holds the connection until its idle timeout
_KEEPALIVE_SHARE = 0.1  # of the rate or the duty cycle, at most
_SERVERS_KEEPALIVE = 1.2  # times the dialler's, so that with equal settings only one of them asks
_LEAST_SILENCE = 3.0  # seconds without an answer that are worth showing
_NO_ANSWER = 10.0  # seconds of dialling in vain that are worth a warning


class ConnectionCore:
    """Its endpoint calls `poll` until that returns None: after anything has happened, and at `wake_at`."""

    __slots__ = (
        "_asked_at", "_close_at", "_closes_left", "_incoming", "_outgoing", "_owes_answer", "_owes_ping",
        "_resources", "_scheduler", "_shared", "_stats", "_unanswered_since", "_unsettled_at", "ending",
        "heard_at", "inbox", "is_finished", "outcomes", "session", "wake_at",
    )  # fmt: skip

    def __init__(self, resources: Resources, session: Session, now: float) -> None:
        self.session = session
        self.inbox = Inbox(session.dialled, resources.reassembly)
        self.outcomes: Outcomes = []
        self.heard_at = now
        """When the latest packet came, or else when the connection began."""
        self.wake_at = math.inf
        self.ending: Ending | None = None
        self.is_finished = False
        """Whether it has ended, and has nothing more to say."""
        self._resources = resources
        self._stats = ConnectionStats(dropped=resources.dropped)
        rate, counters = resources.new_rate_limit(now), SenderStats()
        is_rationed = bool(rate or resources.radio)
        path = resources.new_path(counters)
        self._shared = SharedPath(
            path, resources.format, is_rationed, self.outcomes, counters, resources.notices
        )
        self._scheduler = Scheduler(rate, resources.radio)
        self._outgoing: dict[int, OutgoingLane] = {}
        self._incoming: dict[int, IncomingLane] = {}
        self._owes_answer, self._owes_ping = False, not session.is_settled
        self._asked_at = self._unsettled_at = now
        self._unanswered_since = math.inf
        self._close_at, self._closes_left = math.inf, 0

    # The application's side.

    def lane(self, name: str) -> OutgoingLane:
        resources = self._resources
        plan = resources.lanes.get(name) if isinstance(name, str) else None
        if plan is None:
            raise ConfigError(
                f"there is no lane {name!r}: this end sends on {', '.join(map(repr, resources.lanes))}; "
                "declare others in ConnectionConfig(lanes=...)"
            )
        return self._outgoing.get(plan.id) or self._open_lane(plan)

    def mirror(self, name: str) -> None:
        """Give a declared lane the deadline, order and priority of the peer's lane of that name.

        It has no effect once this end has sent on it.
        """
        plan, theirs = self._resources.lanes[name], self.peer_lanes().get(name)
        if theirs and plan.id not in self._outgoing:
            deadline = min(max(theirs.deadline, SHORTEST_DEADLINE), LONGEST_TIME)
            settings = {"deadline": deadline, "ordered": theirs.is_ordered, "priority": theirs.priority}
            self._open_lane(LanePlan.of(plan.id, name, plan.options.model_copy(update=settings)))
            self._shared.path.set_deadline(
                min(lane.spec.settings.deadline for lane in self._outgoing.values())
            )

    def peer_lanes(self) -> dict[str, Declaration]:
        return {lane.queue.lane.name: lane.queue.lane for lane in self._incoming.values()}

    def _open_lane(self, plan: LanePlan) -> OutgoingLane:
        resources, stats = self._resources, self._stats_of(plan.name)
        room = resources.largest - resources.format.overhead
        self._outgoing[plan.id] = OutgoingLane(plan, self._shared, room, resources.config.max_message, stats)
        plans = {name: resources.lanes[name] for name in resources.config.lanes}
        plans |= {lane.spec.name: lane.spec for lane in self._outgoing.values()}
        first = foremost(plans.values())
        for lane_id, lane in self._outgoing.items():
            lane.is_foremost = lane_id in first
        return self._outgoing[plan.id]

    def too_large(self, length: int) -> MessageSizeError:
        most = self._resources.config.max_message
        return MessageSizeError(f"a message of {length} bytes is too large: max_message is {most}")

    def _stats_of(self, name: str) -> LaneStats:
        return self._stats.lanes.setdefault(name, LaneStats())

    @property
    def stats(self) -> ConnectionStats:
        stats, path = self._stats, self._shared.counters
        stats.rtt, stats.link_rate, stats.queueing_delay = path.rtt, path.link_rate, path.queueing_delay
        stats.packets_missed = self.session.packets_expected - stats.packets_received
        for name in self._resources.lanes.keys() - stats.lanes.keys():
            self._stats_of(name)
        return stats

    @property
    def packets_received(self) -> int:
        return self._stats.packets_received

    def is_unanswered(self, now: float) -> bool:
        """Whether the peer has owed feedback, or the answer to a keepalive, for longer than loss explains."""
        return now > self._unanswered_since + max(_CLOSE_TRIES * self._answer_wait(), _LEAST_SILENCE)

    @property
    def awaits_radio(self) -> bool:
        """Whether the last `poll` left a frame waiting, on a link whose limits other connections share."""
        return self._scheduler.is_held and self._resources.radio is not None and not self.is_finished

    @property
    def held(self) -> int:
        """Its bytes that count towards `max_reassembly`."""
        return sum(lane.queue.held for lane in self._incoming.values())

    # The end.

    def close(self, reason: Reason, now: float) -> None:
        """End open messages as unconfirmed, and tell the peer. One that was never heard is told once."""
        if self.ending is None:
            if reason is Reason.CLOSED and self._open_reliable():
                reason = Reason.UNFINISHED
            self._end(Ending(reason, is_by_peer=False), now)
            is_heard = self._stats.packets_received and reason is not Reason.TIMED_OUT
            self._closes_left = _CLOSE_TRIES if is_heard else 1

    def closed_by_peer(self, reason: Reason, now: float) -> None:
        """A peer that has just closed waits for an answer. Otherwise it has forgotten the connection."""
        if self.ending is None:
            self._end(Ending(reason, is_by_peer=True), now)
            self._closes_left = 1
        else:
            self.is_finished = True

    def _open_reliable(self) -> int:
        """The messages of reliable lanes that have no outcome yet."""
        lanes = [lane.stats for lane in self._outgoing.values() if lane.spec.options.reliable]
        return sum(lane.accepted - lane.confirmed - lane.unconfirmed for lane in lanes)

    def _end(self, ending: Ending, now: float) -> None:
        self.ending, self._close_at, self._asked_at = ending, now, now
        if (count := self._open_reliable()) and self._resources.notices.due("unconfirmed", now):
            log.warning("%s (reliable messages left unconfirmed: %d)", ending.explanation(), count)
        for outgoing in self._outgoing.values():
            outgoing.abandon()
        for incoming in self._incoming.values():
            incoming.queue.close()
        if not ending.is_clean:  # feedback might confirm what was refused
            self._incoming.clear()

    def _add_close(self, ending: Ending, now: float) -> None:
        scheduler, wait = self._scheduler, self._answer_wait()
        give_up_at = self._asked_at + _CLOSE_TRIES * wait
        scheduler.wake_by(give_up_at)
        if now < self._close_at:
            scheduler.wake_by(self._close_at)
        elif scheduler.add(build_control(Close(ending.reason)), asks=not ending.is_by_peer):
            for lane in self._incoming.values():
                lane.answer_again(now)
            self._add_feedback(now)
            self._close_at, self._closes_left = now + wait, self._closes_left - 1
        self.is_finished = not self._closes_left or now >= give_up_at

    def _answer_wait(self) -> float:
        return max(self._shared.path.rtt.timeout or _FIRST_WAIT, _SHORTEST_WAIT)

    # Datagrams in.

    def receive(self, header: Header, frames: list[Frame], size: int, address: Hashable, now: float) -> None:
        """Take a genuine packet. Raises FrameError if it has come before."""
        session, stats = self.session, self._stats
        is_newest = session.admit(header)
        self.heard_at, self._unanswered_since, self.inbox.peer_id = now, math.inf, header.sender_id
        stats.packets_received += 1
        stats.bytes_received += size
        self._shared.path.peer_spoke(now)
        proof, close = None, None
        for frame in frames:
            if isinstance(frame, Challenge | Response):
                proof = frame
            elif isinstance(frame, Close):
                close = frame
            elif self.ending is None:
                self._take(frame, address, now)
        was_settled = session.is_settled
        if session.arrived(header, size, address, is_newest, proof):
            self._owes_answer, self._owes_ping = True, not session.is_settled
            if was_settled:
                self._unsettled_at = now
        if close:
            self.closed_by_peer(close.reason, now)

    def _take(self, frame: Frame, address: Hashable, now: float) -> None:
        try:
            if isinstance(frame, Packet):
                may_delay = not self._resources.radio and self.session.loss.is_clean
                self._incoming_lane(frame.sender_id).take(frame, may_delay, now)
            elif isinstance(frame, Feedback):
                self._outgoing_lane(frame.sender_id).heard(frame, now)
            elif isinstance(frame, Declaration):
                self._declare(frame, now)
            elif isinstance(frame, Credit):
                outbox = self._outgoing_lane(frame.lane).outbox
                outbox.credit = max(outbox.credit, frame.limit)
            else:
                self._owes_answer = True
        except FrameError as error:
            self._resources.notices.drop(error, address, now)
        except Violation as violation:
            self.close(violation.reason, now)

    def _incoming_lane(self, lane_id: int) -> IncomingLane:
        if (lane := self._incoming.get(lane_id)) is None:
            raise FrameError(Drop.MALFORMED, "symbols on a lane that was not declared")
        return lane

    def _outgoing_lane(self, lane_id: int) -> OutgoingLane:
        if (lane := self._outgoing.get(lane_id)) is None:
            raise FrameError(Drop.MALFORMED, "feedback for a lane on which nothing was sent")
        return lane

    def _declare(self, lane: Declaration, now: float) -> None:
        if lane.lane not in self._incoming:
            if len(self._incoming) >= self._resources.config.max_lanes:
                raise Violation(Reason.TOO_MANY_LANES)
            queue = LaneQueue(lane, self.inbox, self._stats_of(lane.name))
            self._incoming[lane.lane] = IncomingLane(queue, self._resources.format, now)

    # Datagrams out.

    def poll(self, now: float) -> Datagram | None:
        """The datagram to transmit now, if any."""
        if self.is_finished:
            return None
        resources, session, scheduler = self._resources, self.session, self._scheduler
        timeout_at = self.heard_at + resources.idle_timeout
        header = session.header()
        if now >= timeout_at:
            self.close(Reason.TIMED_OUT, now)
        elif header.number > _LAST_NUMBER:
            self.close(Reason.OUT_OF_NUMBERS, now)
        overhead, largest = resources.envelope.overhead(header), resources.largest
        if stray := session.stray_challenge():
            scheduler.begin(overhead, largest, now)
            if scheduler.add(stray[0], asks=True):
                return self._seal(header, stray[1], now)
        scheduler.begin(overhead, largest if largest < session.allowance else session.allowance, now)
        if self.ending:
            self._add_close(self.ending, now)
        else:
            scheduler.wake_by(timeout_at)
            try:
                self._fill(largest - overhead, overhead, now)
            except Violation as violation:  # in symbols that had waited behind a gap
                self.close(violation.reason, now)
                return self.poll(now)
        if not scheduler.frames:
            self.wake_at = scheduler.wake_at
            return None
        self._owes_answer = False
        if scheduler.asks and not self.ending:
            self._asked_at, self._owes_ping = now, False
            self._unanswered_since = min(self._unanswered_since, now)
        return self._seal(header, session.address, now)

    def _seal(self, header: Header, address: Hashable, now: float) -> Datagram:
        resources, session, stats = self._resources, self.session, self._stats
        datagram = resources.envelope.seal(header, b"".join(self._scheduler.frames), session.dialler_id)
        self._scheduler.spend()
        session.sent(len(datagram), address)
        stats.packets_sent += 1
        stats.bytes_sent += len(datagram)
        if resources.radio:
            stats.airtime += resources.transmitter.seconds(len(datagram))
        return datagram, address

    def _fill(self, room: int, overhead: int, now: float) -> None:
        scheduler, is_due = self._scheduler, self._owes_answer
        for lane in self._incoming.values():
            queue = lane.queue
            if now >= queue.timer:
                queue.expire(now)
            scheduler.wake_by(queue.timer)
            if now >= lane.answer_at or queue.read >= queue.credit_due:
                is_due = True
            else:
                scheduler.wake_by(lane.answer_at)
        is_left = not is_due or scheduler.defers
        if not is_left:
            self._add_answers(now)
        scheduler.add_lanes(self._outgoing.values(), room)
        if not scheduler.asks:
            ping_at = self._ping_at(overhead, now)
            if now >= ping_at:
                scheduler.add(_PING, asks=True)
            else:
                scheduler.wake_by(ping_at)
        if is_left and (is_due or scheduler.frames):  # what could have waited rides with what could not
            self._add_answers(now)

    def _add_answers(self, now: float) -> None:
        session, scheduler = self.session, self._scheduler
        if session.proof and scheduler.add(session.proof):
            session.proof = b""
        self._add_feedback(now)
        for lane_id, lane in self._incoming.items():
            queue = lane.queue
            if queue.read >= queue.credit_due and scheduler.add(build_control(Credit(lane_id, queue.credit))):
                queue.gave_credit()
        if self._owes_answer and not (scheduler.frames or session.proof):
            scheduler.add(b"")

    def _add_feedback(self, now: float) -> None:
        for lane in self._incoming.values():
            while lane.answers and self._scheduler.add(lane.next_answer(self.session.loss.level(False), now)):
                lane.answered(now)

    def _ping_at(self, size: int, now: float) -> float:
        """A dialler asks until it is settled, each wait half of the time so far. Later it is a keepalive."""
        if self._owes_ping:
            return now
        session, resources = self.session, self._resources
        longest = resources.idle_timeout / 4
        affordable = self._scheduler.time_for(size + len(_PING)) / _KEEPALIVE_SHARE
        if not session.is_settled:
            so_far = self._asked_at - self._unsettled_at
            if so_far > _NO_ANSWER and session.peer_id is None and resources.notices.due("dial", now):
                log.warning("no answer from the server yet: check its address, and that it has the same key")
            wait = min(so_far / 2, max(LONGEST_SPACING, affordable), longest)
            return self._asked_at + max(wait, self._answer_wait())
        if not resources.keepalive:
            return math.inf
        wait = min(max(resources.keepalive, affordable), longest)
        since = self._asked_at if self._asked_at > self.heard_at else self.heard_at
        return since + (wait if isinstance(session, DiallingSession) else _SERVERS_KEEPALIVE * wait)
