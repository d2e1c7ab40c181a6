"""When the channel is ours. A radio is busy for a packet's airtime, and deaf to the answer meanwhile.

A *transaction* is a packet and its answers. The *turnaround* is what modems and hosts add to its airtime.
"""

import math
from collections import deque
from random import Random
from typing import NamedTuple

from alc_proto.coding.masks import below
from alc_proto.coding.scheme import Report
from alc_proto.coding.schemes import SCHEMES
from alc_proto.coding.vectors import PREFIX
from alc_proto.config import SenderConfig
from alc_proto.core.notices import Limit
from alc_proto.core.path.backoff import Backoff, TickOffsets
from alc_proto.core.path.rtt import RttEstimator
from alc_proto.core.path.transmitter import Transmitter
from alc_proto.core.settings import SenderSettings
from alc_proto.units import format_duration
from alc_proto.wire.codec import Codec
from alc_proto.wire.frames import Feedback, Packet

USUAL_TURNAROUND = 0.05  # seconds; less on a faster channel
_LONGEST_TURNAROUND = 2.0  # seconds, or four transactions if that is more
_FIRST_SEARCHES = {
    2: 1,
    3: 1,
    7: 4,
    8: 4,
}  # by unanswered packets, the transactions for which to listen longer
_SEARCH_EVERY = 256  # unanswered packets
_TIMER = 0.005  # seconds that a timer may be late
_REMEMBERED = 16  # packets whose answers can still show the turnaround
_MOST_YIELDS = 8  # to others' packets before one of ours, so that no stranger can silence us


class TransactionTime:
    """By the airtime model. Receivers are taken to have the sender's radio.

    With a channel each way, answers do not count.
    """

    def __init__(self, config: SenderConfig, codec: Codec, transmitter: Transmitter) -> None:
        self.is_shared = transmitter.is_shared
        self._receivers = config.receivers
        self._codec = codec
        self._transmitter = transmitter
        coding, empty = SCHEMES[config.scheme].coding, bytes(config.symbol_size or 0)
        smallest = Packet(config.sender_id, 0, 0, 0, 1, True, coding, empty)
        size = codec.packet_size(smallest)
        self.shortest = self.seconds(smallest, size)
        self.answer = self.shortest - transmitter.busy_for(size)
        """What follows the end of that smallest packet."""

    def seconds(self, packet: Packet, size: int) -> float:
        transmitter = self._transmitter
        if not self.is_shared:
            return transmitter.busy_for(size)
        need = below(packet.span + 1) if packet.span and packet.coding is PREFIX else 0
        answer = self._codec.feedback_size(Feedback(packet.sender_id, 0, 0, 0, 0, 0, need, 0, 0))
        on_air = transmitter.seconds(size) + self._receivers * transmitter.seconds(answer)
        return on_air + min(USUAL_TURNAROUND, on_air)


class ChannelAccess:
    """With a channel each way, a packet waits only for the one before it."""

    def __init__(self, times: TransactionTime | None = None) -> None:
        """With no times, packets take none."""
        self.is_shared = times is not None and times.is_shared
        self.free_at = self.message_at = -math.inf
        """No packet goes before the first, except that a new message may from the second."""
        self.room_at = -math.inf
        """A source that can wait does until then: a new message would spend its deadline waiting."""
        self.transaction = times.shortest if times else 0.0
        """Seconds, for the latest packet."""
        self.occupied_for = self.pause = self.offset = 0.0
        """For a periodic sender: how long that packet keeps the radio, how long to listen after it, and how
        long after its tick the next one goes."""
        self._times = times

    def sent(self, packet: Packet, size: int, expiry: float, now: float) -> None:
        """`expiry` is the newest message's deadline."""
        self.transaction = self.occupied_for = self._times.seconds(packet, size) if self._times else 0.0
        self.free_at = self.message_at = now + self.transaction

    def was_taken(self, now: float) -> bool:
        """Whether a message that comes now has had to wait for the radio, or will."""
        return now < self.message_at + _TIMER

    def limit(self) -> Limit:
        return Limit("radio", f"one packet keeps the radio's channel for {format_duration(self.transaction)}")

    def heard(self, report: Report, now: float) -> None:
        """Take feedback about one of our packets."""

    def overheard(self, now: float) -> None:
        """Another sender's packet has just ended."""


class _Transaction(NamedTuple):
    time: float
    seconds: float
    offset: float


class HalfDuplexAccess(ChannelAccess):
    """On one channel, the next packet waits until the last is answered, or could have been.

    One that went unanswered may have collided with a packet from the same code, so the next must move.
    """

    _times: TransactionTime

    def __init__(self, times: TransactionTime, settings: SenderSettings, rng: Random) -> None:
        super().__init__(times)
        self._receivers = settings.config.receivers
        self._interval = settings.interval
        self._offsets = TickOffsets(settings.interval, settings.window, rng)
        self._backoff = Backoff(settings.config.sender_id, rng)
        self._turnaround = _Turnaround()
        self._recent: deque[_Transaction] = deque(maxlen=_REMEMBERED)
        self._awaited = 0  # answers to the latest packet
        self._listens_until = -math.inf  # for those
        self._yields = 0  # since that packet
        self._expiry = -math.inf  # of the newest message

    def sent(self, packet: Packet, size: int, expiry: float, now: float) -> None:
        turnaround = self._turnaround
        self.transaction = seconds = self._times.seconds(packet, size)
        self._recent.append(_Transaction(now, seconds, self.offset))
        if now > self._expiry:
            self._backoff.timed_out()
        self._awaited, self._yields, self._expiry = self._receivers, 0, expiry
        self.free_at = self.message_at = self._listens_until = now + seconds + turnaround.longest(seconds)
        if packet.periodic:
            self.occupied_for = usual = seconds + turnaround.usual(seconds)
            is_tight = self._interval < 2 * usual  # or else offsets and ticks leave gaps enough
            self.pause = turnaround.search(seconds) if is_tight else 0.0
            self.offset = self._offsets.next(usual)
        else:
            wait = self._backoff.after_own(packet.repeat, seconds, expiry - self.free_at)
            self._resume_at(self.free_at + _TIMER, wait)
            self.room_at = self.message_at - _TIMER  # so that the source has its say before the tail

    def heard(self, report: Report, now: float) -> None:
        if report.missed:
            return
        for time, seconds, offset in self._recent:
            if time == report.packet.time:
                self._turnaround.measure(now - time - seconds)
                self._offsets.answered(offset)
                self.offset = offset
        self._backoff.answered()
        if self._awaited and report.packet.time == self._recent[-1].time:
            self._awaited -= 1
            if not self._awaited:
                self.free_at = self.message_at = self._listens_until = now
                self.room_at = -math.inf

    def overheard(self, now: float) -> None:
        """Its answer comes next. All who heard it count their slots from the end of that."""
        if self._yields >= _MOST_YIELDS:
            return
        self._yields += 1
        quiet_at = max(now + self._times.answer, self._listens_until)
        wait = self._backoff.after_other(self.transaction, self._expiry - quiet_at)
        if wait is None:
            self.free_at = self.message_at = max(self.free_at, quiet_at)
        else:
            self._resume_at(quiet_at, wait)
        if self.room_at >= now:
            self.room_at = self.message_at - _TIMER

    def _resume_at(self, time: float, wait: float) -> None:
        self.free_at = time + wait
        self.message_at = time + self._backoff.for_message(wait, self.transaction)


class _Turnaround:
    """As answers show it. If each is so late that it meets our next packet, none does.

    So a silence is searched, with two pauses in a row: one lets a packet through, and the next its answer.
    """

    def __init__(self) -> None:
        self._measured = RttEstimator()
        self._unanswered = 0

    def usual(self, transaction: float) -> float:
        return min(self._measured.smoothed or 0.0, max(_LONGEST_TURNAROUND, 4 * transaction))

    def longest(self, transaction: float) -> float:
        return min(self._measured.timeout or 0.0, max(_LONGEST_TURNAROUND, 4 * transaction))

    def search(self, transaction: float) -> float:
        """Count a packet, and return for how many more seconds to listen after it."""
        self._unanswered += 1
        if self._unanswered >= _SEARCH_EVERY and self._unanswered % _SEARCH_EVERY < 2:
            return _LONGEST_TURNAROUND
        if self._measured.smoothed is None:
            return min(_FIRST_SEARCHES.get(self._unanswered, 0) * transaction, _LONGEST_TURNAROUND)
        return 0.0

    def measure(self, seconds: float) -> None:
        self._measured.measure(max(seconds, 0.0))
        self._unanswered = 0


def channel_access_for(times: TransactionTime, settings: SenderSettings, rng: Random | None) -> ChannelAccess:
    """The configuration's seed is not used: senders that share one must still differ."""
    return HalfDuplexAccess(times, settings, rng or Random()) if times.is_shared else ChannelAccess(times)
