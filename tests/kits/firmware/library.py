"""The C sender through ctypes."""

import ctypes
import re
import struct
import tempfile
from enum import IntEnum
from functools import cache
from pathlib import Path
from typing import NamedTuple

from kits.firmware.tools import SOURCE, build

_HEADER = (SOURCE / "alc_sender.h").read_text()

Error = IntEnum("Error", {name: int(value) for name, value in re.findall(r"ALC_(\w+) = (-\d+)", _HEADER)})
FEEDBACK_BYTES = int(re.search(r"ALC_FEEDBACK_BYTES (\d+)", _HEADER)[1])
NEW_RUN, RESUMED = 0, 1
RAW_RADIO, LORAWAN = 0, 1
START, ADD, PACKET, DOWNLINK, CONFIRMED, DAMAGE, RESERVE = range(7)  # the steps of boards/replay.c
BLANK = 0xFFFFFFFF
_Store = ctypes.CFUNCTYPE(ctypes.c_bool, ctypes.c_uint32)


class Settings(NamedTuple):
    link: int = LORAWAN
    window: int = 16
    reading_size: int = 4
    b: int = 3
    worth: int = 10_000

    @classmethod
    def of(cls, config, link):
        return cls(link, config.window, config.symbol_size, config.b, round(config.worth))

    def packed(self, order="="):
        return struct.pack(f"{order}4BI", *self)


@cache
def library():
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "size.c").write_text(
            '#include "alc_sender.h"\nint sender_bytes(void) { return sizeof(alc_sender); }\n'
        )
        path = build("cc", Path(folder, "sender.so"), "-O2", "-shared", "-fPIC", Path(folder, "size.c"))
        loaded = ctypes.CDLL(path)
    for call in loaded.alc_add, loaded.alc_packet, loaded.alc_downlink:
        call.argtypes = ctypes.c_void_p, ctypes.c_void_p, ctypes.c_size_t
    loaded.alc_start.argtypes = ctypes.c_void_p, ctypes.c_size_t, ctypes.c_void_p, ctypes.c_uint32
    loaded.alc_reserve.argtypes = ctypes.c_void_p, ctypes.c_uint32, ctypes.c_void_p
    loaded.alc_error_text.restype = ctypes.c_char_p
    return loaded


class Sender:
    """Each method is one call. `script` holds them all, and `transcript` what replay.c must print for it."""

    def __init__(self):
        self.c = library()
        self.state = ctypes.create_string_buffer(0)
        self.script, self.transcript = bytearray(), []
        self.counter = BLANK
        """What its storage holds."""

    def start(self, settings, first=0):
        """The state is kept if its size stays the same."""
        size = self.c.sender_bytes() + settings.window * (1 + settings.reading_size)
        if size != len(self.state):
            self.state = ctypes.create_string_buffer(size)
        result = self.c.alc_start(self.state, size, settings.packed(), first)
        return self._note(bytes([START]) + settings.packed("<") + first.to_bytes(4, "little"), result)

    def reserve(self, can_store=True):
        def store(counter):
            self.counter = counter if can_store else self.counter
            return can_store

        step = bytes([RESERVE, can_store]) + self.counter.to_bytes(4, "little")
        result = self.c.alc_reserve(self.state, self.counter, _Store(store))
        return self._note(step, result, self.counter.to_bytes(4, "little"))

    def add(self, reading):
        return self._note(
            bytes([ADD, len(reading)]) + reading, self.c.alc_add(self.state, reading, len(reading))
        )

    def packet(self, room=255):
        """Its bytes, which are none if there is nothing to send, or an error."""
        buffer = ctypes.create_string_buffer(room)
        length = self.c.alc_packet(self.state, buffer, room)
        assert length <= room
        packet = buffer.raw[: max(length, 0)]
        self._note(bytes([PACKET, room]), length, packet)
        return packet if length >= 0 else Error(length)

    def downlink(self, frame):
        result = self.c.alc_downlink(self.state, frame, len(frame))
        return self._note(bytes([DOWNLINK, len(frame)]) + frame, result)

    def confirmed(self, age):
        return self._note(bytes([CONFIRMED, age]), self.c.alc_confirmed(self.state, age))

    def damage(self, offset, bits):
        """Flip bits of the state, as a failing RAM or a stray pointer does."""
        self.state[offset] = self.state[offset][0] ^ bits
        self._note(bytes([DAMAGE, offset % 256, offset // 256, bits]), 0)

    def _note(self, step, result, packet=b""):
        self.script += step
        self.transcript.append(result.to_bytes(2, signed=True) + packet)
        return result
