"""Compilers and emulators."""

import subprocess
from pathlib import Path

from kits.gateway_kit import program as tool
from kits.wheel_kit import ROOT, run

SOURCE = ROOT / "firmware" / "src"
SOURCES = sorted(SOURCE.glob("*.c"))
BOARDS = Path(__file__).parent / "boards"
STRICT = ["-std=c99", "-pedantic", "-Wall", "-Wextra", "-Wshadow", "-Werror", f"-I{SOURCE}"]


def need(*names):
    for name in names:
        tool(name)


def output_of(*command, cwd=None):
    """Both of its streams, from a command that must succeed."""
    done = subprocess.run(command, cwd=cwd, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, timeout=200)
    text = done.stdout.decode(errors="replace")
    assert done.returncode == 0, text
    return text


def build(compiler, output, *arguments, sources=SOURCES):
    """A program or library, from the sender's sources and whatever the arguments add."""
    run(tool(compiler), *STRICT, *sources, *arguments, "-o", output)
    return output
