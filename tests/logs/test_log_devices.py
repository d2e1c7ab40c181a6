"""`alc trace` on a log of several devices."""

from random import Random

import pytest
from kits.log_kit import HEARD, PATTERN, at, column, invoke, lines, pattern_of, report, run

from alc_proto.channels import parse_channel
from alc_proto.errors import ConfigError


def uplink(name, number, counter, minute):
    device = {"deviceName": name, "devEui": f"{number:016x}"}
    return {"time": at(minute), "deviceInfo": device, "devAddr": f"{number:08x}", "fCnt": counter, "fPort": 1}


def test_each_device_has_a_row_and_the_worst_is_first(saved):
    events = [uplink("gate", 2, n, n) for n in range(12)] + [uplink("barn", 1, n, n) for n in HEARD]
    result = invoke(saved(lines(events)))
    assert result.stdout.splitlines() == [
        "device                   sent  lost   loss  longest burst  resets",
        "barn (0000000000000001)     9     3  33.3%              2       0",
        "gate (0000000000000002)    12     0   0.0%              0       0",
    ]
    assert result.stderr.startswith("2 devices;")


@pytest.mark.parametrize("order", ["oldest first", "newest first", "shuffled"])
def test_a_devices_object_is_the_report_that_it_gets_alone(saved, monkeypatch, order):
    monkeypatch.setattr("alc_proto.logs.uplinks._SPLIT_AT_ONCE", 50)
    rng = Random(order)
    events = [
        uplink(f"sensor-{number}", number, 100 * number + minute, minute)
        for minute in range(80)
        for number in range(1, 6)
        if rng.random() > number / 10
    ]
    if order == "shuffled":
        rng.shuffle(events)
    path = saved(lines(events[::-1] if order == "newest first" else events))
    rows = report(path)
    assert sorted(row["name"] for row in rows) == [f"sensor-{number}" for number in range(1, 6)]
    assert [row["loss"] for row in rows] == sorted((row["loss"] for row in rows), reverse=True)
    for row in rows:
        assert row == report(path, "--device", row["device"]) | {"name": row["name"], "error": None}


@pytest.mark.parametrize(("counter", "why"), [("oops", "not a packet counter"), (90_000, "--max-gap")])
def test_a_device_that_cannot_be_counted_does_not_spoil_the_rest(saved, counter, why):
    path = saved(f"node,seq\npump,1\npump,{counter}\n" + column(f"barn,{n}" for n in HEARD))
    pump, barn = report(path)
    assert set(pump) == {"name", "device", "error"}
    assert "line 3" in pump["error"] and why in pump["error"]
    assert pattern_of(parse_channel(barn["replay"])) == PATTERN
    assert run(path).splitlines()[1] == f"pump    not counted: {pump['error']}"


def test_a_table_is_printed_even_if_no_device_can_be_counted(saved):
    rows = run(saved("node,seq\na,1\na,90000\nb,1\nb,90000\n")).splitlines()
    assert [row.partition(":")[0] for row in rows[1:]] == ["a       not counted", "b       not counted"]


def test_uplinks_without_a_name_have_a_row_of_their_own(saved):
    unnamed, named = report(saved("node,seq\na,1\na,2\n" + column(f",{n}" for n in HEARD)))
    assert (unnamed["name"], unnamed["device"], named["name"]) == ("unnamed", None, "a")
    assert (unnamed["sent"], unnamed["lost"], unnamed["replay"]) == (9, 3, None)


def test_a_name_is_shown_as_the_log_first_spells_it_and_matched_in_any_case(saved):
    path = saved("node,seq\nBarn-Door,1\nBARN-DOOR,3\nShed,1\nShed,2\n")
    assert [row.split()[:2] for row in run(path).splitlines()[1:]] == [["Barn-Door", "3"], ["Shed", "2"]]
    assert "Device          Barn-Door\n" in run(path, "--device", "barn-door")
    assert report(path, "--device", "Barn-Door")["device"] == "barn-door"


def test_a_name_cannot_act_on_the_terminal(saved):
    table = run(saved(lines([uplink("door\x1b[2J", 1, 0, 0), uplink("gate", 2, 0, 0)])))
    assert "door\\x1b[2J" in table and "\x1b" not in table


def test_a_channel_still_needs_one_device(saved):
    with pytest.raises(ConfigError, match="2 devices"):
        parse_channel(f"trace:{saved(lines([uplink('barn', 1, 0, 0), uplink('gate', 2, 0, 0)]))}")
