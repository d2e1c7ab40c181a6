"""How many messages a source that can wait gets in flight, with no window and no interval set."""

import logging

import pytest
from kits.tunnel import Leg, Tunnel, path
from kits.world import KEY, SCHEMES


def assert_nothing_lost(tunnel):
    tunnel.run()
    stats = tunnel.sender.stats
    assert len(tunnel.delivered) == stats.confirmed == len(tunnel.produced)
    assert (stats.dropped, tunnel.receiver.stats.expired) == ({}, 0)


@pytest.mark.parametrize(
    ("round_trip", "rate", "loss"), [(0.6, 500, 0), (0.6, 200, 0.2), (0.6, 2000, 0), (2.0, 100, 0)]
)
def test_it_keeps_up_with_its_source_after_a_few_round_trips(round_trip, rate, loss):
    tunnel = Tunnel(*path(round_trip, loss, loss), waits=True, deadline=10)
    tunnel.produce(int(10 * round_trip * rate), rate)
    assert_nothing_lost(tunnel)
    assert max(tunnel.delays(tunnel.between(9 * round_trip))) < (3 if loss else 0.6) * round_trip


@pytest.mark.parametrize("scheme", SCHEMES[:-1])
def test_every_scheme_outgrows_its_window_and_loses_nothing(scheme):
    tunnel = Tunnel(*path(0.2, 0.2, 0.2), waits=True, scheme=scheme, key=KEY)
    tunnel.produce(1200)
    assert_nothing_lost(tunnel)
    assert tunnel.now < 1200 / 16 * 0.2 / 3
    names = [(packet.number, packet.repeat) for _, packet in tunnel.packets]
    assert len(set(names)) == len(names)


@pytest.mark.parametrize(("max_window", "widest"), [(16, 16), (100, 64), (256, 256)])
def test_the_window_grows_no_further_than_the_receiver_accepts(max_window, widest):
    tunnel = Tunnel(*path(0.2, 0.1), waits=True, receiving={"max_window": max_window})
    tunnel.produce(1500)
    assert_nothing_lost(tunnel)
    assert max(packet.window for _, packet in tunnel.packets) == widest
    assert tunnel.receiver.stats.dropped == {}


def test_a_window_that_cannot_grow_loses_nothing_on_a_short_path():
    tunnel = Tunnel(Leg(0.0001, 0.2, rate=5000), Leg(0.0001, 0.5), waits=True, scheme="selective")
    tunnel.produce(2000)
    assert_nothing_lost(tunnel)


def test_slow_traffic_keeps_the_first_window():
    tunnel = Tunnel(*path(0.05, 0.1), waits=True)
    tunnel.produce(200, 20)
    assert {packet.window for _, packet in tunnel.run().packets} == {16}


@pytest.mark.parametrize("queue", [{}, {"queue_size": 10}, {"queue_size": 300}], ids=str)
@pytest.mark.parametrize("loss", [0, 0.2])
def test_a_slow_consumer_loses_nothing(loss, queue):
    tunnel = Tunnel(*path(0.1, loss, loss), waits=True, receiving=queue)
    tunnel.consumes = 20
    size = queue.get("queue_size", 1024)
    tunnel.produce(size + 200)
    assert_nothing_lost(tunnel)
    assert size - 8 <= tunnel.longest_queue <= size + 16


def test_a_consumer_that_slows_down_at_full_speed_loses_nothing():
    tunnel = Tunnel(*path(0.3), waits=True)
    tunnel.produce(9000)
    stats = tunnel.sender.stats
    while stats.accepted - stats.confirmed < 1500:
        assert not tunnel.run(tunnel.now + 0.01).sender.idle
    tunnel.consumes = 50
    assert_nothing_lost(tunnel)
    assert tunnel.longest_queue > 2000


@pytest.mark.parametrize(("rate", "buffer"), [(10, 1000), (100, 1000), (50, 10), (500, 20)])
def test_a_slow_link_is_filled_and_not_buried(rate, buffer):
    tunnel = Tunnel(Leg(0.05, rate=rate, buffer=buffer), Leg(0.05), waits=True)
    tunnel.produce(min(20 * rate, 2000))
    assert_nothing_lost(tunnel)
    assert tunnel.now < 1.5 * len(tunnel.produced) / rate


def test_a_path_that_grows_longer_is_measured_afresh():
    tunnel = Tunnel(*path(0.02), waits=True)
    tunnel.produce(7500, 300)
    tunnel.run(1)
    tunnel.out.delay = tunnel.back.delay = 0.3
    assert_nothing_lost(tunnel)
    assert max(tunnel.delays(tunnel.between(23))) < 0.35


def test_rare_feedback_is_not_taken_for_a_slow_path():
    tunnel = Tunnel(*path(0.05, 0.2, 0.9), waits=True, deadline=0.5)
    tunnel.produce(1000, 100)
    assert tunnel.run().missed(tunnel.between(2)) == 0


def test_an_outage_within_the_deadline_loses_nothing():
    tunnel = Tunnel(*path(0.2), waits=True)
    tunnel.produce(5000)
    tunnel.run(0.7)
    tunnel.out.loss = tunnel.back.loss = 1
    tunnel.run(3)
    tunnel.out.loss = tunnel.back.loss = 0
    assert_nothing_lost(tunnel)


def test_a_receiver_that_has_gone_costs_less_with_each_deadline():
    tunnel = Tunnel(*path(0.1), waits=True)
    tunnel.produce(3000)
    tunnel.run(0.25)
    tunnel.out.loss = 1
    accepted = tunnel.run(40).sender.stats.accepted
    assert tunnel.run(50).sender.stats.accepted == accepted + 2 * 16 < 3000


@pytest.mark.parametrize(
    ("options", "level", "named"),
    [
        ({"window": 16}, logging.WARNING, "the window allows 16 messages in flight"),
        ({"interval": 0.01}, logging.INFO, "the interval of 10 ms allows 100 messages a second"),
        ({"receiving": {"queue_size": 20}}, logging.INFO, "the receiver's queue has room for"),
        ({"out": Leg(rate=100)}, logging.INFO, "the link is the limit, at about"),
    ],
)
def test_what_keeps_a_source_waiting_is_named_once(options, level, named, caplog):
    caplog.set_level(logging.INFO)
    tunnel = Tunnel(**{"out": Leg(0.05), "back": Leg(0.05)} | options, waits=True, deadline=2)
    tunnel.produce(1000)
    tunnel.run()
    [record] = caplog.records
    assert (record.levelno, named in record.message) == (level, True)


@pytest.mark.parametrize("options", [{}, {"window": 16}, {"interval": 0.01}], ids=str)
def test_a_source_that_is_not_kept_waiting_gets_no_line(options, caplog):
    caplog.set_level(logging.INFO)
    tunnel = Tunnel(*path(0.02), waits=True, deadline=1, **options)
    tunnel.produce(500, 100)
    tunnel.run()
    assert not caplog.records
