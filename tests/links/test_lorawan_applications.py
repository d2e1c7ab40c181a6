"""Several applications and servers behind one receiver, and `alc status` beside it."""

import json
import re
import shutil
import time
from pathlib import Path

import pytest
from kits.cli_kit import alc, free_port, started, wait_for
from kits.gateway_kit import Mosquitto, records, scrape
from kits.link_kit import until
from server_events import APPLICATION, CHIRPSTACK, EUI, THINGS, encoded, packets

from alc_proto import ConfigError, LinkError, ReceiverConfig, RecordConfig, RecordSender, listen
from alc_proto.gateway import MqttForwarder

pytestmark = pytest.mark.one_loop
OTHER = APPLICATION.replace("1", "2")
COMPACT = "symbol-size=2&interval=1min"


@pytest.fixture
def broker(tmp_path):
    with Mosquitto(tmp_path) as broker:
        broker.place = f"127.0.0.1:{broker.port}"
        yield broker


def record_frames(count):
    device = RecordSender(RecordConfig(seed=1))
    return [device.uplink(b"r%d" % number, 2, now=60 * number, room=51)[1] for number in range(count)]


def publish(broker, server, eui, port, frames, start, lost=(), application=APPLICATION):
    from paho.mqtt.publish import multiple

    topic = server.topic(eui, server.kind).replace(APPLICATION, application)
    events = [server.uplink(frame, at, start + 60 * at, eui, port) for at, frame in enumerate(frames)]
    kept = [(topic, encoded(event), 1) for at, event in enumerate(events) if at not in lost]
    multiple(kept, "127.0.0.1", broker.port)


@pytest.mark.slow
def test_one_config_serves_two_servers_and_both_profiles_and_status_reads_along(broker, tmp_path):
    chirpstack, now = CHIRPSTACK.url(broker.place), time.time()
    urls = [chirpstack, chirpstack.replace("=42", f"=43&{COMPACT}"), THINGS.url(broker.place) + ",50"]
    (tmp_path / "alc.toml").write_text(f'[receive]\nurl = {json.dumps(urls)}\nstate-file = "alc.state"\n')
    state, dead, compact = tmp_path / "alc.state", "d" * 16, "c" * 16
    with (
        broker.subscriber() as heard,
        started("receive", "--config", tmp_path / "alc.toml", "--metrics", "127.0.0.1:0") as receiver,
    ):
        receiver.said(r"listening on chirpstack://\S+fport=42,43 and things://\S+fport=42,50\n")
        assert alc("status", state).stdout == b"No device has been heard on our FPort yet.\n"
        publish(broker, THINGS, dead, 50, record_frames(4), now - 86400)
        publish(broker, THINGS, EUI, 42, record_frames(6), now + 600, lost=[2])
        publish(broker, CHIRPSTACK, compact, 43, packets(4), now + 600)
        wait_for(lambda: len(records(receiver.stdout)) == 14)

        def devices():
            listed = json.loads(alc("status", state, "--json").stdout)["devices"]
            return sum(each["delivered"] for each in listed) == 14 and listed

        shown = [
            (each["name"], each["state"], each["fport"], each["recovered"]) for each in wait_for(devices)
        ]
        assert shown == [("tank-dddd", "silent", 50, 0), ("tank-a1c4", "ok", 42, 1), ("tank", "ok", 43, 0)]
        table = alc("status", state).stdout.decode()
        assert re.search(
            r"\ntank-dddd +SILENT +2\d h +0% .*\ntank-a1c4 +ok .* 17% +1 +0 +0 +0 +0 of 1\n", table
        )
        assert table.endswith("3 devices: 1 silent, 2 ok\n")
        metrics = scrape(receiver)
        assert receiver.stop() == 0 and receiver.stderr.count("the first frame on FPort") == 3
    assert metrics['alc_receiver_devices{state="silent"}'] == 1
    assert metrics[f'alc_device_silent{{dev_eui="{dead}",name="tank-dddd"}}'] == 1
    assert metrics[f'alc_device_recovered_total{{dev_eui="{EUI}",name="tank-a1c4"}}'] == 1
    commands = {topic: json.loads(body) for topic, body in heard if "down" in topic}
    assert commands[THINGS.topic(EUI, "down/push")]["downlinks"][0]["f_port"] == 42
    assert commands.get(CHIRPSTACK.topic(compact, "command/down"), {"fPort": 43})["fPort"] == 43


def test_status_lists_a_released_state_file_and_leaves_it_as_it_is(tmp_path):
    path = Path(shutil.copy(Path(__file__).parents[1] / "formats/lorawan-v1/alc.state", tmp_path))
    before = path.read_bytes()
    devices = json.loads(alc("status", path, "--json").stdout)["devices"]
    assert [(each["name"], each["last_heard"]) for each in devices] == [
        (EUI, "2026-01-01T12:00:00.123Z"),
        ("00000000000000ff", None),
    ]
    assert path.read_bytes() == before and list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize(
    ("content", "words"), [(None, "No such file"), (b"{}", "no database"), (b"SQLite format 3\0", "damaged")]
)
def test_status_refuses_what_is_no_state_file_and_makes_none(tmp_path, content, words):
    if content:
        (tmp_path / "state").write_bytes(content)
    done = alc("status", tmp_path / "state")
    assert done.returncode == 1 and words in done.stderr and len(list(tmp_path.iterdir())) == bool(content)


@pytest.mark.slow
async def test_each_application_keeps_its_backlog_through_a_failed_start_and_a_new_order(broker, tmp_path):
    config, first = ReceiverConfig(state_file=tmp_path / "state"), CHIRPSTACK.url(broker.place)
    second = first.replace(APPLICATION, OTHER)
    async with listen([first, second], config):
        pass
    for eui, application in (("a" * 16, APPLICATION), ("b" * 16, OTHER)):
        publish(broker, CHIRPSTACK, eui, 42, record_frames(3), time.time() - 3600, application=application)
    with pytest.raises(LinkError, match="cannot reach"):
        async with listen([first, second, THINGS.url(f"127.0.0.1:{free_port()}")], config):
            pass
    async with listen([second, first], config) as receiver:
        await until(lambda: receiver.pending == 6)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("server", "topic"),
    [
        (CHIRPSTACK, "application/{application}/device/{device}/event/up"),
        (THINGS, "v3/farm%40ttn/devices/{device}/up"),
    ],
    ids=["chirpstack", "things"],
)
async def test_our_own_events_never_come_back_in(broker, server, topic):
    async with (
        MqttForwarder(f"mqtt://{broker.place}/{topic}", format="event") as forwarder,
        listen(server.url(broker.place), ReceiverConfig(other_ports=True)) as receiver,
    ):
        forwarder.forward(receiver)
        with broker.subscriber() as heard:
            publish(broker, server, EUI, 42, record_frames(5), time.time() - 3600, lost=[1])
            await until(lambda: sum(topic == server.topic(EUI, server.kind) for topic, _ in heard) == 4 + 5)
        publish(broker, server, "f" * 16, 7, [b"last"], time.time() - 3600)
        await until(lambda: forwarder.published >= 6)
    assert (receiver.stats.delivered, receiver.stats.dropped) == (6, {})


@pytest.mark.parametrize(
    ("urls", "words"),
    [
        ([], "at least one"),
        (["things://a@127.0.0.1:1?fport=1", "udp://127.0.0.1:0"], "only LoRaWAN"),
        (["things://a@127.0.0.1:1?fport=1", "things://a@127.0.0.1:1?fport=2,1"], "FPort 1 is given twice"),
        (["things://a:x@127.0.0.1:1?fport=1", "things://a:y@127.0.0.1:1?fport=2"], "may differ only in"),
        (
            ["things://a@127.0.0.1:1?fport=1", "things://a@127.0.0.1:1?fport=2&shard=0/2"],
            "may differ only in",
        ),
        (["things://a@127.0.0.1:1?fport=1", "things://a@localhost:1?fport=2"], "may be one application"),
        (
            [f"chirpstack://127.0.0.1:1/{each}?fport=1&client-id=x" for each in (APPLICATION, OTHER)],
            "own client-id",
        ),
        (["things://a@127.0.0.1:1?fport=1&symbol-size=4"], "for FPort 1, .*an interval"),
        (["things://a@127.0.0.1:1?fport=1&interval=1h"], "for FPort 1, .*a symbol size"),
        (["things://a@127.0.0.1:1?fport=1&symbol-size=x&interval=1h"], "for FPort 1, symbol-size: "),
        ([f"things://a@127.0.0.1:1?fport=1&{COMPACT}&scheme=best"], "for FPort 1, scheme: "),
    ],
)
async def test_urls_that_do_not_fit_together_are_refused_before_any_connection(urls, words):
    with pytest.raises(ConfigError, match=words):
        async with listen(urls):
            pass
