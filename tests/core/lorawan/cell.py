"""One device and a gateway's core, with the events of a network server written out by the test."""

from kits.lorawan.core import fleet_core

from alc_proto import ReceiverConfig, SenderConfig, SenderCore
from alc_proto.core.lorawan.events import Joined, Status, Uplink

EUI = "70b3d57ed0001234"
INTERVAL = 600
EPOCH = 1_800_000_000
AGREED = {"compact": True, "symbol_size": 4, "interval": INTERVAL}


class Cell:
    """Each reading is its own count, unless the test gives one. Feedback waits in `queue` for an uplink."""

    def __init__(
        self, first=0, budget=1, window=16, records=None, scheme="adaptive", downlink_rate=None, **options
    ):
        self._agreed = AGREED | {"window": window, "scheme": scheme}
        self._config = ReceiverConfig(**self._agreed, feedback_budget=budget, **options)
        self.gateway = fleet_core(self._config, 0, records, downlink_rate)
        self.now, self.session, self.counter = 0.0, 0, 0
        self.taken, self.delivered, self.confirmed = [], [], []
        self.events, self.queue, self.downlinks = [], [], []
        self.is_prompt, self.hears = True, True
        self.is_blocked = False
        """No downlink can go, and the server says nothing of that."""
        self.missed_reports = 0
        """So many of the next downlinks go without a report."""
        self.clock_error = 0.0
        self._records = records
        self.reboot(first)

    def reboot(self, first):
        config = SenderConfig(**self._agreed, airtime="lorawan:eu868,sf=7", b=4, seed=1)
        self.device, self._by_seq = SenderCore(config, self.now, first=first), {}

    def rejoin(self, reported=True):
        self.session, self.counter = self.session + 1, 0
        if reported:
            self.report(b"", Joined(EUI, EPOCH + self.now + self.clock_error - 1))

    def restart_gateway(self, changes=()):
        """With the records so far, if the cell began with some, and these changes to them."""
        if self._records is not None:
            self._records = self._records | self.gateway.take_changes() | dict(changes)
        self.gateway = fleet_core(self._config, 0, self._records)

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
        time = EPOCH + self.now + self.clock_error
        uplink = Uplink(EUI, f"s{self.session}", self.counter, time, 42 if payload else 1, age)
        self.counter += 1
        if is_heard:
            waited = bool(self.queue)
            self.report(payload or b"", uplink)
            if self.queue and (waited or self.is_prompt) and not self.is_blocked:
                self._send_down(*self.queue.pop(0))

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
            self.queue.append(answer)
            self.gateway.receive(b"", answer[1].report(Status.QUEUED), self.now)

    def _send_down(self, frame, address):
        self.downlinks.append(self.now)
        if self.missed_reports:
            self.missed_reports -= 1
        else:
            self.gateway.receive(b"", address.report(Status.SENT), self.now)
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
