"""With auto_confirm off, no sender hears of a message before the application has confirmed it."""

import heapq
import math
from itertools import count
from random import Random

import pytest
from kits.chaos import endure, random_world
from kits.oracle import Broken, footprint
from kits.world import PROFILES, Path, World, arrived, confirmed

from alc_proto import ConfigError, Message, ReceiverConfig, ReceiverCore
from alc_proto.coding.vectors import Coding
from alc_proto.wire.frames import Packet


class StoringWorld(World):
    """Its receivers store and confirm each message after `delay(message)` seconds, which may be never."""

    def __init__(self, seed=0, *, delay=None, is_honest=True, receiving=None, **options):
        rng, step = Random(f"disk {seed}"), options.get("interval") or 0.02
        delay = delay or (lambda message: step * rng.choice([0, 0.1, 0.1, 0.1, 1, 3, 40, math.inf]))
        self.stored = stored = set()

        class Storing(ReceiverCore):
            def __init__(self, *arguments, **options):
                super().__init__(*arguments, **options)
                self.disk, self._ties = [], count()

            def receive(self, datagram, address, now):
                waiting = len(self.messages)
                super().receive(datagram, address, now)
                for message in list(self.messages)[waiting:]:
                    if (due := now + delay(message)) < math.inf:
                        heapq.heappush(self.disk, (due, next(self._ties), message))

            def poll(self, now):
                while self.disk and self.disk[0][0] <= now:
                    message = heapq.heappop(self.disk)[2]
                    stored.add((message.seq, message.data))
                    if is_honest:
                        self.confirm(message)
                return super().poll(now)

            def next_wakeup(self):
                times = [super().next_wakeup(), self.disk[0][0] if self.disk else None]
                return min([time for time in times if time is not None], default=None)

        self.receiver_class = Storing
        super().__init__(seed, receiving=(receiving or {}) | {"auto_confirm": not is_honest}, **options)

    def judge_confirmation(self, record):
        super().judge_confirmation(record)
        if (record.seq, record.data) not in self.stored:
            raise Broken(f"message {record.seq} was confirmed before it was stored")


@pytest.mark.parametrize("seed", range(24))
def test_whatever_goes_wrong_a_confirmed_message_was_stored(seed):
    endure(random_world(seed, StoringWorld), 120)


def test_that_check_catches_a_receiver_that_does_not_wait():
    with pytest.raises(Broken, match="before it was stored"):
        StoringWorld(is_honest=False).stream(50)


@pytest.mark.parametrize("profile", PROFILES)
def test_a_slow_store_delays_confirmations_and_loses_none(profile):
    world = StoringWorld(delay=lambda message: 0.3, forward=Path(loss=0.2), **PROFILES[profile])
    world.stream(300)
    world.settle()
    assert confirmed(world.records) == 1


@pytest.mark.parametrize("profile", ["standard", "compact"])
def test_a_message_that_is_never_confirmed_holds_up_only_those_near_it(profile, caplog):
    world = StoringWorld(delay=lambda m: math.inf if m.data == b"bad!" else 0.01, **PROFILES[profile])
    before, bad, after = world.stream(20, gap=1), world.send(b"bad!"), world.stream(80, gap=1)
    world.settle()
    assert arrived(world.records) == 1 and not bad.outcome
    assert confirmed(before) == confirmed(after[16:]) == 1
    assert "was not stored and confirmed within" in caplog.text


def test_unconfirmed_messages_take_bounded_memory_and_a_forgotten_one_is_never_confirmed():
    core = ReceiverCore(ReceiverConfig(auto_confirm=False, queue_size=1), 0.0)

    def arrive(sender_id, number):
        packet = Packet(sender_id, number, 0, 0, 16, True, Coding.PREFIX, b"21.5")
        core.on_packet(packet, 20, sender_id, 0.0)
        return core.messages.pop()

    forgotten, sizes = arrive(1, 0), []
    for numbers in range(33_000), range(33_000, 34_000):
        for number in numbers:
            newest = arrive(2, number)
        sizes.append(footprint(core))
    assert sizes[1] <= sizes[0] + 100

    core.confirm(forgotten)
    core.on_packet(Packet(1, 1, 0, 1, 16, True, Coding.PREFIX, b"21.6"), 20, 1, 0.0)
    core.confirm(core.messages.pop())
    core.confirm(newest)
    assert [core.poll(0.0)[1], core.poll(0.0)] == [2, None]


def test_confirming_is_refused_where_it_would_mean_nothing():
    with pytest.raises(ConfigError, match="auto_confirm=False"):
        ReceiverCore(ReceiverConfig(), 0.0).confirm(Message(b"", 0, 0, 0, False))
