"""Who is blamed when a web server fails, on a virtual clock."""

import random

from alc_proto import Message
from alc_proto.gateway.http_client import Request
from alc_proto.gateway.http_schedule import Entry, Schedule


def entry(seq, sender=1, account=""):
    return Entry(Message(b"", sender, 0, seq, False), Request("", {}, b"", account))


def run(arrivals, takes, seconds=3600.0, retry_after=0.0):
    """`arrivals` are (time, entry). Gives when each seq passed, those given up, and the time of each post."""
    schedule, arrivals, now = Schedule(), list(arrivals), 0.0
    passed, given_up, posts = {}, [], []
    while now < seconds:
        while arrivals and arrivals[0][0] <= now:
            schedule.add(arrivals.pop(0)[1])
        if (posted := schedule.next(now)) is None:
            times = [schedule.next_time(), arrivals[0][0] if arrivals else None, seconds]
            now = min(time for time in times if time is not None)
            continue
        posts.append(now)
        now += 0.01
        if takes(posted, now):
            schedule.passed(posted)
            passed[posted.message.seq] = now
        else:
            schedule.failed(posted, now, retry_after)
            given_up += [posted.message.seq] if posted.is_given_up else []
    return passed, given_up, posts


def test_an_outage_costs_no_message_and_few_requests():
    passed, given_up, posts = run([(seq, entry(seq)) for seq in range(100)], lambda _, now: now > 3000)
    assert not given_up and len(posts) < 750
    assert sorted(passed) == list(range(100)) and list(passed)[1:] == sorted(list(passed)[1:])


def test_a_message_that_always_fails_delays_no_other_and_is_given_up():
    passed, given_up, _ = run([(60 * seq, entry(seq)) for seq in range(20)], lambda each, _: each.message.seq)
    assert given_up == [0]
    assert passed[1] < 66 and all(passed[seq] < 60 * seq + 0.1 for seq in range(3, 20))


def test_a_lone_message_is_never_given_up():
    assert run([(0, entry(0))], lambda *_: False)[:2] == ({}, [])


def test_the_backlog_of_one_bad_key_or_device_does_not_hide_a_good_message():
    for bad in ([entry(seq, seq, "bad") for seq in range(500)], [entry(seq, 2) for seq in range(500)]):
        arrivals = [(0, each) for each in [*bad, entry(500, 1000)]]
        passed, _, _ = run(arrivals, lambda each, _: each.message.seq == 500, seconds=1)
        assert list(passed) == [500]


def test_a_server_that_fails_a_third_of_its_requests_gets_every_message():
    chance = random.Random(1)
    passed, given_up, _ = run([(seq, entry(seq)) for seq in range(1000)], lambda *_: chance.random() > 1 / 3)
    assert (len(passed), given_up) == (1000, [])


def test_retry_after_holds_back_every_message():
    _, _, posts = run([(0, entry(0)), (0, entry(1))], lambda _, now: now > 1, retry_after=120)
    assert [round(time) for time in posts] == [0, 120, 120]
