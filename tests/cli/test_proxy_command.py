"""`alc proxy` as a process, with the link that it imitates set in a file, the environment and flags."""

import re
import socket
from urllib.parse import urlsplit

import pytest
from kits.cli_kit import PATIENCE, started


@pytest.fixture
def upstream():
    with socket.socket(type=socket.SOCK_DGRAM) as sock:
        sock.bind(("127.0.0.1", 0))
        sock.settimeout(PATIENCE)
        yield sock


def proxy_to(upstream, *flags, env=None):
    upstream_url = f"udp://127.0.0.1:{upstream.getsockname()[1]}"
    return started("proxy", "udp://127.0.0.1:0", upstream_url, *flags, env=env)


def send(proxy, *datagrams):
    with socket.socket(type=socket.SOCK_DGRAM) as sock:
        for datagram in datagrams:
            sock.sendto(datagram, ("127.0.0.1", urlsplit(proxy.url).port))


def test_the_summary_gives_the_queueing_delay_and_the_drops(upstream, tmp_path):
    config = tmp_path / "alc.toml"
    config.write_text('[proxy]\nrate = "0,1Mbit/s@2s"\nmax-datagram = 500\n')
    with proxy_to(upstream, "--config", config, env={"ALC_QUEUE": "600B"}) as proxy:
        send(proxy, bytes(400), bytes(501), bytes(400), b"last")
        assert [upstream.recv(1000) for _ in range(2)] == [bytes(400), b"last"]
        assert proxy.stop() == 0
        summary = proxy.stderr.splitlines()[-1]
    assert re.fullmatch(
        r"2 datagrams forwarded, 0 lost; 0 passed back, 0 lost; queueing delay up to [\d.]+ m?s; "
        r"dropped 1 too_large, 1 bottleneck_full",
        summary,
    )


@pytest.mark.parametrize(
    ("filed", "flag"), [('channel = "bernoulli:1"', "--loss=0%"), ('loss = "100%"', "--channel=bernoulli:0")]
)
def test_a_flag_for_the_losses_overrides_the_files_other_spelling(upstream, tmp_path, filed, flag):
    (tmp_path / "alc.toml").write_text(filed)
    with proxy_to(upstream, "--config", tmp_path / "alc.toml", flag) as proxy:
        send(proxy, b"hello")
        assert upstream.recv(100) == b"hello"
