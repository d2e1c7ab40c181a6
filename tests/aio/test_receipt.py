"""A receipt in asyncio's functions, and in a condition."""

import asyncio
import contextvars
import inspect
import warnings
from contextlib import asynccontextmanager

import pytest
from kits.endpoint_kit import nothing_leaks, patient

from alc_proto import Outcome, ReceiverConfig, connect, listen, memory_pair


@asynccontextmanager
async def open_receipts(count):
    """Gives receipts, and a function that confirms their messages."""
    near, far = memory_pair()
    async with (
        nothing_leaks(),
        listen(far, ReceiverConfig(auto_confirm=False)) as receiver,
        connect(near, patient()) as sender,
    ):
        receipts = [await sender.send(b"21.5") for _ in range(count)]
        messages = [await receiver.receive() for _ in receipts]
        yield receipts, lambda: [receiver.confirm(message) for message in messages]


@pytest.mark.parametrize("when", [asyncio.ALL_COMPLETED, asyncio.FIRST_COMPLETED, asyncio.FIRST_EXCEPTION])
async def test_wait_takes_open_and_ended_receipts(when):
    async with open_receipts(2) as (receipts, confirm):
        assert await asyncio.wait(receipts, timeout=0, return_when=when) == (set(), set(receipts))
        assert [receipt.cancel() for receipt in receipts] == [False, False]
        confirm()
        done, pending = await asyncio.wait(receipts, return_when=when)
        assert {receipt.result() for receipt in done} == {Outcome.CONFIRMED}
        assert when == asyncio.FIRST_COMPLETED or not pending
        await asyncio.gather(*receipts)
        assert await asyncio.wait(receipts, return_when=when) == (set(receipts), set())


async def test_wait_returns_a_receipt_before_a_future_that_is_not_done():
    never = asyncio.get_running_loop().create_future()
    async with open_receipts(1) as ([receipt], confirm):
        confirm()
        ends = await asyncio.wait([never, receipt], return_when=asyncio.FIRST_COMPLETED)
    assert ends == ({receipt}, {never})


async def test_an_unconfirmed_message_is_a_result_and_no_exception():
    async with connect(memory_pair()[0], patient(deadline="1ms")) as sender:
        receipt = await sender.send(b"21.5")
        for too_soon in (receipt.result, receipt.exception):
            with pytest.raises(asyncio.InvalidStateError):
                too_soon()
        await asyncio.wait([receipt])
    assert (receipt.result(), receipt.exception(), receipt.cancelled()) == (Outcome.UNCONFIRMED, None, False)


WAYS = {
    "await": lambda receipt: receipt,
    "wait": lambda receipt: asyncio.wait([receipt]),
    "gather": asyncio.gather,
    "wait_for": lambda receipt: asyncio.wait_for(receipt, 60),
    "shield": asyncio.shield,
    "as_completed": lambda receipt: next(iter(asyncio.as_completed([receipt]))),
}


@pytest.mark.parametrize("way", WAYS)
async def test_cancelling_one_waiter_leaves_the_receipt_to_the_others(way):
    async with open_receipts(1) as ([receipt], confirm):
        doomed, other = (asyncio.ensure_future(WAYS[way](receipt)) for _ in range(2))
        await asyncio.sleep(0)
        doomed.cancel()
        with pytest.raises(asyncio.CancelledError):
            await doomed
        with pytest.raises(TimeoutError):
            await asyncio.wait_for(receipt, 0.001)
        assert receipt.outcome is None
        confirm()
        expected = {"wait": ({receipt}, set()), "gather": [Outcome.CONFIRMED]}.get(way, Outcome.CONFIRMED)
        assert await other == expected
        assert await receipt is Outcome.CONFIRMED


async def test_a_done_callback_runs_once_in_its_context_unless_it_is_removed():
    label, calls, removed = contextvars.ContextVar("label"), [], []
    async with open_receipts(1) as ([receipt], confirm):
        label.set("adder")
        receipt.add_done_callback(lambda ended: calls.append((ended, label.get())))
        label.set("later")
        receipt.add_done_callback(removed.append)
        assert [receipt.remove_done_callback(removed.append) for _ in range(2)] == [1, 0]
        confirm()
        await receipt
    assert (calls, removed) == ([(receipt, "adder")], [])


@pytest.mark.one_loop
async def test_a_receipt_that_is_taken_for_the_outcome_stays_true_and_its_line_is_logged_once(caplog):
    near, far = memory_pair()
    with warnings.catch_warnings(action="error"):
        async with listen(far), connect(near, patient()) as sender:
            for _ in range(3):
                assert bool(await sender.send(b"21.5")) and (line := inspect.currentframe().f_lineno)
    [record] = caplog.records
    assert (record.name, record.levelname) == ("alc_proto", "WARNING")
    assert record.message.startswith(f"{__file__}:{line}: a Receipt is always true")


@pytest.mark.one_loop
async def test_testing_the_receipt_of_an_unconfirmed_message_is_logged_too(caplog):
    async with connect(memory_pair()[0], patient(deadline="1ms")) as sender:
        receipt = await sender.send(b"21.5")
        await receipt
    is_true = bool(receipt)
    del receipt
    assert is_true
    assert "a Receipt is always true" in caplog.text


@pytest.mark.one_loop
async def test_sound_conditions_log_nothing(caplog):
    near, far = memory_pair()
    async with listen(far), connect(near, patient()) as sender:
        assert not sender.offer(b"no receipt")
        assert await (await sender.send(b"awaited"))
        if receipt := await sender.send(b"awaited after a test for None"):
            await receipt
        if receipt := await sender.send(b"in asyncio.wait after a test for None"):
            await asyncio.wait([receipt])
        kept = [each for each in (sender.offer(b"no receipt"), await sender.send(b"read later")) if each]
    assert [each.outcome for each in kept] == [Outcome.CONFIRMED]
    assert bool(receipt)
    del receipt, kept
    assert not caplog.records
