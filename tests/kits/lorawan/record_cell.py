"""One RecordSender and a receiver's core, with the network server's events written out by the test."""

from dataclasses import replace
from random import Random
from typing import NamedTuple

from alc_proto import ReceiverConfig, RecordConfig, RecordSender
from alc_proto.core.lorawan.events import Joined, Status, Uplink
from kits.lorawan.core import fleet_core

EUI = "70b3d57ed0001234"
FPORT = 42
EPOCH = 1_800_000_000
INTERVAL = 600
DAY = 86400


class Taken(NamedTuple):
    data: bytes
    fport: int
    at: float


class RecordCell:
    """A reading begins with its own count. Each delivery is checked against the promises as it comes."""

    def __init__(self, seed=0, sizes=(6, 8, 15, 17), room=115, has_state=True, receiver=(), **device):
        self.rng, self.sizes, self.room = Random(seed), sizes, room
        self.now, self.session, self.counter = 0.0, 0, 0
        self.clock_rate, self.booted_at = 1.0, 0.0
        self.downlink_loss = 0.0
        self.taken, self.delivered = [], {}
        self.frames, self.events, self.downlinks = [], [], []
        self._device_options, self._config = device, ReceiverConfig(**dict(receiver))
        self._saved = {} if has_state else None
        self.receiver = fleet_core(self._config, 0, self._saved)
        self.reboot()

    @property
    def device_clock(self):
        return (self.now - self.booted_at) * self.clock_rate

    @property
    def lacking(self):
        return [count for count in range(len(self.taken)) if count not in self.delivered]

    def reboot(self, saved=None, seed=None, keeps_clock=False):
        config = RecordConfig(seed=self.rng.getrandbits(32) if seed is None else seed, **self._device_options)
        self.device = RecordSender(config, saved)
        if not keeps_clock:
            self.booted_at = self.now

    def rejoin(self):
        self.session, self.counter = self.session + 1, 0
        self.report(b"", Joined(EUI, EPOCH + self.now - 1))

    def restart_receiver(self):
        if self._saved is not None:
            self._saved = self._saved | self.receiver.take_changes()
        self.receiver = fleet_core(self._config, self.now, self._saved)

    def read(self, fates, gap=INTERVAL):
        """A reading for each character: 1 is heard, 0 is not."""
        for fate in fates:
            self.transmit(*self.take(), fate == "1")
            self.now += gap

    def fates(self, count, loss):
        return "".join("01"[self.rng.random() >= loss] for _ in range(count))

    def take(self):
        size, fport = self.rng.choice(self.sizes), self.rng.choice((1, 2, 200))
        data = len(self.taken).to_bytes(3) + self.rng.randbytes(size - 3)
        self.taken.append(Taken(data, fport, self.now))
        return self.device.uplink(data, fport, now=self.device_clock, room=self.room)

    def send_extra(self, most=1000, loss=0.0, gap=10):
        """Return how many uplinks the device wanted."""
        for sent in range(most):
            if not self.device.wants_uplink(now=self.device_clock, room=self.room):
                return sent
            self.transmit(
                *self.device.uplink(now=self.device_clock, room=self.room), self.rng.random() >= loss
            )
            self.now += gap
        return most

    def event(self, fport, payload):
        """The payload and the event of a frame that goes on the air now."""
        self.frames.append((self.now, fport, payload))
        self.counter += 1
        uplink = Uplink(EUI, f"s{self.session}", self.counter - 1, EPOCH + self.now, fport)
        return payload, uplink

    def transmit(self, fport, payload, is_heard=True):
        if payload:
            event = self.event(fport, payload)
            if is_heard:
                self.report(*event)

    def replay(self, payload, event):
        """With the present time."""
        self.report(payload, replace(event, time=EPOCH + self.now))

    def report(self, payload, event):
        self.events.append((payload, event))
        self.receiver.receive(payload, event, self.now)
        while self.receiver.messages:
            self._check(self.receiver.messages.popleft())
        while answer := self.receiver.poll(self.now):
            self.downlinks.append((self.now, answer[0]))
            self.receiver.receive(b"", answer[1].report(Status.SENT), self.now)
            if self.rng.random() >= self.downlink_loss:
                self.device.downlink(answer[0])

    def error_of(self, count):
        return abs(self.delivered[count].taken_at.timestamp() - EPOCH - self.taken[count].at)

    def _check(self, message):
        count = int.from_bytes(message.data[:3])
        assert count < len(self.taken) and (message.data, message.fport) == self.taken[count][:2], "wrong"
        assert count not in self.delivered, "repeated"
        self.delivered[count] = message
        assert message.estimated or self.error_of(count) <= max(60, (self.now - self.taken[count].at) / 100)
