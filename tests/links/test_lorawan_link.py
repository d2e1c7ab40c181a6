"""A receiver behind a real broker, to which the test publishes a network server's events."""

import asyncio
import json
import math
import socket
import sqlite3
import time
from contextlib import asynccontextmanager, closing

import pytest
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import ec
from kits.certificates import self_signed
from kits.cli_kit import alc, free_port, started, wait_for
from kits.gateway_kit import Mosquitto, password_setting, records, scrape
from kits.link_kit import until
from kits.lorawan.limiter import limited
from server_events import CHIRPSTACK, COMPACT, EUI, THINGS, encoded, packets, stamp

from alc_proto import ConfigError, LinkError, ReceiverConfig, listen
from alc_proto.core.lorawan.events import Downlink, DownlinkReport, Malformed, Status, Uplink
from alc_proto.gateway import MqttForwarder
from alc_proto.links.urls import server_link

pytestmark = [pytest.mark.slow, pytest.mark.one_loop]
either = pytest.mark.parametrize("server", [CHIRPSTACK, THINGS], ids=["chirpstack", "things"])
PACKETS = packets(4)
CONNACK = b"\x20\x02\0\0"
FLAGS = ("--symbol-size", 2, "--interval", "1min")


@pytest.fixture
def broker(tmp_path):
    with Mosquitto(tmp_path, password_setting(tmp_path, "gw", "s3cret")) as broker:
        broker.place = f"127.0.0.1:{broker.port}"
        yield broker


def config(**options):
    return ReceiverConfig(**COMPACT, **options)


def uplink(server, number=0, eui=EUI, at=None):
    event = server.uplink(PACKETS[number], number, at or time.time(), eui)
    return server.topic(eui, server.kind), encoded(event)


def publish(broker, *events, retain=False, qos=1):
    """Return once the broker has them all."""
    from paho.mqtt.publish import multiple

    multiple([(topic, body, qos, retain) for topic, body in events], "127.0.0.1", broker.port)


def commands(server, heard):
    return [json.loads(body) for topic, body in list(heard) if topic.endswith(server.downlink_kind)]


@asynccontextmanager
async def opened(url):
    link, events = server_link(url), []
    await link.open(lambda datagram, event: events.append(event))
    try:
        yield link, events
    finally:
        await link.close()


async def refusal(url):
    with pytest.raises(LinkError) as caught:
        async with opened(url):
            pass
    assert "s3cret" not in str(caught.value)
    return str(caught.value)


@either
async def test_a_reading_is_named_timed_answered_and_forwarded(server, broker):
    now = float(int(time.time()) + 60)  # however slow the machine, it is no backlog
    with broker.subscriber() as heard:
        async with (
            MqttForwarder(f"{broker.url}/farm") as forwarder,
            listen(server.url(broker.place), config(feedback_budget=1)) as receiver,
        ):
            forwarder.forward(receiver)
            ignored = server.topic(EUI, "event/status"), b"?"
            publish(broker, ignored, (server.topic(EUI, server.kind), b"?"), uplink(server, at=now))
            await until(lambda: commands(server, heard) and f"farm/{EUI}" in dict(heard))
    reading, [command] = json.loads(dict(heard)[f"farm/{EUI}"]), commands(server, heard)
    assert (reading["hex"], reading["dev_eui"], reading["sender_id"]) == ("0000", EUI, EUI)
    assert reading["taken_at"] == stamp(now)[:23] + "Z"
    assert len(server.frame_in(command)) == receiver.stats.bytes_sent
    assert receiver.stats.dropped == {"malformed_event": 1}
    assert server is THINGS or command["expiresAt"] == stamp(now + 16 * 60)[:23] + "Z"


@pytest.mark.parametrize("counter", [0, 60], ids=["at once", "after frames without room"])
async def test_a_reading_is_answered_once_it_is_spooled_and_keeps_its_name_and_time(
    broker, tmp_path, counter
):
    now, spool = float(int(time.time()) + 60), tmp_path / "alc.spool"
    held = config(feedback_budget=1, auto_confirm=False)
    nowhere = f"mqtt://127.0.0.1:{free_port(socket.SOCK_STREAM)}"
    with broker.subscriber() as heard:
        async with (
            MqttForwarder(nowhere, spool=spool, wait=math.inf) as forwarder,
            listen(CHIRPSTACK.url(broker.place), held) as receiver,
        ):
            event = CHIRPSTACK.uplink(PACKETS[0], counter, now)
            publish(broker, (CHIRPSTACK.topic(EUI, CHIRPSTACK.kind), encoded(event)))
            await until(lambda: receiver.pending)
            assert not receiver.stats.feedback_frames
            forwarder.forward(receiver)
            await until(lambda: commands(CHIRPSTACK, heard))
        async with MqttForwarder(f"{broker.url}/farm", spool=spool):
            await until(lambda: f"farm/{EUI}" in dict(heard))
    reading = json.loads(dict(heard)[f"farm/{EUI}"])
    assert (reading["dev_eui"], reading["taken_at"]) == (EUI, stamp(now)[:23] + "Z")
    assert (reading["recovered"], reading["estimated"]) == (False, counter > 0)


async def test_events_have_their_age(broker):
    sent = CHIRPSTACK.topic(EUI, "event/txack"), encoded(CHIRPSTACK.about(EUI, queueItemId="1"))
    publish(broker, sent, uplink(CHIRPSTACK), retain=True)
    async with opened(CHIRPSTACK.url(broker.place)) as (_, events):
        publish(broker, uplink(CHIRPSTACK, at=time.time() - 3600), (sent[0], b"\x08\x01"))
        await until(lambda: events and isinstance(events[-1], Malformed))
    retained, late, malformed = [event for event in events if not isinstance(event, DownlinkReport)]
    assert retained.age == math.inf and 3600 <= late.age < 4000 and "protobuf" in malformed.why


async def test_it_subscribes_again_and_keeps_no_downlink_for_later(broker):
    stale, fresh, astray = (
        Downlink(EUI, "1" * 24, 42, time.time()),
        Downlink(EUI, "2" * 24, 42, time.time()),
        Downlink("f" * 16, "3" * 24, 42, time.time()),
    )
    with broker.subscriber() as heard:
        async with opened(CHIRPSTACK.url(broker.place)) as (link, events):
            publish(broker, uplink(CHIRPSTACK))
            await until(lambda: events)
            broker.stop()
            await until(lambda: not link.connected)
            link.send(b"stale", stale)
            broker.start()
            await until(lambda: link.connected)
            link.send(b"fresh", fresh)
            link.send(b"astray", astray)
            publish(broker, uplink(CHIRPSTACK, 1))
            await until(lambda: len(events) == 4 and commands(CHIRPSTACK, heard))
    assert [CHIRPSTACK.frame_in(command) for command in commands(CHIRPSTACK, heard)] == [b"fresh"]
    reports = [event for event in events if not isinstance(event, Uplink)]
    assert reports == [each.report(Status.FAILED) for each in (stale, astray)]
    assert (link.errors, link.disconnections) == (2, 1)


@pytest.mark.parametrize(("option", "hang_ups"), [("", 1), ("&downlink-rate=10/h", 0)])
async def test_a_limit_on_downlinks_costs_no_uplink(broker, option, hang_ups, caplog):
    fleet, now = [f"{number:016x}" for number in range(1, 201)], time.time() + 60
    async with (
        limited(broker.port, 10) as limiter,
        listen(THINGS.url(f"127.0.0.1:{limiter.port}") + option, config(feedback_budget=1)) as receiver,
    ):
        publish(broker, *[uplink(THINGS, eui=eui, at=now) for eui in fleet[:100]])
        await until(lambda: receiver.pending == 100 and (option or "downlink-rate" in caplog.text))
        asked = receiver.stats.feedback_frames
        publish(broker, *[uplink(THINGS, eui=eui, at=now) for eui in fleet[100:]])
        await until(lambda: receiver.pending == 200 and not limiter.left)
    assert limiter.hang_ups == sum(each.name.startswith("alc_proto") for each in caplog.records) == hang_ups
    assert receiver.stats.feedback_frames == asked and (hang_ups or asked == 10)


async def test_a_server_that_restarts_is_not_taken_to_limit_downlinks(broker, caplog):
    async with listen(THINGS.url(broker.place), config(feedback_budget=1)) as receiver:
        publish(broker, uplink(THINGS, at=time.time() + 60))
        await until(lambda: receiver.stats.feedback_frames)
        broker.stop()
        await until(lambda: "cannot reach" in caplog.text)
    assert "downlink-rate" not in caplog.text


async def test_a_state_file_has_the_broker_keep_events_while_the_receiver_is_down(broker, tmp_path):
    url, start = CHIRPSTACK.url(broker.place), time.time() - 3600
    for name in ("north", "south"):
        async with listen(url, config(state_file=tmp_path / name)):
            pass
    publish(broker, *[uplink(CHIRPSTACK, number, at=start + 60 * number) for number in range(4)])
    for name in ("north", "south"):
        async with listen(url, config(state_file=tmp_path / name)) as receiver:
            assert [(await receiver.receive()).data[1] for _ in range(4)] == [0, 1, 2, 3]


@pytest.mark.parametrize(("qos", "warnings"), [(0, 1), (1, 0)])
async def test_events_that_the_broker_would_not_keep_draw_one_warning(
    broker, tmp_path, caplog, qos, warnings
):
    async with listen(CHIRPSTACK.url(broker.place), config(state_file=tmp_path / "state")) as receiver:
        publish(broker, uplink(CHIRPSTACK), uplink(CHIRPSTACK, 1), qos=qos)
        await until(lambda: receiver.pending == 2)
    assert caplog.text.count("set qos = 1") == warnings


async def test_a_fixed_client_id_keeps_a_backlog_which_overflows_no_queue(broker):
    url = CHIRPSTACK.url(broker.place) + "&client-id=north"
    fleet = {f"{number:016x}" for number in range(1, 301)}
    async with opened(url):
        pass
    publish(broker, *[uplink(CHIRPSTACK, eui=eui, at=time.time() - 3600) for eui in fleet])
    async with listen(url, config(queue_size=64, feedback_budget=1)) as receiver:
        await until(lambda: receiver.pending >= 32)
        await asyncio.sleep(0.1)
        assert not receiver.stats.dropped
        assert {(await receiver.receive()).dev_eui for _ in fleet} == fleet
    assert not receiver.stats.dropped and not receiver.stats.feedback_frames


@either
async def test_each_device_is_served_by_one_shard(server, broker):
    url, fleet = server.url(broker.place), [f"{number:016x}" for number in range(1, 21)]
    async with opened(f"{url}&shard=0/2") as (_, first), opened(f"{url}&shard=1/2") as (_, second):
        publish(broker, *[uplink(server, eui=eui) for eui in fleet])
        await until(lambda: len(first + second) >= len(fleet))
    assert first and second and sorted(event.device for event in first + second) == fleet


async def test_a_login_is_checked_at_the_start(broker, tmp_path):
    place = f"127.0.0.1:{broker.guarded}"
    assert "refused the user 'gw'" in await refusal(CHIRPSTACK.url(place, password="s3cret-not"))
    assert "refused the user 'farm@ttn'" in await refusal(THINGS.url(place, password="s3cret"))
    assert "a space at one end" in await refusal(CHIRPSTACK.url(place, password="s3cret%20"))
    assert "chirpstack://USER@HOST" in await refusal(CHIRPSTACK.url(place))
    (tmp_path / "password").write_text("s3cret\r\n  \r\n", encoding="utf-16")
    async with opened(CHIRPSTACK.url(f"gw@{place}") + f"&password-file={tmp_path}/password") as (link, _):
        assert link.connected


async def test_a_backlog_that_comes_ahead_of_the_subscriptions_answer_waits_for_the_application():
    """As from Mosquitto, when a client left it with messages unacknowledged."""
    pytest.importorskip("paho.mqtt", reason="paho-mqtt is not installed")
    fleet = [f"{number:016x}" for number in range(1, 101)]

    async def flood(reader, writer):
        with closing(writer):
            await reader.read(4096)
            writer.write(CONNACK)
            for topic, body in [uplink(CHIRPSTACK, eui=eui) for eui in fleet]:
                rest = len(topic).to_bytes(2) + topic.encode() + body
                writer.write(bytes([0x30, 0x80 | len(rest) % 128, len(rest) // 128]) + rest)  # PUBLISH
            await reader.read()

    async with await asyncio.start_server(flood, "127.0.0.1", 0) as broker:
        url = CHIRPSTACK.url(f"127.0.0.1:{broker.sockets[0].getsockname()[1]}") + "&client-id=north"
        async with listen(url, config(queue_size=16)) as receiver:
            assert [(await receiver.receive()).dev_eui for _ in fleet] == fleet


async def test_a_refused_subscription_is_an_error():
    """Mosquitto's access lists accept any subscription and then send nothing, so this broker is scripted."""
    pytest.importorskip("paho.mqtt", reason="paho-mqtt is not installed")

    async def refuse(reader, writer):
        with closing(writer):
            await reader.read(4096)
            writer.write(CONNACK)
            writer.write(b"\x90\x06" + (await reader.read(4096))[3:5] + b"\0\x80\0\0")  # SUBACK
            await reader.read()

    async with await asyncio.start_server(refuse, "127.0.0.1", 0) as broker:
        problem = await refusal(THINGS.url(f"127.0.0.1:{broker.sockets[0].getsockname()[1]}"))
    assert "refused the subscription to v3/farm@ttn/devices/+/join" in problem


def certify(folder, name, passphrase=None):
    """NAME.pem is a certificate for `localhost` that is its own CA, and NAME.key its key."""
    key, pem = ec.generate_private_key(ec.SECP256R1()), serialization.Encoding.PEM
    cover = serialization.BestAvailableEncryption(passphrase) if passphrase else serialization.NoEncryption()
    (folder / f"{name}.pem").write_bytes(self_signed(key, name).public_bytes(pem))
    (folder / f"{name}.key").write_bytes(key.private_bytes(pem, serialization.PrivateFormat.PKCS8, cover))
    return f"cert-file={folder}/{name}.pem&key-file={folder}/{name}.key"


async def test_tls_with_a_client_certificate(tmp_path):
    certify(tmp_path, "broker")
    known, unknown = certify(tmp_path, "client"), certify(tmp_path, "other")
    files = (
        f"certfile {tmp_path}/broker.pem",
        f"keyfile {tmp_path}/broker.key",
        f"cafile {tmp_path}/client.pem",
    )
    with Mosquitto(tmp_path, *files, "require_certificate true", "allow_anonymous true") as broker:
        place, trust = f"localhost:{broker.guarded}", f"ca-file={tmp_path}/broker.pem"
        url = CHIRPSTACK.url(place, "chirpstack+tls")
        assert "cannot trust" in await refusal(f"{url}&{known}")
        assert "wants a client certificate" in await refusal(f"{url}&{trust}")
        assert "trusts the client certificate" in await refusal(f"{url}&{trust}&{unknown}")
        assert "without TLS" in await refusal(CHIRPSTACK.url(place))
        with pytest.raises(ConfigError, match="passphrase"):
            server_link(f"{url}&{trust}&{certify(tmp_path, 'covered', b's3cret')}")
        async with (
            MqttForwarder(f"mqtts://{place}?{trust}&{known}") as forwarder,
            listen(f"{url}&{trust}&{known}", config()) as receiver,
        ):
            forwarder.forward(receiver)
            publish(broker, uplink(CHIRPSTACK))
            await until(lambda: forwarder.published == 1)


async def test_a_restart_repeats_no_message_and_renews_no_budget(broker, tmp_path):
    url, start = THINGS.url(broker.place), time.time() + 60
    events = [uplink(THINGS, number, at=start + 60 * number) for number in range(4)]
    options = config(state_file=tmp_path / "state", feedback_budget="1/d")
    async with listen(url, options) as before:
        publish(broker, *events[:2])
        await until(lambda: before.pending == 2)
    async with listen(url, options) as after:
        publish(broker, *events)
        assert [(await after.receive()).data for _ in range(2)] == [b"\0\2", b"\0\3"]
    assert (before.stats.feedback_frames, after.stats.feedback_frames, after.pending) == (1, 0, 0)


async def test_records_are_written_while_it_runs_and_outlast_a_failing_disk(broker, tmp_path, caplog):
    path = tmp_path / "state"
    async with listen(THINGS.url(broker.place), config(state_file=path, feedback_budget=1)) as receiver:
        with closing(sqlite3.connect(path)) as database:
            (obstacle := tmp_path / "state-journal").mkdir()
            publish(broker, uplink(THINGS, at=time.time() + 60))
            await until(lambda: "a restart would forget" in caplog.text)
            assert (await receiver.receive()).dev_eui == EUI
            obstacle.rmdir()
            await until(lambda: database.execute("SELECT dev_eui FROM devices").fetchall() == [(EUI,)])


async def test_a_refused_configuration_leaves_no_state_file(tmp_path):
    with pytest.raises(ConfigError, match="key"):
        config = ReceiverConfig(state_file=tmp_path / "state", key=bytes(32))
        async with listen(THINGS.url("127.0.0.1:1"), config):
            pass
    assert not list(tmp_path.iterdir())


def test_the_command(broker):
    url = CHIRPSTACK.url(f"127.0.0.1:{broker.guarded}", password="s3cret")
    with started("receive", url, *FLAGS, "--metrics", "127.0.0.1:0") as receiver:
        receiver.said("listening on chirpstack://")
        publish(broker, uplink(CHIRPSTACK))
        wait_for(lambda: receiver.stdout)
        metrics = scrape(receiver)
        assert metrics["alc_receiver_server_connected"] == 1
        assert metrics["alc_receiver_downlinks_sent_total"] == 0
        assert receiver.stop() == 0 and "s3cret" not in receiver.stderr
        assert [record["dev_eui"] for record in records(receiver.stdout)] == [EUI]
        assert "10/d for each device; without --state-file" in receiver.stderr
        assert "uplinks are lost while this receiver is down: give --state-file" in receiver.stderr
        assert "1 message delivered" in receiver.stderr


def test_the_command_counts_only_the_downlinks_that_the_server_has_sent(broker):
    with (
        broker.subscriber() as heard,
        started("receive", THINGS.url(broker.place), *FLAGS, "--feedback-budget", 1) as receiver,
    ):
        receiver.said("listening on things://")
        publish(broker, *[uplink(THINGS, eui=eui, at=time.time() + 60) for eui in (EUI, "f" * 16)])
        wait_for(lambda: len(commands(THINGS, heard)) == 2)
        sent = encoded(THINGS.about(EUI, downlink_sent=commands(THINGS, heard)[0]["downlinks"][0]))
        unanswered = uplink(THINGS, eui="e" * 16, at=time.time() - 3600)
        publish(broker, *[(THINGS.topic(EUI, "down/sent"), sent)] * 2, unanswered)
        wait_for(lambda: len(records(receiver.stdout)) == 3)
        assert receiver.stop() == 0
        assert "1 feedback frame out by the server's reports, of 2 asked for" in receiver.stderr
        assert "The Things Stack keeps none" in receiver.stderr


def test_a_start_that_fails_loses_none_of_the_events_that_the_broker_kept(broker, tmp_path):
    arguments = "receive", CHIRPSTACK.url(broker.place), *FLAGS, "--state-file", tmp_path / "state"
    with started(*arguments) as receiver:
        receiver.said("listening on")
        assert receiver.stop() == 0
    fleet = [f"{number:016x}" for number in range(1, 51)]
    publish(broker, *[uplink(CHIRPSTACK, eui=eui) for eui in fleet])
    failed = alc(*arguments, "--metrics", broker.place)
    assert failed.returncode == 1 and "cannot serve metrics" in failed.stderr
    with started(*arguments) as receiver:
        wait_for(lambda: len(records(failed.stdout)) + receiver.stdout.count(b"\n") == len(fleet))
        assert [each["dev_eui"] for each in records(failed.stdout) + records(receiver.stdout)] == fleet


def test_the_command_says_what_is_missing():
    done = alc("receive", THINGS.url("127.0.0.1:1"), "--symbol-size", 2)
    assert done.returncode == 2 and "needs the devices' --interval" in done.stderr
