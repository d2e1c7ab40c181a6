"""`alc receive --spool`, in a process that can be killed."""

import os
import resource
import socket
import subprocess

import pytest
from kits import crashes
from kits.cli_kit import ALC, PATIENCE, alc, environment, started, wait_for
from kits.endpoint_kit import ANY_PORT, numbered
from kits.gateway_kit import PATIENT, lines, scrape, send

from alc_proto.cli.app import execute

pytestmark = pytest.mark.slow


def test_every_confirmed_message_is_published_through_kills_and_broker_restarts(tmp_path):
    pytest.importorskip("prometheus_client", reason="prometheus-client is not installed")
    toll = crashes.endure(tmp_path, kills=3, senders=3)
    assert toll.confirmed and toll.restarts and not toll.lost
    assert toll.repeats <= toll.most_repeats
    assert all(len(names) == 1 for names in toll.names.values())


def test_what_a_stuck_stdout_did_not_take_is_printed_after_a_kill(tmp_path):
    messages = [b"%04d" % number * 100 for number in range(600)]  # more than a pipe holds
    (tmp_path / "alc.toml").write_text('[receive]\nspool = "alc.spool"\nspool-size = "5MB"\n')
    command = "receive", ANY_PORT, "--config", tmp_path / "alc.toml"
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "env": environment()}
    with subprocess.Popen([*ALC, *command], **pipes) as stuck:
        url = next(line for line in stuck.stderr if b"listening" in line).split()[-1].decode()
        assert "600 confirmed" in send(url, messages, *PATIENT)
        stuck.kill()
        early = stuck.stdout.read().splitlines()

    with started(*command) as again:
        wait_for(lambda: set(early + again.stdout.splitlines()) >= set(messages))
        assert again.stop() == 0 and len(early) < len(messages)
    with started(*command) as third:
        third.said(r"alc.spool, which holds 0 messages")


def test_a_udp_output_gets_what_was_spooled(tmp_path):
    with socket.socket(type=socket.SOCK_DGRAM) as far_end:
        far_end.bind(("127.0.0.1", 0))
        far_end.settimeout(PATIENCE)
        to = f"udp://127.0.0.1:{far_end.getsockname()[1]}"
        with started("receive", ANY_PORT, "--to", to, env={"ALC_SPOOL": str(tmp_path / "s")}) as gateway:
            assert "3 confirmed" in send(gateway.url, numbered(3), *PATIENT)
            assert {far_end.recv(100) for _ in range(3)} == set(numbered(3))


@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="this system cannot limit another process")
def test_a_disk_that_takes_no_more_leaves_messages_unconfirmed_until_it_does(tmp_path):
    """A limit on the size of files stands in for the disk."""
    pytest.importorskip("prometheus_client", reason="prometheus-client is not installed")
    spool, large = tmp_path / "alc.spool", [bytes([65 + number]) * 5000 for number in range(3)]
    watched = "--metrics", "127.0.0.1:0", "--dashboard"
    with started("receive", ANY_PORT, "--spool", spool, "--mtu", 6000, *watched) as gateway:
        url, pid, unlimited = gateway.url, gateway.process.pid, resource.RLIM_INFINITY
        resource.prlimit(pid, resource.RLIMIT_FSIZE, (os.stat(spool).st_size, unlimited))
        done = alc("send", url, "--mtu", 6000, "--deadline", "500ms", stdin=lines(large))
        assert "0 confirmed, 3 unconfirmed" in done.stderr
        wait_for(lambda: scrape(gateway)["alc_spool_full"])
        assert "no more are confirmed" in gateway.stderr and not gateway.stdout
        gateway.said("SPOOL FULL: nothing is confirmed; 0 in the spool")

        resource.prlimit(pid, resource.RLIMIT_FSIZE, (unlimited, unlimited))
        assert "1 confirmed" in send(url, [b"again"], *PATIENT)


@pytest.mark.parametrize(
    ("options", "complaint", "status"),
    [
        ("--spool-size 5MB", "needs a spool", 2),
        ("--spool s --spool-size 5", "at least 1MB", 2),
        ("--spool s --state-file ./s", "the same file", 2),
        ("--spool missing/s", "cannot use the spool missing/s", 1),
        ("--spool .", "not a regular file", 1),
    ],
)
def test_a_mistake_gets_one_line(tmp_path, monkeypatch, capfd, options, complaint, status):
    monkeypatch.chdir(tmp_path)
    assert execute(["receive", ANY_PORT, *options.split()]) == status
    [line] = capfd.readouterr().err.splitlines()
    assert complaint in line
