"""Repairs that do not fit the packet or the airtime, and the messages that they must not hold up."""

import pytest
from scripted_receiver import ScriptedReceiver

from alc_proto.core.saved import SavedState

RADIO = {
    "airtime": "bitrate:8000,duplex",
    "duty_cycle": 0.5,
    "duty_period": 1000,
}  # a byte takes a millisecond
HEADER = 15  # bytes


def with_room_for(size, **options):
    """Half a period ago, an earlier run spent all of the airtime but this many bytes."""
    return ScriptedReceiver(SavedState([(500.0, 500 - size / 1000)], 0), **RADIO, **options)


def crowded():
    """Two messages so large that the second packet's repair did not fit beside it."""
    peer = ScriptedReceiver(scheme="repetition", mtu=100)
    peer.stream(2, bytes(60))
    return peer


def test_the_largest_message_fills_the_mtu():
    assert ScriptedReceiver(scheme="none", mtu=100).sender.max_message == 100 - HEADER


def test_an_overflow_takes_the_next_tick_and_the_waiting_message_the_one_after():
    peer = crowded()
    peer.send(b"next")
    peer.wait(2)
    assert [packet.message for packet in peer.packets[2:]] == [None, b"next"]


def test_an_overflow_does_not_wait_for_feedback_as_a_tail_does():
    peer = crowded()
    peer.wait(1)
    assert peer.times == [0, 1, 2]


def test_an_overflow_holds_no_more_repairs_than_were_left_out():
    peer = ScriptedReceiver(scheme="repetition", mtu=100, b=2)
    peer.stream(2, bytes(20))
    assert not peer.stream(1, bytes(70)).masks
    peer.answer(peer.packets[-1], pending=3, beta=2)
    peer.wait(3)
    assert [len(packet.masks) for packet in peer.packets[3:]] == [1, 2]


def test_an_overflow_is_dropped_once_all_is_confirmed():
    peer = crowded()
    peer.answer(peer.packets[-1])
    peer.send(b"next")
    peer.wait(1)
    assert [packet.message for packet in peer.packets[2:]] == [b"next"]


def test_an_overflow_gives_way_to_a_message_when_no_airtime_is_spare():
    peer = ScriptedReceiver(
        scheme="repetition", mtu=100, airtime="bitrate:8000,duplex", duty_cycle=0.03, duty_period=100
    )
    peer.stream(1)
    peer.stream(1, bytes(80))
    assert peer.stats.shed == 0
    peer.send(b"next")
    peer.wait(1)
    assert [packet.message for packet in peer.packets[2:]] == [b"next"]


@pytest.mark.parametrize("waiting", [True, False])
def test_an_overflow_that_the_duty_cycle_refuses_is_held_only_if_no_message_waits(waiting):
    peer = with_room_for(3 * HEADER + 2 * 60 + 4, scheme="repetition", mtu=100)
    peer.stream(2, bytes(60))
    if waiting:
        peer.send(b"next")
    peer.wait(1)
    assert (len(peer.packets), peer.stats.held) == ((3, 0) if waiting else (2, 1))


def test_a_held_tail_does_not_hold_up_a_message_that_fits():
    peer = with_room_for(2 * HEADER + 100, scheme="repetition", b=1)
    peer.send(bytes(100))
    peer.wait(2)
    assert (peer.stats.held, len(peer.packets)) == (1, 1)
    peer.send(b"")
    assert peer.times == [0, 2]


def test_holds_that_overlap_are_counted_once():
    peer = with_room_for(0, scheme="none")
    peer.send()
    whole = peer.stats.held_for
    peer.wait(100)
    peer.send()
    assert (peer.stats.held, peer.stats.held_total) == (2, pytest.approx(whole))


@pytest.mark.parametrize(("spare", "expected"), [(1000, (None, 2)), (0, (bytes(4), 0))])
def test_a_deferred_message_takes_its_slot_back_when_repairs_are_shed(spare, expected):
    def play(peer):
        for _ in range(30):  # only a receiver that answers often gets a message deferred
            peer.answer(peer.stream(1))
        for sent in range(1, 7):  # the next two messages stay missing
            beta = min(sent, 2)
            peer.answer(peer.stream(1), pending=sent, beta=beta, need=(1 << beta) - 1)
        return peer

    before = play(ScriptedReceiver(window=8, b=2)).stats.bytes_sent
    packet = play(with_room_for(before + HEADER + 4 + spare, window=8, b=2)).stream(1)
    assert (packet.message, len(packet.masks)) == expected


def test_saved_airtime_comes_back_a_moment_late_since_it_was_saved_before_it_was_spent():
    peer = ScriptedReceiver(SavedState([(995.0, 500.0)], 0), scheme="none", **RADIO)
    peer.send()
    peer.wait(10)
    assert peer.times == [pytest.approx(6)]


def test_saved_airtime_means_nothing_to_a_radio_without_a_duty_cycle():
    peer = ScriptedReceiver(SavedState([(0.0, 500.0)], 0), airtime="bitrate:8000,duplex")
    peer.send()
    assert (peer.times, peer.stats.airtime) == ([0], pytest.approx((HEADER + 4) / 1000))


def test_a_region_brings_its_duty_cycle():
    peer = ScriptedReceiver(
        SavedState([(0.0, 36.0)], 0), interval=10.0, airtime="bitrate:8000,duplex", region="eu868"
    )
    peer.send()
    assert (peer.packets, peer.stats.held) == ([], 1)


@pytest.mark.parametrize("size", [4, 40, 100])
@pytest.mark.parametrize("headroom", [1.1, 1.5])
def test_repairs_use_the_airtime_that_messages_leave_and_never_make_one_wait(headroom, size):
    allowed = headroom * (HEADER + size)  # bytes a second
    peer = ScriptedReceiver(
        scheme="repetition", airtime="bitrate:8000,duplex", duty_cycle=allowed / 1000, duty_period=100
    )
    peer.stream(400, bytes(size))
    assert peer.times == list(range(400))
    assert peer.stats.bytes_sent > 0.85 * 400 * allowed


def test_a_shorter_hold_takes_nothing_off_the_total():
    saved = SavedState([(800.0, 0.05), (500.0, 499.835)], 0)  # 115 bytes are left, and 50 come back early
    peer = ScriptedReceiver(saved, scheme="repetition", b=1, **RADIO)
    peer.send(bytes(100))
    peer.wait(2)
    total = peer.stats.held_total
    peer.send(b"")
    assert peer.stats.held_for < total == peer.stats.held_total
