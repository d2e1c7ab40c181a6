"""Finds a bottleneck that shows no delay: a policer, or a queue of a packet or two.

Its losses look random. They differ only in that they fall when we send less, so that is tried. A trial costs
repairs, and so waits until loss is heavy and messages fail in spite of them, or their source can wait.
"""

import math

from alc_proto.coding.scheme import Sent
from alc_proto.units import IP_AND_UDP

_MESSAGES, _ROUNDS = 64, 2  # the least in an *epoch*: half of what the receiver's loss meter remembers
_TRIAL = 4  # epochs, by when that meter has forgotten all but an eighth of what came before
_NOISE = 0.08  # three standard deviations of that meter, as a share of the packets
_HEAVY = 0.7  # of what arrived before; less is heavy loss. That is 37% loss on a new path
_FAILING = 0.9  # of the messages; fewer get through
_WASTEFUL = 4  # bytes sent for each that gets through; no scheme needs as many while loss is light
_LEAST_GAIN, _MOST_GAIN = 1 / 32, 1 / 8  # growth of the rate in an epoch, so slow that the meter keeps up


class Policer:
    """Rates are bytes a second."""

    def __init__(self) -> None:
        self.rate = math.inf
        """The most that is worth sending."""
        self._message_size, self._can_wait = 0.0, False  # the size is smoothed
        self._confirmed, self._rounds = 0.0, 0  # in this epoch
        self._start: tuple[float, int, int] | None = None  # its time, and the bytes and messages so far
        self._loss = 0.0  # in the last
        self._random = 0.1  # the loss that is not taken to be ours
        self._was_suspect = self._is_wasteful = False
        self._trial = 0  # epochs to go
        self._usual = 0.0  # the loss as the trial began, and later as it ended
        self._floor, self._gain = 0.0, _LEAST_GAIN

    def accepted(self, size: int, can_wait: bool) -> None:
        self._message_size += (size + IP_AND_UDP - self._message_size) / (16 if self._message_size else 1)
        self._can_wait = can_wait

    def confirmed(self, messages: float) -> None:
        self._confirmed += messages

    def lets_grow(self, loss: float) -> bool:
        return not (self._is_wasteful or self._is_heavy(loss))

    def _is_heavy(self, loss: float) -> bool:
        return 1 - loss < _HEAVY * (1 - self._random)

    def end_round(self, packet: Sent, loss: float, has_queue: bool) -> None:
        """`packet` is the newest that was acknowledged."""
        self._rounds += 1
        if has_queue and self._can_wait:  # the window will see to that
            self._was_suspect = False
        if self._start:
            time, sent, before = self._start
            messages = packet.messages_so_far - before
            # Repairs can crowd out messages. But a trial needs those, since the meter counts no resends.
            is_short = self._trial or packet.bytes_so_far - sent < _WASTEFUL * _MESSAGES * self._message_size
            if (is_short and messages < _MESSAGES) or self._rounds < _ROUNDS or packet.time <= time:
                return
            rate = (packet.bytes_so_far - sent) / (packet.time - time)
            goodput = self._confirmed * self._message_size / (packet.time - time)
            self._end_epoch(rate, goodput, self._confirmed < _FAILING * messages, loss)
        self._start = packet.time, packet.bytes_so_far, packet.messages_so_far
        self._confirmed, self._rounds, self._loss = 0, 0, loss

    def _end_epoch(self, rate: float, goodput: float, is_failing: bool, loss: float) -> None:
        is_heavy, self._is_wasteful = self._is_heavy(loss), rate > _WASTEFUL * goodput
        is_suspect = (is_heavy or self._is_wasteful) if self._can_wait else (is_heavy and is_failing)
        if self._trial:
            is_in_vain = self._trial <= _TRIAL // 2 + 1 and loss >= self._usual and goodput < _HEAVY * rate
            self._trial = 0 if is_in_vain else self._trial - 1
            if not self._trial and self._is_wasteful and self._can_wait:
                self._start_trial(rate, goodput, loss)
            elif not self._trial:
                self._end_trial(rate, goodput, loss)
        elif self.rate < math.inf:
            self._follow(rate, loss)
        elif is_suspect and loss >= self._loss:
            # One epoch may be an outage, or the overshoot of slow start.
            if self._was_suspect:
                self._start_trial(rate, goodput, loss)
            self._was_suspect = not self._was_suspect
        else:
            self._was_suspect = False

    def _start_trial(self, rate: float, goodput: float, loss: float) -> None:
        self.rate, self._trial, self._usual = max(goodput, rate / _WASTEFUL**2), _TRIAL, loss

    def _end_trial(self, rate: float, goodput: float, loss: float) -> None:
        self._random = max(self._random, min(loss, 1 - goodput / rate))  # the meter may still be falling
        if loss > self._usual - _NOISE and goodput < _HEAVY * rate:
            self.rate = math.inf
        else:
            self.rate, self._usual, self._floor = rate, loss, rate / 2

    def _follow(self, rate: float, loss: float) -> None:
        """Send more until the loss rises. The limit goes if it is unused, or sending less does not help."""
        self._usual -= max(self._usual - loss, 0.0) / _TRIAL
        arriving = (1 - loss) / (1 - self._usual)
        if arriving < 1 - _NOISE:
            self._gain = _LEAST_GAIN
            self.rate *= math.sqrt(arriving)  # half of the step, since the meter reports each loss twice
        else:
            self._gain = min(2 * self._gain, _MOST_GAIN) if loss <= self._usual else _LEAST_GAIN
            self.rate *= 1 + self._gain
        if not self._floor < self.rate < 2 * rate:
            self.rate = math.inf
