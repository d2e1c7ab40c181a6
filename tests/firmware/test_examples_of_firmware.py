"""The sketches in firmware/examples, behind stand-ins for their radio libraries. No real one is compiled."""

import re
import shutil
from functools import cache
from itertools import pairwise
from pathlib import Path

import pytest
from kits.firmware.targets import LMIC_LEAVES_FLASH, LMIC_LEAVES_RAM
from kits.firmware.tools import need, output_of
from kits.wheel_kit import ROOT
from stand_ins.world import Lorawan, RawRadio, plan_of

FIRMWARE = ROOT / "firmware"
EXAMPLES = FIRMWARE / "examples"
STAND_INS = Path(__file__).with_name("stand_ins")
RADIO_OF = {"RadioLibDeepSleep": "RadioLib", "LmicUno": "lmic", "RawLoRa": "LoRa"}
STRICT = ["-Wall", "-Wextra", "-Werror", "-fstack-protector-all"]
BEFORE_WRAP = 2**32 - 3_000_000  # of millis()

UNO_FLASH, UNO_RAM = 32256, 2048


def test_every_example_is_tested():
    assert {sketch.stem for sketch in EXAMPLES.glob("*/*.ino")} == RADIO_OF.keys()


# On the host


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    """Gives a sketch's program and plan."""
    need("gcc", "g++")
    folder = tmp_path_factory.mktemp("sketches")
    cxx = ["g++", "-std=c++11", *STRICT, f"-I{FIRMWARE}/src", f"-I{STAND_INS}/host", f"-I{STAND_INS}/air"]
    output_of("gcc", "-std=c99", *STRICT, "-c", *FIRMWARE.glob("src/*.c"), cwd=folder)
    output_of(*cxx, "-c", STAND_INS / "host/board.cpp", cwd=folder)

    @cache
    def build(name):
        radio, sketch = STAND_INS / RADIO_OF[name], EXAMPLES / name / f"{name}.ino"
        sources = [*folder.glob("*.o"), *radio.glob("*.cpp"), "-x", "c++", sketch]
        output_of(*cxx, f"-I{radio}", "-include", "Arduino.h", *sources, "-o", folder / name)
        return folder / name, plan_of(sketch.parent)

    return build


@pytest.fixture
def esp32(built):
    with Lorawan(*built("RadioLibDeepSleep"), seed=1, analog_bits=12) as world:
        yield world


@pytest.fixture
def uno(built):
    with Lorawan(*built("LmicUno"), seed=2, millis_at_wake=BEFORE_WRAP) as world:
        yield world


@pytest.fixture
def raw(built):
    with RawRadio(*built("RawLoRa"), seed=3, millis_at_wake=BEFORE_WRAP) as world:
        yield world


@pytest.fixture(params=["esp32", "uno"])
def lorawan(request):
    return request.getfixturevalue(request.param)


def assert_recovers_and_confirms(world, since=0):
    """Of the readings from this one on, but for those that can still be repaired."""
    settled = set(world.sent[since : -world.window])
    lost = settled & world.lost
    recovered = {reading for reading in lost if world.delivered.get(reading)}
    assert settled - lost <= world.delivered.keys()
    assert len(recovered) >= 0.9 * len(lost) >= 9
    assert world.confirmed & recovered
    assert len(world.confirmed & settled) >= len(settled) / 4


@pytest.mark.parametrize("board", ["esp32", "uno", "raw"])
def test_a_reading_goes_every_interval_and_lost_ones_are_recovered(request, board):
    world = request.getfixturevalue(board)
    world.run(150)
    assert len(world.sent) >= 150 - world.window - 4
    gaps = [later - earlier for earlier, later in pairwise(world.sent_at)]
    assert gaps == pytest.approx([world.interval] * len(gaps), abs=0.2)
    assert_recovers_and_confirms(world)


def test_deep_sleep_keeps_the_session_and_spares_the_flash(esp32):
    esp32.run(20)
    assert esp32.verbs["wake"] > len(esp32.sent) == 20
    assert esp32.verbs["join"] == esp32.verbs["store"] == 1


def test_after_a_power_loss_it_joins_until_it_is_heard_and_carries_on(lorawan):
    lorawan.run(30)
    lorawan.cut_power()
    lorawan.unheard_joins, before = 2, len(lorawan.sent)
    lorawan.run(110)
    assert (lorawan.verbs["join"], lorawan.session) == (4, 2)
    assert_recovers_and_confirms(lorawan, since=before)


def test_a_slow_data_rate_has_fewer_repairs_and_loses_no_packet(lorawan):
    lorawan.longest, lorawan.loss = 11, 0.15
    lorawan.run(100)
    assert len(lorawan.sent) >= 100
    assert max(lorawan.lengths) == 11
    assert len(lorawan.lost & lorawan.delivered.keys()) >= len(lorawan.lost) / 2 >= 5


def test_a_reading_without_room_waits_and_an_empty_frame_goes(lorawan):
    lorawan.run(10.5)
    lorawan.longest, before = 3, len(lorawan.sent)
    lorawan.run(5)
    assert len(lorawan.sent) == before and lorawan.empty_frames >= 4
    lorawan.longest = 51
    lorawan.run(100)
    assert len(lorawan.sent) >= before + 99
    assert_recovers_and_confirms(lorawan)


@pytest.mark.parametrize(("answers", "empty_frames"), [(5, 0), (6, 1)])
def test_mac_answers_take_their_room_first(lorawan, answers, empty_frames):
    lorawan.longest = 11
    lorawan.run(5)
    lorawan.asks_for = answers
    lorawan.run(5)
    assert lorawan.empty_frames == empty_frames
    assert len(lorawan.sent) + empty_frames == lorawan.last_counter + 1 >= 10


def test_mac_answers_that_can_never_go_do_not_wedge_radiolib(esp32):
    esp32.longest = 11
    esp32.run(5)
    esp32.asks_for = 15
    esp32.run(10)
    assert esp32.session == 2 and len(esp32.sent) >= 13


def test_a_packet_that_lmic_refuses_uses_up_a_frame_counter(uno):
    uno.longest, uno.loss = 11, 1
    uno.run(5)
    uno.answers = 15  # in no field that the sketch reads
    uno.run(2)
    uno.answers = 0
    uno.run(2)
    readings = uno.verbs["measure"] // plan_of(EXAMPLES / "LmicUno")["READING_SIZE"]
    assert len(uno.sent) < uno.last_counter + 1 == readings


def test_raw_lora_is_quiet_after_each_reset(raw):
    raw.run(40)
    raw.cut_power()
    reset_at, before = raw.now, len(raw.sent)
    raw.run(130)
    quiet = (raw.window + 3) * raw.interval
    assert raw.sent_at[0] >= quiet and raw.sent_at[before] >= reset_at + quiet
    assert_recovers_and_confirms(raw, since=before)


# On an Uno

PLAIN_LMIC = """
#include <lmic.h>
void os_getArtEui(u1_t *) {}
void os_getDevEui(u1_t *) {}
void os_getDevKey(u1_t *) {}
void setup() { Serial.begin(9600); os_init(); LMIC_reset(); LMIC_startJoining(); }
void loop() { u1_t reading[4] = {}; os_runloop_once(); LMIC_setTxData2_strict(42, reading, 4, 0); }
"""
"""Less than ttn-otaa, so all that the example has beyond this is counted against what ttn-otaa leaves."""


@pytest.fixture(scope="module")
def for_uno(tmp_path_factory):
    """Gives a sketch's program, flash and static RAM. firmware/ is copied in as a user would copy it."""
    need("arduino-builder", "avr-gcc")
    folder = tmp_path_factory.mktemp("uno")
    shutil.copytree(FIRMWARE, folder / "libraries/alc_sender")
    for name in ("lmic", "LoRa", "air"):
        shutil.copytree(STAND_INS / name, folder / "libraries" / name)
    (folder / "build").mkdir()

    def build(name, files):
        (folder / "Sketch").mkdir(exist_ok=True)  # under one name, sketches share their compiled core
        for file, text in files.items():
            (folder / "Sketch" / file).write_text(text)
        said = output_of(
            *("arduino-builder", "-compile", "-fqbn", "arduino:avr:uno", "-tools", "/usr/bin"),
            *("-hardware", "/usr/share/arduino/hardware", "-hardware", "/usr/share/arduino-builder"),
            "-prefs=compiler.cpp.extra_flags=-DDECIMAL_DIG=__DECIMAL_DIG__",  # Debian's core needs it
            *("-libraries", folder / "libraries", "-build-path", folder / "build"),
            folder / "Sketch/Sketch.ino",
        )
        assert "alc_sender" not in said, "a warning about the library"
        program = shutil.copy(folder / "build/Sketch.ino.elf", folder / f"{name}.elf")
        text, data, bss = map(int, output_of("avr-size", program).splitlines()[1].split()[:3])
        return program, text + data, data + bss

    return build


def files_of(name):
    folder = EXAMPLES / name
    return {
        "Sketch.ino": (folder / f"{name}.ino").read_text(),
        "alc_plan.h": (folder / "alc_plan.h").read_text(),
    }


def test_the_lmic_example_fits_in_what_lmic_leaves_of_an_uno(for_uno):
    need("simavr")
    files = files_of("LmicUno")
    files["alc_plan.h"] = re.sub(r"(INTERVAL_MS) \d+", r"\1 1", files["alc_plan.h"])
    _, plain_flash, plain_ram = for_uno("plain", {"Sketch.ino": PLAIN_LMIC})
    program, flash, ram = for_uno("example", files)
    said = output_of("simavr", "-m", "atmega328p", "-f", "16000000", program)
    stack = int(re.search(r"stack (\d+)", said)[1])
    print(f"adds {flash - plain_flash} B of flash and {ram - plain_ram} B of RAM; {stack} B of stack in all")
    assert "Confirmed, newest first: 1001" in said
    assert flash - plain_flash <= LMIC_LEAVES_FLASH
    assert ram - plain_ram + stack <= LMIC_LEAVES_RAM


def test_the_raw_example_leaves_half_of_an_uno(for_uno):
    _, flash, ram = for_uno("raw", files_of("RawLoRa"))
    print(f"{flash} B of flash and {ram} B of RAM, with the stand-in")
    assert flash <= UNO_FLASH / 2 and ram <= UNO_RAM / 2
