"""Fuzz parsers and cores with atheris: python tests/fuzz/run.py [--seconds S] [TARGET [FILE]]

An input that fails is saved under build/fuzz/. Give it as FILE to run it again.
"""

import argparse
import logging
import subprocess
import sys
from pathlib import Path

import atheris

ROOT = Path(__file__).resolve().parents[2]
sys.path.insert(0, str(ROOT / "tests"))

NAMES = ("parsers", "receiver", "sender", "network")


def fuzz(name, arguments):
    with atheris.instrument_imports(include=["alc_proto", "kits.nonsense", "targets"]):
        from targets import TARGETS

    logging.disable(logging.WARNING)
    atheris.Setup([sys.argv[0], *arguments], TARGETS[name])
    atheris.Fuzz()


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
    fuzz(options.target, [*flags, options.file or str(corpus)])


if __name__ == "__main__":
    main()
