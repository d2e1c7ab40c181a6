"""A source that cannot wait: its deadlines run from arrival, and fresh messages go before stale ones.

The tunnel's own checks fail a test in which anything is transmitted past its deadline.
"""

from random import Random
from statistics import median

import pytest
from kits.tunnel import Leg, Tunnel, path
from kits.world import KEY, SCHEMES

from alc_proto import MessageSizeError, ReceiverConfig, ReceiverCore, SenderConfig, SenderCore

DUTY = {"airtime": "bitrate:80000,duplex", "duty_cycle": 0.05, "duty_period": 2}


@pytest.mark.parametrize(
    ("limit", "named"),
    [
        ({"interval": 0.1}, "the interval of 100 ms"),
        ({"window": 2}, "the window allows 2"),
        (DUTY, "duty cycle"),
    ],
)
def test_under_overload_fresh_messages_go_and_the_drops_are_reported(limit, named, caplog):
    tunnel = Tunnel(*path(0.2), deadline=1, **limit)
    tunnel.produce(800, 40)
    stats = tunnel.run(10).sender.stats
    assert stats.unsent > 200
    reports = [line for line in caplog.messages if line.startswith("dropping stale messages")]
    assert len(reports) == 2
    assert all(named in line for line in reports)

    tunnel.run()
    assert 170 < len(tunnel.delivered) == stats.confirmed == 800 - stats.unsent
    assert (stats.accepted, stats.unconfirmed) == (800, stats.unsent)
    assert max(tunnel.delays()) <= 1
    assert median(tunnel.delays()) < 0.2


@pytest.mark.parametrize("stall", [5.0, 5.03, 5.07, 0.55, 0.25])
@pytest.mark.parametrize("interval", [0.1, None])
def test_after_a_stall_the_delay_is_back_to_normal_within_two_deadlines(interval, stall):
    tunnel = Tunnel(*path(0.02), deadline=1, **({"interval": interval} if interval else {}))
    tunnel.produce(150, 10)
    tunnel.stall_sender(2.01, stall)
    after = tunnel.run().between(2.01 + stall + 2)
    assert len(tunnel.delays(after)) == len(after)
    assert max(tunnel.delays(after)) < 0.01 + 0.026


@pytest.mark.parametrize("excess", [0.02, 0.2])
def test_a_source_that_is_a_little_fast_loses_only_its_excess(excess):
    tunnel = Tunnel(*path(0.02), interval=0.1, deadline=1)
    tunnel.produce(2000, 10 * (1 + excess))
    tunnel.run()
    assert len(tunnel.delivered) > 0.985 * 2000 / (1 + excess)
    assert max(tunnel.delays()) < 0.4


def test_a_burst_that_can_go_in_time_goes_whole_and_in_order(caplog):
    tunnel = Tunnel(interval=0.1, deadline=1)
    tunnel.produce(9)
    assert list(tunnel.run().delivered) == list(range(9))
    assert not caplog.records


def test_a_fresh_message_does_not_wait_for_a_stale_burst():
    tunnel = Tunnel(interval=0.1, deadline=2)
    tunnel.produce(100)
    tunnel.run(1.05)
    fresh = tunnel.produce(1)
    [delay] = tunnel.run().delays(fresh)
    assert delay < 0.1


def test_dropped_messages_leave_no_gap_in_the_numbers():
    tunnel = Tunnel(interval=0.1, deadline=1)
    tunnel.produce(200, 40)
    assert tunnel.run().sender.stats.unsent > 100
    assert (tunnel.receiver.stats.expired, tunnel.receiver.stats.recovered) == (0, 0)


def test_age_counts_against_the_deadline(caplog):
    sender = SenderCore(SenderConfig(deadline=1), 10.0)
    sender.offer(b"stale", 10.0, age=1.0)
    assert (sender.poll(10.0), sender.idle, sender.stats.unsent) == (None, True, 1)
    assert "read too late" in caplog.text
    sender.offer(b"old", 10.0, age=0.75)
    assert sender.poll(10.0)
    sender.poll(10.25)
    assert (sender.idle, sender.stats.unconfirmed, sender.stats.unsent) == (True, 2, 1)


@pytest.mark.parametrize("age", [-1, float("nan")])
def test_a_bad_age_or_size_is_refused_and_counts_nothing(age):
    sender = SenderCore(SenderConfig(), 0.0)
    with pytest.raises(ValueError, match="an age is 0 or more seconds"):
        sender.offer(b"x", 0.0, age=age)
    with pytest.raises(MessageSizeError):
        sender.offer(bytes(5000), 0.0)
    assert (sender.idle, sender.stats.accepted) == (True, 0)


def test_send_waits_behind_offers_and_abandon_ends_them():
    sender = SenderCore(SenderConfig(interval=1.0), 0.0)
    for _ in range(3):
        sender.offer(b"x", 0.0)
    assert sender.poll(0.0) and not sender.poll(0.0)
    assert (sender.has_room(), sender.idle, sender.next_wakeup()) == (False, False, 1.0)
    sender.abandon()
    assert (sender.idle, sender.stats.unconfirmed, sender.stats.unsent) == (True, 3, 2)


@pytest.mark.parametrize(
    ("options", "legs"),
    [
        ({"airtime": "bitrate:4800,duplex"}, {}),
        ({"airtime": "bitrate:4800,half-duplex"}, {}),
        ({"interval": 0.2}, {}),
        ({"window": 1}, {"delay": 0.1}),
        ({}, {"rate": 5, "buffer": 100}),
        ({}, {"rate": 5, "buffer": 2}),
    ],
    ids=str,
)
def test_neither_kind_of_source_shuts_the_other_out(options, legs):
    tunnel = Tunnel(Leg(**legs), size=60, **options)
    offered = tunnel.produce(600, 10)
    tunnel.run(10)
    for _ in range(300):
        tunnel.entrance.send(tunnel.message(len(tunnel.produced)))
        tunnel.produced.append(tunnel.now)
    tunnel.run(60)
    sent = [time for time, packet in tunnel.packets if int.from_bytes((packet.message or b"")[:4]) >= 600]
    assert (len(sent) >= 5, sent[0] < 11) == (True, True)
    assert len(tunnel.delays(offered[100:])) >= 100


def test_the_backlog_is_bounded():
    sender = SenderCore(SenderConfig(interval=3600), 0.0)
    for _ in range(17_000):
        sender.offer(b"x", 0.0)
    assert sender.stats.unsent == 17_000 - 16_384


def test_a_full_receiver_is_sent_only_fresh_messages(caplog):
    tunnel = Tunnel(*path(0.02), deadline=1, receiving={"queue_size": 50})
    tunnel.consumes = 40
    tunnel.produce(2000, 200)
    tunnel.run()
    assert "the receiver's queue" in caplog.text
    assert tunnel.sender.stats.packets < 2000
    assert len(tunnel.delivered) > 380


@pytest.mark.parametrize("seed", range(24))
def test_promises_hold_for_any_offers(seed):
    rng = Random(seed)
    options = rng.choice([{}, {}, {"window": 8}, {"interval": 0.02}, DUTY, DUTY | {"interval": 0.2}])
    legs = path(
        rng.choice([0.01, 0.3]), rng.choice([0, 0.3]), rng.choice([0, 0.5, 1]), rng.choice([None, 0.1])
    )
    legs[1].outage = None
    options = options | {
        "scheme": rng.choice(SCHEMES),
        "key": rng.choice([None, KEY]),
        "deadline": rng.choice([0.4, 3]),
    }
    tunnel = Tunnel(*legs, seed=seed, size=rng.choice([4, 32, 32, 700]), **options)
    for _ in range(4):
        tunnel.produce(80, rng.choice([20, 500]), rng.choice([1, 40]))
    tunnel.stall_sender(rng.random(), 2 * rng.random())
    stats = tunnel.run().sender.stats
    assert stats.accepted == stats.confirmed + stats.unconfirmed == 320
    assert stats.confirmed <= len(tunnel.delivered) <= 320 - stats.unsent


@pytest.mark.parametrize("interval", [None, 0.1])
def test_an_offer_after_a_long_pause_carries_nothing_from_before_it(interval):
    tunnel = Tunnel(scheme="blind", deadline=1, **({"interval": interval} if interval else {}))
    tunnel.produce(1)
    tunnel.run().now = 3600
    tunnel.produce(1)
    assert [packet.span for _, packet in tunnel.run().packets] == [0, 0]


@pytest.mark.parametrize(("interval", "times"), [(None, [0, 0]), (1.0, [0, 1])])
def test_an_offer_behind_a_sent_message_goes_next(interval, times):
    sender, now, sent = SenderCore(SenderConfig(scheme="none", interval=interval), 0.0), 0.0, []
    sender.send(b"sent", now)
    sender.offer(b"offered", now)
    while not sender.idle:
        while sender.poll(now):
            sent.append(now)
        now = sender.next_wakeup()
    assert sent == times


def test_a_round_trip_measured_across_a_stall_does_not_shut_out_aged_offers():
    sender, receiver = SenderCore(SenderConfig(deadline=1), 0.0), ReceiverCore(ReceiverConfig(), 0.0)
    sender.offer(b"first", 0.0)
    receiver.receive(sender.poll(0.0), "a", 0.01)
    sender.receive(receiver.poll(0.01)[0], 2.0)
    sender.offer(b"aged", 3.0, age=0.6)
    assert b"aged" in sender.poll(3.0)


def test_a_report_of_no_room_does_not_hold_offers_back_once_feedback_has_stopped():
    tunnel = Tunnel(*path(0.02), deadline=1, receiving={"queue_size": 50})
    tunnel.consumes = 20
    tunnel.produce(1000, 200)
    tunnel.run(2)
    tunnel.back.loss, tunnel.consumes = 1, 1000
    assert tunnel.run().missed(tunnel.between(3.5)) == 0
