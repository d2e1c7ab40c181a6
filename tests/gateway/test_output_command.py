"""`alc receive` with the outputs for a LoRaWAN user's pipeline."""

import json
import time
from base64 import b64encode
from datetime import UTC, datetime

import pytest
from kits.cli_kit import started, wait_for
from kits.endpoint_kit import ANY_PORT
from kits.gateway_kit import PATIENT, Mosquitto, records, scrape, send
from kits.output_kit import codec_file, real_event, web_server

from alc_proto import RecordConfig, RecordSender
from alc_proto.cli.app import execute

CHIRPSTACK = "chirpstack://127.0.0.1:1/8d8ab249-9409-4e41-970f-d2a193797916?fport=42"
THINGS = "things://orchard@127.0.0.1:1?fport=42"
SIMULATE = "--to things+http://127.0.0.1:1?password-file=key"


def publish_all_but_the_second(broker, readings):
    from paho.mqtt.publish import multiple

    device, start, events = RecordSender(RecordConfig(seed=1)), time.time(), []
    for number, data in enumerate(readings):
        fport, payload = device.uplink(data, 2, now=600 * number, room=115)
        event = real_event("chirpstack") | {
            "fCnt": number,
            "fPort": fport,
            "data": b64encode(payload).decode(),
        }
        event["rxInfo"][0]["nsTime"] = datetime.fromtimestamp(start + 600 * number, UTC).isoformat()
        topic = "application/{applicationId}/device/{devEui}/event/up".format(**event["deviceInfo"])
        events += [(topic, json.dumps(event), 1)] * (number != 1)
    multiple(events, "127.0.0.1", broker.port)


@pytest.mark.slow
def test_a_recovered_reading_reaches_a_webhook_through_the_spool_and_a_refused_one_is_kept(tmp_path):
    pytest.importorskip("quickjs", reason="the codec extra is not installed")
    (folder := tmp_path / "a=b").mkdir()
    codec_file(folder, "level")
    (folder / "headers").write_text("Authorization: Bearer s3cret\n")
    (config := folder / "alc.toml").write_text(
        'spool = "alc.spool"\ncodec = "level.js"\nheader = ["@headers"]'
    )
    with (
        Mosquitto(tmp_path) as broker,
        web_server(lambda post: 200 if json.loads(post.body)["object"]["level"] else 422) as (place, posts),
    ):
        source = CHIRPSTACK.replace(":1/", f":{broker.port}/")
        with started("receive", source, "--to", f"http://{place}/in", "--config", config) as receiver:
            receiver.said("listening")
            publish_all_but_the_second(broker, [bytes([level]) for level in range(6)])
            wait_for(lambda: len(posts) == 6)
            assert receiver.stop() == 0 and "5 messages published, 1 refused" in receiver.stderr
    events = [json.loads(post.body) for post in posts]
    marks = {event["object"]["level"]: event["deviceInfo"]["tags"]["alc_recovered"] for event in events}
    assert marks == dict.fromkeys(range(6), "false") | {1: "true"}
    assert (posts[0].path, posts[0].headers["Authorization"]) == ("/in?event=up", "Bearer s3cret")
    [refused] = records((folder / "alc.spool.refused").read_text())
    assert refused["hex"] == "00" and refused["event"] | {"object": events[0]["object"]} == events[0]


def test_a_webhook_gets_jsonl_from_other_links_and_what_it_does_not_take_goes_to_stdout():
    pytest.importorskip("prometheus_client", reason="prometheus-client is not installed")
    env = {"ALC_HEADER": "Authorization: Bearer s3cret\nX-Site: north field"}
    with (
        web_server(lambda post: 400 if b"bad" in post.body else 200) as (place, posts),
        started(
            "receive", ANY_PORT, "--to", f"http://{place}", "--metrics", "127.0.0.1:0", env=env
        ) as gateway,
    ):
        send(gateway.url, [b"bad", b"good"], *PATIENT)
        wait_for(lambda: scrape(gateway)["alc_http_messages_published_total"] and gateway.stdout)
        assert [record["data"] for record in records(gateway.stdout)] == ["bad"]
    assert (json.loads(posts[1].body)["data"], posts[1].headers["X-Site"]) == ("good", "north field")


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        (f"{ANY_PORT} --format event", "--format event is for a LoRaWAN server"),
        (f"{ANY_PORT} --codec a.js", "--codec is for a LoRaWAN server"),
        (f"{THINGS} --codec a.js --format hex", "no place for a codec's values"),
        (f"{THINGS} --codec a.js --codec b.js", "two codecs have no name"),
        (f"{THINGS} --codec sensor=", "has no file"),
        (f"{THINGS} --header A:b", "--header is for a webhook"),
        (f"{CHIRPSTACK} {SIMULATE}", "must come from things://"),
        (f"{THINGS} {SIMULATE} --format jsonl", "leave out --format"),
    ],
)
def test_a_mistake_gets_one_line(capfd, arguments, complaint):
    assert execute(["receive", *arguments.split()]) == 2
    [line] = capfd.readouterr().err.splitlines()
    assert complaint in line


@pytest.mark.parametrize(
    ("arguments", "warns"),
    [
        (f"{THINGS} {SIMULATE}", True),
        (f"{THINGS} {SIMULATE} --only-recovered", False),
        (
            f"{CHIRPSTACK} --to mqtt://127.0.0.1:1/application/{{application}}/device/{{device}}/event/up",
            True,
        ),
        (f"{CHIRPSTACK} --to mqtt://127.0.0.1:1/farm", False),
    ],
)
def test_an_output_that_would_have_each_live_reading_twice_draws_a_warning(
    capfd, monkeypatch, tmp_path, arguments, warns
):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "key").write_text("NNSXS.A.B")
    assert execute(["receive", *arguments.split()]) == 1  # No broker is there.
    assert ("give --only-recovered" in capfd.readouterr().err) == warns
