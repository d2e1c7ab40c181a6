"""How far ahead numbers and airtime are reserved. A crash loses at most one block of each."""

import math
from typing import NamedTuple

from alc_proto.core.connection.endpoints import EndpointCore
from alc_proto.core.receiver import ReceiverCore
from alc_proto.core.reserve import Reserve
from alc_proto.core.saved import SavedState
from alc_proto.core.sender import SenderCore

Transmitting = SenderCore | ReceiverCore | EndpointCore

_AHEAD = 2.0  # seconds of ticks for which numbers are reserved,
_NUMBERS = (4, 1024)  # within these counts,
_LAP_SHARE = 1 / 16  # and at most this share of a lap
_FIRST_AIRTIME, _MOST_AIRTIME = 1 / 64, 1 / 4  # of the duty cycle's allowance


class Block(NamedTuple):
    saved: SavedState
    """To be stored. Its counter is past the block."""
    airtime: float
    """To be stored beside it, as reserved."""
    reserve: Reserve
    """For the core, once both are."""


class Blocks:
    """The next block is due once half of the last is gone. Airtime's doubles whenever it proves too small."""

    def __init__(self, core: Transmitting) -> None:
        bucket = core.transmitter.bucket
        self._core = core
        self._numbers = 0
        if isinstance(core, SenderCore) and core.config.compact and core.config.interval:
            least, most = _NUMBERS
            ticks = max(math.ceil(_AHEAD / core.config.interval), least)
            self._numbers = min(ticks, most, int(_LAP_SHARE * (1 << core.codec.seq_bits)))
        self._allowance = bucket.allowance if bucket else 0.0
        self._airtime = self._allowance * _FIRST_AIRTIME
        self._reserve = Reserve(0, 0.0)

    @property
    def are_needed(self) -> bool:
        """With nothing to keep, saving would only erase the airtime of earlier runs."""
        return bool(self._numbers or self._allowance)

    def is_due(self) -> bool:
        core, reserve = self._core, self._reserve
        return (
            core.lacks is not None
            or reserve.counter - core.counter < self._numbers / 2
            or reserve.airtime - core.transmitter.total < self._airtime / 2
        )

    def next(self, now: float) -> Block:
        """It covers what is left of the last, since the core goes on while it is being stored."""
        core = self._core
        saved, total, lacks = core.save(now), core.transmitter.total, core.lacks
        if self._allowance and lacks is not None and total + lacks > self._reserve.airtime:
            doubled = min(2 * self._airtime, _MOST_AIRTIME * self._allowance)
            self._airtime = max(self._airtime, doubled, lacks)
        counter = saved.counter + self._numbers
        airtime = total + self._airtime if self._allowance else math.inf
        reserve = Reserve(counter if self._numbers else math.inf, airtime)
        return Block(SavedState(saved.spent, counter), self._airtime, reserve)

    def stored(self, block: Block) -> None:
        self._reserve = block.reserve
        self._core.keep_within(block.reserve)
