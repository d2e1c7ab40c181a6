"""Follows a page of the manual as its reader would. test_walkthroughs.py runs it in a namespace.

It runs the commands of each `console` block in the current folder. Each line of output that the block shows
must be among those that the command prints, where `...` stands for any text.

Comments of the form `<!-- test: WORDS -->` in the page apply to the next block:

    save FILE           The block is a file that the reader saves.
    from FILE           The block is an excerpt of this file in the checkout.
    keeps running       The command stays in its terminal while the reader goes on.
    output of COMMAND   The block is later output of the running command that contains these words.
    figures vary        Numbers and ids in the output may differ from those shown.
    expect TEXT         But the output must hold exactly this text.

Two more act where they stand, for what the page says in prose:

    start COMMAND       Run this in another terminal.
    stop COMMAND        Press Ctrl-C for the running command that contains these words.
"""

import re
import signal
import sys
import time
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

from kits.cli_kit import PATIENCE, started
from kits.wheel_kit import ROOT

SETTLING = 1  # seconds for a running command that prints nothing when it is ready

_PARTS = re.compile(
    r"^<!-- test: (?P<note>[^\n]*) -->$|^```(?P<language>\w*)\n(?P<text>.*?)^```$", re.M | re.S
)
_NOTES = ("save", "from", "keeps running", "output of", "figures vary", "expect", "start", "stop")
_FIGURE = re.compile(r"\b[0-9a-f]*\d[0-9a-f.]*\b")


@dataclass
class Block:
    language: str
    text: str
    notes: dict

    def commands(self):
        """Each command of a `console` block, with the lines that it is shown to print."""
        for entry in re.split(r"^\$ ", self.text.replace("\\\n", ""), flags=re.M)[1:]:
            command, *shown = entry.splitlines()
            yield command, shown


def blocks(page):
    notes = {}
    for part in _PARTS.finditer(page):
        if part["note"]:
            [name] = [name for name in _NOTES if part["note"].startswith(name)]
            notes[name] = part["note"].removeprefix(name).strip()
        else:
            yield Block(part["language"], part["text"], notes)
            notes = {}


def not_printed(shown, printed, figures_vary):
    """The shown lines that have no printed line of their own. Spacing does not count."""

    def plain(line):
        line = " ".join(line.split())
        return _FIGURE.sub("N", line) if figures_vary else line

    unmatched = [plain(line) for line in printed.splitlines()]
    for line in shown:
        pattern = ".*".join(re.escape(plain(part)) for part in line.split("..."))
        if match := next((each for each in unmatched if re.fullmatch(pattern, each)), None):
            unmatched.remove(match)
        else:
            yield line


class Terminal:
    """One command, and all that it has printed so far."""

    def __init__(self, command, stack):
        self._running = stack.enter_context(started(command, program=["bash", "-o", "pipefail", "-c"]))
        self.command, self.process = command, self._running.process
        self.process.stdin.close()

    @property
    def printed(self):
        return self._running.stdout.decode() + self._running.stderr

    def fail(self, problem):
        sys.exit(f"$ {self.command}\n{self.printed}\n{problem}")

    def finish(self):
        if self.process.wait(PATIENCE):
            self.fail(f"It ended with status {self.process.returncode}.")

    def interrupt(self):
        self.process.send_signal(signal.SIGINT)
        self.process.wait(PATIENCE)

    def await_output(self, shown, notes):
        shown = [line for line in shown if line not in ("", "...")]
        give_up = time.monotonic() + PATIENCE
        while True:
            has_ended, printed = self.process.poll() is not None, self.printed
            lacking = list(not_printed(shown, printed, "figures vary" in notes))
            if notes.get("expect", "") not in printed:
                lacking.append(notes["expect"])
            if not lacking:
                return
            if has_ended or time.monotonic() > give_up:
                self.fail(f"It did not print: {lacking}")
            time.sleep(0.05)


class Reader:
    def __init__(self, stack):
        self._stack, self.running = stack, []

    def follow(self, page):
        for block in blocks(page):
            self._take(block)
        for terminal in self.running:
            if terminal.process.poll() is not None or "Traceback" in terminal.printed:
                terminal.fail("It should have kept running.")

    def _take(self, block):
        notes = block.notes
        if "stop" in notes:
            self.running.remove(terminal := self._find(notes["stop"]))
            terminal.interrupt()
        if "start" in notes:
            self._start(notes["start"], [], {})

        if "save" in notes:
            Path(notes["save"]).write_text(block.text)
        elif "from" in notes:
            if block.text not in (ROOT / notes["from"]).read_text():
                sys.exit(f"{notes['from']} does not hold:\n{block.text}")
        elif "output of" in notes:
            self._find(notes["output of"]).await_output(block.text.splitlines(), notes)
        elif block.language == "console":
            for command, shown in block.commands():
                (self._start if "keeps running" in notes else self._run)(command, shown, notes)
        elif block.language == "python":
            sys.exit(f"Nothing tests this block:\n{block.text}")

    def _run(self, command, shown, notes):
        terminal = Terminal(command, self._stack)
        terminal.finish()
        terminal.await_output(shown, notes)

    def _start(self, command, shown, notes):
        self.running.append(terminal := Terminal(command, self._stack))
        terminal.await_output(shown, notes)
        if not shown:
            time.sleep(SETTLING)

    def _find(self, words):
        [terminal] = [each for each in self.running if words in each.command]
        return terminal


if __name__ == "__main__":
    signal.signal(signal.SIGINT, signal.default_int_handler)  # or commands would inherit it as ignored
    with ExitStack() as stack:
        Reader(stack).follow(Path(sys.argv[1]).read_text())
