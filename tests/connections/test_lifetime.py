"""How a connection begins, survives, and ends."""

import asyncio
import logging
import pickle

import pytest
from kits.connection_kit import KEY, Accepting, Cable, connected, crash, now, taken, timing, virtual

from alc_proto import (
    ClosedError,
    ConnectionConfig,
    ConnectionLostError,
    Lane,
    Outcome,
    ProxyConfig,
    dial,
    serve,
)
from alc_proto.testing import Network

KEYS = pytest.mark.parametrize("key", [None, KEY], ids=["plain", "keyed"])


def network():
    return Network(ProxyConfig(delay=0.05))


async def running(end):
    """Hold an end open in a task, and return that and what it gives."""

    async def hold():
        async with end as given:
            ready.set_result(given)
            await asyncio.Event().wait()

    ready = asyncio.get_running_loop().create_future()
    return asyncio.create_task(hold()), await ready


async def reason_of(connection):
    with pytest.raises(ConnectionLostError) as caught:
        async for _ in connection:
            pass
    return caught.value.reason


@KEYS
@pytest.mark.parametrize(("early_data", "after"), [(True, 0.05), (False, 0.25)])
@virtual
async def test_the_first_packet_carries_data(key, early_data, after):
    net, accepting = network(), Accepting()
    async with (
        serve(accepting, net.server, ConnectionConfig(key=key, id=9, early_data=early_data)) as server,
        dial(net.client(), ConnectionConfig(key=key, id=7)) as near,
    ):
        assert near.peer_id is near.last_heard is None
        await near.send(b"hello")
        far = await accepting.next()
        message = await far.receive()
        assert (message.data, message.sender_id) == (b"hello", 7)
        assert now() == pytest.approx(after, abs=0.01) and far.last_heard == pytest.approx(now())
        await near.flush()
        assert (near.peer_id, far.peer_id, server.connections) == (9, 7, [far])


@virtual
async def test_a_server_that_starts_late_gets_the_messages_and_can_speak_first(caplog):
    net, accepting = network(), Accepting()
    async with dial(net.client()) as talker, dial(net.client()) as listener:
        receipt = await talker.send(b"early")
        await asyncio.sleep(300)
        async with serve(accepting, net.server):
            for _ in range(2):
                await (await accepting.next()).send(bytes(50_000))
            assert await receipt and len((await listener.receive()).data) == 50_000
            assert now() < 330
    assert "no answer from the server" in caplog.text


@KEYS
@virtual
async def test_an_outage_of_ten_minutes_is_survived(key):
    async with connected({"key": key}, {"key": key}, loss=0.1) as pair:
        ends, pair.network.is_down, before = (pair.near, pair.far), True, len(pair.out.sent)
        heard = pair.far.last_heard
        for number in range(3000):
            for end in ends:
                await end.send(number.to_bytes(8))
            await asyncio.sleep(0.2)
        assert pair.far.last_heard == heard and len(pair.out.sent) - before < 300
        pair.network.is_down, start = False, now()
        for end in ends:
            assert [int.from_bytes((await end.receive()).data) for _ in range(3000)] == list(range(3000))
        assert now() - start < 60  # probes are 25 s apart, and one may be lost


@KEYS
@virtual
async def test_the_server_follows_a_peer_whose_address_changes(key):
    async with connected({"key": key}, {"key": key}, loss=0.1, frp=0.9) as pair:
        for is_quiet in (False, True, True):  # a quiet peer shows its new address by its keepalive
            pair.network.move(pair.out.link)
            start = now()
            if not is_quiet:
                await pair.near.send(b"here")
            assert await (await pair.far.send(bytes(20_000)))
            assert now() - start < (60 if is_quiet else 3)
        assert pair.server.connections == [pair.far] and pair.near.pending == 3


@virtual
async def test_silence_ends_both_ends_as_timed_out_and_what_came_can_still_be_read():
    async with connected() as pair:
        await (await pair.near.send(b"before"))
        pair.network.is_down, start = True, now()
        assert await (await pair.near.send(b"after")) is Outcome.UNCONFIRMED
        assert now() - start == pytest.approx(900, abs=1)
        assert (await pair.far.receive()).data == b"before"
        assert await reason_of(pair.near) == await reason_of(pair.far) == "timed_out"
        with pytest.raises(ConnectionLostError, match="timed out") as caught:
            await pair.near.send(b"more")
        assert pickle.loads(pickle.dumps(caught.value)).reason == "timed_out"
        assert pair.server.connections == []


@virtual
async def test_a_dialler_is_told_that_the_server_timed_it_out():
    async with connected(far={"idle_timeout": 60}) as pair:
        pair.network.is_down = True
        await asyncio.sleep(100)
        pair.network.is_down = False
        assert await reason_of(pair.near) == "timed_out" and now() < 130


@KEYS
@virtual
async def test_a_restart_of_the_server_ends_the_connection_and_replays_nothing(key):
    net, config, before, after = network(), ConnectionConfig(key=key), Accepting(), Accepting()
    task, _ = await running(serve(before, cable := Cable(net.server), config))
    async with dial(net.client(), config) as near:
        await (await near.send(b"confirmed"))
        cable.lose_next = 100
        receipt = await near.send(b"delivered, but not confirmed")
        await asyncio.sleep(0.06)
        assert (await before.next()).pending == 2
        await crash(task, cable)
        async with serve(after, net.server, config):
            assert await reason_of(near) == "restarted" and now() < 2
            assert receipt.outcome is Outcome.UNCONFIRMED and after.connections.empty()


@virtual
async def test_without_early_data_a_dialler_that_was_never_answered_reaches_only_one_server():
    net, config, before, after = network(), ConnectionConfig(early_data=False), Accepting(), Accepting()
    task, _ = await running(serve(before, cable := Cable(net.server), config))
    cable.lose_next = 100
    async with dial(net.client()) as near:
        receipt = await near.send(b"once")
        await asyncio.sleep(5)
        await crash(task, cable)
        async with serve(after, net.server, config):
            assert await receipt
            assert before.connections.empty() and (await after.next()).pending == 1


@KEYS
@virtual
async def test_a_restart_of_a_dialler_ends_its_old_connection(key):
    net, accepting, config = network(), Accepting(), ConnectionConfig(key=key, id=7)
    async with serve(accepting, net.server, ConnectionConfig(key=key, max_peers=1)) as server:
        task, _ = await running(dial(cable := Cable(net.client()), config))
        old = await accepting.next()
        await crash(task, cable)
        receipt = await old.send(b"for the old one")
        async with dial(net.client(), config) as near:
            new = await accepting.next()
            assert await reason_of(old) == "restarted" and now() < 1
            await asyncio.sleep(60)
            assert receipt.outcome is Outcome.UNCONFIRMED and not near.pending and server.connections == [new]


@virtual
async def test_diallers_may_share_only_the_id_0():
    net = network()
    async with (
        serve(Accepting(), net.server) as server,
        dial(net.client()),
        dial(net.client()),
        dial(net.client(), ConnectionConfig(id=7)) as first,
    ):
        await asyncio.sleep(1)
        async with dial(net.client(), ConnectionConfig(id=7)):
            assert await reason_of(first) == "replaced"
            assert [each.peer_id for each in server.connections] == [0, 0, 7]


@virtual
async def test_leaving_the_block_flushes_and_ends_the_peers_loop():
    async def collect(connection):
        got.extend([message.data async for message in connection])
        got.append("ended")

    net, got = Network(ProxyConfig(delay=0.05, loss=0.3, frp=0.7, seed=1)), []
    async with serve(collect, net.server):
        async with dial(net.client()) as near:
            receipts = [await near.send(bytes([number]) * 1000) for number in range(50)]
        assert all(receipt.outcome for receipt in receipts)
        await asyncio.sleep(1)
        assert got == [bytes([number]) * 1000 for number in range(50)] + ["ended"]
        for call in (near.send(b""), near.receive()):
            with pytest.raises(ClosedError, match="closed") as caught:
                await call
            assert not isinstance(caught.value, ConnectionLostError)


@virtual
async def test_leaving_the_block_takes_a_bounded_time_and_says_what_it_left(caplog):
    async with dial(network().client()) as near:
        receipt = await near.send(b"nobody listens")
    assert now() == pytest.approx(10, abs=0.1) and receipt.outcome is Outcome.UNCONFIRMED
    assert "await flush() first (reliable messages left unconfirmed: 1)" in caplog.text


@virtual
async def test_leaving_by_an_exception_stops_at_once_and_tells_the_peer():
    net, accepting = network(), Accepting()
    async with serve(accepting, net.server):
        with pytest.raises(KeyError):
            async with dial(net.client()) as near:
                far = await accepting.next()
                receipt, start = await near.send(bytes(100_000)), now()
                raise KeyError
        assert now() == start and receipt.outcome is Outcome.UNCONFIRMED
        assert await reason_of(far) == "failed"


@virtual
async def test_a_handler_that_returns_closes_and_one_that_fails_harms_no_other(caplog):
    async def handler(connection):
        await connection.send(b"%d" % (6 // connection.peer_id))

    net = network()
    async with serve(handler, net.server), dial(net.client()) as bad:
        async with dial(net.client(), ConnectionConfig(id=2)) as good:
            assert [message.data async for message in good] == [b"3"]
        assert await reason_of(bad) == "failed"
    assert [record.exc_info[0] for record in caplog.records if record.levelno >= logging.ERROR] == [
        ZeroDivisionError
    ]


@virtual
async def test_a_closing_server_flushes_and_lets_a_slow_handler_take_what_was_confirmed():
    async def slow(connection):
        async for message in connection:
            await asyncio.sleep(0.5)
            got.append(message.seq)

    net, got = network(), []
    async with dial(net.client()) as near:
        async with serve(slow, net.server) as server:
            for _ in range(10):
                near.offer(b"work")
            await near.flush()
            await server.connections[0].send(b"goodbye")
        assert got == list(range(10))
        assert [message.data async for message in near] == [b"goodbye"]


@virtual
async def test_flush_waits_for_what_was_accepted_and_not_for_later_messages():
    async def stream():
        while True:
            pair.near.offer(b"position", "live")
            await asyncio.sleep(0.001)

    async with connected({"lanes": {"live": Lane()}}) as pair:
        arrivals, streaming = timing(pair.far), asyncio.create_task(stream())
        await asyncio.sleep(0.1)
        pair.near.offer(bytes(10_000))
        await asyncio.wait_for(pair.near.flush(), 1)
        streaming.cancel()
        assert "default" in [message.lane for _, message in arrivals]


@virtual
async def test_a_peer_past_max_peers_is_refused_until_there_is_room():
    net = network()
    async with serve(Accepting(), net.server, ConnectionConfig(max_peers=1)) as server:
        async with dial(net.client()), dial(net.client()) as refused:
            assert not await (await refused.send(b"hello"))
            assert await reason_of(refused) == "too_many_peers" and server.dropped["too_many_peers"] == 1
        async with dial(net.client()) as later:
            assert await (await later.send(b"hello"))


@pytest.mark.parametrize(
    ("far", "size", "reason"),
    [
        ({"max_lanes": 1}, 1, "too_many_lanes"),
        ({"max_message": 100}, 101, "message_too_large"),
        ({"max_message": "10kB"}, 20_000, "message_too_large"),
        ({"max_reassembly": "10kB"}, 20_000, "reassembly_full"),
    ],
)
@virtual
async def test_both_ends_learn_which_limit_was_passed(far, size, reason):
    async with connected({"lanes": {"second": Lane(reliable=True)}}, far) as pair:
        assert await (await pair.near.send(b"within"))
        assert not await (await pair.near.send(bytes(size), "second"))
        assert [message.data for message in await taken(pair.far)] == [b"within"]
        assert await reason_of(pair.near) == await reason_of(pair.far) == reason
        with pytest.raises(ConnectionLostError, match=next(iter(far))):
            await pair.near.receive()


@virtual
async def test_the_peer_that_holds_most_of_the_reassembly_is_the_one_refused():
    net, accepting = network(), Accepting()
    async with (
        serve(accepting, net.server, ConnectionConfig(max_reassembly="100kB")),
        dial(net.client(), ConnectionConfig(rate="10kB/s")) as greedy,
        dial(net.client()) as modest,
    ):
        await greedy.send(bytes(1_000_000))
        await asyncio.sleep(8)
        for _ in range(10):
            assert await (await modest.send(bytes(30_000)))
        assert await reason_of(greedy) == "reassembly_full"


@virtual
async def test_a_connection_ends_before_its_packet_numbers_could_repeat_a_nonce(monkeypatch):
    monkeypatch.setattr("alc_proto.core.connection.connection._LAST_NUMBER", 50)  # of 2^39
    async with connected() as pair:
        assert not await (await pair.near.send(bytes(100_000)))
        assert await reason_of(pair.near) == await reason_of(pair.far) == "out_of_numbers"
        assert pair.near.stats.packets_sent < 55


@pytest.mark.parametrize(("close_timeout", "is_whole"), [(10, False), ("forever", True)])
@virtual
async def test_a_close_that_cuts_reliable_messages_short_is_no_clean_end_for_the_peer(
    close_timeout, is_whole
):
    async with connected({"rate": "8kB/s", "close_timeout": close_timeout}) as pair:
        await pair.near.send(b"header")
        await pair.near.send(bytes(200_000))
        await pair.near.close()
        assert [message async for message in pair.near] == []
        if is_whole:
            assert len([message async for message in pair.far]) == 2
        else:
            assert await reason_of(pair.far) == "unfinished"


@virtual
async def test_a_handler_that_takes_seconds_over_each_message_finishes_them_when_the_server_closes():
    async def store(connection):
        async for message in connection:
            await asyncio.sleep(2.5)
            stored.append(message.seq)

    net, stored = network(), []
    async with serve(store, net.server), dial(net.client()) as near:
        for _ in range(3):
            await near.send(b"reading")
    assert stored == [0, 1, 2]


@virtual
async def test_messages_that_a_handler_leaves_are_reported(caplog):
    async def acknowledge(connection):
        async for _ in connection:
            await asyncio.sleep(1)
            await connection.send(b"stored")

    net = network()
    async with serve(acknowledge, net.server), dial(net.client()) as near:
        for _ in range(20):
            await near.send(b"reading")
    assert "without taking 19 messages" in caplog.text
