"""The world of a sketch that sends records. It takes a reading of two analogRead calls every ten minutes."""

from collections import deque
from typing import NamedTuple

from kits.lorawan.core import fleet_core
from stand_ins.world import DEVICE, FPORT, NO_DOWNLINK, Network

from alc_proto import ReceiverConfig
from alc_proto.core.lorawan.events import Joined, Status, Uplink

READING_PORT, INTERVAL, DAY = 2, 600, 86400
_EPOCH = 1_800_000_000
_VALUE_BYTES, _READING_BYTES = 2, 4


class Frame(NamedTuple):
    at: float
    port: int
    payload: bytes


class Records(Network):
    """Readings are numbered from 0. Each delivery is checked as it comes: its bytes, its port and its time.

    The sketch sends each value with its high byte first, and zeros after them up to `size`.
    """

    def __init__(self, program, *, size=_READING_BYTES, **options):
        super().__init__(program, INTERVAL, _READING_BYTES, **options)
        self.eeprom, self.downlink_loss = bytearray(b"\xff" * 4096), 0.2
        self.taken_at, self.delivered = [], {}
        """The time of each reading, and the receiver's message for each number."""
        self.frames, self.requests = [], []
        """Every uplink, heard or not, and the receiver's downlinks that reached the device."""
        self.own_downlinks = deque()
        """Give it pairs of a port and bytes. They are never lost."""
        self._padding = bytes(size - _READING_BYTES)
        self._core = fleet_core(ReceiverConfig(other_ports=True), -DAY)  # it was there before the device

    @property
    def missing(self):
        return [number for number in range(len(self.taken_at)) if number not in self.delivered]

    def read(self, count):
        """Run until so many more readings are dealt with, and stop in the middle of taking the next."""
        end = (len(self.taken_at) + count) * _READING_BYTES + _VALUE_BYTES
        deadline = self.now + 2 * count * INTERVAL + 2 * DAY
        while len(self._measured) < end:
            assert self.now < deadline, "the sketch takes no more readings"
            self._say(*self._hear()[1])

    def outage(self, count):
        loss, self.loss = self.loss, 1
        self.read(count)
        self.loss = loss

    def settle(self):
        """Run on a clean link until all has come, or for two days. Return what is still missing."""
        self.loss = self.downlink_loss = 0
        deadline = self.now + 2 * DAY
        self.read(1)
        while self.missing and self.now < deadline:
            self.read(1)
        return self.missing

    def on_measure(self, *_):
        """The first value is the reading's number."""
        is_first = not len(self._measured) % _READING_BYTES
        value = len(self.taken_at) if is_first else self._rng.getrandbits(10)
        self._measured += value.to_bytes(_VALUE_BYTES)
        if not is_first:
            self.taken_at.append(self.now)
        return value, b""

    def on_join(self, *arguments):
        answer = super().on_join(*arguments)
        if answer[0]:
            self._core.receive(b"", Joined(DEVICE, _EPOCH + self.now), self.now)
        return answer

    def on_send(self, payload, session, counter, port):
        self._count_uplink(session, counter)
        self.frames.append(Frame(self.now, port, payload))
        if self._happens(self.loss):
            return NO_DOWNLINK
        self._core.receive(payload, Uplink(DEVICE, str(session), counter, _EPOCH + self.now, port), self.now)
        while self._core.messages:
            self._check(self._core.messages.popleft())
        if answer := self._core.poll(self.now):
            request, address = answer
            self._core.receive(b"", address.report(Status.SENT), self.now)
            if self._happens(self.downlink_loss):
                return NO_DOWNLINK
            self.requests.append(request)
            return FPORT, request
        return self.own_downlinks.popleft() if self.own_downlinks else NO_DOWNLINK

    def _check(self, message):
        number = int.from_bytes(message.data[:_VALUE_BYTES])
        reading = self._measured[number * _READING_BYTES :][:_READING_BYTES] + self._padding
        assert (message.data, message.fport) == (reading, READING_PORT), "a wrong delivery"
        assert number not in self.delivered, "a repeated delivery"
        self.delivered[number] = message
        error = abs(message.taken_at.timestamp() - _EPOCH - self.taken_at[number])
        assert message.estimated or error <= max(60, (self.now - self.taken_at[number]) / 100), "a wrong time"
