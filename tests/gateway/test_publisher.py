"""The publisher against brokers that refuse, limit, hang up or are slow."""

import asyncio
import json
from collections import Counter
from contextlib import asynccontextmanager
from dataclasses import replace

import pytest
from kits.broker_kit import HANG_UP, IGNORE, Relay, StandInBroker
from kits.cli_kit import PATIENCE
from kits.gateway_kit import Mosquitto
from kits.link_kit import until

from alc_proto import Message
from alc_proto.gateway.formats import Format, Renderer
from alc_proto.gateway.mqtt import MqttPublisher
from alc_proto.gateway.mqtt_url import parse_broker
from alc_proto.gateway.publisher import Buffer

pytestmark = pytest.mark.slow

pytest.importorskip("paho.mqtt", reason="paho-mqtt is not installed")

LARGE = b"x" * 400


def messages(*data, sender=1):
    return [Message(item, sender, 0xABC, seq, False) for seq, item in enumerate(data)]


def readings(count):
    return [b"%d" % number for number in range(count)]


@asynccontextmanager
async def publishing(url, sent, form=Format.TEXT, patience=60.0, set_aside=None):
    """An open publisher that was given `sent`, and the messages that it sets aside."""
    aside, finished = [], []

    async def keep(message):
        if set_aside is not None:
            await set_aside(message)
        aside.append(message)

    broker = replace(parse_broker(url), patience=patience)
    buffer = Buffer(Renderer(form), keep, finished.append)
    publisher = MqttPublisher(broker, buffer)
    await publisher.open()
    try:
        for message in sent:
            publisher.buffer.put(message)
        yield publisher, aside
    finally:
        await publisher.close()
        await buffer.close()
    assert (
        len(finished) == len(set(map(id, finished))) == publisher.buffer.published + publisher.buffer.refused
    )
    assert set(map(id, sent)) <= set(map(id, [*finished, *publisher.buffer]))
    assert publisher.buffer.refused == len(aside)


async def publish_all(url, sent, **options):
    async with publishing(url, sent, **options) as (publisher, aside):
        await publisher.drain(PATIENCE)
        assert not publisher.buffer
    return publisher, aside


def guarded(folder, *settings):
    return Mosquitto(folder, "allow_anonymous true", *settings)


async def published_around_large_ones(folder, setting):
    """The publisher, and what a subscriber heard."""
    sent = messages(LARGE, *readings(10), *[LARGE] * 150, *readings(10), LARGE)
    small = [message for message in sent if message.data != LARGE]
    with Mosquitto(folder, setting) as broker, broker.subscriber() as heard:
        publisher, aside = await publish_all(broker.url, sent, form=Format.JSONL)
        await until(lambda: len({payload for _, payload in list(heard)}) == len(small))
    assert aside == [message for message in sent if message.data == LARGE]
    return publisher, [json.loads(payload) for _, payload in heard]


async def test_large_messages_are_set_aside_wherever_they_are(tmp_path, caplog):
    publisher, heard = await published_around_large_ones(tmp_path, "max_packet_size 1024")
    assert [record["data"].encode() for record in heard] == readings(10) * 2
    assert publisher.disconnections == 0
    assert "sender 1, run abc, seq 171 (400 bytes, to alc/1)" in caplog.text
    assert "the limit is 1024" in caplog.text


async def test_a_size_limit_that_the_broker_does_not_announce_costs_connections_and_repeats(tmp_path, caplog):
    """mosquitto's refusal has a reason code that no PUBACK may have, so paho reads nothing after it."""
    publisher, heard = await published_around_large_ones(tmp_path, "message_size_limit 1000")
    copies = Counter(record["seq"] for record in heard)
    assert list(copies) == [*range(1, 11), *range(161, 171)] and max(copies.values()) <= 3
    assert 0 < publisher.disconnections <= 2 * publisher.buffer.refused
    assert "sender 1, run abc, seq 171 (400 bytes, to alc/1)" in caplog.text
    assert "packet too large" in caplog.text and "lost" not in caplog.text


@pytest.mark.one_loop
@pytest.mark.parametrize("malformed", [[1], [2, 3, 4]], ids=["once", "after one as large was taken"])
async def test_an_answer_that_is_not_valid_mqtt_is_not_always_a_size_limit(malformed):
    broker = StandInBroker(lambda *_: 0x95 if broker.tries in malformed else 0)
    async with broker.running() as url:
        _, aside = await publish_all(url, messages(*readings(2)))
    assert (aside, set(broker.taken)) == ([], set(readings(2)))


@pytest.mark.one_loop
async def test_the_largest_packet_that_the_broker_allows_is_published(tmp_path):
    sent = messages(b"x" * 1011, b"x" * 1012)  # 13 bytes of header and topic come on top
    with Mosquitto(tmp_path, "max_packet_size 1024") as broker:
        _, aside = await publish_all(broker.url, sent)
    assert aside == sent[1:]


@pytest.mark.one_loop
async def test_a_forbidden_topic_is_set_aside_and_no_subscriber_is_no_refusal(tmp_path, caplog):
    (tmp_path / "acl").write_text("topic write alc/1\n")
    allowed, forbidden = messages(*readings(5)), messages(*readings(5), sender=2)
    with guarded(tmp_path, f"acl_file {tmp_path}/acl") as broker:
        publisher, aside = await publish_all(f"mqtt://127.0.0.1:{broker.guarded}", forbidden + allowed)
    assert (aside, publisher.buffer.published) == (forbidden, 5) and "not authorised" in caplog.text


@pytest.mark.one_loop
async def test_a_broker_that_allows_only_qos_0_gets_everything(tmp_path, caplog):
    with guarded(tmp_path, "max_qos 0") as broker, broker.subscriber() as heard:
        publisher, _ = await publish_all(f"mqtt://127.0.0.1:{broker.guarded}", messages(*readings(250)))
        await until(lambda: len(heard) >= 250)
    assert [payload for _, payload in heard] == readings(250)
    assert publisher.disconnections == 0 and "only QoS 0" in caplog.text


@pytest.mark.one_loop
@pytest.mark.parametrize("old", ["refuses", "misleads", HANG_UP])
async def test_an_old_broker_that_hangs_up_on_large_messages_gets_the_rest(tmp_path, caplog, old):
    sent = messages(*readings(10), LARGE, LARGE, *readings(11), LARGE)
    with Mosquitto(tmp_path, "max_packet_size 300") as broker, broker.subscriber() as heard:
        async with Relay(broker.port, old=old).running() as url:
            publisher, aside = await publish_all(url, sent)
        await until(lambda: {payload for _, payload in heard} == set(readings(11)))
    assert (publisher.buffer.published, [message.seq for message in aside]) == (21, [10, 11, 23])
    assert caplog.text.count("speaks only MQTT 3.1.1") == 1 and "though it takes other" in caplog.text


@pytest.mark.one_loop
async def test_a_broker_that_hangs_up_on_a_forbidden_topic_gets_the_other_senders_messages():
    broker = StandInBroker(lambda topic, _: HANG_UP if topic == "alc/2" else 0)
    forbidden = messages(*readings(3), sender=2)
    async with broker.running() as url:
        _, aside = await publish_all(url, forbidden + messages(*readings(5)))
    assert (aside, broker.taken) == (forbidden, readings(5))


@pytest.mark.one_loop
async def test_a_broker_that_hangs_up_while_it_starts_is_not_taken_for_an_old_one():
    broker = StandInBroker(hang_ups=1)
    async with broker.running() as url:
        await publish_all(url, messages(b"21.5"))
    assert (broker.versions, broker.taken) == ([5, 4, 5], [b"21.5"])


@pytest.mark.one_loop
async def test_nothing_is_set_aside_while_the_broker_hangs_up_on_everything(caplog):
    broker = StandInBroker(lambda *_: HANG_UP)
    async with broker.running() as url, publishing(url, messages(*readings(3))) as (publisher, aside):
        await until(lambda: "Nothing is set aside until it takes another" in caplog.text)
        broker.judge = lambda *_: 0
        await publisher.drain(PATIENCE)
    assert (aside, sorted(broker.taken)) == ([], readings(3))


@pytest.mark.one_loop
async def test_the_reason_in_a_disconnect_is_heeded(caplog):
    disconnect = b"\xe0\x07\x95\x05\x1f\x00\x02no"  # packet too large, with a reason string
    sent = messages(LARGE)
    broker = StandInBroker(lambda *_: disconnect)
    async with broker.running() as url:
        _, aside = await publish_all(url, sent)
    assert (aside, broker.tries) == (sent, 1) and "hung up (packet too large)" in caplog.text


@pytest.mark.one_loop
async def test_a_quota_is_waited_out_in_order(caplog):
    broker = StandInBroker(lambda *_: 0x97 if 5 < broker.tries < 23 else 0)
    async with broker.running() as url:
        publisher, aside = await publish_all(url, messages(*readings(20)))
    assert (aside, broker.taken, publisher.disconnections) == ([], readings(20), 0)
    assert caplog.text.count("quota exceeded") == 1


@pytest.mark.one_loop
async def test_a_refusal_without_a_clear_reason_is_tried_again_before_it_counts():
    broker = StandInBroker(lambda _, payload: 0x80 if payload == LARGE else 0)
    sent = messages(LARGE, b"21.5")
    async with broker.running() as url, publishing(url, sent[:1]) as (publisher, aside):
        await until(lambda: broker.tries >= 3)
        assert not aside
        publisher.buffer.put(sent[1])
        await publisher.drain(PATIENCE)
    assert (aside, broker.taken) == (sent[:1], [b"21.5"])


@pytest.mark.one_loop
async def test_setting_aside_outlasts_the_connection_and_holds_up_no_other_message():
    broker = StandInBroker(
        lambda _, payload: {LARGE: 0x87, b"0": 0 if broker.tries > 2 else HANG_UP}[payload]
    )
    calls, may_end = [], asyncio.Event()

    async def slowly(message):
        calls.append(message)
        await may_end.wait()

    sent = messages(LARGE, b"0")
    async with broker.running() as url, publishing(url, sent, set_aside=slowly) as (publisher, aside):
        await until(lambda: publisher.buffer.published)
        assert (publisher.disconnections, list(publisher.buffer), publisher.buffer.refused) == (
            1,
            sent[:1],
            0,
        )
        may_end.set()
        await publisher.drain(PATIENCE)
    assert calls == aside == sent[:1]


@pytest.mark.one_loop
async def test_a_message_that_cannot_be_set_aside_stays_in_the_buffer(caplog):
    async def fail(message):
        raise OSError("disk full")

    sent = messages(LARGE)
    async with (
        StandInBroker(lambda *_: 0x87).running() as url,
        publishing(url, sent, set_aside=fail) as (publisher, _),
    ):
        await until(lambda: "disk full" in caplog.text)
    assert list(publisher.buffer) == sent


@pytest.mark.one_loop
@pytest.mark.parametrize(("properties", "window"), [(b"", 100), (b"\x21\x00\x07", 7), (b"\x21\xff\xff", 100)])
async def test_no_more_are_in_flight_than_the_broker_allows_nor_than_100(properties, window):
    keep_alive = b"\x13\x00\x01"  # of 1 s, so that a ping soon follows all that was published
    broker = StandInBroker(lambda *_: IGNORE, properties=properties + keep_alive)
    async with broker.running() as url, publishing(url, messages(*readings(150))):
        await until(lambda: broker.pings and broker.tries)
    assert broker.tries == window


@pytest.mark.one_loop
async def test_a_message_that_a_live_broker_leaves_unanswered_is_published_again(caplog):
    broker = StandInBroker(lambda _, payload: IGNORE if broker.tries == 1 else 0)
    async with broker.running() as url:
        _, aside = await publish_all(url, messages(*readings(3)), patience=1.0)
    assert (aside, set(broker.taken)) == ([], set(readings(3))) and "unanswered for 1s" in caplog.text


@pytest.mark.one_loop
async def test_a_thin_link_is_not_lost_though_a_window_takes_longer_than_the_patience(tmp_path):
    sent = messages(*[reading.ljust(50) for reading in readings(100)])
    with Mosquitto(tmp_path, "max_inflight_messages 0") as broker, broker.subscriber() as heard:
        async with Relay(broker.port, round_trip=0.2, rate=2000).running() as url:
            publisher, _ = await publish_all(url, sent, patience=2.0)
        await until(lambda: len(heard) >= 100)
    assert [payload for _, payload in heard] == [message.data for message in sent]
    assert publisher.disconnections == 0


async def test_a_dead_connection_is_noticed_and_replaced(tmp_path, caplog):
    with Mosquitto(tmp_path) as broker:
        relay = Relay(broker.port)
        async with relay.running() as url, publishing(url, [], patience=1.0) as (publisher, aside):
            relay.is_dead = True
            publisher.buffer.put(*messages(b"21.5"))
            await until(lambda: publisher.disconnections)
            relay.is_dead = False
            await publisher.drain(PATIENCE)
    assert (publisher.buffer.published, aside) == (1, []) and "was silent for 1s" in caplog.text
