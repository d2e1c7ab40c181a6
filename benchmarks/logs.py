"""The CPU time and memory that `alc trace` takes on large logs, and to refuse ones that it cannot read.

    python benchmarks/logs.py                      every shape at 200 MB, in about 8 minutes (Linux)
    python benchmarks/logs.py csv json-array       some shapes
    python benchmarks/logs.py --megabytes 20

Each log is written to a temporary folder from a seeded link that loses a fifth of its packets, and whose
device joins again every 50,000. The command runs in a fresh process, and its counts must be the link's.
"""

import argparse
import gzip
import json
import os
import random
import subprocess
import sys
import tempfile
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

from support.tables import print_table, verdict

MOST_SECONDS, MOST_MEGABYTES = 30, 200
LOSS, SESSION = 0.2, 50_000
EUI = "00aa00bb00cc0001"


def when(index):
    return datetime.fromtimestamp(1_700_000_000 + 10 * index, UTC).isoformat().replace("+00:00", "Z")


def address(index):
    return f"{0x01AA0000 + index // SESSION:08x}"


def row(index):
    return f"{when(index)},{EUI},{address(index)},{index % SESSION},-{90 + index % 30},7.5"


def fleet_rows(index):
    """The device's row, and those of four of 5,000 others."""
    others = (f"{(4 * index + each) % 5000:016x}" for each in range(4))
    return "\n".join(
        [row(index), *(f"{when(index)},{other},{other[8:]},{index // 1250},-100,7.5" for other in others)]
    )


def event(index):
    return (
        f'{{"time":"{when(index)}","deviceInfo":{{"deviceName":"barn","devEui":"{EUI}"}},'
        f'"devAddr":"{address(index)}","fCnt":{index % SESSION},"fPort":1,"data":"AQI=",'
        f'"rxInfo":[{{"rssi":-{90 + index % 30}}}]}}'
    )


@dataclass(frozen=True)
class Shape:
    record: Callable[[int], str]
    opening: str = ""
    between: str = "\n"
    closing: str = "\n"
    options: tuple[str, ...] = ()
    is_shuffled: bool = False
    is_packed: bool = False
    is_promised: bool = True  # to stay within the time


HEADER = "time,devEUI,devAddr,fCnt,rssi,snr\n"
SHAPES = {
    "csv": Shape(row, HEADER),
    "csv-gzip": Shape(row, HEADER, is_packed=True),
    "csv-shuffled": Shape(row, HEADER, is_shuffled=True),
    "csv-short-rows": Shape(lambda index: f"{when(index)},{index % SESSION}.0,-100", "time,packet_id,rssi\n"),
    "csv-fleet": Shape(fleet_rows, HEADER, options=("--device", EUI)),
    "json-lines": Shape(event),
    "json-array": Shape(event, "[", ",", "]"),
    "json-wrapped": Shape(event, '{"totalCount":0,"page":{"rows":[', ",", "]}}"),
    "json-shuffled": Shape(event, is_shuffled=True),
    "csv-two-numbers": Shape(lambda index: f"{index % SESSION},-100", "seq,rssi\n", is_promised=False),
    "json-two-numbers": Shape(lambda index: f'{{"seq":{index % SESSION},"rssi":-100}}', is_promised=False),
    "text": Shape(
        lambda index: f"Received packet 'hello {index % SESSION}' with RSSI -43", is_promised=False
    ),
}


def write(path, shape, size):
    """Returns the packets sent and lost. Those at a session's ends arrive: their loss cannot be seen."""
    rng, heard, index = random.Random(1), [], 0
    count = size // len(shape.record(SESSION // 2) + shape.between)
    while len(heard) < count * 1.01:
        if index % SESSION in (0, SESSION - 1) or rng.random() >= LOSS:
            heard.append(index)
        index += 1
    sent = heard[-1] + 1
    if shape.is_shuffled:
        rng.shuffle(heard)
    with gzip.open(path, "wt", compresslevel=1) if shape.is_packed else open(path, "w") as file:
        file.write(shape.opening + shape.record(heard[0]))
        file.writelines(shape.between + shape.record(index) for index in heard[1:])
        file.write(shape.closing)
    return sent, sent - len(heard)


def measure(path, options):
    """The command's output, CPU seconds and peak megabytes.

    A child's peak starts from its parent's, so the logs are written by other processes than this one.
    """
    command = [sys.executable, "-m", "alc_proto", "trace", str(path), "--json", *options]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True) as process:
        output = process.stdout.read()
        _, _, usage = os.wait4(process.pid, 0)
    return output, usage.ru_utime + usage.ru_stime, usage.ru_maxrss * 1024 / 1e6


def write_apart(path, name, size):
    with ProcessPoolExecutor(1) as pool:
        return pool.submit(write_named, path, name, size).result()


def write_named(path, name, size):
    if name in SHAPES:
        return write(path, SHAPES[name], size)
    return path.write_bytes(REFUSED[name](size))


REFUSED = {
    "gzip-of-10-GB": lambda size: gzip.compress(b"1\n" * 5_000_000) * 1000,
    "gzip-cut-off": lambda size: (gzip.compress(b"1\n" * 500_000) * (size // 10**6))[:-10],
    "one-line": lambda size: b"seq,note\n1,a\n2," + b"x" * size,
    "one-json-string": lambda size: b'{"fCnt":1,"data":"' + b"x" * size + b'"}',
}


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("shapes", nargs="*", metavar="SHAPE", help=", ".join([*SHAPES, *REFUSED]))
    parser.add_argument("--megabytes", type=int, default=200)
    given = parser.parse_args()
    if unknown := set(given.shapes) - {*SHAPES, *REFUSED}:
        parser.error(f"no such shape: {', '.join(unknown)}")

    rows, is_right, is_within = [], True, True
    for name in given.shapes or [*SHAPES, *REFUSED]:
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "log")
            written = write_apart(path, name, given.megabytes * 10**6)
            output, seconds, megabytes = measure(path, SHAPES[name].options if name in SHAPES else ())
        if name in SHAPES:
            report = json.loads(output) if output.startswith("{") else {}
            is_right &= (report.get("sent"), report.get("lost")) == written
            result = f"{report['sent'] - report['lost']:,}" if report else output.strip()
        else:
            is_right &= output.startswith("alc: ") and output.count("\n") == 1
            result = "refused"
        is_timed = name not in SHAPES or SHAPES[name].is_promised
        is_within &= megabytes < MOST_MEGABYTES and (seconds < MOST_SECONDS or not is_timed)
        rows.append([name, result, f"{seconds:.1f}", f"{megabytes:.0f}"])
    print_table(f"Logs of {given.megabytes} MB", ["Shape", "Uplinks", "CPU s", "Peak MB"], rows)
    met = [
        verdict(is_right, "the counts are the link's, and each refusal is one line"),
        verdict(is_within, f"under {MOST_MEGABYTES} MB, and for exports under {MOST_SECONDS} s"),
    ]
    sys.exit(not all(met))


if __name__ == "__main__":
    main()
