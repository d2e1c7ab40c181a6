from dataclasses import replace

import pytest

from alc_proto import SenderConfig
from alc_proto.sim import Scenario
from alc_proto.sim.candidates import WORTHS, Candidates
from alc_proto.sim.ladder import Ladder, Setting
from alc_proto.sim.planner import make_plan
from alc_proto.sim.run import run


def adaptive_candidates(**config):
    found = Candidates(Scenario(SenderConfig(interval=60, **config), "bernoulli:0.1"), ["adaptive"])
    return [(rungs[0].config.window, rungs[0].config.b) for rungs in found.legal], found.illegal


@pytest.mark.parametrize(
    ("longest", "tried"),
    [
        (1, [(1, 2)]),
        (5, [(5, 5)]),
        (18, [(18, 16)]),
        (100, [(16, 16), (100, 16)]),
        (256, [(16, 16), (64, 16), (256, 16)]),
    ],
)
def test_adaptive_gets_the_longest_window_and_the_largest_b(longest, tried):
    assert adaptive_candidates(window=longest) == (tried, [])


def test_compact_feedback_limits_the_window():
    # 20 bytes hold 3 bits of flags and id, 13 of number, three positions of 7, and 123 of needs.
    tried, illegal = adaptive_candidates(window=256, compact=True, symbol_size=8, mtu=20)
    assert tried == [(16, 2), (64, 2), (124, 2)]
    assert "the receiver's feedback" in illegal[-1][1]
    assert illegal[-1][0].window == 256


def test_dwell_rules_out_the_settings_whose_full_packet_is_too_long():
    # 400 ms at SF9 hold 66 bytes; a message takes 23, and each repair 10 and one more for all.
    tried, illegal = adaptive_candidates(airtime="lora:sf=9", dwell=0.4)
    assert tried == [(16, 5)]
    assert [(config.b, "dwell" in reason) for config, reason in illegal] == [(6, True)]


@pytest.mark.parametrize("first_hopeful", [0, 4])
def test_a_ladder_finds_the_lowest_good_rung_in_few_runs(first_hopeful):
    scenarios = [Scenario(SenderConfig(), "bernoulli:0", messages=1, size=8 * (n + 1)) for n in range(11)]
    settings = [Setting(scenario, run(scenario)) for scenario in scenarios]  # each dearer than the last
    for first_good in range(first_hopeful, 12):
        ladder, surveyed, judged = Ladder(scenarios), [], []
        while (rung := ladder.next_to_survey()) is not None:
            surveyed.append(rung)
            ladder.surveyed(rung, settings[rung], rung >= first_hopeful)
        while (rung := ladder.next_to_judge()) is not None:
            judged.append(rung)
            ladder.judged(rung, settings[rung], rung >= first_good)
        assert min(first_good, 10) in judged
        assert len(surveyed) <= 4 and len(judged) <= 8
        assert sum(rung >= first_good for rung in judged) <= 2


@pytest.mark.slow
def test_a_stricter_target_takes_a_higher_worth_and_the_one_below_misses_it():
    link = Scenario(SenderConfig(interval=1), "bernoulli:0.3", 0.8, feedback_budget=0.02)
    loose, strict = (make_plan(link, target, ["adaptive"], 1500).choice for target in (0.3, 0.02))
    assert loose.scenario.config.worth < strict.scenario.config.worth
    assert loose.cost < strict.cost
    below = WORTHS[WORTHS.index(strict.scenario.config.worth) - 1]
    config = strict.scenario.config.model_copy(update={"worth": below})
    assert run(replace(strict.scenario, config=config, messages=1500)).dfr_interval[1] > 0.02


def test_a_long_run_decides_and_dearer_settings_are_spared_one():
    found = make_plan(Scenario(SenderConfig(interval=1), "bernoulli:0.1", 0.5), 0.01, ["none", "selective"])
    assert [each.tally.messages for each in found.legal] == [2000, 4000, 4000, 2000, 2000]
    assert found.choice is found.legal[1]


def test_long_bursts_get_a_run_long_enough_to_show_the_target(tmp_path):
    (tmp_path / "bursts.txt").write_text("1" * 88 + "0" * 12)
    link = Scenario(SenderConfig(interval=1), f"trace:{tmp_path / 'bursts.txt'}")
    found = make_plan(link, 0.02, ["repetition"])
    assert found.messages == 8 * 12 / 0.02
    assert found.choice.tally.dfr_interval[1] <= 0.02


def test_feedback_that_breaks_the_dwell_limit_makes_a_setting_illegal():
    config = SenderConfig(interval=1, compact=True, symbol_size=1, airtime="bitrate:800", dwell=0.045)
    with_feedback, one_way = (
        make_plan(Scenario(config, "bernoulli:0", size=1, feedback_budget=budget), 0.5, ["none"], 100)
        for budget in (None, 0)
    )
    assert "the receiver's feedback" in with_feedback.illegal[0][1]
    assert with_feedback.choice is None
    assert one_way.choice.tally.receiver.feedback_frames == 0
