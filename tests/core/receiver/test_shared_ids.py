"""Keyed compact senders that have one sender id, so that only their numbers tell them apart."""

import pytest
from kits.world import KEY
from scripted_sender import ScriptedSender

from alc_proto.wire.frames import Packet


def keyed(**options):
    return ScriptedSender(compact=True, key=KEY, **options)


@pytest.mark.parametrize("other", [100_000 - 60_000, 100_000 + 60_000, 1 << 31])
def test_senders_whose_numbers_are_far_apart_each_have_a_run(other):
    sender = keyed()
    numbers = [first + count for count in range(20) for first in (100_000, other)]
    assert sender.stream(numbers, gap=0.5) == sender.delivered == numbers
    assert (sender.stats.senders, sender.stats.dropped, sender.stats.expired) == (2, {}, 0)


def test_nothing_that_was_delivered_can_be_played_again():
    sender = keyed()
    numbers = [*range(0, 20_000, 1000), *range(30_000, 40_000, 1000)]
    sender.stream(numbers)
    sender.stream(range(0, 40_000, 500))
    assert len(set(sender.delivered)) == len(sender.delivered)
    assert sender.stats.senders == 2


def test_a_run_that_is_forgotten_leaves_its_numbers_free():
    sender = keyed(max_senders=2)
    numbers = [100_000 * each for each in (1, 2, 3, 4, 1)]
    sender.stream(numbers)
    assert (sender.delivered, sender.stats.senders) == (numbers, 2)


def test_senders_in_step_are_named_and_neither_answered_nor_mixed(caplog):
    sender = keyed()
    sender.stream([100])
    twin = Packet(0, 100, 0, 0, 16, True, sender.header["coding"], b"twin")
    sender.receiver.receive(sender.receiver.codec.build_packet(twin), None, sender.now)
    assert sender.stats.dropped == {"shared_id": 1}
    assert "give each its own sender id" in caplog.text

    assert sender.send(102, span=2, masks=[0b011]) is None
    assert not sender.wait(5)
    assert sender.delivered == [100, 102]
    assert sender.send(120)  # with no more such packets, the doubt ends within a window
