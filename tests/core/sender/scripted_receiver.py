"""A sender core, and a stand-in for its receivers whose every answer the test writes out."""

from alc_proto.config import SenderConfig
from alc_proto.core.sender import SenderCore
from alc_proto.wire.frames import Feedback


class ScriptedReceiver:
    """`options` configure the sender, whose messages count from 0. Time passes only in `wait`."""

    def __init__(self, saved=None, *, window=16, interval=1.0, **options):
        config = SenderConfig(seed=0, window=window, interval=interval, **options)
        self.sender = SenderCore(config, 0.0, saved=saved, first=0)
        self.stats = self.sender.stats
        self.now = 0.0
        self.packets, self.times = [], []

    @property
    def confirmed(self):
        return sorted(seq for seq, outcome in self.sender.outcomes if outcome)

    def send(self, data=bytes(4)):
        self.sender.send(data, self.now)
        self._poll()

    def stream(self, messages, data=bytes(4)):
        """A message a second. It ends as the last goes, and returns the latest packet."""
        for _ in range(messages):
            if self.packets:
                self.wait(1)
            self.send(data)
        return self.packets[-1]

    def answer(self, packet, *, missed=0, pending=0, beta=0, need=0, loss=2, receiver=0):
        feedback = Feedback(0, packet.number, packet.repeat, missed, pending, beta, need, loss, receiver)
        self.sender.receive(self.sender.codec.build_feedback(feedback), self.now)
        self._poll()

    def wait(self, seconds):
        until = self.now + seconds
        while (wakeup := self.sender.next_wakeup()) is not None and wakeup <= until:
            self.now = max(self.now, wakeup)
            self._poll()
        self.now = until

    def _poll(self):
        while packet := self.sender.next_packet(self.now):
            self.packets.append(packet)
            self.times.append(self.now)
