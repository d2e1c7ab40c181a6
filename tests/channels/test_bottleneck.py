"""Links of finite rate, their queues and their outages."""

import pickle
import random

import pytest

from alc_proto import ConfigError
from alc_proto.channels import Bottleneck, parse_capacity, parse_outages, parse_queue
from alc_proto.units import parse_data_rate

PAYLOAD = 72  # 100 bytes with the IP and UDP headers


def bottleneck(rate, queue="1h"):
    capacity = parse_capacity(rate)
    return Bottleneck(capacity, parse_queue(queue, capacity))


@pytest.fixture
def mahimahi(tmp_path):
    def write(content):
        path = tmp_path / "link.up"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return str(path)

    return write


@pytest.mark.parametrize(
    ("text", "bytes_a_second"),
    [
        ("128kbit/s", 16_000),
        ("2400bit/s", 300),
        ("1.5 Mbit/s", 187_500),
        ("1mbit", 125_000),
        ("128kbps", 16_000),
        ("8kB/s", 8000),
        ("8KBps", 8000),
        ("1KiB/s", 1024),
        ("360kB/h", 100),
        ("600 bytes / minute", 10),
        ("0", 0),
    ],
)
def test_rates_are_read_as_people_write_them(text, bytes_a_second):
    assert parse_data_rate(text) == bytes_a_second


@pytest.mark.parametrize(
    ("spec", "advice"),
    [
        ("9600", "give a unit"),
        ("8kB", "give a unit"),
        ("8kB/fortnight", "give a unit"),
        ("-1kbit/s", "give a unit"),
        ("1e999bit/s", "give a unit"),
        ("8kb/s", "bits or bytes"),
        ("1,5Mbit/s", "1.5Mbit/s"),
        ("0", "above 0"),
        ("1Mbit/s,0@4s", "last rate"),
        ("1Mbit/s@4s", "from time 0"),
        ("1Mbit/s,0@5s,1Mbit/s@4s", "later than"),
        ("1Mbit/s,2Mbit/s@soon", "not a duration"),
        ("missing.up", "nor a Mahimahi file"),
        ("mahimahi:missing.up", "cannot read"),
        ("mahimahi:", "name the file"),
    ],
)
def test_a_bad_rate_is_refused_with_advice(spec, advice):
    with pytest.raises(ConfigError, match=advice):
        parse_capacity(spec)


@pytest.mark.parametrize("spec", ["128kbit/s", "2400bit/s", "1Mbit/s,0bit/s@4s,64kbit/s@4.5s"])
def test_a_capacity_spells_its_spec_and_survives_pickling(spec):
    assert str(pickle.loads(pickle.dumps(parse_capacity(spec)))) == spec


def test_datagrams_leave_one_after_another_and_idle_time_is_not_saved_up():
    link = bottleneck("1kB/s")
    assert [link.departure(PAYLOAD, 0) for _ in range(3)] == pytest.approx([0.1, 0.2, 0.3])
    assert link.queueing_delay(0.05) == pytest.approx(0.25)
    assert link.queueing_delay(10) == 0
    assert link.departure(PAYLOAD, 10) == pytest.approx(10.1)


@pytest.mark.parametrize("queue", ["300ms", "300B", "0.3kB"])
def test_a_full_queue_drops_until_a_datagram_has_left(queue):
    link = bottleneck("1kB/s", queue)
    assert [link.departure(PAYLOAD, 0) is None for _ in range(4)] == [False, False, False, True]
    assert link.departure(PAYLOAD, 0.099) is None
    assert link.departure(PAYLOAD + 1, 0.1) is None
    assert link.departure(PAYLOAD, 0.1) == pytest.approx(0.4)


def test_an_idle_link_takes_a_datagram_that_is_larger_than_its_queue():
    link = bottleneck("1kB/s", "0")
    assert [link.departure(PAYLOAD, 0) for _ in range(2)] == [0.1, None]


def test_the_default_queue_is_a_quarter_of_a_second_but_at_least_3000_bytes():
    assert parse_queue(None, parse_capacity("1Mbit/s")) == 0.25
    assert parse_queue(None, parse_capacity("2400bit/s")) == 10


@pytest.mark.parametrize("spec", ["100", "deep", "-1s", "", "10 packets"])
def test_a_queue_needs_a_unit_of_time_or_bytes(spec):
    with pytest.raises(ConfigError, match="250ms"):
        parse_queue(spec, parse_capacity("1Mbit/s"))


def test_an_overloaded_link_carries_its_rate_and_delays_by_at_most_its_queue():
    link, rng = bottleneck("128kbit/s", "250ms"), random.Random(1)
    carried = 0
    for now in sorted(rng.uniform(0, 60) for _ in range(10_000)):
        size = rng.randrange(500)
        if (departure := link.departure(size, now)) is not None:
            assert departure - now <= 0.25 + 1e-9
            carried += size + 28
    assert carried == pytest.approx(60 * 16_000, rel=0.01)


def test_a_stall_holds_datagrams_and_a_dip_slows_them():
    link = bottleneck("1kB/s,0@1s,100B/s@3s,1kB/s@5s")
    assert link.departure(PAYLOAD, 0.95) == pytest.approx(3.5)
    assert link.departure(PAYLOAD, 2) == pytest.approx(4.5)
    assert link.departure(PAYLOAD, 2) == pytest.approx(5.05)


def test_a_link_may_start_stalled():
    assert bottleneck("0,1kB/s@2s").departure(PAYLOAD, 0) == pytest.approx(2.1)


def test_each_line_of_a_mahimahi_file_sends_1500_bytes_and_the_file_repeats(mahimahi):
    link = bottleneck("mahimahi:" + mahimahi("10\n10\n40\n100\n"))
    departures = [link.departure(1000 - 28, 0) for _ in range(7)]
    assert departures == pytest.approx([0.01, 0.01, 0.01, 0.04, 0.1, 0.1, 0.11])
    assert link.departure(PAYLOAD, 7.02) == pytest.approx(7.04)


@pytest.mark.parametrize("content", ["5\n20", "# uplink\r\n 5 \r\n\r\n20\r\n", "5\n20\n".encode("utf-16")])
def test_a_mahimahi_file_is_read_by_its_path_however_it_was_saved(mahimahi, content):
    assert parse_capacity(mahimahi(content)).nominal_rate == 3000 / 0.02


@pytest.mark.parametrize(
    ("content", "problem"),
    [
        ("", "no timestamp"),
        ("0\n0\n", "no timestamp"),
        ("5\n\n1.5\n", "line 3: '1.5' is not a timestamp"),
        ("time,bytes\n", "line 1"),
        ("5\n4\n", "line 2: 4 comes after 5"),
        (b"\x1f\x8b\x08\0", "not UTF-8 text"),
    ],
)
def test_a_bad_mahimahi_file_is_refused_at_its_line(mahimahi, content, problem):
    with pytest.raises(ConfigError, match=problem):
        parse_capacity(mahimahi(content))


@pytest.mark.parametrize(
    ("spec", "down"),
    [
        ("2s+2s", [2, 3]),
        ("0+1,5s + 1500ms", [0, 5, 6]),
        ("3s+2s,every=4s", [3, 4, 7, 8, 11]),
    ],
)
def test_outages_cover_their_spans(spec, down):
    outages = parse_outages(spec)
    assert [second for second in range(12) if outages.covers(second)] == down
    assert parse_outages(str(outages)) == outages


@pytest.mark.parametrize(
    ("spec", "advice"),
    [
        ("10s", "START\\+LENGTH"),
        ("every=60s", "START\\+LENGTH"),
        ("10s+5s,each=60s", "START\\+LENGTH"),
        ("10s+long", "not a duration"),
        ("10s+0s", "above 0"),
        ("10s+5s,every=5s", "never come back"),
    ],
)
def test_a_bad_outage_is_refused_with_advice(spec, advice):
    with pytest.raises(ConfigError, match=advice):
        parse_outages(spec)
