"""`alc tunnel` as users run it."""

import socket
from contextlib import ExitStack, contextmanager

import pytest
from kits.cli_kit import ALC, PATIENCE, alc, started, wait_for
from kits.endpoint_kit import ANY_PORT
from kits.gateway_kit import scrape
from kits.tunnel_ends import address_of

from alc_proto.wire.keyfile import new_key

CONFIG = """
key-file = "alc.key"

[tunnel]
metrics = "127.0.0.1:0"
rate = "1Mbit/s"

[tunnel.serve]
url = "udp://127.0.0.1:0"
to = ["one={service}", "two={service}"]

[tunnel.dial]
from = ["one=udp://127.0.0.1:0", "two=udp://127.0.0.1:0?priority=1&deadline=30s"]
deadline = "20s"
unordered = true
id = 7
"""


@contextmanager
def program():
    with socket.socket(type=socket.SOCK_DGRAM) as sock:
        sock.bind(("127.0.0.1", 0))
        sock.settimeout(PATIENCE)
        yield sock, f"udp://127.0.0.1:{sock.getsockname()[1]}"


def test_keys_a_config_file_metrics_and_the_summary(tmp_path):
    pytest.importorskip("prometheus_client", reason="prometheus-client is not installed")
    with program() as (service, url), program() as (client, _):
        (tmp_path / "alc.key").write_text(new_key())
        (config := tmp_path / "alc.toml").write_text(CONFIG.format(service=url))
        with (
            started("tunnel", "serve", "--config", config, "--dashboard") as serving,
            started("tunnel", "dial", serving.url, "--config", config) as dialling,
        ):
            port = dialling.said(r"listening on (\S+), port two: deadline 30 s, unordered, priority 1")[1]
            before = scrape(dialling)
            client.sendto(b"question", address_of(port))
            question, source = service.recvfrom(100)
            service.sendto(question.upper(), source)
            assert client.recv(100) == b"QUESTION"

            after = scrape(dialling)
            assert set(after) == set(before) and after["alc_tunnel_peers"] == after["alc_tunnel_clients"] == 1
            delivered = [after[f'alc_tunnel_datagrams_delivered_total{{port="{n}"}}'] for n in ("one", "two")]
            assert delivered == [0, 1]
            serving.said(r"peer 7 at \S+ has connected(?s:.*)1 delivered.*1 peer, 1 client")
            assert dialling.stop() == 0
            wait_for(lambda: scrape(serving)["alc_tunnel_peers"] == 0)
            assert scrape(serving)['alc_tunnel_datagrams_delivered_total{port="two"}'] == 1
            assert serving.stop() == 0
            for end in (serving, dialling):
                assert "1 datagram taken" in end.stderr and "warning" not in end.stderr and not end.stdout


@pytest.mark.parametrize(("host", "has_key"), [("0.0.0.0", False), ("0.0.0.0", True), ("localhost", False)])
def test_listening_beyond_loopback_without_a_key_draws_a_warning(tmp_path, host, has_key):
    (key := tmp_path / "alc.key").write_text(new_key())
    with (
        program() as (_, url),
        started("tunnel", "serve", f"udp://{host}:0", "--to", url, *["--key-file", key] * has_key) as serving,
    ):
        serving.said("listening on")
        assert ("there is no key" in serving.stderr) == (host == "0.0.0.0" and not has_key)


@pytest.mark.parametrize(("command", "flag"), [("serve", "--to"), ("dial", "--from")])
@pytest.mark.parametrize("host", ["127.0.0.1", "localhost"])
def test_a_tunnel_that_leads_to_itself_is_refused(command, flag, host):
    with program() as (taken, url):
        result = alc("tunnel", command, url, flag, f"udp://{host}:{taken.getsockname()[1]}")
    assert result.returncode == 2 and "itself" in result.stderr


def test_idle_clients_make_room_when_open_files_run_short():
    limited = ["sh", "-c", 'ulimit -n 80 && exec "$@"', "sh", *ALC]
    with (
        program() as (service, url),
        started("tunnel", "serve", ANY_PORT, "--to", url, program=limited) as serving,
        started("tunnel", "dial", serving.url, "--from", ANY_PORT, "--deadline", "20s") as dialling,
        ExitStack() as clients,
    ):
        for number in range(100):
            client, _ = clients.enter_context(program())
            client.sendto(b"%d" % number, address_of(dialling.url))
            service.sendto(*service.recvfrom(100))
            assert client.recv(100) == b"%d" % number
        assert "ulimit -n" in serving.stderr


def test_the_one_way_tunnel_says_once_that_it_discards_replies():
    with (
        program() as (service, url),
        started("receive", ANY_PORT, "--to", url) as receiver,
        started("send", receiver.url) as sender,
    ):
        for _ in range(3):
            sender.process.stdin.write(b"question\n")
            sender.process.stdin.flush()
            service.sendto(b"answer", service.recvfrom(100)[1])
        receiver.said("replies are discarded")
        assert receiver.stop() == 0
        assert receiver.stderr.count("alc tunnel") == 1
