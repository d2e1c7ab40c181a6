"""The host and two emulated boards. Each builds in a folder of the caller's."""

import re
import subprocess
from collections import defaultdict
from dataclasses import dataclass
from typing import NamedTuple

from kits.cli_kit import PATIENCE
from kits.firmware.tools import BOARDS, SOURCE, build
from kits.gateway_kit import program as tool
from kits.wheel_kit import run

LMIC_LEAVES_FLASH, LMIC_LEAVES_RAM = 6768, 627  # of an Uno, by LMIC 6.0.1's ttn-otaa example
SANITISED = ["-g", "-O1", "-fsanitize=address,undefined", "-fno-sanitize-recover=all"]
_COLOURS = re.compile(r"\x1b\[\d*m")


class Library(NamedTuple):
    """One of the two senders."""

    entry: str
    needed: list
    """The sources that every program links."""
    optional: list
    player: list
    """The sources of the program that plays a script of its calls."""


def _sources(*names):
    return [SOURCE / f"alc_{name}.c" for name in names]


COMPACT = Library(
    "alc_start",
    _sources("policy", "sender", "wire"),
    _sources("sender_reserve", "sender_text"),
    [BOARDS / "replay.c"],
)
RECORDS = Library(
    "alc_records_start",
    _sources("records", "records_allowance", "records_frame", "records_log", "records_ram"),
    _sources("records_text"),
    [BOARDS / "replay_records.c", BOARDS / "flash.c"],
)


def _player(compiler, output, library, *arguments):
    return build(compiler, output, *library.player, *arguments, sources=library.needed + library.optional)


class Replay(NamedTuple):
    transcript: list[bytes]
    times: dict[int, list[int]]
    """By the kind of step."""
    stack: int
    """The most bytes that a call took."""


def _replay_of(lines):
    transcript, times, stack = [], defaultdict(list), 0
    for line in lines:
        if line.startswith("#"):
            step, time, depth = (int(word, 16) for word in line[1:].split())
            times[step].append(time)
            stack = max(stack, depth)
        else:
            transcript.append(bytes.fromhex(line))
    return Replay(transcript, times, stack)


def _output(*command, **options):
    done = subprocess.run(command, capture_output=True, timeout=4 * PATIENCE, **options)
    assert done.returncode == 0, done.stderr.decode()
    return done.stdout.decode(), done.stderr.decode()


class Host:
    """With ASan and UBSan."""

    def __init__(self, folder, library=COMPACT):
        self.program = _player("cc", folder / "host", library, *SANITISED, BOARDS / "host.c")

    def play(self, script):
        return _replay_of(_output(self.program, input=bytes(script))[0].splitlines())


def fuzzer(output, library):
    """It does not trace comparisons, since those in checksums would take most of its time."""
    flags = "-DFUZZ", "-fsanitize=fuzzer", "-fno-sanitize-coverage=trace-cmp"
    return _player("clang", output, library, *SANITISED, *flags, BOARDS / "host.c")


@dataclass(frozen=True)
class Board:
    prefix: str
    flags: tuple[str, ...]

    def sizes(self, folder, library=COMPACT, whole=False):
        """(flash, static RAM) of the library at -Os, with all that it takes from libc and libgcc."""
        flags = *self.flags, "-nostartfiles", f"-Wl,--entry={library.entry}"
        sources = library.needed + library.optional * whole
        program = build(f"{self.prefix}gcc", folder / "library.elf", *flags, sources=sources)
        text, data, bss = map(int, run(tool(f"{self.prefix}size"), program).splitlines()[1].split()[:3])
        return text + data, data + bss

    def bytes_of(self, folder, c_type):
        source, symbols = folder / "state.c", tool(f"{self.prefix}nm")
        source.write_text(f'#include "alc_records.h"\n#include "alc_sender.h"\n{c_type} state;\n')
        flags = *self.flags, "-nostartfiles", "-Wl,--entry=alc_start"
        listing = run(
            symbols, "--print-size", build(f"{self.prefix}gcc", folder / "state.elf", *flags, source)
        )
        return int(re.search(r" (\w+) B state$", listing, re.MULTILINE)[1], 16)

    def _program(self, folder, script, library, *arguments):
        (folder / "script.inc").write_text(",".join(map(str, script)) + "\n")
        return _player(
            f"{self.prefix}gcc", folder / "replay.elf", library, *self.flags, f"-I{folder}", *arguments
        )


class _CortexM0(Board):
    def play(self, folder, script, library=COMPACT):
        """Times are in instructions."""
        emulator = tool("qemu-system-arm")
        parts = "--specs=rdimon.specs", "-T", BOARDS / "cortex_m0.ld", BOARDS / "cortex_m0.c"
        program = self._program(folder, script, library, *parts)
        options = "-M", "microbit", "-nographic", "-semihosting", "-icount", "shift=6", "-kernel", program
        replay = _replay_of(_output(emulator, *options, stdin=subprocess.DEVNULL)[0].splitlines())
        for times in replay.times.values():  # an instruction takes 2^6 ns, and the timer counts 62.5
            times[:] = [round(time * 62.5 / 64) for time in times]
        return replay


class _Uno(Board):
    def play(self, folder, script, library=COMPACT):
        """Times are in cycles, rounded down to 256."""
        emulator = tool("simavr")
        program = self._program(folder, script, library, BOARDS / "uno.c")
        _, uart = _output(emulator, "-m", "atmega328p", "-f", "16000000", program)
        return _replay_of(
            _COLOURS.sub("", uart).replace("\n", "").split(".")[:-1]
        )  # a line end shows as a dot


CORTEX_M0 = _CortexM0("arm-none-eabi-", ("-mcpu=cortex-m0", "-mthumb", "-Os", "--specs=nano.specs"))
UNO = _Uno("avr-", ("-mmcu=atmega328p", "-Os"))
