"""A receiver core, and a stand-in for its sender whose every packet the test writes out."""

from alc_proto.coding.field import combine
from alc_proto.coding.vectors import XOR, coefficients
from alc_proto.config import ReceiverConfig
from alc_proto.core.receiver import ReceiverCore
from alc_proto.wire.frames import Packet


def content(number):
    return (number + 1).to_bytes(4)


class ScriptedSender:
    """`options` configure the receiver. Time passes only in `wait`."""

    def __init__(self, window=16, periodic=True, coding=XOR, **options):
        self.header = {"sender_id": 0, "window": window, "periodic": periodic, "coding": coding}
        if options.get("compact"):
            options |= {"window": window, "symbol_size": 4, "interval": 1.0, "scheme": "selective"}
        self.receiver = ReceiverCore(ReceiverConfig(**options), 0.0)
        self.stats = self.receiver.stats
        self.now = 0.0
        self.delivered = []  # the number that each message holds

    def datagram(self, number, *, repeat=0, span=0, masks=(), **header):
        codec, message = self.receiver.codec, None if repeat else content(number)
        packet = Packet(number=number, repeat=repeat, span=span, message=message, **self.header | header)
        if masks:
            live = [content(each) + codec.marker for each in range(packet.oldest, number + 1)]
            packet.masks, packet.width = masks, len(live[0])
            packet.symbols = [
                combine(live, coefficients(packet.coding, mask, number, repeat, slot))[0]
                for slot, mask in enumerate(masks)
            ]
        return codec.build_packet(packet)

    def send(self, number, address="home", **fields):
        """Return the packet's ACK, or None."""
        self.receiver.receive(self.datagram(number, **fields), address, self.now)
        while self.receiver.messages:
            self.delivered.append(int.from_bytes(self.receiver.messages.popleft().data) - 1)
        return next((feedback for feedback in self._poll() if feedback.ack), None)

    def stream(self, numbers, gap=1.0, **fields):
        """A packet for each number, and a gap after each. Return the numbers that drew an ACK."""
        answered = []
        for number in numbers:
            if self.send(number, **fields):
                answered.append(number)
            self.wait(gap)
        return answered

    def wait(self, seconds):
        """Return the feedback that goes meanwhile."""
        until, frames = self.now + seconds, []
        while (wakeup := self.receiver.next_wakeup()) is not None and wakeup <= until:
            self.now = wakeup
            frames += self._poll()
        self.now = until
        return frames

    def _poll(self):
        frames = []
        while answer := self.receiver.next_feedback(self.now):
            feedback, _ = answer
            frames.append(feedback)
        return frames
