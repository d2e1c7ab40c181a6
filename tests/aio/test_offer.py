"""`Sender.offer` over real sockets."""

import asyncio

import pytest
from kits.endpoint_kit import ANY_PORT, Watched, nothing_leaks, numbered, patient, taken

from alc_proto import ClosedError, MessageSizeError, connect, listen


async def test_offers_need_no_await_and_closing_waits_for_them():
    async with nothing_leaks(), listen(ANY_PORT) as receiver:
        async with connect(Watched(receiver.url, lambda index: index % 4 == 1), patient()) as sender:
            for message in numbered(100):
                sender.offer(bytearray(message))
        assert (sender.stats.confirmed, await taken(receiver)) == (100, sorted(numbered(100)))


async def test_flush_waits_for_earlier_offers_and_not_for_later_ones():
    async with (
        listen(ANY_PORT) as receiver,
        connect(receiver.url, patient(interval=0.01, window=256)) as sender,
    ):
        for message in numbered(5):
            sender.offer(message)
        flushing = asyncio.create_task(sender.flush())
        while not flushing.done():
            await asyncio.sleep(0.005)
            sender.offer(b"later")
        assert set(numbered(5)) <= set(await taken(receiver))
        assert sender.stats.accepted > sender.stats.confirmed >= 5


async def test_offers_and_receipts_mix():
    async with listen(ANY_PORT) as receiver, connect(receiver.url, patient(interval=0.005)) as sender:
        sender.offer(b"1")
        sender.offer(b"2")
        receipt = await sender.send(b"3")
        assert await receipt
        *_, last = [await receiver.receive() for _ in range(3)]
        assert (last.data, last.seq) == (b"3", receipt.seq)


async def test_what_cannot_be_offered_is_refused():
    async with listen(ANY_PORT) as receiver, connect(receiver.url) as sender:
        with pytest.raises(TypeError, match="encode it first"):
            sender.offer("text")
        with pytest.raises(MessageSizeError):
            sender.offer(bytes(5000))
    with pytest.raises(ClosedError):
        sender.offer(b"late")
    assert sender.stats.accepted == 0


async def test_a_receiver_that_closes_gives_the_acks_that_it_was_holding():
    async with listen(ANY_PORT) as receiver, connect(receiver.url, patient(window=64)) as sender:
        receipts = [await sender.send(message) for message in numbered(30)]
        for _ in receipts:
            await receiver.receive()
        await receiver.close()
        assert all(await asyncio.gather(*receipts))
