import csv
import json
import os
import signal
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from kits.cli_kit import ALC, PATIENCE, alc, environment, started, wait_for

from alc_proto import SenderConfig
from alc_proto.sim import Scenario
from alc_proto.sim.run import run

ROOT = Path(__file__).parents[2]


def command(line, *more, **options):
    return alc(*line.split(), *more, **options)


def test_simulate_reports_what_the_library_finds():
    done = command(
        "simulate --scheme selective -b 2 --channel ge:0.2,0.4 --frp 50% --messages 800 --seed 4 --size 3 "
        "--feedback-delay 2 --feedback-channel bernoulli:0.1 --interval 10min --compact "
        "--airtime bitrate:800 --json"
    )
    report = json.loads(done.stdout)
    config = SenderConfig(scheme="selective", b=2, interval=600, compact=True, symbol_size=3)
    tally = run(
        Scenario(
            config, "ge:0.2,0.4", 0.5, 800, size=3, seed=4, feedback_delay=2, feedback_channel="bernoulli:0.1"
        )
    )
    assert (report["messages"], report["failed"], report["bound"]) == (800, len(tally.failures), tally.bound)
    assert 0 < report["dfr_low"] < report["dfr"] == report["failed"] / 800 < report["dfr_high"]
    assert report["feedback_frames"] == tally.receiver.feedback_frames > report["feedback_received"]
    assert report["bytes_per_packet"] == tally.bytes_per_packet
    assert report["airtime_per_packet_s"] == pytest.approx(tally.bytes_per_packet / 100)
    assert report["delay_s"]["max"] == 600 * max(tally.delays)


def test_simulate_takes_a_worth_and_feedback_that_rides():
    line = "simulate --channel ge:0.2,0.4 --messages 300 --worth 30 --feedback-rides"
    tally = run(Scenario(SenderConfig(worth=30), "ge:0.2,0.4", messages=300, feedback_rides=True))
    report, text = json.loads(command(line, "--json").stdout), command(line).stdout.decode()
    assert (report["worth"], report["feedback_received"]) == (30, tally.sender.feedback_frames)
    assert report["symbols_per_packet"] == tally.symbols_per_packet
    assert report["least_symbols"] == pytest.approx(report["packets"] / (report["packets"] - report["lost"]))
    assert "window 16, worth 30," in text
    assert f"{tally.symbols_per_packet:.2f} a packet; the least possible" in text
    assert f"at this loss is {tally.least_symbols:.2f}" in text


def test_json_has_null_for_what_is_infinite():
    done = command("simulate --channel bernoulli:1 --messages 10 --worth inf --json")
    report = json.loads(done.stdout, parse_constant=pytest.fail)
    assert (report["worth"], report["least_symbols"]) == (None, None)


def test_simulate_takes_a_log_and_gives_an_upper_limit(tmp_path):
    log = tmp_path / "{my} link.txt"
    log.write_text("1111111110" * 20)
    done = command("simulate --messages 1000 --channel", log)
    assert b"of which 0 failed" in done.stdout
    assert b"(upper limit)" in done.stdout
    assert "200 packets were repeated" in done.stderr


def test_simulate_says_when_repairs_crowd_messages_out():
    assert (
        "too large to share a packet"
        in command("simulate --channel ge:0.1,1 --size 1100 --messages 99").stderr
    )


@pytest.mark.parametrize(
    ("line", "problem"),
    [
        ("simulate", "--channel"),
        ("simulate --channel bernoulli:0 --frp 2", "--frp"),
        ("simulate --channel bernoulli:0 --size 99999999999", "too large"),
        ("simulate --channel bernoulli:0 --airtime lora:sf=12 --region eu868", "interval must be at least"),
        ("reproduce --figure nine", "choose from bernoulli"),
        ("plan --size 8 --channel bernoulli:0", "--interval"),
        ("plan --size 8 --channel bernoulli:0 --interval 1 --target 0", "--target"),
        ("plan --size 8 --channel bernoulli:0 --interval 1 --out no/folder.toml", "cannot be written"),
        ("plan --size 8 --channel bernoulli:0 --interval 1 --airtime lora:sf=12 --region us915", "dwell"),
    ],
)
def test_bad_input_gets_one_line(tmp_path, line, problem):
    done = command(line, cwd=tmp_path)
    assert done.returncode != 0
    assert problem in done.stderr
    assert (done.stdout, done.stderr.count("\n")) == (b"", 1)
    assert not list(tmp_path.iterdir())


def on_a_terminal(line, cwd, drawn):
    """Press Ctrl-C once the progress bar shows. Reading to the end waits for every worker too."""
    ours, theirs = os.openpty()
    with subprocess.Popen(
        [*ALC, *line.split()],
        stdout=subprocess.PIPE,
        stderr=theirs,
        cwd=cwd,
        env=environment({"TERM": "xterm"}),
        start_new_session=True,
    ) as process:
        os.close(theirs)
        screen = b""
        try:
            while drawn not in screen:
                screen += os.read(ours, 4096)
            os.killpg(process.pid, signal.SIGINT)
            try:
                while chunk := os.read(ours, 4096):
                    screen += chunk
            except OSError:  # how Linux reports the end of a terminal
                pass
            return process.wait(PATIENCE), process.stdout.read(), screen.decode()
        finally:
            process.kill()
            os.close(ours)


@pytest.mark.slow
@pytest.mark.parametrize("link", ["--channel bernoulli:0.4", "--rate 1Mbit/s --delay 5ms"])
def test_ctrl_c_makes_simulate_report_what_it_has(link, tmp_path):
    line = f"simulate {link} --messages 1000000000 --json"
    status, stdout, screen = on_a_terminal(line, tmp_path, b"simulating")
    assert status == 130
    assert f"stopped after {json.loads(stdout)['messages']:,} messages" in screen
    assert "Traceback" not in screen


@pytest.mark.slow
def test_ctrl_c_ends_reproduce_and_its_workers(tmp_path):
    line = "reproduce --figure bernoulli --no-plots --quick --messages 1000000000 --until-failures 1000"
    status, stdout, screen = on_a_terminal(line, tmp_path, b" 2%")
    assert (status, stdout) == (130, b"")
    assert "Traceback" not in screen


@pytest.mark.slow
def test_reproduce_writes_every_figure_and_keeps_earlier_ones(tmp_path):
    done = command("reproduce --quick --messages 40 --out", tmp_path)
    names = ("bernoulli", "frp", "gilbert-elliott", "window", "xors", "lora")
    files = [tmp_path / f"{name}.{kind}" for name in names for kind in ("csv", "png")]
    assert done.stdout.decode().splitlines() == list(map(str, files))
    assert all(file.read_bytes().startswith(b"\x89PNG") for file in files[1::2])
    before = (tmp_path / "xors.csv").read_text()
    rows = list(csv.DictReader(before.splitlines()))
    assert {row["scheme"] for row in rows} == {"repetition", "blind", "windowed", "selective"}
    assert {row["xors_per_packet"] for row in rows if row["scheme"] == "repetition"} == {"0"}
    assert len({row["xors_per_packet"] for row in rows if row["scheme"] == "blind"}) == 1

    again = "reproduce --quick --messages 40 --figure xors --adaptive --no-plots --out"
    assert "--force" in command(again, tmp_path).stderr
    assert (tmp_path / "xors.csv").read_text() == before
    assert command(again, tmp_path, "--force").returncode == 0
    assert ",adaptive," in (tmp_path / "xors.csv").read_text()


@pytest.mark.slow
@pytest.mark.parametrize(
    "profile", ["--no-compact --scheme selective", "--compact --scheme adaptive --feedback-rides"]
)
def test_send_and_receive_run_with_the_planned_config(tmp_path, profile):
    (tmp_path / "a.key").write_bytes(alc("keygen").stdout)
    (tmp_path / "etc").mkdir()
    file = tmp_path / "etc" / "link.toml"
    line = (
        f"plan --size 4 --interval 200ms --airtime bitrate:1000000 --duty-cycle 10% {profile} "
        "--channel bernoulli:0.2 --feedback-budget 0.5 --target 5% --messages 500 "
        "--key-file a.key --json --out etc/link.toml"
    )
    report = json.loads(command(line, cwd=tmp_path).stdout)
    written = tomllib.loads(file.read_text())
    good = [each for each in report["legal"] if each["dfr_high"] <= 0.05]
    assert report["choice"]["airtime_per_packet_s"] == min(each["airtime_per_packet_s"] for each in good)
    for name in ("scheme", "b", "window", "worth"):
        assert written["send"].get(name) == report["choice"][name]
    assert (report["choice"]["worth"] is not None) == ("adaptive" in profile)
    assert report["choice"]["symbols_per_packet"] > 1
    assert written["receive"]["feedback-budget"] == 0.5

    assert "--force" in command(line, cwd=tmp_path).stderr
    with started("receive", "udp://127.0.0.1:0", "--config", file) as receiver:
        sent = alc("send", receiver.url, "--config", file, stdin=b"21.5\n21.6\n")
        assert sent.returncode == 0, sent.stderr
        assert "no effect" not in sent.stderr
        wait_for(lambda: sorted(receiver.stdout.split()) == [b"21.5", b"21.6"])


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ("--channel ge:0.05,0.05", "no scheme with these b and windows could beat"),
        ("--channel bernoulli:0 --target 1e-6", "too few to show"),
    ],
)
def test_plan_says_why_no_setting_will_do(tmp_path, options, reason):
    done = command(f"plan --size 8 --interval 1 --messages 300 --out a.toml {options}", cwd=tmp_path)
    assert done.returncode == 1
    assert reason in done.stderr
    assert b"adaptive" in done.stdout
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_the_dask_example_gives_what_one_process_does(tmp_path):
    pytest.importorskip("distributed")
    done = subprocess.run(
        [sys.executable, ROOT / "docs" / "examples" / "dask_sweep.py", "500"],
        capture_output=True,
        text=True,
        cwd=tmp_path,
        timeout=2 * PATIENCE,
    )
    rows = list(csv.DictReader(done.stdout.splitlines()))
    assert len(rows) == 6, done.stderr
    for row in rows:
        config, budget = SenderConfig(b=int(row["b"])), float(row["feedback_budget"])
        assert (
            float(row["dfr"]) == run(Scenario(config, "ge:0.2,0.4", messages=500, feedback_budget=budget)).dfr
        )
