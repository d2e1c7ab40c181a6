"""`alc decode`, on the logs of both servers' stand-ins."""

import pytest

pytest.importorskip("chirpstack_api", reason="chirpstack-api is not installed")

import gzip
import json
import os
import re
from base64 import b64encode
from datetime import datetime
from functools import cache
from pathlib import Path
from random import Random
from typing import NamedTuple

from kits.log_kit import lines
from kits.lorawan.chirpstack import ChirpStack
from kits.lorawan.device import PythonDevice
from kits.lorawan.exports import INTERVAL, Recording
from kits.lorawan.things import Things

from alc_proto import RecordConfig, RecordSender, SenderConfig
from alc_proto.cli.app import execute
from alc_proto.logs.source import LONGEST

BARN, GATE, PUMP = (f"00aa00bb00cc000{number}" for number in (1, 2, 3))
REAL_EVENTS = Path(__file__).parents[1] / "kits" / "lorawan" / "events"
COMPACT = "--fport 42 --symbol-size 4 --interval 10min"

both_servers = pytest.mark.parametrize("server", [ChirpStack, Things])


class Result(NamedTuple):
    status: int
    out: str
    error: str

    @property
    def readings(self):
        assert self.status == 0, self.error
        return [json.loads(line) for line in self.out.splitlines()]

    @property
    def data(self):
        return [reading["hex"] for reading in self.readings]


@pytest.fixture
def decode(capfd, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    for name in [name for name in os.environ if name.startswith("ALC_")]:
        monkeypatch.delenv(name)

    def run(*contents, flags=""):
        names = [f"log{number}" for number in range(len(contents))]
        for name, content in zip(names, contents, strict=True):
            Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return Result(execute(["decode", *names, *flags.split()]), *capfd.readouterr())

    return run


@cache
def fleet(server):
    """Two devices lose frames, and every reading can be recovered."""
    log = Recording(server())
    log.add_records(BARN, 24, outage={3, 4, 11})
    log.add_records(GATE, 24, outage={0, 7})
    return log


def assert_true_and_in_order(result, log):
    assert len(set(result.data)) == len(result.data)
    assert log.heard() <= set(result.data) <= log.readings.keys()
    times = [datetime.fromisoformat(reading["taken_at"]).timestamp() for reading in result.readings]
    assert times == sorted(times)
    assert times == pytest.approx([log.readings[data].time for data in result.data], abs=60, rel=0)


@both_servers
def test_lost_readings_are_recovered_and_all_come_in_order_of_time(decode, server):
    log = fleet(server)
    result = decode(log.subscribed())
    assert_true_and_in_order(result, log)
    assert {each["hex"] for each in result.readings if each["recovered"]} == log.readings.keys() - log.heard()
    assert {(each["dev_eui"], each["fport"]) for each in result.readings} == {(BARN, 2), (GATE, 2)}
    assert (
        result.error == "48 readings from 2 devices, 5 of them recovered, 0 still missing; skipped nothing\n"
    )


def test_uplinks_that_are_left_out_for_their_port_are_counted(decode):
    events = fleet(Things).events()
    uplink = next(event for event in events if "uplink_message" in event)
    other = uplink | {"uplink_message": uplink["uplink_message"] | {"f_port": 43, "frm_payload": "YWJj"}}
    other["end_device_ids"] = other["end_device_ids"] | {"dev_eui": "F" * 16}
    assert "1 uplink on FPort 43 gave no reading" in decode(lines([*events, other])).error


FORMS = {
    "lines": lines,
    "newest first": lambda events: lines(events[::-1]),
    "shuffled": lambda events: lines(Random(1).sample(events, len(events))),
    "array": json.dumps,
    "indented array": lambda events: json.dumps(events, indent=2),
    "storage": lambda events: lines({"result": event} for event in events),
    "wrapped list": lambda events: json.dumps({"total": len(events), "result": events}),
    "large wrapper": lambda events: json.dumps(
        {"total": 1, "result": [*["x" * LONGEST] * 2, *events], "a": 1}
    ),
    "in strings": lambda events: lines({"topic": "up", "payload": json.dumps(event)} for event in events),
    "server-sent": lambda events: "".join(f"data: {json.dumps(event)}\n\n" for event in events),
    "times from a database": lambda events: re.sub(
        r"(-\d\d)T([\d:.]+)(Z|\+00:00)", r"\1 \2+0000", lines(events)
    ),
    "gzip": lambda events: gzip.compress(lines(events).encode()),
    "utf-16": lambda events: lines(events).encode("utf-16"),
}


@both_servers
@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_export_gives_the_same(decode, server, form):
    log = fleet(server)
    assert decode(FORMS[form](log.events())) == decode(log.subscribed())


def test_a_consoles_export_gives_each_uplink_once_and_never_before_its_decryption(decode):
    def shown(name, event):
        return {"name": name, "data": {"@type": "type.googleapis.com/ttn.lorawan.v3.ApplicationUp"} | event}

    log, console = fleet(Things), []
    for event in log.events():
        if uplink := event.get("uplink_message"):
            encrypted = event | {"uplink_message": uplink | {"frm_payload": "c2VjcmV0"}}
            console += [shown("ns.up.data.forward", encrypted), shown("as.up.data.forward", event)]
    assert decode(json.dumps(console), flags="--format event") == decode(
        log.subscribed(), flags="--format event"
    )


def test_files_may_overlap_though_one_names_no_session_keys(decode):
    log = fleet(Things)
    stored = [event for event in log.events()[10:] if "uplink_message" in event]
    for event in stored:
        del event["uplink_message"]["session_key_id"]
    result = decode(lines(stored), lines(log.events()[:20]))
    assert result.out == decode(log.subscribed()).out
    assert "skipped 10 repeated events" in result.error


def test_both_servers_and_two_ports_may_be_in_one_log(decode):
    first, second = fleet(ChirpStack), Recording(Things(), seed=1)
    second.add_records(PUMP, 12, outage={5}, fport=7)
    both = first.subscribed() + second.subscribed()
    assert set(decode(both).data) == first.readings.keys() | second.readings.keys()
    assert set(decode(both, flags="--fport 7").data) == second.readings.keys()


@both_servers
@pytest.mark.parametrize("is_answered", [True, False])
def test_a_log_may_begin_in_the_middle_of_a_run(decode, server, is_answered):
    log = Recording(server())
    log.add_records(BARN, 130, loss=0.2, outage=range(70, 85), first=50, is_answered=is_answered)
    result = decode(log.subscribed())
    assert_true_and_in_order(result, log)
    taken = list(log.readings)
    missing = taken.index(result.data[-1]) + 1 - taken.index(result.data[0]) - len(result.data)
    assert f", {missing} still missing" in result.error
    assert not is_answered or set(taken[70:85]) <= set(result.data)


def test_no_reading_is_lost_to_probation_where_the_rest_of_the_log_vouches_for_it(decode):
    log = Recording(ChirpStack())
    log.add_records(BARN, 100, outage=range(11, 95), first=10, is_answered=True)
    log.add_records(GATE, 11, first=10, is_answered=True)
    assert_true_and_in_order(decode(log.subscribed()), log)


def test_a_lone_frame_that_nothing_vouches_for_is_counted_and_not_believed(decode):
    log = Recording(ChirpStack())
    log.add_records(GATE, 11, first=10, is_answered=True)
    result = decode(log.subscribed())
    assert result.readings == [] and result.error.endswith("dropped 1 unproven\n")


def test_a_foreign_payload_that_passes_the_check_does_not_make_its_port_ours(decode):
    rng, log = Random(1), Recording(ChirpStack())
    by_chance = RecordSender(RecordConfig(seed=1)).uplink(b"fake", now=0, room=51)[1]
    payloads = [by_chance, *(rng.randbytes(12) for _ in range(5))]
    log.add_records(BARN, 3)
    log.add_payloads(PUMP, 42, payloads)
    assert set(decode(log.subscribed()).data) == log.readings.keys()
    others = set(decode(log.subscribed(), flags="--other-ports").data) - log.readings.keys()
    assert others == {payload.hex() for payload in payloads}


@both_servers
@pytest.mark.parametrize(
    "damage",
    [
        lambda line: line[:200],
        lambda line: line[200:],
        lambda line: line.replace(":", ": oops", 3),
        lambda line: line.replace('"data": "', '"data": "!').replace('"frm_payload": "', '"frm_payload": "!'),
    ],
)
def test_a_damaged_line_is_counted_and_its_reading_recovered(decode, server, damage):
    log = fleet(server)
    rows = lines(log.events()).splitlines()
    rows[6] = damage(rows[6])
    result = decode("\n".join(rows))
    assert set(result.data) == log.readings.keys()
    assert "log0: line 7: " in result.error and "skipped 1 unreadable line\n" in result.error


@pytest.mark.parametrize("form", ["array", "indented array", "wrapped list"])
def test_a_list_that_is_damaged_or_cut_off_gives_its_whole_events(decode, form):
    events = fleet(ChirpStack).events()
    text = FORMS[form](events).replace('"fCnt": 8,', '"fCnt": ,', 1)[:-100]
    whole = [
        event for event in events[:-1] if (event["deviceInfo"]["devEui"], event.get("fCnt")) != (BARN, 8)
    ]
    assert decode(text).readings == decode(lines(whole)).readings


@both_servers
def test_events_that_we_published_are_not_taken_for_frames(decode, server):
    log = fleet(server)
    published = decode(log.subscribed(), flags="--format event").out
    result = decode(log.subscribed(), published, flags="--other-ports")
    assert result.out == decode(log.subscribed()).out
    assert "skipped 48 other events" in result.error


def test_only_recovered_leaves_out_the_rest(decode):
    log = fleet(Things)
    result = decode(log.subscribed(), flags="--only-recovered --format hex")
    assert set(result.out.split()) == log.readings.keys() - log.heard()


def test_a_codec_fills_in_the_servers_event(decode):
    pytest.importorskip("quickjs")
    Path("codec.js").write_text("function decodeUplink(input) { return {data: {first: input.bytes[0]}}; }")
    log = fleet(ChirpStack)
    events = decode(log.subscribed(), flags="--codec codec.js").readings
    assert {event["data"]: event["object"]["first"] for event in events} == {
        b64encode(data).decode(): data[0] for data in map(bytes.fromhex, log.readings)
    }


@both_servers
@pytest.mark.parametrize("first", [0, 20])
def test_the_compact_profile_is_decoded_with_its_settings(decode, server, first):
    config = SenderConfig(compact=True, symbol_size=4, interval=INTERVAL, airtime="lorawan:eu868,sf=7")
    device, log = PythonDevice(config), Recording(server())
    device.boot(0, 0.0)
    readings = [Random(number).randbytes(4) for number in range(40)]
    frames = [device.uplink(reading, 0.0) for reading in readings]
    log.add_payloads(BARN, 42, [None if n < first or n == 25 else frame for n, frame in enumerate(frames)])
    data = decode(log.subscribed(), flags=COMPACT).data
    assert len(data) >= 40 - first and data == [reading.hex() for reading in readings[-len(data) :]]


def test_a_warning_is_not_repeated_for_each_device(decode, caplog):
    log = Recording(ChirpStack())
    log.add_records(PUMP, 2)
    result = decode(foreign(), log.subscribed(), flags="--fport 42 --fport 1 --fport 85")
    assert result.error.endswith("dropped 3 foreign\n")
    assert caplog.text.count("are not records") == 1


def test_the_real_servers_events_are_read(decode):
    result = decode(*(path.read_text() for path in sorted(REAL_EVENTS.iterdir())), flags=COMPACT)
    assert result.data == ["00000000", "00000001", "00000000"]
    assert "unreadable" not in result.error


def without_payloads():
    return lines(
        {name: each for name, each in event.items() if name != "data"} for event in fleet(ChirpStack).events()
    )


def foreign():
    log = Recording(Things())
    log.add_payloads(BARN, 1, [b"one", b"two"])
    log.add_payloads(GATE, 85, [b"three"])
    return log.subscribed()


@pytest.mark.parametrize(
    ("content", "flags", "words"),
    [
        (foreign, "", "no frame of ours. Its payloads are on FPort 1 (2 uplinks), 85 (1 uplink)"),
        (foreign, "--other-ports", "no frame of ours"),
        (foreign, "--symbol-size 4 --interval 10min", "--fport 42"),
        (foreign, "--symbol-size 4 --fport 42", "needs the devices' --interval"),
        (lambda: fleet(Things).subscribed(), "--fport 9", "those on 42 are records, so leave out --fport"),
        (lambda: foreign().replace('"f_port"', '"app_s_key": {"a": 1}, "f_port"'), "", "still encrypted"),
        (lambda: fleet(Things).subscribed(), COMPACT, "leave out --symbol-size and --fport"),
        (without_payloads, "", "none of its uplinks has a payload"),
        (lambda: f"devEui,fCnt,fPort,data\n{BARN},1,42,AQI=\n", "", "CSV tables"),
        (lambda: lines([{"deviceInfo": {"devEui": BARN}, "margin": 7}]), "", "export the uplinks"),
        (lambda: lines([{"deviceInfo": {"devEui": BARN}, "fCnt": 7}]), "", "line 1: it has no devAddr"),
        (lambda: "", "", "no uplink"),
    ],
)
def test_a_log_that_gives_nothing_says_why(decode, content, flags, words):
    status, out, error = decode(content(), flags=flags)
    assert (status, out, error.count("\n")) == (2, "", 1)
    assert words in error
