"""Deadlines on ordinary paths, for a source that cannot wait and a sender given only a deadline."""

import pytest
from kits.tunnel import Tunnel, path

PATHS = {  # round trip, loss out and back, mean outage; deadline; messages a second, and how many at once
    "a": ((0.02, 0.2, 0.2), 0.25, (100, 1)),
    "b": ((0.2, 0.2, 0.2), 0.3, (100, 1)),
    "c": ((0.6, 0.1, 0.1, 0.04), 1.0, (100, 1)),
    "d": ((0.05, 0.2, 0.9), 0.5, (100, 1)),
    "f": ((0.1, 0.1, 0.1), 0.5, (50, 50)),
    "g": ((0.1,), 0.5, (500, 1)),
    "f with outages": ((0.1, 0.1, 0.1, 0.04), 0.5, (50, 50)),
    "no way back": ((0.05, 0.2, 1.0), 0.5, (100, 1)),
}


@pytest.mark.parametrize("name", PATHS)
@pytest.mark.parametrize("seed", [0, 1])
def test_hardly_a_deadline_is_missed(name, seed):
    legs, deadline, traffic = PATHS[name]
    tunnel = Tunnel(*path(*legs), deadline=deadline, seed=seed)
    tunnel.produce(600, *traffic)
    assert tunnel.run().missed() <= 0.005


@pytest.mark.parametrize("rate", [5, 100, 500])
@pytest.mark.parametrize("clean", [10, 300])
def test_traffic_that_starts_after_a_pause_and_draws_no_feedback_is_repaired_blindly(clean, rate):
    tunnel = Tunnel(*path(0.05), deadline=0.5)
    tunnel.produce(clean, rate)
    tunnel.run()
    tunnel.now += 0.5
    tunnel.out.loss, tunnel.back.loss = 0.2, 1.0
    judged = tunnel.produce(min(400, 25 * rate), rate)
    assert tunnel.run().missed(judged) <= 0.005


@pytest.mark.parametrize("rate", [1, 5, 20])
def test_sparse_traffic_gets_its_repairs_in_time(rate):
    tunnel = Tunnel(*path(0.2, 0.2, 0.2), deadline=0.3)
    tunnel.produce(1000, rate)
    assert tunnel.run().missed() <= 0.003


def test_a_clean_path_carries_few_repairs_out_and_few_bytes_back():
    tunnel = Tunnel(*path(0.1), deadline=0.5)
    tunnel.produce(1500, 500)
    tunnel.run()
    assert tunnel.back.bytes / 1500 <= 15
    assert tunnel.sender.stats.repairs < 0.15 * 1500


def test_repairs_do_not_wait_for_news_that_would_come_too_late():
    tunnel = Tunnel(*path(0.2), deadline=0.3)
    tunnel.produce(300, 100)
    tunnel.run(2.5)
    tunnel.out.loss = 0.2
    assert tunnel.run().missed() == 0


@pytest.mark.parametrize("seed", [0, 1])
def test_a_long_fast_path_misses_hardly_a_deadline_once_the_window_has_grown(seed):
    tunnel = Tunnel(*path(0.6, 0.1, 0.1, 0.04), deadline=1.0, seed=seed)
    tunnel.produce(1500, 500)
    assert tunnel.run().missed(tunnel.between(0.7, 2.9)) <= 0.005


@pytest.mark.parametrize("b", [1, 3])
def test_a_whole_burst_that_is_lost_is_repaired_at_once(b):
    tunnel = Tunnel(*path(0.1), b=b)
    tunnel.produce(40, 100)
    tunnel.run()
    tunnel.out.loss = 1
    burst = tunnel.produce(200)
    tunnel.run(tunnel.now + 0.01)
    tunnel.out.loss = 0
    tunnel.run()
    assert len(tunnel.delays(burst)) == 200
    assert max(tunnel.delays(burst)) < 0.6


def repairs_a_message(legs, deadline, traffic=(100, 1), **options):
    tunnel = Tunnel(*path(*legs), deadline=deadline, **options)
    tunnel.produce(1000, *traffic)
    assert tunnel.run().missed() <= 0.005
    return tunnel.sender.stats.repairs / 1000


def test_the_more_time_there_is_to_ask_again_the_less_goes_in_advance():
    none, one, many = (repairs_a_message((0.2, 0.1, 0.1), deadline) for deadline in (0.25, 0.4, 2))
    assert none > 1.5 * one > 2 * many
    assert many < 0.2  # of which 0.11 make up for the loss


@pytest.mark.parametrize("name", ["a", "c", "f"])
def test_with_time_to_ask_again_a_message_takes_less_than_one_repair(name):
    assert repairs_a_message(*PATHS[name]) < {"a": 0.5, "c": 1, "f": 0.5}[name]


def test_a_lower_worth_sends_less_in_advance():
    cheap, dear = (repairs_a_message((0.2, 0.05, 0.05), 0.28, worth=worth) for worth in (100, 1e4))
    assert cheap < 0.7 * dear


def test_messages_that_counted_on_feedback_are_repaired_when_it_stops():
    tunnel = Tunnel(*path(0.05, 0.1, 0.1), deadline=0.5)
    tunnel.produce(200, 50, 50)
    tunnel.run()
    tunnel.out.loss, tunnel.back.loss = 0.3, 1.0
    burst = tunnel.produce(50)
    assert tunnel.run().missed(burst) == 0
