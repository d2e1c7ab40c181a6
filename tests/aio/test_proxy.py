import asyncio
import os
import random
import resource
import socket
import time
from contextlib import ExitStack, asynccontextmanager
from itertools import islice

import pytest

from alc_proto.aio.proxy import Proxy, ProxyStats
from alc_proto.channels import parse_channel
from alc_proto.config import ProxyConfig
from alc_proto.errors import ConfigError, LinkError

ANY_PORT = "udp://127.0.0.1:0"


class Peer:
    """A plain socket that keeps what it receives, and may echo it."""

    def __init__(self, echo=False):
        self.socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self.socket.bind(("127.0.0.1", 0))
        self.url = f"udp://127.0.0.1:{self.socket.getsockname()[1]}"
        self.echo, self.got, self.sources = echo, [], []
        asyncio.get_running_loop().add_reader(self.socket.fileno(), self.read)

    def read(self):
        while True:
            try:
                datagram, source = self.socket.recvfrom(65536, socket.MSG_DONTWAIT)
            except BlockingIOError:
                return
            self.got.append(datagram)
            self.sources.append(source)
            if self.echo:
                self.socket.sendto(datagram, source)

    def send(self, proxy, *datagrams):
        for datagram in datagrams:
            self.socket.sendto(datagram, ("127.0.0.1", int(proxy.url.rpartition(":")[2])))

    def close(self):
        asyncio.get_running_loop().remove_reader(self.socket.fileno())
        self.socket.close()


@asynccontextmanager
async def bench(*, clients=1, echo=False, host="127.0.0.1", observer=None, **config):
    with ExitStack() as stack:
        peers = [Peer(echo), *(Peer() for _ in range(clients))]
        for peer in peers:
            stack.callback(peer.close)
        upstream = peers[0].url.replace("127.0.0.1", host)
        async with Proxy(ANY_PORT, upstream, ProxyConfig(**config), observer=observer) as proxy:
            yield proxy, *peers


async def until(condition):
    async with asyncio.timeout(30):
        while not condition():
            await asyncio.sleep(0.002)


def numbered(count):
    return [b"%04d" % n for n in range(count)]


async def pour(proxy, client, datagrams):
    """Send in batches that no socket buffer overflows on, and wait until the proxy is done with them."""
    for start in range(0, len(datagrams), 50):
        batch = datagrams[start : start + 50]
        target = proxy.stats.forwarded + proxy.stats.lost + len(batch)
        client.send(proxy, *batch)
        await until(lambda target=target: proxy.stats.forwarded + proxy.stats.lost == target)


@pytest.mark.parametrize("host", ["127.0.0.1", "localhost"])
async def test_passes_any_datagram_both_ways_including_those_sent_while_the_link_opens(host):
    datagrams = [b"", b"\xff\0", bytes(65507), *numbered(30)]
    async with bench(echo=True, host=host) as (proxy, server, client):
        client.send(proxy, *datagrams)
        await until(lambda: len(client.got) == len(datagrams))
    assert server.got == client.got == datagrams
    assert (proxy.stats.forwarded, proxy.stats.feedback_forwarded, proxy.stats.dropped) == (33, 33, {})


@pytest.mark.parametrize("others", [{}, {"frp": 0.5, "jitter": 0.003, "duplicate": 0.2, "reorder": 0.05}])
async def test_first_senders_losses_are_the_channels_whatever_else_happens(others):
    datagrams, spec = numbered(200), "ge:0.2,0.5"
    losses = islice(parse_channel(spec).losses(random.Random(7)), 200)
    expected = {datagram for datagram, lost in zip(datagrams, losses, strict=True) if not lost}
    async with bench(echo=True, clients=2, channel=spec, seed=7, **others) as (proxy, server, first, second):
        await pour(proxy, first, datagrams[:100])
        await pour(proxy, second, [b"other"] * 20)
        await pour(proxy, first, datagrams[100:])
        await until(lambda: expected <= set(server.got))
    assert set(server.got) - {b"other"} == expected


async def test_senders_have_their_own_repeatable_losses_and_get_their_own_feedback():
    runs = []
    for _ in range(2):
        async with bench(echo=True, clients=2, channel="bernoulli:0.5", seed=1) as (proxy, server, *clients):
            for tag, client in zip(b"ab", clients, strict=True):
                await pour(proxy, client, [bytes([tag, n]) for n in range(100)])
            await until(lambda c=clients, p=proxy: len(c[0].got + c[1].got) == p.stats.forwarded)
        assert len(set(server.sources)) == proxy.stats.senders_served == 2
        assert [{datagram[:1] for datagram in client.got} for client in clients] == [{b"a"}, {b"b"}]
        runs.append([[datagram[1] for datagram in client.got] for client in clients])
    assert runs[0] == runs[1]
    assert runs[0][0] != runs[0][1]


@pytest.mark.parametrize(("frp", "least", "most"), [(0, 0, 0), (0.25, 70, 130)])
async def test_feedback_passes_with_probability_frp(frp, least, most):
    async with bench(echo=True, frp=frp, seed=3) as (proxy, _, client):
        await pour(proxy, client, numbered(400))
        await until(lambda: proxy.stats.feedback_lost + len(client.got) == 400)
    assert least <= len(client.got) == proxy.stats.feedback_forwarded <= most


async def test_observer_sees_each_datagram_and_its_fate(tmp_path):
    (tmp_path / "t").write_text("101")
    seen = []
    config = {"channel": f"trace:{tmp_path / 't'}", "frp": 0, "observer": lambda *event: seen.append(event)}
    async with bench(echo=True, **config) as (proxy, _, client):
        client.send(proxy, b"a", b"b")
        await until(lambda: len(seen) == 3)
    assert sorted(seen) == [(b"a", False, False), (b"a", True, True), (b"b", False, True)]
    assert proxy.stats == ProxyStats(forwarded=1, lost=1, feedback_lost=1, senders_served=1)


async def test_delay_applies_both_ways_keeps_order_and_is_never_short():
    async with bench(echo=True, delay=0.0204) as (proxy, _, client):
        start = time.monotonic()
        client.send(proxy, *numbered(100))
        await until(lambda: client.got)
        assert time.monotonic() - start >= 0.0408
        await until(lambda: len(client.got) == 100)
    assert client.got == numbered(100)


async def test_jitter_shuffles_and_loses_nothing():
    async with bench(delay=0.1, jitter=0.1, seed=1) as (proxy, server, client):
        client.send(proxy, *numbered(50))
        await until(lambda: len(server.got) == 50)
    assert server.got != sorted(server.got) == numbered(50)


async def test_duplicates_both_ways():
    async with bench(echo=True, duplicate=1) as (proxy, _, client):
        client.send(proxy, b"x")
        await until(lambda: len(client.got) == 4)
    assert proxy.stats == ProxyStats(forwarded=1, feedback_forwarded=2, duplicated=3, senders_served=1)


async def test_reorders_and_lets_the_last_datagram_go():
    async with bench(reorder=1) as (proxy, server, client):
        client.send(proxy, b"1", b"2", b"3")
        await until(lambda: len(server.got) == 3)
        assert server.got == [b"2", b"1", b"3"]
        assert proxy.stats.reordered == 1
        server.socket.sendto(b"lone answer", server.sources[0])
        await until(lambda: client.got == [b"lone answer"])


async def test_loss_is_short_for_a_bernoulli_channel():
    losses = parse_channel("bernoulli:0.3").losses(random.Random(7))
    expected = [datagram for datagram in numbered(100) if not next(losses)]
    async with bench(loss="30%", seed=7) as (proxy, server, client):
        await pour(proxy, client, numbered(100))
        await until(lambda: len(server.got) == proxy.stats.forwarded)
    assert server.got == expected


async def test_the_way_back_can_have_the_same_model_as_the_way_out(tmp_path):
    (tmp_path / "t").write_text("1100")
    config = {"channel": f"trace:{tmp_path / 't'}", "feedback_channel": "same"}
    async with bench(echo=True, **config) as (proxy, _, client):
        await pour(proxy, client, numbered(16))
        await until(lambda: proxy.stats.feedback_lost + len(client.got) == 8)
    assert [int(datagram) for datagram in client.got] == [0, 1, 8, 9]


async def test_a_feedback_channel_adds_its_losses_to_those_of_frp(tmp_path):
    (tmp_path / "t").write_text("10")
    runs = []
    for channel in (None, f"trace:{tmp_path / 't'}"):
        async with bench(echo=True, frp=0.5, seed=3, feedback_channel=channel) as (proxy, _, client):
            await pour(proxy, client, numbered(50))
            await until(lambda c=client, p=proxy: p.stats.feedback_lost + len(c.got) == 50)
        runs.append([int(datagram) for datagram in client.got])
    assert runs[0] != runs[1] == [number for number in runs[0] if number % 2 == 0]


async def test_senders_share_the_bottleneck_and_what_is_lost_has_used_it():
    seen = []
    config = {"rate": "1B/h", "queue": "300B", "loss": 1, "observer": lambda *event: seen.append(event)}
    async with bench(clients=2, **config) as (proxy, _, first, second):
        await pour(proxy, first, [bytes(72)] * 2)
        second.send(proxy, *[bytes(72)] * 3)
        await until(lambda: len(seen) == 5)
    assert (proxy.stats.lost, proxy.stats.dropped) == (3, {"bottleneck_full": 2})
    assert proxy.stats.max_queueing_delay == pytest.approx(200 * 3600, rel=0.001)
    assert all(lost for _, _, lost in seen)


async def test_the_bottleneck_keeps_order_and_is_never_too_fast():
    async with bench(rate="32kB/s", queue="1min", delay=0.01) as (proxy, server, client):
        start = time.monotonic()
        client.send(proxy, *numbered(100))
        await until(lambda: len(server.got) == 100)
        assert time.monotonic() - start >= 0.11
    assert server.got == numbered(100)


async def test_datagrams_that_leave_at_one_line_of_a_mahimahi_file_keep_their_order(tmp_path):
    (tmp_path / "link.up").write_text("20\n")
    async with bench(rate=str(tmp_path / "link.up"), queue="1min") as (proxy, server, client):
        client.send(proxy, *numbered(100))
        await until(lambda: len(server.got) == 100)
    assert server.got == numbered(100)


async def test_the_way_back_has_no_bottleneck():
    async with bench(rate="1Mbit/s", queue="0") as (proxy, server, client):
        client.send(proxy, b"hello")
        await until(lambda: server.got)
        for _ in range(20):
            server.socket.sendto(bytes(1000), server.sources[0])
        await until(lambda: len(client.got) == 20 or proxy.stats.dropped)
    assert proxy.stats.dropped == {}


async def test_an_outage_counts_from_the_first_datagram_and_stops_both_directions():
    async with bench(outage="1us+1h") as (proxy, server, client):
        client.send(proxy, b"first")
        await until(lambda: server.got)
        client.send(proxy, b"out")
        server.socket.sendto(b"back", server.sources[0])
        await until(lambda: proxy.stats.dropped == {"outage": 2})
    assert (server.got, client.got) == ([b"first"], [])


async def test_an_outage_takes_a_datagram_that_leaves_the_queue_during_it():
    async with bench(rate="32B/h", outage="59min+2min") as (proxy, _, client):
        client.send(proxy, b"1234")
        await until(lambda: proxy.stats.senders_served)
    assert proxy.stats.dropped == {"outage": 1}


async def test_larger_datagrams_vanish_both_ways_without_a_warning(caplog):
    async with bench(max_datagram=548) as (proxy, server, client):
        client.send(proxy, bytes(549), bytes(548))
        await until(lambda: server.got)
        for size in (549, 548):
            server.socket.sendto(bytes(size), server.sources[0])
        await until(lambda: client.got)
    assert server.got == client.got == [bytes(548)]
    assert proxy.stats.dropped == {"too_large": 2}
    assert not caplog.text


def test_a_config_refuses_both_a_loss_and_a_channel():
    with pytest.raises(ValueError, match="not both"):
        ProxyConfig(loss=0.1, channel="ge:0.2,0.6")


async def test_queue_is_bounded_and_closing_counts_what_it_held():
    async with bench(delay=3600, max_queued=5) as (proxy, _, client):
        client.send(proxy, *numbered(20))
        await until(lambda: proxy.stats.dropped.get("queue_full") == 15)
    assert proxy.stats.dropped == {"queue_full": 15, "closed": 5}


async def test_full_table_refuses_strangers_serves_the_known_and_warns_once(caplog):
    async with bench(clients=3, max_senders=1) as (proxy, server, known, *strangers):
        await pour(proxy, known, [b"before"])
        for stranger in strangers:
            stranger.send(proxy, b"no room")
        await pour(proxy, known, [b"after"])
        await until(lambda: len(server.got) == 2 and proxy.stats.dropped == {"too_many_senders": 2})
    assert server.got == [b"before", b"after"]
    assert caplog.text.count("too_many_senders") == 1


async def test_idle_sender_makes_room_but_not_before_its_datagrams_are_out():
    config = {"max_senders": 1, "idle_timeout": 0.01, "delay": 0.1}
    async with bench(clients=2, **config) as (proxy, server, first, second):
        first.send(proxy, b"first")
        await until(lambda: server.got)
        await until(lambda: second.send(proxy, b"second") or b"second" in server.got)
    assert server.got[:2] == [b"first", b"second"]


async def test_survives_running_out_of_file_descriptors():
    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    async with bench(clients=2) as (proxy, server, known, late):
        await pour(proxy, known, [b"1"])
        lowest_free = os.dup(known.socket.fileno())
        os.close(lowest_free)
        resource.setrlimit(resource.RLIMIT_NOFILE, (lowest_free, limits[1]))
        try:
            late.send(proxy, b"no socket")
            await until(lambda: proxy.stats.dropped or proxy.stats.senders_served == 2)
            await pour(proxy, known, [b"2"])
        finally:
            resource.setrlimit(resource.RLIMIT_NOFILE, limits)
        late.send(proxy, b"3")
        await until(lambda: len(server.got) >= 3)
    assert server.got == [b"1", b"2", b"3"]
    assert proxy.stats.dropped == {"upstream_unavailable": 1}


async def test_closing_frees_the_port_and_leaves_no_task():
    before = asyncio.all_tasks()
    async with bench(reorder=1) as (proxy, server, client):
        client.send(proxy, b"x")
        await until(lambda: proxy.stats.senders_served)
        with pytest.raises(LinkError, match="cannot listen"):
            async with Proxy(proxy.url, server.url):
                pass
    assert asyncio.all_tasks() == before
    assert proxy.stats.forwarded + proxy.stats.dropped.get("closed", 0) == 1
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as again:
        again.bind(("127.0.0.1", int(proxy.url.rpartition(":")[2])))


@pytest.mark.parametrize(
    ("listen", "upstream", "channel", "words"),
    [
        (ANY_PORT, "udp://127.0.0.1:7400", "noise", "not a channel"),
        (ANY_PORT, "tcp://127.0.0.1:7400", "bernoulli:0", "udp://"),
        ("udp://127.0.0.1:7400", "udp://127.0.0.1:7400", "bernoulli:0", "itself"),
    ],
)
def test_refuses_what_cannot_work_before_opening_anything(listen, upstream, channel, words):
    with pytest.raises(ConfigError, match=words):
        Proxy(listen, upstream, ProxyConfig(channel=channel))
