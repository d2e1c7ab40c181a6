"""What a key protects a connection from, and what a forged address can draw."""

import asyncio
from collections import Counter

import pytest
from kits.connection_kit import KEY, Accepting, Cable, connected, taken, virtual

from alc_proto import ConfigError, ConnectionConfig, ProxyConfig, dial, serve
from alc_proto.testing import Network
from alc_proto.wire.v2.definition import HEADER

KEYED = {"key": KEY}
OTHER_KEY = bytes(32)


async def record_a_connection(net):
    async with dial(cable := Cable(net.client()), ConnectionConfig(**KEYED, id=7)) as near:
        for data in (b"early", b"secret", b"secret"):
            assert await (await near.send(data))
    return [datagram for _, datagram, _ in cable.sent]


async def replay(cable, datagrams, address="elsewhere"):
    for datagram in datagrams:
        cable.inject(datagram, address)
        await asyncio.sleep(0.1)


@pytest.mark.parametrize("remembered", [100, 1], ids=["remembered", "forgotten"])
@virtual
async def test_a_recorded_connection_delivers_nothing_again_and_ends_no_other(remembered, monkeypatch):
    monkeypatch.setattr(
        "alc_proto.core.connection.endpoints._REMEMBERED", remembered
    )  # it is 100,000 otherwise
    net, accepting = Network(ProxyConfig(delay=0.01)), Accepting()
    async with serve(accepting, back := Cable(net.server), ConnectionConfig(**KEYED)):
        recording = await record_a_connection(net)
        first = await accepting.next()
        assert not any(b"secret" in datagram for datagram in recording)
        async with dial(net.client(), ConnectionConfig(**KEYED, id=7)) as live:
            second = await accepting.next()
            for pause in (1, 86_400):
                await asyncio.sleep(pause)
                await replay(back, recording)
            assert await (await live.send(b"live"))
            assert (first.pending, second.pending) == (3, 1) and accepting.connections.empty()


@pytest.mark.parametrize(("early_data", "replayed"), [(True, [b"early"]), (False, [])])
@virtual
async def test_after_a_restart_a_recording_delivers_only_early_data_and_repeats_no_nonce(
    early_data, replayed
):
    net, accepting, back = Network(ProxyConfig(delay=0.01)), Accepting(), Cable(Network().server)
    async with serve(Accepting(), first := Cable(net.server), ConnectionConfig(**KEYED)):
        recording = await record_a_connection(net)
    async with serve(accepting, back, ConnectionConfig(**KEYED, early_data=early_data)) as server:
        await replay(back, recording * 2)
        assert [message.data for each in server.connections for message in await taken(each)] == replayed
    headers = [HEADER.parse(datagram) for _, datagram, _ in first.sent + back.sent]
    assert max(Counter((each.connection_id, each.number) for each in headers).values()) == 1


@virtual
async def test_a_packet_that_is_repeated_reflected_or_altered_does_nothing():
    async with connected(KEYED, KEYED) as pair:
        await (await pair.near.send(b"once"))
        await (await pair.far.send(b"once"))
        heard = pair.far.last_heard
        await asyncio.sleep(1)
        heard, out, back = pair.far.last_heard, pair.out.sent[:], pair.back.sent[:]
        for _, datagram, _ in out + back:
            turned = bytes([datagram[0] ^ 0x20]) + datagram[1:]
            for each in (datagram, turned, datagram[:-1] + bytes([datagram[-1] ^ 1])):
                pair.back.inject(each, "elsewhere")
                pair.out.inject(each, None)
        await asyncio.sleep(1)
        assert pair.near.pending == pair.far.pending == 1 and pair.far.last_heard == heard
        assert (pair.out.sent, pair.back.sent) == (out, back)
        assert {"duplicate", "wrong_key", "wrong_direction"} <= set(pair.server.dropped)


def bytes_to(address, cable):
    return sum(len(datagram) for _, datagram, each in cable.sent if each == address)


@pytest.mark.parametrize("options", [{}, KEYED, KEYED | {"tag_size": 4, "id": 2**32 - 1}])
@virtual
async def test_a_forged_first_packet_draws_at_most_three_times_its_size(options):
    async def push(connection):
        await (await connection.send(bytes(100_000)))

    async with dial(cable := Cable(Network().client()), ConnectionConfig(**options | {"id": 0})):
        await asyncio.sleep(0.01)
    first = cable.sent[0][1]
    async with serve(push, back := Cable(Network().server), ConnectionConfig(**options)):
        back.inject(first, "victim")
        await asyncio.sleep(1000)
        assert 0 < bytes_to("victim", back) <= 3 * len(first)
        back.inject(first, "second victim")
        await asyncio.sleep(1)
        assert 0 < bytes_to("second victim", back) <= 3 * len(first)


@virtual
async def test_copies_that_come_first_from_a_forged_address_do_not_take_the_connection_over():
    async with connected(KEYED, KEYED) as pair:
        forged, send = [], pair.out.send

        def race(datagram, address=None):
            forged.append(len(datagram))
            pair.back.inject(datagram, "victim")
            send(datagram, address)

        pair.out.send = race
        assert await (await pair.near.send(b"up"))
        assert await (await pair.far.send(bytes(200_000)))
        assert 0 < bytes_to("victim", pair.back) <= 3 * sum(forged)


@virtual
async def test_each_peer_can_have_a_key_of_its_own(tmp_path, caplog):
    (tmp_path / "keys").write_text(f"1 {KEY.hex()}\n2 {OTHER_KEY.hex()}\n")
    net, brief = Network(), {"close_timeout": 1}
    async with serve(Accepting(), net.server, ConnectionConfig(key_file=tmp_path / "keys")) as server:
        for options, is_confirmed in [
            ({"id": 1, "key": KEY}, True),
            ({"id": 2, "key_file": tmp_path / "keys"}, True),
            ({"id": 2, "key": KEY}, False),
            ({"id": 3, "key": KEY}, False),
            ({"id": 1}, False),
        ]:
            async with dial(net.client(), ConnectionConfig(**options, **brief)) as near:
                receipt = await near.send(b"hello")
            assert bool(receipt.outcome) == is_confirmed, options
        assert {"wrong_key", "no_key", "unkeyed"} <= set(server.dropped) and "wrong key" in caplog.text
    with pytest.raises(ConfigError, match="no key for id 3"):
        async with dial(net.client(), ConnectionConfig(id=3, key_file=tmp_path / "keys")):
            pass
