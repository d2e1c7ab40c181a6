"""What a sender without an interval is told: fewer ACKs, and a grant of window and room."""

from functools import partial
from itertools import pairwise

import pytest
from kits.oracle import footprint
from kits.world import Path, World

from alc_proto import ReceiverConfig, ReceiverCore, SenderConfig, SenderCore
from alc_proto.coding.loss import RATES
from alc_proto.coding.vectors import COPY
from alc_proto.wire.frames import Packet
from alc_proto.wire.standard import Standard


def packets(count, sender_id=0, periodic=False):
    """From a sender with a window of 256 that hears nothing."""
    headers = [Packet(sender_id, n, 0, min(n, 255), 256, periodic, COPY, b"x") for n in range(count)]
    return list(map(Standard().build_packet, headers))


def answers(receiver, now):
    return [receiver.codec.parse_feedback(frame) for frame, _ in iter(lambda: receiver.poll(now), None)]


def feed(receiver, datagrams, now=0.0, gap=0.0):
    """The feedback, with a poll after each."""
    heard = []
    for n, datagram in enumerate(datagrams):
        receiver.receive(datagram, "a", now + n * gap)
        heard += answers(receiver, now + n * gap)
    return heard


@pytest.mark.parametrize(("gap", "fewest", "most"), [(0.011, 200, 200), (0.002, 40, 50), (0.0, 12, 20)])
def test_the_faster_the_packets_the_fewer_are_answered(gap, fewest, most):
    assert fewest <= len(feed(ReceiverCore(ReceiverConfig(), 0.0), packets(200), gap=gap)) <= most


def test_one_ack_stands_for_at_most_16_packets():
    numbers = [ack.number for ack in feed(ReceiverCore(ReceiverConfig(), 0.0), packets(400))]
    assert max(later - earlier for earlier, later in pairwise(numbers)) == 16


def test_the_last_ack_waits_at_most_10_ms_and_not_at_all_on_release():
    for release in False, True:
        receiver, datagrams = ReceiverCore(ReceiverConfig(), 0.0), packets(12)
        assert len(feed(receiver, datagrams)) == 8
        assert (receiver.next_wakeup(), answers(receiver, 0.009)) == (0.01, [])
        if release:
            receiver.release_acks()
        [ack] = answers(receiver, 0.009 if release else 0.01)
        assert (ack.number, ack.pending) == (11, 0)


def test_a_loss_is_reported_at_once():
    receiver, datagrams = ReceiverCore(ReceiverConfig(), 0.0), packets(13)
    feed(receiver, datagrams[:11])
    [ack] = feed(receiver, datagrams[12:])
    assert (ack.pending, ack.beta) == (2, 1)


def test_reordering_is_neither_taken_for_loss_nor_answered_packet_by_packet():
    datagrams = packets(400)
    swapped = [datagrams[n ^ 1] for n in range(400)]
    heard = feed(ReceiverCore(ReceiverConfig(), 0.0), swapped, gap=0.0005)
    assert len(heard) < 100
    assert RATES[heard[-1].loss] <= 0.06


def test_packets_that_are_read_together_share_an_ack():
    receiver = ReceiverCore(ReceiverConfig(), 0.0)
    for datagram in packets(6):
        receiver.receive(datagram, "a", 0.0)
    assert [ack.number for ack in answers(receiver, 0.0)] == [0, 5]


@pytest.mark.parametrize("window", [1, 2, 4, 8])
@pytest.mark.parametrize("delay", [0.0001, 0.05])
def test_a_sender_that_waits_for_its_acks_is_not_slowed(window, delay):
    world = World(window=window, forward=Path(delay=delay), back=Path(delay=delay))
    world.stream(80)
    world.settle()
    assert world.now == pytest.approx(80 / window * 2 * delay)


@pytest.mark.parametrize("options", [{}, {"window": 64}], ids=str)
def test_a_sender_whose_span_stays_long_while_it_waits_for_each_ack_is_hardly_slowed(options):
    world = World(scheme="blind", forward=Path(delay=0.0001), back=Path(delay=0.0001), **options)
    for _ in range(1000):
        world.send()
        world.settle()
    assert world.now < 1.15 * 1000 * 0.0002
    assert world.sender.stats.repair_packets <= 10


def test_a_small_window_on_a_lossy_link_has_every_packet_answered():
    world = World(window=16, forward=Path(loss=0.2), back=Path(loss=0.5))
    world.stream(500)
    assert world.receiver.stats.feedback_frames > 0.95 * world.receiver.stats.packets


def test_a_periodic_sender_is_answered_each_time_and_granted_nothing():
    heard = feed(ReceiverCore(ReceiverConfig(), 0.0), packets(50, periodic=True), gap=0.001)
    assert [(ack.max_window, ack.room) for ack in heard] == [(0, 0)] * 50


def test_the_room_shrinks_as_the_queue_fills():
    receiver = ReceiverCore(ReceiverConfig(queue_size=100), 0.0)
    rooms = [ack.room for ack in feed(receiver, packets(100), gap=0.02)]
    assert all(0.8 * (99 - n) - 4 <= room <= 99 - n for n, room in enumerate(rooms))


def test_busy_senders_share_the_room_and_idle_ones_give_it_back():
    receiver = ReceiverCore(ReceiverConfig(queue_size=1004), 0.0)
    first, later = packets(2, sender_id=9)
    *_, last = feed(receiver, [*(packets(1, sender_id=n)[0] for n in range(3)), first])
    assert last.room == 224  # 1000 / 4, rounded down to what the wire holds
    [alone] = feed(receiver, [later], now=3.0)
    assert alone.room == 896


@pytest.mark.parametrize(("options", "taken"), [({}, 3000), ({"queue_size": 1024}, 256 + 1024)], ids=str)
def test_only_a_queue_without_a_set_size_stretches(options, taken):
    receiver = ReceiverCore(ReceiverConfig(**options), 0.0)
    datagrams = packets(3000)
    for n in range(256):
        feed(receiver, [datagrams[n]], now=0.02 * n)
        receiver.messages.clear()
    feed(receiver, datagrams[256:], now=5.12, gap=0.02)
    assert receiver.stats.delivered == taken


def test_a_run_that_once_had_a_wide_window_holds_little_when_it_is_quiet():
    world = World(history=False, forward=Path(delay=0.05), back=Path(delay=0.05))
    world.stream(30, gap=1)
    before = footprint(world.receiver)
    world.stream(2000)
    world.stream(3, gap=1)
    assert footprint(world.receiver) < before + 30


@pytest.mark.parametrize(("senders", "rate", "at_once"), [(2, 20, 1), (4, 200, 1), (10, 200, 64)])
def test_senders_that_share_a_slow_consumer_all_lose_nothing(senders, rate, at_once):
    """In steps of 5 ms, which is also the delay each way."""
    receiver, each = ReceiverCore(ReceiverConfig(), 0.0), 1024 // senders + 8 * rate // senders
    cores = [SenderCore(SenderConfig(sender_id=n), 0.0) for n in range(senders)]
    out, back = [], []
    for step in range(3000):
        now = step / 200
        if step % (200 * at_once // rate) == 0:
            for _ in range(min(at_once, len(receiver.messages))):
                receiver.messages.popleft()
        for datagram, n in out:
            receiver.receive(datagram, n, now)
        for datagram, n in back:
            cores[n].receive(datagram, now)
        out, back = [], list(iter(partial(receiver.poll, now), None))
        for n, core in enumerate(cores):
            out += [(datagram, n) for datagram in iter(partial(core.poll, now), None)]
            while core.stats.accepted < each and core.has_room():
                core.send(b"x", now)
                out += [(datagram, n) for datagram in iter(partial(core.poll, now), None)]
    assert [core.stats.confirmed for core in cores] == [each] * senders


def test_a_queue_that_has_stretched_takes_messages_while_it_shrinks_back():
    receiver, datagrams = ReceiverCore(ReceiverConfig(), 0.0), packets(3000)
    for datagram in datagrams[:256]:
        feed(receiver, [datagram])
        receiver.messages.clear()
    feed(receiver, datagrams[256:], now=1.0, gap=0.02)
    newcomers = [packets(1, sender_id=n)[0] for n in range(1, 101)]
    for newcomer in newcomers:
        receiver.messages.popleft()
        feed(receiver, [newcomer], now=100.0)
    assert receiver.stats.delivered - 3000 == pytest.approx(75, abs=1)
