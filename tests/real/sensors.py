"""A device's firmware in either profile, which remembers what it read so that a test can judge the output."""

import json
import time
from random import Random

from alc_proto import RecordConfig, RecordSender, SavedState, SenderConfig, SenderCore
from real.application import FPORT


def printed(receiver):
    """The JSON lines that `alc receive --format jsonl` has finished so far."""
    return [json.loads(line) for line in receiver.stdout.split(b"\n")[:-1]]


class Sensor:
    def __init__(self, device):
        self.device, self._rng = device, Random(device.name)
        self.taken: dict[bytes, tuple[int | None, float]] = {}
        """The FPort and the time of each reading. No two readings are alike."""

    def delivered(self, receiver):
        return [line for line in printed(receiver) if line["dev_eui"] == self.device.eui]

    def _new_reading(self, size):
        return len(self.taken).to_bytes(2) + self._rng.randbytes(size - 2)

    def _transmit(self, fport, payload):
        """Returns what came back on our FPort, if anything."""
        downlink = self.device.send(fport, payload)
        return downlink.payload if downlink and downlink.fport == FPORT else None


class RecordSensor(Sensor):
    def __init__(self, device):
        super().__init__(device)
        self.sender = RecordSender(RecordConfig(fport=FPORT, seed=self._rng.getrandbits(32)))

    def reboot(self):
        """The history was stored, so it survives."""
        self.sender = RecordSender(self.sender.config, self.sender.save())
        self.device.join()

    def report(self, reading=None, fport=None):
        """Send one reading. Unless they are given, its size and its FPort vary."""
        reading = reading or self._new_reading(self._rng.choice((4, 11, 24)))
        fport = fport or self._rng.choice((1, 2))
        self.taken[reading] = fport, time.time()
        frame = self.sender.uplink(reading, fport, now=time.monotonic(), room=self.device.room)
        if request := self._transmit(*frame):
            self.sender.downlink(request)


class CompactSensor(Sensor):
    SIZE = 4
    TICK = 600  # The core's clock runs fast, since the real interval would break the band's duty cycle.

    def __init__(self, device):
        super().__init__(device)
        self.confirmed: list[bytes] = []
        self._boot()

    def reboot(self):
        self._boot()
        self.device.join()

    def report(self):
        reading = self._new_reading(self.SIZE)
        self.taken[reading] = None, time.time()
        self._live[self._core.send(reading, self._tick)] = reading
        if feedback := self._transmit(FPORT, self._core.poll(self._tick)):
            self._core.receive(feedback, self._tick + self.TICK / 2)
        while self._core.outcomes:
            seq, is_confirmed = self._core.outcomes.popleft()
            if is_confirmed:
                self.confirmed.append(self._live[seq])
        self._tick += self.TICK

    def _boot(self):
        config = SenderConfig(
            compact=True, symbol_size=self.SIZE, interval=self.TICK, airtime="lorawan:eu868,sf=7"
        )
        self._core = SenderCore(config, 0.0, saved=SavedState([], self._rng.randrange(1024)))
        self._tick, self._live = 0.0, {}
