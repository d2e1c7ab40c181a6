"""What each kind of lane promises, on a virtual clock."""

import asyncio
from random import Random

import pytest
from kits.connection_kit import connected, now, taken, timing, virtual

from alc_proto import BusyError, ConfigError, Lane, MessageSizeError, Outcome

LOSSY = {"channel": "ge:0.123,0.6", "feedback_channel": "same"}


def only(**options):
    return {"lanes": {"it": Lane(**options)}}


def numbered(count, size=8):
    return [number.to_bytes(size) for number in range(count)]


@pytest.mark.parametrize("mtu", [80, 255, 1200])
@virtual
async def test_messages_of_every_size_around_a_packet_arrive_whole_and_in_order(mtu):
    sizes = [0, 1, 127, 128, *range(mtu - 70, mtu + 3), 2 * mtu, 16383, 16384, 0]
    messages = [Random(size).randbytes(size) for size in sizes]
    async with connected({"mtu": mtu}, **LOSSY, duplicate=0.1, reorder=0.1) as pair:
        receipts = [await pair.near.send(data) for data in messages]
        assert all([await receipt for receipt in receipts])
        got = await taken(pair.far)
    assert [(each.data, each.seq, each.lane) for each in got] == [
        (m, n, "default") for n, m in enumerate(messages)
    ]
    assert [receipt.seq for receipt in receipts] == list(range(len(messages)))
    assert max(len(datagram) for _, datagram, _ in pair.out.sent) <= mtu


@virtual
async def test_the_largest_message_passes_and_a_larger_one_is_refused():
    async with connected() as pair:
        data = Random(1).randbytes(pair.near.max_message)
        assert len(data) >= 16 * 2**20
        with pytest.raises(MessageSizeError, match="max_message is 16777216"):
            await pair.near.send(data + b"!")
        assert await (await pair.near.send(data))
        assert pair.far.pending == 1
        assert (await pair.far.receive()).data == data


@virtual
async def test_messages_that_are_ready_together_share_a_packet_and_none_waits_for_company():
    async with connected({"lanes": {"other": Lane()}}) as pair:
        arrivals, before, start = timing(pair.far), len(pair.out.sent), now()
        for data in numbered(50):
            await pair.near.send(data)
            pair.near.offer(data, "other")
        await pair.near.flush()
        assert len(pair.out.sent) == before + 1
        assert [time - start for time, _ in arrivals] == [pytest.approx(0.01, abs=1e-4)] * 100


@virtual
async def test_a_prompt_reply_shares_its_packet_with_the_feedback():
    async def answer():
        await pair.far.send((await pair.far.receive()).data.upper())

    async with connected() as pair:
        answering, before = asyncio.create_task(answer()), len(pair.back.sent)
        receipt = await pair.near.send(b"ping")
        assert (await pair.near.receive()).data == b"PING"
        assert receipt.outcome and len(pair.back.sent) == before + 1
        await answering


@virtual
async def test_concurrent_sends_keep_the_order_of_their_calls():
    messages = numbered(300, 1000)
    async with connected() as pair:
        await asyncio.gather(*map(pair.near.send, messages))
        await pair.near.flush()
        assert [each.data for each in await taken(pair.far)] == messages


@virtual
async def test_a_message_ends_at_its_deadline_and_nothing_of_it_goes_later():
    async with connected(only(deadline="8s")) as pair:
        pair.network.is_down, start = True, now()
        assert await (await pair.near.send(b"stale", "it")) is Outcome.UNCONFIRMED
        assert now() - start == pytest.approx(8, abs=0.01)
        pair.network.is_down = False
        assert await (await pair.near.send(b"fresh", "it"))
        await asyncio.sleep(60)
        assert [each.data for each in await taken(pair.far)] == [b"fresh"]


@pytest.mark.parametrize("ordered", [False, True])
@virtual
async def test_a_reliable_message_outlasts_its_deadline(ordered):
    async with connected(
        only(reliable=True, ordered=ordered, deadline="50ms"), loss=0.5, frp=0.5, delay=0.1
    ) as pair:
        for data in numbered(100):
            await pair.near.send(data, "it")
            await asyncio.sleep(0.03)
        await pair.near.flush()
        got = [each.data for each in await taken(pair.far)]
    assert (got if ordered else sorted(got)) == numbered(100)
    assert pair.near.stats.lanes["it"].confirmed == pair.far.stats.lanes["it"].delivered == 100


@virtual
async def test_repairs_are_timed_for_a_reliable_lanes_deadline():
    """One round trip is all but the whole deadline, so asking again would be too late."""
    async with connected(only(reliable=True, ordered=True, deadline="700ms"), **LOSSY, delay=0.3) as pair:
        arrivals, sent = timing(pair.far), []
        for _ in range(1000):
            sent.append(now())
            await pair.near.send(bytes(100), "it")
            await asyncio.sleep(0.05)
    assert sum(time - sent[message.seq] > 0.701 for time, message in arrivals) <= 10
    assert len(arrivals) == 1000 and pair.far.stats.lanes["it"].recovered > 100
    assert pair.near.stats.bytes_sent < 4 * 100 * 1000


async def lose_one_for_good(pair):
    """Send 'lost' as a fragment too large to ride along, then 'next'; only the latter's packet passes."""
    await (await pair.near.send(b"first", "it"))
    pair.out.is_cut = True
    lost = await pair.near.send(bytes(1000), "it")
    await asyncio.sleep(0.2)
    before = len(pair.out.sent)
    following = await pair.near.send(b"next".ljust(1000), "it")
    await asyncio.sleep(0)
    pair.out.link.send(pair.out.sent[before][1])
    return lost, following


@pytest.mark.parametrize(("ordered", "after"), [(True, 1.0), (False, 0.21)])
@virtual
async def test_an_ordered_lane_waits_for_a_gap_until_its_deadline(ordered, after):
    async with connected(only(deadline="1s", ordered=ordered)) as pair:
        arrivals = timing(pair.far)
        lost, _ = await lose_one_for_good(pair)
        start = now() - 0.2
        await asyncio.sleep(2)
        assert [message.seq for _, message in arrivals] == [0, 2] and not lost.outcome
        assert arrivals[1][0] - start == pytest.approx(after, abs=0.01)


@virtual
async def test_a_message_behind_a_reliable_lanes_gap_is_not_confirmed():
    async with connected(only(reliable=True, ordered=True)) as pair:
        lost, following = await lose_one_for_good(pair)
        await asyncio.sleep(0.011)
        pair.out.inject(pair.back.sent[-1][1], None)
        await asyncio.sleep(5)
        assert pair.far.pending == 1 and lost.outcome is following.outcome is None
        pair.out.is_cut = False
        assert await following and lost.outcome and pair.far.pending == 3


@virtual
async def test_what_a_lane_holds_behind_a_gap_is_delivered_when_the_connection_ends():
    async with connected(only(deadline="60s", ordered=True)) as pair:
        await lose_one_for_good(pair)
        await asyncio.sleep(0.1)
        await pair.far.close()
        assert [message.seq async for message in pair.far] == [0, 2]


@pytest.mark.parametrize("reliable", [False, True])
@virtual
async def test_a_new_message_replaces_those_not_yet_delivered(reliable):
    async with connected(only(latest=True, reliable=reliable, deadline="60s")) as pair:
        arrivals, receipts, pair.network.is_down = timing(pair.far), [], True
        for data in numbered(100):
            receipts.append(await pair.near.send(data, "it"))
            await asyncio.sleep(0.05)
        pair.network.is_down = False
        assert [bool(await receipt) for receipt in receipts] == [False] * 99 + [True]
        assert [message.seq for _, message in arrivals] == [99]


@virtual
async def test_a_slow_reader_of_a_latest_lane_gets_the_newest():
    async with connected(only(latest=True)) as pair:
        for data in numbered(5):
            assert await (await pair.near.send(data, "it"))
        assert [message.seq for message in await taken(pair.far)] == [4]


@virtual
async def test_an_overtaken_message_on_a_latest_lane_is_neither_delivered_nor_confirmed():
    async with connected(only(latest=True)) as pair:
        arrivals, pair.out.is_cut, receipts = timing(pair.far), True, []
        for data in (b"old", b"new"):
            receipts.append(await pair.near.send(data, "it"))
            await asyncio.sleep(0.001)
        pair.back.lose_next = 1
        for _, datagram, _ in pair.out.sent[:-3:-1]:
            pair.out.link.send(datagram)
            await asyncio.sleep(0.001)
        await asyncio.sleep(0.1)
        pair.out.inject(pair.back.sent[-1][1], None)
        assert not await receipts[0]
        assert [message.data for _, message in arrivals] == [b"new"]
        assert pair.far.stats.lanes["it"].discarded == 1


@pytest.mark.parametrize("size", [8, 1000, 300_000])
@virtual
async def test_a_slow_reader_slows_reliable_lanes_and_not_the_others(size):
    async def flood():
        for data in messages:
            await pair.near.send(data)

    messages = numbered(3_000_000 // (size + 64), size)
    async with connected({"lanes": {"live": Lane(deadline="1s", priority=1)}}) as pair:
        flooding = asyncio.create_task(flood())
        await asyncio.sleep(300)
        waiting = pair.far.pending
        assert not flooding.done() and waiting * size < 1_500_000
        assert pair.near.stats.lanes["default"].confirmed == waiting
        assert await (await pair.near.send(b"now", "live"))
        assert (await pair.far.receive()).data == b"now"
        pair.back.lose_next = 3  # the news of the room that reading makes
        assert [(await pair.far.receive()).data for _ in messages] == messages
        await flooding


@virtual
async def test_what_a_full_queue_turns_away_is_not_confirmed():
    async with connected(only(deadline="1s")) as pair:
        receipts = [await pair.near.send(data, "it") for data in numbered(1500, 1000)]
        await pair.near.flush()
        got = {message.seq for message in await taken(pair.far)}
    assert 900 < len(got) < 1100
    assert set(range(800)) < {receipt.seq for receipt in receipts if receipt.outcome} <= got


@virtual
async def test_a_large_message_that_misses_its_deadline_is_dropped_whole():
    async with connected(only(deadline="1s"), rate="100kbit/s") as pair:
        assert not await (await pair.near.send(bytes(100_000), "it"))
        await asyncio.sleep(2)
        assert await (await pair.near.send(bytes(3000), "it"))
        assert [len(message.data) for message in await taken(pair.far)] == [3000]


@virtual
async def test_offers_are_bounded():
    async with connected({"max_message": "10kB", "lanes": {"live": Lane()}}) as pair:
        with pytest.raises(BusyError, match="use 'await send'"):
            for data in numbered(100, 1000):
                pair.near.offer(data)
        for data in numbered(100, 1000):
            pair.near.offer(data, "live")
        await pair.near.flush()
        live = [message.seq for message in await taken(pair.far) if message.lane == "live"]
    assert live == list(range(90, 100))
    assert pair.near.stats.lanes["live"].unsent == 90
    assert pair.near.stats.lanes["default"].confirmed == 10


@virtual
async def test_a_cancelled_send_was_not_accepted():
    async with connected() as pair:
        pair.network.is_down = True
        await pair.near.send(bytes(200_000))
        with pytest.raises(TimeoutError):
            await asyncio.wait_for(pair.near.send(b"cancelled"), 1)
        pair.network.is_down = False
        assert await (await pair.near.send(b"next"))
        assert [len(message.data) for message in await taken(pair.far)] == [200_000, 4]


@virtual
async def test_a_mistake_in_a_call_names_its_remedy():
    async with connected(only()) as pair:
        with pytest.raises(ConfigError, match="no lane 'alarm': this end sends on 'default', 'it'"):
            await pair.near.send(b"fire", "alarm")
        with pytest.raises(TypeError, match="encode it first"):
            pair.near.offer("fire")
        data = bytearray(b"fire")
        pair.near.offer(data)
        data[:] = b"calm"
        assert (await pair.far.receive()).data == b"fire"


@virtual
async def test_even_empty_offers_are_bounded():
    async with connected({"max_message": "10kB"}) as pair:
        with pytest.raises(BusyError):
            for _ in range(200):
                pair.near.offer(b"")


@virtual
async def test_a_lower_worth_buys_fewer_repairs():
    async def repairs(worth):
        async with connected(only(deadline="500ms", worth=worth), loss=0.2, delay=0.2) as pair:
            for _ in range(100):
                await (await pair.near.send(bytes(60), "it"))
            return pair.near.stats.lanes["it"].repairs

    assert await repairs(10) < await repairs(None) / 2


@pytest.mark.parametrize("options", [{}, {"ordered": True}, {"latest": True}])
@virtual
async def test_lost_counts_the_messages_that_never_came_and_none_that_came_late(options):
    async with connected(only(deadline="300ms", **options), **LOSSY, outage="3s+1s", delay=0.05) as pair:
        arrivals, counts = timing(pair.far), []
        for message in numbered(500):
            pair.near.offer(message, "it")
            await asyncio.sleep(0.02)
            counts.append(pair.far.stats.lanes["it"].lost if arrivals else 0)
        await asyncio.sleep(2)
        stats, newest = pair.far.stats, max(message.seq for _, message in arrivals)
        assert stats.lanes["it"].lost == newest + 1 - len(arrivals) > 30
        assert counts == sorted(counts)
        assert 0 <= len(pair.out.sent) - len(pair.back.received) - stats.packets_missed < 10
