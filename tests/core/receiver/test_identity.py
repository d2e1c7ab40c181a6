"""Which run a packet belongs to, at the edges: wraps, silences and stalls."""

import pytest
from kits.world import KEY, World
from scripted_sender import ScriptedSender

SILENCE = 18  # seconds, and more than a compact window of 16 ticks and one


def test_a_run_is_followed_across_one_wrap_after_another():
    sender = ScriptedSender()
    sender.stream(range(0, 4 << 20, 1 << 19))
    assert (len(sender.delivered), sender.stats.senders) == (8, 1)


def test_a_compact_sender_with_a_key_of_its_own_is_known_at_any_address():
    world = World(
        compact=True, symbol_size=4, interval=1.0, key=KEY, receiving={"key": None, "sender_keys": {0: KEY}}
    )
    world.stream(1, gap=1)
    world.inject(world.packets[0][1], "elsewhere")
    assert world.receiver.stats.dropped == {"duplicate": 1}


def test_without_a_key_a_compact_packet_may_be_a_window_late_and_no_more():
    sender = ScriptedSender(compact=True, window=16)
    sender.stream([100, 84, 83])
    assert (sender.delivered, sender.stats.dropped) == ([100, 84], {"stale": 1})


def test_after_a_silence_nothing_is_acked_that_reaches_back_to_old_numbers():
    sender = ScriptedSender(compact=True)
    sender.stream([100], gap=SILENCE)
    assert sender.send(101, span=1, masks=[0b01]) is None
    assert sender.send(102, span=1)
    assert (sender.delivered, sender.stats.dropped) == ([100, 101, 102], {"ambiguous": 1})


def test_after_a_silence_numbers_far_below_the_old_ones_are_a_new_run():
    sender = ScriptedSender(compact=True)
    sender.stream([99, 100])
    sender.wait(SILENCE)
    assert sender.stream([50, 51]) == [50, 51]
    assert (sender.delivered, sender.stats.senders) == ([99, 100, 50, 51], 1)


@pytest.mark.parametrize("compact", [True, False])
def test_after_a_stall_the_backlog_is_delivered_and_is_acked_only_if_it_has_run_ids(compact):
    sender = ScriptedSender(**{"compact": True} if compact else {})
    sender.stream([0])
    if sender.receiver.identity.longest_stall < 10:
        sender.receiver.identity.resumed(sender.now)
    assert sender.stream([1, 2], gap=0) == ([] if compact else [1, 2])
    assert sender.delivered == [0, 1, 2]
    sender.wait(3)
    assert sender.send(3)


def test_packets_of_a_backlog_are_not_combined():
    sender = ScriptedSender(compact=True)
    sender.receiver.identity.resumed(sender.now)
    sender.send(0)
    sender.send(2, span=2, masks=[0b011])
    assert sender.delivered == [0, 2]


def test_a_run_with_two_packets_outlasts_any_number_of_runs_with_one():
    sender = ScriptedSender(max_senders=8)
    for stranger in range(1, 40):
        sender.send(0, sender_id=stranger)
        if stranger == 20:
            sender.stream([0, 1], gap=0)
    sender.send(1)
    assert sender.stats.dropped == {"duplicate": 1}
