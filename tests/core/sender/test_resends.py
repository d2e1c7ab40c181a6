"""Messages that leave the window unconfirmed, and a window that a new receiver refuses."""

import pytest
from kits.tunnel import Tunnel, path
from kits.world import KEY

from alc_proto import ReceiverConfig, ReceiverCore, SenderConfig, SenderCore


def resends(tunnel):
    return [packet for _, packet in tunnel.packets if packet.is_resend]


def outage(tunnel, start, end):
    tunnel.run(start).out.loss = 1
    tunnel.run(end).out.loss = 0


@pytest.mark.parametrize("key", [None, KEY])
def test_an_outage_longer_than_the_window_is_made_good(key):
    tunnel = Tunnel(*path(0.2), deadline=2, key=key)
    tunnel.produce(2400, 2000)
    outage(tunnel, 0.5, 0.8)
    stats = tunnel.run().receiver.stats
    assert (tunnel.missed(), tunnel.sender.stats.confirmed, stats.expired) == (0, 2400, 0)
    assert 300 < len(resends(tunnel)) < 1.5 * 600


def test_a_resend_that_is_lost_goes_again():
    tunnel = Tunnel(*path(0.05, 0.3), waits=True, scheme="repetition", b=1)
    tunnel.produce(1000)
    assert len(tunnel.run().delivered) == 1000
    assert max(packet.repeat for packet in resends(tunnel)) > 129


def test_an_outage_before_the_first_feedback_is_made_good():
    tunnel = Tunnel(*path(0.6), deadline=1.5)
    tunnel.produce(600, 500)
    outage(tunnel, 0.05, 0.25)
    assert tunnel.run().missed() == 0


@pytest.mark.parametrize("options", [{"tail": 0}, {"scheme": "none"}], ids=str)
def test_a_sender_without_a_tail_sends_no_repair_only_packet_of_any_kind(options):
    tunnel = Tunnel(*path(0.2, 0.1), deadline=1, **options)
    tunnel.produce(1000, 1000)
    tunnel.run(0.5).back.loss = 1
    assert tunnel.run().sender.stats.repair_packets == 0


@pytest.mark.parametrize("waits", [True, False])
def test_a_receiver_that_restarts_with_a_smaller_max_window_is_found_again(waits):
    tunnel = Tunnel(*path(0.1), waits=waits, deadline=2)
    tunnel.produce(3000, 500)
    tunnel.run(2)
    assert tunnel.packets[-1][1].window == 256
    tunnel.restart_receiver(max_window=16)
    assert tunnel.run().missed(tunnel.between(2)) == 0
    assert tunnel.packets[-1][1].window == 16


def test_a_resend_that_overtakes_a_plain_repeat_confirms_nothing_falsely():
    sender = SenderCore(SenderConfig(scheme="repetition", deadline=4), 0.0)
    first, second = ReceiverCore(ReceiverConfig(), 0.0), ReceiverCore(ReceiverConfig(), 0.0)
    datagrams = {}

    def poll(now):
        for datagram in iter(lambda: sender.poll(now), None):
            packet = sender.codec.parse_packet(datagram)
            datagrams[packet.number % 2**20, packet.repeat] = datagram

    for n in range(20):
        sender.offer(b"%d" % n, 0.0)
    poll(0.0)
    first.receive(datagrams[19, 0], "a", 0.01)  # its answer draws resends of what has left the window
    sender.receive(first.poll(0.05)[0], 0.05)
    poll(0.06)
    sender.outcomes.clear()

    # Packet 2 repeats messages 0 and 1, but the resend of 1 has told a new receiver that 0 is given up.
    for name in (1, 128), (2, 0):
        second.receive(datagrams[name], "a", 1.0)
        sender.receive(second.poll(1.0)[0], 1.0)
    assert [message.seq for message in second.messages] == [seq for seq, _ in sender.outcomes] == [1, 2]


@pytest.mark.parametrize("tail", [1, 4])
def test_one_report_draws_no_more_than_a_tail_of_repair_only_packets(tail):
    sender = SenderCore(SenderConfig(b=1, tail=tail, window=16), 0.0)
    receiver = ReceiverCore(ReceiverConfig(), 0.0)
    for _ in range(16):
        sender.send(b"x", 0.0)
        last = sender.poll(0.0)
    receiver.receive(last, "a", 0.01)
    sender.receive(receiver.poll(0.03)[0], 0.04)
    assert len(list(iter(lambda: sender.poll(0.04), None))) == tail
