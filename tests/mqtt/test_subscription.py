"""A subscription, and a connection that only publishes, against mosquitto and scripted brokers."""

import asyncio
import socket
from contextlib import asynccontextmanager, closing, suppress
from dataclasses import replace

import pytest
from kits.cli_kit import PATIENCE
from kits.gateway_kit import Mosquitto
from kits.link_kit import until

from alc_proto import LinkError
from alc_proto.gateway.mqtt_url import parse_broker
from alc_proto.mqtt.subscription import Subscription

pytest.importorskip("paho.mqtt", reason="paho-mqtt is not installed")

CONNACK = b"\x20\x02\0\0"


@pytest.fixture
def broker(tmp_path):
    with Mosquitto(tmp_path) as broker:
        yield broker


def subscription(url, topics=(), take=lambda *_: None, *, patience=60.0, **options):
    broker = replace(parse_broker(url), patience=patience)
    return Subscription(broker, topics, take, **{"is_persistent": False, "has_room": lambda: True} | options)


@asynccontextmanager
async def opened(*arguments, **options):
    connection = subscription(*arguments, **options)
    await connection.open()
    try:
        yield connection
    finally:
        await connection.close()


@asynccontextmanager
async def scripted(converse):
    """A broker that reads the login, and then does as `converse(reader, writer)` says."""

    async def serve(reader, writer):
        with closing(writer), suppress(OSError):
            await reader.read(4096)
            await converse(reader, writer)

    async with await asyncio.start_server(serve, "127.0.0.1", 0) as server:
        yield f"mqtt://127.0.0.1:{server.sockets[0].getsockname()[1]}"


async def test_without_topics_it_publishes_and_tells_of_each_loss_in_place_of_the_log(caplog):
    heard, losses = [], []

    async def hang_up_on_a_message(reader, writer):
        writer.write(CONNACK)
        heard.append(await reader.read(4096))

    def on_lost():
        losses.append((connection.connected, connection.publish("down", b"stale")))

    async with scripted(hang_up_on_a_message) as url, opened(url, on_lost=on_lost) as connection:
        for count in (1, 2):
            assert connection.publish("down", b"%d" % count)
            await until(lambda: connection.disconnections == count and connection.connected)  # noqa: B023
    assert heard[:2] == [b"\x30\x07\x00\x04down1", b"\x30\x07\x00\x04down2"]
    assert losses == [(False, False)] * 2 and not caplog.text


@pytest.mark.slow
@pytest.mark.one_loop
async def test_an_outage_is_logged_by_the_connection_that_tells_nobody_else(broker, caplog):
    async with opened(broker.url, ["up"]) as connection, opened(broker.url, on_lost=lambda: None):
        broker.stop()
        await until(lambda: "cannot reach" in caplog.text)
        broker.start()
        await until(lambda: connection.connected)
    assert caplog.text.count("lost mqtt://") == caplog.text.count("is back:") == 1
    assert caplog.text.count("cannot reach") == 1


@pytest.mark.slow
async def test_what_was_not_handed_over_is_not_acknowledged(broker):
    from paho.mqtt.publish import multiple

    url, sent = f"{broker.url}?client-id=north", [b"%d" % number for number in range(50)]
    taken, refusals = [], []

    def take(topic, payload, is_retained):
        taken.append(payload)

    def has_room():
        refusals.append(len(taken) >= 5)
        return not refusals[-1]

    async with opened(url, ["up"], take, is_persistent=True, has_room=has_room):
        multiple([("up", payload, 1, False) for payload in sent], "127.0.0.1", broker.port)
        await until(lambda: sum(refusals) > 3)
    assert taken == sent[:5]
    async with opened(url, ["up"], take, is_persistent=True):
        await until(lambda: sent[-1] in taken)
    assert list(dict.fromkeys(taken)) == sent


@pytest.mark.slow
async def test_a_message_that_cannot_be_handled_ends_no_connection(broker, caplog):
    numbers = []
    async with opened(broker.url, ["up"], lambda _, payload, __: numbers.append(int(payload))) as connection:
        assert connection.publish("up", b"?") and connection.publish("up", b"7")
        await until(lambda: numbers)
    assert (numbers, connection.disconnections) == ([7], 0) and "could not be handled" in caplog.text


async def test_closing_ends_it_at_each_turn_of_the_loop_around_a_hang_up():
    writers = []

    async def accept(reader, writer):
        writers.append(writer)
        writer.write(CONNACK)
        await reader.read()

    async with scripted(accept) as url:
        for turns in range(12):
            connection = subscription(url)
            await connection.open()
            writers[-1].close()
            for _ in range(turns):
                await asyncio.sleep(0)
            await asyncio.wait_for(connection.close(), PATIENCE)
            assert not connection.connected
    assert len(writers) == 12


@pytest.mark.parametrize(
    ("answer", "problem"),
    [
        (b"", r"cannot reach .* \(no answer\)"),
        (b"\x20\x02\0\3", "refused the connection: Server unavailable"),
        (b"HTTP/1.1 400 Bad Request\r\n\r\n".ljust(100), "hung up without an answer"),
    ],
)
async def test_a_login_that_fails_is_explained_and_leaves_no_connection(answer, problem):
    is_closed = asyncio.Event()

    async def reply(reader, writer):
        writer.write(answer)
        with suppress(OSError):
            await reader.read()
        is_closed.set()

    async with scripted(reply) as url:
        with pytest.raises(LinkError, match=problem):
            await subscription(url, patience=60.0 if answer else 0.2).open()
        await asyncio.wait_for(is_closed.wait(), PATIENCE)


@pytest.mark.slow
@pytest.mark.one_loop
async def test_an_address_that_never_answers_does_not_use_up_the_patience(broker, monkeypatch):
    """A listener whose queue is full ignores a new connection, as a broken IPv6 route does."""
    look_up = socket.getaddrinfo
    with (
        socket.create_server(("127.0.0.1", 0), backlog=0) as full,
        socket.create_connection(full.getsockname()),
    ):
        ports = full.getsockname()[1], broker.port

        def both(host, _, *arguments, **options):
            return [found for port in ports for found in look_up(host, port, *arguments, **options)]

        monkeypatch.setattr(socket, "getaddrinfo", both)
        async with asyncio.timeout(PATIENCE), opened(broker.url, patience=10 * PATIENCE) as connection:
            assert connection.connected


async def test_a_connection_that_keeps_ending_does_not_fill_the_log(caplog):
    async def hang_up_after_a_message(reader, writer):
        writer.write(CONNACK + b"\x30\x05\x00\x02up!")  # PUBLISH
        await reader.read(4096)

    async with scripted(hang_up_after_a_message) as url, opened(url, ["up"]) as connection:
        await until(lambda: connection.disconnections >= 10)
    assert caplog.text.count("lost mqtt://") == caplog.text.count("is back:") == 6
    assert caplog.text.count("keeps ending") == 1 and len(caplog.records) == 13
