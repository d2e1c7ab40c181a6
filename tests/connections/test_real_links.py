"""Connections on real sockets, serial devices and files."""

import asyncio
from random import Random

import pytest
from kits.connection_kit import KEY, Accepting
from kits.endpoint_kit import ANY_PORT, Watched, nothing_leaks, numbered
from kits.link_kit import PATIENCE, until
from kits.ptys import NullModem

from alc_proto import ConnectionConfig, Proxy, ProxyConfig, StateError, connect, dial, listen, serve


async def echo(connection):
    async for message in connection:
        await connection.send(message.data)


async def assert_echoes(connection, messages):
    async with asyncio.timeout(PATIENCE):
        for data in messages:
            await connection.send(data)
        assert [(await connection.receive()).data for _ in messages] == messages


@pytest.mark.parametrize("key", [None, KEY], ids=["plain", "keyed"])
async def test_several_peers_get_their_own_replies_through_a_bad_link_and_nothing_leaks(key):
    async def talk(peer_id):
        async with dial(proxy.url, ConnectionConfig(id=peer_id, key=key)) as connection:
            await assert_echoes(
                connection, [*numbered(50, b"%d " % peer_id), Random(peer_id).randbytes(50_000)]
            )

    bad = ProxyConfig(loss=0.15, frp=0.85, duplicate=0.05, delay=0.002, seed=1)
    async with (
        nothing_leaks(),
        serve(echo, ANY_PORT, ConnectionConfig(key=key)) as server,
        Proxy(ANY_PORT, server.url, bad) as proxy,
    ):
        await asyncio.gather(*map(talk, range(1, 4)))
    assert proxy.stats.lost > 10


async def test_the_server_reaches_a_peer_on_its_new_socket():
    accepting = Accepting()
    async with serve(accepting, ANY_PORT) as server, dial(link := Watched(server.url)) as near:
        far = await accepting.next()
        for data in (b"before", b"after"):
            async with asyncio.timeout(PATIENCE):
                await near.send(data)
                await far.send((await far.receive()).data)
                assert (await near.receive()).data == data
            await link.move(server.url)
        await near.close()
        await until(lambda: far.closed)


async def test_two_kiss_modems_carry_a_connection(tmp_path):
    config = ConnectionConfig(key=KEY, airtime="bitrate:1000000,duplex")
    with NullModem(tmp_path) as cable:
        async with serve(echo, cable.a.url, config), dial(cable.b.url, config) as connection:
            await assert_echoes(connection, [b"\xc0\xdb", Random(1).randbytes(3000)])
            assert connection.stats.airtime > 0 and connection.stats.link_errors == 0


async def test_a_state_file_keeps_the_spent_airtime_for_the_next_connection(tmp_path):
    radio = {"airtime": "bitrate:800000", "duty_cycle": "0.001%", "close_timeout": 0}  # 3,600 bytes an hour
    config = ConnectionConfig(**radio, state_file=tmp_path / "state")
    async with serve(Accepting(), ANY_PORT) as server:
        async with dial(first := Watched(server.url), config) as connection:
            assert await (await connection.send(bytes(3000)))
            with pytest.raises(StateError):
                async with dial(server.url, config):
                    pass
        async with dial(second := Watched(server.url), config) as connection:
            receipt = await connection.send(bytes(3000))
            await asyncio.sleep(0.2)
    assert not receipt.outcome
    assert sum(len(datagram) for _, datagram in first.sent + second.sent) <= 3600


async def test_an_end_of_the_other_kind_is_named_in_the_log(caplog):
    async with serve(echo, ANY_PORT) as server, connect(server.url) as sender:
        sender.offer(b"one way")
        await until(lambda: "unknown_version" in server.dropped)
        assert "'dial' goes with 'serve'" in caplog.text and not server.connections
        with pytest.raises(TimeoutError):
            await asyncio.wait_for(sender.close(), 0.01)
    caplog.clear()
    async with listen(ANY_PORT) as receiver, dial(receiver.url):
        await until(lambda: "unknown_version" in receiver.stats.dropped)
        assert "'dial' goes with 'serve'" in caplog.text
