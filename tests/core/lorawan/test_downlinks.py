"""Class A feedback, and a budget that is a rate."""

from bisect import bisect_right
from dataclasses import replace
from random import Random

import pytest
from cell import EPOCH, EUI, INTERVAL, Cell

from alc_proto import ConfigError, ReceiverConfig, ReceiverCore, SenderConfig, SenderCore
from alc_proto.core.lorawan.events import DownlinkReport, HungUp, Status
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


@pytest.mark.parametrize(("others", "frames"), [(None, 2), (Status.SENT, 1), (Status.DEFERRED, 1)])
def test_only_a_window_of_which_the_server_says_nothing_leads_to_a_probe(others, frames):
    cell = Cell()
    cell.is_blocked = True
    for _ in range(40):
        cell.read("1")
        if others:
            cell.report(b"", DownlinkReport(EUI, "", others))
    assert len(cell.queue) == frames


@pytest.mark.parametrize(("days", "most_queued"), [(3, 2), (10, 3), (25, 4)])
@pytest.mark.parametrize("restarts", [False, True])
def test_downlinks_that_are_blocked_for_days_do_not_pile_up_or_falsely_confirm(days, most_queued, restarts):
    cell = Cell(budget=None, records={})
    cell.read(lossy(30))
    cell.is_blocked = True
    for day in range(days):
        cell.read(lossy(144, day))
        if restarts:
            cell.restart_gateway()
    assert len(cell.queue) == most_queued + restarts
    cell.reboot(20)  # onto the numbers that the waiting feedback speaks of
    cell.read("0" * 16)
    cell.is_blocked, before = False, len(cell.confirmed)
    cell.read(lossy(288))
    cell.assert_promises_kept()
    assert most_in_a_day(cell.downlinks) <= 10
    assert len(cell.confirmed) > before + 50


@pytest.mark.parametrize(("missed", "days"), [(1, 0.5), (2, 5)])
def test_feedback_goes_on_after_missed_reports(missed, days):
    cell = Cell(budget=None, records={})
    cell.read(lossy(50))
    cell.missed_reports = missed
    cell.read(lossy(round(days * 144) + 50))
    before = len(cell.downlinks)
    cell.read(lossy(144))
    assert not cell.missed_reports and len(cell.downlinks) >= before + 6
    assert cell.gateway.stats.downlinks_sent == len(cell.downlinks) - missed


def test_a_downlink_of_the_users_ends_the_long_wait():
    cell = Cell()
    cell.missed_reports = 2
    cell.read("1" * 50)
    assert len(cell.downlinks) == 2
    cell.report(b"", DownlinkReport(EUI, "", Status.SENT))
    cell.read("1" * 17)
    assert len(cell.downlinks) == 4  # a probe, and feedback after it


@pytest.mark.parametrize("users_first", [False, True])
def test_no_further_probe_is_queued_while_the_queue_empties(users_first):
    cell = Cell()
    cell.is_blocked = True
    cell.read("1" * 70)
    if users_first:
        cell.report(b"", DownlinkReport(EUI, "", Status.SENT))
    cell.is_blocked = False
    cell.read("11")
    assert (len(cell.downlinks), cell.queue) == (2, [])


def test_feedback_goes_on_if_the_queue_was_emptied_while_the_receiver_was_down():
    cell = Cell(records={})
    cell.is_blocked = True
    cell.read("1" * 70)
    cell.queue.clear()
    cell.is_blocked = False
    cell.restart_gateway()
    cell.read("111")
    assert len(cell.downlinks) == 3 and cell.confirmed


@pytest.mark.parametrize(("is_blocked", "warnings"), [(True, 1), (False, 0)])
def test_blocked_downlinks_draw_one_warning_and_a_missed_report_none(caplog, is_blocked, warnings):
    cell = Cell()
    cell.is_blocked, cell.missed_reports = is_blocked, 1
    cell.read("1" * 100)
    assert caplog.text.count("check that a gateway can transmit") == warnings


def test_a_repeated_report_says_nothing_of_a_later_downlink():
    cell = Cell(records={})
    cell.is_prompt = False
    cell.read("1")
    [(_, first)] = cell.queue
    cell.read("1")
    cell.is_blocked = True
    cell.read("1")
    cell.restart_gateway()
    cell.report(b"", first.report(Status.SENT))
    cell.read("111")
    assert len(cell.queue) == 1


def test_a_probe_that_fails_says_nothing_of_the_feedback_before_it():
    cell = Cell()
    cell.is_blocked = True
    cell.read("1" * 10)
    cell.report(b"", cell.queue.pop()[1].report(Status.FAILED))
    cell.read("1" * 10)
    assert [len(frame) for frame, _ in cell.queue] == [5, 1]


@pytest.mark.parametrize("error", [365 * DAY, DAY, -7200, -2 * DAY])
@pytest.mark.parametrize("wrong_for", ["1", "1" * 30])
def test_a_wrong_clock_neither_ends_feedback_nor_makes_much_more(error, wrong_for):
    cell = Cell(budget=None, records={})
    cell.read(lossy(144))
    cell.clock_error = error
    cell.read(wrong_for)
    cell.clock_error = 0
    cell.restart_gateway()
    cell.read(lossy(3 * 144, 1))
    assert most_in_a_day(cell.downlinks) <= (11 if wrong_for == "1" else 15)
    assert sum(time > cell.now - DAY for time in cell.downlinks) >= 6


def fleet_answered(cell, times):
    """When a new device that is heard at each of these times is answered."""
    source = Cell(budget=0)
    source.read("1")
    [(payload, uplink)] = source.events
    for time in times:
        cell.now, before = time, len(cell.queue)
        cell.report(payload, replace(uplink, device=f"{time:016x}", time=EPOCH + time))
        if len(cell.queue) > before:
            yield time


def test_downlinks_pause_after_the_server_has_hung_up_with_one_warning(caplog):
    cell, answered = Cell(), []
    for time in fleet_answered(cell, range(0, 150, 25)):
        answered.append(time)
        cell.report(b"", HungUp())
    assert answered == [0, 75]
    assert caplog.text.count("downlink-rate") == 1


def test_downlinks_keep_to_the_servers_rate():
    answered = fleet_answered(Cell(downlink_rate=Rate(3, 60)), range(0, 140, 7))
    assert list(answered) == [0, 7, 14, 63, 70, 77, 126, 133]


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
    cell = Cell(budget="10/d", records={} if has_file else None)
    for part in range(16):
        cell.read(lossy(18, part))
        cell.restart_gateway()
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
