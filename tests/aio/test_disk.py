"""A disk that is slow or cannot be written, and state files that are new, through `connect` and `listen`."""

import asyncio
import os
import threading
import time

import pytest
from kits.endpoint_kit import ANY_PORT, Watched, deliver, patient, taken
from kits.link_kit import PATIENCE, until
from kits.world import KEY

from alc_proto import ReceiverConfig, SenderConfig, connect, listen
from alc_proto.aio.state import StateFile

pytestmark = pytest.mark.one_loop

COMPACT = {"compact": True, "symbol_size": 4, "interval": 0.02, "key": KEY}
DUTY = {"airtime": "bitrate:1000000,duplex", "duty_cycle": "1%"}
SCARCE = {"airtime": "bitrate:8000,duplex", "duty_cycle": 1e-4}  # 360 bytes an hour, so a block is one packet


class Flushes:
    """Stands in for the disk's side of `fsync`, which waits while the disk is not `ready`."""

    def __init__(self):
        self.threads, self.ready = [], threading.Event()
        self.ready.set()

    def __call__(self, descriptor):
        self.threads.append(threading.current_thread())
        assert self.ready.wait(PATIENCE)


@pytest.fixture
def flushes(monkeypatch):
    monkeypatch.setattr(os, "fsync", flushes := Flushes())
    yield flushes
    flushes.ready.set()


def readings(count, sensor=b"a"):
    return [sensor + b"%03d" % number for number in range(count)]


def stored(path):
    """What a crash at this moment would leave."""
    copy = path.with_name("copy")
    copy.write_bytes(path.read_bytes())
    file = StateFile(copy)
    try:
        return file.open()
    finally:
        file.close()


async def test_the_disk_is_written_in_blocks_and_never_from_the_loop(tmp_path, flushes):
    sending = patient(**COMPACT, **DUTY, state_file=tmp_path / "sender")
    receiving = ReceiverConfig(**COMPACT, **DUTY, state_file=tmp_path / "receiver")
    async with listen(ANY_PORT, receiving) as receiver, connect(receiver.url, sending) as sender:
        await deliver(sender, readings(80))
    assert threading.current_thread() not in flushes.threads
    assert 0 < len(flushes.threads) < 20


async def test_what_is_on_disk_covers_each_packet_before_it_goes(tmp_path):
    path, on_disk = tmp_path / "state", []
    config = patient(
        **COMPACT | {"interval": 0.03}, **SCARCE | {"duty_cycle": 1}, duty_period=5, state_file=path
    )
    async with listen(ANY_PORT, ReceiverConfig(**COMPACT)) as receiver:
        link = Watched(receiver.url, lambda index: on_disk.append(stored(path)))
        async with connect(link, config) as sender:
            await deliver(sender, readings(20))
    airtime = 0.0
    for (_, datagram), saved in zip(link.sent, on_disk, strict=True):
        airtime += len(datagram) / 1000
        assert sum(seconds for _, seconds in saved.spent) > airtime - 1e-6
        assert saved.counter > int.from_bytes(datagram[:8]) >> 4 & (1 << 42) - 1


async def test_a_clean_close_gives_back_what_was_reserved(tmp_path):
    config = patient(**COMPACT, **DUTY, state_file=tmp_path / "state")
    async with (
        listen(ANY_PORT, ReceiverConfig(**COMPACT)) as receiver,
        connect(receiver.url, config) as sender,
    ):
        receipt = await sender.send(b"21.5")
    saved = stored(tmp_path / "state")
    assert saved.counter == receipt.seq + 1
    assert sum(seconds for _, seconds in saved.spent) == pytest.approx(sender.stats.airtime)


async def test_deadlines_pass_while_the_disk_hangs_and_nothing_goes_late(tmp_path, flushes):
    config = SenderConfig(**SCARCE, deadline=0.05, state_file=tmp_path / "state")
    async with listen(ANY_PORT) as receiver, connect(link := Watched(receiver.url), config) as sender:
        flushes.ready.clear()
        assert not await (await sender.send(b"stale"))
        flushes.ready.set()
        await until(lambda: sum(seconds for _, seconds in stored(tmp_path / "state").spent) >= 0.02)
    assert (link.sent, sender.stats.packets, sender.stats.unsent) == ([], 0, 1)


async def test_what_an_unwritable_file_keeps_off_the_air_is_not_counted_and_goes_later(tmp_path, caplog):
    (folder := tmp_path / "here").mkdir()
    config = patient(**SCARCE, state_file=folder / "state")
    async with listen(ANY_PORT) as receiver, connect(link := Watched(receiver.url), config) as sender:
        folder.rename(tmp_path / "away")
        receipt = await sender.send(b"kept")
        await until(lambda: "cannot use the state file" in caplog.text)
        stats = sender.stats
        assert (link.sent, stats.packets, stats.bytes_sent, stats.airtime) == ([], 0, 0, 0)
        (tmp_path / "away").rename(folder)
        assert await receipt


async def test_feedback_that_an_unwritable_file_keeps_off_the_air_is_not_counted(tmp_path, caplog):
    (folder := tmp_path / "here").mkdir()
    config = ReceiverConfig(**SCARCE, state_file=folder / "state")
    async with listen(ANY_PORT, config) as receiver, connect(receiver.url, patient()) as sender:
        folder.rename(tmp_path / "away")
        receipt = await sender.send(b"kept")
        await until(lambda: "cannot use the state file" in caplog.text)
        assert (receiver.stats.feedback_frames, receiver.stats.airtime, receipt.outcome) == (0, 0, None)
        (tmp_path / "away").rename(folder)
        assert await receipt


@pytest.mark.parametrize("wall", [0.0, 1_800_000_000.0])
async def test_keyed_compact_senders_set_up_together_share_no_nonce_and_lose_nothing(
    tmp_path, monkeypatch, wall
):
    monkeypatch.setattr(time, "time", lambda: wall)
    first, second = (patient(**COMPACT, state_file=tmp_path / name) for name in "ab")
    async with listen(ANY_PORT, ReceiverConfig(**COMPACT)) as receiver:
        async with connect(receiver.url, first) as one, connect(receiver.url, second) as other:
            await asyncio.gather(deliver(one, readings(10, b"a")), deliver(other, readings(10, b"b")))
        messages = [await receiver.receive() for _ in range(receiver.pending)]
    assert sorted(message.data for message in messages) == readings(10, b"a") + readings(10, b"b")
    assert {message.sender_id for message in messages} == {0}
    assert len({message.seq for message in messages}) == 20


async def test_a_keyed_compact_sender_whose_file_is_lost_carries_on_at_once(tmp_path):
    async with listen(ANY_PORT, ReceiverConfig(**COMPACT)) as receiver:
        for reading in readings(8):
            async with connect(receiver.url, patient(**COMPACT, state_file=tmp_path / "state")) as sender:
                await deliver(sender, [reading])
            (tmp_path / "state").unlink()
        assert await taken(receiver) == readings(8)
