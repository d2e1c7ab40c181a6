import json
import os
import random
import signal
import subprocess
from typing import get_args

import pytest
from kits.cli_kit import ALC, PATIENCE, alc, environment, started

from alc_proto import Message
from alc_proto.channels import parse_channel
from alc_proto.cli.demo.sensor import Ledger
from alc_proto.config import SchemeName


@pytest.fixture
def trace(tmp_path):
    def write(pattern):
        (tmp_path / "trace").write_text(pattern)
        return f"trace:{tmp_path / 'trace'}"

    return write


def report(*arguments):
    done = alc("demo", "--json", *arguments, env={"ALC_SEED": "1"})
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def test_with_no_options_it_shows_a_recovery_and_ends_with_the_verdict():
    done = alc("demo", env={"ALC_SEED": "3"})
    lost, recovered, dfr, checked = done.stdout.decode().splitlines()
    assert done.returncode == 0
    assert lost.startswith("The link lost 1")
    assert recovered.startswith("Coding recovered 1")
    assert dfr == "Delivery failure rate (DFR): 0%"
    assert checked.startswith("Checked 50 deliveries: 0 wrong, 0 repeated.")
    assert "\x1b" not in done.stderr
    assert "alc:" not in done.stderr
    assert "0 pending, 0 failed" in done.stderr.splitlines()[-1]


@pytest.mark.slow
def test_the_source_never_waits_at_a_short_interval_either():
    done = alc("demo", "--compare", "--seed", 1, "--messages", 70, "--interval", "20ms")
    assert done.returncode == 0
    assert "the source waits" not in done.stderr


def test_without_coding_each_lost_packet_is_a_failed_message(trace):
    pace = ["--messages", 20, "--interval", "20ms", "--window", 100]
    result = report("--scheme", "none", "--channel", trace("1110"), *pace)
    expected = {"messages": 20, "packets": 20, "lost": 5, "failed": 5, "dfr": 0.25, "recovered": 0}
    assert result.items() >= expected.items()
    assert (result["symbols_per_packet"], result["least_symbols"]) == (1, pytest.approx(20 / 15))
    assert len("0 21.0C") < result["bytes_per_packet"] <= len("19 22.4C") + 16


@pytest.mark.slow
def test_the_run_waits_for_what_the_link_delays_repeats_and_reorders():
    link = ["--channel", "bernoulli:0", "--delay", "300ms", "--jitter", "50ms"]
    link += ["--duplicate", "30%", "--reorder", "30%"]
    result = report("--scheme", "none", "--messages", 30, "--interval", "10ms", "--window", 256, *link)
    assert (result["delivered"], result["failed"], result["repeated"]) == (30, 0, 0)


def test_a_dead_link_fails_every_message_and_is_no_error():
    result = report("--channel", "bernoulli:1", "--messages", 5, "--interval", "20ms")
    assert (result["messages"], result["dfr"], result["delivered"]) == (5, 1.0, 0)
    assert result["least_symbols"] is None


def test_messages_that_the_duty_cycle_never_lets_out_have_failed():
    airtime = ["--airtime", "bitrate:9600", "--duty-cycle", "90%", "--duty-period", "40ms"]
    result = report("--scheme", "none", "--channel", "bernoulli:0", "--messages", 8, "--window", 1,
                    "--interval", "22ms", *airtime)  # fmt: skip
    assert result["messages"] == 8
    assert result["failed"] == 8 - result["packets"] > 0


@pytest.mark.slow
def test_compare_gives_every_scheme_the_same_losses():
    channel = "bernoulli:0.3"
    pace = ["--messages", 30, "--interval", "50ms", "--window", 40]
    result = report("--compare", "--channel", channel, "--seed", 5, *pace)
    schemes = result.pop("schemes")
    assert tuple(schemes) == get_args(SchemeName)
    assert result == schemes["adaptive"] | {"seed": 5}
    for each in schemes.values():
        losses = parse_channel(channel).losses(random.Random(5))
        assert each["lost"] == sum(next(losses) for _ in range(each["packets"]))
    assert schemes["adaptive"]["failed"] < schemes["none"]["failed"] == schemes["none"]["lost"]


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_ends_it_with_the_result_so_far(number):
    with started("demo", "--json", "--seed", 1, "--messages", 1_000_000) as demo:
        demo.said("takes 1,000 s")
        demo.said("arrived")
        demo.process.send_signal(number)
        assert demo.process.wait(PATIENCE) == 0
        assert 0 < json.loads(demo.stdout)["messages"] < 1_000_000
        assert "Traceback" not in demo.stderr


def test_a_closed_pipe_ends_it():
    read, write = os.pipe()
    os.close(read)
    command = [*ALC, "demo", "--messages", "1000000"]
    done = subprocess.run(command, stdout=write, stderr=write, env=environment(), timeout=PATIENCE)
    os.close(write)
    assert done.returncode == 0


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        (["--messages", "0"], "--messages"),
        (["--scheme", "best"], "--scheme"),
        (["--channel", "foggy"], "not a channel"),
        (["--airtime", "lora:sf=12", "--duty-cycle", "1%"], "the interval must be at least"),
    ],
)
def test_a_bad_option_gets_one_line(arguments, named):
    done = alc("demo", *arguments)
    assert (done.returncode, done.stdout) == (2, b"")
    [line] = done.stderr.splitlines()
    assert named in line


def test_the_check_notices_wrong_and_repeated_messages():
    ledger = Ledger(lap=8)
    sent = [ledger.issue() for _ in range(11)]

    def check(data, seq):
        return ledger.check(Message(data, 0, 0, seq, False))

    assert check(sent[7], 7) == 7
    assert check(sent[9], 1) == 9  # after the numbers wrapped
    assert (ledger.wrong, ledger.repeated) == (0, 0)
    assert check(sent[9], 1) is None
    assert (ledger.wrong, ledger.repeated) == (0, 1)
    assert check(sent[6], 5) is None
    assert check(sent[6] + b"!", 6) is None
    assert (ledger.wrong, ledger.repeated) == (2, 1)
