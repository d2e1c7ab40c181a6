"""The dashboard as a user meets it: in a real terminal, and off one."""

import os
import pty
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
import termios
from contextlib import suppress
from pathlib import Path
from xml.etree import ElementTree

import pytest
from kits.cli_kit import ALC, PATIENCE, alc, environment, started, wait_for

pytestmark = pytest.mark.slow

COMMAND = shlex.join(ALC)
IMAGES = Path(__file__).parents[2] / "docs" / "images"
UTF8 = {"LC_ALL": "C.UTF-8", "TERM": "xterm", "NO_COLOR": ""}


class Terminal:
    """A shell in a tmux server of its own."""

    def __init__(self, folder):
        self._socket = f"{folder}/socket"
        self.tmux("-f", os.devnull, "new", "-d", "-x", 80, "-y", 24, "env PS1='ready$ ' sh -i")
        self.tmux("set", "status", "off")
        self.resize(80, 24)
        self.shows(r"ready\$")

    def tmux(self, *arguments):
        command = ["tmux", "-u", "-S", self._socket, *map(str, arguments)]
        return subprocess.check_output(command, env=environment(UTF8), timeout=PATIENCE).decode()

    def type(self, line):
        self.tmux("send-keys", line, "Enter")

    def resize(self, columns, rows):
        self.tmux("resize-window", "-x", columns, "-y", rows)

    def shows(self, pattern, *options):
        return wait_for(lambda: re.search(pattern, self.tmux("capture-pane", "-p", *options)))

    def is_restored(self):
        state = "#{scroll_region_upper} #{scroll_region_lower} #{cursor_flag} #{wrap_flag}"
        return self.tmux("display", "-p", state).split() == ["0", "23", "1", "1"]


@pytest.fixture
def terminal():
    if not shutil.which("tmux"):
        pytest.skip("tmux is not installed")
    with tempfile.TemporaryDirectory() as folder:  # tmp_path may be too long for a socket
        terminal = Terminal(folder)
        try:
            yield terminal
        finally:
            terminal.tmux("kill-server")


def test_the_demo_fits_follows_a_resize_and_gives_the_terminal_back(terminal):
    terminal.type(f"{COMMAND} demo --messages 10000 --interval 100ms")
    terminal.shows(r"(?s) alc demo .*▲ [1-9]\d* recovered.*Packets ─{72}\n.*ACK.*DFR.*airtime")
    terminal.resize(140, 45)
    terminal.shows(r"(?s) alc demo .*Packets ─{132}\n.*airtime")
    terminal.resize(20, 4)
    terminal.shows(r"sender → lossy lin…")
    terminal.resize(80, 24)
    terminal.shows(r"(?s) alc demo .*Packets ─{72}\n.*airtime")
    assert not terminal.is_restored()

    terminal.tmux("send-keys", "C-z")
    terminal.shows(r"ready\$\s*$")
    assert terminal.is_restored()
    terminal.type("fg")
    wait_for(lambda: not terminal.is_restored())
    terminal.tmux("send-keys", "C-c")
    terminal.shows(r"(?s)\n alc demo .*The link lost.*0 wrong.*ready\$")
    assert terminal.is_restored()


def test_data_on_the_same_terminal_scrolls_above_the_dashboard(terminal):
    terminal.type(f"{COMMAND} receive udp://127.0.0.1:0 --dashboard")
    url = terminal.shows(r"alc receive  (udp://[\d.:]+),")[1]
    lines = [f"line {number}" for number in range(60)]
    assert alc("send", url, "--interval", "10ms", stdin="\n".join(lines).encode()).returncode == 0
    terminal.shows(r"(?s)\nline 59\n.* alc receive .*60 arrived")
    assert re.findall(r"(?m)^line \d+$", terminal.tmux("capture-pane", "-p", "-S", -200)) == lines


def on_a_pty(*arguments, stdin, env):
    """Run a command with only stderr on a terminal, and return its stdout and what the terminal got."""
    ours, theirs = pty.openpty()
    termios.tcsetwinsize(theirs, (24, 100))
    pipe, shown = subprocess.PIPE, b""
    with subprocess.Popen(
        [*ALC, *arguments], stdin=pipe, stdout=pipe, stderr=theirs, env=environment(UTF8 | env)
    ) as process:
        os.close(theirs)
        process.stdin.write(stdin)
        process.stdin.close()
        with suppress(OSError):  # how a pseudo-terminal ends
            while chunk := os.read(ours, 65536):
                shown += chunk
        os.close(ours)
        assert process.wait(PATIENCE) == 0
        return process.stdout.read(), shown


COLOUR = re.compile(rb"\x1b\[(\d+;)*3\dm")


@pytest.mark.parametrize(
    ("env", "holds"),
    [
        (
            {},
            lambda shown: (
                COLOUR.search(shown) and "● 1 confirmed".encode() in re.sub(rb"\x1b\[0m", b"", shown)
            ),
        ),
        ({"NO_COLOR": "1"}, lambda shown: not COLOUR.search(shown) and "● 1 confirmed".encode() in shown),
        ({"LC_ALL": "C"}, lambda shown: shown.isascii() and b"beta=0" in shown),
        ({"TERM": "dumb"}, lambda shown: b"\x1b" not in shown and b"1 confirmed, 0 pending" in shown),
    ],
    ids=["colour", "no colour", "no UTF-8", "dumb"],
)
def test_it_suits_the_terminal_and_passes_on_no_escape_codes(env, holds):
    with started("receive", "udp://127.0.0.1:0") as receiver:
        stdout, shown = on_a_pty("send", receiver.url, "--dashboard", stdin=b"\x1b]0;title\x07\n", env=env)
    assert stdout == b""
    assert holds(shown)
    assert b"\x1b]" not in shown
    assert b"\x07" not in shown


def test_json_has_stdout_to_itself_while_the_dashboard_runs():
    stdout, shown = on_a_pty("demo", "--json", "--messages", "3", stdin=b"", env={})
    assert re.fullmatch(rb'\{"scheme": "adaptive", "messages": 3, [^\n]*\}\n', stdout)
    assert b"with coding" in shown


def test_off_a_terminal_all_three_write_plain_lines_and_stdout_is_the_data():
    with (
        started("receive", "udp://127.0.0.1:0", "--dashboard") as receiver,
        started("proxy", "udp://127.0.0.1:0", receiver.url, "--dashboard") as proxy,
    ):
        receiver.said("0 arrived")
        proxy.said("0 forwarded")
        sender = alc("send", proxy.url, "--dashboard", "--scheme", "none", stdin=b"a\nb\n")
        assert receiver.stop() == proxy.stop() == sender.returncode == 0
        assert (sender.stdout, proxy.stdout, receiver.stdout) == (b"", b"", b"a\nb\n")
        assert "2 confirmed, 0 pending, 0 unconfirmed" in sender.stderr
        assert "2 forwarded, 0 lost" in proxy.stderr
        assert "2 arrived, 0 recovered, 0 failed; link loss 0%, DFR 0%" in receiver.stderr
        assert "\x1b" not in sender.stderr + proxy.stderr + receiver.stderr


def test_the_picture_can_be_exported_and_loads_nothing(tmp_path):
    exported = tmp_path / "dashboard.svg"
    subprocess.run([sys.executable, IMAGES / "export_dashboard.py", exported], check=True, timeout=PATIENCE)
    for picture in (exported, IMAGES / "dashboard.svg"):
        assert "recovered" in "".join(ElementTree.parse(picture).getroot().itertext())
        assert not re.search(r"url\((?!#)|href|@import", picture.read_text(encoding="utf-8"))


def test_a_message_printed_on_a_terminal_cannot_drive_it(terminal):
    terminal.type(f"{COMMAND} receive udp://127.0.0.1:0 --dashboard")
    url = terminal.shows(r"listening on (\S+)", "-S", "-")[1]
    assert alc("send", url, stdin=b"first\n\x1b[2J\x1b]2;TITLE\x07second\n").returncode == 0
    terminal.shows(r"first\n\\x1b\[2J\\x1b\]2;TITLE\\x07second\n", "-S", "-")
    assert "TITLE" not in terminal.tmux("display", "-p", "#{pane_title}")
