"""Behind a bottleneck, a sender given only a deadline does no worse than plain UDP, nor do its neighbours."""

import logging
from dataclasses import replace
from random import Random

import pytest
from kits.bottleneck import CASES, Case, trial
from kits.tunnel import Leg, Tunnel, path

from alc_proto import ReceiverConfig, ReceiverCore, SenderConfig, SenderCore

pytestmark = pytest.mark.slow

HEADER = 15  # bytes


def shortened(name, **changes):
    case = CASES[name]
    return replace(case, seconds=case.seconds / 2, **changes)


def carried(case):
    """The share of the link that is left for messages by our header."""
    return (case.size + 28) / (case.size + 28 + HEADER)


@pytest.mark.parametrize(
    ("name", "least"),
    [("roomy", 0.99), ("snug", 0.99), ("tight", 0.91), ("shallow", 0.9), ("deep", 0.99), ("slow", 0.99)],
)
def test_repairs_use_what_the_messages_leave(name, least):
    ours = trial(shortened(name))
    assert ours.in_time >= least
    assert ours.sent <= 1.2


@pytest.mark.parametrize("name", ["over", "over-lossy", "dip", "stall", "beside-reno"])
@pytest.mark.parametrize("back_loss", [0, 0.7])
def test_with_nothing_to_spare_only_the_header_is_lost(name, back_loss):
    case = shortened(name, back_loss=back_loss)
    ours, udp = trial(case), trial(case, plain=True)
    assert ours.in_time >= udp.in_time * carried(case) - 0.02
    assert ours.traffic <= 1.2
    assert ours.reno >= 0.8 * udp.reno


@pytest.mark.parametrize("load", [1.2, 2])
def test_a_feed_that_overloads_a_deep_queue_stays_in_time_for_as_much_as_fits(load):
    case = Case(load, queue=3, seconds=30)
    assert trial(case).in_time >= 0.9 * carried(case) / load > 2 * trial(case, plain=True).in_time


def test_a_queue_that_is_far_longer_than_the_deadline_from_the_start_is_drained():
    ours = trial(Case(0.6, queue=4, deadline=0.3, dip=(0, 3, 0)))
    assert (ours.in_time > 0.65, ours.queueing_delay < 0.01) == (True, True)


@pytest.mark.parametrize("load", [0.9, None])
def test_a_bottleneck_that_shows_no_delay_is_not_flooded(load):
    ours = trial(Case(load, 0.1, rate=1_000_000, queue=0.004, seconds=20))
    assert ours.in_time > 0.88
    assert ours.sent < 1.7  # the first seconds are far above the link's rate


def test_heavy_random_loss_is_not_taken_for_congestion():
    tunnel = Tunnel(*path(0.05, 0.45, 0.2), deadline=1)
    tunnel.produce(1500, 100)
    assert tunnel.run().missed() <= 0.003
    assert tunnel.sender.stats.link_rate is None


@pytest.mark.parametrize("name", ["waits", "waits-lossy", "waits-deep", "waits-slow"])
def test_a_source_that_waits_fills_the_link_and_not_its_queue(name):
    case = shortened(name)
    ours = trial(case)
    assert ours.in_time >= 0.99
    assert ours.goodput >= 0.85 * (1 - case.loss) * carried(case)
    assert ours.sent <= 1.15
    assert ours.queueing_delay < case.deadline / 4


def test_a_source_that_waits_gets_by_on_little_feedback():
    case = shortened("waits", back_loss=0.7)
    ours = trial(case)
    assert (ours.in_time >= 0.98, ours.goodput >= 0.8 * carried(case), ours.sent <= 1.15) == (True,) * 3


@pytest.mark.parametrize("seed", [1, 2])
def test_a_source_that_waits_shares_the_link_with_reno(seed):
    ours = trial(shortened("waits-beside-reno", seed=seed))
    assert min(ours.goodput, ours.reno) >= 0.2


@pytest.mark.parametrize("scheme", ["selective", "windowed", "repetition", "blind"])
def test_the_papers_schemes_keep_to_the_link_too(scheme):
    ours = trial(Case(0.8, 0.05, queue=2, seconds=20), scheme=scheme)
    assert ours.in_time >= 0.9
    assert ours.sent <= 1.15


def test_the_stats_give_the_links_rate_and_its_queue():
    tunnel = Tunnel(Leg(rate=100, buffer=20), size=200, deadline=1)
    tunnel.produce(2400, 120)
    stats = tunnel.run(17).sender.stats
    assert stats.link_rate == pytest.approx(100 * (200 + HEADER + 28), rel=0.1)
    assert stats.queueing_delay == pytest.approx(0.2, abs=0.03)


@pytest.mark.parametrize(("rate", "lines"), [(120, 1), (50, 0)])
def test_the_log_says_once_when_the_link_is_the_limit(rate, lines, caplog):
    caplog.set_level(logging.INFO)
    tunnel = Tunnel(Leg(rate=100, buffer=20), deadline=1)
    tunnel.produce(30 * rate, rate)
    tunnel.run()
    assert ["the link is the limit" in line and "send less" in line for line in caplog.messages] == [
        True
    ] * lines


@pytest.mark.parametrize("jitter", [0.01, 0.02, 0.04])
def test_jitter_is_not_taken_for_a_queue(jitter, caplog):
    tunnel, rng = Tunnel(*path(0.04, 0.1), size=200, deadline=0.5), Random(0)
    for step in range(3000):
        for leg in tunnel.out, tunnel.back:
            tunnel.at(step / 100, setattr, leg, "delay", 0.02 + jitter * rng.random())
    tunnel.produce(1500, 50)
    assert tunnel.run().missed() <= 0.005
    assert not caplog.records


@pytest.mark.parametrize("rate", [1, 50])
def test_a_path_that_grows_longer_is_not_taken_for_a_queue_for_long(rate):
    tunnel = Tunnel(*path(0.02, 0.2), deadline=1)
    tunnel.produce(30 * rate + 500, rate)
    tunnel.run(5).out.delay = tunnel.back.delay = 0.15
    assert tunnel.run().missed(tunnel.between(30)) <= 0.005


def test_a_stall_behind_a_full_queue_does_not_silence_the_sender_afterwards():
    tunnel = Tunnel(Leg(rate=100, buffer=20), deadline=1)
    tunnel.produce(1200, 120)
    tunnel.produce(1200, 20)
    tunnel.stall_sender(9.99, 30)
    assert tunnel.run().missed(tunnel.between(42)) == 0


def test_rationed_feedback_is_not_taken_for_an_outage():
    tunnel = Tunnel(*path(0.05, 0.2), deadline=1, receiving={"feedback_budget": "6/min"})
    tunnel.produce(1500, 10)
    assert tunnel.run().missed(tunnel.between(30)) <= 0.005


# Outages.


@pytest.mark.parametrize("rate", [1, 10, 100])
def test_a_live_source_sends_little_but_its_messages_in_an_outage(rate):
    tunnel = Tunnel(*path(0.05, 0.1), size=200)
    tunnel.produce(10 * rate + 60 * min(rate, 30), rate)
    tunnel.run(10).out.loss = 1
    before = tunnel.out.bytes
    tunnel.run(70)
    assert tunnel.out.bytes - before < (1.5 if rate == 1 else 1.15) * len(tunnel.between(10)) * (200 + 28)


def test_a_way_back_that_fails_leaves_a_feed_as_good_as_plain_udp():
    tunnel = Tunnel(*path(0.05), deadline=0.5)
    tunnel.produce(1200, 20)
    tunnel.run(5).back.loss = 1
    assert tunnel.run().missed() == 0


@pytest.mark.parametrize("minutes", [10, 11.3, 60])
@pytest.mark.parametrize("was_heard", [True, False])
def test_after_a_long_outage_a_message_goes_within_30_seconds(minutes, was_heard):
    tunnel = Tunnel(*path(0.05), waits=True, deadline=86400)
    tunnel.produce(20 * was_heard, 10)
    tunnel.run().out.loss = 1
    [message] = tunnel.produce(1)
    tunnel.run(60 * minutes).out.loss = 0
    assert tunnel.run().delivered[message] < 60 * minutes + 30


def test_a_message_whose_repeats_run_low_is_still_tried_until_its_deadline():
    tunnel = Tunnel(Leg(loss=1), waits=True, deadline=86400)
    tunnel.produce(1)
    tunnel.run(20 * 3600).out.loss = 0
    assert tunnel.run().sender.stats.confirmed == 1


def test_messages_that_left_the_window_in_an_outage_are_sent_when_it_ends():
    tunnel = Tunnel(*path(0.05), deadline=600)
    tunnel.produce(620, 10)
    tunnel.run(2).out.loss = 1
    tunnel.run(200).out.loss = 0
    assert max(tunnel.run().delivered.values()) < 240
    assert len(tunnel.delivered) == 620


def test_a_round_trip_measured_across_a_suspension_does_not_stop_a_source():
    sender, receiver = SenderCore(SenderConfig(), 0.0), ReceiverCore(ReceiverConfig(), 0.0)
    now = 0.0
    for delay in [0.01] * 3 + [3600]:
        sender.send(bytes(1000), now)
        receiver.receive(sender.poll(now), "a", now)
        sender.receive(receiver.poll(now + 0.01)[0], now := now + delay)
    start = now
    while sender.stats.accepted < 4 + 3:
        if sender.has_room():
            sender.send(bytes(1000), now)
        while sender.poll(now):
            pass
        now += 0.1
    assert now - start <= 3 * 5


# Large packets.


@pytest.mark.parametrize(("size", "largest"), [(300, 548), (200, 548), (100, 150)])
def test_a_size_that_passes_is_found(size, largest):
    case = Case(0.1, 0.05, rate=1_000_000, size=size, deadline=0.2, seconds=15, max_datagram=largest)
    assert trial(case).in_time >= 0.98


@pytest.mark.parametrize(("largest", "lines"), [(548, 1), (None, 0)])
def test_the_log_says_once_when_large_packets_vanish(largest, lines, caplog):
    def drops(datagram):
        return largest is not None and len(datagram) > largest

    sender, receiver = SenderCore(SenderConfig(deadline=0.05), 0.0), ReceiverCore(ReceiverConfig(), 0.0)
    answers = []
    for step in range(1500):
        now = step / 25
        for answer in answers:
            sender.receive(answer, now)
        sender.offer(bytes(300), now)
        for datagram in iter(lambda now=now: sender.poll(now), None):
            if not drops(datagram) and step % 7:
                receiver.receive(datagram, "a", now)
        answers = [answer for answer, _ in iter(lambda now=now: receiver.poll(now), None)]
        receiver.messages.clear()
    assert ["drops large packets" in line for line in caplog.messages] == [True] * lines
