"""The manual keeps up with the code: its generated pages, and the commands that no test can run."""

import re
import shlex
import subprocess
import sys
import time
import tomllib
from types import SimpleNamespace

import pytest
import typer
from kits.wheel_kit import ROOT
from walkthrough import blocks

from alc_proto import RecordConfig, RecordSender
from alc_proto.cli.app import app

PAGES = [*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md")]
TEXT = "".join(page.read_text() for page in PAGES)
SHELL = "".join(block.text for page in PAGES for block in blocks(page.read_text()) if block.language == "sh")
_AFTER_A_COMMAND = {"|", ">", ";", "&", "&&", ")"}


def commands_of_alc():
    for line in sorted(set(SHELL.replace("\\\n", " ").splitlines())):
        lexer = shlex.shlex(line, posix=True, punctuation_chars=True)
        lexer.whitespace_split = True
        words = [*lexer, ";"]
        for start, word in enumerate(words):
            if re.fullmatch(r"(\S+/bin/)?alc", word) and (start == 0 or words[start - 1] in {"|", ";", "&&"}):
                end = next(place for place in range(start, len(words)) if words[place] in _AFTER_A_COMMAND)
                yield words[start + 1 : end]


def parse(words):
    command = typer.main.get_command(app)
    while words[0] in getattr(command, "commands", ()):
        command, words = command.commands[words[0]], words[1:] or ["--help"]
    parser = command.make_parser(typer.Context(command))
    return parser.parse_args(list(words))


@pytest.mark.parametrize("words", list(commands_of_alc()), ids=" ".join)
def test_alc_has_the_command_and_its_options(words):
    _, left_over, _ = parse(words)
    assert left_over == []


def test_an_unknown_option_would_be_noticed():
    with pytest.raises(Exception, match="--colour"):
        parse(["tunnel", "dial", "udp://127.0.0.1:7400", "--colour"])


def test_every_benchmark_that_the_manual_runs_exists():
    scripts = set(re.findall(r"python (benchmarks/\w+\.py)", TEXT))
    assert scripts and [script for script in scripts if not (ROOT / script).exists()] == []


def test_every_extra_that_the_manual_installs_exists():
    extras = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["optional-dependencies"]
    named = {extra for group in re.findall(r"pip install '\.\[(.*?)\]'", TEXT) for extra in group.split(",")}
    assert named and named <= set(extras)


def test_the_devices_example_transmits_a_reading():
    [example] = blocks((ROOT / "docs/reference/records.md").read_text())
    sent = []
    radio = SimpleNamespace(max_payload=lambda: 51, send=lambda *frame: sent.append(frame))
    imported = {"RecordConfig": RecordConfig, "RecordSender": RecordSender}
    exec(example.text, imported | {"time": time, "radio": radio, "reading": b"21.5"})
    [(fport, payload)] = sent
    assert fport == 42 and payload.startswith(b"21.5")


def test_the_generated_pages_are_current():
    check = "import generate; print(*[p for p, text in generate.pages().items() if p.read_text() != text])"
    done = subprocess.run([sys.executable, "-c", check], cwd=ROOT / "docs", capture_output=True, text=True)
    assert (done.stdout.split(), done.stderr) == ([], ""), "run `make reference`"
