"""Logs longer than what is read at a time, and ones that are too large or damaged."""

import gzip
import json
import os
import random
import tarfile
import threading
import tracemalloc
from contextlib import closing

import pytest
from kits.log_kit import EUI, column, lines, pattern_of

from alc_proto.channels import parse_channel
from alc_proto.errors import ConfigError
from alc_proto.logs.source import LONGEST, SIZE_LIMIT
from alc_proto.logs.spool import Spool, sort_into

BITS = "1" + "".join(random.Random(1).choices("1110", k=3000)) + "1"
HEARD = [n for n, bit in enumerate(BITS) if bit == "1"]
NOTE = "x" * 600  # so that a log of few packets is several times the longest event
EVENTS = [{"fCnt": n, "note": NOTE} for n in HEARD]


@pytest.mark.parametrize(
    "write",
    [
        lambda: lines(EVENTS) + '{"fCnt": 9',
        lambda: json.dumps(EVENTS),
        lambda: json.dumps({"devEui": EUI, "page": {"links": [], "rows": EVENTS}, "total": 1}, indent=1),
        lambda: json.dumps({f"id{event['fCnt']}": event for event in EVENTS}),
        lambda: json.dumps({"rows": [{"seq": n, "note": NOTE} for n in HEARD], "counter": 7}),
        lambda: lines({"counter": 1, "note": NOTE} for _ in HEARD) + lines(EVENTS),
        lambda: "seq,note\r\n" + "".join(f'{n},"{NOTE}\r\n{NOTE}"\r\n' for n in HEARD),
        lambda: gzip.compress(("seq,note\n" + column(f"{n},{NOTE}" for n in HEARD)).encode("utf-16"), 1),
        lambda: column(f"got seq {n} {NOTE[:99]}" for n in HEARD),
        lambda: (" " * 197).join(map(str, HEARD)),
        lambda: BITS[:30] + " # " + NOTE * 500 + "\n" + (" " * 99).join(BITS[30:]),
    ],
)
def test_a_long_log_counts_the_same_wherever_its_blocks_end(pattern, write):
    assert pattern(write()) == BITS


def test_a_fault_far_into_a_log_has_its_line(pattern):
    with pytest.raises(ConfigError, match=f"line {len(EVENTS) + 1}: it is not valid JSON"):
        pattern(lines(EVENTS) + '{"fCnt": oops}\n' + lines(EVENTS))


def test_a_log_is_never_in_memory_whole(saved):
    path = saved(gzip.compress(lines({"fCnt": n, "note": NOTE * 100} for n in range(500)).encode(), 1))
    tracemalloc.start()
    try:
        sent, (_, peak) = parse_channel(f"trace:{path}").sent, tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert sent == 500
    assert peak < 500 * len(NOTE) * 100 / 2


def test_more_than_fits_in_memory_is_sorted():
    numbers = random.Random(1).sample(range(120_000), 120_000)
    with closing(Spool()) as spool:
        sort_into(spool, iter(numbers), key=int)
        assert [number for piece in spool.read() for number in piece] == list(range(120_000))


def test_a_pipe_is_read_once(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    writer = threading.Thread(target=pipe.write_bytes, args=[gzip.compress(column(HEARD).encode())])
    writer.start()
    assert pattern_of(parse_channel(f"trace:{pipe}")) == BITS
    writer.join()


def test_the_limit_counts_all_files_unpacked_before_any_is_read(tmp_path):
    (tmp_path / "a").write_text("no log")
    os.truncate(tmp_path / "a", SIZE_LIMIT - 1_000_000)
    (tmp_path / "b").write_bytes(gzip.compress(b"1\n" * 500_001))
    with pytest.raises(ConfigError, match="over the limit of 500 MB, unpacked"):
        parse_channel(f"trace:{tmp_path}")


@pytest.mark.parametrize(
    ("write", "words"),
    [
        (lambda: gzip.compress(column(HEARD).encode())[:-20], "cut off or damaged"),
        (lambda: gzip.compress(column(HEARD).encode())[:20] + bytes(99), "cut off or damaged"),
        (lambda: json.dumps(EVENTS)[:-9], "cut off, so export it again"),
        (lambda: "seq,note\n1,a\n2," + "x" * 2 * LONGEST, "line 3: it has over 1,000,000 characters"),
        (lambda: '{"fCnt": 1, "data": "' + "x" * 2 * LONGEST + '"}', "over 1,000,000 characters"),
        (lambda: '{"a":' * LONGEST, "nested too deeply"),
        (lambda: '[{"a":' + "[" * LONGEST, "not valid JSON"),
        (lambda: "7" * 2 * LONGEST, "found no packet counter"),
    ],
)
def test_a_damaged_or_monstrous_file_is_one_line(pattern, write, words):
    with pytest.raises(ConfigError, match=words):
        pattern(write())


@pytest.mark.parametrize("mode", ["w", "w:gz"])
@pytest.mark.parametrize("form", [tarfile.GNU_FORMAT, tarfile.PAX_FORMAT])
def test_a_tar_is_refused(tmp_path, mode, form):
    (tmp_path / "up.log").write_text(lines(EVENTS))
    with tarfile.open(tmp_path / "logs", mode, format=form) as archive:
        archive.add(tmp_path / "up.log", "up.log")
    with pytest.raises(ConfigError, match="unpack it"):
        parse_channel(f"trace:{tmp_path / 'logs'}")


def test_a_packed_part_in_a_joined_log_is_not_skipped(pattern):
    with pytest.raises(ConfigError, match="a part of it is in gzip"):
        pattern(lines(EVENTS[:50]).encode() + gzip.compress(lines(EVENTS[50:]).encode()))


def test_a_stray_file_in_a_folder_is_named(tmp_path):
    (tmp_path / "notes.txt").write_text("antenna moved on Tuesday\n")
    (tmp_path / "up.log").write_text(lines(EVENTS[:9]))
    with pytest.raises(ConfigError, match=r"notes\.txt: .* leave it out"):
        parse_channel(f"trace:{tmp_path}")
