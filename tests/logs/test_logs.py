import json
import random
from itertools import islice

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from kits.log_kit import EUI, HEARD, PATTERN, column, lines, run

from alc_proto.channels import parse_channel
from alc_proto.channels.trace import Trace
from alc_proto.errors import ConfigError
from alc_proto.logs.options import LogOptions
from alc_proto.logs.reader import read_log


def chirpstack_3():
    device = {"applicationID": "1", "deviceName": "door", "devEUI": "AQIDBAUGBwg="}
    ups = [{**device, "rxInfo": [], "fCnt": n, "fPort": 2} for n in HEARD]
    others = [
        {"acknowledged": True, "fCnt": 3},
        {"fCnt": 4, "txInfo": {}},
        {"error": "x", "fCnt": 7},
        {"rxInfo": []},
    ]
    return ups[:3] + [device | other for other in others] + ups[3:]


def chirpstack_4():
    device = {"deviceInfo": {"deviceName": "door", "devEui": EUI}}
    ups = [{**device, "rxInfo": [], "object": {"counter": 9}} | ({"fCnt": n} if n else {}) for n in HEARD]
    return [device | {"devAddr": "01"}, *ups, device | {"fCntDown": 40}, device | {"margin": 3}]


def helium():
    ups = [{"name": "door", "dev_eui": EUI, "fcnt": n, "type": "uplink"} for n in HEARD for _ in range(2)]
    return [*ups, {"dev_eui": EUI, "fcnt": 0, "type": "join"}]


def things_stack():
    device = {"end_device_ids": {"device_id": "door", "dev_eui": EUI}}
    ups = [{**device, "uplink_message": {"f_port": 1} | ({"f_cnt": n} if n else {})} for n in HEARD]
    return [device | {"join_accept": {}}, *ups, device | {"downlink_sent": {"f_cnt": 77}}]


@pytest.mark.parametrize("server", [chirpstack_3, chirpstack_4, helium, things_stack])
@pytest.mark.parametrize(
    "export",
    [
        lines,
        lambda events: lines(reversed(events)),
        lambda events: json.dumps(events, indent=2),
        lambda events: json.dumps({"result": events}),
        lambda events: lines({"result": event} for event in events).replace('nt":', 'NT":'),
        lambda events: column(f"app/1/event {json.dumps(event)}" for event in events),
        lambda events: "Export of Monday\n\n" + lines(events) + '{"fCnt": 9, "rx": {}',
    ],
)
def test_reads_each_servers_uplinks_however_they_are_exported(pattern, server, export):
    for device in (None, "DOOR", "01-02-03-04-05-06-07-08"):
        assert pattern(export(server()), device=device) == PATTERN


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("separator", [",", ";", "\t", "|", "  "])
def test_reads_tables_in_any_encoding_and_separator(pattern, encoding, separator):
    rows = [["Counter"], [], ["Device", "F_CNT", "SNR"], *(["tür", str(n), "-4.5"] for n in HEARD), [""] * 3]
    text = "\r\n".join(separator.join(row) for row in rows)
    assert pattern(text.encode(encoding), device="tür") == PATTERN


@pytest.mark.parametrize(
    "text",
    [
        "Sensor,seq\n" + column(f"sensor,{n}" for n in HEARD),
        "1110\n01101\n",
        "# roof\ndelivered\n" + column(PATTERN),
        ",".join(PATTERN),
        column(HEARD),
        str(HEARD),
        "Run 3\nheard\n" + column(reversed(HEARD)),
        "998\n999\n1.000\n1.003\n1.004\n1.006\n",
        "seq\n" + column(f'"{n + 998:,}"' for n in HEARD),
        column(f"{n}.000" for n in HEARD),
        column(f"\x1b[32m{n:#x}\x1b[0m" for n in HEARD),
        "dir,fcnt\nup,0\nup,1\nup,2\ndown,3\nup,\ndir,fcnt\nup,5\nup,6\nup,8\nTotal,22\n",
        "fcnt,rssi\n" + column(f"{n},-90" for n in HEARD) + "1",
        'fcnt,note\n0,"two\nlines"\n' + column(f"{n},\0" for n in HEARD[1:3]) + "5,\n6,\n8,\n",
    ],
)
def test_reads_traces_lists_and_untidy_tables(pattern, text):
    assert pattern(text) == PATTERN


@pytest.mark.parametrize(
    ("counters", "expected"),
    [
        ([7], "1"),
        ([5, 5, 6, 6, 8], "1101"),
        ([0, 2, 1, 3, 4, 6], "1111101"),
        ([50, 51, 52, 53, 51, 52, 53, 55], "111101"),
        ([500, 501, 503, 2, 3, 5], "11011101"),
        ([5, 3, 2, 503, 501, 500], "11011101"),
        ([0, 1, 2, 3, 0, 1, 3, 4], "111111011"),
        ([65533, 65534, 1, 2], "110011"),
        ([65533, 65534, 0, 65535, 1, 2, 3], "1111111"),
        ([2**32 - 2, 2**32 - 1, 1, 2], "11011"),
        ([253, 255, 0, 2], "101101"),
        ([40000, 40001, 0, 1], "1111"),
    ],
)
def test_duplicates_late_packets_resets_and_wraps(pattern, counters, expected):
    assert pattern(column(counters)) == expected


def test_a_new_address_marks_a_reset_that_would_pass_for_a_duplicate(pattern):
    rows = [f"{EUI},{address},{n}" for address, n in ["a4", "a5", "b5", "b7"]]
    assert pattern(column(["DevEUI,DevAddr,FCnt", *rows])) == "11101"


@pytest.mark.parametrize(
    ("text", "advice", "options", "expected"),
    [
        ("node,seq\na,1\nb,2\na,3\n", "2 devices.*--device a", {"device": "A"}, "101"),
        ("mac,seq\na,1\na,3\nb,101\n", "--device-column mac", {"device_column": "MAC", "device": "a"}, "101"),
        ("id,seq\na,1\na,2\nb,4\n", "--device-column none", {"device_column": "none"}, "1101"),
        (
            "who,seq\na,1\nb,9\na,2\nb,10\na,4\n",
            "--device-column",
            {"device_column": "who", "device": "a"},
            "1101",
        ),
        ("seq,counter\n1,1\n3,2\n", "--counter", {"counter": "seq"}, "101"),
        ("fcnt,fcnt\n1,1\n2,3\n", "--counter", {"counter": "fcnt2"}, "101"),
        ("Nr;RSSI\n1;-9\n3;-9\n", "Nr, RSSI.*--counter", {"counter": "nr"}, "101"),
        ('{"o": {"n": 1}}\n{"o": {"n": 3}}', "o.n.*--counter", {"counter": "o.n"}, "101"),
        ("1 2\n4 5\n", "--format counters", {"format": "counters"}, "11011"),
        ("10\n11\n", "--format bits or", {"format": "counters"}, "11"),
        ("lost\n1\n0\n", "--format bits", {"format": "bits"}, "10"),
        (column([3, 7, 2, 6, 4]), "--order any", {"order": "any"}, "111011"),
        (column([252, 253, 1, 2]), "--counter-bits 8", {"counter_bits": 8}, "1100011"),
        (column([252, 253, 1, 2]), "--counter-bits 32", {"counter_bits": 32}, "1111"),
        (column([4, 5, 10**15]), "line 3.*--max-gap 20000", {"max_gap": 20000}, "111"),
        (column([*range(900, 1000), 950, 951]), "--max-late 49", {"max_late": 49}, "1" * 100),
        (column([*range(900, 1000), 950, 951]), "--max-late 32", {"max_late": 32}, "1" * 102),
    ],
)
def test_what_is_ambiguous_names_the_option_that_settles_it(pattern, text, advice, options, expected):
    with pytest.raises(ConfigError, match=advice):
        pattern(text)
    assert pattern(text, **options) == expected


@pytest.mark.parametrize(
    ("content", "options", "words"),
    [
        (" \n", {}, "empty"),
        (b"PK\3\4 a spreadsheet", {}, "not text"),
        ("fcnt,rssi\n", {}, "no numbers under 'fcnt'"),
        ("1\n2\nthree\n4\n", {}, "line 3: 'three'"),
        ("seq\n1\n-2\n", {}, "line 3: '-2'"),
        ("1111111111111111111111x1\n1111\n", {}, "line 1.*not 'x'"),
        ("fcnt,fport\n1,2\n,2\n3,2\n", {}, "line 3"),
        ("snr,fcnt\n-4,1\n-4,5,2\n", {}, "line 3: it has more cells"),
        ('seq,note\n1,"a\n2,b\n3,c\n', {}, "line 2: it has a quote"),
        ('{"fcnt": 1}\n{"fcnt": 2,}\n', {}, "line 2: it is not valid JSON"),
        ('{"fcnt": 1}\nnt": 2}\n{"fcnt": 3}\n', {}, "line 2: it is not a whole"),
        ('{"fCnt": 1}\n{"fCnt": null, "deviceInfo": {}, "rxInfo": []}', {}, "line 2: its counter is blank"),
        ("type,fcnt\ndownlink,1\n", {}, "only downlinks"),
        ("node,seq\na,1\n", {"device": "b"}, "no device 'b'"),
        ("1\n2\n", {"device": "b"}, "names no devices"),
        ("299\n300\n", {"counter_bits": 8}, "does not fit"),
        ("1\n2\n", {"max_gap": -1}, "max-gap must be"),
    ],
)
def test_what_cannot_be_read_says_where_and_why(pattern, content, options, words):
    with pytest.raises(ConfigError, match=words):
        pattern(content, **options)


def test_a_missing_file_or_an_empty_folder_is_one_line(tmp_path):
    for path, words in ((tmp_path, "it is empty"), (tmp_path / "absent", "cannot read")):
        with pytest.raises(ConfigError, match=words):
            read_log(path, LogOptions())


def test_an_absurd_outage_takes_no_memory(saved):
    channel = parse_channel(f"trace:{saved(column([4, 10**15 + 3]))},max-gap={10**15}")
    assert (channel.sent, channel.lost) == (10**15, 10**15 - 2)
    assert list(islice(channel.losses(random.Random(0)), 3)) == [False, True, True]


PIECES = [
    "fcnt",
    "device",
    "0",
    "1",
    "255",
    "65535",
    "9" * 30,
    '{"fcnt":',
    "²",
    "٣",
    *',;"\n\n\r\t {}[]#.-\0',
]


@settings(max_examples=500)
@given(st.binary() | st.lists(st.sampled_from(PIECES), max_size=40).map("".join))
def test_any_file_gives_a_trace_or_one_line(saved, content):
    try:
        link = Trace.of_log(read_log(saved(content), LogOptions()))
    except ConfigError as error:
        assert "\n" not in str(error)
    else:
        assert link.sent > 0
        assert parse_channel(str(link.fit())) == link.fit()


def test_the_command_reports_counts_and_a_channel_ready_to_use(saved):
    path = saved(lines(helium()))
    report = json.loads(run(path, "--json", "--device", "door"))
    expected = {"sent": 9, "lost": 3, "bursts": 2, "longest_burst": 2, "duplicates": 6, "ignored": 1}
    assert expected.items() <= report.items()
    assert (report["channel"], report["replay"]) == ("ge:0.3333,0.6667", f"trace:{path},device=door")
    assert "3 (33.3%)" in run(path)


@pytest.mark.parametrize(("bits", "channel"), [("111", "ge:0,1"), ("000", "ge:1,0"), ("010", "ge:1,0.5")])
def test_the_fit_holds_at_the_extremes(saved, bits, channel):
    assert json.loads(run(saved(bits), "--json"))["channel"] == channel


def test_the_fit_finds_the_chain_that_made_a_trace(saved):
    losses = islice(parse_channel("ge:0.1,0.4").losses(random.Random(1)), 50_000)
    report = json.loads(run(saved("".join("10"[lost] for lost in losses)), "--json"))
    assert (report["p_gb"], report["p_bg"]) == pytest.approx((0.1, 0.4), rel=0.05)


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("logs/chirpstack_v3.ndjson", {"sent": 377, "lost": 89}),
        ("logs/helium_reset.ndjson", {"sent": 72, "lost": 1, "resets": 1, "duplicates": 89}),
        ("logs/gateway_export.csv", {"sent": 1998, "lost": 865, "newest_first": True}),
        ("traces/lorawan_door_summer.txt", {"sent": 13786, "longest_burst": 32}),
        ("traces/sigfox_a.txt", {"sent": 5000, "longest_burst": 6}),
    ],
)
def test_real_logs(shared, name, expected):
    assert expected.items() <= json.loads(run(shared / name, "--json")).items()
