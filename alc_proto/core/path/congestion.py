"""Congestion control: how many bytes a path takes, and when. Messages and repairs count alike (RFC 9265).

Random loss is no congestion. So the controller backs off only when there is a queue (rtt.py), or when sending
more gets no more through (policer.py). docs/reference/congestion.md has the rules.
"""

import math
from typing import Protocol

from alc_proto.coding.scheme import Sent
from alc_proto.core.path.policer import Policer
from alc_proto.core.path.rtt import TARGET_DELAY, QueueMeter
from alc_proto.units import IP_AND_UDP
from alc_proto.wire.frames import INITIAL_WINDOW

_FIRST_TIMEOUT = 0.2  # seconds; Linux's shortest retransmission timeout
_INITIAL_BYTES = 2400  # RFC 9002's smallest window. Even that takes 8 s to cross a link of 2,400 bit/s
_FIRST_GAIN = 1.77  # growth in a round until the first queue; BBR's startup gain, less 1
_LEAST_GAIN = 1 / 16  # growth in the first round after a backoff; with 1/8, shallow queues overflow
_PROBE_EVERY = 5.0  # seconds for which a base round trip holds, as in BBRv2
_PROBE_ROUNDS = 30  # or round trips if that is more, since a probe leaves the link idle for one
_LIMIT_SECONDS, _LIMIT_PACKETS = 10.0, 256  # without a standing queue, after which the link is no limit
_ACK_GAPS = 8  # usual gaps between ACKs that do not count as in flight; 1 gap in 3,000 is longer
_TIMER = 0.004  # seconds that a timer may be late, and for which the pace makes up

# Of the time that a deadline leaves for queueing:
_QUEUE_SHARE = 1 / 4  # the most that we fill with what could have waited
_LATE_SHARE = 0.8  # from which a live message would come late, with a margin for a queue that still grows


def first_timeout(deadline: float) -> float:
    """How long to wait for feedback before any round trip is known. A first window fits into a deadline."""
    return min(_FIRST_TIMEOUT, deadline / INITIAL_WINDOW)


class Scarcity(Protocol):
    """Whether a lane must be sparing with repairs. A lane that is alone on its path asks the controller."""

    is_limit: bool
    is_full: bool


class CongestionController:
    """The interface, and itself no limit: an interval or a radio sets the pace. Times are seconds."""

    __slots__ = ("is_full", "is_limit", "live_at", "queue", "rate", "repairs_at", "waiting_at")

    def __init__(self) -> None:
        self.live_at = self.repairs_at = self.waiting_at = -math.inf
        """When each may next go: a live source's message, a repair, and a waiting source's message."""
        self.is_limit = False
        """Whether the link has lately proved to be the limit, so that every repair should count."""
        self.is_full = False
        """Whether it has nothing to spare just now."""
        self.rate: float | None = None
        """The bytes a second that it got through when it was last the limit."""
        self.queue = QueueMeter()

    def set_deadline(self, deadline: float) -> None:
        """The shortest of the path's lanes."""

    def accepted(self, size: int, can_wait: bool) -> None:
        """A new message takes a packet of so many bytes."""

    def sent(self, packet: Sent) -> None:
        """Count a packet of any kind."""

    def acked(self, packet: Sent, rtt: float, loss: float, is_new_loss: bool, now: float) -> None:
        """An ACK names a later packet than any before, after this round trip, and reports this loss."""

    def confirmed(self, messages: float) -> None:
        """So many more have got through."""


class WindowController(CongestionController):
    """A congestion window in bytes, spread over the round trip. It is reviewed once a *round trip*.

    - With no queue it grows, if it was used: by a gain that doubles each round, up to 100%.
    - When a queue forms, it falls to what the path holds without one, as in TCP Westwood.
    - If the queue stays, it is another flow's. Then the window competes as Reno's does (as in Copa): it grows
      by a packet a round and halves at a loss, for as long as the deadline can bear the queue.

    A live source's messages count against the window, but do not wait for it. Nor do repairs until the
    first backoff: a feed cannot start slowly, and most paths have room for it.
    """

    __slots__ = (
        "_ack_gap", "_acked", "_acked_at", "_deadline", "_gain", "_has_drained", "_is_draining",
        "_is_growing", "_limit_end", "_limit_until", "_live_window", "_message_at", "_own_delay",
        "_paced_until", "_paused_until", "_policer", "_probed_at", "_recovery_end", "_round_at",
        "_round_base", "_round_end", "_round_start", "_rtt", "_sent", "_sent_at", "_was_loss", "_was_used",
        "_window",
    )  # fmt: skip

    def __init__(self, deadline: float) -> None:
        super().__init__()
        self._deadline = deadline
        self._policer = Policer()
        self._window: float = _INITIAL_BYTES
        self._live_window = math.inf  # with more in flight, a message would come late
        self._rtt = 0.0  # the latest; at most a deadline, since it may have been measured across a suspension
        self._gain = _FIRST_GAIN
        self._is_growing, self._is_draining = True, False
        self._round_base = math.inf
        self._limit_until, self._limit_end = -math.inf, 0
        # Positions in the stream of bytes, as in `Sent.bytes_so_far`.
        self._sent = self._acked = 0
        self._round_start = self._round_end = 0  # acknowledged and sent, as this round began
        self._recovery_end = 0  # sent at the last backoff; losses before it count no more
        self._ack_gap = 0.0  # bytes that arrive between two ACKs and draw none, smoothed
        self._was_used = self._was_loss = False  # in this round
        self._sent_at = self._message_at = self._acked_at = self._round_at = self._probed_at = -math.inf
        self._paced_until = self._paused_until = -math.inf
        self._own_delay = 0.0  # what the last backoff left in the queue, and one packet's time on the link
        self._has_drained = True  # whether the queue has been down to that since

    def set_deadline(self, deadline: float) -> None:
        self._deadline = deadline

    def accepted(self, size: int, can_wait: bool) -> None:
        self._policer.accepted(size, can_wait)

    def confirmed(self, messages: float) -> None:
        self._policer.confirmed(messages)

    def sent(self, packet: Sent) -> None:
        now, rtt = packet.time, self._rtt
        if rtt:
            if now > self._sent_at + self.queue.latest:
                self.queue.restart_interval()
            size, per_byte = packet.size + IP_AND_UDP, rtt / self._window
            if per_byte * self._policer.rate < 1:
                per_byte = 1 / self._policer.rate
            burst = (size if self.is_limit else _INITIAL_BYTES) * per_byte
            earliest = now - (burst if burst > _TIMER else _TIMER)
            paced = (self._paced_until if self._paced_until > earliest else earliest) + size * per_byte
            self._paced_until = paced if paced < now + rtt else now + rtt  # live messages can overdraw it
        self._sent, self._sent_at = packet.bytes_so_far, now
        if packet.has_message:
            self._message_at = now
        self._set_times()
        if self.waiting_at > now:
            self._was_used = True

    def _set_times(self) -> None:
        paused, in_flight = self._paused_until, self._sent - self._acked
        at = self._paced_until if self._paced_until > paused else paused
        self.waiting_at = self.repairs_at = at
        if in_flight >= self._window and in_flight >= self._window + _ACK_GAPS * self._ack_gap:
            # Their ACKs may all be lost, so one more of each kind goes after a timeout.
            timeout = 2 * self._rtt or first_timeout(self._deadline)
            self.waiting_at = max(at, self._message_at + timeout)
            self.repairs_at = max(at, self._sent_at + timeout)
        if self.rate is None:
            self.repairs_at = paused
        # A round trip after the last ACK, that queue has gone. Silence alone holds no live message back.
        is_late = in_flight >= self._live_window
        self.live_at = max(paused, self._acked_at + self._rtt) if is_late else paused

    def acked(self, packet: Sent, rtt: float, loss: float, is_new_loss: bool, now: float) -> None:
        queue, size, position = self.queue, packet.size + IP_AND_UDP, packet.bytes_so_far
        if now > self._acked_at + self._deadline:
            queue.restart_interval()
        arrived, self._acked, self._acked_at = (position - self._acked) * (1 - loss), position, now
        self._ack_gap += (arrived - size - self._ack_gap) / 16
        queue.measure(rtt, packet.in_flight == size, arrived / size, loss, now)
        self._rtt = queue.latest if queue.latest < self._deadline else self._deadline
        if not queue.is_seen or queue.delay < self._own_delay:
            self._has_drained = True
        if is_new_loss and position > self._recovery_end:
            self._was_loss = True
        is_over = position > self._round_end and now > self._round_at + _TIMER  # the round
        is_too_long, self._live_window = False, math.inf
        if queue.is_seen:
            bearable = max(self._deadline - queue.base / 2, queue.base / 2)
            is_too_long = queue.delay > _QUEUE_SHARE * bearable
            if queue.is_standing and queue.delay > _LATE_SHARE * bearable / 2:
                # The round trip grows in proportion to the bytes in flight (Little's law).
                self._live_window = packet.in_flight * (queue.base + _LATE_SHARE * bearable) / queue.latest
            if queue.is_standing and is_too_long and position > self._recovery_end:
                is_over = is_over or now > self._round_at + queue.base  # a long queue makes a long round
        if position == self._sent or not queue.is_seen:
            self._paused_until = -math.inf
        if self._is_growing and not queue.is_seen:
            self._window += self._gain * (arrived if arrived < self._window else self._window)
        if is_over:
            self._end_round(packet, loss, is_too_long, now)
        self.is_full = queue.is_standing or self._is_draining or self._policer.rate < math.inf
        self._set_times()

    def _end_round(self, packet: Sent, loss: float, is_too_long: bool, now: float) -> None:
        queue, policer, size = self.queue, self._policer, packet.size + IP_AND_UDP
        policer.end_round(packet, loss, queue.is_standing)
        noise = queue.noise / 2 if self._was_loss else queue.noise  # a short queue overflows at a short delay
        if queue.is_standing or (self.is_limit and queue.delay > max(noise, TARGET_DELAY)):
            self._gain = _LEAST_GAIN
            is_ours = is_too_long or self._has_drained
            if is_ours or self._was_loss:
                self._back_off(size, is_ours, noise, loss, now)
            elif self._was_used and self._acked > self._recovery_end:
                self._window += size
        elif self._was_used and self._gain < 1:
            self._gain *= 2
        if queue.is_standing:
            self._probe_base(now)
        if policer.rate < math.inf:
            self._window = min(self._window, max(2 * policer.rate * queue.latest, size))
            self._note_limit(policer.rate, loss)
        if queue.is_standing or policer.rate < math.inf:
            self._limit_until, self._limit_end = now + _LIMIT_SECONDS, self._sent + _LIMIT_PACKETS * size
        elif (now > self._limit_until and self._sent > self._limit_end) or queue.base > self._round_base:
            self.is_limit = False  # in the latter case the delay was the path's own
        # A base that keeps falling was measured behind a queue, which has yet to drain.
        self._is_draining = self.is_limit and queue.base < self._round_base - 2 * TARGET_DELAY
        may_grow = not self._is_draining and policer.lets_grow(loss)
        self._is_growing = self._was_used and may_grow
        self._round_start, self._round_end = self._acked, self._sent
        self._round_at, self._round_base = now, queue.base
        self._was_used = self._was_loss = False

    def _probe_base(self, now: float) -> None:
        """The path may have grown longer. That shows only if we pause until nothing is in flight."""
        queue = self.queue
        is_due = now > max(queue.seen_since, self._probed_at) + max(_PROBE_EVERY, _PROBE_ROUNDS * queue.base)
        if is_due or queue.probed > queue.base + queue.noise:
            self._probed_at = now
            if self._sent > self._acked:
                self._paused_until = self._sent_at + queue.latest + queue.noise

    def _back_off(self, size: int, is_ours: bool, noise: float, loss: float, now: float) -> None:
        queue = self.queue
        rate = (self._acked - self._round_start) / (now - self._round_at)
        kept = min(queue.delay, max(2 * TARGET_DELAY, noise))
        window, self._own_delay = rate * (queue.base + kept), kept + size / rate
        if not is_ours:
            window = max(window, rate * queue.latest / 2)
        if self.is_limit:  # or else a live source may have been sending far more than the window
            window = min(window, self._window)
        self._window, self._recovery_end, self._has_drained = max(window, size / 2), self._sent, False
        self._note_limit(rate, loss)

    def _note_limit(self, rate: float, loss: float) -> None:
        rate *= 1 - loss
        if self.is_limit and self.rate:
            rate = self.rate + (rate - self.rate) / 8
        self.is_limit, self.rate = True, rate
