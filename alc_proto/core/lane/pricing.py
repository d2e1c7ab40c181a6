"""What a repair costs on this link, and what saving a message is worth just now."""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache, partial
from itertools import accumulate

from alc_proto.coding.loss import RATES
from alc_proto.coding.price import EVEN, Price, Widths
from alc_proto.core.path.transmitter import Transmitter
from alc_proto.wire.codec import LaneFormat
from alc_proto.wire.frames import Packet

_BOUNDLESS = 1e15  # stands in for an infinite worth
_TYPICAL_OF = 15  # messages, whose median length is the typical one
_SPAN = 240  # bytes over which the steps of airtime are averaged
_LAVISH = 1000  # from this worth up the tail goes on, if only to draw a confirmation

# Under a duty cycle, the logarithm of the price follows the spare airtime that is left.
_ENOUGH = 0.75  # of the most that can be saved up
_PROMPT = 3.0  # how far it rises at once as that runs out,
_LASTING = 8.0  # and how far for each period that it stays out
_MOST, _LEAST = 1e6, 4.0  # the worths between which it moves; a repair that is sure to be of use still goes


class Pricing:
    """Costs are in the units of coding/price.py. `blank` is a packet with the run's fixed fields."""

    def __init__(self, worth: float, codec: LaneFormat, transmitter: Transmitter, blank: Packet) -> None:
        self.worth = self._full_worth = min(worth, _BOUNDLESS)
        self.is_frugal = self.worth < _LAVISH
        """Whether to ask `tail_pays`."""
        self._lengths: deque[int] = deque(maxlen=_TYPICAL_OF)
        self.note_length = self._lengths.append
        """Call it with the length of each new message."""
        self._codec = codec
        self._transmitter = transmitter
        self._blank = blank
        self._marker = len(codec.marker)
        self._size = lru_cache(maxsize=64)(self._packet_size)
        self._vector = codec.vector_bytes
        self._lasting, self._followed_at = 0.0, math.inf

    def price(self, live: Sequence[bytes], message: bytes | None) -> Price:
        """For a packet with this message, or none, whose repairs are made of these symbols."""
        lengths, typical = list(map(len, live)), self._typical()
        widths = EVEN if lengths.count(typical) == len(lengths) else self._widths(lengths, typical)
        if self._transmitter.is_free:
            return Price(self.worth, widths)
        widest = [0, *accumulate(lengths, max)]
        beside = None if message is None else len(message)
        return Price(self.worth, widths, partial(self._bill, beside, widest, self._unit(typical)))

    def tail_pays(self, tries: int, loss: int, is_missing: bool) -> bool:
        """Whether one more repair-only packet does, after so many in vain. Silence may mean an outage."""
        chance = (1.0 if is_missing else RATES[loss]) * ((1 + RATES[loss]) / 2) ** tries
        typical = self._typical()
        size = self._size(None, 1, typical)
        if self._transmitter.is_free:
            return self.worth * chance >= size / (typical + self._vector)
        return self.worth * chance >= self._transmitter.seconds(size) / self._unit(typical)

    def follow_duty_cycle(self, period: float, now: float) -> None:
        """Lower the worth while airtime is spent faster than it comes, and raise it while some is unused."""
        lack = _ENOUGH - self._transmitter.spare_share(now)
        highest = min(self._full_worth, _MOST)
        reach = max(math.log(highest / _LEAST), 0.0)
        periods = min(max(now - self._followed_at, 0.0) / period, 1.0)
        self._lasting = min(max(self._lasting + _LASTING * lack * periods, 0.0), reach)
        self._followed_at = now
        rise = min(self._lasting + _PROMPT * lack, reach)
        halvings = round(2 * rise / math.log(2)) / 2  # in steps, so that choices can be cached
        self.worth = highest / 2**halvings if halvings > 0 else self._full_worth
        self.is_frugal = self.worth < _LAVISH

    def _typical(self) -> int:
        """A symbol's length."""
        return sorted(self._lengths)[(len(self._lengths) - 1) // 2] + self._marker

    def _widths(self, lengths: list[int], typical: int) -> Widths:
        widths, widest = [], -1
        for position, length in enumerate(lengths):
            if length > widest:
                widest, cost = length, (length + self._vector) / (typical + self._vector)
                widths.append((position and position + 1, round(cost, 2) or 0.01))
        return tuple(widths)

    def _unit(self, typical: int) -> float:
        """In seconds."""
        seconds, size = self._transmitter.seconds, self._size(typical, 0, 0)
        return (seconds(size + _SPAN) - seconds(size)) / _SPAN * (typical + self._vector)

    def _bill(self, beside: int | None, widest: list[int], unit: float, count: int, length: int) -> float:
        seconds = self._transmitter.seconds
        return (seconds(self._size(beside, count, widest[length])) - seconds(self._size(beside, 0, 0))) / unit

    def _packet_size(self, beside: int | None, count: int, width: int) -> int:
        message = None if beside is None else bytes(beside)
        return self._codec.packet_size(replace(self._blank, message=message, masks=[1] * count, width=width))
