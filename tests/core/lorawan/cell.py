"""One device and a gateway's core, with the events of a network server written out by the test."""

from alc_proto import ReceiverConfig, SenderConfig, SenderCore
from alc_proto.core.lorawan import LorawanCore
from alc_proto.core.lorawan.events import Dequeued, Joined, Uplink

EUI = "70b3d57ed0001234"
INTERVAL = 600
EPOCH = 1_800_000_000
AGREED = {"compact": True, "symbol_size": 4, "interval": INTERVAL}


class Cell:
    """Each reading is its own count, unless the test gives one. Feedback waits in `queue` for an uplink."""

    def __init__(self, first=0, budget=1, window=16, records=None, scheme="adaptive", **options):
        self._agreed = AGREED | {"window": window, "scheme": scheme}
        self._config = ReceiverConfig(**self._agreed, feedback_budget=budget, **options)
        self.gateway = LorawanCore(self._config, 0, records)
        self.now, self.session, self.counter = 0.0, 0, 0
        self.taken, self.delivered, self.confirmed = [], [], []
        self.events, self.queue, self.downlinks = [], [], []
        self.is_prompt, self.hears = True, True
        self.reboot(first)

    def reboot(self, first):
        config = SenderConfig(**self._agreed, airtime="lorawan:eu868,sf=7", b=4, seed=1)
        self.device, self._by_seq = SenderCore(config, self.now, first=first), {}

    def rejoin(self, reported=True):
        self.session, self.counter = self.session + 1, 0
        if reported:
            self.report(b"", Joined(EUI, EPOCH + self.now - 1))

    def restart_gateway(self, records=None):
        self.gateway = LorawanCore(self._config, 0, records)

    def read(self, fates, reading=None, gap=INTERVAL, age=0.0):
        """A reading for each character: 1 is heard, 0 is not."""
        for fate in fates:
            data = reading or len(self.taken).to_bytes(4)
            self.taken.append(self.now)
            self._by_seq[self.device.send(data, self.now)] = data
            self.transmit(self.device.poll(self.now), fate == "1", age)
            self.now += gap

    def transmit(self, payload, is_heard, age=0.0):
        """None is a frame for another port."""
        uplink = Uplink(EUI, f"s{self.session}", self.counter, EPOCH + self.now, payload is not None, age)
        self.counter += 1
        if is_heard:
            waited = bool(self.queue)
            self.report(payload or b"", uplink)
            if self.queue and (waited or self.is_prompt):
                self._send_down(self.queue.pop(0))

    def other_port(self, is_heard):
        self.now -= 1
        self.transmit(None, is_heard)
        self.now += 1

    def report(self, payload, event):
        self.events.append((payload, event))
        self.gateway.receive(payload, event, self.now)
        self.delivered += self.gateway.messages
        self.gateway.messages.clear()
        while answer := self.gateway.poll(self.now):
            self.queue.append(answer[0])

    def _send_down(self, frame):
        self.downlinks.append(self.now)
        self.gateway.receive(b"", Dequeued(EUI, is_ours=True), self.now)
        if self.hears:
            self.device.receive(frame, self.now + 1)
        while self.device.outcomes:
            seq, outcome = self.device.outcomes.popleft()
            if outcome:
                self.confirmed.append(self._by_seq[seq])

    def counts(self):
        """Of the delivered readings, in order."""
        return sorted(int.from_bytes(message.data) for message in self.delivered)

    def assert_promises_kept(self):
        counts = self.counts()
        assert len(set(counts)) == len(counts), "repeated"
        assert not counts or counts[-1] < len(self.taken), "wrong"
        assert {int.from_bytes(data) for data in self.confirmed} <= set(counts), "falsely confirmed"
        assert len({(message.run_id, message.seq) for message in self.delivered}) == len(counts)
