"""A gateway behind stand-ins for ChirpStack and The Things Stack, through a real mosquitto.

    python benchmarks/lorawan.py FOLDER [--part fleet|scale]

FOLDER has traces/. It exits with 1 if a promise is broken. The part `scale` needs Linux.
"""

import argparse
import logging
import sys
import tempfile
from pathlib import Path

import uvloop
from kits.gateway_kit import Mosquitto
from kits.lorawan.bus import BROKER_SETTINGS
from support.lorawan import fleet, scale


async def measure(arguments, scratch, port):
    verdicts = []
    if arguments.part in (None, "fleet"):
        verdicts.append(await fleet.measure(arguments.folder, scratch, port, arguments.readings))
    if arguments.part in (None, "scale"):
        verdicts.append(await scale.one_process(scratch, port, arguments.devices, arguments.seconds))
        verdicts.append(await scale.two_shards(port, arguments.devices // 10))
    return all(verdicts)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--part", choices=("fleet", "scale"))
    parser.add_argument("--readings", type=int, default=2000, help="of each device in the part `fleet`")
    parser.add_argument("--devices", type=int, default=10_000, help="in the part `scale`")
    parser.add_argument("--seconds", type=int, default=60, help="of real time in the part `scale`")
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)  # the faults are meant
    with tempfile.TemporaryDirectory() as scratch, Mosquitto(Path(scratch), *BROKER_SETTINGS) as broker:
        return 0 if uvloop.run(measure(arguments, Path(scratch), broker.port)) else 1


if __name__ == "__main__":
    sys.exit(main())
