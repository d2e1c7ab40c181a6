"""The queue of delivered messages, and their counts."""

import pickle
from dataclasses import FrozenInstanceError

import pytest
from kits.world import PROFILES, Path, World, confirmed

from alc_proto import Message


@pytest.mark.parametrize("profile", PROFILES)
def test_a_slow_consumer_bounds_the_queue_and_is_confirmed_nothing_that_it_lost(profile):
    world = World(receiving={"queue_size": 10}, **PROFILES[profile])
    world.station.consuming = False
    records = world.stream(40)
    world.settle()
    assert [message.data for message in world.receiver.messages] == [record.data for record in records[:10]]
    assert (confirmed(records[:10]), confirmed(records[10:])) == (1, 0)
    assert world.receiver.stats.dropped["queue_full"] >= 30


def test_a_consumer_that_catches_up_in_time_loses_nothing():
    world = World(receiving={"queue_size": 4})
    world.station.consuming = False
    records = world.stream(16)
    world.wait(1)
    world.station.consuming = True
    world.receiver.messages.clear()
    world.settle()
    assert confirmed(records) == 1


def test_the_counts_add_up():
    world = World(scheme="selective", interval=1.0, b=2, back=Path(loss=0.8))
    world.send()
    world.forward.loss = 0.5
    records = world.stream(300)
    world.settle()
    world.forward.loss = 0
    world.stream(1, gap=1)
    stats, messages = world.receiver.stats, [message for _, message in world.station.delivered]
    assert stats.expired == sum(not record.holders for record in records) > 0
    assert (stats.delivered, stats.recovered) == (len(messages), sum(m.recovered for m in messages))
    assert stats.bytes_sent == sum(len(frame) for _, frame, _ in world.station.feedback)


def test_a_delivered_message_is_an_ordinary_frozen_one():
    world = World()
    world.send(b"21.5")
    world.settle()
    [(_, message)] = world.station.delivered
    assert message == Message(b"21.5", 0, message.run_id, 0, False) == pickle.loads(pickle.dumps(message))
    with pytest.raises(FrozenInstanceError):
        message.seq = 1
