import asyncio
import socket
from contextlib import ExitStack, suppress

import pytest
from kits.link_kit import opened, until

from alc_proto.errors import LinkError
from alc_proto.links.udp import UdpClient, UdpListener

NO_SUCH_FAMILY = 250


def need_ipv6(*hosts):
    if any(":" in host for host in hosts):
        try:
            with socket.socket(socket.AF_INET6, socket.SOCK_DGRAM) as sock:
                sock.bind(("::1", 0))
        except OSError:
            pytest.skip("this host has no IPv6")


def port_of(link):
    return int(link.url.rpartition(":")[2])


class Names:
    """A name server that gives every name these (host, port) pairs; port 0 is the port asked for."""

    def __init__(self, *addresses):
        self.addresses, self.lookups = addresses, 0

    async def __call__(self, host, port):
        self.lookups += 1
        if not self.addresses:
            raise socket.gaierror(socket.EAI_NONAME, "Name or service not known")
        return [
            (socket.AF_INET6 if ":" in host else socket.AF_INET, (host, own or port))
            for host, own in self.addresses
        ]


class Peer:
    """A plain socket that does only what the test tells it."""

    def __init__(self, sock):
        self.socket, self._heard = sock, []
        sock.bind(("127.0.0.1", 0))
        sock.setblocking(False)
        self.address = sock.getsockname()
        self.url = f"udp://127.0.0.1:{self.address[1]}"
        self.sources = set()

    def heard(self):
        with suppress(BlockingIOError):
            while True:
                datagram, source = self.socket.recvfrom(65536)
                self._heard.append(datagram)
                self.sources.add(source)
        return self._heard

    def refuse(self):
        """Keep the port from other tests, while the system refuses datagrams to it."""
        self.socket.connect(self.address)


@pytest.fixture
def peer():
    with ExitStack() as stack:
        yield lambda: Peer(stack.enter_context(socket.socket(socket.AF_INET, socket.SOCK_DGRAM)))


async def round_trip(listen_host, send_host):
    listener = UdpListener(f"udp://{listen_host}:0")
    async with opened(listener, echo=True):
        client = UdpClient(f"udp://{send_host}:{port_of(listener)}")
        async with opened(client) as answers:
            datagrams = [b"", b"x", bytes(client.mtu)]
            for datagram in datagrams:
                client.send(datagram)
            await until(lambda: len(answers) == 3)
    assert (answers, client.errors, listener.errors) == (datagrams, 0, 0)


@pytest.mark.parametrize(
    "hosts",
    [
        ("127.0.0.1", "127.0.0.1"),
        ("localhost", "localhost"),
        ("127.0.0.1", "localhost"),
        ("[::1]", "[::1]"),
        ("0.0.0.0", "127.0.0.2"),
        ("[::]", "127.0.0.2"),
        ("[::]", "[::1]"),
        ("", "127.0.0.1"),
    ],
    ids=str,
)
async def test_round_trip(hosts):
    need_ipv6(*hosts)
    await round_trip(*hosts)


def test_a_loop_that_cannot_watch_sockets():
    class Loop(asyncio.SelectorEventLoop):
        def add_reader(self, *_):
            raise NotImplementedError

    with asyncio.Runner(loop_factory=Loop) as runner:
        runner.run(round_trip("0.0.0.0", "127.0.0.1"))


async def test_a_listener_takes_every_address_of_its_name():
    need_ipv6("::1")
    listener = UdpListener("udp://both:0", resolver=Names(("::1", 0), ("127.0.0.1", 0), ("::1", 0)))
    async with opened(listener, echo=True):
        for host in ("[::1]", "127.0.0.1"):
            client = UdpClient(f"udp://{host}:{port_of(listener)}")
            async with opened(client) as answers:
                client.send(b"x")
                await until(answers.__len__)
            assert answers == [b"x"]


async def test_a_family_that_the_host_lacks_is_skipped():
    async def resolver(host, port):
        return [(NO_SUCH_FAMILY, ("::1", port)), (socket.AF_INET, ("127.0.0.1", port))][: len(host)]

    listener = UdpListener("udp://ab:0", resolver=resolver)
    async with opened(listener) as heard:
        client = UdpClient(listener.url, resolver=resolver)
        async with opened(client):
            client.send(b"x")
            await until(lambda: heard == [b"x"])
    for kind in (UdpClient, UdpListener):
        with pytest.raises(LinkError, match="not supported"):
            await kind("udp://a:7400", resolver=resolver).open(print)


async def test_busy_port_and_unknown_host(peer):
    busy = peer()
    with pytest.raises(LinkError, match=r"in use.*choose another"):
        await UdpListener(busy.url).open(print)
    for kind in (UdpClient, UdpListener):
        with pytest.raises(LinkError, match="cannot find the host 'gateway'"):
            await kind("udp://gateway:7400", resolver=Names()).open(print)


async def test_a_burst_waits_in_the_receive_buffer():
    listener = UdpListener("udp://127.0.0.1:0")
    async with opened(listener) as heard:
        client = UdpClient(listener.url)
        async with opened(client):
            burst = [b"%d" % number for number in range(400)]  # a default buffer on Linux holds 256
            for datagram in burst:
                client.send(datagram)
            await until(lambda: heard == burst)


@pytest.mark.parametrize("noticed_by", ["reading", "sending"])
async def test_port_unreachable_is_survived_and_swallows_nothing(noticed_by):
    listener = UdpListener("udp://127.0.0.77:0")
    async with opened(listener):
        client = UdpClient(listener.url)
    async with opened(client) as answers:
        client.send(b"refused")
        if noticed_by == "reading":
            await until(lambda: client.errors)
        async with opened(UdpListener(listener.url), echo=True):
            client.send(b"next")
            await until(lambda: answers)
    assert (answers, client.errors) == ([b"next"], 1)


async def test_failed_sends_are_counted():
    listener = UdpListener("udp://127.0.0.1:0")
    async with opened(listener, echo=True):
        listener.send(b"to nobody")
        client = UdpClient(listener.url)
        async with opened(client) as answers:
            client.send(bytes(70_000))
            client.send(b"x")
            await until(lambda: answers)
    await client.close()
    client.send(b"closed")
    assert (answers, client.errors, listener.errors) == ([b"x"], 2, 1)


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("host", ["127.0.0.1", "[::1]"])
async def test_the_first_datagram_finds_the_listeners_family(host, order):
    need_ipv6("::1")
    listener = UdpListener(f"udp://{host}:0")
    async with opened(listener) as heard:
        names = Names(*[("::1", 0), ("127.0.0.1", 0)][::order])
        client = UdpClient(f"udp://localhost:{port_of(listener)}", resolver=names, silence=0)
        async with opened(client):
            datagrams = [b"%d" % number for number in range(50)]
            for datagram in datagrams:
                client.send(datagram)
            await until(lambda: heard == datagrams)
    assert client.errors == 0


async def test_an_address_that_starts_refusing_is_left(peer):
    first, second = peer(), peer()
    client = UdpClient("udp://name:1", resolver=Names(first.address, second.address), silence=1e6)
    async with opened(client) as answers:
        client.send(b"1")
        await until(first.heard)
        first.socket.sendto(b"answer", *first.sources)
        await until(lambda: answers)
        first.refuse()
        client.send(b"2")
        await until(lambda: client.errors)
        client.send(b"3")
        await until(lambda: second.heard() == [b"3"])


async def test_a_silent_address_is_left_for_one_that_answers(peer):
    hole, listener = peer(), UdpListener("udp://127.0.0.1:0")
    async with opened(listener, echo=True):
        names = Names(hole.address, ("127.0.0.1", port_of(listener)))
        client = UdpClient("udp://name:1", resolver=names, silence=0)
        async with opened(client) as answers:
            await until(lambda: answers, lambda: client.send(b"searching"))
            for _ in range(20):
                answers.clear()
                client.send(b"found")
                await until(lambda: b"found" in answers)
    assert set(hole.heard()) == {b"searching"}


@pytest.mark.parametrize(("one_way", "trials"), [(False, range(1, 11)), (True, [0])])
async def test_a_one_way_link_keeps_its_address_and_its_port(peer, one_way, trials):
    working, other = peer(), peer()
    names = Names(working.address, other.address)
    client = UdpClient("udp://name:1", resolver=names, silence=0, one_way=one_way)
    async with opened(client):
        for _ in range(2000):
            client.send(b"x")
            await asyncio.sleep(0)
            working.heard()
        await until(lambda: len(working.heard()) + len(other.heard()) == 2000)
    assert len(other.heard()) in trials
    assert len(working.sources) == 1 and names.lookups > 100


async def test_the_name_is_followed_after_silence_and_outlives_the_name_server(peer):
    old, new = peer(), peer()
    names = Names(old.address)
    client = UdpClient("udp://name:1", resolver=names, silence=0)
    async with opened(client):
        names.addresses = ()
        await until(lambda: names.lookups > 2, lambda: client.send(b"x"))
        client.send(b"still here")
        await until(lambda: b"still here" in old.heard())
        names.addresses = (new.address,)
        await until(new.heard, lambda: client.send(b"x"))
    assert client.errors == 0


async def test_a_stuck_lookup_holds_up_neither_sending_nor_closing(peer):
    target, lookups = peer(), []

    async def resolver(host, port):
        lookups.append(host)
        if len(lookups) > 1:
            await asyncio.Event().wait()
        return [(socket.AF_INET, target.address)]

    client = UdpClient("udp://name:1", resolver=resolver, silence=0)
    async with opened(client):
        await until(lambda: len(target.heard()) > 30, lambda: client.send(b"x"))
    assert len(lookups) == 2
    assert asyncio.all_tasks() == {asyncio.current_task()}
