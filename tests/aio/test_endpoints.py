"""`connect` and `listen` as an application uses them, over loopback UDP."""

import asyncio
import itertools
import time
from contextlib import suppress

import pytest
from kits.endpoint_kit import ANY_PORT, Watched, deliver, nothing_leaks, numbered, patient, taken
from kits.link_kit import until

from alc_proto import (
    ClosedError,
    LinkError,
    MessageSizeError,
    Outcome,
    ReceiverConfig,
    SenderConfig,
    connect,
    listen,
)


async def test_receipts_messages_and_stats_agree():
    async with nothing_leaks(), listen(ANY_PORT) as receiver:
        link = Watched(receiver.url)
        async with connect(link, patient(sender_id=7)) as sender:
            contents = [b"21.5", b"", b"\0\xff\0", bytes(sender.max_message)]
            receipts = [await sender.send(data) for data in contents]
            assert receipts[-1].outcome is None
            await sender.flush()
            assert [receipt.outcome for receipt in receipts] == [Outcome.CONFIRMED] * 4
            assert await asyncio.gather(receipts[0], asyncio.wait_for(receipts[0], 1)) == ["confirmed"] * 2
        messages = [await receiver.receive() for _ in contents]
        assert [(m.data, m.seq, m.sender_id, m.recovered) for m in messages] == [
            (data, receipt.seq, 7, False) for data, receipt in zip(contents, receipts, strict=True)
        ]
        await until(lambda: receiver.stats.packets == len(link.sent))
    sent, received = sender.stats, receiver.stats
    assert (sent.accepted, sent.confirmed, sent.unconfirmed, received.delivered) == (4, 4, 0, 4)
    assert sent.packets == len(link.sent)
    assert sent.bytes_sent == received.bytes_received == sum(len(datagram) for _, datagram in link.sent)


async def test_the_outcome_tap_hears_of_sent_and_offered_messages():
    ended = []
    async with listen(ANY_PORT) as receiver, connect(receiver.url, patient()) as sender:
        sender.outcome_tap = lambda seq, outcome: ended.append((seq, outcome))
        await sender.send(b"sent")
        sender.offer(b"offered")
    assert sorted(ended) == [(0, Outcome.CONFIRMED), (1, Outcome.CONFIRMED)]


@pytest.mark.one_loop
async def test_a_tight_loop_loses_nothing():
    messages = numbered(5000)
    async with listen(ANY_PORT, ReceiverConfig(queue_size=len(messages) + 1)) as receiver:
        async with connect(receiver.url, patient()) as sender:
            for message in messages:
                await sender.send(message)
        assert await taken(receiver) == sorted(messages)
        assert sender.stats.confirmed == len(messages)


@pytest.mark.one_loop
@pytest.mark.parametrize("interval", [None, 0.05])
@pytest.mark.parametrize("scheme", ["adaptive", "selective", "windowed", "repetition", "blind"])
async def test_a_lone_message_survives_the_loss_of_its_packet(scheme, interval):
    async with listen(ANY_PORT) as receiver:
        link = Watched(receiver.url, loses=lambda index: index == 0)
        async with connect(link, patient(scheme=scheme, interval=interval, window=200)) as sender:
            await deliver(sender, [b"alone"])
        message = await receiver.receive()
    assert (message.data, message.recovered) == (b"alone", True)


async def test_a_message_that_cannot_go_is_refused_at_once_and_blocks_nothing():
    async with listen(ANY_PORT) as receiver, connect(receiver.url, patient(window=1)) as sender:
        buffer = bytearray(b"first")
        await sender.send(buffer)
        buffer[:] = b"later"
        with pytest.raises(MessageSizeError, match=f"at most {sender.max_message}"):
            await sender.send(bytes(sender.max_message + 1))
        for wrong in ("text", 5):
            with pytest.raises(TypeError):
                await sender.send(wrong)
        assert sender.stats.confirmed == 0
        await deliver(sender, [memoryview(buffer)])
        assert await taken(receiver) == [b"first", b"later"]


async def test_tasks_share_a_sender_and_senders_share_a_receiver():
    async def run(url, sender_id):
        async with connect(url, patient(sender_id=sender_id, window=4)) as sender:
            await asyncio.gather(*[deliver(sender, numbered(10, b"%d-" % task)) for task in range(4)])

    async def consume(receiver):
        return [(message.sender_id, message.data) async for message in receiver]

    ids = [0, 0, 1, 2**32 - 1]
    async with nothing_leaks():
        async with listen(ANY_PORT) as receiver:
            consumers = asyncio.gather(consume(receiver), consume(receiver))
            await asyncio.gather(*[run(receiver.url, sender_id) for sender_id in ids])
        first, second = await consumers
    assert sorted(first + second) == sorted(
        (sender_id, data) for sender_id in ids for task in range(4) for data in numbered(10, b"%d-" % task)
    )


async def test_a_slow_consumer_holds_the_sender_back_and_loses_nothing():
    messages = numbered(40)
    async with (
        listen(ANY_PORT, ReceiverConfig(queue_size=4)) as receiver,
        connect(receiver.url, patient(window=4, tail=255)) as sender,
    ):
        sending = asyncio.create_task(deliver(sender, messages))
        await until(lambda: receiver.stats.dropped.get("queue_full", 0) > 4)
        assert sender.stats.confirmed <= receiver.pending == 4
        assert sender.stats.accepted <= 8
        received = [(await receiver.receive()).data for _ in messages]
        await sending
    assert sorted(received) == sorted(messages)


async def test_closing_the_receiver_keeps_what_it_confirmed():
    async with listen(ANY_PORT) as receiver, connect(receiver.url, patient()) as sender:
        await deliver(sender, numbered(5))
        await receiver.close()
    assert [message.data async for message in receiver] == numbered(5)
    with pytest.raises(ClosedError):
        await receiver.receive()


async def test_closing_the_sender_finishes_the_tail_and_refuses_the_rest():
    async with nothing_leaks(), listen(ANY_PORT) as receiver:
        link = Watched(receiver.url, loses=lambda index: index == 0)
        async with connect(link, patient(window=1)) as sender:
            receipt = await sender.send(b"accepted")
            waiting = [asyncio.create_task(sender.send(b"waiting")) for _ in range(2)]
            await asyncio.sleep(0)
            await asyncio.gather(sender.close(), sender.close())
            assert receipt.outcome is Outcome.CONFIRMED
            for attempt in (*waiting, sender.send(b"late")):
                with pytest.raises(ClosedError):
                    await attempt
        assert await taken(receiver) == [b"accepted"]


async def test_an_error_in_the_block_ends_every_receipt_at_once():
    async with nothing_leaks(), listen(ANY_PORT) as receiver:
        with pytest.raises(ZeroDivisionError):
            async with connect(Watched(receiver.url, lambda _: True), SenderConfig(deadline="1h")) as sender:
                outcome = asyncio.ensure_future(await sender.send(b"lost"))
                raise ZeroDivisionError
        assert await outcome is Outcome.UNCONFIRMED
    assert sender.stats.unconfirmed == 1


async def test_cancelled_waits_lose_and_send_nothing():
    async with nothing_leaks(), listen(ANY_PORT) as receiver:
        link = Watched(receiver.url, lambda _: True)
        async with connect(link, patient(window=1)) as sender:
            receipt = await sender.send(b"first")
            waits = [receipt, sender.send(b"cancelled"), sender.flush(), receiver.receive()]
            doomed = [asyncio.ensure_future(wait) for wait in waits]
            behind = asyncio.create_task(deliver(sender, [b"second"]))
            await asyncio.sleep(0)
            for task in doomed:
                task.cancel()
            await asyncio.wait(doomed)
            assert all(task.cancelled() for task in doomed)
            link.loses = lambda _: False
            await behind
            assert await receipt
        assert await taken(receiver) == [b"first", b"second"]


@pytest.mark.parametrize("again", [False, True])
async def test_cancelling_at_any_turn_of_the_loop_releases_everything(tmp_path, again):
    async def whole_life(senders):
        async with listen(ANY_PORT, ReceiverConfig(state_file=tmp_path / "receiver")) as receiver:
            async with connect(receiver.url, patient(window=2, state_file=tmp_path / "sender")) as sender:
                senders.append(sender)
                await deliver(sender, numbered(3))
                await sender.send(b"tail")
            for _ in range(4):
                await receiver.receive()

    async with nothing_leaks():
        for turns in itertools.count():
            task = asyncio.create_task(whole_life(senders := []))
            for _ in range(turns):
                time.sleep(0.0002)  # lets threads write the state files, or thousands of turns would be idle
                await asyncio.sleep(0)
            if task.done():
                break
            task.cancel()
            while again and not task.done():
                await asyncio.sleep(0)
                task.cancel()
            with suppress(asyncio.CancelledError):
                await task
            assert task.cancelled()
            for sender in senders:
                assert sender.stats.accepted == sender.stats.confirmed + sender.stats.unconfirmed
        await task
    assert turns > 5


async def test_a_busy_port_leaves_the_state_file_free(tmp_path):
    config = ReceiverConfig(state_file=tmp_path / "state")
    async with nothing_leaks(), listen(ANY_PORT) as first:
        for _ in range(2):
            with pytest.raises(LinkError, match="in use"):
                async with listen(first.url, config):
                    pass


async def test_a_link_that_raises_costs_only_that_datagram(caplog):
    def loses(index):
        link.loses = lambda _: False
        raise RuntimeError("the modem is asleep")

    async with nothing_leaks(), listen(ANY_PORT) as receiver:
        async with connect(link := Watched(receiver.url, loses), patient()) as sender:
            await deliver(sender, [b"one"])
        assert sender.stats.link_errors == 1
    assert "the modem is asleep" in caplog.text


@pytest.mark.one_loop
async def test_a_one_way_link_works_and_says_why_it_is_slow(caplog):
    async with listen(ANY_PORT, ReceiverConfig(feedback_budget=0)) as receiver:
        async with connect(receiver.url, SenderConfig(window=2, deadline=0.3)) as sender:
            receipts = [await sender.send(message) for message in numbered(3)]
        await until(lambda: receiver.pending == 3)
    assert [receipt.outcome for receipt in receipts] == [Outcome.UNCONFIRMED] * 3
    assert "set an interval" in caplog.text


@pytest.mark.parametrize(
    ("opener", "config", "wanted"),
    [(listen, SenderConfig(), "ReceiverConfig"), (connect, {"b": 2}, "SenderConfig")],
)
async def test_the_wrong_kind_of_config_names_the_right_one(opener, config, wanted):
    with pytest.raises(TypeError, match=f"config is a {wanted}"):
        async with opener(ANY_PORT, config):
            pass


async def test_a_receiver_that_closes_on_its_first_message_still_confirms_it():
    async with listen(ANY_PORT) as receiver, connect(receiver.url, patient()) as sender:
        receipt = await sender.send(b"21.5")
        await receiver.receive()
        await receiver.close()
        assert await receipt
