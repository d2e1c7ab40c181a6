"""Builds sketches for the host, behind the stand-ins."""

from pathlib import Path

from kits.firmware.tools import need, output_of
from kits.wheel_kit import ROOT

FIRMWARE = ROOT / "firmware"
EXAMPLES = FIRMWARE / "examples"
STAND_INS = Path(__file__).parent
RADIO_OF = {
    "RadioLibDeepSleep": "RadioLib",
    "RadioLibRecords": "RadioLib",
    "LmicUno": "lmic",
    "LmicRecords": "lmic",
    "RawLoRa": "LoRa",
    "Rak3172Records": None,
}
STRICT = ["-Wall", "-Wextra", "-Werror", "-fstack-protector-all"]

_PATHS = FIRMWARE / "src", STAND_INS / "host", STAND_INS / "air"
_CXX = ["g++", "-std=c++11", *STRICT, "-DARDUINO=10819", *(f"-I{path}" for path in _PATHS)]


def text_of(example):
    return (EXAMPLES / example / f"{example}.ino").read_text()


class Sketches:
    """The library and the board are compiled once, and so is each sketch."""

    def __init__(self, folder):
        need("gcc", "g++")
        self._folder, self._programs = folder, {}
        output_of("gcc", "-std=c99", *STRICT, "-c", *FIRMWARE.glob("src/*.c"), cwd=folder)
        output_of(*_CXX, "-c", STAND_INS / "host/board.cpp", cwd=folder)

    def build(self, text, radio, *options):
        """A sketch that calls ESP-IDF is built as for an ESP32. One for a modem has no `radio`."""
        key = text, radio, options
        if key not in self._programs:
            sketch = self._folder / f"sketch{len(self._programs)}.ino"
            sketch.write_text(text)
            library = [f"-I{STAND_INS / radio}", *(STAND_INS / radio).glob("*.cpp")] if radio else []
            flags = [*library, *options, *["-DESP_PLATFORM"] * ("esp_" in text)]
            sources = [*self._folder.glob("*.o"), "-x", "c++", sketch]
            output_of(*_CXX, *flags, "-include", "Arduino.h", *sources, "-o", sketch.with_suffix(""))
            self._programs[key] = sketch.with_suffix("")
        return self._programs[key]
