"""Class A feedback, and a budget that is a rate."""

from bisect import bisect_right
from random import Random

import pytest
from cell import EUI, INTERVAL, Cell

from alc_proto import ConfigError, ReceiverConfig, ReceiverCore, SenderConfig, SenderCore
from alc_proto.core.lorawan.events import Dequeued
from alc_proto.units import Rate, parse_budget

DAY = 86400


def lossy(readings, seed=0):
    return "".join(Random(seed).choices("01", [4, 6], k=readings))


def most_in_a_day(times):
    return max(bisect_right(times, time + DAY) - index for index, time in enumerate(times))


@pytest.mark.parametrize(
    ("text", "budget"),
    [
        ("10/d", Rate(10, DAY)),
        (" 3 / 2H", Rate(3, 7200)),
        ("1/hour", Rate(1, 3600)),
        ("0/d", 0),
        ("7%", 0.07),
    ],
)
def test_budgets_are_read_as_people_write_them(text, budget):
    assert parse_budget(text) == parse_budget(str(parse_budget(text))) == budget


@pytest.mark.parametrize("text", ["1/10", "1.5/d", "-1/d", "10/", "/d", "10/0s", "10/week", "10", "1/d/d"])
def test_other_text_is_no_budget(text):
    with pytest.raises(ConfigError, match="10/d"):
        parse_budget(text)


def test_nothing_goes_on_a_timer():
    cell = Cell()
    cell.read("1111")
    assert cell.gateway.poll(cell.now + 5 * INTERVAL) is None
    assert cell.downlinks == cell.taken


def test_a_backlog_is_delivered_and_not_answered():
    cell = Cell()
    cell.read("1101", age=60)
    assert (len(cell.delivered), cell.downlinks) == (4, [])
    cell.read("1")
    assert len(cell.downlinks) == 1


@pytest.mark.parametrize(("others", "frames"), [(False, 3), (True, 1)])
def test_a_frame_is_outstanding_until_it_goes_or_the_server_says_nothing_of_any(others, frames):
    source, cell = Cell(budget=0), Cell()
    source.read("1" * 20)
    for payload, uplink in source.events:
        cell.report(payload, uplink)
        if others:
            cell.report(b"", Dequeued(EUI, is_ours=False))
    assert len(cell.queue) == frames


@pytest.mark.parametrize("is_prompt", [True, False])
@pytest.mark.parametrize("records", [None, {}])
def test_the_default_is_ten_in_any_day(is_prompt, records):
    cell = Cell(budget=None, records=records)
    cell.is_prompt = is_prompt
    cell.read(lossy(6 * 144))
    assert most_in_a_day(cell.downlinks) <= 10
    assert len(cell.downlinks) > 6 * 6


@pytest.mark.parametrize("has_file", [True, False])
def test_neither_restarts_nor_rejoins_renew_the_budget(has_file):
    cell, records = Cell(budget="10/d", records={} if has_file else None), {}
    for part in range(16):
        cell.read(lossy(18, part))
        records |= cell.gateway.take_records()
        cell.restart_gateway(records if has_file else None)
        cell.rejoin()
    assert 0 < most_in_a_day(cell.downlinks) <= 10


@pytest.mark.parametrize("options", [{"feedback_budget": "10/d"}, {"airtime": "lora:sf=7", "region": "ttn"}])
def test_a_rate_holds_for_each_sender_on_any_link(options):
    receiver, rng = ReceiverCore(ReceiverConfig(**options), 0), Random(1)
    senders = [SenderCore(SenderConfig(interval=INTERVAL, sender_id=n), 0) for n in range(2)]
    answered = [[], []]
    for now in range(0, 3 * DAY, INTERVAL):
        for n, sender in enumerate(senders):
            sender.send(b"21.5", now + n)
            if (datagram := sender.poll(now + n)) and rng.random() < 0.6:
                receiver.receive(datagram, n, now + n)
            if answer := receiver.poll(now + n):
                answered[answer[1]].append(now + n)
                senders[answer[1]].receive(answer[0], now + n)
        receiver.messages.clear()
    assert all(7 <= most_in_a_day(times) <= 10 for times in answered)
