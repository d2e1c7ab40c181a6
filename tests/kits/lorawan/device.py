"""What runs on a sensor. A fleet takes any class with these calls."""

from typing import Protocol

from alc_proto import SenderCore


class Device(Protocol):
    def boot(self, first: int, now: float) -> None:
        """Forget everything. The next reading has the number `first`."""

    def uplink(self, reading: bytes | None, now: float) -> bytes | None:
        """Take a reading, if there is one this time, and return the payload to send, if any."""

    def downlink(self, payload: bytes, now: float) -> list[bytes]:
        """Take a payload from our port, and return the readings that it confirms."""


class PythonDevice:
    """A SenderCore that ticks whenever it is called, as a sensor without a clock does."""

    def __init__(self, config):
        self._config = config

    def boot(self, first, now):
        self._core = SenderCore(self._config, 0.0, first=first, slotted=True)
        self._next_tick = 0.0
        self._readings = {}  # by seq

    def uplink(self, reading, now):
        tick, interval = self._next_tick, self._config.interval
        self._next_tick += interval
        if reading is not None:
            self._readings[self._core.send(reading, tick)] = reading
        payload = self._core.poll(tick if reading is not None else tick + interval / 2)
        self._core.outcomes.clear()  # only a downlink confirms
        return payload

    def downlink(self, payload, now):
        self._core.receive(payload, max(self._next_tick - self._config.interval / 2, 0.0))
        confirmed = [self._readings[seq] for seq, outcome in self._core.outcomes if outcome]
        self._core.outcomes.clear()
        return confirmed
