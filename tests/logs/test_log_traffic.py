"""The ports, payload sizes and interval that a log tells of."""

import base64
import pickle
import random
from pathlib import Path

import pytest
from kits.log_kit import EUI, column, lines

from alc_proto.channels import parse_channel
from alc_proto.logs.traffic import Traffic

CASES = Path(__file__).parent / "cases"
START = 1_700_000_000


@pytest.fixture(scope="module")
def traffic(saved):
    return lambda content, options="": parse_channel(f"trace:{saved(content)}{options}").traffic


def encoded(payload):
    return base64.b64encode(payload).decode()


def chirpstack3(counter, port, payload):
    event = {"devEUI": EUI, "fCnt": counter, "fPort": port, "data": encoded(payload) or None}
    return event | {"publishedAt": START + 600 * counter, "rxInfo": [{"rssi": -90}]}


def chirpstack4(counter, port, payload, eui=EUI):
    event = {"deviceInfo": {"devEui": eui}, "fCnt": counter, "fPort": port, "data": encoded(payload)}
    return event | {"time": START + 600 * counter, "rxInfo": [{"rssi": -90}]}


def things_stack(counter, port, payload):
    message = {"f_cnt": counter, "f_port": port, "frm_payload": encoded(payload)}
    return {
        "end_device_ids": {"dev_eui": EUI},
        "received_at": START + 600 * counter,
        "uplink_message": {name: value for name, value in message.items() if value},
    }


def helium(counter, port, payload):
    event = {"dev_eui": EUI, "fcnt": counter, "port": port, "payload": encoded(payload)}
    return event | {"payload_size": len(payload), "reported_at": 1000 * (START + 600 * counter)}


@pytest.mark.parametrize("event", [chirpstack3, chirpstack4, things_stack, helium])
@pytest.mark.parametrize("order", [list, reversed, lambda rows: random.Random(1).sample(rows, len(rows))])
def test_a_servers_application_uplinks_count_once_each(traffic, event, order):
    heard = [(n, 2, b"hello") for n in (0, 1, 1, 4, 5, 9, 9, 9, 10)]
    heard += [(11, 0, b""), (12, 0, b"\x03\x07"), (13, 224, b"test"), (15, 7, bytes(12))]
    assert traffic(lines(order([event(*each) for each in heard]))) == Traffic({(2, 5): 6, (7, 12): 1}, 600)


def test_only_the_chosen_device_counts(traffic):
    log = lines(
        each for n in range(5) for each in (chirpstack4(n, 1, b"a"), chirpstack4(3 * n, 9, b"bc", "f" * 16))
    )
    assert traffic(log, f",device={EUI}").payloads == {(1, 1): 5}


@pytest.mark.parametrize("event", [chirpstack4, things_stack])
def test_a_servers_zeros_are_base64_though_they_look_like_hex(traffic, event):
    assert traffic(lines(event(n, 1, bytes(6)) for n in range(3))).payloads == {(1, 6): 3}


def test_a_servers_events_that_were_rewritten_in_hex_are_not_read_as_base64(traffic):
    assert traffic(lines(chirpstack4(n, 1, b"") | {"data": "01ab02cd"} for n in range(3))).payloads == {}


@pytest.mark.parametrize(
    ("title", "cells", "sizes"),
    [
        ("data", ["01ab02", "01ab02cd"], [3, 4]),
        ("payload", ["01 AB", "01:AB:02"], [2, 3]),
        ("payload", ["0x01ab02", "0x01ab02cd03"], [3, 5]),
        ("data", ["AAAA", "AQI="], [3, 2]),
        ("payload_hex", ["0102", "01020304"], [2, 4]),
        ("Payload (base64)", ["AAAA", "AAAAAAAA"], [3, 6]),
        ("Payload size (bytes)", ["8", "9.0"], [8, 9]),
        ("size", ["8", ""], [8]),
        ("data", ["01ab", "01ab02cd"], []),
        ("data", ["01ab02", "AQI="], []),
        ("data", ["21", "22"], []),
        ("payload", ["door open", "shut"], []),
        ("payload_size", ["8", "1500"], []),
        ("payload", ["AQI=", "x" * 400], []),
    ],
)
def test_a_table_gives_sizes_only_where_they_are_certain(traffic, title, cells, sizes):
    rows = (f"{START + 60 * n},{n + 5},{cell}" for n, cell in enumerate(cells))
    assert traffic(f"time,fCnt,{title}\n" + column(rows)) == Traffic({(1, size): 1 for size in sizes}, 60)


@pytest.mark.parametrize(
    "log",
    [
        "1101",
        "3\n4\n6\n",
        "fCnt,fPort\n3,1\n4,1\n",
        "gateway,fCnt,size\nroof,3,21\nroof,4,21\n",
        "seq,data\n3,open\n4,shut\n",
    ],
)
def test_a_log_without_sizes_or_times_has_no_traffic(traffic, log):
    assert traffic(log) is None


def test_a_restarted_counter_repeats_no_uplink_but_a_late_copy_does(traffic):
    counters = [0, 1, 2, 3, 1, 4, 5, 0, 1, 2, 3]
    assert traffic("fCnt,size\n" + column(f"{n},8" for n in counters)) == Traffic({(1, 8): 10}, None)


def test_a_row_for_a_lost_packet_has_no_payload(traffic):
    assert traffic("seq,received,size\n2,1,8\n3,0,9\n4,1,8\n").payloads == {(1, 8): 2}


def test_a_copy_may_have_the_payload_that_the_first_lacked(traffic):
    assert traffic("fCnt,size\n2,\n2,8\n2,8\n3,8\n").payloads == {(1, 8): 2}


@pytest.mark.parametrize(
    ("seconds", "interval"),
    [
        (lambda n: 300 * n + 86400 * (n > 100), 300),
        (lambda n: 10 * n // 60 * 60, 10),
        (lambda n: 90 * n // 60 * 60, 90),
        (lambda n: 600 * (n // 2) + 5 * (n % 2), 300),
    ],
    ids=["pause", "several a minute", "whole minutes", "pairs"],
)
def test_the_interval_allows_for_losses_pauses_bursts_and_coarse_clocks(traffic, seconds, interval):
    heard = sorted(random.Random(1).sample(range(500), 350))
    found = traffic("time,fCnt\n" + column(f"{START + seconds(n)},{n}" for n in heard))
    assert found.interval == pytest.approx(interval, rel=0.05)


def test_a_trace_takes_its_traffic_to_another_process():
    link = parse_channel(f"trace:{CASES / 'chirpstack4_shuffled_rejoin.json'}")
    assert link.traffic.payloads == {(1, 2): link.sent - link.lost}
    assert {pickle.loads(pickle.dumps(link.traffic))} == {link.traffic}
