"""The virtual clock, and the ends that run cores on it."""

import math

import pytest

from alc_proto import ReceiverConfig, ReceiverCore, SenderConfig, SenderCore
from alc_proto.channels.bottleneck import Bottleneck
from alc_proto.channels.capacity import ConstantRate
from alc_proto.sim.clock import Clock
from alc_proto.sim.ends import Datagram, ReceiverEnd, SenderEnd
from alc_proto.sim.link import OneWayLink


def test_at_one_instant_events_run_in_order_and_then_timers():
    clock, ran = Clock(), []
    timer = clock.timer(lambda: ran.append(("timer", clock.now)))
    timer.set(0.5)
    timer.set(1)
    for time, name in (1, "b"), (1, "c"), (-1, "a"), (3, "later"):
        clock.at(time, lambda name: ran.append((name, clock.now)), name)
    assert clock.advance(2, 100)
    assert (ran, clock.now) == ([("a", 0), ("b", 1), ("c", 1), ("timer", 1)], 2)


def test_a_run_that_cannot_end_says_so():
    clock = Clock()
    assert not clock.advance(math.inf, 100) and clock.is_idle
    timer = clock.timer(lambda: timer.set(clock.now + 1))
    timer.set(1)
    assert not clock.advance(math.inf, 100) and not clock.is_idle
    assert clock.advance(math.inf, 100, lambda: clock.now == 150)


def test_links_that_share_a_bottleneck_wait_for_each_other():
    clock, arrivals = Clock(), []
    bottleneck = Bottleneck(ConstantRate(100), 2)
    near, far = (OneWayLink(clock, delay, bottleneck=bottleneck) for delay in (0, 5))
    waits = [link.send(72, lambda: arrivals.append(clock.now)) for link in (near, far, near)]
    clock.advance(10, 100)
    assert (waits, arrivals) == ([0, 1, None], [1, 7])


class Sender(SenderEnd):
    def new_core(self):
        return SenderCore(SenderConfig(scheme="none", deadline=1), self.clock.now)

    def transmit(self, data):
        self.clock.at(self.clock.now + 0.125, self.peer.receive, Datagram(data))


class Receiver(ReceiverEnd):
    def new_core(self):
        return ReceiverCore(ReceiverConfig(), self.clock.now)

    def transmit(self, data, address):
        """There is no way back."""

    def on_delivered(self, message, datagram):
        self.delivered[message.data] = self.clock.now


@pytest.mark.parametrize(
    ("end", "fault", "delivered"),
    [
        ("sender", "suspend", {b"sent": 2.125, b"fresh": 2.125}),
        ("sender", "restart", {b"sent": 2.125, b"fresh": 2.125}),
        ("receiver", "suspend", {b"sent": 2, b"stale": 2, b"fresh": 2}),
        ("receiver", "restart", {}),
    ],
)
def test_what_comes_while_an_end_is_suspended_or_down(end, fault, delivered):
    clock = Clock()
    sender, receiver = Sender(clock), Receiver(clock)
    sender.peer, receiver.delivered = receiver, {}
    sender.start()
    receiver.start()
    getattr({"sender": sender, "receiver": receiver}[end], fault)(2)
    sender.send(b"sent")
    sender.offer(b"stale")
    clock.at(1.75, sender.offer, b"fresh")
    clock.at(5, sender.offer, b"after")
    assert clock.advance(10, 1000)
    assert receiver.delivered == delivered | {b"after": 5.125}
