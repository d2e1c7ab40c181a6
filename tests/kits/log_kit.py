"""Writes small logs, and reads them as `alc trace` and a channel's spec do."""

import json
import random
from itertools import islice

import typer
from typer.testing import CliRunner

from alc_proto.cli.commands.trace import trace

HEARD, PATTERN = [0, 1, 2, 5, 6, 8], "111001101"
EUI = "0102030405060708"


def invoke(*arguments):
    app = typer.Typer()
    app.command()(trace)
    return CliRunner().invoke(app, [str(argument) for argument in arguments], catch_exceptions=False)


def run(*arguments):
    return invoke(*arguments).stdout


def report(*arguments):
    return json.loads(run(*arguments, "--json"))


def pattern_of(link):
    return "".join("10"[lost] for lost in islice(link.losses(random.Random(0)), link.sent))


def column(values):
    return "".join(f"{value}\n" for value in values)


def lines(events):
    return column(map(json.dumps, events))


def at(minute):
    return f"2025-03-04T{10 + minute // 60}:{minute % 60:02}:00Z"
