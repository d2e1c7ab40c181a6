"""Who is blamed when a broker only hangs up, on a virtual clock."""

import random

import pytest

from alc_proto import Message
from alc_proto.gateway.mqtt_schedule import Entry, Schedule


def entries(*shapes):
    """One for each (topic, size)."""
    return [
        Entry(Message(b"", 0, 0, seq, False), topic, bytes(size)) for seq, (topic, size) in enumerate(shapes)
    ]


class Run:
    """A round trip at a time. A hang-up also loses the acknowledgements of its round trip."""

    def __init__(self, waiting, takes, round_trip=0.01):
        self.schedule, self.takes, self._round_trip = Schedule(), takes, round_trip
        self.published, self.acknowledged, self.condemned = [], [], []
        self.now, self.breaks, self.rounds = 0.0, 0, 0
        self.add(waiting)

    def add(self, waiting):
        for entry in waiting:
            self.schedule.add(entry)

    def go(self, rounds=5000):
        for _ in range(rounds):
            flight = list(iter(lambda: self.schedule.take(100, self.now), None))
            if not flight:
                break
            self.now += self._round_trip
            self.rounds += 1
            if all(map(self._publish, flight)):
                for entry in flight:
                    self.schedule.acknowledged(entry, self.now)
                self.acknowledged += flight
            else:
                self.breaks += 1
                self.condemned += filter(None, [self.schedule.failed(flight, self.now)])
                self.schedule.connected(self.now)
        return self

    def _publish(self, entry):
        if is_taken := self.takes(entry):
            self.published.append(entry)
        return is_taken


def is_small(entry):
    return len(entry.payload) < 100


@pytest.mark.parametrize("round_trip", [0.01, 3.0])
@pytest.mark.parametrize("place", [0, 1, 99, 100, 248])
def test_one_culprit_is_found_and_the_rest_keep_their_order(place, round_trip):
    sent = entries(*[("a", 400 if seq == place else 10) for seq in range(250)])
    run = Run(sent, is_small, round_trip).go()
    assert run.condemned == [sent.pop(place)] and run.acknowledged == sent
    assert len(run.published) - len(sent) <= (100 if round_trip < 1 else 200) and run.breaks <= 10


def test_a_long_row_of_forbidden_messages_needs_one_witness_and_two_breaks_each():
    sent = entries(*[("forbidden", 100 + seq % 5) for seq in range(300)], ("allowed", 100))
    run = Run(sent, lambda entry: entry.topic == "allowed").go()
    assert (run.condemned, run.acknowledged) == (sent[:-1], sent[-1:]) and run.breaks < 2 * 300 + 10


def test_the_last_message_waits_for_a_witness():
    first, culprit, later = entries(("a", 10), ("a", 400), ("a", 10))
    run = Run([first, culprit], is_small).go(500)
    assert (run.acknowledged, run.condemned) == ([first], [])
    run.add([later])
    assert (run.go().acknowledged, run.condemned) == ([first, later], [culprit])


def test_a_broker_that_refuses_everything_condemns_nothing_even_after_a_precedent():
    run = Run(entries(("a", 400), ("a", 10)), is_small).go()
    assert len(run.condemned) == 1
    run.takes = lambda entry: False
    run.add(good := entries(*[("ab"[seq % 2], 10) for seq in range(50)]))
    run.go(1000)
    run.takes = is_small
    assert len(run.go().condemned) == 1 and set(good) <= set(run.acknowledged)


def test_a_precedent_ends_when_the_broker_takes_such_a_message():
    run = Run(entries(("a", 400), ("a", 10)), is_small).go()
    run.takes, run.rounds = lambda entry: True, 0
    run.add(entries(*[("a", 400)] * 101))
    assert (len(run.go().acknowledged), run.rounds) == (102, 2)


def test_a_broker_that_goes_away_during_a_trial_must_take_another_witness():
    sent = entries(("a", 400), ("a", 10))
    run = Run(sent, is_small)
    while not run.acknowledged:
        run.go(1)
    run.schedule.unreachable()
    assert not run.go(500).condemned


@pytest.mark.parametrize("lasts", [1, 2, 5, 50])
def test_a_broker_that_always_hangs_up_after_a_few_messages_condemns_nothing(lasts):
    count = iter(range(1, 10**6))
    run = Run(sent := entries(*[("a", 10)] * 300), lambda entry: next(count) % (lasts + 1) > 0).go()
    assert (run.condemned, run.acknowledged) == ([], sent)


@pytest.mark.parametrize("chance", [0.05, 0.3, 0.5])
def test_a_broker_that_hangs_up_at_random_condemns_nothing(chance):
    for seed in range(10):
        luck = random.Random(seed)
        run = Run(entries(*[("a", 10)] * 100), lambda entry, luck=luck: luck.random() > chance).go()
        assert (run.condemned, len(run.acknowledged)) == ([], 100)


def test_one_break_on_a_slow_link_costs_few_round_trips():
    count = iter(range(10**6))
    run = Run(sent := entries(*[("a", 10)] * 300), lambda entry: next(count) != 150, round_trip=3.0).go()
    assert run.acknowledged == sent and run.rounds <= 5
