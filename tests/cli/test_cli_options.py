"""Options, variables and files, and the one line that each mistake gets. These run in this process."""

import inspect
import json
import os
import re
import shutil
import socket
from pathlib import Path

import pytest
import typer

from alc_proto import (
    ConfigError,
    ConnectionConfig,
    Lane,
    ProxyConfig,
    ReceiverConfig,
    RecordConfig,
    SavedState,
    SenderConfig,
)
from alc_proto.aio.state import Moment, StateFile
from alc_proto.cli.app import app, execute
from alc_proto.units import parse_duration, parse_share
from alc_proto.wire.keyfile import new_key, parse_keys

VERSION_1 = Path(__file__).parents[1] / "formats" / "v1"
COMMANDS = typer.main.get_command(app).commands
COMMANDS |= {f"tunnel {name}": command for name, command in COMMANDS.pop("tunnel").commands.items()}
KEY = new_key()
TOO_FAST = "--airtime bitrate:8 --duty-cycle 1%"  # refused in words that quote the interval


@pytest.fixture
def url():
    """A port that is taken, and where nothing answers."""
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as taken:
        taken.bind(("127.0.0.1", 0))
        yield f"udp://127.0.0.1:{taken.getsockname()[1]}"


@pytest.fixture
def run(capfd, monkeypatch, tmp_path, url):
    """Run a command line in an empty folder with an empty stdin, and give (status, stdout, stderr)."""
    monkeypatch.chdir(tmp_path)
    for name in [name for name in os.environ if name.startswith("ALC_")]:
        monkeypatch.delenv(name)
    stdin = os.dup(0)
    with open(os.devnull) as empty:
        os.dup2(empty.fileno(), 0)
    yield lambda line: (execute(line.replace("URL", url).replace("KEY", KEY).split()), *capfd.readouterr())
    os.dup2(stdin, 0)
    os.close(stdin)


@pytest.fixture
def refusal(run):
    def refusal(line, status=2):
        result, out, error = run(line)
        assert (result, out) == (status, ""), error
        assert error.startswith("alc: ")
        assert error.count("\n") == 1
        assert KEY[-16:] not in error
        return error

    return refusal


@pytest.mark.parametrize("name", COMMANDS)
def test_help_has_an_example_and_explains_every_option(run, name):
    status, out, _ = run(f"{name} --help")
    assert status == 0
    assert "Example:" in out and "<bool>" not in out
    assert f"alc {name}" in inspect.getdoc(COMMANDS[name].callback).partition("Example:")[2]
    assert [parameter.name for parameter in COMMANDS[name].params if not parameter.help] == []


@pytest.mark.parametrize("name", COMMANDS)
def test_help_puts_a_few_options_first_and_shows_every_flag(run, name):
    out = run(f"{name} --help")[1]
    sections = [each.splitlines() for each in out.split("\n\n") if "\n  -" in each]
    rows = {lines[0]: [line for line in lines if line.startswith("  -")] for lines in sections}
    if COMMANDS[name].params:
        assert next(iter(rows)) == "Common options:" and len(rows["Common options:"]) <= 7
    shown = " ".join(line.replace("[no-]", "").replace(",", "") for each in rows.values() for line in each)
    flags = {flag for parameter in COMMANDS[name].params for flag in parameter.opts if flag[0] == "-"}
    assert flags <= set(shown.split())
    assert [line for line in out.splitlines() if len(line) > 80 and not line.startswith("Example:")] == []


@pytest.mark.parametrize("name", COMMANDS)
def test_help_mentions_only_flags_that_the_command_has(name):
    """A field's description serves several commands, and may name a field that one of them lacks."""
    parameters = COMMANDS[name].params
    mentioned = set(re.findall(r"`(--[\w-]+)", " ".join(parameter.help for parameter in parameters)))
    of_receive = {"--state-file"} if name == "status" else set()
    assert mentioned - of_receive <= {flag for parameter in parameters for flag in parameter.opts}


def test_help_has_a_fields_first_paragraph_with_its_notation_and_default(run):
    out = " ".join(run("receive --help")[1].split())
    first, second = ReceiverConfig.model_fields["idle_timeout"].description.split("\n\n")
    assert f"--idle-timeout TIME {first} [default: 1d]" in out
    assert second not in out
    assert "the same --symbol-size, --interval," in out  # the description has `symbol_size`, `interval`


def test_the_main_help_lists_every_command(run):
    listed = re.findall(r"(?m)^  ([a-z-]+) ", run("--help")[1])
    assert {name.split()[0] for name in COMMANDS} <= set(listed)


@pytest.mark.parametrize(
    "model", [SenderConfig, ReceiverConfig, ConnectionConfig, Lane, ProxyConfig, RecordConfig]
)
def test_every_setting_is_described(model):
    assert [name for name, field in model.model_fields.items() if not field.description] == []


@pytest.mark.parametrize(
    ("line", "hint"),
    [
        ("sned", "send"),
        ("send", "Missing argument"),
        ("send URL --windw 3", "--window"),
        ("send URL --window 257", "--window: it should be less than or equal to 256"),
        ("send URL -b many", "'-b'"),
        ("send URL --worth 0", "--worth: it should be greater than 0"),
        ("demo --worth -1", "--worth: it should be greater than 0"),
        ("simulate --channel bernoulli:0 --worth nan", "--worth: it should be greater than 0"),
        ("send URL --worth much", "'--worth': it should be a valid number"),
        ("send URL --scheme best", "'selective'"),
        ("send URL --interval 1us", "at least 1ms"),
        ("send URL --interval 2 --deadline 1", "shorter than one interval"),
        ("send URL --duty-cycle 1%", "needs airtime"),
        ("send URL --airtime lora:sf=12 --region us915", "dwell limit of 400 ms"),
        (f"send URL --interval 1 {TOO_FAST}", "the interval must be at least"),
        ("send URL --mtu 5", "the MTU is 5"),
        ("send URL --compact", "needs a symbol size"),
        ("send URL --from tape", "stdin, sensor"),
        ("send 127.0.0.1:7400", "udp://HOST:PORT"),
        ("send udp://127.0.0.1", "needs a port"),
        ("receive udp://127.0.0.1:70000", "65535"),
        ("receive URL --format xml", "jsonl"),
        ("proxy URL URL --channel fog", "not a channel"),
        ("proxy URL URL", "itself"),
        ("proxy URL URL --loss 30", "--loss: '30' is not a share"),
        ("proxy URL URL --loss 30% --channel bernoulli:0", "--loss or --channel, not both"),
        ("proxy URL URL --feedback-channel fog", "--feedback-channel: 'fog' is not a channel"),
        ("proxy URL URL --rate 9600", "rate: '9600' is not a rate"),
        ("proxy URL URL --rate mahimahi:.", "directory"),
        ("proxy URL URL --queue 1s", "needs a rate"),
        ("proxy URL URL --rate 1Mbit/s --queue 100", "250ms"),
        ("proxy URL URL --outage 10s+long", "outage: 'long' is not a duration"),
        ("proxy URL URL --max-datagram 0", "--max-datagram"),
        ("tunnel serve URL", "--to"),
        ("tunnel dial URL", "--from"),
        ("tunnel serve URL --to 127.0.0.1:53", "write udp://HOST:PORT"),
        ("tunnel serve URL --to udp://127.0.0.1", "needs a port"),
        ("tunnel serve URL --to URL?priority=1", "at the dialling end"),
        ("tunnel serve URL --to URL --to URL", "two ports have no name"),
        ("tunnel serve URL --to a=URL --to a=URL", "two ports are named 'a'"),
        ("tunnel serve URL --to =URL", "cannot name a port"),
        ("tunnel serve URL --to URL --deadline 1s", "--deadline"),
        ("tunnel serve URL --to URL --max-clients 0", "--max-clients: it should be greater"),
        ("tunnel dial URL --from URL", "itself"),
        ("tunnel dial URL --from udp://127.0.0.1:0 --deadline 0", "--deadline: it should be greater"),
        ("tunnel dial URL --from udp://127.0.0.1:0 --rate 9600", "--rate: '9600' is not a rate"),
        ("tunnel dial URL --from udp://127.0.0.1:0?priority=high", "priority: "),
        ("tunnel dial URL --from udp://127.0.0.1:0?deadline=soon", "'soon' is not a duration"),
        ("tunnel dial URL --from udp://127.0.0.1:0?reliable=1", "as in ?priority=1"),
        ("tunnel dial chirpstack://localhost/1?fport=1 --from udp://127.0.0.1:0", "network server"),
        ("keygen --sender-id -1", "--sender-id"),
        ("send URL --config absent.toml", "No such file"),
        ("send URL --config ~nobody-at-all/alc.toml", "No such file"),
        ("send URL --config .", "directory"),
        ("send URL --key-file=", "cannot read the key file"),
        ("send URL --key-file KEY", "that is a key"),
        ("send URL --config KEY", "<key>"),
        ("send URL --key=KEY", "--key-file"),
        ("send URL KEY", "<key>"),
        ("receive URL KEY", "<key>"),
        ("receive URL --format KEY", "<key>"),
    ],
)
def test_a_mistake_gets_one_line(refusal, line, hint):
    assert hint in refusal(line)


@pytest.mark.parametrize("line", ["receive URL", "proxy URL udp://localhost:PORT", "send URL --from URL"])
def test_a_busy_port(refusal, url, line):
    line = line.replace("PORT", url.rpartition(":")[2])
    assert "already in use" in refusal(line, 1)


def test_a_damaged_state_file_is_named_and_kept(refusal):
    damaged = (VERSION_1 / "alc.state").read_text().replace("123456", "123457")
    Path("alc.state").write_text(damaged)
    for command in ("send", "receive"):
        assert "alc.state is damaged" in refusal(f"{command} URL --state-file alc.state", 1)
    assert Path("alc.state").read_text() == damaged


@pytest.mark.parametrize("model", [SenderConfig, ReceiverConfig, ProxyConfig])
@pytest.mark.parametrize("value", ["nan", "inf", float("nan"), float("inf"), -1, "1e400", "1e300", "1,5", ""])
def test_absurd_times_and_shares_are_refused(model, value):
    names = [name for name, field in model.model_fields.items() if "float" in str(field.annotation)]
    assert len(names) >= 5
    names = [name for name in names if name not in ("worth", "wait")]  # those may be inf
    for name in names:
        with pytest.raises(ValueError, match=f"(?m)^{name}$"):
            model(**{name: value})


@pytest.mark.parametrize(
    "flag", ["-b", "--window", "--tail", "--mtu", "--sender-id", "--receivers", "--link-overhead"]
)
def test_absurd_counts_are_refused(refusal, flag):
    assert f"alc: {flag}: " in refusal(f"send URL --airtime bitrate:9600 {flag} {10**400}")


def test_units():
    durations = {"2": 2, "1.5s": 1.5, "250 MS": 0.25, "10min": 600, "10m": 600, "1h": 3600, "1e-1d": 8640}
    assert {text: parse_duration(text) for text in durations} == pytest.approx(durations)
    assert [parse_share(text) for text in ("0", "1", "0.1%", "100%")] == pytest.approx([0, 1, 0.001, 1])
    with pytest.raises(ConfigError, match="as in 1%"):
        parse_share("30")


def test_flag_beats_variable_beats_table_beats_top(refusal, monkeypatch):
    line = f"send URL {TOO_FAST}"
    monkeypatch.setenv("ALC_CONFIG", "alc.toml")
    Path("alc.toml").write_text("interval = 1\n[receive]\ninterval = 9\n")
    assert "every 1 s" in refusal(line)
    Path("alc.toml").write_text('interval = 1\n[send]\ninterval = "2s"\n')
    assert "every 2 s" in refusal(line)
    monkeypatch.setenv("ALC_INTERVAL", "")
    assert "every 2 s" in refusal(line)
    monkeypatch.setenv("ALC_INTERVAL", "3")
    assert "every 3 s" in refusal(line)
    assert "every 4 s" in refusal(f"{line} --interval 4")


@pytest.mark.parametrize("name", COMMANDS)
def test_worth_goes_wherever_b_does(name):
    flags = {parameter.opts[0] for parameter in COMMANDS[name].params}
    assert ("--worth" in flags) == ("-b" in flags)


def test_worth_comes_from_a_file_a_variable_or_a_flag(run, refusal, monkeypatch):
    def worth(flag=""):
        status, out, error = run(f"simulate --channel bernoulli:0 --messages 5 --json --config a.toml {flag}")
        assert (status, error) == (0, "")
        return json.loads(out)["worth"]

    Path("a.toml").write_text("worth = inf\n")
    assert worth() is None
    Path("a.toml").write_text("worth = 30\n")
    assert worth() == 30
    assert "already in use" in refusal("receive URL --config a.toml", 1)  # so the file was accepted
    monkeypatch.setenv("ALC_WORTH", "2.5")
    assert (worth(), worth("--worth 1e3")) == (2.5, 1000)


@pytest.mark.parametrize(
    "line", ["send URL", "simulate --channel bernoulli:0 --messages 5", "demo --messages 1 --interval 2ms"]
)
def test_worth_draws_a_warning_with_a_scheme_that_ignores_it(run, line):
    def warns(more):
        status, _, error = run(f"{line} {more}")
        assert status == 0
        return "--worth has no effect" in error

    assert warns("--worth 30 --scheme selective")
    assert not warns("--worth 30")
    assert not warns("--scheme selective")


def test_empty_variables_are_unset(run, monkeypatch):
    for parameter in COMMANDS["send"].params:
        monkeypatch.setenv(parameter.envvar, "")
    assert run("send URL")[:2] == (0, "")


def test_urls_come_from_variables_and_files(refusal, run, monkeypatch, url):
    Path("alc.toml").write_text(f'[send]\nurl = ["{url}", "second"]\n')
    assert "cannot use 'second'" in refusal("send --config alc.toml")
    for name in ("ALC_URL", "ALC_LISTEN_URL", "ALC_UPSTREAM_URL"):
        monkeypatch.setenv(name, url)
    assert run("send --config alc.toml")[0] == 0
    assert f"itself at {url}" in refusal("proxy")


@pytest.mark.parametrize("value", ["0", "x"])
def test_a_bad_variable_is_named(refusal, monkeypatch, value):
    monkeypatch.setenv("ALC_WINDOW", value)
    assert "(set by ALC_WINDOW)" in refusal("send URL")


@pytest.mark.parametrize(
    ("text", "hint"),
    [
        ("interval = 250ms", "line 1"),
        ("window = 0", "(set in alc.toml)"),
        ("window = 1.5", "(set in alc.toml)"),
        ("interval = nan", "not a duration"),
        (f"window = {'9' * 5000}", "not valid TOML"),
        ("windw = 3", "did you mean window?"),
        ("[sender]\nb = 2", "names no command"),
        ("[send]\nqueue-size = 2", "unknown option"),
        ("[send.window]", "takes text, a number"),
        ("sender-id = 1\nsender_id = 2", "given twice"),
        ("window = [1, 2]", "one value"),
        ('key-file = ["a"]', "one value"),
        ('key-file = ""', "cannot read the key file"),
        ('key-file = "~nobody-at-all/key"', "cannot read the key file"),
        ('state-file = "a\\u0000"', "takes text"),
        ("version = 2", "reads version 1"),
        ("b = 2\n# caf\xe9", "not UTF-8 text at line 2"),
        (KEY, "give a key file with --key-file"),
        (f"7 {KEY}", "give a key file with --key-file"),
        (f'key = "{KEY}"', "unknown option 'key'"),
        (f'key-file = "{KEY}"', "that is a key"),
        (f"{KEY} = 7", "<key>"),
    ],
    ids=lambda text: text[:12].partition("alc1")[0],
)
def test_a_bad_config_file(refusal, text, hint):
    Path("alc.toml").write_text(text + "\n", encoding="latin-1")
    assert hint in refusal("send URL --config alc.toml")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_config_file_as_people_save_it(refusal, encoding):
    text = '# café\nversion = "1"\nscheme = "Selective"\nInterval = "2 s"\n'
    Path("alc.toml").write_text(text, encoding=encoding, newline="\r\n")
    assert "every 2 s" in refusal(f"send URL --config alc.toml {TOO_FAST}")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_key_file_as_people_save_it(run, refusal, encoding):
    line = run("keygen --sender-id 7")[1]
    Path("alc.key").write_text(f"# café\n\n {line.upper()}", encoding=encoding, newline="\r\n")
    assert run("send URL --key-file alc.key --sender-id 7")[0] == 0
    assert "no key for sender id 0: give a sender id that it names, such as 7" in refusal(
        "send URL --key-file alc.key"
    )


@pytest.mark.parametrize(
    ("text", "hint"),
    [
        ("# none yet", "holds no key"),
        (f"\n{KEY}0", "line 2: expected"),
        (f"{2**32} {KEY}", "line 1: expected"),
        (f"{new_key()}\n{KEY}", "line 2: a second key"),
    ],
    ids=["empty", "long", "id", "two"],
)
def test_a_bad_key_file(refusal, text, hint):
    Path("alc.key").write_text(text)
    assert hint in refusal("receive URL --key-file alc.key")


def test_keygen_prints_a_fresh_key_each_time(run):
    keys = {parse_keys(run("keygen")[1], "stdout")[0] for _ in range(2)}
    assert [len(key) for key in keys] == [32, 32]


def test_a_version_1_key_file_is_read():
    text = (VERSION_1 / "alc.key").read_text()
    assert parse_keys(text, "alc.key") == (bytes(range(32)), {7: bytes(range(32, 64))})


def test_a_version_1_state_file_is_read(tmp_path):
    rebooted = Moment(1_700_000_010.0, "another boot", 10.0)
    file = StateFile(shutil.copy(VERSION_1 / "alc.state", tmp_path), clock=lambda: rebooted)
    assert file.open() == SavedState([(30.0, 0.25), (15.0, 1.5)], 123456)
    file.close()
