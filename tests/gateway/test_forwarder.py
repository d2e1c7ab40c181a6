"""`MqttForwarder` and `Collector` in a service's own loop: each way out accounts for every message."""

import asyncio
import socket
from contextlib import asynccontextmanager

import pytest
from kits.cli_kit import PATIENCE
from kits.endpoint_kit import ANY_PORT
from kits.gateway_kit import Mosquitto
from kits.link_kit import until

from alc_proto import AlcError, ClosedError, ConfigError, LinkError, Proxy, SenderConfig, connect, listen
from alc_proto.gateway import Collector, MqttForwarder

pytestmark = pytest.mark.slow

READINGS = [b"%d" % number for number in range(30)]

prometheus = pytest.importorskip("prometheus_client", reason="prometheus-client is not installed")


@pytest.fixture
def broker(tmp_path):
    with Mosquitto(tmp_path) as broker:
        yield broker


async def confirm(receiver, messages):
    async with connect(receiver.url, SenderConfig(deadline=60)) as sender:
        receipts = [await sender.send(message) for message in messages]
    assert all(receipt.outcome for receipt in receipts)


@asynccontextmanager
async def backlogged(broker, **options):
    """The broker has gone. Ten confirmed messages are in the buffer, and twenty in the receiver's queue."""
    async with MqttForwarder(f"{broker.url}?buffer=10", **options) as forwarder, listen(ANY_PORT) as receiver:
        forwarder.forward(receiver)
        broker.stop()
        await until(lambda: not forwarder.connected)
        await confirm(receiver, READINGS)
        assert (forwarder.pending, receiver.pending) == (30, 20)
        yield forwarder


async def cancelled_service(broker, **options):
    """A task that was cancelled once with a backlog, and its forwarder."""
    ready = asyncio.get_running_loop().create_future()

    async def serve():
        async with backlogged(broker, **options) as forwarder:
            ready.set_result(forwarder)
            await asyncio.Event().wait()

    task = asyncio.create_task(serve())
    await asyncio.wait([task, ready], return_when=asyncio.FIRST_COMPLETED)
    assert not task.done(), task.exception()
    task.cancel()
    return task, ready.result()


def errors(caplog):
    return [record.getMessage() for record in caplog.records if record.levelname == "ERROR"]


async def test_leaving_closes_the_receivers_and_publishes_all_that_they_hold(broker, capfd):
    before = asyncio.all_tasks()
    with broker.subscriber() as heard:
        async with listen(ANY_PORT) as first, listen(ANY_PORT) as second:
            await confirm(first, READINGS[:20])
            await confirm(second, READINGS[20:])
            async with MqttForwarder(f"{broker.url}?buffer=2", format="text", grace=PATIENCE) as forwarder:
                forwarder.forward(first)
                forwarder.forward(second)
            assert (forwarder.published, forwarder.pending, forwarder.connected) == (30, 0, False)
            for receiver in (first, second):
                with pytest.raises(ClosedError):
                    await receiver.receive()
        await until(lambda: len(heard) == 30)
    assert sorted(heard) == sorted(("alc/0", reading) for reading in READINGS)
    assert capfd.readouterr() == ("", "")
    await until(lambda: asyncio.all_tasks() == before)


async def test_what_the_broker_did_not_take_goes_to_rescue_in_order(broker, caplog):
    rescued = []
    async with backlogged(broker, grace=0.05, rescue=rescued.append):
        pass
    [messages] = rescued
    assert [message.data for message in messages] == READINGS and not errors(caplog)


async def test_without_a_rescue_the_loss_is_an_error(broker):
    with pytest.raises(AlcError, match="did not take 30 messages"):
        async with backlogged(broker, grace=0):
            pass


@pytest.mark.one_loop
async def test_a_refused_message_goes_to_rescue_at_once_or_is_logged_as_a_loss(tmp_path, caplog):
    async def refuse(url, **options):
        async with MqttForwarder(url, **options) as forwarder, listen(ANY_PORT) as receiver:
            forwarder.forward(receiver)
            await confirm(receiver, [b"x" * 400, b"21.5"])
            await until(lambda: (forwarder.refused, forwarder.published, forwarder.pending) == (1, 1, 0))
            assert len(rescued) == 1

    rescued = []
    with Mosquitto(tmp_path, "message_size_limit 1000") as broker:
        await refuse(broker.url, rescue=rescued.append)
        assert [[message.data for message in call] for call in rescued] == [[b"x" * 400]]
        assert not errors(caplog)
        with pytest.raises(AlcError, match="did not take 1 messages"):
            await refuse(broker.url)
    assert "x" * 400 in errors(caplog)[0]


async def test_the_services_own_exception_passes_and_the_loss_is_logged(broker, caplog):
    with pytest.raises(KeyError):
        async with backlogged(broker, grace=0):
            raise KeyError
    [line] = errors(caplog)
    assert "did not take 30 messages" in line


async def test_a_cancelled_service_still_gives_the_broker_its_grace(broker):
    task, forwarder = await cancelled_service(broker, grace=PATIENCE)
    await asyncio.to_thread(broker.start)
    await asyncio.wait([task])
    assert task.cancelled() and (forwarder.published, forwarder.pending) == (30, 0)


async def test_cancelling_again_and_again_ends_the_wait_and_loses_nothing(broker):
    rescued = []
    task, _ = await cancelled_service(broker, grace=3600, rescue=rescued.extend)
    while task.cancel():
        await asyncio.sleep(0)
    assert task.cancelled() and [message.data for message in rescued] == READINGS


@pytest.mark.parametrize("turns", range(5))
async def test_a_broker_that_goes_just_as_a_message_is_published_raises_nothing_in_the_loop(broker, turns):
    raised = []
    asyncio.get_running_loop().set_exception_handler(lambda _, context: raised.append(context))
    async with MqttForwarder(broker.url, grace=PATIENCE) as forwarder, listen(ANY_PORT) as receiver:
        await confirm(receiver, READINGS[:1])
        forwarder.forward(receiver)
        for _ in range(turns):
            await asyncio.sleep(0)
        broker.stop()
        await until(lambda: not forwarder.connected)
        await asyncio.to_thread(broker.start)
    assert (forwarder.published, raised) == (1, [])


async def test_a_broker_that_is_not_there_fails_the_entry_and_leaves_no_task():
    pytest.importorskip("paho.mqtt", reason="paho-mqtt is not installed")
    before = asyncio.all_tasks()
    with socket.socket() as deaf, pytest.raises(LinkError, match="cannot reach"):
        deaf.bind(("127.0.0.1", 0))
        async with MqttForwarder(f"mqtt://127.0.0.1:{deaf.getsockname()[1]}"):
            pass
    await until(lambda: asyncio.all_tasks() == before)


@pytest.mark.one_loop
async def test_mistakes_are_refused(broker):
    with pytest.raises(ConfigError, match="write mqtt://"):
        MqttForwarder(broker.url.replace("mqtt", "ssl"))
    with pytest.raises(ConfigError, match="text, hex, jsonl"):
        MqttForwarder(broker.url, format="json")
    with pytest.raises(ConfigError, match="grace"):
        MqttForwarder(broker.url, grace=-1)
    with pytest.raises(TypeError, match="plain function"):
        MqttForwarder(broker.url, rescue=asyncio.Queue().put)
    async with MqttForwarder(broker.url) as forwarder:
        pass
    async with listen(ANY_PORT) as receiver:
        with pytest.raises(ClosedError, match="not open"):
            forwarder.forward(receiver)
    with pytest.raises(ClosedError, match="only once"):
        async with forwarder:
            pass


@pytest.mark.one_loop
async def test_collectors_share_a_services_registry_and_refuse_to_repeat_a_name():
    registry = prometheus.CollectorRegistry()
    prometheus.Counter("own", "The service's own.", registry=registry).inc()
    async with (
        listen(ANY_PORT) as receiver,
        Proxy(ANY_PORT, receiver.url) as proxy,
        connect(proxy.url, SenderConfig(deadline=60)) as sender,
    ):
        registry.register(Collector(sender, proxy))
        registry.register(collector := Collector(receiver))
        assert await (await sender.send(b"21.5"))
    for name in (
        "own",
        "alc_sender_messages_confirmed",
        "alc_proxy_senders",
        "alc_receiver_messages_delivered",
    ):
        assert registry.get_sample_value(f"{name}_total") == 1, name

    with pytest.raises(ValueError, match="Duplicated"):
        registry.register(Collector(receiver))
    with pytest.raises(ConfigError, match="of one kind"):
        Collector(receiver, receiver)
    with pytest.raises(TypeError, match="not a ReceiverStats"):
        Collector(receiver.stats)
    registry.unregister(collector)
    assert registry.get_sample_value("alc_receiver_messages_delivered_total") is None
