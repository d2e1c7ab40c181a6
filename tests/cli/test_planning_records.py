"""`plan` and `simulate` with records. All in this process."""

import json
import os
import signal
from pathlib import Path

import pytest

from alc_proto import RecordConfig
from alc_proto.cli.app import execute
from alc_proto.cli.plumbing.progress import Bar

SF9 = "--airtime lorawan:eu868,sf=9"
LINK = f"{SF9} --interval 10min --loss 10% --messages 60"
DR0 = f"{LINK} --airtime lorawan:us915,dr=0"


@pytest.fixture
def run(capfd, monkeypatch, tmp_path):
    """Run a command line in an empty folder, and give its stdout, unwrapped, and its stderr."""
    monkeypatch.chdir(tmp_path)
    for name in [name for name in os.environ if name.startswith("ALC_")]:
        monkeypatch.delenv(name)

    def run(line, status=0):
        result, (out, error) = execute(line.split()), capfd.readouterr()
        assert result == status, error
        return " ".join(out.split()), error

    return run


@pytest.fixture
def report(run):
    return lambda line, status=0: json.loads(run(f"{line} --json", status)[0])


def test_a_log_gives_the_sizes_ports_interval_and_losses(run, report):
    rows = [
        f"{1_700_000_000 + 900 * n},{n},{(42, 2)[n % 2]},{(9, 20)[n % 2]}" for n in range(101) if n % 10 != 5
    ]
    Path("log.csv").write_text("\n".join(["time,fcnt,fport,payload_size", *rows]))
    line = f"plan {SF9} --channel trace:log.csv --messages 100"
    found = report(line)
    assert {(each["fport"], each["size"]) for each in found["payloads"]} == {(42, 9), (2, 20)}
    assert (found["interval_s"], found["bare"]["never"], found["records"]["never"]) == (900, 10, 0)
    assert found["config"] == "RecordConfig(fport=43)"
    given = report(f"{line} --sizes 5,5,5,7 --interval 1h")
    assert ([each["share"] for each in given["payloads"]], given["interval_s"]) == ([0.75, 0.25], 3600)
    assert "worst 100 in a row of the log's 101 uplinks" in run(line)[1]


def test_the_defaults_will_do_and_simulate_finds_the_same(run, report):
    text = run(f"plan {LINK} --sizes 8")[0]
    assert "The defaults will do" in text and "80% arrive (assumed" in text
    planned, simulated = report(f"plan {LINK} --sizes 8"), report(f"simulate {LINK} --records --size 8")
    assert simulated.items() <= planned.items()
    ours, bare = planned["records"], planned["bare"]
    assert (ours["on_time"], ours["late"], ours["never"]) == (bare["on_time"], bare["never"], 0)
    assert bare["airtime_per_day_s"] == pytest.approx(144 * 0.185344)
    assert ours["worst_day_s"] >= ours["airtime_per_day_s"] > bare["airtime_per_day_s"]
    assert ours["downlinks_per_day"] <= 10


def test_the_history_that_an_outage_needs_is_enough_and_a_short_one_is_not(report):
    line = f"plan {LINK} --sizes 8 --outage 12h"
    slow, quick = report(line)["outage"]["recoveries"]
    assert (slow["extra_uplinks"], quick["extra_uplinks"]) == (0, 3)
    assert slow["history"] >= 72 + slow["catch_up_s"] / 600 and slow["catch_up_s"] > quick["catch_up_s"]
    assert report(f"{line} --history {slow['history']}")["outage"]["never"] == 0
    short = report(f"{line} --history 32", 1)
    assert short["outage"]["never"] >= 40 and "history of 32 is too short" in short["verdict"][0]


def test_a_plan_gives_a_config_that_keeps_the_duty_cycle(report):
    line = report(f"plan {LINK} --sizes 8 --interval 1min")["config"]
    assert eval(line) == RecordConfig(allowance=864, airtime="lorawan:eu868,sf=9")


def test_a_plan_asks_for_extra_uplinks_where_they_meet_the_target(run):
    line = f"plan {LINK} --sizes 150 --loss 0 --deadline 30min --messages 20"
    text = run(line)[0]
    assert "while wants_uplink() is true" in text and "100% of the readings do not fit" in text
    run(f"{line} --extra-uplinks 0", 1)


def test_a_backlog_that_keeps_growing_misses_the_target(report):
    found = report(f"plan {LINK} --sizes 100 --mtu 90 --loss 0 --messages 300 --extra-uplinks 0", 1)
    assert found["falls_behind"] and not found["records"]["never"]


@pytest.mark.parametrize(
    ("line", "words"),
    [
        (f"{DR0} --sizes 11", ["go bare", "no better than bare"]),
        (f"{DR0} --sizes 4", ["needs 25 bytes of room", "compact profile does better"]),
        (f"{LINK} --sizes 8 --deadline 1min", ["miss the deadline"]),
        (f"{LINK} --sizes 8 --allowance 20s", ["Even bare uplinks need more than 20 s"]),
        (f"{LINK} --sizes 8 --outage 300d", ["No history is long enough"]),
    ],
)
def test_a_plan_that_misses_its_target_says_why(run, line, words):
    text, error = run(f"plan {line}", 1)
    assert [each for each in words if each not in text] == []
    assert "miss the target of 0.1%" in error


@pytest.mark.parametrize(
    ("line", "problem"),
    [
        ("plan --loss 1% --interval 1", "--size 8"),
        (f"plan {SF9} --loss 1%", "--sizes 23,23,77, and the time"),
        ("plan --size 8 --outage 3d", "--airtime lorawan:"),
        ("simulate --records --airtime lora:sf=9", "--airtime lorawan:"),
        (f"plan {LINK} --size 8 --no-compact", "--compact or --records"),
        (f"plan {LINK} --size 8 --sizes 9", "not both"),
        (f"plan {LINK} --sizes 8,,9", "1 to 1000 bytes"),
        (f"plan {LINK} --sizes 8 --history 5", "--history"),
        (f"plan {LINK} --sizes 8 --allowance soon", "--allowance"),
        (f"plan {LINK} --sizes 8 --outage 0", "--outage"),
        (f"plan {LINK} --sizes 8 --interval 1s", "--interval from 2.68 s"),
        (f"plan {LINK} --sizes 8 --mtu 0", "--mtu"),
        (f"plan {LINK} --sizes 8 --out alc.toml", "--out does not apply"),
        (f"plan {LINK} --sizes 8 --region ttn", "--allowance 30s"),
        (f"simulate {LINK} --sizes 8 -b 2", "-b does not apply"),
        (f"simulate {LINK} --sizes 8 --feedback-delay 0", "--feedback-delay does not apply"),
        (f"simulate {LINK} --sizes 8 --outage 1d+2d", "a length alone"),
        (f"simulate {LINK} --sizes 8 --messages 0", "--messages"),
    ],
)
def test_bad_input_gets_one_line(run, line, problem):
    out, error = run(line, 2)
    assert problem in error and (out, error.count("\n")) == ("", 1)


def test_what_chose_the_compact_profile_or_continuous_time_still_does(run, report, monkeypatch):
    assert report(f"simulate {LINK}")["compact"]
    assert "udp" in report(f"simulate {LINK} --outage 10s+5s")
    assert report(f"simulate {LINK} --size 8 --outage 1h")["outage"]["messages"] == 6
    Path("alc.toml").write_text('[proxy]\noutage = "10s+5s"\n[send]\nwindow = 8')
    monkeypatch.setenv("ALC_OUTAGE", "10s+5s")
    out, error = run(f"plan {LINK} --size 8 --scheme none --target 50% --config alc.toml --json")
    assert "choice" in json.loads(out) and "sets outage, which alc plan leaves out" in error
    error = run(f"simulate {LINK} --sizes 8 --config alc.toml")[1]
    assert "records leave out --window (set in alc.toml), --outage (set by ALC_OUTAGE)" in error


def test_a_config_file_can_ask_for_records(run):
    Path("alc.toml").write_text('[simulate]\nsizes = "8,9"\noutage = "1h"')
    out, error = run(f"plan {LINK} --config alc.toml --size 5")
    assert "Readings 5 bytes" in out and "covers 6 readings" in out and "leaves out" not in error


def test_ctrl_c_makes_simulate_report_what_it_has(run, monkeypatch):
    monkeypatch.setattr(Bar, "move_to", lambda _, done: done and signal.raise_signal(signal.SIGINT))
    out, error = run(f"simulate {LINK} --sizes 4 --messages 9000 --outage 3d --json", 130)
    found = json.loads(out)
    assert found["outage"] is None and f"stopped after {found['messages']} messages" in error
