import math
import random
from collections import deque
from fractions import Fraction

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from alc_proto.airtime.bucket import Bucket
from alc_proto.errors import ConfigError


class Window:
    """The exact airtime in [now - period, now], for times that never go back."""

    def __init__(self, period):
        self.period, self.spends, self.total = Fraction(period), deque(), Fraction()

    def add(self, now, airtime):
        self.spends.append((Fraction(now), Fraction(airtime)))
        self.total += Fraction(airtime)

    def at(self, now):
        while self.spends and self.spends[0][0] < Fraction(now) - self.period:
            self.total -= self.spends.popleft()[1]
        return self.total


@settings(max_examples=60)
@given(
    seed=st.integers(0, 2**32),
    start=st.sampled_from([-50.0, 0.0, 0.1, 1.7e9]),
    period=st.floats(0.5, 86400),
    packets_per_period=st.sampled_from([1, 3, 50, 1500]),
    idle=st.sampled_from([0, 0.5, 3]),
)
def test_no_window_exceeds_the_allowance_and_little_is_withheld(
    seed, start, period, packets_per_period, idle
):
    rng, allowance, now = random.Random(seed), period / 100, start
    bucket, exact, longer = Bucket(allowance, period), Window(period), Window(period * (1 + 1 / 800) + 1e-5)
    for _ in range(max(60, 3 * packets_per_period)):
        airtime = allowance / packets_per_period * rng.choice([1, rng.uniform(0.1, 1)])
        now += rng.random() * idle * period / packets_per_period
        ready = bucket.ready_at(now, airtime)
        assert now <= ready < math.inf
        if ready > now:
            just_before = math.nextafter(ready, -math.inf)
            assert bucket.ready_at(just_before, airtime) == ready
            assert longer.at(just_before) + airtime > allowance - 1e-9 * (len(longer.spends) + 1)
        now = ready
        assert bucket.ready_at(now, airtime) == now
        bucket.spend(now, airtime)
        exact.add(now, airtime)
        longer.add(now, airtime)
        assert exact.at(now) - 1e-9 <= bucket.used(now) <= allowance + 1e-9


def test_tokens_come_back_just_after_one_period():
    bucket = Bucket(1.0, 100)
    for now in range(10):
        assert bucket.ready_at(now, 0.1) == now
        bucket.spend(now, 0.1)
    assert 100 < bucket.ready_at(50, 0.1) < 100.000001
    assert bucket.ready_at(50, 0.25) == pytest.approx(102)
    assert bucket.ready_at(50, 1.001) == math.inf
    assert [bucket.used(now) for now in (100, 100.5, 200)] == [1.0, 0.9, 0]


def test_memory_is_bounded():
    bucket = Bucket(1e6, 100)
    for step in range(30_000):
        bucket.spend(step / 100, 0.001)
        if step % 500 == 0:
            assert len(bucket.spent(step / 100)) <= 1002
    assert 10 <= bucket.used(300) <= 10.02


def test_restoring_on_another_clock_adds_to_what_is_there():
    old, new = Bucket(3, 100), Bucket(3, 100)
    old.spend(1000, 1)
    old.spend(1030, 0.5)
    assert old.spent(1040) == [(40, 1), (10, 0.5)]
    new.spend(-15, 1)
    new.restore(5, [*old.spent(1040), (101, 2)])
    assert new.spent(5) == [(40, 1), (20, 1), (10, 0.5)]
    assert new.ready_at(5, 1) == pytest.approx(65)


def test_a_crash_loop_cannot_break_the_duty_cycle():
    rng, exact, spent, now, sent = random.Random(1), Window(100), [], 0.0, 0
    while now < 400:
        bucket, offset = Bucket(1, 100), rng.uniform(-1e4, 1e4)
        bucket.restore(now + offset, spent)
        for _ in range(rng.randrange(100)):
            now += rng.random() / 20
            if bucket.ready_at(now + offset, 0.001) == now + offset:
                bucket.spend(now + offset, 0.001)
                exact.add(now, 0.001)
                assert exact.at(now) <= 1 + 1e-9
                sent += 1
        spent = bucket.spent(now + offset)
    assert sent >= 3900


def test_overspending_and_a_clock_that_goes_back_refund_nothing():
    bucket = Bucket(1, 100)
    bucket.spend(50, 1)
    bucket.spend(10, 1)
    assert bucket.used(120) == 2
    assert bucket.ready_at(120, 0.1) == pytest.approx(150)


@pytest.mark.parametrize(("allowance", "period"), [(-1, 1), (1, 0), (math.nan, 1), (1, math.inf), (1e308, 1)])
def test_impossible_limits(allowance, period):
    with pytest.raises(ConfigError):
        Bucket(allowance, period)


def test_a_postponed_spend_comes_back_later_and_is_counted_once():
    bucket = Bucket(1, 100)
    bucket.postpone(5)
    assert bucket.spent(5) == []
    bucket.spend(10, 0.25)
    bucket.spend(20, 0.75)
    bucket.postpone(23)
    bucket.postpone(21)
    assert bucket.spent(30) == [(20, 0.25), (7, 0.75)]
    assert bucket.ready_at(30, 0.25) == pytest.approx(110)
    assert bucket.ready_at(30, 0.5) == pytest.approx(123)
