"""The stand-ins publish events with the fields and types of the real servers' events.

Each line of a file in kits/lorawan/events is a topic and a body, as ChirpStack 4.19.0 or The Things Stack
3.32.1 published them for a simulated device.
"""

import json
import re
from pathlib import Path

import pytest
from kits.lorawan import chirpstack, things
from kits.lorawan.server import FPORT, Fate

EVENTS = Path(things.__file__).with_name("events")
EUI = "70b3d57ed005a1c4"
NOW = 1_800_000_000.25
CODEC_RESULTS = {"object", "decoded_payload"}  # The stand-ins run no codec.
TEXT_TYPES = {
    "time with an offset": r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d+)?\+00:00",
    "time with a Z": r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d+)?Z",
    "UUID": r"[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}",
    "duration": r"\d+(\.\d+)?s",
    "EUI in lower case": r"[0-9a-f]{16}",
    "EUI in upper case": r"[0-9A-F]{16}",
}


def fields(value, path=""):
    """Yields the path and the type of each value. JSON has one type for all numbers."""
    if isinstance(value, dict) and value:
        for name in value.keys() - CODEC_RESULTS:
            yield from fields(value[name], f"{path}.{name}")
    elif isinstance(value, list):
        for member in value:
            yield from fields(member, f"{path}[]")
    elif isinstance(value, str):
        yield path, next((name for name, form in TEXT_TYPES.items() if re.fullmatch(form, value)), "text")
    else:
        yield path, "number" if type(value) in (int, float) else type(value).__name__


def shapes(events):
    """For each kind of event, the sets of fields with which it came."""
    found = {}
    for topic, text in events:
        event = json.loads(text)
        kind = re.fullmatch(r"(?:application/[^/]+/device|v3/[^/]+/devices)/[^/]+/(.+)", topic)[1]
        cause = event.get("code") or event.get("downlink_failed", {}).get("error", {}).get("name")
        detail = "simulated" if event.get("simulated") else cause
        found.setdefault(f"{kind} {detail}" if detail else kind, set()).add(frozenset(fields(event)))
    return found


def real(name):
    return shapes(line.split(" ", 1) for line in (EVENTS / name).read_text().splitlines())


def play(server, topic, command):
    """Make a stand-in publish every kind of event that it has."""
    server.register(EUI)
    server.join(EUI, NOW)
    for counter, port, payload in (0, FPORT, b"a"), (1, FPORT, b"b"), (2, FPORT, b""), (3, 0, b""):
        server.uplink(EUI, counter, port, payload, NOW)
    server.uplink(EUI, 9, FPORT, b"after a loss", NOW)
    server.report_status(EUI, NOW)
    server.enqueue(EUI, FPORT, b"too long", NOW)
    server.window(EUI, NOW, Fate.DISCARDED)
    for time, fate in (NOW, Fate.REFUSED), (NOW, Fate.SENT), (NOW + 1e8, Fate.SENT):
        server.apply(server.parse(topic, json.dumps(command)), NOW)
        server.window(EUI, time, fate)
    return server.events


def chirpstack_events():
    topic = f"application/{chirpstack.APPLICATION}/device/{EUI}/command/down"
    command = {"devEui": EUI, "fPort": FPORT, "data": "AQI=", "expiresAt": "2027-02-01T00:00:00Z"}
    servers = chirpstack.ChirpStack(), chirpstack.ChirpStack(radio_clock_error=-3600)
    return [event for server in servers for event in play(server, topic, command)]


def things_events():
    downlink = {"f_port": FPORT, "frm_payload": "AQI=", "priority": "NORMAL", "correlation_ids": ["mine"]}
    return play(things.Things(), f"v3/{things.USER}/devices/sensor-0/down/push", {"downlinks": [downlink]})


@pytest.mark.parametrize(
    ("events", "name", "only_real", "only_stand_in"),
    [
        (
            chirpstack_events,
            "chirpstack.txt",
            {"event/log UPLINK_CODEC", "event/log UPLINK_F_CNT_RETRANSMISSION"},
            set(),
        ),
        # The real server was built without geolocation.
        (things_events, "things.txt", {"up simulated", "down/failed transmission"}, {"location/solved"}),
    ],
)
def test_each_kind_of_event_has_the_real_fields_and_types(events, name, only_real, only_stand_in):
    ours, theirs = shapes(events()), real(name)
    assert theirs.keys() - ours.keys() == only_real
    assert ours.keys() - theirs.keys() == only_stand_in
    for kind in sorted(ours.keys() & theirs.keys()):
        assert frozenset.union(*ours[kind]) == frozenset.union(*theirs[kind]), kind
        assert ours[kind] == theirs[kind], f"{kind} leaves out other fields than the real one"
