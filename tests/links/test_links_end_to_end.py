"""`alc send` to `alc receive` under loss, over each kind of link and in both profiles."""

import os
import random
import select
import socket
import subprocess
import sys
import threading
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pytest
from kits.cli_kit import PATIENCE, alc, started
from kits.gateway_kit import PATIENT, lines, lossy, records, send
from kits.ptys import Pty

pytestmark = pytest.mark.slow

AS_HEX = ("--format", "hex")
COMPACT = ("--compact", "--symbol-size", 4, "--interval", "20ms")
MESSAGES = [bytes([number, 0xC0, 0xDB, 0]) for number in range(60)]  # with both bytes that KISS escapes


def in_hex(messages):
    return [message.hex().encode() for message in messages]


def delivered(receiver):
    assert receiver.stop() == 0
    return records(receiver.stdout)


@contextmanager
def modems(kind, folder):
    """Two modems made of kiss3's codec, with air between them that loses 30% either way.

    Gives their URLs, and the frames that the first was given to transmit.
    """
    kiss = pytest.importorskip("kiss", reason="kiss3 is not installed")
    transmitted, done, fend = [], threading.Event(), kiss.constants.FEND
    with ExitStack() as stack:
        if kind == "serial":
            ptys = [stack.enter_context(Pty(folder / name)) for name in "ab"]
            urls, servers, hosts = [pty.url for pty in ptys], [], [pty.fd for pty in ptys]
        else:
            servers = [stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in "ab"]
            urls, hosts = [f"kiss+tcp://127.0.0.1:{s.getsockname()[1]}" for s in servers], [None, None]
        decoders = [kiss.KISSDecode(strip_df_start=False) for _ in "ab"]
        losses = [random.Random(side) for side in "ab"]

        def relay(side):
            if not (data := os.read(hosts[side], 65536)):
                hosts[side] = None
            for body in decoders[side].update(data):
                if body[0] != 0:  # a command, which does not go on the air
                    continue
                transmitted.extend([body[1:]] * (side == 0))
                if losses[side].random() >= 0.3 and hosts[1 - side] is not None:
                    os.write(hosts[1 - side], fend + kiss.util.escape_special_codes(body) + fend)

        def serve():
            while not done.is_set():
                ready = select.select([*servers, *filter(None, hosts)], [], [], 0.05)[0]
                for side in (0, 1):
                    try:
                        if servers and servers[side] in ready:
                            hosts[side] = stack.enter_context(servers[side].accept()[0]).fileno()
                        elif hosts[side] in ready:
                            relay(side)
                    except (ConnectionError, BlockingIOError):  # a host has gone, or is not reading
                        pass

        thread = threading.Thread(target=serve)
        thread.start()
        try:
            yield *urls, transmitted
        finally:
            done.set()
            thread.join()


@contextmanager
def path(kind, folder, *options):
    """A receiver, the URL that reaches it under loss, and on KISS the frames sent to it."""
    options += ("--format", "jsonl")
    if kind == "udp":
        with started("receive", "udp://127.0.0.1:0", *options) as receiver, lossy(receiver.url) as proxy:
            yield receiver, proxy.url, []
    else:
        with modems(kind, folder) as (near, far, frames), started("receive", far, *options) as receiver:
            assert receiver.url == far
            yield receiver, near, frames


def assert_nearly_all(arrived, sent):
    """Deadlines are short here, so a stalled machine may cost a few. Without coding, 30% would be lost."""
    data = [bytes.fromhex(record["hex"]) for record in arrived]
    assert len(set(data)) == len(data) >= 0.85 * len(sent) and set(data) <= set(sent)
    assert any(record["recovered"] for record in arrived)


@pytest.mark.parametrize("kind", ["serial", "tcp"])
def test_kiss(kind, tmp_path):
    sent = [*MESSAGES, b"", b"\xc0" * 200]
    with path(kind, tmp_path) as (receiver, url, frames):
        summary = send(url, in_hex(sent), *AS_HEX, *PATIENT)
        arrived = sorted(delivered(receiver), key=lambda record: record["seq"])
    assert [bytes.fromhex(record["hex"]) for record in arrived] == sent
    assert any(record["recovered"] for record in arrived) and "62 confirmed" in summary
    assert max(map(len, frames)) <= 255


@pytest.mark.parametrize("kind", ["serial", "udp"])
def test_compact(kind, tmp_path):
    with path(kind, tmp_path, *COMPACT) as (receiver, url, frames):
        assert "until receivers have forgotten" in send(url, in_hex(MESSAGES), *AS_HEX, *COMPACT)
        assert_nearly_all(delivered(receiver), MESSAGES)
    assert kind == "udp" or max(map(len, frames)) == 3 + 3 * 4


@pytest.mark.parametrize("kind", ["tcp", "udp"])
def test_compact_with_a_key_across_a_restart_of_the_sender(kind, tmp_path):
    (tmp_path / "key").write_bytes(alc("keygen").stdout)
    keyed = (*COMPACT, "--key-file", tmp_path / "key")
    with path(kind, tmp_path, *keyed) as (receiver, url, frames):
        for half in (MESSAGES[:30], MESSAGES[30:]):
            send(url, in_hex(half), *AS_HEX, *keyed, "--sender-id", 300, "--state-file", tmp_path / "state")
        arrived = delivered(receiver)
    assert_nearly_all(arrived, MESSAGES)
    assert {record["sender_id"] for record in arrived} == {300}
    assert len({(record["run_id"], record["seq"]) for record in arrived}) == len(arrived)
    assert not any(message in frame for message in MESSAGES for frame in frames)


def test_the_example_of_a_users_own_link():
    example = Path(__file__).parents[2] / "docs/examples/own_link.py"
    output = subprocess.run([sys.executable, example], capture_output=True, check=True, timeout=PATIENCE)
    assert sorted(int(line.split()[1]) for line in output.stdout.splitlines()) == list(range(20))
    assert b"(recovered)" in output.stdout and output.stderr == b""


def test_three_receivers_each_get_all_and_name_it_alike():
    with ExitStack() as stack:
        receivers = [
            stack.enter_context(
                started("receive", "udp://127.0.0.1:0", "--format", "jsonl", "--receiver-id", n)
            )
            for n in range(3)
        ]
        proxies = [stack.enter_context(lossy(each.url, seed=seed)) for seed, each in enumerate(receivers)]
        done = alc(
            "send", *[proxy.url for proxy in proxies], *AS_HEX, *PATIENT, stdin=lines(in_hex(MESSAGES))
        )
        outputs = [delivered(receiver) for receiver in receivers]
    assert done.returncode == 0 and "60 confirmed" in done.stderr
    first, second, third = [
        sorted((r["sender_id"], r["run_id"], r["seq"], r["hex"]) for r in output) for output in outputs
    ]
    assert first == second == third and [bytes.fromhex(row[3]) for row in first] == MESSAGES
    assert len({frozenset(r["seq"] for r in output if r["recovered"]) for output in outputs}) == 3


def test_a_silent_receiver_does_not_hold_up_the_other():
    sent = [b"%d" % number for number in range(500)]
    with socket.socket(type=socket.SOCK_DGRAM) as silent, started("receive", "udp://127.0.0.1:0") as receiver:
        silent.bind(("127.0.0.1", 0))
        summary = send(receiver.url, sent, f"udp://127.0.0.1:{silent.getsockname()[1]}", "--deadline", "2s")
        assert receiver.stop() == 0 and set(receiver.stdout.split()) <= set(sent)
    assert int(summary.split(" confirmed")[0].split()[-1]) > 400
