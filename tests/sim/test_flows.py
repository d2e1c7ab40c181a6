"""One flow in continuous time. Plain UDP's figures can be worked out by hand, so they check the path."""

from dataclasses import replace

import pytest
from kits.bottleneck import CASES, Case, trial

from alc_proto import ConfigError, MessageSizeError, ReceiverConfig, SenderConfig, SenderCore
from alc_proto.sim.flow import Source, run_alc, run_udp
from alc_proto.sim.link import NetworkPath


def plain(case):
    return trial(case, plain=True)


def ours(source, path=None, watch=None, **options):
    path = path or NetworkPath(delay=0.02)
    return run_alc(path, source, SenderConfig(**options), ReceiverConfig(), watch=watch)


def test_on_a_roomy_link_a_datagram_takes_its_transmission_and_the_delay():
    score = plain(Case(0.5))
    assert (score.in_time, score.traffic, score.queueing_delay) == (1, 1, 0)
    assert [score.tally.delay(0), score.tally.delay(1)] == pytest.approx([228 / 16_000 + 0.025] * 2)
    assert (score.goodput, score.sent) == pytest.approx((0.5, 0.5), abs=0.001)
    assert score.tally.goodput == pytest.approx(8000 * 200 / 228, rel=0.001)


@pytest.mark.parametrize(
    ("case", "in_time"),
    [
        (Case(0.5, 0.1), 0.9),
        (Case(0.5, "ge:0.1,0.4"), 0.8),
        (Case(1.25), 0.8),
        (Case(1.25, 0.1), 0.8 * 0.9),  # the losses come after the queue, so they make no room in it
        (Case(0.5, outage=(10, 25)), 0.75),
        (Case(0.5, dip=(10, 40, 0.25), deadline=2), 0.75),
        (Case(0.5, max_datagram=200), 1),
        (Case(0.5, max_datagram=199), 0),
        (Case(0.5, delay=0.99), 0),
        (Case(0.5, back_loss=1), 1),
    ],
)
def test_plain_udp_loses_what_the_path_takes(case, in_time):
    assert plain(case).in_time == pytest.approx(in_time, abs=0.025)


def test_an_overloaded_queue_stays_full():
    assert 0.25 - 3 * 228 / 16_000 < plain(CASES["over"]).queueing_delay < 0.25


def test_a_stall_delays_what_an_outage_loses():
    case = Case(0.5, queue=2, deadline=0.5)
    stall, outage = plain(replace(case, dip=(4, 5, 0))).tally, plain(replace(case, outage=(4, 5))).tally
    assert len(stall.delays) == stall.messages > stall.delivered_in_time
    assert len(outage.delays) == outage.delivered_in_time < outage.messages


def test_a_mahimahi_file_sets_the_capacity(tmp_path):
    (tmp_path / "link").write_text("100\n200\n")  # 15 kB a second
    assert plain(Case(1, rate=240_000, trace=tmp_path / "link")).in_time == pytest.approx(0.5, abs=0.02)


@pytest.mark.parametrize("load", [0.05, 0.5])
def test_reno_takes_what_plain_udp_leaves(load):
    score = plain(Case(load, reno=True))
    assert score.reno + score.goodput == pytest.approx(1, abs=0.03)
    assert score.in_time > 0.9


def test_reno_backs_off_for_loss_and_comes_back_after_an_outage():
    assert plain(Case(0.05, 0.2, reno=True)).reno < 0.4
    assert 0.7 < plain(Case(0.05, reno=True, outage=(10, 20))).reno < 0.8


def test_plain_udp_fills_the_link_for_a_source_that_waits():
    score = plain(Case(None))
    assert (score.in_time, score.goodput) == pytest.approx((1, 1), abs=0.001)


def test_a_run_is_repeatable_and_counts_what_the_cores_count():
    case = Case(0.2, 0.1, back_loss=0.5, seconds=20)
    tally, again, other = (trial(each).tally for each in (case, case, replace(case, seed=2)))
    assert tally == again != other
    assert tally.produced == plain(case).tally.produced
    assert tally.bytes_sent == tally.sender.bytes_sent + 28 * tally.sender.packets
    assert tally.messages == tally.sender.confirmed + tally.sender.unconfirmed
    assert len(tally.delays) == tally.receiver.delivered > len(plain(case).tally.delays)
    assert tally.sender.feedback_frames / tally.receiver.feedback_frames == pytest.approx(0.5, abs=0.1)


def test_a_source_that_waits_is_paced_by_its_sender():
    tally = ours(Source(size=8, messages=40), window=1)
    assert (tally.messages, tally.in_time) == (40, 1)
    assert 39 * 0.04 <= tally.produced[-1] + 1e-9 < 4
    assert ours(Source(size=8, seconds=1), window=1).produced[-1] < 1


@pytest.mark.parametrize("is_live", [True, False])
def test_only_a_live_source_has_stale_messages_dropped(is_live):
    tally = ours(Source(size=8, messages=100, gap=0.05, is_live=is_live), interval=0.1, deadline=1)
    assert (len(tally.delays) < 100, tally.delay(1) < 1) == (is_live, is_live)


@pytest.mark.parametrize("interval", [0.1, 0.003, 600])
def test_a_message_for_each_tick_goes_in_its_tick(interval):
    source = Source(size=8, messages=500, gap=interval, is_live=False)
    tally = ours(source, NetworkPath(delay=0.001), interval=interval)
    assert (tally.datagrams, tally.delay(1)) == (500, pytest.approx(0.001))


@pytest.mark.parametrize("gap", [None, 0.001])
def test_a_watcher_ends_the_source_and_its_backlog(gap):
    tally = ours(Source(size=8, gap=gap, is_live=False), watch=lambda messages: True, interval=0.1)
    assert 0 < tally.sender.accepted == tally.sender.confirmed <= tally.messages < 11_000
    assert tally.seconds < (11 if gap else 1100)


def test_a_core_that_spins_is_reported(monkeypatch):
    monkeypatch.setattr(SenderCore, "next_wakeup", lambda self: 0.0)
    with pytest.raises(AssertionError, match="stuck at 0"):
        ours(Source(size=8, messages=1))


def test_a_message_must_hold_its_number_and_fit_a_packet():
    assert run_udp(NetworkPath(), Source(size=1, messages=256, gap=1), deadline=1).in_time == 1
    with pytest.raises(ConfigError, match="at most 256 messages"):
        Source(size=1, messages=257)
    with pytest.raises(MessageSizeError):
        ours(Source(size=10**12))
