"""New, overtaken, repeated and stale packets, and what their timing shows."""

import pytest
from scripted_sender import ScriptedSender

from alc_proto.coding.loss import CLEAN, RATES
from alc_proto.coding.vectors import COPY

TAIL = {"repeat": 1, "masks": [1]}


@pytest.mark.parametrize("change", [{"window": 8}, {"periodic": False}, {"coding": COPY}], ids=str)
def test_options_cannot_change_within_a_run(change):
    sender = ScriptedSender()
    sender.send(0)
    assert sender.send(1, **change) is None
    assert (sender.delivered, sender.stats.dropped) == ([0], {"malformed": 1})


def test_the_history_holds_exactly_1024_messages():
    sender = ScriptedSender()
    sender.stream([1024, 1, 0])
    assert (sender.delivered, sender.stats.dropped) == ([1024, 1], {"stale": 1})


def test_a_late_original_of_a_recovered_message_is_not_delivered_again():
    sender = ScriptedSender()
    sender.send(1, span=1, masks=[0b01])
    assert sender.send(0)
    assert sender.delivered == [1, 0]


@pytest.mark.parametrize(
    ("newest", "overtaken"),
    [({"number": 1}, {"number": 0} | TAIL), ({"number": 0} | TAIL, {"number": 0})],
    ids=["by number", "by repeat"],
)
def test_nacks_name_the_newest_packet_and_not_the_last_to_arrive(newest, overtaken):
    sender = ScriptedSender(interval=1.0)
    sender.send(**newest)
    sender.wait(1)
    sender.send(**overtaken)
    [nack] = sender.wait(0.5)
    assert (nack.number, nack.repeat, nack.missed) == (newest["number"], newest.get("repeat", 0), 1)


def nacks_in_silence(sender, number, seconds):
    sender.send(number)
    return len(sender.wait(seconds))


def test_a_tail_packet_counts_as_one_tick():
    sender = ScriptedSender()
    sender.stream([0])
    for repeat in range(1, 10):
        sender.stream([0], repeat=repeat, masks=[1])
    assert nacks_in_silence(sender, 1, 4) == 3


def test_the_interval_is_learned_from_two_packets_and_one_pause_does_not_stretch_it():
    sender = ScriptedSender()
    sender.stream([0])
    assert nacks_in_silence(sender, 1, 3) == 2
    assert nacks_in_silence(sender, 2, 3) == 2


def test_the_learned_interval_follows_a_change():
    sender = ScriptedSender()
    sender.stream(range(30), gap=10)
    sender.stream(range(30, 40))
    assert nacks_in_silence(sender, 40, 4) == 3


def test_feedback_gives_the_loss_that_the_numbers_show():
    sender = ScriptedSender()
    sender.stream(number for number in range(300) if number % 5)
    assert RATES[sender.send(301).loss] == 0.2


def test_a_link_that_loses_nothing_is_reported_clean():
    sender = ScriptedSender()
    sender.stream(range(100))
    assert sender.send(100).loss == CLEAN


def test_an_outage_counts_as_no_more_than_a_window_of_losses():
    sender = ScriptedSender(window=16)
    sender.stream(range(150))
    assert RATES[sender.send(1000).loss] == pytest.approx(16 / 64, abs=0.05)


def test_no_interval_is_learned_from_a_sender_without_ticks():
    sender = ScriptedSender(periodic=False)
    sender.stream(range(5))
    assert [run.arrivals.interval() for run in sender.receiver.runs] == [None]


@pytest.mark.parametrize("periodic", [True, False])
def test_repair_only_packets_are_used_once_each_in_whatever_order(periodic):
    sender = ScriptedSender(periodic=periodic)
    late = [
        {"number": 2, "span": 2, "repeat": 1, "masks": [0b001]},
        {"number": 1, "span": 1, "repeat": 3, "masks": [0b010]},
    ]
    sender.send(2, span=2, repeat=2, masks=[0b100])
    for packet in late * 2:
        sender.send(**packet)
    assert (sender.delivered, sender.stats.dropped) == ([2, 0, 1], {"duplicate": 2})


def test_a_repair_only_packet_whose_messages_have_all_expired_is_stale():
    sender = ScriptedSender()
    sender.send(30, span=5)
    sender.send(24, span=5, repeat=1, masks=[0b100000])
    assert (sender.delivered, sender.stats.dropped) == ([30], {"stale": 1})


def test_a_loss_is_remembered_through_a_long_clean_stretch_and_then_forgotten():
    sender = ScriptedSender()
    sender.stream([0, *range(3, 1000)], gap=0)
    sender.stream([1, 1, 999, *range(1000, 1100), 2, 1101, 1100], gap=0)
    assert sorted(sender.delivered) == [0, 1, *range(3, 1102)]
    assert sender.stats.dropped == {"duplicate": 2, "stale": 1}
