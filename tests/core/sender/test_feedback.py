"""What one feedback frame confirms, and what it teaches."""

import pytest
from kits.world import Path, World
from scripted_receiver import ScriptedReceiver

from alc_proto.core.saved import SavedState


def test_an_ack_confirms_its_packets_message_and_plain_repeats_beyond_a_gap():
    peer = ScriptedReceiver(scheme="repetition", b=2)
    peer.answer(peer.stream(4), pending=4, beta=2)
    assert peer.confirmed == [2, 3]


def test_a_nack_confirms_only_what_lies_before_u():
    peer = ScriptedReceiver(scheme="repetition", b=2)
    peer.answer(peer.stream(4), missed=1, pending=3, beta=1)
    assert peer.confirmed == [0]


@pytest.mark.parametrize(("missed", "confirmed"), [(1, [2, 3]), (2, [3]), (3, []), (4, []), (9, [])])
def test_a_nack_confirms_nothing_that_expired_in_the_ticks_that_it_missed(missed, confirmed):
    peer = ScriptedReceiver(window=4, deadline=100, scheme="none")
    peer.answer(peer.stream(4), missed=missed)
    assert (peer.confirmed, peer.stats.dropped) == (confirmed, {})


def test_only_the_first_ack_of_a_newer_packet_measures_the_round_trip():
    peer = ScriptedReceiver(scheme="none")
    peer.stream(2)
    older, newer = peer.packets
    peer.wait(0.25)
    peer.answer(newer, pending=2, beta=1)
    peer.wait(2)
    peer.answer(newer, pending=2, beta=1)
    peer.answer(older)
    peer.answer(newer, missed=1)
    assert (peer.stats.rtt, peer.confirmed) == (0.25, [0, 1])


@pytest.mark.parametrize(
    ("named", "missed", "repeated"),
    [(3, 0, 0), (2, 1, 0), (2, 0, 3)],
    ids=["its ACK", "a NACK for its tick", "an older ACK"],
)
def test_u_leads_the_repairs_only_if_the_latest_packet_was_answered(named, missed, repeated):
    peer = ScriptedReceiver(scheme="repetition", b=2)
    peer.stream(4)
    peer.answer(peer.packets[named], missed=missed, pending=named + 1, beta=1)
    assert peer.stream(1).masks == [1 << repeated]


@pytest.mark.parametrize(("scheme", "oldest"), [("windowed", 2), ("blind", 0)])
def test_confirmed_messages_leave_the_window_unless_the_scheme_is_blind(scheme, oldest):
    peer = ScriptedReceiver(scheme=scheme)
    peer.answer(peer.stream(4), pending=2, beta=1)
    assert peer.stream(1).oldest == oldest


def test_confirmed_messages_do_not_come_back_when_an_older_one_reaches_its_deadline():
    world = World(interval=1.0, window=4, deadline=10, scheme="none", forward=Path(lose_next=1))
    world.stream(20, gap=1)
    assert {packet.span for _, _, packet in world.packets[6:]} == {0}


def test_the_scheme_hears_that_a_link_is_clean_and_stops_repairing():
    world = World(interval=1.0, scheme="adaptive", back=Path(delay=2.5))
    world.stream(100)
    assert not any(packet.masks for _, _, packet in world.packets[60:])


def test_a_lost_message_that_fills_the_window_is_not_blamed_on_a_one_way_link(caplog):
    world = World(window=4, scheme="none", forward=Path(lose_next=1))
    lost, *_ = world.stream(4, gap=1)
    world.settle()
    assert not lost.outcome
    assert not caplog.records


def test_the_tail_counts_afresh_when_a_message_is_confirmed():
    peer = ScriptedReceiver(scheme="windowed", tail=2)
    peer.stream(2)
    peer.wait(5)
    assert peer.packets[-1].repeat == 2
    peer.answer(peer.packets[0])
    peer.wait(5)
    assert peer.packets[-1].repeat == 4


def test_a_tail_that_keeps_making_progress_ends_when_its_names_run_out():
    peer = ScriptedReceiver(interval=None, window=256, deadline=1e4, scheme="repetition", b=1, tail=255)
    for _ in range(256):
        peer.send()
    peer.wait(10)
    for _ in range(300):
        latest = peer.packets[-1]
        peer.answer(latest, pending=latest.span + 1, beta=1)  # confirms its plain repeat alone
        peer.wait(1)
    assert peer.packets[-1].repeat == 255


def test_feedback_for_a_packet_long_forgotten_is_dropped():
    peer = ScriptedReceiver(scheme="none")
    peer.stream(200)
    peer.answer(peer.packets[-2 * 16])
    peer.answer(peer.packets[0])
    assert (peer.stats.feedback_frames, peer.stats.dropped) == (1, {"other_run": 1})


def test_a_compact_number_that_comes_round_again_names_the_newer_packet():
    peer = ScriptedReceiver(SavedState([], 0), compact=True, symbol_size=4, scheme="none")
    peer.stream(1)
    for _ in range((1 << peer.sender.codec.seq_bits) - 1):  # each expires before it is polled for
        peer.sender.send(bytes(4), peer.now)
        peer.now += 100
        assert peer.sender.poll(peer.now) is None
    peer.answer(peer.stream(1))
    assert peer.confirmed == [0]
    assert peer.stream(200).number == peer.packets[1].number + 200


def test_a_buffer_that_changes_after_send_is_sent_as_it_was():
    peer = ScriptedReceiver()
    peer.send()
    buffer = bytearray(b"before")
    peer.send(buffer)
    buffer[:] = b"after!"
    peer.wait(1)
    assert peer.packets[1].message == b"before"
