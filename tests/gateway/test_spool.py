"""The spool in a service's own loop: what is confirmed is on disk, and leaves only for the broker."""

import asyncio
import json
import shutil
import socket
import sqlite3
import time
from contextlib import asynccontextmanager, closing
from pathlib import Path

import pytest
from kits.cli_kit import PATIENCE, free_port
from kits.endpoint_kit import ANY_PORT, numbered
from kits.gateway_kit import Mosquitto, records
from kits.link_kit import until
from kits.lorawan.things import Things

from alc_proto import (
    ConfigError,
    LinkError,
    ReceiverConfig,
    RecordConfig,
    RecordSender,
    SenderConfig,
    StateError,
    connect,
    listen,
)
from alc_proto.gateway import MqttForwarder

pytestmark = pytest.mark.one_loop

VERSION_1 = Path(__file__).parents[1] / "formats" / "spool-v1"
MANUAL = ReceiverConfig(auto_confirm=False)


@pytest.fixture
def broker(tmp_path):
    with Mosquitto(tmp_path, "allow_anonymous true", "max_packet_size 4000") as broker:
        yield broker


@pytest.fixture
def spool(tmp_path):
    return tmp_path / "alc.spool"


def nowhere():
    pytest.importorskip("paho.mqtt", reason="paho-mqtt is not installed")
    return f"mqtt://127.0.0.1:{free_port(socket.SOCK_STREAM)}"


@asynccontextmanager
async def gateway(url, spool, config=MANUAL, source=ANY_PORT, **options):
    options = {"wait": PATIENCE} | options
    async with MqttForwarder(url, spool=spool, **options) as forwarder, listen(source, config) as receiver:
        forwarder.forward(receiver)
        yield forwarder, receiver


async def send(receiver, messages, **options):
    """Return those that were confirmed."""
    async with connect(receiver.url, SenderConfig(**{"deadline": 60} | options)) as sender:
        receipts = [await sender.send(message) for message in messages]
    return [message for message, receipt in zip(messages, receipts, strict=True) if receipt.outcome]


def on_disk(spool):
    with closing(sqlite3.connect(spool)) as database:
        return [data for (data,) in database.execute("SELECT data FROM messages ORDER BY number")]


def published(heard):
    return [bytes.fromhex(json.loads(payload)["hex"]) for _, payload in heard]


@pytest.mark.slow
async def test_messages_wait_on_disk_for_a_broker_that_comes_after_a_restart(broker, spool):
    messages = [b"", b"\0", *numbered(2500)]
    async with gateway(nowhere(), spool) as (forwarder, receiver):
        assert await send(receiver, messages) == messages
        assert forwarder.pending == len(messages) and sorted(on_disk(spool)) == sorted(messages)
    stored = on_disk(spool)
    assert sorted(path.name for path in spool.parent.glob("alc.*")) == ["alc.spool", "alc.spool.lock"]

    with broker.subscriber() as heard:
        async with gateway(broker.url, spool) as (forwarder, receiver):
            await send(receiver, [b"new"])
            await until(lambda: not forwarder.pending and len(heard) > len(stored))
    assert published(heard) == [*stored, b"new"] and on_disk(spool) == []


async def test_nothing_is_confirmed_while_the_disk_does_not_answer(spool):
    async with gateway(nowhere(), spool) as (forwarder, receiver):
        with closing(sqlite3.connect(spool)) as other_program:
            other_program.execute("BEGIN EXCLUSIVE")
            assert await send(receiver, [b"early"], deadline=0.3) == []
        assert await send(receiver, [b"late"]) == [b"late"]
        assert on_disk(spool)[-1] == b"late" and not forwarder.spool.is_full


@pytest.mark.slow
async def test_a_full_spool_confirms_nothing_until_the_broker_has_made_room(broker, spool, caplog):
    broker.stop()
    messages = [b"%04d" % number * 250 for number in range(1100)]
    async with gateway(broker.url, spool, spool_size="1MB") as (forwarder, receiver):
        confirmed = await send(receiver, messages[:600])
        while not forwarder.spool.is_full:
            confirmed += await send(receiver, messages[600:], deadline=0.2, window=256)
        assert await send(receiver, [messages[0]], deadline=0.2) == []
        assert set(confirmed) <= set(on_disk(spool)) and spool.stat().st_size <= 1_000_000
        assert f"the spool {spool} is full" in caplog.text

        broker.start()
        assert await send(receiver, [b"again"]) == [b"again"]
        await until(lambda: not forwarder.pending)
        assert forwarder.published > len(confirmed) and "takes messages again" in caplog.text


@pytest.mark.slow
async def test_a_refused_message_is_set_aside_beside_the_spool(broker, spool):
    Path(f"{spool}.refused").write_text('{"cut short')
    messages = [b"before", b"\xff" * 1000 + b"x" * 1200, b"after"]
    with broker.subscriber() as heard:
        config = ReceiverConfig(auto_confirm=False, mtu=5000)
        async with gateway(broker.url, spool, config) as (forwarder, receiver):
            await send(receiver, messages, mtu=5000)
            await until(lambda: not forwarder.pending and len(heard) == 2)
    [record] = records(Path(f"{spool}.refused").read_text().partition("\n")[2])
    assert (bytes.fromhex(record["hex"]), forwarder.refused, on_disk(spool)) == (messages[1], 1, [])


@pytest.mark.slow
async def test_the_log_says_set_aside_only_once_that_is_done(broker, spool, caplog):
    Path(f"{spool}.refused").write_bytes(b"\n" * 1_000_000)
    config = ReceiverConfig(auto_confirm=False, mtu=5000)
    async with gateway(broker.url, spool, config, spool_size="1MB", grace=0) as (_, receiver):
        await send(receiver, [b"x" * 2000], mtu=5000)
        await until(lambda: f"so it waits: {spool}.refused has reached" in caplog.text)
    assert "It is set aside" not in caplog.text
    assert on_disk(spool) == [b"x" * 2000]


@pytest.mark.slow
async def test_a_spool_of_version_1_opens_whole(broker, spool):
    shutil.copy(VERSION_1 / "alc.spool", spool)
    expected = records((VERSION_1 / "messages.jsonl").read_text())
    expected = [each | {"estimated": each["recovered"]} if "taken_at" in each else each for each in expected]
    with broker.subscriber() as heard:
        async with gateway(broker.url, spool):
            await until(lambda: len(heard) == len(expected))
    assert [json.loads(payload) for _, payload in heard] == expected


@pytest.mark.slow
async def test_a_record_keeps_its_port_and_how_it_came_across_a_restart(broker, spool):
    """The reading's number is also its FPort. The device reboots after 4, and 7 waits in its radio."""
    from kits.lorawan.bus import connected

    server, eui, start = Things(), "70b3d57ed0000001", time.time()
    server.register(eui)
    server.join(eui, start)
    device = RecordSender(RecordConfig(seed=1))
    for number in range(1, 8):
        device = RecordSender(device.config, device.save()) if number == 5 else device
        fport, payload = device.uplink(b"%d" % number, number, now=600 * number, room=115)
        if number not in (2, 4):
            server.uplink(eui, number, fport, payload, start + 600 * number + 300 * (number == 7))
    async with (
        gateway(nowhere(), spool, source=server.url(broker.port)) as (forwarder, _),
        connected(broker.port, server.commands) as bus,
    ):
        await bus.publish(server.events)
        await until(lambda: forwarder.spool.stored == 7)

    with broker.subscriber() as heard:
        async with gateway(broker.url, spool):
            await until(lambda: len(heard) == 7)
    lines = [json.loads(payload) for _, payload in heard]
    assert sorted((each["fport"], each["data"]) for each in lines) == [(n, str(n)) for n in range(1, 8)]
    assert {each["fport"] for each in lines if each["recovered"]} == {2, 4}
    assert {each["fport"] for each in lines if each["estimated"]} == {4, 7}


def _with(statement):
    def spoil(path):
        with closing(sqlite3.connect(path)) as database, database:
            database.execute(statement)

    return spoil


def _edited(edit):
    return lambda path: path.write_bytes(edit(path.read_bytes()))


@pytest.mark.parametrize(
    ("spoil", "complaint"),
    [
        (_edited(lambda whole: b""), r"damaged \(it is empty"),
        (_edited(lambda whole: b"version = 1\n"), r"damaged \(it is not a database"),
        (_edited(lambda whole: whole[:50]), r"damaged \(it is cut short"),
        (_edited(lambda whole: whole[:5000]), "damaged"),
        (_edited(lambda whole: whole[:4096] + bytes(len(whole) - 4096)), "damaged"),
        (_edited(lambda whole: whole.replace(b"21.5", b"91.5")), "checksum does not match"),
        (_with("UPDATE messages SET data = 5"), "checksum does not match"),
        (_with("DROP TABLE messages"), "damaged"),
        (_with("PRAGMA user_version = 3"), "version 3, and this release reads up to 2"),
        (_with("PRAGMA application_id = 7"), "another program's database"),
    ],
)
async def test_a_spool_that_cannot_be_trusted_is_refused_and_left_as_it_is(spool, spoil, complaint):
    shutil.copy(VERSION_1 / "alc.spool", spool)
    spoil(spool)
    before = spool.read_bytes()
    with pytest.raises(StateError, match=f"the spool {spool} .*{complaint}"):
        async with gateway(nowhere(), spool):
            pass
    assert spool.read_bytes() == before


@pytest.mark.slow
async def test_damage_while_it_runs_ends_the_service(broker, spool):
    broker.stop()
    with pytest.raises(StateError, match="checksum does not match"):
        async with gateway(broker.url, spool) as (_, receiver):
            await send(receiver, [b"21.5"])
            _with("UPDATE messages SET data = x'00'")(spool)
            broker.start()
            await asyncio.sleep(PATIENCE)
    assert on_disk(spool) == [b"\0"]


async def test_one_process_has_a_spool_at_a_time(spool):
    async with gateway(nowhere(), spool):
        with pytest.raises(StateError, match="is in use"):
            async with gateway(nowhere(), spool):
                pass


async def test_a_gateway_whose_lock_was_deleted_ends_and_overwrites_nothing(spool):
    with pytest.raises(StateError, match=r"alc\.spool\.lock was removed"):
        async with gateway(nowhere(), spool) as (_, first):
            assert await send(first, [b"one"])
            Path(f"{spool}.lock").unlink()
            async with gateway(nowhere(), spool) as (_, second):
                assert await send(second, [b"two"])
            await send(first, [b"three"])
    assert on_disk(spool) == [b"one", b"two"]


@pytest.mark.parametrize("wait", [0, 0.3])
async def test_a_broker_that_never_comes_is_an_error_and_the_spool_is_free_again(spool, wait):
    for _ in range(2):
        with pytest.raises(LinkError, match="cannot reach"):
            async with gateway(nowhere(), spool, wait=wait):
                await asyncio.sleep(PATIENCE)


@pytest.mark.slow
async def test_settings_that_would_break_the_promise_are_refused(broker, spool):
    for options, config in ({"spool": spool}, None), ({}, MANUAL):
        async with MqttForwarder(broker.url, **options) as forwarder, listen(ANY_PORT, config) as receiver:
            with pytest.raises(ConfigError, match="auto_confirm=False"):
                forwarder.forward(receiver)
    for options in {"rescue": print}, {"spool_size": 500}, {"spool_size": "lots"}:
        with pytest.raises(ConfigError):
            MqttForwarder(broker.url, spool=spool, **options)


async def test_a_service_can_confirm_once_it_has_stored_a_message_itself():
    async with (
        listen(ANY_PORT, MANUAL) as receiver,
        connect(receiver.url, SenderConfig(deadline=60)) as sender,
    ):
        receipt, message = await sender.send(b"21.5"), await receiver.receive()
        await until(lambda: sender.stats.packets > 1)  # it has tired of waiting
        assert (receipt.outcome, receiver.stats.feedback_frames) == (None, 0)
        with pytest.raises(TypeError, match="one Message"):
            receiver.confirm([message])
        receiver.confirm(message)
        assert await receipt
