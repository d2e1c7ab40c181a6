"""Names that would act on a terminal, and input that is too deep, too large or without an end."""

import json
import os
import tomllib
import tracemalloc
from pathlib import Path

import pytest
from kits.cli_kit import started
from kits.endpoint_kit import ANY_PORT

from alc_proto import SavedState, StateError
from alc_proto.aio.state import StateFile
from alc_proto.cli.app import execute

ODD, SPELLED = "a\x1b[2k\u202e[b]", r"a\x1b[2k\u202e[b]"
QUOTED = json.dumps(ODD)
LOG = f"{ODD}.csv"
SIMULATE = ["simulate", "--messages", "5", "--loss", "0"]
PLAN = ["plan", "--size", "4", "--interval", "1", "--target", "50%", "--messages", "50", "--scheme", "none"]


@pytest.fixture
def run(capfd, monkeypatch, tmp_path):
    """Run a command in a folder that holds LOG, and give its status and all that it printed."""
    monkeypatch.chdir(tmp_path)
    for name in [name for name in os.environ if name.startswith("ALC_")]:
        monkeypatch.delenv(name)
    Path(LOG).write_text("device,seq\n" + "".join(f"{ODD},{n}\n" for n in range(50) if n != 7), "utf-8")

    def run(*arguments):
        status, printed = execute(list(arguments)), "".join(capfd.readouterr())
        assert printed.replace("\n", "").isprintable()
        return status, printed

    return run


@pytest.mark.parametrize(
    ("arguments", "status", "words"),
    [
        (["trace", LOG], 0, f"Device          {SPELLED}\n"),
        (["trace", LOG, "--device", "b"], 2, f"only these: {SPELLED} "),
        (["trace", f"{ODD}.txt"], 2, f"cannot read {SPELLED}.txt"),
        (["simulate", "--messages", "5", "--channel", f"trace:{LOG}"], 0, f"trace:{SPELLED}.csv"),
        (["simulate", "--messages", "5", "--delay", "1ms", "--channel", LOG], 0, f"trace:{SPELLED}.csv"),
        (["simulate", "--channel", f"trace:{LOG},device=b"], 2, f"only these: {SPELLED} "),
        ([*PLAN, "--loss", "0", "--out", ODD], 0, f"wrote {SPELLED}:"),
        (["send", f"--{ODD}"], 2, SPELLED),
    ],
)
def test_names_are_spelled_out(run, arguments, status, words):
    result, printed = run(*arguments)
    assert result == status
    assert words in printed


@pytest.mark.parametrize(
    ("text", "status"),
    [
        (f"[{QUOTED}]", 2),
        (f"{QUOTED} = 1", 2),
        (f"version = {QUOTED}", 2),
        (f"key-file = {QUOTED}", 2),
        ("[proxy]\njitter = 1", 0),
    ],
)
def test_so_are_those_of_a_config_file(run, text, status):
    name = "alc.toml" if status else ODD
    Path(name).write_text(text)
    result, printed = run(*SIMULATE, "--config", name)
    assert result == status
    assert SPELLED in printed


def test_help_shows_no_value_from_a_config_file(run):
    Path("alc.toml").write_text(f"target = {QUOTED}")
    assert "[default: 0.1%]" in run("plan", "--config", "alc.toml", "--help")[1]


def test_json_and_a_printed_config_keep_the_exact_name(run):
    assert json.loads(run("trace", LOG, "--json")[1])["device"] == ODD
    printed = run(*PLAN, "--channel", LOG)[1]
    config = tomllib.loads(printed[printed.index("version = ") : printed.index("add --out")])
    assert config["simulate"]["channel"] == f"trace:{Path.cwd() / LOG}"


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("b = 2\n" + "a." * 40_000 + "a = 1", "line 2 is nested too deeply"),
        ("\"a\" . 'a' . " * 20_000 + "a = 1", "nested too deeply"),
        ("[" + "a." * 40_000 + "a]", "nested too deeply"),
        ("[[" + "a." * 40_000 + "a]]", "nested too deeply"),
        ("a = " + "[\n" * 40_000, "line 17 is nested too deeply"),
        ("a = " + "{a = " * 40_000, "nested too deeply"),
        ('a = {b = """#"""", c = \'\\\', ' + "a." * 40_000 + "a = 1}", "nested too deeply"),
        ("".join(f"[t{n}]\n" for n in range(20_000)), "far more keys and values"),
        ("frp = 0." + "1" * 100_000, "a number or a name of over 5,000"),
        ('interval = "' + "1" * 100_000 + '!"', "a number or a name of over 5,000"),
        ("window = 0x" + "f" * 4000, "thousands of digits"),
        ("version = 0x" + "f" * 4000, "thousands of digits"),
        ('"' + "a " * 40_000 + '" = 1', "unknown option"),
    ],
    ids=lambda text: text[:12],
)
def test_an_absurd_config_file_gets_one_short_line(run, text, words):
    Path("alc.toml").write_text(text)
    status, printed = run(*SIMULATE, "--config", "alc.toml")
    assert (status, printed.count("\n")) == (2, 1)
    assert words in printed
    assert len(printed) < 2100


def test_dots_and_brackets_in_comments_and_strings_are_harmless(run):
    noise = "a.[{" * 100
    strings = [f'"\\"{noise}"', f"'{noise}'", f'"""\n""{noise}\\\n""""', f"'''\n'{noise}\n'''''"]
    urls = ", ".join(strings + ['"udp://127.0.0.1:7400"'] * 2000)
    Path("alc.toml").write_text(f"# it's {noise}\n" * 1000 + f"send = {{url = [{urls}]}}\nsimulate.seed = 7")
    status, printed = run(*SIMULATE, "--config", "alc.toml", "--json")
    assert (status, json.loads(printed)["seed"]) == (0, 7)


@pytest.mark.parametrize("flag", ["--config", "--key-file"])
def test_an_endless_file_is_refused(run, flag):
    status, printed = run(*SIMULATE, flag, "/dev/zero")
    assert status == 2
    assert "/dev/zero is too large" in printed


@pytest.mark.parametrize(
    "text",
    [
        "[" * 100_000,
        json.dumps({"version": 1, "spent": [1] * 30_000}),
        json.dumps({"version": 1} | dict.fromkeys(map(str, range(30_000)))),
    ],
    ids=["deep", "items", "keys"],
)
def test_an_absurd_state_file_is_refused_in_little_memory(tmp_path, text):
    (tmp_path / "state").write_text(text)
    tracemalloc.start()
    try:
        with pytest.raises(StateError, match="is damaged"):
            StateFile(tmp_path / "state").open()
        assert tracemalloc.get_traced_memory()[1] < 18 << 20  # reading it sets 16 MiB aside
    finally:
        tracemalloc.stop()


def test_a_long_state_file_is_read_whole(tmp_path):
    file = StateFile(tmp_path / "state")
    file.open()
    file.save(SavedState([(1.0, float(n)) for n in range(2500)], 7))
    file.close()
    assert [airtime for _, airtime in file.open().spent] == list(range(2500))
    file.close()


@pytest.mark.parametrize(("form", "after"), [("text", b"next"), ("hex", b"6e657874")])
def test_a_line_without_an_end_is_refused_at_once_and_the_next_is_sent(form, after):
    with started("receive", ANY_PORT) as receiver, started("send", receiver.url, "--format", form) as sender:
        stdin = sender.process.stdin
        stdin.write(b"0" * 200_001)
        stdin.flush()
        sender.said("line 1 was not sent: a message of over 200000 bytes")
        stdin.write(b"0" * 500_001 + b"\n" + after + b"\n" + b"0" * 300_000)
        stdin.close()
        sender.said("line 3 was not sent(?s:.*)1 confirmed.*; 2 refused")
        assert receiver.stop() == 0
        assert receiver.stdout == b"next\n"
