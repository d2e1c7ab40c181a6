"""What `alc tunnel` promises to the programs at its ends, on a virtual clock."""

import asyncio
import logging
from random import Random

import pytest
from kits.connection_kit import KEY, now, virtual
from kits.endpoint_kit import ANY_PORT
from kits.tunnel_ends import kill, site

from alc_proto import ConnectionConfig, Lane, dial

LOSSY = {"loss": 0.2, "feedback_channel": "same", "delay": 0.1}


@virtual
async def test_each_client_of_each_dialling_end_gets_its_own_replies_in_order():
    async with site(**LOSSY) as here:
        service = here.program(echoes=True)
        serving = await here.serve(service.url)
        ends = [await here.dial(deadline="2s") for _ in range(3)]
        clients = [(here.program(), end) for end in ends for _ in range(4)]
        for number in range(30):
            for name, (client, end) in enumerate(clients):
                client.send(b"%d %d" % (name, number), end)
                await asyncio.sleep(0.01)
        await asyncio.sleep(5)
        for name, (client, _) in enumerate(clients):
            assert client.datagrams == [b"%d %d" % (name, number) for number in range(30)]
        assert len({source for *_, source in service.heard}) == len(serving.clients) == 12
        assert serving.stats.lanes["udp/default"].recovered > 30


@pytest.mark.parametrize("key", [None, KEY])
@virtual
async def test_any_datagram_passes_whole(key):
    datagrams = [Random(size).randbytes(size) for size in (0, 1, *range(1130, 1202, 7), 1472, 9000, 65507, 0)]
    async with site(**LOSSY) as here:
        await here.serve(here.program(echoes=True).url, connection={"key": key})
        end, client = await here.dial(connection={"key": key}), here.program()
        for datagram in datagrams:
            client.send(datagram, end)
            await asyncio.sleep(0.5)
        await asyncio.sleep(2)
    assert client.datagrams == datagrams


@pytest.mark.parametrize("way", ["out", "back"])
@pytest.mark.parametrize(
    ("port", "settings", "expected"),
    [
        (ANY_PORT, {}, [b"lost at first", b"next"]),
        (ANY_PORT, {"unordered": True}, [b"next", b"lost at first"]),
        (f"{ANY_PORT}?ordered=true", {"unordered": True}, [b"lost at first", b"next"]),
    ],
)
@virtual
async def test_the_dialling_end_chooses_the_order_of_both_directions(way, port, settings, expected):
    async with site() as here:
        service, client = here.program(), here.program()
        serving, end = await here.serve(service.url), await here.dial(port, **settings)
        client.send(b"hello", end)
        await asyncio.sleep(1)
        source = service.heard.pop()[2]
        (end if way == "out" else serving).cable.lose_next = 1
        for datagram in (b"lost at first", b"next"):
            if way == "out":
                client.send(datagram, end)
            else:
                service.socket.sendto(datagram, source)
            await asyncio.sleep(0.001)
        await asyncio.sleep(1)
    assert (service if way == "out" else client).datagrams == expected


@virtual
async def test_a_reply_is_not_delivered_after_the_dialling_ends_deadline():
    async with site() as here:
        service, client = here.program(), here.program()
        await here.serve(service.url)
        end = await here.dial(deadline="300ms")
        client.send(b"hello", end)
        await asyncio.sleep(1)
        for datagram, is_down in ((b"stale", True), (b"fresh", False)):
            here.network.is_down, sent_at = is_down, now()
            service.socket.sendto(datagram, service.heard[0][2])
            await asyncio.sleep(0.4)
        await asyncio.sleep(5)
        assert client.heard[0][:2] == (pytest.approx(sent_at + 0.01, abs=0.005), b"fresh")
        assert (len(client.heard), end.stats.lanes["udp/default"].lost) == (1, 1)


@pytest.mark.parametrize("way", ["out", "back"])
@virtual
async def test_commands_go_before_video_that_overloads_the_link(way):
    """The network's bottleneck is on the way out, so on the way back the serving end's rate is the limit."""
    async with site(**{"rate": "512kbit/s", "queue": "2s"} if way == "out" else {}) as here:
        services = {name: here.program() for name in ("video", "commands")}
        await here.serve(
            *[f"{name}={each.url}" for name, each in services.items()],
            connection={"rate": "512kbit/s"} if way == "back" else None,
        )
        end, client = await here.dial(f"video={ANY_PORT}", f"commands={ANY_PORT}?priority=1"), here.program()
        for name in services:
            client.send(b"hello", end, name)
        await asyncio.sleep(1)
        sources = {name: each.heard.pop()[2] for name, each in services.items()}

        def send(name, datagram):
            if way == "out":
                client.send(datagram, end, name)
            else:
                services[name].socket.sendto(datagram, sources[name])

        for tick in range(1000):
            send("video", bytes(1100))
            if tick > 400 and not tick % 20:
                send("commands", b"%f" % now())
            await asyncio.sleep(0.01)
        await asyncio.sleep(1)
    heard = client.heard + services["commands"].heard + services["video"].heard
    delays = [time - float(datagram) for time, datagram, _ in heard if len(datagram) < 100]
    assert len(delays) == 29 and max(delays) < 0.25  # of the queue, a quarter of the deadline is used
    assert len(heard) > 0.8 * 64_000 * 10 / 1100


@virtual
async def test_the_serving_end_sends_only_to_its_own_services(caplog):
    async with site() as here:
        service, client = here.program(), here.program()
        serving = await here.serve(f"dns={service.url}")
        end = await here.dial(f"dns={ANY_PORT}", f"video={ANY_PORT}")
        for port in ("video", "video", "dns"):
            client.send(port.encode(), end, port)
        async with dial(here.network.client(), ConnectionConfig(lanes={"udp/dns": Lane()})) as other:
            await other.send(b"not a tunnel")
            await other.send(b"", "udp/dns")
        await asyncio.sleep(1)
        assert service.datagrams == [b"dns"]
        assert serving.dropped == {"unknown_port": 3, "truncated": 1}
    assert caplog.text.count("give it --to video=udp://") == 1


@pytest.mark.parametrize("peer_id", [0, 7])
@pytest.mark.parametrize("ending", [kill, lambda end: end.stop()], ids=["killed", "stopped"])
@virtual
async def test_either_end_can_restart(ending, peer_id):
    async def passes():
        """The first datagram may be the one that finds out."""
        client.heard.clear()
        for datagram in (b"first", b"second"):
            client.send(datagram, end)
            await asyncio.sleep(0.5)
        return client.datagrams in ([b"first", b"second"], [b"second"])

    async with site() as here:
        service, client = here.program(echoes=True), here.program()
        end = await here.dial(connection={"id": peer_id})
        await asyncio.sleep(2000)  # it may start first, by longer than its idle timeout
        serving = await here.serve(service.url)
        assert await passes()
        for _ in range(3):
            await ending(serving)
            await asyncio.sleep(3)
            serving = await here.serve(service.url)
            assert await passes()
        assert end.stats.lanes["udp/default"].accepted == 8
        await ending(end)
        end = await here.dial(connection={"id": peer_id})
        assert await passes()
        await asyncio.sleep(1000)
        assert (len(serving.connections), len(serving.clients)) == (1, 0)


@virtual
async def test_a_refused_end_dials_seldom_and_gets_in_once_there_is_room(caplog):
    async with site() as here:
        await here.serve(here.program(echoes=True).url, connection={"max_peers": 1})
        first, second, client = await here.dial(), await here.dial(), here.program()
        await asyncio.sleep(60)
        assert len(second.cable.sent) < 40 and "max_peers" in caplog.text
        await first.stop()
        await asyncio.sleep(6)
        client.send(b"hello", second)
        await asyncio.sleep(1)
    assert client.datagrams == [b"hello"]


@pytest.mark.parametrize("bounded", ["serving", "dialling"])
@virtual
async def test_the_longest_idle_client_makes_room(bounded):
    limits = {"serving": {}, "dialling": {}} | {bounded: {"max_clients": 3}}
    async with site() as here:
        service = here.program(echoes=True)
        ends = {"serving": await here.serve(service.url, **limits["serving"])}
        ends["dialling"] = end = await here.dial(**limits["dialling"])
        steady, passing = here.program(), [here.program() for _ in range(10)]
        for client in passing:
            steady.send(b"steady", end)
            client.send(b"passing", end)
            await asyncio.sleep(0.1)
        assert (len(ends[bounded].clients), ends[bounded].clients.evicted) == (3, 8)
    assert all(client.datagrams == [b"passing"] for client in passing)
    assert len({source for _, datagram, source in service.heard if datagram == b"steady"}) == 1


@virtual
async def test_a_client_is_forgotten_only_once_nothing_passes_either_way():
    async with site() as here:
        service, client = here.program(), here.program()
        serving, end = await here.serve(service.url), await here.dial(client_timeout="1min")
        client.send(b"subscribe", end)
        for pause in (50, 50, 50, 70):
            await asyncio.sleep(pause)
            service.socket.sendto(b"news", service.heard[0][2])
        await asyncio.sleep(1)
        assert (len(client.heard), len(end.clients), end.dropped) == (3, 0, {"unknown_client": 1})
        await asyncio.sleep(300)
        assert not len(serving.clients)


@virtual
async def test_a_service_that_is_not_running_draws_one_warning(caplog):
    caplog.set_level(logging.WARNING)
    async with site() as here:
        service, client = here.program(), here.program()
        service.close()
        await here.serve(service.url)
        end = await here.dial()
        for _ in range(5):
            client.send(b"hello", end)
            await asyncio.sleep(0.1)
    [warning] = caplog.messages
    assert f"is the service at {service.url} running?" in warning


@pytest.mark.parametrize(("gap", "echoes"), [(0.005, False), (0.02, True)])
@virtual
async def test_a_clean_link_carries_under_a_fifth_more_with_feedback_counted(gap, echoes):
    async with site() as here:
        service, client = here.program(echoes), here.program()
        serving, end = await here.serve(service.url), await here.dial()
        for _ in range(1000):
            client.send(bytes(200), end)
            await asyncio.sleep(gap)
        await asyncio.sleep(1)
        carried = len(service.heard + client.heard)
        assert carried == 1000 * (1 + echoes)
        assert end.stats.bytes_sent + serving.stats.bytes_sent < 1.2 * 200 * carried
