"""When the channel is ours. A radio is busy for a packet's airtime, and deaf to the answer meanwhile."""

import math
from collections import deque
from random import Random
from typing import NamedTuple

from alc_proto.coding.scheme import Report
from alc_proto.config import SenderConfig
from alc_proto.core.sender.back_off import BackOff
from alc_proto.core.sender.clocks import Clock
from alc_proto.core.sender.exchange import Exchange
from alc_proto.core.sender.lag import Lag
from alc_proto.core.sender.offsets import Offsets
from alc_proto.wire.frames import Packet

_TIMER = 0.005  # seconds that a timer may be late
_REMEMBERED = 16  # packets whose answers can still show the lag
_MOST_YIELDS = 8  # to others' packets before one of ours, so that no stranger can silence us


class _Exchanged(NamedTuple):
    time: float
    seconds: float
    offset: float


class Turns:
    """With a channel each way, a packet waits only for the one before it."""

    free_at = message_at = -math.inf
    """No packet goes before the first, except that a new message may from the second."""
    room_at = math.inf
    """While this is finite, a source that can wait does: a new message would spend its deadline waiting."""

    def __init__(self, exchange: Exchange, clock: Clock) -> None:
        self.is_shared = exchange.is_shared
        self._exchange = exchange
        self._clock = clock
        self.seconds = exchange.shortest
        """The latest packet's exchange."""

    def sent(self, packet: Packet, size: int, expiry: float, now: float) -> None:
        """`expiry` is the newest message's deadline."""
        self.seconds = self._exchange.seconds(packet, size)
        self._clock.make_room(self.seconds)
        self.free_at = self.message_at = now + self.seconds

    def was_taken(self, now: float) -> bool:
        """Whether a message that comes now has had to wait for the radio, or will."""
        return now < self.message_at + _TIMER

    def heard(self, report: Report, now: float) -> None:
        """Take feedback about one of our packets."""

    def overheard(self, now: float) -> None:
        """Another sender's packet has just ended."""


class SharedTurns(Turns):
    """On one channel, the next packet waits until the last is answered, or could have been.

    One that went unanswered may have collided with a packet from the same code, so the next must move:
    back_off.py says how far without an interval, and offsets.py with one.
    """

    def __init__(self, exchange: Exchange, clock: Clock, config: SenderConfig, rng: Random) -> None:
        super().__init__(exchange, clock)
        self._receivers = config.receivers
        self._offsets = Offsets(clock, rng)
        self._back_off = BackOff(config.sender_id, rng)
        self._lag = Lag()
        self._recent: deque[_Exchanged] = deque(maxlen=_REMEMBERED)
        self._awaited = 0  # answers to the latest packet
        self._listens_until = -math.inf  # for those
        self._yields = 0  # since that packet
        self._expiry = -math.inf  # of the newest message

    def sent(self, packet: Packet, size: int, expiry: float, now: float) -> None:
        clock, lag = self._clock, self._lag
        self.seconds = seconds = self._exchange.seconds(packet, size)
        self._recent.append(_Exchanged(now, seconds, clock.offset))
        if now > self._expiry:
            self._back_off.timed_out()
        self._awaited, self._yields, self._expiry = self._receivers, 0, expiry
        self.free_at = self.message_at = self._listens_until = now + seconds + lag.longest(seconds)
        if clock.periodic:
            usual = seconds + lag.usual(seconds)
            is_tight = clock.interval < 2 * usual  # or else offsets and ticks leave gaps enough
            clock.make_room(usual, lag.search(seconds) if is_tight else 0.0)
            self._offsets.sent(usual)
        else:
            wait = self._back_off.after_own(packet.repeat, seconds, expiry - self.free_at)
            self._resume_at(self.free_at + _TIMER, wait)
            self.room_at = self.message_at - _TIMER  # so that the source has its say before the tail

    def heard(self, report: Report, now: float) -> None:
        if report.missed:
            return
        for time, seconds, offset in self._recent:
            if time == report.packet.time:
                self._lag.measure(now - time - seconds)
                self._offsets.answered(offset)
        self._back_off.answered()
        if self._awaited and report.packet.time == self._recent[-1].time:
            self._awaited -= 1
            if not self._awaited:
                self.free_at = self.message_at = self._listens_until = now
                self.room_at = math.inf

    def overheard(self, now: float) -> None:
        """Its answer comes next. All who heard it count their slots from the end of that."""
        if self._yields >= _MOST_YIELDS:
            return
        self._yields += 1
        quiet_at = max(now + self._exchange.answer, self._listens_until)
        wait = self._back_off.after_other(self.seconds, self._expiry - quiet_at)
        if wait is None:
            self.free_at = self.message_at = max(self.free_at, quiet_at)
        else:
            self._resume_at(quiet_at, wait)
        if self.room_at < math.inf:
            self.room_at = self.message_at - _TIMER

    def _resume_at(self, time: float, wait: float) -> None:
        self.free_at = time + wait
        self.message_at = time + self._back_off.for_message(wait, self.seconds)


def turns_for(exchange: Exchange, clock: Clock, config: SenderConfig, rng: Random | None) -> Turns:
    """The configuration's seed is not used: senders that share one must still differ."""
    if exchange.is_shared:
        return SharedTurns(exchange, clock, config, rng or Random())
    return Turns(exchange, clock)
