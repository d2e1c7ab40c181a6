"""Fuzz parsers and cores: python tests/fuzz/run.py [--seconds S] [TARGET [FILE]]

The Python targets use atheris. `firmware` and `firmware_records` are in C, and need clang with libFuzzer.
An input that fails is saved under build/fuzz/. Give it as FILE to run it again.
"""

import argparse
import logging
import shutil
import subprocess
import sys
from pathlib import Path
from random import Random

import atheris

ROOT = Path(__file__).resolve().parents[2]
sys.path.insert(0, str(ROOT / "tests"))

FIRMWARE = ("firmware", "firmware_records")
NAMES = ("parsers", "receiver", "sender", "network", "parsers_v2", "server", "dialler", *FIRMWARE)
INSTRUMENTED = ["alc_proto", "kits.nonsense", "targets", "connection_targets", "rogue", "tape"]


def fuzz(name, arguments):
    with atheris.instrument_imports(include=INSTRUMENTED):
        from targets import TARGETS

    logging.disable(logging.WARNING)
    atheris.Setup([sys.argv[0], *arguments], TARGETS[name])
    atheris.Fuzz()


def compact_seeds():
    from kits.firmware import scripts
    from kits.firmware.library import Settings

    return [scripts.usual(Settings(window=window, b=6), 50).script for window in (1, 2, 16, 17, 33, 64)]


def records_seeds():
    from kits.firmware.records import Device, Flash, ram
    from kits.firmware.twins import Alone, live, random_config

    for seed, storage in enumerate(
        [Flash(512, 2), Flash(512, 4, 8, garbage=1), Flash(1024, 3), ram(2048)] * 4
    ):
        with Device(storage) as device:
            live(Alone(device, random_config(Random(seed), 32)), 80, Random(seed), longest=40)
        yield device.script


def fuzz_firmware(corpus, arguments):
    """Any sequence of calls. The seeds reach the parsers with real downlinks, and so what lies beyond."""
    from kits.firmware.targets import COMPACT, RECORDS, fuzzer

    if not shutil.which("clang"):
        sys.exit("the firmware targets need clang with libFuzzer: on Debian, clang and libclang-rt-dev")
    library, seeds = (COMPACT, compact_seeds()) if corpus.name == "firmware" else (RECORDS, records_seeds())
    for index, seed in enumerate(seeds):
        (corpus / f"seed-{index}").write_bytes(seed)
    longest = [] if library is COMPACT else ["-max_len=4000"]
    sys.exit(subprocess.call([fuzzer(corpus.with_suffix(".fuzzer"), library), *arguments, *longest]))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("target", nargs="?", choices=NAMES)
    parser.add_argument("file", nargs="?")
    parser.add_argument("--seconds", type=int, default=60, help="for each target")
    parser.add_argument("--out", type=Path, default=ROOT / "build" / "fuzz", help="for corpus and failures")
    options = parser.parse_args()
    if options.target is None:  # libFuzzer ends the process that it runs in
        codes = [subprocess.call([sys.executable, *sys.argv, name]) for name in NAMES]
        failed = [name for name, code in zip(NAMES, codes, strict=True) if code]
        sys.exit(f"failed: {', '.join(failed)}" if failed else 0)
    corpus = options.out / options.target
    corpus.mkdir(parents=True, exist_ok=True)
    flags = [f"-max_total_time={options.seconds}", f"-artifact_prefix={corpus}-", "-timeout=20"]
    flags += ["-max_len=600", "-len_control=0", "-print_final_stats=1", "-verbosity=0"]
    flags.append(options.file or str(corpus))
    if options.target in FIRMWARE:
        fuzz_firmware(corpus, flags)
    fuzz(options.target, flags)


if __name__ == "__main__":
    main()
