"""When one of two receivers counts as silent: after both many packets and a long time."""

from scripted_receiver import ScriptedReceiver

PATIENCE = 16  # seconds: four deadlines


def two_receivers():
    """Both have answered for a good while."""
    peer = ScriptedReceiver(receivers=2, window=4, scheme="none")
    for _ in range(2 * PATIENCE):
        packet = peer.stream(1)
        peer.answer(packet, receiver=0)
        peer.answer(packet, receiver=1)
    return peer


def one_word_confirms(peer):
    packet = peer.stream(1)
    peer.answer(packet, receiver=0)
    return packet.number in peer.confirmed


def test_many_unanswered_packets_silence_a_receiver_only_after_four_deadlines():
    peer = two_receivers()
    assert [one_word_confirms(peer) for _ in range(PATIENCE + 2)] == [False] * PATIENCE + [True] * 2


def test_a_long_time_silences_a_receiver_only_after_eight_packets():
    peer, confirms = two_receivers(), []
    for _ in range(8):
        peer.wait(10 * PATIENCE)
        confirms.append(one_word_confirms(peer))
    assert confirms == [False] * 7 + [True]


def test_the_other_receivers_nacks_are_not_unanswered_packets():
    peer = two_receivers()
    for _ in range(3):
        assert not one_word_confirms(peer)
        for missed in 1, 2, 3:
            peer.answer(peer.packets[-1], missed=missed, receiver=0)
        peer.wait(PATIENCE)
    assert not one_word_confirms(peer)
