"""A compact receiver without a key, whose process stops while its link keeps filling."""

import pytest
from kits.endpoint_kit import taken

from alc_proto import Link, ReceiverConfig, SavedState, SenderConfig, SenderCore, listen

OPTIONS = {"compact": True, "symbol_size": 4, "interval": 1}
LAP = 1024


class Wire(Link):
    def __init__(self):
        self.feedback = []

    async def open(self, receive):
        self.arrive = receive

    def send(self, datagram, address=None):
        self.feedback.append(datagram)

    async def close(self):
        pass


def reading(tick):
    return tick.to_bytes(2) + (tick**3 % 65521).to_bytes(2)


@pytest.mark.parametrize("outage", [range(20, 22 + LAP), range(LAP, LAP + 40)], ids=["a lap", "at the end"])
async def test_the_backlog_spoils_no_repair_and_confirms_no_other_lap(outage, monkeypatch):
    tick = 0
    monkeypatch.setattr("alc_proto.aio.clock.clock", lambda: float(tick))
    sender = SenderCore(SenderConfig(**OPTIONS), 0.0, saved=SavedState([], 0))
    stopped, backlog, delivered, outcomes = range(10, LAP + 35), [], [], []

    async with listen(wire := Wire(), ReceiverConfig(**OPTIONS, queue_size=2 * LAP)) as receiver:
        for tick in range(LAP + 100):
            sender.send(reading(tick), tick)
            packet = sender.poll(tick)
            backlog += [packet] * (tick not in outage)
            while backlog and tick not in stopped:
                wire.arrive(backlog.pop(0), None)
            while wire.feedback:
                sender.receive(wire.feedback.pop(0), tick)
            delivered += await taken(receiver)
            while sender.outcomes:
                seq, outcome = sender.outcomes.popleft()
                outcomes.append((tick - (tick - seq) % LAP, outcome))

    confirmed = {reading(sent) for sent, outcome in outcomes if outcome}
    assert confirmed <= set(delivered) <= set(map(reading, range(LAP + 100)))
    assert len(set(delivered)) == len(delivered)
    assert {reading(sent) for sent in range(10, 20)} <= set(delivered)
    assert reading(LAP + 99) in confirmed
