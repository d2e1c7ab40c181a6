"""Logs in the shapes that servers, gateways and programs give them. All are invented."""

import base64
import csv
import gzip
import json
import random
from pathlib import Path

import pytest
from kits.log_kit import EUI, HEARD, PATTERN, at, column, lines, pattern_of, report, run

from alc_proto.channels import parse_channel

CASES = Path(__file__).with_name("cases")
EXPECTED = list(csv.DictReader((CASES / "expected.csv").read_text().splitlines()))


@pytest.mark.parametrize("case", EXPECTED, ids=lambda case: case["file"])
def test_the_cases_count_as_expected_and_replay_so(case):
    counts = report(CASES / case["file"], *case["options"].split())
    link = parse_channel(counts["replay"])
    assert (
        (counts["sent"], counts["lost"]) == (link.sent, link.lost) == (int(case["sent"]), int(case["lost"]))
    )


@pytest.mark.parametrize(
    ("name", "options", "counter"),
    [
        ("packet_id.csv", [], "packet_id"),
        ("chirpstack4_frames.json", [], "phy_payload.payload.fhdr.f_cnt"),
        ("headerless.csv", ["--counter", "6"], "column 6"),
        ("meshtastic_rangetest.csv", ["--counter", "payload"], "payload, after 'seq'"),
        ("ping.txt", [], "icmp_seq"),
    ],
)
def test_the_output_says_which_field_counts(name, options, counter):
    assert report(CASES / name, *options)["counter"] == counter
    assert f"\nCounter         {counter}\n" in run(CASES / name, *options)


def frame(kind, counter, key="m_type"):
    header = {"dev_addr": "26AA0001"} | ({"f_cnt": counter} if counter else {})
    return {"payload": {"m_hdr": {key: kind}, "mac_payload": {"f_hdr": header}}}


@pytest.mark.parametrize("counter", [None, "f_cnt", "phy.payload.mac_payload.f_hdr.f_cnt"])
@pytest.mark.parametrize(
    ("key", "up", "down"),
    [
        ("mType", "ConfirmedDataUp", "UnconfirmedDataDown"),
        ("m_type", "UNCONFIRMED_UP", "CONFIRMED_DOWN"),
        ("f_type", "UnconfirmedDataUp", "ConfirmedDataDown"),
        ("mType", 2, 3),
    ],
)
def test_a_frame_logs_downlinks_are_no_uplinks(pattern, key, up, down, counter):
    frames = [frame(up, n, key) for n in HEARD]
    frames[3:3] = [frame(down, 3, key), frame(down, 4, key), {"join_request_payload": {"dev_eui": EUI}}]
    assert pattern(lines({"phy": each} for each in frames), counter=counter) == PATTERN


@pytest.mark.parametrize(
    ("header", "up", "down"),
    [
        ("mhdr_mType,fhdr_fCnt", "UnconfirmedDataUp", "UnconfirmedDataDown"),
        ("phy/mhdr/f_type,phy/fhdr/f_cnt", "ConfirmedDataUp", "UnconfirmedDataDown"),
        ("mhdr.message_type,fcnt", "Confirmed Data Up", "Confirmed Data Down"),
        ("meta.direction,fcnt", "up", "down"),
        ("uplink,fcnt", "True", "False"),
    ],
)
def test_nor_are_they_in_a_flattened_one(pattern, header, up, down):
    assert pattern(column([header, *(f"{up},{n}\n{down},3" for n in HEARD)])) == PATTERN


def frame_bytes(counter, header=0x40):
    return bytes([header, 1, 0, 0xAA, 0x26, 0, counter, 0, 1]) + b"data" + b"mic."


@pytest.mark.parametrize(
    "event",
    [
        lambda frame, crc: {"rxpk": [{"tmst": 5, "stat": crc, "data": base64.b64encode(frame).decode()}]},
        lambda frame, crc: {"phyPayload": base64.b64encode(frame).decode() * (crc > 0), "rxInfo": {}},
        lambda frame, crc: {"phy_payload": frame.hex() * (crc > 0)},
    ],
)
def test_a_gateways_bare_frames_are_read_from_their_headers(pattern, event):
    others = [event(frame_bytes(3, 0x60), 1), event(frame_bytes(4, 0x00), 1), event(frame_bytes(7), -1)]
    text = lines([*(event(frame_bytes(n), 1) for n in HEARD), *others])
    assert pattern(text, device="26AA0001") == PATTERN


def test_a_consoles_verbose_events_count_once_and_without_downlinks(pattern):
    ids = {"end_device_ids": {"device_id": "door", "dev_addr": "26AA0001"}}
    events = [{"name": "as.up.data.forward", "data": ids | {"uplink_message": {"simulated": True}}}]
    for n in HEARD:
        events += [
            {"name": "ns.up.data.process", "data": frame("UNCONFIRMED_UP", n)},
            {"name": "as.up.data.forward", "data": ids | {"uplink_message": {"f_cnt": n}}},
            {"name": "as.down.data.forward", "data": {"f_cnt": 40 + n, "f_port": 1}},
        ]
    assert pattern(json.dumps(events[::-1])) == PATTERN


EVENTS = [{"seq": n} for n in HEARD]


@pytest.mark.parametrize(
    "text",
    [
        json.dumps({"totalCount": 6, "links": [{"rel": "next"}], "list": EVENTS}),
        json.dumps({"status": "ok", "type": "log", "response": {"log": EVENTS}}),
        json.dumps({"uplinks": EVENTS, "downlinks": [{"seq": 3}]}),
        json.dumps({"hits": {"hits": [{"_id": n, "_source": {"fCnt": n}} for n in HEARD]}}),
        json.dumps({f"-key{n}": {"fCnt": n} for n in HEARD}),
        json.dumps([{"page": 1, "rows": EVENTS[:3]}, {"page": 2, "rows": EVENTS[3:]}]),
        lines({"id": n, "body": json.dumps({"fCnt": n})} for n in HEARD),
        lines({"DevEUI_uplink": {"DevEUI": EUI, "FCntUp": n, "FCntDn": 9, "MType": 2}} for n in HEARD),
        lines({"result": {"type": "up", "payloadJSON": json.dumps({"fCnt": n})}} for n in HEARD),
        "# Monday\n" + json.dumps({"seq": 8, "messages": EVENTS}),
        json.dumps({"counter": 6, "rows": [{"packet_id": n} for n in HEARD]}),
        json.dumps({"series": [{"columns": ["time", "f_cnt"], "values": [[at(n), n] for n in HEARD]}]}),
        json.dumps({"time": list(map(at, HEARD)), "fcnt": HEARD}),
        lines({"packetId": n, "rssi": -90} for n in HEARD),
        column(f'{at(n)} v3/app/devices/door/up {{"seq": {n}}}' for n in HEARD) + 'door/down/sent {"seq": 3}',
        column(f'node/status {{"seq": {n}}}' for n in HEARD),
        "Ready\n" + column(f'10:00:0{n}.123 -> Received: {{"seq": {n}}}' for n in HEARD),
    ],
)
def test_events_are_found_in_whatever_holds_them(pattern, text):
    assert pattern(text) == PATTERN


def test_a_device_named_outside_its_list_owns_the_events_in_it(pattern):
    text = json.dumps([{"device": "a", "uplinks": [{"seq": 9}]}, {"device": "b", "uplinks": EVENTS}])
    assert pattern(text, device="b") == PATTERN


@pytest.mark.parametrize(
    ("text", "counter"),
    [
        (column(f"7,{n},2" for n in HEARD), "2"),
        ("Monday\n" + column(f"{at(n)};-4,5;{n}" for n in HEARD), "3"),
        (column(f"{at(n)} {n} -90" for n in HEARD), "2"),
        ("when,Nr\n" + column(f"{at(n)},{n}" for n in HEARD), "2"),
        ("0,1,2\n" + column(f"a,-9,{n}" for n in HEARD), "2"),
        (column(f"{n},1,2" for n in HEARD), "1"),
        ("| packet | rssi |\n|---|--:|\n" + column(f"| {n} | -90 |" for n in HEARD), None),
        ("type,seq\n" + column(f"{['data', 'status'][n % 2]},{n}" for n in HEARD), None),
        ("Frame Type,FCnt\n" + column(f"Uplink,{n}\nDownlink,3" for n in HEARD), None),
        ("seq,rtt\n" + column(f"{n},{['timeout', 12][int(bit)]}" for n, bit in enumerate(PATTERN)), None),
        (column([*(f"{EUI},up,{n}" for n in HEARD), f"{EUI},down,3"]), "3"),
        (column(HEARD), "1"),
        (
            "from,payload\n7,<POSITION_APP>\n7,see you at 3\n" + column(f'7,"seq {n}"' for n in HEARD),
            "payload",
        ),
        ("Msg No.;RSSI\n" + column(f"{n};-90" for n in HEARD), None),
        ("seq,received\n" + column(f"{n},{bit}" for n, bit in enumerate(PATTERN)), None),
        ("seq,lost\n" + column(f"{n},{1 - int(bit)}" for n, bit in enumerate(PATTERN)), None),
        (
            "seq,status\n" + column(f"{n},{['Timeout', 'OK'][int(bit)]}" for n, bit in enumerate(PATTERN)),
            None,
        ),
        ("dir,seq\n" + column(f"TX,{n}" + f"\nRX,{n}" * int(bit) for n, bit in enumerate(PATTERN)), None),
        ("seq,lost\n0,0\n1,0\n2,0\n5,0\n6,0\n8,1", None),
        ("Nr\n992\n993\n994\n997\n998\n1.000", None),
        (column(f"{n} 192.0.2.1 {['timeout', 56][int(bit)]}" for n, bit in enumerate(PATTERN)), "1"),
        ("packet\n" + column(PATTERN), None),
    ],
)
def test_tables_with_other_headers_or_none(pattern, text, counter):
    assert pattern(text, counter=counter) == PATTERN


@pytest.mark.parametrize(
    "line",
    [
        "Received packet 'hello {}' with RSSI -43",
        "10:00:01.234 -> Received packet 'hello{}' with RSSI -43",
        "10:00:01.234 -> {}",
        "[2025-03-04 10:00:01] RX 12 bytes, seq={}, RSSI=-90, SNR=7.5, errors: 0",
        "2025-03-04 10:00:01,123 INFO got packet #{} (0 lost)",
        "seq {}",
        "Received PING {}.00, 12 bytes",
        'INFO: Received pkt from mote: 26011234 (fcnt={})\nJSON up: {{"rxpk":[{{"size":12}}]}}',
        'msg="uplink frame" f_cnt={}\nmsg="downlink frame" f_cnt=3',
        "Packet No: {}/100\nRSSI: -90\nSNR: 7",
        "[SX1278] Received packet!\n[SX1278] Data:\t\tHello World! #{}\n[SX1278] RSSI:\t\t-43.00 dBm",
        "mtype=ConfirmedDataUp fcnt={} rssi=-90\nmtype=ConfirmedDataDown fcnt=3 ack=1",
        "Received downlink, fcnt {}",
        "uplink dev_addr=01aa0001 f_cnt={}",
        "Sent seq 3, waiting for ack\nGot ack seq {}",
        "+RCV=50,7,seq {},-99,40",
        "Received seq {}\nseq 3: timed out (9 ms)",
        "Sending packet 77\nReceived packet {}",
        "Packet {0}\nReceived packet {0}, RSSI -90",
    ],
)
def test_text_with_a_number_in_it(pattern, line):
    assert pattern("LoRa Receiver\n" + column(line.format(n) for n in HEARD)) == PATTERN


def test_a_serial_monitor_may_open_with_noise_and_end_in_mid_line(pattern):
    heard = column(f"Received 'hello {n + 100}' with RSSI -43" for n in HEARD)
    assert pattern(b"\2\xfe\3\4\x80\n" + heard.encode() + b"Received 'hello 1") == PATTERN


LINUX = "PING far.example (192.0.2.1) 56(84) bytes of data.\n"
BSD = "PING 192.0.2.1 (192.0.2.1): 56 data bytes\n"


def replies(*counters, name="icmp_seq", end=""):
    return column(
        f"64 bytes from 192.0.2.1: {name}={n} ttl=60 time={600 + n % 7}.1 ms{end}" for n in counters
    )


def linux_summary(sent, received):
    return (
        f"\n--- statistics ---\n{sent} packets transmitted, {received} received, 9% packet loss, time 90ms\n"
    )


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (LINUX + replies(3, 4, 6) + linux_summary(8, 3), "00110100"),
        (LINUX + replies(1, 2) + replies(2, end=" (DUP!)") + replies(4) + linux_summary(5, 3), "11010"),
        (LINUX + replies(1) + "From 192.0.2.9 icmp_seq=2 Destination Host Unreachable\n" + replies(3), "101"),
        (LINUX + replies(1) + "From 192.0.2.9 icmp_seq=2 Frag needed and DF set\n" + replies(3), "101"),
        (
            LINUX
            + replies(1)
            + column(f"[17.5] no answer yet for icmp_seq={n}" for n in (2, 3))
            + replies(2),
            "110",
        ),
        (LINUX + linux_summary(3, 0), "000"),
        (LINUX + replies(7, 9) + linux_summary(500, 400), "101"),
        (LINUX + replies(65534, 65535, 1, 2), "11011"),
        (
            LINUX + replies(1, 2) + linux_summary(2, 2) + LINUX + replies(5, 6) + linux_summary(6, 2),
            "11000011",
        ),
        (
            BSD + "Request timeout for icmp_seq 0\n" + replies(1, 2) + "Request timeout for icmp_seq 3\n",
            "0110",
        ),
        (BSD + replies(65535, 0) + "Request timeout for icmp_seq 65537\n", "110"),
        (
            BSD + replies(1, 3, name="seq") + "5 packets transmitted, 2 packets received, 60% packet loss",
            "01010",
        ),
        (replies(4, 5) + "Request timeout for icmp_seq 6\n" + replies(7), "1101"),
    ],
)
def test_ping_counts_as_its_own_statistics_do(pattern, text, expected):
    assert pattern(text) == expected


WINDOWS = {  # the first line, a reply, a loss and the statistics
    "utf-16": (
        "Pinging far.example [192.0.2.1] with 32 bytes of data:",
        "Reply from 192.0.2.1: bytes=32 time<1ms TTL=57",
        "Reply from 192.0.2.9: Destination host unreachable.",
        "Ping statistics for 192.0.2.1:\n    Packets: Sent = 11, Received = 11, Lost = 0 (0% loss),\n^C",
    ),
    "cp850": (
        "Ping wird ausgeführt für 2001:db8::1 mit 32 Bytes Daten:",
        "Antwort von 2001:db8::1: Zeit=14ms ",
        "Zeitüberschreitung der Anforderung.",
        "Ping-Statistik für 2001:db8::1:\n    Minimum = 1ms, Maximum = 2ms, Mittelwert = 1ms",
    ),
    "utf-8": ("", "10:00:01\nReply from 192.0.2.1: bytes=32 time=9ms TTL=57", "Request timed out.", ""),
}


@pytest.mark.parametrize("encoding", WINDOWS)
def test_the_ping_of_windows_counts_by_its_lines(pattern, encoding):
    start, reply, loss, end = WINDOWS[encoding]
    bits = f"0{PATTERN}0"
    text = column([start, *([loss, reply][int(bit)] for bit in bits), "", end, "C:\\logs>"])
    assert pattern(text.replace("\n", "\r\n").encode(encoding)) == bits


def test_a_long_ping_keeps_its_first_losses_and_an_outage_across_the_wrap(saved):
    heard = [*range(3, 3000), 20_000, 40_000, 60_000, 70_000]
    counts = report(saved(LINUX + replies(*(n % 65536 for n in heard)) + linux_summary(70_005, len(heard))))
    assert (counts["sent"], counts["lost"], counts["wraps"]) == (70_005, 70_005 - len(heard), 1)


@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        ("DevAddr a,1 a,3 b,50 b,51", "10111"),
        ("session_key_id a,1 a,3 b,50 b,51", "10111"),
        ("session a,1 a,3 b,50 b,51", "10111"),
        ("end_device_ids_dev_addr a,1 a,3 b,50 b,51", "10111"),
        ("session.id a,1 a,3 b,50 b,51", "10111"),
        ("session a,1 a,1 b,3 b,3", "101"),
        ("session a,1 b,2 c,4 d,5", "11011"),
        ("DevAddr a,1 ,3 a,4", "1011"),
        ("DevAddr a,70 a,71 b,0 a,73 b,1", "110111"),
        ("DevAddr a,0 a,1 b,0 b,1 a,0 a,2", "1111101"),
    ],
)
def test_a_new_session_is_no_loss_whatever_its_counter(pattern, rows, expected):
    name, *rows = rows.split()
    assert pattern(column([f"DevEUI,{name},FCnt", *(f"{EUI},{row}" for row in rows)])) == expected


TWO_LIVES = [n + 900 for n in HEARD] + HEARD


@pytest.mark.parametrize("order", [None, "any"])
@pytest.mark.parametrize(
    "spell",
    [
        at,
        lambda n: 1_700_000_000 + n,
        lambda n: 1_700_000_000_000 + n,
        lambda n: f"2025/03/04 10:{n:02}",
        lambda n: f"{9 + n // 2}.3.2025 {n % 2 + 9}:00:01",
        lambda n: f"3/4/25 {(n + 5) % 12 + 1}:30 {'AP'[n >= 6]}M",
    ],
)
def test_shuffled_rows_go_by_their_times(pattern, spell, order):
    rows = [f"{spell(minute)},{n}" for minute, n in enumerate(TWO_LIVES)]
    for seed in range(5):
        random.Random(seed).shuffle(rows)
        assert pattern(column(["time,fcnt", *rows]), order=order) == 2 * PATTERN


@pytest.mark.parametrize(("header", "row"), [("Zeit,fcnt", "{},{}"), ("", "{} got seq {}")])
def test_times_under_any_name_or_in_text_do_too(pattern, header, row):
    rows = [row.format(at(minute), n) for minute, n in enumerate(TWO_LIVES)]
    random.Random(1).shuffle(rows)
    assert pattern(column([header, *rows])) == 2 * PATTERN


def test_rows_sorted_by_their_counters_are_put_back_across_a_reset(pattern):
    rows = sorted(enumerate(2 * [*range(9), 10]), key=lambda row: row[1])
    assert pattern(column(["time,fcnt", *(f"{at(minute)},{n}" for minute, n in rows)])) == 2 * "11111111101"


def test_shuffled_rows_without_times_go_by_their_sessions(pattern):
    rows = [f"{EUI},{'ab'[n < 900]},{n}" for n in TWO_LIVES]
    random.Random(1).shuffle(rows)
    assert pattern(column(["DevEUI,DevAddr,FCnt", *rows]), order="any") == 2 * PATTERN


@pytest.mark.parametrize(
    "times",
    [
        [at(minute) for minute in (50, 55, 59, 1, 52, 56, 60, 61, 62, 63, 64, 65)],  # the end of summer time
        [f"1970-01-01T00:0{minute}:00" for minute in 2 * [*range(6)]],
        [1000 * second for second in 2 * [*range(6)]],
    ],
)
def test_a_wrong_clock_does_not_reorder_a_log(pattern, times):
    rows = [f"{time},{n}" for time, n in zip(times, 2 * HEARD, strict=True)]
    assert pattern(column(["time,fcnt", *rows])) == 2 * PATTERN


def test_rotated_files_that_overlap_are_one_log(saved):
    rows = [f"{at(minute)},{n}" for minute, n in enumerate(TWO_LIVES)]
    older = gzip.compress(column(["time,fcnt", *rows[:8]]).encode())
    folder = saved(
        {"up.log": column(["time,fcnt", *rows[7:]]), "old/up,1.gz": older, ".lock": "x", "new": ""}
    )
    for paths in ([folder], [folder / "up.log", folder / "old" / "up,1.gz"]):
        counts = report(*paths, "--max-gap", 50)
        assert (pattern_of(parse_channel(counts["replay"])), counts["duplicates"]) == (2 * PATTERN, 1)


def test_files_without_times_go_by_their_names(pattern):
    assert pattern({"part10": "6\n8\n", "part9": "2\n5\n", "part1": "0\n1\n2"}) == PATTERN
    assert pattern({"README.md": "From the hill", "a": "1110", "b": "01101"}) == PATTERN
