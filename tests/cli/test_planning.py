"""`plan`, `simulate` and `airtime` on LoRaWAN, and the config files between them. All in this process."""

import json
import os
import tomllib
from pathlib import Path

import pytest

from alc_proto import ReceiverConfig, ReceiverCore
from alc_proto.cli.app import execute

VERSION_1 = Path(__file__).parents[1] / "formats" / "v1"
SF12 = "--size 12 --airtime lorawan:eu868,sf=12"
OLD_SPELLING = "--airtime lora:sf=12 --region eu868 --link-overhead 13"
BRIEF = "--interval 10min --channel bernoulli:0.2 --messages 200 --target 50% --scheme none"
SHORT_RUN = "--channel bernoulli:0 --messages 5"


@pytest.fixture
def run(capfd, monkeypatch, tmp_path):
    """Run a command line in an empty folder, and give its stdout and stderr."""
    monkeypatch.chdir(tmp_path)
    for name in [name for name in os.environ if name.startswith("ALC_")]:
        monkeypatch.delenv(name)

    def run(line, status=0):
        result, (out, error) = execute(line.split()), capfd.readouterr()
        assert result == status, error
        return out, error

    return run


@pytest.fixture
def report(run):
    return lambda line, status=0: json.loads(run(f"{line} --json", status)[0])


def test_a_lorawan_plan_keeps_the_limits_and_simulate_runs_its_file(run, report, monkeypatch):
    Path("log.txt").write_text("1101111001" * 30)
    found = report(
        f"plan {SF12} --interval 10min --deadline 200min --duty-cycle 0.9% --channel log.txt --frp 0.8 "
        "--seed 3 --feedback-rides --scheme adaptive --messages 300 --target 10% --out alc.toml"
    )
    choice = found["choice"]
    assert (choice["b"], found["feedback_budget"]) == (3, "10/d")
    assert {(each["b"], "payload limit of 51" in each["reason"]) for each in found["illegal"]} == {(4, True)}

    receiving = {key.replace("-", "_"): v for key, v in tomllib.loads(found["config"])["receive"].items()}
    gateway = ReceiverCore(ReceiverConfig(**receiving), 0.0).config
    assert (gateway.compact, gateway.symbol_size, gateway.duty_cycle) == (True, 12, None)

    os.mkdir("elsewhere")
    monkeypatch.chdir("elsewhere")
    out, error = run("simulate --config ../alc.toml --json")
    again = json.loads(out)
    shared = choice.keys() & again.keys()
    assert {"worth", "window", "dfr", "airtime_per_packet_s"} <= shared
    assert {key: again[key] for key in shared} == {key: choice[key] for key in shared}
    assert (again["feedback_budget"], again["nacks"], error) == ("10/d", 0, "")
    assert 0 < again["feedback_frames"] <= 10 * 3  # the run touches three days


def test_a_plan_shows_lorawans_own_options_and_the_limits_that_they_break(run, report):
    line = f"plan {SF12} {BRIEF} --interval 5min"
    native = report(line)["lorawan"]
    cases = {option["name"]: option["independent"] for option in native["options"]}
    assert cases["NbTrans 3"]["dfr"] == pytest.approx(native["loss"] ** 3)
    assert cases["NbTrans 3"]["airtime_per_message_s"] == pytest.approx(3 * 1.482752)
    assert cases["confirmed"]["downlinks_per_day"] == pytest.approx(288, abs=0.1)
    assert [case["breaks_duty_cycle"] for case in cases.values()] == [False, False, True, False]
    assert [case["breaks_budget"] for case in cases.values()] == [False, False, False, True]
    text = run(line)[0]
    assert "perhaps duty cycle, budget" in text and "leaves room for MAC answers" in text
    assert report(f"plan --size 12 {BRIEF}")["lorawan"] is None


def test_a_plan_says_when_mac_answers_may_not_fit(run):
    assert "--mtu 36" in run(f"plan {SF12} {BRIEF} --size 40")[0]


def test_a_plan_says_when_no_repair_fits_a_payload(run):
    line = "--size 6 --airtime lorawan:us915,sf=10 --interval 10min --channel bernoulli:0.2 --messages 200"
    out, error = run(f"plan {line}", status=1)
    assert "NbTrans 3" in out
    assert "no setting with repairs is legal" in error and "payload limit of 11" in error


def test_the_downlink_limits_the_window(report):
    line = f"plan {BRIEF} --size 1 --airtime lorawan:as923,sf=7 --scheme adaptive"
    found = report(f"{line} --deadline 640min --messages 50 --target 99%")
    assert max(each["window"] for each in found["legal"]) == 56  # 33 bits of header and 55 of needs
    assert "slowest AS923 downlink" in found["illegal"][-1]["reason"]


@pytest.mark.parametrize(
    ("line", "hints"),
    [
        (f"plan {SF12}", ["--interval", "--channel", "every 148 s", "51 bytes every 279 s"]),
        (f"plan {SF12} --interval 1h", ["--channel"]),
        (f"plan {SF12} {BRIEF} --key-file a.key", ["takes no key"]),
        (f"plan {SF12} {BRIEF} --no-compact", ["--compact or --records"]),
        (f"plan {SF12} {BRIEF} --size 52", ["1 to 51 bytes"]),
        (f"plan {SF12} {BRIEF} --link-overhead 13", ["leave out --link-overhead"]),
        (f"simulate {SHORT_RUN} --feedback-budget 10/week", ["--feedback-budget", "10/d"]),
        (f"simulate {SHORT_RUN} --compact --size 4 --symbol-size 5", ["give one"]),
        ("airtime --bytes 4", ["--sf", "--airtime"]),
        ("airtime --sf 7", ["--bytes"]),
        ("airtime --airtime lorawan:eu868,sf=12 --bw 125", ["leave out --bw"]),
        ("airtime --airtime lorawan:eu868,sf=12 --bytes 52", ["payload of 51"]),
        ("airtime --airtime bitrate:9600 --bytes 0 --duty-cycle 1%", ["not 0"]),
    ],
)
def test_bad_input_gets_advice(run, line, hints):
    out, error = run(line, status=2)
    assert (out, error.count("\n")) == ("", 1)
    assert all(hint in error for hint in hints), error


@pytest.mark.parametrize(
    "line",
    [
        f"plan --size 12 {BRIEF} {OLD_SPELLING}",
        f"simulate {SHORT_RUN} --interval 10min {OLD_SPELLING}",
        "airtime --sf 12 --bytes 4 --region eu868 --link-overhead 13",
    ],
)
def test_the_old_spelling_names_the_new_one_once(run, line, caplog):
    assert (run(line)[1] + caplog.text).count("--airtime lorawan:eu868,sf=12") == 1


def test_airtime_shows_a_data_rates_limits(run, report):
    plain = report("airtime --sf 12 --bytes 51 --link-overhead 13 --region eu868")
    limits = {"payload_limit": 51, "downlink_payload_limit": 51}
    assert report("airtime --airtime lorawan:eu868,sf=12") == plain | limits
    assert "payload limit is 11 B" in run("airtime --airtime lorawan:us915,dr=0 --bytes 4")[0]


def test_simulate_keeps_a_budget_that_is_a_rate(report):
    found = report("simulate --channel bernoulli:0.3 --interval 1min --messages 585 --feedback-budget 3/h")
    assert found["feedback_budget"] == "3/h"
    assert 10 < found["feedback_frames"] <= 30


def test_simulate_takes_each_parts_table_under_its_own_and_the_flags(report):
    Path("a.toml").write_text(
        'window = 4\n[send]\nwindow = 8\nb = 2\nworth = 5\ncompact = true\nsymbol-size = 3\ninterval = "1h"\n'
        '[receive]\nfeedback-budget = "7%"\n[proxy]\nchannel = "ge:0.1,0.5"\n'
        "[simulate]\nb = 4\nmessages = 9\n"
    )
    found = report("simulate --config a.toml --worth 6")
    expected = {"window": 8, "b": 4, "worth": 6, "size": 3, "interval_s": 3600, "channel": "ge:0.1,0.5"}
    assert {key: found[key] for key in expected} == expected
    assert (found["compact"], found["feedback_budget"]) == (True, pytest.approx(0.07))
    for flags in ("--size 5", "--symbol-size 5", "--size 5 --no-compact"):
        assert report(f"simulate --config a.toml {flags}")["size"] == 5

    Path("a.toml").write_text(Path("a.toml").read_text() + "size = 3\n")
    assert report("simulate --config a.toml --symbol-size 5")["size"] == 5


def test_simulate_runs_a_released_file_with_its_key(run, report):
    out, error = run(f"simulate --config {VERSION_1 / 'alc.toml'} --interval 10 --messages 5 --json")
    keyed, bare = json.loads(out), report(f"simulate {SHORT_RUN} --scheme selective -b 2 --window 3")
    assert (keyed["scheme"], keyed["b"], keyed["window"]) == ("selective", 2, 3)
    assert keyed["bytes_per_packet"] >= bare["bytes_per_packet"] + 12
    assert "sets sender-id, which alc simulate leaves out" in error


@pytest.mark.parametrize(
    ("line", "text", "remark"),
    [
        (f"simulate {SHORT_RUN}", "b = 2\ntail = 3", "sets tail, which alc simulate leaves out"),
        (f"simulate {SHORT_RUN}", "[send]\nb = 2\n[receive]\nmtu = 99", "sets mtu, which"),
        (f"simulate {SHORT_RUN}", "[send]\nmtu = 98\n[receive]\nmtu = 99", "different mtu at each end"),
        (f"simulate {SHORT_RUN}", "[plan]\nsize = 3", "sets nothing for alc simulate"),
        (f"plan {BRIEF}", "[send]\nb = 2\ncompact = true\nsymbol-size = 3", "sets b, which alc plan chooses"),
        ("demo --messages 1 --interval 2ms", "seed = 1\n[send]\nb = 2", "sets b, which alc demo leaves out"),
    ],
)
def test_a_command_names_the_settings_that_it_leaves_out(run, line, text, remark):
    Path("a.toml").write_text(text)
    error = run(f"{line} --config a.toml")[1]
    assert remark in error and error.count("a.toml") == 1
