import csv
import logging
import math
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from itertools import islice, product
from random import Random
from statistics import fmean, median

import pytest

from alc_proto import ConfigError, MessageSizeError, SenderConfig
from alc_proto.channels import parse_channel
from alc_proto.sim import Scenario, sweep
from alc_proto.sim.bound import Bound, bound_on
from alc_proto.sim.confidence import interval
from alc_proto.sim.run import run

SCHEMES = ("none", "repetition", "blind", "windowed", "selective", "adaptive")


def losses_of(channel, seed, count):
    return list(islice(parse_channel(channel).losses(Random(seed)), count))


def outage(folder, length):
    """40 packets arrive, `length` are lost, and 2,000 arrive."""
    (folder / "outage.txt").write_text("1" * 40 + "0" * length + "1" * 2000)
    return f"trace:{folder / 'outage.txt'}"


def test_without_coding_exactly_the_lost_messages_fail():
    tally = run(Scenario(SenderConfig(scheme="none"), "ge:0.2,0.4", messages=500, seed=3))
    assert tally.failures == [tick for tick, lost in enumerate(losses_of("ge:0.2,0.4", 3, 500)) if lost]
    assert tally.delays == {0: 500 - len(tally.failures)}
    assert tally.xors_per_packet == 0


def test_a_seed_repeats_a_run_and_gives_every_scheme_the_same_losses():
    scenarios = [Scenario(SenderConfig(scheme=name, b=2), "ge:0.3,0.3", 0.3, 400, seed=5) for name in SCHEMES]
    tallies = [run(scenario) for scenario in scenarios]
    assert tallies == [run(scenario) for scenario in scenarios]
    assert {tally.lost for tally in tallies} == {sum(losses_of("ge:0.3,0.3", 5, 415))}
    assert {tally.bound for tally in tallies} == {bound_on(parse_channel("ge:0.3,0.3"), 2, 16, 400, 5)}
    for tally in tallies:
        assert len(tally.failures) >= tally.bound_failures > 0
        assert len(tally.failures) + tally.delays.total() == 400
        assert tally.delay(1.0) < 16
    assert run(replace(scenarios[-1], seed=6)).failures != tallies[-1].failures


@pytest.mark.parametrize("seconds", [0.001, 0.1, 0.7, 600])
def test_the_length_of_a_tick_changes_nothing(seconds):
    one, other = (
        run(Scenario(SenderConfig(scheme="selective", interval=each), "bernoulli:0.5", 0.5, 600))
        for each in (1, seconds)
    )
    assert (other.failures, other.delays, other.sender.packets) == (one.failures, one.delays, 615)


def test_a_short_deadline_acts_as_a_short_window():
    by_window, by_deadline = (
        run(Scenario(SenderConfig(scheme="repetition", interval=1, **option), "bernoulli:0.5", 0.5, 500))
        for option in ({"window": 4}, {"deadline": 4})
    )
    assert by_deadline.failures == by_window.failures != []
    assert by_deadline.bound_failures == by_window.bound_failures > 0


@pytest.mark.parametrize("late", [0, 4])
def test_feedback_comes_as_many_packets_late_as_asked(tmp_path, late):
    config = SenderConfig(scheme="repetition", b=2)
    tally = run(Scenario(config, outage(tmp_path, 2), messages=100, feedback_delay=late))
    assert tally.sender.rtt == pytest.approx(late + 0.5)
    assert tally.sender.feedback_frames == tally.receiver.feedback_frames - late
    assert tally.receiver.nacks == 2


def trace_of(folder, name, marks):
    (folder / name).write_text(marks + "1" * 200)
    return f"trace:{folder / name}"


@pytest.mark.parametrize(("delay", "late"), [(0, 1), (1, 1), (3, 3)])
def test_riding_feedback_comes_after_a_later_packet(delay, late):
    scenario = Scenario(SenderConfig(), "bernoulli:0", messages=50, feedback_delay=delay, feedback_rides=True)
    tally = run(scenario)
    assert tally.sender.rtt == pytest.approx(late + 0.5)
    assert tally.sender.feedback_frames == tally.receiver.feedback_frames - late


def test_no_feedback_rides_in_an_outage_and_one_frame_after_it(tmp_path):
    prompt = Scenario(SenderConfig(scheme="repetition", b=2), outage(tmp_path, 5), messages=100)
    at_once, riding = run(prompt), run(replace(prompt, feedback_rides=True))
    assert at_once.sender.feedback_frames == at_once.receiver.feedback_frames
    assert riding.receiver.nacks > 1
    assert riding.sender.feedback_frames == riding.sender.packets - riding.lost - 1  # none awaits the first


def test_riding_feedback_meets_the_loss_of_the_tick_in_which_it_goes(tmp_path):
    forward = trace_of(tmp_path, "forward.txt", "1" * 10 + "000")

    def heard(marks):
        back = trace_of(tmp_path, "back.txt", marks)
        scenario = Scenario(SenderConfig(), forward, messages=50, feedback_channel=back, feedback_rides=True)
        return run(scenario).sender.feedback_frames

    assert heard("1" * 10 + "000") == heard("1") == heard("1" * 13 + "0") + 1


def test_symbols_a_packet_stand_beside_the_least_that_the_loss_allows(tmp_path):
    (tmp_path / "fifth.txt").write_text("11110")
    channel = f"trace:{tmp_path / 'fifth.txt'}"
    plain, full = (
        run(Scenario(SenderConfig(scheme=name, b=3), channel, frp=0, messages=485))
        for name in ("none", "repetition")
    )
    assert (plain.symbols_per_packet, plain.least_symbols) == (1, pytest.approx(1.25))
    assert full.symbols_per_packet == (3 * 500 - 2 - 1) / 500  # the first two packets have less to repeat
    assert run(Scenario(SenderConfig(), "bernoulli:1", messages=10)).least_symbols == math.inf


def test_packets_can_also_be_lost_by_their_size():
    scenario = Scenario(SenderConfig(scheme="repetition", b=2), "bernoulli:0", frp=0, messages=50)
    bare = run(replace(scenario, config=SenderConfig(scheme="none"))).bytes_per_packet
    tally = run(scenario, drops=lambda size: size > bare)
    assert tally.failures == list(range(1, 50))  # only the first packet has nothing to repeat
    assert tally.lost == tally.sender.packets - 1


def test_feedback_suffers_both_its_channel_and_frp():
    config = SenderConfig(scheme="none")
    tally = run(Scenario(config, "bernoulli:0", 0.5, 3000, feedback_channel="ge:0.2,0.3"))
    assert tally.sender.feedback_frames / tally.receiver.feedback_frames == pytest.approx(0.3, abs=0.04)


def test_it_stops_at_enough_failures_but_not_before_the_least_messages():
    scenario = Scenario(SenderConfig(scheme="none"), "bernoulli:0.5", messages=10**9, until_failures=50)
    assert 50 <= len(run(scenario).failures) < 66
    assert run(replace(scenario, min_messages=700)).messages == 700
    assert run(replace(scenario, messages=20)).messages == 20


@pytest.mark.parametrize("compact", [False, True])
def test_an_outage_of_more_than_a_lap_costs_only_its_own_messages(tmp_path, compact):
    config = SenderConfig(interval=1, compact=compact, symbol_size=8 if compact else None)
    tally = run(Scenario(config, outage(tmp_path, 1020), messages=1200))
    assert set(range(40, 1045)) <= set(tally.failures) <= set(range(40, 1070))


def test_a_duty_cycle_binds_both_ends_and_logs_nothing(caplog):
    caplog.set_level(logging.DEBUG)
    config = SenderConfig(
        interval=3, airtime="bitrate:9600", duty_cycle=0.01, duty_period=300, link_overhead=8
    )
    tally = run(Scenario(config, "bernoulli:0.3", messages=985))
    assert tally.sender.shed > 0
    assert 25 < tally.sender.airtime <= 30
    assert 0 < tally.receiver.airtime <= 30
    assert tally.airtime_per_packet == pytest.approx((tally.bytes_per_packet + 8) / 1200)
    assert not caplog.records


def test_delay_percentiles():
    tally = run(Scenario(SenderConfig(), "bernoulli:1", messages=10))
    assert (tally.dfr, tally.dfr_interval[1], tally.delay(0.5)) == (1, 1, None)
    tally.delays = Counter({7: 1, 0: 90, 2: 9})
    assert [tally.delay(share) for share in (0.5, 0.9, 0.91, 0.99, 1)] == [0, 0, 2, 2, 7]


def most_deliverable(losses, messages, b, window):
    """By maximum matching of messages to the slots of packets that arrive."""
    holder = {}

    def place(message, tried):
        for slot in product(range(message, message + window), range(b)):
            if not losses[slot[0]] and slot not in tried:
                tried.add(slot)
                if slot not in holder or place(holder[slot], tried):
                    holder[slot] = message
                    return True
        return False

    return sum(place(message, set()) for message in range(messages))


@pytest.mark.parametrize(("b", "window"), [(1, 1), (1, 5), (2, 4), (3, 6)])
def test_the_bound_is_the_best_possible_schedule(b, window):
    for seed in range(20):
        losses, bound = losses_of("ge:0.3,0.25", seed, 59 + window), Bound(b, window)
        for tick, lost in enumerate(losses):
            bound.tick(lost, tick < 60)
        assert bound.failures == 60 - most_deliverable(losses, 60, b, window)


@pytest.mark.parametrize("channel", ["ge:0.05,0.1", "ge:0.01,0.15"])
def test_the_interval_covers_the_true_rate_where_a_binomial_one_does_not(channel):
    messages, runs = 4000, []
    for seed in range(200):
        bound, failures = Bound(2, 16), []
        for tick, lost in enumerate(losses_of(channel, seed, messages)):
            bound.tick(lost, True)
            if bound.failures > len(failures):
                failures.append(tick)
        runs.append(failures)
    truth = fmean(map(len, runs)) / messages
    burst = 2 / parse_channel(channel).p_bg - 1
    limits = [interval(failures, messages, 16, burst) for failures in runs]
    assert sum(low <= truth <= high for low, high in limits) >= 0.93 * len(runs)
    assert sum(abs(len(f) - truth * messages) <= 1.96 * len(f) ** 0.5 for f in runs) < 0.7 * len(runs)
    assert median(high for _, high in limits) < 6 * truth


def test_the_interval_of_independent_failures_is_about_binomial():
    failures = [tick for tick, lost in enumerate(losses_of("bernoulli:0.01", 1, 250_000)) if lost]
    low, high = interval(failures, 250_000, 16, 1.0)
    assert high - low == pytest.approx(2 * 1.96 * (0.01 / 250_000) ** 0.5, rel=0.25)


def test_with_no_failure_the_upper_limit_grows_with_the_bursts():
    assert interval([], 10_000, 16, 1.0) == (0, pytest.approx(3 * 3.7e-4, rel=0.05))
    assert interval([], 10_000, 16, 12.0) == (0, pytest.approx(12 * 3.7e-4, rel=0.05))


# Long enough for 20% to be well above the standard error.
@pytest.mark.parametrize(
    ("point", "messages"),
    [(("2", "16", "0.25", "bernoulli:0.5"), 8000), (("2", "16", "0.3", "ge:0.2,0.4"), 25_000)],
)
def test_the_paper_schemes_agree_with_the_independent_model(shared, point, messages):
    with open(shared / "reference" / "dfr.csv", newline="") as file:
        row = next(row for row in csv.DictReader(file) if tuple(row.values())[:4] == point)
    for scheme in ("repetition", "blind", "windowed", "selective"):
        config = SenderConfig(scheme=scheme, b=int(row["b"]))
        tally = run(Scenario(config, row["channel"], float(row["frp"]), messages, size=1))
        assert tally.dfr == pytest.approx(float(row[scheme]), rel=0.2), scheme
    bound = bound_on(parse_channel(row["channel"]), int(row["b"]), 16, 400_000, 0)
    assert bound == pytest.approx(float(row["bound"]), rel=0.2)


def test_a_sweep_gives_the_same_tallies_in_order_on_any_executor():
    scenarios = [Scenario(SenderConfig(b=2), "bernoulli:0.5", 0.2, count) for count in (600, 10, 200)]
    ended = []
    with ThreadPoolExecutor(3) as threads:
        on_threads = sweep(scenarios, threads, lambda: ended.append(1))
    assert on_threads == sweep(iter(scenarios)) == [run(scenario) for scenario in scenarios]
    assert len(ended) == 3
    assert sweep([]) == []


def test_a_sweep_ends_at_the_first_error_without_finishing_the_rest():
    endless = Scenario(SenderConfig(), "bernoulli:0.1", messages=10**12)
    with pytest.raises(MessageSizeError):
        sweep([replace(endless, size=5000), endless, endless, endless])


@pytest.mark.parametrize(
    "fault", [{"messages": 0}, {"until_failures": 0}, {"size": -1}, {"feedback_delay": -1}, {"frp": 2}]
)
def test_an_impossible_scenario_is_refused(fault):
    with pytest.raises(ConfigError):
        Scenario(SenderConfig(), "bernoulli:0", **fault)


def test_a_scenario_takes_frp_as_a_percentage_too():
    text, number = sweep(Scenario(SenderConfig(), "bernoulli:0.3", frp, 300) for frp in ("25%", 0.25))
    assert text.sender == number.sender
