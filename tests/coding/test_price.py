"""What `worth` buys with an interval, and what a repair is taken to cost."""

from itertools import pairwise
from random import Random

import pytest
from pydantic import ValidationError

from alc_proto import ReceiverConfig, ReceiverCore, SenderConfig, SenderCore
from alc_proto.sim.run import Scenario, run

SENSOR = {"compact": True, "symbol_size": 8, "airtime": "lora:sf=9", "link_overhead": 13}


def rationed(channel, messages=3000, rides=False, **options):
    config = SenderConfig(**{"b": 6} | options)
    size = config.symbol_size or 8
    return run(
        Scenario(config, channel, 0.8, messages, size=size, feedback_budget=0.07, feedback_rides=rides)
    )


@pytest.mark.parametrize("worth", [0, -1, float("nan"), "much"])
def test_a_worth_is_a_positive_number(worth):
    with pytest.raises(ValidationError, match="worth"):
        SenderConfig(worth=worth)


def test_more_worth_buys_more_symbols_and_fewer_failures():
    tallies = [rationed("bernoulli:0.3", 1500, worth=worth) for worth in (3, 100, 1e4, float("inf"))]
    assert all(low.symbols_per_packet < high.symbols_per_packet for low, high in pairwise(tallies))
    assert len(tallies[0].failures) > 3 * len(tallies[1].failures)


@pytest.mark.parametrize("rides", [False, True])
@pytest.mark.parametrize("loss", [0.04, 0.22])
def test_one_worth_costs_each_link_little_more_than_its_least(loss, rides):
    tally = rationed(f"bernoulli:{loss}", rides=rides, worth=100, window=48)
    assert tally.failures == []
    assert tally.symbols_per_packet < 1.15 * tally.least_symbols


def test_after_an_outage_packets_grow_to_the_ceiling(tmp_path):
    (trace := tmp_path / "trace").write_text("1110111111" * 30 + "0" * 25)
    tally = rationed(f"trace:{trace}", messages=1900, worth=100, window=48)
    assert tally.failures == []
    assert tally.symbols_per_packet < 1.35  # at a steady 1.35, such an outage would take 160 packets to mend


def test_a_message_that_is_worth_less_than_one_repair_gets_none():
    assert rationed("bernoulli:0.2", messages=500, worth=0.9).sender.repairs == 0


def test_the_papers_schemes_take_no_notice():
    cheap, dear = (rationed("bernoulli:0.2", 500, scheme="selective", worth=worth) for worth in (1, 1e6))
    assert cheap.sender == dear.sender


def test_silence_is_no_evidence_from_a_receiver_that_answers_at_random():
    tally = run(Scenario(SenderConfig(b=6, worth=200), "bernoulli:0.25", 0.1, 4000))
    assert tally.dfr < 0.003


def test_the_default_outlasts_an_outage_on_a_good_link_whose_feedback_is_mostly_lost(tmp_path):
    """NACKs are then so rare that the receiver could pass for one that would speak of a danger."""
    (trace := tmp_path / "trace").write_text(("1" * 39 + "0") * 4 + "1" * 20 + "0" * 9)
    assert run(Scenario(SenderConfig(b=3), f"trace:{trace}", 0.1, 6000)).failures == []


@pytest.mark.parametrize("window", [16, 64])
def test_without_feedback_repairs_are_steady_and_cover_the_whole_window(window):
    sender, packets = SenderCore(SenderConfig(interval=1, b=6, worth=30, window=window), 0), []
    for tick in range(4 * window):
        sender.send(b"reading", tick)
        packets.append(sender.next_packet(tick))
    assert {len(packet.masks) for packet in packets[window:]} <= {1, 2}
    assert {mask.bit_length() for packet in packets[window:] for mask in packet.masks} == {window - 1}


def test_repairs_that_fit_in_a_step_of_airtime_are_free():
    """At SF12, airtime grows once in five bytes."""
    sensor = {"compact": True, "symbol_size": 1, "interval": 600, "worth": 30}
    by_bytes = rationed("bernoulli:0.15", 1500, airtime="bitrate:300", **sensor)
    by_steps = rationed("bernoulli:0.15", 1500, airtime="lora:sf=12", link_overhead=13, **sensor)
    bare = rationed("bernoulli:0.15", 100, airtime="lora:sf=12", link_overhead=13, scheme="none", **sensor)
    assert by_steps.symbols_per_packet > by_bytes.symbols_per_packet + 0.3
    assert by_steps.airtime_per_packet < 1.02 * bare.airtime_per_packet


def repair_bytes(long_every, worth):
    """Of 8-byte messages, every so many has 200. Return the bytes of repairs a message, and the DFR."""
    sender = SenderCore(SenderConfig(interval=1, worth=worth), 0)
    receiver = ReceiverCore(ReceiverConfig(interval=1, feedback_budget=0.07, queue_size=2000), 0)
    rng, plain = Random(1), 0
    for tick in range(1500):
        message = bytes(8 if tick % long_every else 200)
        sender.send(message, tick)
        datagram, plain = sender.poll(tick), plain + 15 + len(message)
        if rng.random() > 0.15:
            receiver.receive(datagram, None, tick)
        while answer := receiver.poll(tick + 0.5):
            sender.receive(answer[0], tick + 0.5)
    return (sender.stats.bytes_sent - plain) / 1500, receiver.stats.expired / 1500


def test_repairs_that_a_long_message_widens_are_sent_more_sparingly():
    (alone, _), (mixed, dfr) = repair_bytes(10**6, 100), repair_bytes(40, 100)
    wide_share = 15 / 40  # of the packets, those that have a long message live
    assert mixed < 0.4 * alone * (1 - wide_share + wide_share * 202 / 10)
    assert dfr < 0.005


def test_under_a_duty_cycle_the_allowance_goes_to_the_repairs_that_matter():
    free = rationed("ge:0.08,0.35", interval=23.5, **SENSOR)
    limited = rationed("ge:0.08,0.35", interval=23.5, duty_cycle="1%", **SENSOR)
    assert limited.airtime_per_packet < 0.235 < free.airtime_per_packet
    assert limited.sender.held == 0
    assert limited.sender.shed < 0.1 * limited.messages
    assert limited.dfr < free.dfr + 0.005


def test_a_duty_cycle_with_room_to_spare_leaves_the_price_alone():
    free, limited = (
        rationed("ge:0.08,0.35", 600, interval=600, **SENSOR, **limit) for limit in ({}, {"region": "eu868"})
    )
    assert limited.sender.repairs == free.sender.repairs


@pytest.mark.parametrize("interval", [None, 1])
def test_a_lone_message_that_draws_no_answer_costs_no_more_than_it_is_worth(interval):
    sent = []
    for worth in (10, 100, 1e4):
        sender = SenderCore(SenderConfig(interval=interval, worth=worth), 0)
        sender.send(b"reading", now := 0)
        while now is not None:
            sender.poll(now)
            now = sender.next_wakeup()
        sent.append(sender.stats.repairs)
    assert sent[0] < sent[1] < sent[2] >= 15
    assert sent[0] <= 2
