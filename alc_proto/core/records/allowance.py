"""A device's limit on its airtime in any 24 hours. Airtime is in milliseconds, and time in ticks."""

import math
from dataclasses import replace

from alc_proto.airtime.models import Lorawan, parse_airtime
from alc_proto.config import RecordConfig
from alc_proto.wire.records import TICK

HOURS = 25
"""Any 24 hours lie within this many hours of the device's clock."""

_HOUR = 3600 // TICK
# Repairs and resends stop once the device is ahead of an even pace, so that they cannot use up what later
# readings need. The pace spends the allowance in this many ticks, and can save up this part of it. Together
# they come to 97% of the allowance in 25 hours.
_PACE, _SAVINGS = 55 * _HOUR // 2, 16


class Allowance:
    """Without a limit it allows everything."""

    def __init__(self, config: RecordConfig) -> None:
        model = parse_airtime(config.airtime) if config.airtime else None
        self._model = model if config.allowance and isinstance(model, Lorawan) else None
        self._limit = int(1000 * (config.allowance or 0))
        self.spent = [0] * HOURS
        """In each of the last hours, with the present one last."""
        self.credit = self._limit * _PACE // _SAVINGS
        """How far the device is behind its pace, in milliseconds × `_PACE`."""

    @property
    def has_spare(self) -> bool:
        return self.credit >= 0

    @property
    def data_rate(self) -> int:
        return self._model.dr if self._model else 0

    def set_data_rate(self, dr: int) -> None:
        """Raises ConfigError for one that the band lacks."""
        if self._model and dr != self._model.dr:
            self._model = replace(self._model, dr=dr)

    def advance(self, before: int, now: int) -> None:
        hours = min(now // _HOUR - before // _HOUR, HOURS)
        self.spent = self.spent[hours:] + [0] * hours
        self.credit = min(self.credit + (now - before) * self._limit, self._limit * _PACE // _SAVINGS)

    def largest(self, room: int) -> int:
        """The largest payload, up to `room`, that the limit allows now. It is -1 if there is none."""
        left = self._limit - sum(self.spent)
        while self._model and room >= 0 and self._cost(room) > left:
            room -= 1
        return room

    def spend(self, size: int) -> None:
        self.spent[-1] += self._cost(size)
        self.credit = max(self.credit - self._cost(size) * _PACE, -self._limit * _PACE)

    def _cost(self, size: int) -> int:
        return math.ceil(round(1000 * self._model.seconds(size), 3)) if self._model else 0
