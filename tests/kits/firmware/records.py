"""The C record sender in a process of its own, under sanitisers, with the calls of RecordSender."""

import re
import struct
import subprocess
import tempfile
from enum import IntEnum
from functools import cache
from pathlib import Path
from typing import NamedTuple

from alc_proto import RecordConfig
from alc_proto.airtime.models import parse_airtime
from kits.firmware.targets import RECORDS, Host
from kits.firmware.tools import SOURCE
from kits.lorawan.record_cell import RecordCell

_HEADER = (SOURCE / "alc_records.h").read_text()

Error = IntEnum(
    "Error", {name: int(value) for name, value in re.findall(r"ALC_RECORDS_(\w+) = (-\d+)", _HEADER)}
)
NEW_RUN, RESUMED = 0, 1
BANDS = {"US915": 1, "AU915": 2, "CN470": 3}  # All others are as EU868, which is 0.

# These are in boards/replay_records.c and boards/flash.h.
CREATE, START, UPLINK, ADD, WANTS, DOWNLINK, WAITING, PLAN, DAMAGE, FLIP, ERASES = range(11)
NO_FAULT, CUTS_POWER, FAILS_TO_WRITE, FAILS_SILENTLY, FAILS_TO_READ = range(5)
_POWER_CUT, _NO_READING = -100, 255


class PowerCut(Exception):
    pass


class Refused(Exception):
    def __init__(self, result):
        super().__init__(Error(result).name)
        self.error = Error(result)


class Flash(NamedTuple):
    page_size: int = 4096
    page_count: int = 64
    write_size: int = 1
    garbage: int = 0
    """The seed of what it holds at first, or 0 if it is erased."""


def ram(size):
    return Flash(size, page_count=0)


@cache
def _program():
    folder = tempfile.TemporaryDirectory()
    return folder, Host(Path(folder.name), RECORDS).program


class Device:
    """`script` holds all its calls, and `transcript` what a board must print for them."""

    def __init__(self, storage=None):
        self.script, self.transcript = bytearray(), []
        self.fport, self._dr = 42, 0
        self._process = subprocess.Popen([_program()[1]], stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        self.create(storage or Flash())

    def __enter__(self):
        return self

    def __exit__(self, kind, *_):
        self._process.communicate()
        assert kind or self._process.returncode == 0

    def create(self, storage):
        self.storage = storage
        self._step(CREATE, "HHBB", *storage)

    def start(self, config=None, first=0):
        """As after a reset."""
        config = config or RecordConfig()
        model = parse_airtime(config.airtime) if config.airtime else None
        self._dr, band = (model.dr, BANDS.get(model.band.name, 0)) if model else (0, 0)
        allowance = int(1000 * (config.allowance or 0))
        return self.start_with(config.fport, config.trust_clock, config.history, allowance, band, first)

    def start_with(self, fport=0, trust_clock=False, history=0, allowance_ms=0, band=0, first=0):
        self.fport = fport or 42
        return self._step(START, "BBHIBI", fport, trust_clock, history, allowance_ms, band, first)[0]

    def uplink(self, reading=None, fport=1, *, now, room, dr=None):
        sent_on, payload = self._chance(UPLINK, reading, fport, now, room, dr)
        return sent_on or self.fport, payload

    def add(self, reading, fport=1, *, now):
        self._chance(ADD, reading, fport, now, 0, None)

    def wants_uplink(self, *, now, room, dr=None):
        return bool(self._chance(WANTS, None, 0, now, room, dr)[0])

    def downlink(self, payload, fport=None):
        try:
            self._step(
                DOWNLINK, f"BH{len(payload)}s", self.fport if fport is None else fport, len(payload), payload
            )
        except Refused as refusal:
            if refusal.error is not Error.NOT_A_REQUEST:
                raise
            return False
        return True

    @property
    def backlog(self):
        return int.from_bytes(self._step(WAITING, "")[1])

    def plan(self, fault, after=0):
        self._step(PLAN, "BH", fault, after)

    def damage(self, offset, bit):
        """Flip a bit of the alc_records."""
        self._step(DAMAGE, "HB", offset, bit)

    def flip(self, address, bits):
        """Flip bits of the storage, and return that byte."""
        return int.from_bytes(self._step(FLIP, "BI", bits, address)[1])

    def erases(self):
        return [int.from_bytes(self._step(ERASES, "H", page)[1]) for page in range(self.storage.page_count)]

    def image(self):
        return bytes(self.flip(at, 0) for at in range(self.storage.page_size * self.storage.page_count))

    def load(self, image):
        for address, (byte, old) in enumerate(zip(image, self.image(), strict=True)):
            self.flip(address, byte ^ old)

    def _chance(self, step, reading, fport, now, room, dr):
        self._dr = self._dr if dr is None else dr
        fport, data = (_NO_READING, b"") if reading is None else (fport, reading)
        return self._step(step, f"BH{len(data)}sIHB", fport, len(data), data, int(now), room, self._dr)

    def _step(self, step, layout, *values):
        """Raises PowerCut or Refused."""
        call = struct.pack(f"<B{layout}", step, *values)
        self._process.stdin.write(call)
        self._process.stdin.flush()
        line = bytes.fromhex(self._process.stdout.readline().decode())
        assert line, "the sender crashed, or broke a promise about its storage"
        self.script += call
        self.transcript.append(line)
        result = int.from_bytes(line[:2], signed=True)
        if result < 0:
            raise PowerCut if result == _POWER_CUT else Refused(result)
        return result, line[2:]


class FirmwareCell(RecordCell):
    """A Device in the place of the RecordSender. It always reboots with its storage."""

    def __init__(self, device, **options):
        self.device = device
        super().__init__(**{"receiver": {"feedback_budget": 0.3}} | options)

    def reboot(self, keeps_clock=False):
        if not keeps_clock:
            self.booted_at = self.now
        return self.device.start(RecordConfig(**self._device_options), self.rng.getrandbits(32))
