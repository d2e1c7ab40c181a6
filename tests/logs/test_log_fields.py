"""Fields that are easily mistaken: a blank counter, a tally of losses and a payload."""

import random

import pytest
from kits.log_kit import EUI, HEARD, PATTERN, at, column, lines

from alc_proto.errors import ConfigError


def table(counters, blank="null"):
    return column(["FPort,FCnt", *(f"4,{blank if n is None else n}" for n in counters)])


@pytest.mark.parametrize("blank", ["null", "", "NULL", "NaN", "-"])
@pytest.mark.parametrize(
    ("counters", "expected"),
    [
        ([5, 6, 8, None, 1, 2, 4], "1101" + "11101"),
        ([4, 2, 1, None, 8, 6, 5], "1101" + "11101"),
        ([None, 2, 3], "1011"),
        ([900, 901, None, None, 3, 3, 4], "11" + "10011"),
        ([65533, 65535, None, 2, 3], "1011011"),
    ],
)
def test_an_uplinks_blank_counter_is_0_where_a_count_starts(pattern, counters, expected, blank):
    assert pattern(table(counters, blank)) == expected


def test_so_is_a_null_in_json_among_other_devices_and_out_of_order(pattern):
    counters = [40, 42, *HEARD]
    events = [
        {"time": at(minute), "devEUI": device, "fPort": 1, "fCnt": (n + offset) or None}
        for minute, n in enumerate(counters)
        for device, offset in ((EUI, 0), ("other", 700))
    ]
    random.Random(1).shuffle(events)
    assert pattern(lines(events), device=EUI) == "101" + PATTERN


@pytest.mark.parametrize(
    ("counters", "meant", "expected"),
    [
        ([5, 6, None, 8], 7, "1111"),
        ([500, 501, None, 504], 502, "11101"),
        ([0, None, 2], 1, "111"),
        ([None, 500, 502], 499, "1101"),
        ([5, 7, None], 8, "1011"),
    ],
)
def test_anywhere_else_it_must_be_filled_in(pattern, counters, meant, expected):
    with pytest.raises(ConfigError, match=f"line {counters.index(None) + 2}: its counter is blank.*fill in"):
        pattern(table(counters))
    assert pattern(table(counters, meant)) == expected


@pytest.mark.parametrize("every", [1, 3])
@pytest.mark.parametrize(
    "tally",
    [
        "ok/bad packets: 9/1",
        "lost/total: 1/9",
        "lost packets: 0",
        "2 packets lost",
        "error count=0",
        "error rate 1.5%",
        "missed so far: 2",
        "dropped frames since boot: 4",
        "bad CRC: 0",
    ],
)
def test_a_tally_is_no_loss_but_a_failure_beside_it_is(pattern, tally, every):
    heard = [f"seq {n}, RSSI -90" + f", {tally}" * (row % every == 0) for row, n in enumerate(HEARD)]
    heard.insert(3, f"seq 3, RSSI -120, bad CRC 0x1f2e, {tally}")
    assert pattern(column(heard)) == PATTERN


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("seq {}, RSSI -90, bad weather", ["bad"]),
        ("seq {} timeout off, failed joins: 0", ["failed", "timeout"]),
        ("seq {}, tx took 70 ms, ok/bad packets: 9/1", []),
    ],
)
def test_the_advice_for_lines_that_all_seem_lost_works(pattern, line, words):
    with pytest.raises(ConfigError, match="put `received` before") as error:
        pattern(column(line.format(n) for n in HEARD))
    assert str(error.value).partition("take these words out of it: ")[2] == ", ".join(words)
    for word in words:
        line = line.replace(word, "")
    assert pattern(column("received " + line.format(n) for n in HEARD)) == PATTERN


@pytest.mark.parametrize("copies", [1, 3])
@pytest.mark.parametrize("values", [632, 400])
def test_an_unnamed_column_whose_values_seldom_repeat_names_no_devices(pattern, values, copies):
    heard = [n for n in range(773) if n % 10 != 5][:695]
    rows = [f"ca{row % values:04x}fe,-9{copy},{n}" for row, n in enumerate(heard) for copy in range(copies)]
    assert pattern(column(rows), counter="3") == "1111101111" * 77 + "11"


def test_one_whose_values_each_have_several_packets_may(pattern):
    text = column(f"node{device:x}x,-90,{n}" for n in HEARD for device in range(100))
    with pytest.raises(ConfigError, match=r"has 100 values.*--device-column 1 "):
        pattern(text, counter="3")
    assert pattern(text, counter="3", device_column="1", device="node7x") == PATTERN


def test_so_may_one_with_such_a_name_if_a_value_repeats_at_all(pattern):
    with pytest.raises(ConfigError, match="--device-column mac"):
        pattern("mac,seq\na,1\nb,50\nc,90\na,2\n")


@pytest.mark.parametrize("cell", ["#REF!", "#DIV/0!", "#NAME?", "#N/A"])
def test_a_row_that_starts_with_a_spreadsheets_error_is_no_comment(pattern, cell):
    rows = [f"{cell if n == 5 else 7},{n}" for n in HEARD]
    assert pattern(column(["volts,seq", *rows, "#7,9"])) == PATTERN
