"""The C example, written from docs/reference/protocol.md alone, talks to `alc receive`."""

import json
import random
import shutil
import subprocess
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import urlsplit

import pytest
from kits.cli_kit import PATIENCE, started, wait_for

SOURCE = Path(__file__).parents[2] / "docs" / "examples" / "sender.c"
ANY_PORT = "udp://127.0.0.1:0"
LONGEST = 253


@pytest.fixture(scope="module")
def sender(tmp_path_factory):
    if not shutil.which("cc"):
        pytest.skip("cc is not installed")
    program = tmp_path_factory.mktemp("c") / "sender"
    flags = ["-std=c99", "-pedantic", "-Wall", "-Wextra", "-Werror"]
    subprocess.run(["cc", *flags, "-o", program, SOURCE], check=True, timeout=PATIENCE)
    return program


@contextmanager
def link(channel):
    """Yield the sender's arguments, and the receiver at the far end of the channel."""
    with (
        started("receive", ANY_PORT, "--format", "jsonl") as receiver,
        started("proxy", ANY_PORT, receiver.url, "--channel", channel, "--seed", 1) as proxy,
    ):
        yield ["127.0.0.1", str(urlsplit(proxy.url).port), "0.02"], receiver


def records(receiver, count):
    """Stop the receiver after `count` records, and return all it printed in the order sent."""
    wait_for(lambda: receiver.stdout.count(b"\n") >= count)
    receiver.stop()
    return sorted(map(json.loads, receiver.stdout.splitlines()), key=lambda record: record["seq"])


def test_messages_cross_a_lossy_link_intact_and_once(sender):
    rng = random.Random(1)
    awkward = [b"", b"\x00", b"\x01", b"ends like padding\x01\x00", b"\xff" * LONGEST]
    messages = awkward * 6 + [rng.randbytes(rng.randrange(LONGEST)).replace(b"\n", b" ") for _ in range(50)]
    with link("bernoulli:0.3") as (arguments, receiver):
        subprocess.run([sender, *arguments], input=b"\n".join(messages) + b"\n", check=True, timeout=PATIENCE)
        arrived = records(receiver, len(messages))
    assert [(record["seq"], bytes.fromhex(record["hex"])) for record in arrived] == list(enumerate(messages))
    assert any(record["recovered"] for record in arrived)


def test_the_tail_recovers_a_message_that_no_other_follows(sender):
    messages = [f"reading {index}" for index in range(20)]
    with link("bernoulli:0.3") as (arguments, receiver), started(*arguments, program=[sender]) as running:
        for message in messages:
            running.process.stdin.write(f"{message}\n".encode())
            running.process.stdin.flush()
            wait_for(lambda message=message: f'"{message}"'.encode() in receiver.stdout)
        arrived = records(receiver, len(messages))
    assert [record["data"] for record in arrived] == messages
    assert any(record["recovered"] for record in arrived)


def test_a_long_line_is_reported_and_the_others_are_sent(sender):
    lines = b"before\n" + b"x" * (LONGEST + 1) + b"\nafter, with no newline"
    with link("bernoulli:0") as (arguments, receiver):
        done = subprocess.run([sender, *arguments], input=lines, capture_output=True, timeout=PATIENCE)
        arrived = records(receiver, 2)
    assert (done.returncode, done.stderr) == (1, b"sender: skipped a line of more than 253 bytes\n")
    assert [record["data"] for record in arrived] == ["before", "after, with no newline"]
