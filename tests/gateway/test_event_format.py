"""A reading as its server's own event: the fields, the codecs, the topics and the spool."""

import json
import sqlite3
from contextlib import closing

import pytest
from kits.cli_kit import PATIENCE
from kits.gateway_kit import Mosquitto
from kits.link_kit import until
from kits.output_kit import codec_file, reading, real_event

from alc_proto import ConfigError, Message
from alc_proto.gateway import MqttForwarder
from alc_proto.gateway.formats import Renderer
from alc_proto.gateway.spool_file import SpoolFile

pytestmark = pytest.mark.one_loop
either = pytest.mark.parametrize("server", ["chirpstack", "things"])
TIME = "2026-12-25T01:30:00.000Z"
APPLICATION, EUI = "8d8ab249-9409-4e41-970f-d2a193797916", "7e10154440f0c54a"


def rendered(message, form="event", codecs=()):
    return json.loads(Renderer(form, codecs).render(message))


def values_in(event):
    return event.get("uplink_message", event).get("object" if "deviceInfo" in event else "decoded_payload")


@pytest.fixture
def folder(tmp_path):
    pytest.importorskip("quickjs", reason="the codec extra is not installed")
    return tmp_path


def test_chirpstacks_event_differs_only_in_the_reading_and_our_tags():
    expected = real_event("chirpstack") | {"fPort": 2, "data": "FQ==", "time": TIME}
    expected["deviceInfo"]["tags"] |= {"alc_recovered": "false", "alc_estimated": "false"}
    del expected["object"]
    assert rendered(reading("chirpstack")) == expected


def test_the_things_stacks_event_differs_only_in_the_reading_and_our_ids():
    expected = real_event("things") | {"received_at": TIME}
    expected["correlation_ids"].append("alc-proto:reading:abc:7")
    expected["uplink_message"] |= {"f_port": 2, "frm_payload": "FQ==", "received_at": TIME}
    del expected["uplink_message"]["decoded_payload"]
    event = real_event("things")
    event["uplink_message"] |= {"decoded_payload_warnings": ["odd"], "normalized_payload": [{}]}
    assert rendered(reading(event)) == expected


def test_a_recovered_reading_is_marked_and_has_a_lasting_id_of_its_own():
    first, second = (rendered(reading("chirpstack", seq, recovered=True)) for seq in (7, 8))
    assert first["deduplicationId"] == "bc561026-c0bd-58f8-830f-e89ce076fbe2" != second["deduplicationId"]
    assert first["deviceInfo"]["tags"] == {"site": "north", "alc_recovered": "true", "alc_estimated": "false"}

    event = rendered(reading("things", recovered=True, estimated=True))
    assert event["correlation_ids"][-2:] == ["alc-proto:recovered", "alc-proto:estimated"]
    assert "consumed_airtime" not in event["uplink_message"]


def test_a_strict_protobuf_parser_takes_chirpstacks_event(folder):
    integration = pytest.importorskip("chirpstack_api.integration", reason="chirpstack-api is not installed")
    from google.protobuf.json_format import Parse

    message = reading("chirpstack", recovered=True, estimated=True)
    event = Parse(Renderer("event", [codec_file(folder, "level")]).render(message), integration.UplinkEvent())
    assert (event.data, event.f_port, event.object["level"]) == (b"\x15", 2, 21)
    assert event.time.ToDatetime(message.taken_at.tzinfo) == message.taken_at


@either
def test_the_servers_values_stay_only_if_they_are_the_readings_and_we_have_no_codec(server, folder):
    assert values_in(rendered(reading(server, data=b"x", fport=1))) == values_in(real_event(server))
    assert values_in(rendered(reading(server, data=b"x", fport=2))) is None
    whole = reading(server, data=b"x", fport=1)
    assert values_in(rendered(whole, codecs=[codec_file(folder, "a")])) == {"a": 120, "port": 1}


@either
def test_a_reading_without_a_port_has_its_events(server, folder):
    assert values_in(rendered(reading(server, fport=None), codecs=[codec_file(folder, "a")]))["port"] == 1


@pytest.mark.parametrize("junk", [None, 5, "text", [1], {"a": []}])
def test_fields_of_the_wrong_type_do_no_harm(junk):
    info = dict.fromkeys(["tags", "deviceName", "applicationId", "deviceProfileName"], junk)
    event = rendered(reading({"deviceInfo": info, "fPort": junk, "data": junk}))
    assert (event["data"], event["deviceInfo"]["tags"]["alc_recovered"]) == ("FQ==", "false")

    uplink = dict.fromkeys(["version_ids", "network_ids", "f_port"], junk)
    ids = {"application_ids": junk, "device_id": junk}
    event = rendered(reading({"end_device_ids": ids, "correlation_ids": junk, "uplink_message": uplink}))
    assert (event["uplink_message"]["f_port"], event["correlation_ids"][-1]) == (2, "alc-proto:reading:abc:7")


def test_a_message_without_an_event_is_given_as_jsonl():
    assert rendered(reading(None)) == rendered(reading("things"), "jsonl")


@pytest.mark.parametrize(
    ("server", "names"),
    [
        ("chirpstack", [EUI.upper(), "one", "sensor", "35464115-b9b4-4ef1-b00d-4da0690367c9", "farm", ""]),
        ("things", ["one", "acme/probe", "probe", "orchard-b3f130", ""]),
    ],
)
def test_the_codec_with_the_most_specific_name_decodes(server, names, folder):
    event = real_event(server)
    event.get("uplink_message", {})["version_ids"] = {"brand_id": "acme", "model_id": "probe"}
    right, wrong = codec_file(folder, "right"), codec_file(folder, "wrong")
    for first, name in enumerate(names):
        codecs = [*(f"{other}={wrong}" for other in ["stranger", *names[first + 1 :]]), f"{name}={right}"]
        assert rendered(reading(event), "jsonl", codecs)["decoded"] == {"right": 21, "port": 2}


def test_a_profile_without_a_codec_gets_one_warning(folder, caplog):
    renderer = Renderer("jsonl", [f"other={codec_file(folder, 'a')}"])
    assert [json.loads(renderer.render(reading("chirpstack")))["decoded"] for _ in range(2)] == [None, None]
    [warning] = caplog.messages
    assert "profile 'sensor'" in warning


def test_a_mistyped_name_shows_in_which_codec_serves_the_profile(folder, caplog):
    renderer = Renderer("event", [f"sensr={codec_file(folder, 'a')}", codec_file(folder, "b")])
    assert all("b" in values_in(json.loads(renderer.render(reading("chirpstack")))) for _ in range(2))
    [warning] = caplog.messages
    assert "profile 'sensor'" in warning and "b.js decodes" in warning


@pytest.mark.parametrize(("use", "warnings"), [("input.variables.offset", 1), ("input.variables && 0", 0)])
def test_a_codec_that_reads_device_variables_gets_one_warning(folder, caplog, use, warnings):
    (file := folder / "a.js").write_text(f"function decodeUplink(input) {{ return {{data: {{a: {use}}}}}; }}")
    renderer = Renderer("event", [str(file)])
    for server in ("chirpstack", "chirpstack", "things"):
        renderer.render(reading(server))
    assert ["device variables" in each for each in caplog.messages] == [True] * warnings


@either
@pytest.mark.parametrize("is_decoded_later", [False, True])
def test_recovered_readings_that_lack_the_servers_values_get_one_warning(server, is_decoded_later, caplog):
    renderer = Renderer("event", is_decoded_later=is_decoded_later)
    for _ in range(2):
        renderer.render(reading(server, recovered=True))
    assert ["--codec" in each for each in caplog.messages] == [True] * (not is_decoded_later)


@either
def test_a_codec_that_fails_loses_no_reading(server, folder, caplog):
    (file := folder / "bad.js").write_text("function decodeUplink(input) { throw new Error('boom'); }")
    renderer = Renderer("event", [str(file)])
    assert [json.loads(renderer.render(reading(server))) for _ in range(2)] == [rendered(reading(server))] * 2
    [warning] = caplog.messages
    assert all(part in warning for part in (str(file), EUI, "'one'", "boom"))


def test_a_codecs_warnings_go_where_the_things_stack_puts_them(folder):
    (file := folder / "a.js").write_text("function decodeUplink() { return {data: {}, warnings: ['low']}; }")
    event = rendered(reading("things"), codecs=[str(file)])
    assert event["uplink_message"]["decoded_payload_warnings"] == ["low"]


@pytest.mark.slow
async def test_each_topic_is_filled_in_as_the_server_would(tmp_path):
    hosted, hostile = real_event("things"), real_event("things")
    hosted["uplink_message"]["network_ids"]["tenant_id"] = "ttn"
    hostile["end_device_ids"] |= {
        "device_id": "a/+/#\0{device}",
        "application_ids": {"application_id": "$SYS"},
    }
    cases = [
        ("application/{application}/device/{device}/event/up", "event", reading("chirpstack")),
        ("v3/{application}/devices/{device}/up", "jsonl", reading(hosted)),
        ("farm", "event", reading("things")),
        ("farm", "jsonl", reading("things")),
        ("{application}/{device}/{dev_eui}", "event", reading(hostile)),
        ("farm", "event", reading(None)),
        ("{site}", "text", Message(b"21.5", 7, 1, 0, False)),
    ]
    with Mosquitto(tmp_path) as broker, broker.subscriber() as heard:
        for topic, form, message in cases:
            async with MqttForwarder(f"{broker.url}/{topic}", format=form, grace=PATIENCE) as forwarder:
                forwarder.buffer.put(message)
        await until(lambda: len(heard) == len(cases))
    assert [topic for topic, _ in heard] == [
        f"application/{APPLICATION}/device/{EUI}/event/up",
        "v3/orchard-b3f130@ttn/devices/one/up",
        "farm/orchard-b3f130/one",
        f"farm/{EUI}",
        f"_SYS/a______device_/{EUI}",
        f"farm/unknown/{EUI}",
        "{site}/7",
    ]
    assert json.loads(heard[0][1]) == rendered(reading("chirpstack"))


@pytest.mark.parametrize(
    ("topic", "form"), [("{devEui}", "event"), ("{application}/{dev}", "jsonl"), ("{device", "event")]
)
def test_a_mistyped_placeholder_is_an_error(topic, form):
    pytest.importorskip("paho.mqtt", reason="paho-mqtt is not installed")
    with pytest.raises(ConfigError, match="not one of the placeholders"):
        MqttForwarder(f"mqtt://127.0.0.1/{topic}", format=form)


def stored(path, message, keeps_events):
    """The version and row on disk, and the message after a restart."""
    with closing(SpoolFile(path, 10**6, keeps_events)) as spool:
        spool.open()
        spool.append([message])
    with closing(sqlite3.connect(path)) as database:
        [(version,)] = database.execute("PRAGMA user_version")
        [(about,)] = database.execute("SELECT about FROM messages")
    with closing(SpoolFile(path, 10**6)) as spool:
        spool.open()
        [(row, again)] = spool.read(0, 10)
        spool.remove([row])
    return version, about, again


def test_the_spool_keeps_an_event_only_if_asked_and_then_has_version_2_until_it_is_empty(tmp_path):
    path, message = tmp_path / "alc.spool", reading("things", fport=None, recovered=True, estimated=True)
    version, _, again = stored(path, message, keeps_events=True)
    assert (version, again, again.event) == (2, message, message.event)

    version, about, again = stored(path, message, keeps_events=False)
    assert (version, again, again.event) == (1, message, None)
    assert about == f"{int(EUI, 16)},abc,7,1,{EUI},2026-12-25T01:30:00+00:00"

    assert stored(path, reading(None), keeps_events=False)[0] == 2  # Version 1 has no FPort.
