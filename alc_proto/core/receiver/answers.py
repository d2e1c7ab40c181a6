"""When feedback is worth sending, and what it says."""

import math
import secrets
from collections import deque
from collections.abc import Hashable

from alc_proto.config import ReceiverConfig
from alc_proto.core.notices import Notices, log
from alc_proto.core.receiver.budget import FeedbackBudget
from alc_proto.core.receiver.identity import Identity
from alc_proto.core.receiver.message_queue import MessageQueue
from alc_proto.core.receiver.run import Run
from alc_proto.core.receiver.table import RunTable
from alc_proto.core.receiver.timing import Timing
from alc_proto.core.stats import ReceiverStats
from alc_proto.core.transmitter import Transmitter
from alc_proto.units import format_duration
from alc_proto.wire.codec import Codec
from alc_proto.wire.frames import Feedback, Packet, start_of

_MAX_WAITING = 1024  # frames that wait for `poll`
_TYPICAL = Feedback(0, 0, 0, 0, pending=1, beta=1, need=1, loss=0, receiver_id=0)


class Answers:
    """Every packet earns an ACK, and every missed tick a NACK. One is not sent if

    - a newer ACK will soon say as much (timing.py);
    - it would confirm what was not delivered, or its run is in doubt;
    - the return path has no credit for it;
    - the budget finds it not worth a frame;
    - or the transmitter has no airtime now. Late feedback is worth little, so it does not wait.
    """

    def __init__(
        self,
        config: ReceiverConfig,
        codec: Codec,
        transmitter: Transmitter,
        table: RunTable,
        identity: Identity,
        queue: MessageQueue,
        stats: ReceiverStats,
        notices: Notices,
        now: float,
    ) -> None:
        self._codec = codec
        self._transmitter = transmitter
        self._table = table
        self._identity = identity
        self._queue = queue
        self._max_window = config.max_window
        self._stats = stats
        self._notices = notices
        self._receiver_id = _receiver_id(config)
        self._budget = _budget_for(config.feedback_budget, codec.feedback_size(_TYPICAL), transmitter, now)
        self.timing = Timing(config, table)
        self._waiting: deque[tuple[Feedback, Hashable, int]] = deque(maxlen=_MAX_WAITING)  # and its size

    def acknowledge(self, run: Run, packet: Packet, steps: int, now: float) -> None:
        """A packet was taken in, `steps` past the one before; 0 if it was overtaken."""
        if self._budget:
            self._budget.earn(run.account, steps, len(self._table), now)
        if not steps:
            # An ACK vouches for a packet's plain repeats, and an overtaken packet's may have come too late.
            if run.inbox.has_uncoded(packet) and not self.timing.covers(run, packet):
                self._consider(run, packet, 0, now)
        elif packet.periodic:
            self.timing.expect_tick(run)
            self._consider(run, packet, 0, now)
        elif not self.timing.holds_ack(run, packet, steps, now):
            self._consider(run, packet, 0, now)

    def next(self, now: float) -> tuple[Feedback, Hashable] | None:
        """The feedback to transmit now, and its address."""
        while True:
            if self._waiting:
                feedback, address, size = self._waiting.popleft()
                if self._transmitter.is_free or self._pay(size, now):
                    self._stats.feedback_frames += 1
                    self._stats.nacks += feedback.missed > 0
                    self._stats.bytes_sent += size
                    return feedback, address
            elif run := self.timing.overdue(now):
                self._consider(run, run.arrivals.newest, run.missed, now)
            else:
                return None

    def _consider(self, run: Run, packet: Packet, missed: int, now: float) -> None:
        if run.arrivals.heard_at < self._identity.doubt_until:
            return
        feedback = self._feedback(run, packet, missed)
        size, path = self._codec.feedback_size(feedback), run.return_path
        if size > path.credit:
            return
        if self._budget and not self._budget.spend(run.account, packet, feedback, len(self._table)):
            return
        path.credit -= size
        if not packet.periodic:
            feedback.max_window, feedback.room = self._max_window, self._queue.grant_room(run, now)
        self._waiting.append((feedback, path.address, size))

    def _feedback(self, run: Run, packet: Packet, missed: int) -> Feedback:
        start = start_of(packet.number, packet.span, packet.window, packet.periodic, missed)
        pending, beta, need = run.inbox.lacks(start, packet)
        loss = run.arrivals.loss.level(rationed=self._budget is not None)
        return Feedback(
            packet.sender_id,
            packet.number,
            packet.repeat,
            missed,
            pending,
            beta,
            need,
            loss,
            self._receiver_id,
        )

    def _pay(self, size: int, now: float) -> bool:
        """Spend a frame's airtime, if there is any."""
        transmitter, stats = self._transmitter, self._stats
        obstacle = transmitter.obstacle(size)
        ready_at = math.inf if obstacle else transmitter.ready_at(now, size)
        if ready_at > now:
            stats.feedback_held += 1
            if self._notices.due("held", now):
                why = obstacle or f"the duty cycle has no room for {format_duration(ready_at - now)}"
                log.warning("feedback is held back: %s", why)
            return False
        stats.airtime += transmitter.spend(now, size, size)
        return True


def _receiver_id(config: ReceiverConfig) -> int:
    if config.receiver_id is not None:
        return config.receiver_id
    return 0 if config.compact else secrets.randbits(16)


def _budget_for(
    share: float | None, size: int, transmitter: Transmitter, now: float
) -> FeedbackBudget | None:
    """A duty cycle makes a budget even where none is set. `size` is that of a typical frame."""
    if share != 0:
        transmitter.require("feedback", size)
        if bucket := transmitter.bucket:
            frames = bucket.allowance / transmitter.seconds(size)
            return FeedbackBudget(1.0 if share is None else share, frames, bucket.period, now)
    return None if share is None else FeedbackBudget(share, None, 0.0, now)
