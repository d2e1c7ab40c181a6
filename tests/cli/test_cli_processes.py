"""`alc send`, `receive` and `proxy` as processes: together, killed, stopped and signalled."""

import json
import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import pytest
from kits.cli_kit import ALC, PATIENCE, alc, environment, started, wait_for
from kits.endpoint_kit import ANY_PORT, deliver, numbered, patient

from alc_proto import connect

VERSION_1 = Path(__file__).parents[1] / "formats" / "v1"


def lines(messages):
    return b"".join(message + b"\n" for message in messages)


def feed(running, messages):
    running.process.stdin.write(lines(messages))
    running.process.stdin.flush()


@contextmanager
def spawned(*arguments, **streams):
    streams = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | streams
    with subprocess.Popen([*ALC, *map(str, arguments)], env=environment(), **streams) as process:
        try:
            yield process
        finally:
            process.kill()


def url_of(process):
    return process.stderr.readline().decode().split()[-1]


class Silent:
    """A port that takes datagrams and never answers."""

    def __init__(self, sock):
        self._socket, self._heard = sock, []
        self.url = f"udp://127.0.0.1:{sock.getsockname()[1]}"

    @property
    def heard(self):
        with suppress(BlockingIOError):
            while True:
                self._heard.append(self._socket.recv(65536, socket.MSG_DONTWAIT))
        return self._heard


@pytest.fixture
def silent():
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as sock:
        sock.bind(("127.0.0.1", 0))
        yield Silent(sock)


@pytest.mark.slow
def test_three_processes_deliver_99_percent_at_30_percent_loss():
    messages = numbered(2000)
    with (
        started("receive", ANY_PORT) as receiver,
        started("proxy", ANY_PORT, receiver.url, "--channel=bernoulli:0.3", "--frp=0.5", "--seed=1") as proxy,
    ):
        sent = alc("send", proxy.url, "--scheme=selective", "-b3", "--interval=5ms", stdin=lines(messages))
        assert (sent.returncode, sent.stdout) == (0, b"")
        assert "2000 messages: " in sent.stderr
        proxy.process.send_signal(signal.SIGINT)
        receiver.process.send_signal(signal.SIGINT)
        assert proxy.process.wait(PATIENCE) == receiver.process.wait(PATIENCE) == 0
        forwarded, lost = map(int, proxy.said(r"(\d+) datagrams forwarded, (\d+) lost").groups())
        received = receiver.stdout.splitlines()
        assert f"{len(received)} messages delivered" in receiver.stderr
    assert 0.25 < lost / (forwarded + lost) < 0.35
    assert len(set(received)) == len(received) >= 1980
    assert set(received) <= set(messages)


def test_any_line_is_a_message_and_an_oversize_one_blocks_nothing():
    odd = [b"", b"\xff\xfe\0", b"crlf\r", b" ", b"", b"no newline"]
    with started("receive", ANY_PORT) as receiver:
        stdin = lines([b"first", bytes(2000), bytes(500_000), *odd])[:-1]
        sent = alc("send", receiver.url, "--deadline=60", stdin=stdin)
        assert receiver.stop() == 0
        assert receiver.stdout == lines([b"first", *odd])
    assert sent.returncode == 1
    large, huge, summary = sent.stderr.splitlines()
    assert large.startswith("alc: line 2 was not sent: a message of 2000 bytes is too large")
    assert huge.startswith("alc: line 3 was not sent")
    assert summary.startswith("7 messages: 7 confirmed")
    assert summary.endswith("2 refused")


def test_a_version_1_config_file_and_its_keys_work_from_any_folder(tmp_path):
    config = ["--config", VERSION_1 / "alc.toml"]
    (tmp_path / "wrong.key").write_bytes(alc("keygen").stdout)
    with (
        started("receive", *config, cwd=tmp_path) as receiver,
        started("proxy", *config, env={"ALC_UPSTREAM_URL": receiver.url}) as proxy,
    ):
        right = alc("send", proxy.url, *config, stdin=b"21.5\n", cwd=tmp_path)
        wrong = alc(
            "send", proxy.url, *config, "--key-file=wrong.key", "--deadline=0.1", stdin=b"99\n", cwd=tmp_path
        )
        receiver.said("wrong key for sender 7")
        assert receiver.stop() == proxy.stop() == 0
        message = json.loads(receiver.stdout)
    assert (message["sender_id"], message["data"]) == (7, "21.5")
    assert "1 confirmed" in right.stderr
    assert "on the air" in right.stderr
    assert "no feedback came" in wrong.stderr


def test_delivery_resumes_after_the_receiver_is_killed():
    before, during, after = numbered(5, b"a"), numbered(5, b"b"), numbered(50, b"c")
    with started("receive", ANY_PORT) as first, started("send", first.url, "--deadline=40") as sender:
        feed(sender, before)
        wait_for(lambda: first.stdout == lines(before))
        first.process.kill()
        first.process.wait()
        feed(sender, during)
        with started("receive", first.url) as second:
            wait_for(lambda: set(during) <= set(second.stdout.split()))
            feed(sender, after)
            sender.process.stdin.close()
            assert sender.process.wait(PATIENCE) == 0
            assert second.stop() == 0
            received = second.stdout.split()
        assert "60 confirmed" in sender.stderr
    assert sorted(set(received) - set(before)) == sorted(during + after)
    assert len(set(received)) == len(received)


@pytest.mark.slow
def test_both_ends_carry_on_after_a_suspension():
    messages = numbered(100)
    with (
        started("receive", ANY_PORT) as receiver,
        started("send", receiver.url, "--interval=20ms") as sender,
    ):
        feed(sender, messages)
        for end, count in ((receiver, 5), (sender, 35)):
            wait_for(lambda: len(receiver.stdout.split()) >= count)  # noqa: B023
            end.process.send_signal(signal.SIGSTOP)
            time.sleep(0.5)  # longer than a deadline
            resumed, waiting = time.monotonic(), len(messages) - len(receiver.stdout.split())
            end.process.send_signal(signal.SIGCONT)
        sender.process.stdin.close()
        assert sender.process.wait(PATIENCE) == 0
        assert time.monotonic() - resumed >= (waiting - 5) * 0.02, "it caught up in a burst"
        unsent = int(sender.said(r"unconfirmed(?: \((\d+) never sent)?")[1] or 0)
        wait_for(lambda: len(receiver.stdout.split()) >= len(messages) - unsent)
        assert receiver.stop() == 0
        received = receiver.stdout.split()
    assert unsent <= 5
    assert len(set(received)) == len(received) == len(messages) - unsent
    assert set(received) <= set(messages)


@pytest.mark.slow
def test_a_crash_loop_stays_within_the_duty_cycle(silent, tmp_path):
    limits = ["--airtime=bitrate:80", "--duty-cycle=1%", "--state-file", tmp_path / "state"]  # 360 bytes
    for _ in range(5):
        with started("send", silent.url, "--scheme=none", *limits) as sender:
            count = len(silent.heard)
            feed(sender, [bytes(100)] * (1 + count))
            wait_for(lambda: len(silent.heard) > count or "holds" in sender.stderr)  # noqa: B023
            said = sender.stderr
    assert 200 < sum(map(len, silent.heard)) <= 360
    assert "the duty cycle holds the next packet back for 3" in said


@pytest.mark.slow
@pytest.mark.parametrize(
    ("signals", "status"),
    [([signal.SIGINT], 0), ([signal.SIGTERM], 0), ([signal.SIGINT, signal.SIGTERM], 130)],
)
def test_a_sender_stops_with_stdin_open_and_messages_unconfirmed(silent, signals, status):
    with started("send", silent.url, "--deadline=1h") as sender:
        feed(sender, [b"unanswered"])
        wait_for(lambda: silent.heard)
        for number in signals:
            sender.process.send_signal(number)
        assert sender.process.wait(PATIENCE) == status
        assert "Traceback" not in sender.stderr
        assert status or sender.stderr.startswith("1 message: 0 confirmed, 1 unconfirmed")


def test_a_signal_that_a_wrapper_repeats_counts_once():
    program = """
import asyncio, signal
from alc_proto.cli.plumbing import runtime

async def main(stop):
    signal.raise_signal(signal.SIGTERM)
    signal.raise_signal(signal.SIGTERM)
    await stop.wait()
    await asyncio.sleep(0.01)

runtime.run(main)
"""
    with started("-c", program, program=[sys.executable]) as running:
        assert (running.process.wait(PATIENCE), running.stderr) == (0, "")


def test_a_signal_ends_a_start_that_waits_for_the_network():
    with socket.create_server(("127.0.0.1", 0)) as mute:
        mute.settimeout(PATIENCE)
        broker = f"mqtt://127.0.0.1:{mute.getsockname()[1]}/alc"
        with started("receive", ANY_PORT, "--to", broker) as receiver, mute.accept()[0]:
            assert receiver.stop() == 130
            assert receiver.stderr == ""


@pytest.mark.parametrize(("flag", "number"), [("--key-file", signal.SIGINT), ("--config", signal.SIGTERM)])
def test_a_signal_ends_a_start_that_waits_for_a_file(tmp_path, flag, number):
    os.mkfifo(pipe := tmp_path / "pipe")
    with started("receive", ANY_PORT, flag, pipe) as receiver, pipe.open("wb"):
        # Python acts on a signal that comes just before a blocking read only once the read returns.
        wait_for(lambda: "(sleeping)" in Path(f"/proc/{receiver.process.pid}/status").read_text())
        receiver.process.send_signal(number)
        assert receiver.process.wait(PATIENCE) == 130
        assert receiver.stderr == ""


@pytest.mark.slow
@pytest.mark.one_loop
@pytest.mark.parametrize("is_read", [True, False])
async def test_a_stopped_receiver_writes_all_that_it_confirmed_or_says_so(is_read):
    messages = numbered(300, bytes(1000))  # more than a pipe holds
    with spawned("receive", ANY_PORT) as receiver:
        async with connect(url_of(receiver), patient()) as sender:
            await deliver(sender, messages)
        receiver.terminate()
        if not is_read:
            receiver.wait(PATIENCE)
        out, error = receiver.communicate(timeout=PATIENCE)
    assert b"300 messages delivered" in error
    if is_read:
        assert (receiver.returncode, sorted(out.splitlines())) == (0, sorted(messages))
    else:
        assert receiver.returncode == 1
        missing = int(error.partition(b"the output is not being read: up to ")[2].split()[0])
        assert 300 <= out.count(b"\n") + missing < 400


@pytest.mark.one_loop
async def test_a_receiver_ends_when_its_pipe_closes():
    with spawned("receive", ANY_PORT) as receiver:
        receiver.stdout.close()
        async with connect(url_of(receiver), patient()) as sender:
            await deliver(sender, [b"unread"])
        assert receiver.wait(PATIENCE) == 0
        assert receiver.stderr.read().startswith(b"1 message delivered")


def test_a_full_stderr_does_not_keep_a_command_alive(silent):
    unread, full = os.pipe()
    os.set_blocking(full, False)
    with suppress(BlockingIOError):
        while True:
            os.write(full, bytes(4096))
    os.set_blocking(full, True)
    with open(unread), open(full, "w"), spawned("send", silent.url, stderr=full) as sender:
        sender.stdin.close()
        assert sender.wait(PATIENCE) == 0


@pytest.mark.parametrize("line", ["keygen", "--help", "airtime --sf 7 --bytes 1", "dissector"])
def test_a_closed_pipe_is_no_error(line):
    closed, pipe = os.pipe()
    os.close(closed)
    with open(pipe, "w"), spawned(*line.split(), stdout=pipe) as process:
        assert (process.stderr.read(), process.wait()) == (b"", 0)


@pytest.mark.parametrize(
    ("line", "said"),
    [
        ("keygen >/dev/full", "alc: No space left on device\n"),
        ("send $URL <&-", "alc: cannot read stdin: Bad file descriptor\n"),
        ("send 2>&-", ""),
    ],
)
def test_a_useless_stream_is_an_error_and_stdout_stays_clean(silent, line, said):
    shell = ["sh", "-c", f'exec "$@" {line}', "sh", *ALC]
    with started(program=shell, env={"URL": silent.url}) as running:
        assert running.process.wait(PATIENCE) in (1, 2)
        assert (running.stdout, running.stderr) == (b"", said)


@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM"])
def test_a_signal_while_the_program_is_still_loading_ends_it_quietly(name):
    hook = f"event == 'import' and args[0] == 'pydantic' and signal.raise_signal(signal.{name})"
    program = (
        f"import runpy, signal, sys; sys.addaudithook(lambda event, args: {hook});"
        "runpy.run_module('alc_proto', run_name='__main__')"
    )
    with started("keygen", program=[sys.executable, "-c", program]) as run:
        assert (run.process.wait(PATIENCE), run.stdout, run.stderr) == (130, b"", "")


@pytest.mark.slow
def test_a_long_wait_for_feedback_at_the_end_of_input_is_explained():
    with started("receive", "udp://127.0.0.1:0", "--feedback-budget", 0) as receiver:
        with started("send", receiver.url, "--interval", "10min") as sender:
            sender.process.stdin.write(b"21.5\n")
            sender.process.stdin.close()
            sender.said("waiting for feedback or the deadline of 1 message")
            assert sender.stop() == 0
        assert receiver.stdout == b"21.5\n"
