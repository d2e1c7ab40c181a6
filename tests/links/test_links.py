import subprocess
import sys

import pytest
from kits.link_kit import opened, until

from alc_proto.errors import ConfigError, LinkError
from alc_proto.links.fanout import Fanout
from alc_proto.links.memory import memory_pair
from alc_proto.links.urls import client_link, server_link


@pytest.mark.parametrize("make", [client_link, server_link])
@pytest.mark.parametrize(
    ("url", "hint"),
    [
        ("", "udp://HOST:PORT"),
        ("localhost:7400", "udp://HOST:PORT"),
        ("tcp://localhost:7400", "udp://HOST:PORT"),
        ("udp://localhost", "needs a port"),
        ("udp://localhost:http", "65535"),
        ("udp://localhost:70000", "65535"),
        ("udp://::1:7400", "brackets"),
        ("udp://[::1:7400", "brackets"),
        ("udp://a..b:7400", "HOST:PORT"),
        ("udp://a\0b:7400", "HOST:PORT"),
        ("udp://me@localhost:7400", "HOST:PORT"),
        ("udp://localhost:7400/path", "HOST:PORT"),
        ("udp://localhost:7400?mtu=5", "takes none"),
        ("kiss://", "name the device"),
        ("kiss://dev/ttyUSB0", "three slashes"),
        ("kiss:///dev/ttyUSB0?baud=fast", "whole number"),
        ("kiss:///dev/ttyUSB0?speed=9600", "baud, mtu, port"),
        ("kiss:///dev/ttyUSB0?rtscts=2", "0 to 1"),
        ("kiss:///dev/ttyUSB0?pad=1&mtu=14", "15 or more"),
        ("kiss+tcp://localhost:8001?rtscts=1", "mtu, port, pad"),
        ("kiss:///dev/ttyUSB0?port=16", "0 to 15"),
        ("kiss:///dev/ttyUSB0?mtu=9&mtu=8", "once"),
        ("kiss+tcp://localhost", "needs a port"),
        ("kiss+tcp://localhost:8001?baud=9600", "mtu, port"),
    ],
)
def test_bad_urls(make, url, hint):
    with pytest.raises(ConfigError, match=hint):
        make(url)


@pytest.mark.parametrize(
    ("url", "hint"), [("udp://:7400", "needs a host"), ("udp://[::1]:0", "needs a port")]
)
def test_only_a_listener_may_leave_host_or_port_open(url, hint):
    assert server_link(url).url == url
    with pytest.raises(ConfigError, match=hint):
        client_link(url)


def test_good_urls():
    assert client_link(" UDP://LocalHost:7400/ ").url == "udp://localhost:7400"
    assert client_link("kiss://COM3").mtu == 255
    assert server_link("kiss+tcp://[::1]:8001?mtu=500&port=2").mtu == 500


def test_serial_libraries_load_only_when_a_port_opens():
    code = "import sys, alc_proto.links.urls; sys.exit('serial' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


async def test_memory_pair():
    near, far = memory_pair()
    async with opened(near) as answers:
        near.send(b"too early")
        async with opened(far, echo=True) as heard:
            near.send(b"")
            near.send(b"x")
            assert not heard
            await until(lambda: len(answers) == 2)
            assert (answers, near.errors) == ([b"", b"x"], 1)
            for _ in range(5000):
                near.send(b"flood")
            assert near.errors == 1 + 5000 - 4096


async def test_fanout_sends_to_all_and_tells_them_apart():
    (a, far_a), (b, far_b), (c, _) = memory_pair(), memory_pair(), memory_pair()
    a.mtu, c.mtu = 200, 51
    fanout, answers = Fanout([a, b, c]), {}
    async with opened(far_a, echo=True), opened(far_b, echo=True):
        await fanout.open(lambda datagram, address: answers.update({address: datagram}))
        fanout.send(b"x")
        await until(lambda: len(answers) == 2)
        await fanout.close()
        await fanout.close()
    assert (list(answers.values()), fanout.mtu, fanout.errors) == ([b"x", b"x"], 51, 1)


def test_a_fanout_is_padded_as_much_as_any_of_its_links():
    plain, padded = client_link("kiss://COM3"), client_link("kiss://COM4?pad=1")
    assert [Fanout([plain, padded]).padded_size(size) for size in (3, 15, 16)] == [15, 15, 16]
    assert Fanout([plain]).padded_size(3) == 3


async def test_fanout_closes_the_others_when_one_fails_to_open(tmp_path):
    near, far = memory_pair()
    async with opened(far):
        with pytest.raises(LinkError):
            await Fanout([near, client_link(f"kiss://{tmp_path}/absent")]).open(print)
        far.send(b"x")
    assert far.errors == 1
    with pytest.raises(ConfigError):
        Fanout([])


async def test_fanout_reaches_the_others_when_one_raises():
    class Faulty(Fanout):
        def send(self, datagram, address=None):
            raise RuntimeError("a user's link")

    near, far = memory_pair()
    fanout = Fanout([Faulty(memory_pair()), near])
    async with opened(far) as heard, opened(fanout):
        with pytest.raises(RuntimeError):
            fanout.send(b"x")
        await until(lambda: heard == [b"x"])


@pytest.mark.parametrize("url", ["mqtt://gw:s3cret@host", "gw:s3cret@host:1", "udp://gw:s3/c@s3cret@host:1"])
def test_a_misplaced_password_is_not_shown(url):
    with pytest.raises(ConfigError, match="…@host") as caught:
        client_link(url)
    assert "s3" not in str(caught.value)
