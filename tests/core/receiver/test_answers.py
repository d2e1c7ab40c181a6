"""Which packets draw an ACK, and what it says."""

import pytest
from scripted_sender import ScriptedSender

from alc_proto.coding.vectors import PREFIX, XOR


def after_message_0_expired_undelivered():
    sender = ScriptedSender(window=4)
    sender.send(5, span=3)
    return sender


def test_an_overtaken_packet_is_not_acked_if_its_plain_repeat_came_too_late():
    sender = after_message_0_expired_undelivered()
    assert sender.send(2, span=2, masks=[0b001]) is None
    assert sender.delivered == [5, 2]


def test_an_overtaken_packet_is_acked_if_its_plain_repeat_was_delivered():
    sender = after_message_0_expired_undelivered()
    assert sender.send(3, span=3, masks=[0b0100]).number == 3
    assert sender.delivered == [5, 3, 2]


def test_an_overtaken_packet_is_acked_if_only_a_coded_repair_came_too_late():
    sender = after_message_0_expired_undelivered()
    ack = sender.send(2, span=2, masks=[0b011])
    assert (ack.pending, ack.beta) == (3, 2)


@pytest.mark.parametrize(("periodic", "pending"), [(True, 3), (False, 4)])
def test_only_a_periodic_senders_oldest_message_is_past_saving_in_a_full_window(periodic, pending):
    assert ScriptedSender(window=4, periodic=periodic).send(3, span=3).pending == pending


@pytest.mark.parametrize(("coding", "need"), [(PREFIX, 0b1001), (XOR, 0)])
def test_a_message_that_an_equation_covers_is_missing_but_not_needed(coding, need):
    sender = ScriptedSender(coding=coding)
    sender.send(6, span=2, masks=[0b11])
    ack = sender.send(8, span=4)
    assert (ack.pending, ack.beta, ack.need) == (5, 3, need)


def test_an_overtaken_packets_ack_needs_nothing_newer_than_the_packet():
    sender = ScriptedSender(coding=PREFIX)
    sender.send(5, span=5)
    assert sender.send(2, span=2).need == 0b11


def test_an_overtaken_packets_ack_needs_u_alone_once_that_has_expired():
    sender = ScriptedSender(window=4, coding=PREFIX)
    sender.send(4, span=3)
    ack = sender.send(2, span=2)
    assert (ack.pending, ack.need) == (3, 1)


@pytest.mark.parametrize(
    ("options", "receiver_id"), [({"receiver_id": 7}, 7), ({"compact": True}, 0)], ids=str
)
def test_feedback_carries_the_receivers_id(options, receiver_id):
    assert ScriptedSender(**options).send(0).receiver_id == receiver_id


def test_a_new_address_may_be_sent_three_times_its_own_bytes_and_no_more():
    sender = ScriptedSender(window=64, interval=1.0)
    sender.stream(range(20))
    before = sender.stats.bytes_sent
    sender.send(20, "elsewhere", span=1, masks=[1])
    sender.wait(100)
    size = len(sender.datagram(20, span=1, masks=[1]))
    assert 2 * size < sender.stats.bytes_sent - before <= 3 * size


def test_credit_is_spent_to_the_last_byte():
    sender = ScriptedSender(window=64)
    sender.stream(range(20))  # so that the credit is a whole number of 20-byte frames
    sender.wait(100)
    assert sender.stats.bytes_sent == 3 * sender.stats.bytes_received


def test_a_frame_that_outgrows_the_dwell_limit_is_held_back_and_explained(caplog):
    sender = ScriptedSender(coding=PREFIX, airtime="bitrate:8000", dwell=0.0215)
    assert sender.send(1, span=1)
    sender.wait(0.1)
    assert sender.send(14, span=14) is None  # its need mask takes a second byte
    assert sender.stats.feedback_held == 1
    assert "more than the dwell limit" in caplog.text


def test_bytes_nacks_and_each_runs_messages_are_counted():
    sender = ScriptedSender(interval=1.0)
    packets = [{"number": 2, "span": 2, "masks": [0b001]}, {"number": 3, "span": 1}]
    for packet in packets:
        sender.send(**packet)
    sender.wait(3)
    [run] = sender.receiver.runs
    assert (run.delivered, run.recovered, run.expired) == (3, 1, 1)
    assert (sender.stats.feedback_frames, sender.stats.nacks) == (4, 2)
    assert sender.stats.bytes_received == sum(len(sender.datagram(**packet)) for packet in packets)


def test_silence_draws_no_nack_without_ticks_even_if_the_receiver_was_given_an_interval():
    sender = ScriptedSender(periodic=False, interval=1.0)
    assert sender.send(0)
    assert sender.wait(10) == []


def test_an_overtaken_packet_does_not_bring_back_the_nacks_that_a_bad_repair_ended():
    sender = ScriptedSender(interval=1.0)
    codec = sender.receiver.codec
    bad = codec.parse_packet(sender.datagram(2, span=2, masks=[0b001]))
    bad.symbols = [2]  # no marker ends it
    sender.receiver.receive(codec.build_packet(bad), "home", sender.now)
    sender.send(1, span=1)
    assert (sender.stats.dropped, sender.wait(10)) == ({"malformed": 1}, [])
