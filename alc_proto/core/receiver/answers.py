"""When feedback is worth sending, and what it says."""

import secrets
from collections.abc import Hashable

from alc_proto.config import ReceiverConfig
from alc_proto.core.path.transmitter import Transmitter
from alc_proto.core.receiver.budget import FeedbackBudget
from alc_proto.core.receiver.holdback import Holdback
from alc_proto.core.receiver.identity import Identity
from alc_proto.core.receiver.message_queue import MessageQueue
from alc_proto.core.receiver.outgoing import Outgoing
from alc_proto.core.receiver.rate_budget import RateBudget
from alc_proto.core.receiver.run import Run
from alc_proto.core.receiver.table import RunTable
from alc_proto.core.receiver.timing import Timing
from alc_proto.units import Rate
from alc_proto.wire.codec import Codec
from alc_proto.wire.frames import Feedback, Packet, start_of

_AMPLE = 1 / 4  # of a duty cycle's allowance: with less used, a sender that waits for each ACK gets it
_CROWDED = 1 / 8  # of a tick: if a packet and its ACK take more, a NACK could collide with the next packet
_TYPICAL = Feedback(0, 0, 0, 0, pending=1, beta=1, need=1, loss=0, receiver_id=0)


class Answers:
    """Every packet earns an ACK, and every missed tick a NACK. One is not sent if

    - a newer ACK will soon say as much (timing.py);
    - it would confirm what was not delivered, or its run is in doubt;
    - the return path has no credit for it;
    - it is a NACK, and the radio's channel has no time for one between the packets;
    - or the budget finds it not worth a frame.
    """

    def __init__(
        self,
        config: ReceiverConfig,
        codec: Codec,
        transmitter: Transmitter,
        table: RunTable,
        identity: Identity,
        queue: MessageQueue,
        outgoing: Outgoing,
        holdback: Holdback | None,
        now: float,
    ) -> None:
        self._codec = codec
        self._transmitter = transmitter
        self._table = table
        self._identity = identity
        self._queue = queue
        budget = transmitter.feedback_rate if config.feedback_budget is None else config.feedback_budget
        self._is_rationed = budget is not None
        self._max_window = config.max_window
        self._outgoing = outgoing
        self._holdback = holdback
        self._typical_size = codec.feedback_size(_TYPICAL)
        self._receiver_id = _receiver_id(config)
        self._budget = _budget_for(budget, self._typical_size, transmitter, now)
        self.timing = Timing(config, table)

    def acknowledge(self, run: Run, packet: Packet, size: int, steps: int, now: float) -> None:
        """A packet was taken in, `steps` past the one before; 0 if it was overtaken."""
        if self._budget:
            self._budget.earn(run.account, steps, len(self._table), now)
        if not steps:
            # An ACK vouches for a packet's plain repeats, and an overtaken packet's may have come too late.
            if run.inbox.has_uncoded(packet) and not self.timing.covers(run, packet):
                self._consider(run, packet, 0, now)
        elif packet.periodic:
            self.timing.expect_tick(run, self._shortest_tick(size) if self._transmitter.is_shared else 0.0)
            self._consider(run, packet, 0, now)
        elif not self.timing.holds_ack(run, packet, steps, now):
            self._consider(run, packet, 0, now)

    def next(self, now: float) -> tuple[Feedback, Hashable] | None:
        """The feedback to transmit now, and its address."""
        outgoing = self._outgoing
        while True:
            if outgoing.frames and (answer := outgoing.next(now)):
                return answer
            if self._holdback and (released := self._holdback.next(now)):
                feedback, address, since = released
                outgoing.frames.append((feedback, address, self._codec.feedback_size(feedback), since))
            elif run := self.timing.overdue(now):
                self._consider(run, run.arrivals.newest, run.missed, now)
            else:
                return None

    def _shortest_tick(self, size: int) -> float:
        """That leaves time for a NACK, with packets of this size."""
        return (self._transmitter.seconds(size) + self._transmitter.seconds(self._typical_size)) / _CROWDED

    def _consider(self, run: Run, packet: Packet, missed: int, now: float) -> None:
        if run.arrivals.heard_at < self._identity.doubt_until or packet.number - packet.span < run.contested:
            return
        feedback = feedback_on(run, packet, missed, self._budget is not None, self._receiver_id)
        size, path = self._codec.feedback_size(feedback), run.return_path
        if size > path.credit:
            return
        budget = self._budget
        if budget and not (
            budget.spend(run.account, packet, feedback, len(self._table)) or self._is_ample(packet, now)
        ):
            return
        path.credit -= size
        if not packet.periodic:
            feedback.max_window, feedback.room = self._max_window, self._queue.grant_room(run, now)
        if self._holdback:
            self._holdback.keep(run, packet, feedback, path.address, now)
        else:
            self._outgoing.frames.append((feedback, path.address, size, now))

    def _is_ample(self, packet: Packet, now: float) -> bool:
        """On a shared channel a sender without an interval waits for each ACK, and repeats itself without."""
        bucket = self._transmitter.bucket
        if bucket is None or packet.periodic or self._is_rationed or not self._transmitter.is_shared:
            return False
        return bucket.used(now) < _AMPLE * bucket.allowance


def feedback_on(run: Run, packet: Packet, missed: int, is_rationed: bool, receiver_id: int) -> Feedback:
    start = start_of(packet.number, packet.span, packet.window, packet.periodic, missed)
    pending, beta, need = run.inbox.lacks(start, packet)
    loss = run.arrivals.loss.level(is_rationed)
    return Feedback(
        packet.sender_id, packet.number, packet.repeat, missed, pending, beta, need, loss, receiver_id
    )


def _receiver_id(config: ReceiverConfig) -> int:
    if config.receiver_id is not None:
        return config.receiver_id
    return 0 if config.compact else secrets.randbits(16)


def _budget_for(
    share: float | Rate | None, size: int, transmitter: Transmitter, now: float
) -> FeedbackBudget | RateBudget | None:
    """A duty cycle makes a budget even where none is set. `size` is that of a typical frame."""
    if share != 0:
        transmitter.require("feedback", size)
    if isinstance(share, Rate):
        return RateBudget(share)
    if share != 0 and (bucket := transmitter.bucket):
        frames = bucket.allowance / transmitter.seconds(size)
        return FeedbackBudget(1.0 if share is None else share, frames, bucket.period, now)
    return None if share is None else FeedbackBudget(share, None, 0.0, now)
