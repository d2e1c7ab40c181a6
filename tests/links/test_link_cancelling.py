"""Wherever a link's opening, closing or reconnecting is cancelled, it keeps no socket or port."""

import asyncio
import gc
import os
import socket
from contextlib import suppress

import pytest
from kits.link_kit import until
from kits.ptys import Pty

from alc_proto.links.fanout import Fanout
from alc_proto.links.kiss import KissSerial, KissTcp
from alc_proto.links.udp import UdpClient, UdpListener

TURNS = range(8)
KINDS = ["serial", "tcp", "udp client", "udp listener", "fan-out"]


def held():
    """This process's sockets and terminals."""
    found = []
    for name in os.listdir("/proc/self/fd"):
        with suppress(OSError):
            found.append(os.readlink(f"/proc/self/fd/{name}"))
    return sorted(each for each in found if each.startswith(("socket:", "/dev/pts/")))


async def released(before):
    await until(lambda: len(held()) <= len(before) and set(held()) <= set(before))


@pytest.fixture(autouse=True)
def no_collector():
    """It would close what leaks."""
    gc.collect()
    gc.disable()
    yield
    gc.enable()


@pytest.fixture
def make(tmp_path):
    """Makes links by kind. Their modems read nothing."""
    with Pty(tmp_path / "tty") as pty, socket.create_server(("127.0.0.1", 0)) as server:
        port = server.getsockname()[1]
        makers = {
            "serial": lambda: KissSerial(pty.url, retry=0),
            "tcp": lambda: KissTcp(f"kiss+tcp://127.0.0.1:{port}", retry=0),
            "udp client": lambda: UdpClient(f"udp://127.0.0.1:{sink.getsockname()[1]}"),
            "udp listener": lambda: UdpListener("udp://127.0.0.1:0"),
            "fan-out": lambda: Fanout([makers[kind]() for kind in ("tcp", "udp client", "serial")]),
        }
        with socket.socket(type=socket.SOCK_DGRAM) as sink:
            sink.bind(("127.0.0.1", 0))
            yield lambda kind: makers[kind]()


async def cancelled(work, turns):
    """Start `work` and cancel it that many turns of the loop later. The task keeps its frames alive."""
    task = asyncio.create_task(work)
    for _ in range(turns + 1):
        await asyncio.sleep(0)
    task.cancel()
    await asyncio.wait([task])
    return task


@pytest.mark.parametrize("kind", KINDS)
async def test_a_cancelled_open(make, kind):
    before = held()
    for turns in TURNS:
        link = make(kind)
        task = await cancelled(link.open(print), turns)
        if task.cancelled():
            await asyncio.sleep(0.02)  # for a thread that is still taking the port
        else:
            await link.close()
        await released(before)


@pytest.mark.parametrize("frames", [0, 1, 2000])
@pytest.mark.parametrize("kind", KINDS)
async def test_a_cancelled_close(make, kind, frames):
    """With nothing sent, with an answer still due, and with the modem backed up."""
    before = held()
    for turns in (0, 1, 3) if kind != "fan-out" or not frames else (1,):
        link = make(kind)
        await link.open(print)
        for _ in range(frames):
            link.send(b"abc" if frames == 1 else bytes(255))
        await cancelled(link.close(), turns)
        await released(before)
        await link.close()


async def test_a_close_while_a_serial_link_reconnects(tmp_path):
    with Pty(tmp_path / "tty") as pty:
        for turns in TURNS:
            link = KissSerial(pty.url, retry=0)
            await link.open(print)
            pty.unplug()
            await until(lambda link=link: not link.connected)
            pty.plug()
            for _ in range(turns):
                await asyncio.sleep(0)
            await cancelled(link.close(), 0)
            await asyncio.sleep(0.02)
            await until(lambda: held().count(os.readlink(pty.path)) == 1)  # the stand-in's own
