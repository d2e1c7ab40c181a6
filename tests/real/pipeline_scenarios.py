"""What a user's pipeline gets from each real server, with a wrapped codec and `alc receive` beside it."""

import json
from contextlib import ExitStack

import pytest
from chirpstack_api import integration
from google.protobuf.json_format import Parse
from kits.cli_kit import alc, started, wait_for
from kits.output_kit import web_server

from real.application import FPORT, concurrently
from real.chirpstack import ChirpStack
from real.delivery_scenarios import INTERVAL, RADIO, live_through_faults, report
from real.sensors import CompactSensor, RecordSensor, printed
from real.things import READ, WRITE_UP, Things

pytestmark = pytest.mark.timeout(900)
either = pytest.mark.parametrize("server", [ChirpStack, Things])

BUDGET = ("--feedback-budget", "4/min")
HEX = "bytes.map(function (byte) { return (256 + byte).toString(16).slice(1); }).join('')"
CODEC = f"function decodeUplink({{bytes, fPort}}) {{ return {{data: {{hex: {HEX}, port: fPort}}}}; }}"
OLDER_CODEC = f"function Decoder(bytes, port) {{ return {{hex: {HEX}, port: port}}; }}"


def wrapped(file, source, *options):
    file.write_text(source)
    return alc("wrap-codec", file, "--fport", FPORT, *options).stdout.decode()


def back_to_the_pipeline(application, folder, right=WRITE_UP):
    """The options of docs/guides/lorawan.md."""
    if isinstance(application, Things):
        (folder / "key").write_text(application.api_key(right))
        output = ["--to", "things+http://{}:{}?password-file={}".format(*application.api, folder / "key")]
    else:
        topic = "application/{application}/device/{device}/event/up"
        output = [
            "--to",
            "mqtt://{}:{}/{}".format(*application.broker, topic),
            "--codec",
            folder / "codec.js",
        ]
    return *output, "--only-recovered", "--state-file", folder / "state"


def values_of(device, events):
    """The reading and the port that the codec gave, for each of the device's events that has values."""
    found = []
    for event in events:
        eui = event["deviceInfo"]["devEui"] if "deviceInfo" in event else event["end_device_ids"]["dev_eui"]
        values = event.get("object") or event.get("uplink_message", {}).get("decoded_payload")
        if eui.lower() == device.eui and values and values["hex"]:
            found.append((bytes.fromhex(values["hex"]), values["port"]))
    return found


def live(application, sensor, events):
    """Returns the readings that should all be there by now."""
    live_through_faults(application, sensor)
    report(sensor, 20)
    due = set(sensor.taken)
    while not due <= dict(values_of(sensor.device, events())).keys() and len(sensor.taken) < len(due) + 40:
        sensor.report()
    return due


def lacking(sensor, due, events):
    """No reading may be wrong or repeated."""
    values = values_of(sensor.device, events)
    print(
        f"{sensor.device.name}: {len(sensor.taken)} taken, {sensor.device.heard} heard, {len(values)} decoded"
    )
    assert len(dict(values)) == len(values) > sensor.device.heard
    assert all(port == (sensor.taken[reading][0] or FPORT) for reading, port in values)
    return due - dict(values).keys()


@either
@pytest.mark.parametrize("profile", [RecordSensor, CompactSensor])
def test_the_servers_own_subscribers_get_each_reading_once(server, profile, tmp_path):
    size = ("--symbol-size", CompactSensor.SIZE) * (profile is CompactSensor)
    codecs = [wrapped(tmp_path / "codec.js", source, *size) for source in (OLDER_CODEC, CODEC)]
    with server() as application:
        options = *back_to_the_pipeline(application, tmp_path), *BUDGET, *size
        with application.receiver(*options, *("--interval", f"{INTERVAL}s") * bool(size)) as receiver:
            sensors = [profile(application.add_device(codec=codec, **RADIO)) for codec in codecs]
            due = concurrently(
                lambda each: live(application, each, lambda: application.bodies("up")), sensors
            )
            assert receiver.stop() == 0
            print(receiver.stderr, alc("status", tmp_path / "state").stdout.decode())
    lost = sum(len(lacking(*each, application.bodies("up"))) for each in zip(sensors, due, strict=True))
    assert lost <= 0.05 * sum(map(len, due)) * bool(size)


def test_one_process_feeds_a_webhook_from_both_servers_through_its_outage(tmp_path):
    (tmp_path / "codec.js").write_text(CODEC)
    taken = []

    def answer(post):
        if 20 < len(posts) < 30:
            return 503
        taken.append(post)
        return 204

    def events():
        return [json.loads(post.body) for post in list(taken)]

    with ExitStack() as stack:
        place, posts = stack.enter_context(web_server(answer))
        applications = [stack.enter_context(server()) for server in (ChirpStack, Things)]
        files = (
            "--codec",
            tmp_path / "codec.js",
            "--spool",
            tmp_path / "spool",
            "--state-file",
            tmp_path / "s",
        )
        urls = [application.url() for application in applications]
        receiver = stack.enter_context(
            started("receive", *urls, "--to", f"http://{place}/in", *files, *BUDGET)
        )
        receiver.said("listening on")
        sites = [(each, RecordSensor(each.add_device(**RADIO))) for each in applications]
        due = concurrently(lambda site: live(*site, events), sites)
        assert receiver.stop() == 0
        print(receiver.stderr)
    assert not any(lacking(sensor, each, events()) for (_, sensor), each in zip(sites, due, strict=True))
    assert {post.path for post in taken} == {"/in?event=up", "/in"}
    for post in taken:
        if post.path.endswith("event=up"):
            assert Parse(post.body, integration.UplinkEvent()).device_info.tags["site"] == "north"


@either
def test_the_wrapper_passes_on_live_readings_and_other_frames_without_a_receiver(server, tmp_path):
    with server() as application:
        sensor = RecordSensor(application.add_device(codec=wrapped(tmp_path / "codec.js", CODEC)))
        sensor.device.join()
        report(sensor, 5)
        sensor.device.send(7, b"another port")
        sensor.device.send(FPORT, b"other firmware")
    live_readings = [(reading, fport) for reading, (fport, _) in sensor.taken.items()]
    others = [(b"another port", 7), (b"other firmware", FPORT)]
    assert values_of(sensor.device, application.bodies("up")) == live_readings + others


def test_a_reading_that_the_simulate_call_refuses_is_kept_and_the_right_is_named(tmp_path):
    with (
        Things() as application,
        application.receiver(*back_to_the_pipeline(application, tmp_path, READ)) as receiver,
    ):
        sensor = RecordSensor(application.add_device())
        sensor.device.join()
        for is_lost in (0, 0, 1, 0, 0, 0, 0):
            sensor.device.loss = is_lost
            sensor.report()
        receiver.said(WRITE_UP)
        assert receiver.stop() == 1
        assert [line["hex"] for line in wait_for(lambda: printed(receiver))] == [list(sensor.taken)[2].hex()]
