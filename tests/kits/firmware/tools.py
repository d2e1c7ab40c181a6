"""Compilers and emulators."""

import shutil
from pathlib import Path

import pytest

from kits.wheel_kit import ROOT, run

SOURCE = ROOT / "firmware" / "src"
SOURCES = sorted(SOURCE.glob("*.c"))
BOARDS = Path(__file__).parent / "boards"
STRICT = ["-std=c99", "-pedantic", "-Wall", "-Wextra", "-Wshadow", "-Werror", f"-I{SOURCE}"]


def tool(name):
    return shutil.which(name) or pytest.skip(f"{name} is not installed")


def build(compiler, output, *arguments):
    """A program or library, from the sender's sources and whatever the arguments add."""
    run(tool(compiler), *STRICT, *SOURCES, *arguments, "-o", output)
    return output
