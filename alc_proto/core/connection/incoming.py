"""A lane on which the peer sends: its packets are decoded as a receiver's are, and answered."""

import math

from alc_proto.coding.vectors import PREFIX
from alc_proto.config import MAX_WINDOW
from alc_proto.core.connection.ending import Violation
from alc_proto.core.connection.inbox import LaneQueue
from alc_proto.core.lane.acks import MAX_ACK_DELAY, MAX_UNACKED, NOT_WAITING
from alc_proto.core.lane.decoding import DecodingLane
from alc_proto.errors import FrameError
from alc_proto.wire.frames import Packet
from alc_proto.wire.v2.definition import Reason
from alc_proto.wire.v2.frames import SymbolsFormat, build_feedback
from alc_proto.wire.v2.symbols import parse_symbol

_MOST_ANSWERS = 256  # that wait for a datagram; the sender asks again for any that are dropped
_MOST_UNACKED_BYTES = 2000  # about two full packets, as in RFC 5681, 4.2
_BLOCK = MAX_WINDOW // 2  # symbols; each block gets a frame, since one can speak only of a window


class IncomingLane(DecodingLane):
    """Feedback is made only as it goes, so one frame speaks for all the packets that came in their turn.

    A resend or an overtaken packet gets a frame of its own, unless the cumulative ACK has since passed it.
    """

    __slots__ = (
        "_acked_at",
        "_in_turn",
        "_now",
        "_unacked",
        "_unacked_bytes",
        "answer_at",
        "answers",
        "queue",
    )

    def __init__(self, queue: LaneQueue, codec: SymbolsFormat, now: float) -> None:
        super().__init__(Packet(queue.lane.lane, 0, 0, 0, MAX_WINDOW, False, PREFIX, None), now, codec)
        self.queue = queue
        self.answers: list[tuple[Packet, float]] = []
        """The packets that are owed feedback, and when each came."""
        self.answer_at = math.inf
        """When that feedback is worth a datagram of its own."""
        self._in_turn: Packet | None = None  # of those, the one that a later packet may stand for
        self._unacked = self._unacked_bytes = 0  # of the packets that it stands for
        self._acked_at = -math.inf
        self._now = now

    def take(self, packet: Packet, may_delay: bool, now: float) -> None:
        """Raises FrameError for a packet that is no use, and Violation for one that ends the connection.

        `may_delay` is whether the link is clean, and is no radio that awaits each answer.
        """
        steps, answers, self._now = self.arrivals.admit(packet, now), self.answers, now
        try:
            self.decode(packet, steps > 0)
        except FrameError:  # it has been counted as delivered, so no more feedback may go
            raise Violation(Reason.PROTOCOL_ERROR) from None
        if steps > 1 or len(answers) > 1:
            self._prune_answers()
        due = now
        if steps and not packet.is_resend:
            last = answers[-1][0] if answers else None
            if last and last is self._in_turn and last.number // _BLOCK == packet.number // _BLOCK:
                answers.pop()
            self._in_turn = packet
            self._unacked += 1
            self._unacked_bytes += len(packet.message or b"")
            is_routine = steps == 1 and not packet.repeat and self._unacked < MAX_UNACKED
            if is_routine and packet.span + 1 - self._unacked >= NOT_WAITING:
                due = self._acked_at + MAX_ACK_DELAY
            if is_routine and may_delay and self._unacked_bytes < _MOST_UNACKED_BYTES:
                due = max(due, now + self.queue.lane.ack_delay)
        elif not self.has_uncoded(packet):
            return  # feedback would vouch for a repair that came too late to be of use
        answers.append((packet, now))
        del answers[:-_MOST_ANSWERS]
        if due < self.answer_at:
            self.answer_at = due

    def _prune_answers(self) -> None:
        """Drop those for packets that are forgotten, and those that any later frame will stand for."""
        horizon = self.arrivals.newest.number - self.arrivals.history
        settled = self._settled() if self.queue.is_lossless else 0
        self.answers[:] = [
            (packet, came_at)
            for packet, came_at in self.answers
            if packet.oldest > horizon and (packet.number >= settled or packet is self._in_turn)
        ]

    def _settled(self) -> int:
        if not self.queue.is_lossless:
            return self.queue.discarded
        lacking = self._undelivered.oldest_lacking()
        return self._decoder.newest + 1 if lacking is None else lacking

    def _needed(self, u: int, missing: int) -> int:
        """Once they have left the window, all are needed. Saying so confirms the others."""
        return missing if u < self._decoder.oldest else super()._needed(u, missing)

    def _hand_over(self, number: int, data: bytes, recovered: bool) -> None:
        self.queue.put(number, parse_symbol(data), recovered, self._now)

    def answer_again(self, now: float) -> None:
        """For the last datagram of a connection, in case the feedback before it was lost."""
        if self.arrivals.any and not self.answers:
            self.answers.append((self.arrivals.newest, self.arrivals.heard_at))
            self.answer_at = now

    def next_answer(self, loss: int, now: float) -> bytes:
        """The frame for the first of `answers`, with the path's loss level."""
        packet, came_at = self.answers[0]
        feedback = self.feedback(packet, 0, loss, 0)
        feedback.delay, feedback.settled = now - came_at, self._settled()
        return build_feedback(feedback)

    def answered(self, now: float) -> None:
        """That frame has gone."""
        del self.answers[0]
        if not self.answers:
            self.answer_at, self._acked_at, self._in_turn = math.inf, now, None
            self._unacked = self._unacked_bytes = 0
