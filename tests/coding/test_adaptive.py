"""The adaptive scheme and the feedback budget, on the virtual clock."""

from collections import Counter
from random import Random

import pytest

from alc_proto import ReceiverConfig, ReceiverCore, SenderConfig, SenderCore
from alc_proto.channels import parse_channel
from alc_proto.sim.run import Scenario, run


def simulate(channel, messages=6000, scheme="adaptive", b=2, window=16, **options):
    config = SenderConfig(scheme=scheme, b=b, window=window)
    return run(Scenario(config, parse_channel(channel), messages=messages, **options))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("channel", "options"),
    [
        ("bernoulli:0.38", {"frp": 0.3}),
        ("ge:0.25,0.5", {"frp": 0.2}),
        ("bernoulli:0.35", {"frp": 0.6, "feedback_delay": 4}),
    ],
)
def test_it_loses_far_fewer_than_selective_on_the_same_losses(channel, options):
    adaptive, selective = (simulate(channel, scheme=s, **options) for s in ("adaptive", "selective"))
    assert adaptive.bound_failures == selective.bound_failures
    assert adaptive.bound_failures <= len(adaptive.failures) < len(selective.failures) / 1.5


def test_with_all_feedback_a_backlog_takes_the_new_messages_slot_and_nears_the_bound():
    tally = simulate("bernoulli:0.47", messages=10_000)
    assert tally.sender.repair_packets > 0
    assert 0 < tally.bound_failures <= len(tally.failures) < 1.3 * tally.bound_failures


def test_with_scarce_feedback_the_new_message_keeps_its_slot():
    assert simulate("bernoulli:0.47", messages=2000, frp=0.08).sender.repair_packets == 0


@pytest.mark.parametrize("options", [{"frp": 1}, {"frp": 0.6}, {"feedback_budget": 0.07}])
def test_a_clean_link_stops_paying_for_repairs(options):
    adaptive, none = (simulate("bernoulli:0", scheme=s, b=3, **options) for s in ("adaptive", "none"))
    assert adaptive.sender.bytes_sent < 1.1 * none.sender.bytes_sent


def test_a_link_with_no_feedback_never_counts_as_clean():
    tally = simulate("bernoulli:0", messages=500, b=3, frp=0)
    assert tally.sender.repairs > 1.9 * tally.messages


@pytest.mark.parametrize("options", [{"frp": 0.6}, {"feedback_budget": 0.07}])
def test_repairs_return_when_a_clean_link_turns_bad(tmp_path, options):
    rng, trace = Random(1), tmp_path / "trace"
    trace.write_text("".join("1" * 600 + "".join(rng.choices("0111", k=60)) for _ in range(8)))
    tally = simulate(f"trace:{trace}", messages=8 * 660, b=3, **options)
    assert tally.lost > 80
    assert tally.failures == []


def test_the_largest_window_loses_nothing_where_a_small_one_does():
    small, large = (simulate("bernoulli:0.42", 2500, window=w, frp=0.3) for w in (16, 256))
    assert len(small.failures) > 20
    assert large.failures == []


def test_feedback_when_it_matters_beats_as_much_feedback_at_random():
    budgeted, random = simulate("bernoulli:0.33", feedback_budget=0.07), simulate("bernoulli:0.33", frp=0.07)
    assert budgeted.receiver.feedback_frames <= 0.07 * budgeted.sender.packets
    assert len(budgeted.failures) < len(random.failures) / 2


def test_a_budget_of_nothing_sends_nothing():
    assert simulate("bernoulli:0.3", messages=300, feedback_budget=0).receiver.feedback_frames == 0


def gateway(losses, config, ticks=1500):
    """Feedback frames by sender, for senders with these shares of loss at one receiver."""
    rng, frames, receiver = Random(3), Counter(), ReceiverCore(config, 0)
    senders = [SenderCore(SenderConfig(b=2, interval=1, sender_id=n), 0) for n in range(len(losses))]
    for tick in range(ticks):
        for number, (sender, loss) in enumerate(zip(senders, losses, strict=True)):
            sender.send(b"reading", tick)
            datagram = sender.poll(tick)
            if rng.random() >= loss:
                receiver.receive(datagram, number, tick)
        while answer := receiver.poll(tick + 0.5):
            frames[answer[1]] += 1
            senders[answer[1]].receive(answer[0], tick + 0.5)
        receiver.messages.clear()
    return frames, receiver


def test_senders_in_danger_get_more_of_the_budget_and_none_is_starved():
    frames, _ = gateway([0.45, 0.45, 0, 0, 0, 0], ReceiverConfig(feedback_budget=0.07))
    share = 0.07 * 1500
    assert frames.total() <= 6 * share
    assert min(frames[0], frames[1]) > 1.4 * share
    assert min(frames[n] for n in range(2, 6)) > 0.35 * share


def test_a_duty_cycle_is_spent_like_a_budget():
    config = ReceiverConfig(airtime="bitrate:1000", duty_cycle="5%", duty_period=500)
    frames, receiver = gateway([0.45, 0, 0, 0], config)
    assert 0.5 < receiver.stats.airtime / (0.05 * 1500) <= 1
    assert frames[0] > 1.4 * max(frames[1], frames[2], frames[3])
    assert min(frames[1], frames[2], frames[3]) > 20
