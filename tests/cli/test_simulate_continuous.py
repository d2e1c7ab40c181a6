"""`alc simulate` with the proxy's options for a path."""

import json

import pytest
from kits.cli_kit import alc

from alc_proto import ReceiverConfig, SenderConfig
from alc_proto.channels import parse_capacity, parse_channel, parse_outages
from alc_proto.sim.flow import Source, run_alc
from alc_proto.sim.link import NetworkPath


def simulate(line, *more, **options):
    return alc("simulate", *line.split(), *more, **options)


def report(line, *more, **options):
    done = simulate(line, *more, "--json", **options)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout, parse_constant=pytest.fail)


def test_it_reports_what_the_library_finds_beside_plain_udp():
    line = (
        "--rate 64kbit/s --queue 2kB --delay 20ms --outage 2s+1s --max-datagram 300 "
        "--channel ge:0.1,0.5 --feedback-channel same --frp 90% --seed 3 "
        "--message-rate 40 --messages 300 --size 100 --deadline 500ms -b 2"
    )
    channel = parse_channel("ge:0.1,0.5")
    path = NetworkPath(
        channel=channel, feedback_channel=channel, frp=0.9, delay=0.02, capacity=parse_capacity("8kB/s"),
        queue_seconds=0.25, outages=parse_outages("2s+1s"), max_datagram=300, seed=3,
    )  # fmt: skip
    source = Source(size=100, messages=300, gap=1 / 40)
    tally = run_alc(path, source, SenderConfig(deadline=0.5, b=2), ReceiverConfig())
    found = report(line)
    ours, plain = found["alc"], found["udp"]
    assert (found["source"], found["messages"], found["queue_s"]) == ("live", 300, 0.25)
    assert (ours["in_time"], ours["bytes_sent"]) == (tally.in_time, tally.bytes_sent)
    assert ours["queueing_delay_s"] == tally.queueing_delay
    assert ours["sender"]["feedback_frames"] == tally.sender.feedback_frames
    assert (plain["bytes_sent"], ours["traffic"]) == (300 * 128, tally.bytes_sent / (300 * 128))
    assert plain["delay_s"]["max"] == pytest.approx(0.02 + 128 / 8000)
    assert 0.6 < plain["in_time"] < 1 - 39 / 300

    rows = {row[:16].strip(): row[16:] for row in simulate(line).stdout.decode().splitlines()}
    shares = [float(cell.rstrip("%")) / 100 for cell in rows["In time"].split()]
    assert shares == pytest.approx([ours["in_time"], plain["in_time"]], abs=1e-4)
    assert rows["Traffic"].endswith("38,400 bytes (1.00×)")
    assert rows["Path"].startswith("64kbit/s with a queue of 250 ms, 20 ms each way, outage 2s+1s")


@pytest.mark.parametrize(
    ("line", "source", "duration"),
    [
        ("--outage 1s+1s --interval 100ms --compact --size 2", "periodic", 4.9),
        ("--max-datagram 99 --interval 100ms --message-rate 5", "live", 9.8),
        ("--delay 1s --window 10", "waiting", 8),
    ],
)
def test_the_options_choose_the_source_and_need_no_channel(line, source, duration):
    found = report(line, "--messages", "50")
    assert (found["source"], found["duration_s"]) == (source, pytest.approx(duration, rel=0.1))
    assert found["udp"]["datagrams"] == found["alc"]["sender"]["accepted"] == 50


def test_the_capacity_can_come_from_a_mahimahi_file(tmp_path):
    (trace := tmp_path / "{a} link").write_text("500\n1000\n")
    found = report("--queue 1s --message-rate 1 --messages 20 --rate", trace)
    assert found["udp"]["delay_s"]["p50"] == pytest.approx(0.5)


def test_a_path_that_passes_nothing_has_no_delays():
    line = "--max-datagram 7 --message-rate 10 --messages 5"
    assert set(report(line)["alc"]["delay_s"].values()) == {None}
    assert simulate(line).stdout.split()[-2:] == [b"-", b"-"]


def test_it_says_when_the_run_ends_before_the_outage():
    line = "--outage 10s+5s --message-rate 10 --messages"
    assert "before the first outage" in simulate(line, "50").stderr
    assert not simulate(line, "150").stderr


def test_it_says_how_much_of_a_log_the_datagrams_met(tmp_path):
    (log := tmp_path / "link.txt").write_text("1111111110" * 20)
    done = simulate("--outage 0s+2s --interval 1s --scheme none --messages 50 --channel", log)
    assert "only the first 48 of the log's 200 packets" in done.stderr


@pytest.mark.parametrize(
    ("line", "named"),
    [
        ("--loss 1% --queue 1s", "--queue needs --rate"),
        ("--loss 1% --message-rate 5", "--message-rate needs --rate"),
        ("--loss 1% --channel bernoulli:0.1", "not both"),
        ("--delay 1s --feedback-delay 2", "--feedback-delay does not go with"),
        ("--delay 1s --feedback-rides", "--feedback-rides does not go with"),
        ("--delay 1s --until-failures 5", "--until-failures does not go with"),
        ("--delay 1s --message-rate 0", "--message-rate: give messages a second"),
        ("--delay 1s --size 1", "at most 256 messages"),
        ("--delay soon", "--delay: 'soon' is not a duration"),
        ("--rate 9600", "--rate: '9600' is not a rate"),
        ("--outage 1s+1s", "would send everything at once"),
    ],
)
def test_options_that_make_no_sense_get_one_line(line, named):
    done = simulate(line)
    [error] = done.stderr.splitlines()
    assert (done.returncode, done.stdout, named in error) == (2, b"", True)


@pytest.mark.slow
@pytest.mark.parametrize("command", ["simulate", "plan --size 8 --interval 1s --scheme none --target 50%"])
def test_in_ticks_loss_and_same_are_short_for_channels(command):
    short, long = (
        alc(*f"{command} --messages 300 {link}".split())
        for link in (
            "--loss 25% --feedback-channel same",
            "--channel bernoulli:0.25 --feedback-channel bernoulli:0.25",
        )
    )
    assert (short.returncode, short.stdout) == (0, long.stdout)


def test_the_proxys_delay_alone_leaves_a_run_in_ticks(tmp_path):
    config, line = tmp_path / "alc.toml", "--messages 20 --json"
    ticks = simulate(line, "--loss", "10%").stdout
    config.write_text('[proxy]\nloss = "10%"\ndelay = "20ms"')
    done = simulate(line, "--config", config)
    assert (done.stdout, "sets delay, which alc simulate leaves out" in done.stderr) == (ticks, True)
    done = simulate(line, "--loss", "10%", env={"ALC_DELAY": "20ms"})
    assert (done.stdout, "ALC_DELAY" in done.stderr) == (ticks, True)


@pytest.mark.slow
@pytest.mark.parametrize(
    "text",
    [
        '[proxy]\nloss = "10%"\ndelay = "20ms"\nrate = "1Mbit/s"\n[simulate]\nchannel = "ge:0.1,0.5"',
        'loss = "10%"\n[simulate]\nchannel = "ge:0.1,0.5"\ndelay = "20ms"',
    ],
)
def test_a_config_file_can_describe_the_path_and_plan_says_what_it_leaves_out(text, tmp_path):
    (config := tmp_path / "alc.toml").write_text(text)
    found = report("--messages 20 --config", config)
    assert (found["path_delay_s"], found["channel"]) == (0.02, "ge:0.1,0.5")
    plan = "plan --size 8 --interval 1s --scheme none --messages 20 --config"
    done = alc(*plan.split(), config)
    assert "sets delay" in done.stderr
