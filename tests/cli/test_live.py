"""`alc send` with a source that is faster than the link."""

import re
import signal
import socket
import sys
import time

import pytest
from kits.cli_kit import ALC, alc, started, wait_for

pytestmark = pytest.mark.slow

ANY_PORT = "udp://127.0.0.1:0"
SLOW = "--interval", "20ms", "--deadline", "500ms"
LINES = b"".join(b"%d\n" % n for n in range(60))


@pytest.fixture(scope="module")
def url():
    with started("receive", ANY_PORT) as receiver:
        yield receiver.url


def tunnel_of(sender):
    producer = socket.socket(type=socket.SOCK_DGRAM)
    producer.connect(("127.0.0.1", int(sender.said(r"datagrams at \S+:(\d+)\n")[1])))
    return producer


def test_a_pipe_that_falls_behind_loses_nothing_and_is_told_of_live(url):
    done = alc("send", url, *SLOW, stdin=LINES)
    assert done.stderr.count("stdin has fallen a deadline (500 ms) behind") == 1
    assert "--live" in done.stderr
    assert "the interval of 20 ms allows 50 messages a second" in done.stderr
    assert "60 messages: " in done.stderr and "dropping" not in done.stderr


def test_a_file_is_never_behind(url, tmp_path):
    (tmp_path / "lines").write_bytes(LINES)
    shell = ["sh", "-c", 'exec "$@" < lines', "sh", *ALC]
    with started("send", url, *SLOW, program=shell, cwd=tmp_path) as sender:
        sender.said("60 messages: ")
        assert "behind" not in sender.stderr


@pytest.mark.parametrize(
    "how", [{"arguments": ["--live"]}, {"env": {"ALC_LIVE": "1"}}], ids=["flag", "variable"]
)
def test_a_live_pipe_drops_what_has_gone_stale(how, url):
    done = alc("send", url, *SLOW, *how.get("arguments", ()), stdin=LINES, env=how.get("env"))
    assert done.returncode == 0
    assert "dropping stale messages" in done.stderr
    assert int(re.search(r"60 messages: .*\((\d+) never sent\)", done.stderr)[1]) >= 35


def test_a_tunnel_reports_its_drops_while_it_runs(url):
    with started("send", url, "--from", ANY_PORT, *SLOW) as sender, tunnel_of(sender) as producer:
        for n in range(100):
            producer.send(b"%d" % n)
        sender.said(r"dropping stale messages, \d+ so far: the interval of 20 ms")
        assert sender.stop() == 0


def test_a_tunnel_can_be_told_to_queue(url):
    with (
        started("send", url, "--from", ANY_PORT, "--no-live", *SLOW) as sender,
        tunnel_of(sender) as producer,
    ):
        for n in range(60):
            producer.send(b"%d" % n)
        sender.said("has fallen a deadline")
        assert "dropping" not in sender.stderr


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux says how long a datagram lay in its socket")
def test_datagrams_that_went_stale_while_the_process_was_stopped_are_not_sent():
    with (
        started("receive", ANY_PORT) as receiver,
        started("send", receiver.url, "--from", ANY_PORT, "--deadline", "1s") as sender,
        tunnel_of(sender) as producer,
    ):
        sender.process.send_signal(signal.SIGSTOP)
        producer.send(b"stale")
        time.sleep(1.1)
        sender.process.send_signal(signal.SIGCONT)
        sender.said("read too late")
        producer.send(b"fresh")
        assert wait_for(lambda: receiver.stdout) == b"fresh\n"
