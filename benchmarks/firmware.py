"""The C senders: their size and work on emulated boards, and the compact one's repairs beside Python's.

    python benchmarks/firmware.py FOLDER [--part records|wear|boards|prompt|late|worths] [--scale 0.1]

FOLDER holds reference/priced.csv and the traces that it names. The exit status is 1 if a target is missed.
"""

import argparse
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from pathlib import Path
from statistics import mean

from kits.firmware import scripts
from kits.firmware.drivers import on_link
from kits.firmware.library import ADD, DOWNLINK, PACKET, Settings
from kits.firmware.records import START, UPLINK, Device, FirmwareCell, Flash
from kits.firmware.targets import CORTEX_M0, RECORDS, UNO
from support.priced_cases import TITLES, read_cases
from support.tables import print_table, verdict

from alc_proto import SenderConfig
from alc_proto.sim import sweep

WORTH = 200
MORE_SYMBOLS = 1.15  # times the Python sender's
MORE_FAILURES = 2  # times its DFR,
SLACK = 0.001  # plus this
PARTS = ("records", "wear", "boards", *TITLES, "worths")


def boards():
    rows = []
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for title, board in ("Cortex-M0, in instructions", CORTEX_M0), ("Uno, in cycles", UNO):
            for window in 16, 64:
                played = board.play(
                    folder, scripts.usual(Settings(window=window, b=6, worth=WORTH), 1000).script
                )
                packets = [sum(pair) for pair in zip(played.times[ADD], played.times[PACKET], strict=False)]
                sizes = (
                    board.sizes(folder)[0],
                    board.bytes_of(folder, f"ALC_STATE({window}, 4)"),
                    played.stack,
                )
                times = mean(packets), max(packets), max(played.times[DOWNLINK])
                rows.append([title, window, *(f"{number:,.0f}" for number in (*sizes, *times))])
    header = ["Board", "Window", "Flash", "State", "Stack", "A packet: mean", "most", "A downlink: most"]
    print_table("4-byte readings, b=6", header, rows)
    return True


def records():
    rows = []
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for title, board, storage in (
            ("Cortex-M0, in instructions", CORTEX_M0, Flash(512, 16)),
            ("Cortex-M0, in instructions", CORTEX_M0, Flash(4096, 2)),
            ("Uno, in cycles", UNO, Flash(512, 2)),
        ):
            with Device(storage) as device:
                cell = FirmwareCell(device, sizes=[4], room=51)
                for _ in range(10):
                    cell.read(cell.fates(40, 0.27))
                    cell.reboot()
            played = board.play(folder, device.script, RECORDS)
            uplinks = played.times[UPLINK]
            flash = board.sizes(folder, RECORDS)[0], board.sizes(folder, RECORDS, whole=True)[0]
            sizes = *flash, board.bytes_of(folder, "alc_records"), played.stack
            times = mean(uplinks), max(uplinks), max(played.times[START])
            pages = f"{storage.page_count} of {storage.page_size:,}"
            rows.append([title, pages, *(f"{number:,.0f}" for number in (*sizes, *times))])
    header = [
        "Board",
        "Pages",
        "Flash",
        "with texts",
        "State",
        "Stack",
        "An uplink: mean",
        "most",
        "A start: most",
    ]
    print_table("Records: 4-byte readings, a room of 51", header, rows)
    return True


def wear(days=120):
    """The cycles are the usual rating of each kind of part. EEPROM spends one to write, and one to erase."""
    rows = []
    for name, storage, laps in (
        ("SPI flash, 100,000 cycles", Flash(4096, 64, 1), 100_000),
        ("A microcontroller's flash, 10,000 cycles", Flash(2048, 4, 8), 10_000),
        ("EEPROM of 4 kB, 100,000 cycles", Flash(512, 8), 50_000),
        ("EEPROM of 1 kB, 100,000 cycles", Flash(512, 2), 50_000),
    ):
        with Device(storage) as device:
            cell = FirmwareCell(device, sizes=[4], room=51, receiver={})
            cell.read(cell.fates(144 * days, 0.27))
            erases = sum(device.erases())
        kept = (storage.page_count - 1) * len(cell.taken) / erases
        years = laps / (erases / storage.page_count / days) / 365
        rows.append([name, f"{storage.page_count} of {storage.page_size:,}", f"{kept:,.0f}", f"{years:,.0f}"])
    print_table("Records: a 4-byte reading in 10 minutes", ["Part", "Pages", "Readings held", "Years"], rows)
    return True


def compare(title, named, is_target=True):
    """`named` is (name, scenario) for each row."""
    scenarios = [scenario for _, scenario in named]
    with ProcessPoolExecutor(2) as pool:
        results = list(pool.map(on_link, scenarios))
    rows, met = [], []
    for (name, _), python, (symbols, dfr) in zip(named, sweep(scenarios), results, strict=True):
        ratio = symbols / python.symbols_per_packet
        met.append(ratio <= MORE_SYMBOLS and dfr <= MORE_FAILURES * python.dfr + SLACK)
        cells = f"{symbols:.2f}", f"{ratio:.2f}", f"{dfr:.3%}", f"{python.dfr:.3%}"
        rows.append([name, python.window, *cells, "pass" if met[-1] else "MISS"])
    print_table(title, ["Link", "Window", "Symbols", "÷ Python's", "DFR", "Python's", ""], rows)
    limits = f"{MORE_SYMBOLS} times the symbols, and {MORE_FAILURES} times the DFR plus {SLACK}"
    return verdict(all(met), f"within {limits}, in {sum(met)} of {len(met)} rows") or not is_target


def at_other_worths(cases):
    """As `alc plan` sets a LoRaWAN sensor up, where the Python sender also knows the steps of airtime."""
    options = {"compact": True, "symbol_size": 4, "interval": 600, "b": 6, "airtime": "lorawan:eu868,sf=10"}
    return [
        (
            f"{case.name}, worth {worth}",
            replace(case.scenario, config=SenderConfig(**options, worth=worth), size=4),
        )
        for worth in (3, 30, 10_000)
        for case in cases
        if case.scenario.config.window == 16
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--part", choices=PARTS, action="append", help="default: all")
    parser.add_argument("--scale", type=float, default=1.0, help="multiplies the length of the runs")
    parser.add_argument("--seed", type=int, default=0)
    given, met = parser.parse_args(), []
    for part in given.part or PARTS:
        if measure := {"records": records, "wear": wear, "boards": boards}.get(part):
            met.append(measure())
            continue
        cases = list(read_cases(given.folder, part == "late", WORTH, given.scale, given.seed))
        if part == "worths":
            met.append(compare("Other worths", at_other_worths(cases), is_target=False))
        else:
            met.append(
                compare(f"{TITLES[part]}, worth {WORTH}", [(each.name, each.scenario) for each in cases])
            )
    sys.exit(not all(met))


if __name__ == "__main__":
    main()
