import asyncio
import random
import shutil
import socket
import termios
import tracemalloc

import pytest
from hypothesis import given
from hypothesis import strategies as st
from kits.link_kit import PATIENCE, opened, until
from kits.ptys import NullModem, Pty

from alc_proto.errors import LinkError
from alc_proto.links.kiss import KissSerial, KissTcp
from alc_proto.links.kiss_framing import Deframer, frame

AWKWARD = [b"\xc0", b"\xdb\xdc", b"\xdb\xdd\xc0\xdb", b"\0\r\n\x11\x13\x03 ", bytes(range(1, 256)), b""]
awkward_bytes = st.lists(st.sampled_from(b"\xc0\xdb\xdc\xdd\x00a"), max_size=20).map(bytes)


@pytest.fixture
def kiss3():
    return pytest.importorskip("kiss", reason="kiss3 is not installed")


@pytest.fixture
def pty(tmp_path):
    with Pty(tmp_path / "tty") as pty:
        yield pty


def kiss3_echo(kiss3):
    """A modem, made of kiss3's decoder and encoder, that hears whatever it sends."""

    class Echo(kiss3.KISSProtocol):
        def frame_decoded(self, body):
            if body[0] == 0:
                self.write(body[1:])

    return Echo(decoder=kiss3.KISSDecode(strip_df_start=False))


async def assert_echoes(link, heard):
    heard.clear()
    for datagram in AWKWARD:
        link.send(datagram)
    await until(lambda: len(heard) == len(AWKWARD))
    assert heard == AWKWARD


def test_frame_bytes():
    assert frame(b"a\xc0\xdb").hex(" ") == "c0 00 61 db dc db dd c0"
    assert frame(b"a", port=12).hex(" ") == "c0 db dc 61 c0"


@given(st.lists(awkward_bytes), st.integers(0, 15), st.integers(1, 50), st.integers(0, 20))
def test_frames_survive_any_split_and_long_ones_are_dropped_whole(datagrams, port, step, limit):
    stream, deframer = b"".join(frame(datagram, port) for datagram in datagrams), Deframer(limit, port)
    found = [item for at in range(0, len(stream), step) for item in deframer.feed(stream[at : at + step])]
    assert found == [datagram for datagram in datagrams if len(datagram) <= limit]
    assert deframer.damaged == len(datagrams) - len(found)


def test_what_is_not_our_data_is_skipped():
    deframer = Deframer(255)
    stream = b"\0tail\xc0\x01\x32\xc0\x10other port\xc0\0bad\xdbx\xc0\0cut\xdb\xc0\xc0\0one\xc0\0two\xc0"
    assert (deframer.feed(stream), deframer.damaged) == ([b"one", b"two"], 2)


def test_an_endless_frame_takes_no_memory():
    deframer, noise = Deframer(255), random.Random(1).randbytes(4096).replace(b"\xc0", b"")
    tracemalloc.start()
    deframer.feed(b"\xc0\0")
    for _ in range(1000):
        deframer.feed(noise)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 500_000
    assert deframer.feed(frame(b"x")) == [b"x"]


async def test_serial_against_kiss3_across_an_unplugging(kiss3, pty):
    def serve():
        modem = kiss3_echo(kiss3)
        modem.connection_made(pty)
        loop.add_reader(pty.fd, lambda: modem.data_received(pty.read()))

    loop, link = asyncio.get_running_loop(), KissSerial(pty.url, retry=0.01)
    async with opened(link) as heard:
        for round_ in range(1, 3):
            serve()
            await assert_echoes(link, heard)
            pty.write(b"\xc0\0half a frame")
            await asyncio.sleep(0.01)
            loop.remove_reader(pty.fd)
            pty.unplug()
            link.send(b"before the loss is noticed")
            await until(lambda: not link.connected)
            link.send(b"while it is away")
            assert link.errors == 2 * round_
            pty.plug()
            await until(lambda: link.connected)
            assert pty.read() == b""


async def test_tcp_against_kiss3_across_a_restart(kiss3):
    modems = []

    def accept():
        modems.append(kiss3_echo(kiss3))
        return modems[-1]

    loop = asyncio.get_running_loop()
    server = await loop.create_server(accept, "127.0.0.78", 0)
    port = server.sockets[0].getsockname()[1]
    link = KissTcp(f"kiss+tcp://127.0.0.78:{port}", retry=0.01)
    async with opened(link) as heard:
        await assert_echoes(link, heard)
        server.close()
        modems[0].transport.write(b"\xc0\0half a frame")
        modems[0].transport.close()
        await until(lambda: not link.connected)
        link.send(b"while it is away")
        await asyncio.sleep(0.05)
        server = await loop.create_server(accept, "127.0.0.78", port)
        await until(lambda: link.connected)
        await assert_echoes(link, heard)
    server.close()
    assert link.errors == 1


@pytest.mark.slow
@pytest.mark.one_loop
@pytest.mark.skipif(not shutil.which("kissutil"), reason="direwolf's kissutil is not installed")
async def test_serial_against_kissutil_on_another_tnc_port(tmp_path):
    with NullModem(tmp_path) as cable:
        link = KissSerial(f"{cable.a.url}&port=3")
        async with opened(link, echo=True) as heard:
            pipe = asyncio.subprocess.PIPE
            device = cable.b.path.resolve()  # it takes only short names that start with /dev
            kissutil = await asyncio.create_subprocess_exec("kissutil", "-p", device, stdin=pipe, stdout=pipe)
            try:
                async with asyncio.timeout(PATIENCE):
                    while not heard:
                        kissutil.stdin.write(b"[3] N0CALL>TEST:a<0xc0>b<0xdb>c\n")
                        await asyncio.sleep(0.1)
                    while b"N0CALL>TEST" not in (line := await kissutil.stdout.readline()):
                        assert line
            finally:
                kissutil.kill()
                await kissutil.wait()
    assert heard[0].endswith(b"a\xc0b\xdbc")
    assert b"[3] N0CALL>TEST:a\xc0b\xdbc" in line


async def test_two_links_on_a_cable_and_the_mtu(tmp_path):
    with NullModem(tmp_path) as cable:
        near = KissSerial(cable.a.url)
        async with opened(near) as heard, opened(KissSerial(cable.b.url), echo=True):
            near.send(bytes(256))
            await assert_echoes(near, heard)
        assert near.errors == 1


@pytest.mark.parametrize(("option", "wanted"), [("", False), ("&rtscts=0", False), ("&rtscts=1", True)])
async def test_hardware_flow_control(pty, option, wanted):
    async with opened(KissSerial(pty.url + option)):
        assert bool(termios.tcgetattr(pty.fd)[2] & termios.CRTSCTS) == wanted


async def test_a_backed_up_port_drops_whole_frames_and_recovers(pty, caplog):
    link, deframer, arrived = KissSerial(pty.url), Deframer(255), []
    async with opened(link):
        for _ in range(2000):
            link.send(b"x" * 255)
        assert link.errors > 1000
        await until(
            lambda: len(arrived) == 2000 - link.errors, lambda: arrived.extend(deframer.feed(pty.read()))
        )
        link.send(b"last")
        await until(lambda: arrived[-1] == b"last", lambda: arrived.extend(deframer.feed(pty.read())))
    assert set(arrived) == {b"x" * 255, b"last"}
    assert caplog.text.count("set --airtime") == 1


async def test_a_backed_up_port_can_be_unplugged(pty):
    link = KissSerial(pty.url, retry=0.01)
    async with opened(link):
        for _ in range(2000):
            link.send(bytes(255))
        pty.unplug()
        await until(lambda: not link.connected)
        pty.plug()
        await until(lambda: link.connected)
        assert pty.read() == b""


@pytest.mark.slow
async def test_modems_that_take_nothing_do_not_hang_the_close(pty):
    async def flood(link):
        async with opened(link):
            for _ in range(20_000):
                link.send(bytes(255))
        assert link.errors > 15_000 and not link.connected

    with socket.create_server(("127.0.0.1", 0)) as server:
        async with asyncio.timeout(PATIENCE):
            tcp = KissTcp(f"kiss+tcp://127.0.0.1:{server.getsockname()[1]}")
            await asyncio.gather(flood(tcp), flood(KissSerial(pty.url)))


async def test_modems_that_cannot_be_opened(pty, tmp_path):
    (tmp_path / "file").touch()
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        async with opened(KissSerial(pty.url)):
            for link, hint in (
                (KissSerial(f"kiss://{tmp_path}/absent"), "No such file"),
                (KissSerial(f"kiss://{tmp_path}/file"), "device's name"),
                (KissSerial(pty.url), "no other program"),
                (KissTcp(f"kiss+tcp://127.0.0.1:{deaf.getsockname()[1]}"), "refused"),
            ):
                with pytest.raises(LinkError, match=hint):
                    await link.open(print)
                await link.close()
