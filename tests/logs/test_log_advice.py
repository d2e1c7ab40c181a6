"""Each error's advice is followed to the letter, as a flag of `alc trace` and in a channel's spec."""

import json
import re

import pytest
from kits.log_kit import EUI, HEARD, PATTERN, at, column, invoke, lines, pattern_of, report

from alc_proto.channels import parse_channel
from alc_proto.errors import ConfigError

OTHER = "0a0b0c0d0e0f0001"
FLAG = re.compile(r"--([a-z-]+) ([^\s,;]+)")
IN_SPEC = re.compile(r"trace:FILE((?:,[a-z-]+=[^\s,;]+)+)")


def advice(*arguments):
    """An error, or the line that follows a table of several devices."""
    try:
        return invoke(*arguments).stderr
    except ConfigError as error:
        return str(error)


def two(first, second):
    """Lines of two senders in turn. The first loses as PATTERN does."""
    return column(line for n in HEARD for line in (first.format(n + 100), second.format(n + 900)))


@pytest.mark.parametrize(
    ("content", "choices"),  # which of each error's suggestions to take
    [
        ("Nr (rx);RSSI\n" + column(f"{n};-90" for n in HEARD), [0]),
        ("row,my number\n" + column(f"{row},{n}" for row, n in enumerate(HEARD)), [0]),
        ("packet_count,n\n" + column(f"{row},{n}" for row, n in enumerate(HEARD)), [1]),
        ("packet_id,n\n" + column(f"{7919**n % 10**9},{n}" for n in HEARD), [0]),
        ("packet_id,msg_no\n" + column(f"{n},{n}" for n in HEARD), [0]),
        ("from,payload\n" + column(f"7,seq {n}" for n in HEARD), [0]),
        ("from,payload\n" + two("7,seq {}", "8,seq {}"), [0, 0, 0]),
        ("rssi,payload\n" + two("-9,a {}", "-9,b {}"), [0]),
        (column(f"{EUI},-90,{n},{at(n)}" for n in HEARD), [0]),
        (two(EUI + ",-90,{}", OTHER + ",-90,{}"), [0, 0, 0]),
        (column(f"{n + 1},{100 + n % 3}" for n in HEARD), [0]),
        ("Device,seq\n" + two('"barn, north door",{}', "shed,{}"), [0]),
        ("DevAddr,FCnt\n" + column(f"{'ab'[n > 1]},{n + 50 * (n > 1)}" for n in HEARD), [1]),
        (json.dumps({"total": 6, "rows": [{"n": n} for n in HEARD]}), [0]),
        (json.dumps({"a": [{"seq": n} for n in HEARD], "b": [{"seq": 50}]}), [0, 0]),
        (lines({name: {"seq": n + 50 * (name > "a")} for name in "abc"} for n in HEARD), [0, 0]),
        (lines({"object": {"n": n}} for n in HEARD), [0]),
        (two('farm/a/up {{"seq": {}}}', 'farm/b/up {{"seq": {}}}'), [0, 0]),
        (column(f"Received packet {row}: hello {n}" for row, n in enumerate(HEARD)), [0]),
        (column(f"[{n}] hello" for n in HEARD), [0]),
        (two("Node 1: seq {}", "Node 2: seq {}"), [0]),
        (
            two("9 bytes from 192.0.2.1: icmp_seq={} ttl=9", "9 bytes from 192.0.2.2: icmp_seq={} ttl=9"),
            [0, 0],
        ),
        (column(f"{at(n)},0{'ab'[n > 1]}aa0001,{n + 50 * (n > 1)}" for n in HEARD), [0, 2]),
        (json.dumps({"channel": {"id": 7}, "feeds": [{"field1": str(n)} for n in HEARD]}), [0]),
        (json.dumps({"heard": HEARD}), [0]),
        (
            {name: "time,seq\n" + column(f"{at(n)},{n}" for n in HEARD[name == "b" :: 2]) for name in "ab"},
            [0],
        ),
        ({"a": column(HEARD[3:]), "b": column(HEARD[:3])}, [0]),
    ],
)
def test_the_advice_leads_to_the_right_count(saved, content, choices):
    path = saved(content)
    flags, spec = [], f"trace:{path}"
    for choice in choices:
        name, value = FLAG.findall(advice(path, *flags))[choice]
        flags += [f"--{name}", value]
        with pytest.raises(ConfigError) as in_spec:
            parse_channel(spec)
        assert not FLAG.search(str(in_spec.value))
        spec = f"trace:{path}{IN_SPEC.findall(str(in_spec.value))[choice]}"
    assert pattern_of(parse_channel(report(path, *flags)["replay"])) == PATTERN
    assert pattern_of(parse_channel(spec)) == PATTERN


@pytest.mark.parametrize(
    ("content", "words", "options", "expected"),
    [
        (
            "who,seq\n"
            + column(
                f"{who},{n + step}"
                for n in (1, 2, 3, 5)
                for who, step in zip("abc", (0, 500, 900), strict=True)
            ),
            "jumps back.*one of who with --device-column",
            {"device_column": "who", "device": "b"},
            "11101",
        ),
        (
            "time,seq\n" + column(f"{at(minute)},{n}" for minute, n in [(5, 0), (6, 1), (1, 60), (2, 61)]),
            "--order any if the times are right",
            {"order": "any"},
            "1111",
        ),
        (
            "time,seq\n" + column(f"{at(n)},{9 - n}" for n in (1, 2, 4)),
            "--order newest",
            {"order": "newest-first"},
            "1011",
        ),
        ("expected seq 4, got seq 6\ngot seq 8\n", "--counter WORD_seq", {"counter": "got_seq"}, "101"),
        ({"a": "50\n52\n", "b": "2\n3\n"}, "--order oldest-first", {"order": "oldest-first"}, "10111"),
        ("seq,who\n1,a\n3,a\n", None, {"device": "a", "device_column": "2"}, "101"),
    ],
)
def test_what_could_be_read_two_ways_is_asked_about(pattern, content, words, options, expected):
    with pytest.raises(ConfigError, match=words or "name one of who with --device-column"):
        pattern(content, **({} if words else {"device": "a"}))
    assert pattern(content, **options) == expected


@pytest.mark.parametrize(
    ("content", "words", "mended"),
    [
        (
            "seq,rssi\n" + column(f"{n},{'-90' * int(bit)}" for n, bit in enumerate(PATTERN)),
            "line 5: .*remove such rows",
            lambda line: "" if line.endswith(",") else line,
        ),
        (
            column(f"Sending packet: {n}" for n in HEARD),
            "put `received` before",
            lambda line: f"received {line}",
        ),
        (
            column(f"seq {n}" + ", RSSI -90" * (n != 5) for n in HEARD),
            "line 4: .*put `received` before",
            lambda line: f"received {line}",
        ),
    ],
)
def test_lines_that_may_not_tell_of_an_arrival_are_not_counted_as_one(pattern, content, words, mended):
    with pytest.raises(ConfigError, match=words):
        pattern(content)
    assert pattern(column(map(mended, content.splitlines()))) == PATTERN


@pytest.mark.parametrize(
    "content",
    [
        "time,rssi\n" + column(f"{at(n)},-9{n}" for n in HEARD),
        lines({"time": at(n), "temperature": 20 + n} for n in HEARD),
        "Dear reader,\nthis is no log.\n",
    ],
)
def test_no_counter_is_asked_for_where_there_is_none(pattern, content):
    with pytest.raises(ConfigError, match="write a trace with 1 for each packet delivered") as error:
        pattern(content)
    assert "--counter" not in str(error.value)


def test_a_meshs_nodes_are_told_apart_though_one_relays_them_all(pattern):
    text = two(*(f'{{{{"from": {node}, "sender": "!ab", "seq": {{}}}}}}' for node in (7, 8)))
    with pytest.raises(ConfigError, match="2 devices"):
        pattern(text)
    assert pattern(text, device="7") == PATTERN


def test_a_session_column_must_be_there(pattern):
    text = "run,seq\na,1\na,3\nb,50\n"
    with pytest.raises(ConfigError, match="name one of run with --session-column"):
        pattern(text, session_column="boot")
    assert pattern(text, session_column="run") == "1011"


@pytest.mark.parametrize("indent", [None, 2])
def test_a_list_of_lists_is_told_to_become_csv(pattern, indent):
    rows = [["time", "fCnt"], *([at(n), n] for n in HEARD)]
    with pytest.raises(ConfigError, match="give each row a line"):
        pattern(json.dumps(rows, indent=indent))
    assert pattern(column(",".join(map(json.dumps, row)) for row in rows)) == PATTERN


def test_a_quiet_ping_is_told_to_print_its_replies(pattern):
    with pytest.raises(ConfigError, match="without -q"):
        pattern("PING 192.0.2.1 (192.0.2.1): 56 data bytes\n9 packets transmitted, 6 packets received\n")


@pytest.mark.parametrize(
    ("files", "words"),
    [
        ({"a": '{"seq": 1}\n', "b": '\n{"seq": 2}\n{"seq": "x"}\n'}, r"/b: line 3: 'x' is not"),
        ({"a": '{"seq": 1}\n', "notes": "Up on the hill\n"}, "notes: it is text, but .*a is json"),
        ({"a": "fcnt,rssi\n1,-9\n", "b": "seq,rssi\n2,-9\n"}, "b: it has no column 'fcnt'"),
        ({"a": "seq,rssi\n1,-9\n", "b": "fcnt,rssi\n2,-9\n"}, "b: it has no column 'seq'"),
    ],
)
def test_among_several_files_the_faulty_one_is_named(pattern, files, words):
    with pytest.raises(ConfigError, match=words):
        pattern(files)
