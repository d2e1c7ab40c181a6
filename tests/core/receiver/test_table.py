"""The runs that a receiver keeps apart, remembers and refuses."""

import pytest
from kits.world import World, confirmed

from alc_proto.config import ReceiverConfig, SenderConfig
from alc_proto.core.receiver import ReceiverCore
from alc_proto.core.sender import SenderCore


def test_many_senders_with_the_same_numbers_and_address_are_kept_apart():
    receiver = ReceiverCore(ReceiverConfig(), 0.0)
    ids = [0, 1, 254, 255, 256, 2**32 - 1]
    senders = [SenderCore(SenderConfig(sender_id=n, interval=1.0), 0.0, first=0) for n in ids]
    for tick in range(30):
        for n, sender in zip(ids, senders, strict=True):
            sender.send(b"%d %d" % (n, tick), tick)
            datagram = sender.poll(tick)
            if tick % 4 != 2:
                receiver.receive(datagram, "gateway", tick)
    assert sorted((m.sender_id, m.seq, m.data) for m in receiver.messages) == [
        (n, tick, b"%d %d" % (n, tick)) for n in ids for tick in range(30)
    ]


def test_a_packet_older_than_the_history_is_dropped():
    world = World(scheme="none", interval=1.0)
    world.stream(1100)
    world.settle()
    for _, datagram, _ in world.packets:
        world.inject(datagram)
    dropped = world.receiver.stats.dropped
    assert dropped["duplicate"] >= 1000
    assert dropped["stale"] == 1100 - dropped["duplicate"]


def test_an_idle_run_is_forgotten_and_then_costs_no_wakeup():
    world = World(interval=1.0, receiving={"idle_timeout": 100})
    world.stream(150)
    world.settle()
    world.wait(99)
    assert world.receiver.stats.senders == 1
    world.wait(2)
    assert (world.receiver.stats.senders, world.receiver.stats.evicted) == (0, 1)
    assert world.receiver.next_wakeup() is None
    assert confirmed(world.stream(1, gap=1)) == 1


@pytest.mark.parametrize(
    ("receiving", "reason"), [({"max_window": 15}, "window_too_large"), ({"mtu": 22}, "too_large")]
)
def test_a_sender_beyond_a_limit_is_named_and_takes_no_room(receiving, reason, caplog):
    world = World(scheme="none", receiving=receiving)
    world.stream(1, gap=1)
    assert (world.receiver.stats.dropped, world.receiver.stats.senders) == ({reason: 1}, 0)
    assert f"from sender ({reason}" in caplog.text
