"""Where a feedback budget is spent."""

from itertools import pairwise

import pytest
from scripted_sender import ScriptedSender

SAVINGS = 20  # frames, for each sender
THRIFT = 6  # frames, which it does not spend on two packets in a row
RADIO = {"airtime": "bitrate:8000", "duty_cycle": 0.021, "duty_period": 100}  # a frame a second


def rationed(**options):
    """A frame is earned every four ticks."""
    return ScriptedSender(feedback_budget=0.25, **options)


def gaps(numbers):
    return {later - earlier for earlier, later in pairwise(numbers)}


def calm(sender, senders, numbers):
    """Nothing is lost. Return the numbers for which sender 0 got an ACK."""
    answered = []
    for number in numbers:
        for other in range(1, senders):
            sender.send(number, sender_id=other)
        answered += sender.stream([number])
    return answered


def test_a_safe_sender_is_answered_four_times_and_then_only_from_what_it_cannot_save():
    answered = rationed().stream(range(200))
    first, later = answered[:4], answered[4:]
    assert (first, later[0], gaps(later)) == ([3, 19, 35, 51], 15 + 4 * SAVINGS, {4})


def test_a_safe_sender_gives_half_its_earnings_to_the_pool_until_that_is_full():
    sender = rationed()
    calm(sender, 2, range(100))
    assert gaps(calm(sender, 2, range(100, 150))) == {8}
    calm(sender, 2, range(150, 200))
    assert gaps(calm(sender, 2, range(200, 250))) == {4}


@pytest.mark.parametrize("senders", [1, 3])
def test_a_sender_in_danger_may_spend_the_savings_of_all_and_no_more(senders):
    sender = rationed()
    calm(sender, senders, range(400))
    answered = sender.stream(range(401, 800, 2), gap=0, span=15)
    assert len(answered) == pytest.approx(400 / 4 + senders * SAVINGS - THRIFT, abs=2)


def test_a_loss_is_not_worth_a_frame_until_the_message_has_aged():
    sender = rationed(window=20)
    sender.stream(range(30))
    ages = [age for age in range(1, 19) if sender.send(30 + age, span=age)]
    assert 0.3 * 20 <= ages[0] <= 0.7 * 20


@pytest.mark.parametrize("lost", range(200, 204))
def test_a_receiver_that_reported_a_clean_link_reports_the_first_loss_at_once(lost):
    sender = rationed()
    sender.stream(range(lost))
    assert sender.send(lost + 1, span=1).pending == 2


def test_savings_are_not_spent_on_nacks():
    sender = rationed(interval=1.0)
    sender.stream(range(30))
    assert sender.send(45, span=14).pending == 15
    assert sender.wait(20) == []


@pytest.mark.parametrize(
    ("packet", "answered"),
    [({"span": 6}, False), ({"span": 7}, True), ({"repeat": 1, "masks": [1]}, True)],
    ids=["room left", "half full", "tail"],
)
def test_a_sender_without_ticks_is_answered_before_it_stalls_or_when_it_repeats_itself(packet, answered):
    sender = rationed(window=16, periodic=False)
    sender.stream(range(30))
    assert bool(sender.send(30, **packet)) == answered


def test_a_duty_cycle_with_room_to_spare_rations_nothing():
    assert ScriptedSender(**RADIO).stream(range(300), gap=1.25) == list(range(300))


def test_a_duty_cycle_with_room_to_spare_does_not_raise_the_budget():
    assert rationed(**RADIO).stream(range(200), gap=10) == rationed().stream(range(200), gap=10)


def test_a_duty_cycle_that_binds_is_spread_over_its_period_and_never_runs_dry():
    sender = ScriptedSender(**RADIO)
    sender.wait(1000)  # a rest saves up no more than a little
    answered = sender.stream(range(1200), gap=0.25)
    assert sender.stats.feedback_held == 0
    assert len(answered) > 0.8 * 300
    assert max(gaps(answered[-100:])) <= 5


def test_a_lone_sender_that_earns_more_than_it_can_spend_saves_no_more_for_that():
    sender = rationed()
    sender.stream(range(0, 1600, 16), gap=0)
    answered = sender.stream(range(1586, 1986, 2), gap=0, span=15)
    assert len(answered) == pytest.approx(400 / 4 + SAVINGS - THRIFT, abs=2)


def test_the_pool_of_a_crowd_fills_too():
    sender = rationed()
    assert gaps(calm(sender, 52, range(300))[-5:]) == {4}
