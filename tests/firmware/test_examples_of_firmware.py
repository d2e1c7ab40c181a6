"""The sketches in firmware/examples, behind stand-ins for their radio libraries. No real one is compiled."""

import re
import shutil
import subprocess
from itertools import pairwise

import pytest
from kits.firmware.targets import LMIC_LEAVES_FLASH, LMIC_LEAVES_RAM
from kits.firmware.tools import need, output_of
from stand_ins.sketches import EXAMPLES, FIRMWARE, RADIO_OF, STAND_INS, STRICT, Sketches, text_of
from stand_ins.world import BEFORE_WRAP, OTHER_PORT, Lorawan, RawRadio, plan_of

TO_DAMAGE = "extern uint8_t *const state_to_damage = state.ticks;\n"
HOUR = 3600

UNO_FLASH, UNO_RAM = 32256, 2048


def test_every_example_is_tested():
    assert {sketch.stem for sketch in EXAMPLES.glob("*/*.ino")} == RADIO_OF.keys()


# On the host


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    """Gives a sketch's program and plan."""
    sketches = Sketches(tmp_path_factory.mktemp("sketches"))

    def build(name, band="EU868"):
        text = text_of(name).replace("EU868", band) + TO_DAMAGE
        options = f"-I{EXAMPLES / name}", f"-DCFG_{band.lower()}"
        return sketches.build(text, RADIO_OF[name], *options), plan_of(EXAMPLES / name)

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
    assert len(world.sent) >= 149
    gaps = [later - earlier for earlier, later in pairwise(world.sent_at)]
    assert gaps == pytest.approx([world.interval] * len(gaps), abs=0.2)
    assert_recovers_and_confirms(world)


def test_deep_sleep_keeps_the_session_and_spares_the_flash(esp32):
    esp32.run(20)
    assert esp32.verbs["wake"] > len(esp32.sent) == 20
    assert (esp32.verbs["join"], esp32.verbs["store"]) == (1, 2)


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


def test_a_packet_that_lmic_takes_and_drops_later_uses_up_a_frame_counter(uno):
    uno.longest = 11
    uno.run(5)
    uno.run_to("measure")
    uno.go_on()
    uno.run_to("answers")  # LMIC has found room for the packet, and will look again when it transmits
    uno.answers = 15
    uno.go_on()
    uno.run_to("answers")
    uno.answers = 0
    uno.go_on()
    uno.run(2.5)
    readings = uno.verbs["measure"] // plan_of(EXAMPLES / "LmicUno")["READING_SIZE"]
    assert len(uno.sent) + 1 == uno.last_counter + 1 == readings


def test_lmic_joins_on_the_gateways_sub_band(built):
    with Lorawan(*built("LmicUno", "US915"), seed=2) as world:
        world.run(1)
        assert world.sent_at[0] < 10


@pytest.mark.parametrize("board", ["esp32", "uno", "raw"])
def test_a_damaged_state_costs_at_most_one_reading(request, board):
    world = request.getfixturevalue(board)
    world.run(30)
    world.run_to("measure")
    world.flip_a_bit_of_the_state()
    before = len(world.sent)
    world.run(120)
    assert len(world.sent) >= before + 119
    assert_recovers_and_confirms(world, since=before)


def test_downlinks_on_other_ports_reach_the_user(lorawan):
    lorawan.run(100.5)
    passed_on = [line for line in lorawan.printed if line.startswith("Port")]
    assert passed_on == [f"Port {OTHER_PORT}"] * lorawan.own_downlinks and passed_on


# Joining with RadioLib


@pytest.mark.parametrize(
    ("band", "rates"), [("EU868", [3, 2, 1, 0]), ("AS923", [3, 2]), ("US915", [0]), ("AU915", [2])]
)
def test_a_join_steps_down_to_the_slowest_rate_of_the_band(built, band, rates):
    with Lorawan(*built("RadioLibDeepSleep", band), seed=1, analog_bits=12) as world:
        world.fastest_heard, world.unheard_joins = rates[-1], 1
        world.run(3)
        assert [rate for _, rate in world.joins] == [*rates, rates[-1]]
        assert len(world.sent) >= 2


@pytest.mark.parametrize("is_bitten", [False, True], ids=["unheard", "reset in each request"])
@pytest.mark.parametrize(("band", "airtime"), [("EU868", 1.483), ("US915", 0.371)])
def test_joins_keep_lorawans_back_off(built, band, airtime, is_bitten):
    with Lorawan(*built("RadioLibDeepSleep", band), seed=1, analog_bits=12) as world:
        world.fastest_heard = -1
        while world.now < 100 * HOUR:
            world.run_to("join")
            world.bite() if is_bitten else world.go_on()
        times = [time for time, _ in world.joins]

        def spent(start, hours):
            return airtime * sum(start <= time < start + hours * HOUR for time in times)

        assert spent(0, 1) < 36 and spent(HOUR, 10) < 36
        assert 4 < max(spent(start, 24) for start in times if start >= 11 * HOUR) < 8.7
        assert len({round(b - a) for a, b in pairwise(times[-8:])}) > 4, "the waits are random"
        assert world.verbs["store"] == len(times)

        world.fastest_heard = 5
        world.run(7 * HOUR / world.interval)
        assert world.sent


@pytest.mark.parametrize("verb", ["store", "join"])
def test_a_power_cut_during_a_join_repeats_no_nonce(esp32, verb):
    for _ in range(300):  # past a carry into the nonce's second byte
        esp32.run_to(verb)
        esp32.cut_power()
    esp32.run(2)
    assert esp32.sent


def test_no_join_is_sent_with_a_nonce_that_is_not_stored(esp32):
    esp32.is_storage_worn = True
    esp32.run(10)
    assert not esp32.joins and esp32.verbs["store"] < 10
    assert esp32.printed[0] == "Not joined: RadioLib's error -1119"


def test_the_nonces_do_not_come_round(esp32):
    esp32.flash, esp32.fastest_heard = bytes.fromhex("0000 feff 0100"), -1  # the next is 65,534
    esp32.run(10)
    assert len(esp32.joins) == 1


@pytest.mark.parametrize(("verb", "joins"), [("measure", 1), ("longest", 2), ("send", 2)])
def test_readings_that_were_lost_before_a_watchdogs_reset_are_recovered(esp32, verb, joins):
    esp32.loss = 0
    esp32.run(30)
    esp32.loss = 1
    esp32.run(2)
    esp32.run_to(verb)
    esp32.bite()
    esp32.loss = 0
    esp32.run(20)
    assert len(esp32.lost) >= 2 and esp32.lost <= esp32.delivered.keys()
    assert len(esp32.joins) == joins


def test_a_reset_in_every_uplink_does_not_use_up_the_nonces(esp32):
    while esp32.now < 24 * HOUR:
        esp32.run_to("send")
        esp32.bite()
    assert len(esp32.joins) < 20


def test_damage_to_any_byte_of_the_retained_memory_is_safe(esp32):
    esp32.run(2)
    for offset in [*range(24), *range(-24, 0)]:  # the session is at one end
        esp32.run_to("sleep")
        damaged, before = bytearray(esp32.noinit), len(esp32.sent)
        damaged[offset] ^= 0x81
        esp32.noinit = bytes(damaged)
        esp32.run(1.5)
        assert len(esp32.sent) > before
    assert esp32.session > 20


# Other versions and switches of the libraries


def complaints_about(name, *options, compiler="g++"):
    need(compiler)
    paths = FIRMWARE / "src", STAND_INS / "host", STAND_INS / "air", STAND_INS / RADIO_OF[name]
    command = [compiler, "-std=c++11", "-fsyntax-only", *options, *(f"-I{path}" for path in paths)]
    sketch = ["-include", "Arduino.h", "-x", "c++", EXAMPLES / name / f"{name}.ino"]
    return subprocess.run([*command, *sketch], capture_output=True, text=True, timeout=60).stderr


def test_an_older_radiolib_is_named_as_the_fault():
    assert not complaints_about("RadioLibDeepSleep", "-DRADIOLIB_VERSION_MINOR=6")
    assert "Update RadioLib to 7.6.0" in complaints_about("RadioLibDeepSleep", "-DRADIOLIB_VERSION_MINOR=5")
    assert "Update RadioLib to 7.4.0" in complaints_about("RadioLibRecords", "-DRADIOLIB_VERSION_MINOR=3")


@pytest.mark.parametrize(
    "switch",
    [
        "DISABLE_MCMD_RXParamSetupReq",
        "DISABLE_MCMD_DlChannelReq",
        "DISABLE_MCMD_RXTimingSetupReq",
        "LMIC_ENABLE_DeviceTimeReq=0",
    ],
)
def test_the_lmic_example_builds_with_each_switch(switch):
    assert not complaints_about("LmicUno", f"-D{switch}")


@pytest.mark.parametrize(
    ("chip", "frame", "is_refused"),
    [("atmega328p", 255, True), ("atmega328p", 64, False), ("atmega2560", 255, False)],
)
def test_long_lmic_frames_are_refused_where_they_would_overflow_the_stack(chip, frame, is_refused):
    said = complaints_about(
        "LmicUno", f"-mmcu={chip}", f"-DLMIC_MAX_FRAME_LENGTH={frame}", compiler="avr-g++"
    )
    assert ("add '#define LMIC_MAX_FRAME_LENGTH 64' to" in said) == is_refused


@pytest.mark.parametrize(
    ("frame", "fields", "room"),
    [
        (255, "", 115),
        (64, "", 51),
        (64, "pendMacPiggyback=1 pendMacLen=3", 48),
        (64, "pendMacLen=3", 51),  # those go in a frame of their own
        (64, "dn2Ans=0x87 macDlChannelAns=0x83 macRxTimingSetupAns=1", 46),
        (64, "pendMacPiggyback=1 pendMacLen=5 dn2Ans=0xC7 macDlChannelAns=0xC3 macRxTimingSetupAns=2", 46),
        (64, "txDeviceTimeReqState=lmic_RequestTimeState_tx", 50),
        (16, "pendMacPiggyback=1 pendMacLen=4", 0),
    ],
)
def test_the_room_that_lmic_has(tmp_path, frame, fields, room):
    need("g++")
    (tmp_path / "main.cpp").write_text(f"""
        #include <alc_lmic_room.h>
        lmic_t LMIC;
        uint8_t LMICbandplan_maxFrameLen(uint8_t) {{ return 128; }}
        int main() {{
            {"".join(f"LMIC.{field};" for field in fields.split())}
            return alc_lmic_room() != {room};
        }}
    """)
    options = f"-I{FIRMWARE}/src", f"-I{STAND_INS}/lmic", f"-DLMIC_MAX_FRAME_LENGTH={frame}", "-Wconversion"
    output_of("g++", *STRICT, *options, "main.cpp", cwd=tmp_path)
    output_of(tmp_path / "a.out")


# A counter in EEPROM


def test_raw_lora_sends_at_once_at_its_first_boot_and_after_each_reset(raw):
    for intervals in 40, 1, 0.01, 3:
        began, before = raw.now, len(raw.sent)
        raw.run(intervals)
        raw.cut_power()
        assert raw.sent_at[before] < began + 1
    before = len(raw.sent)
    raw.run(130)
    assert set(raw.sent) - raw.lost <= raw.delivered.keys()
    assert_recovers_and_confirms(raw, since=before)
    assert raw.verbs["write"] <= 4 * (5 + len(raw.sent) // 32)


@pytest.mark.parametrize("fault", ["cut", "worn"])
def test_raw_lora_is_quiet_after_a_reset_if_its_counter_is_in_doubt(raw, fault):
    raw.run(20)
    if fault == "cut":
        raw.run_to("write")
    raw.is_storage_worn = fault == "worn"
    raw.cut_power()
    reset_at, before = raw.now, len(raw.sent)
    raw.run(130)
    assert raw.sent_at[before] >= reset_at + (raw.window + 3) * raw.interval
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

    def build(name, files, board="uno"):
        (folder / "Sketch").mkdir(exist_ok=True)  # under one name, sketches share their compiled core
        for file, text in files.items():
            (folder / "Sketch" / file).write_text(text)
        said = output_of(
            *("arduino-builder", "-compile", "-fqbn", f"arduino:avr:{board}", "-tools", "/usr/bin"),
            *("-hardware", "/usr/share/arduino/hardware", "-hardware", "/usr/share/arduino-builder"),
            # Debian's core needs the first.
            "-prefs=compiler.cpp.extra_flags=-DDECIMAL_DIG=__DECIMAL_DIG__ -DLMIC_MAX_FRAME_LENGTH=64",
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


def test_the_lmic_example_of_records_builds_for_a_mega(for_uno):
    """Arduino puts prototypes of a sketch's functions near its top, which the host's build does not."""
    files = {"Sketch.ino": text_of("LmicRecords")}
    _, flash, ram = for_uno("records", files, board="mega:cpu=atmega2560")
    print(f"{flash} B of flash and {ram} B of RAM, with the stand-in")
    assert ram <= 2048


def test_the_modem_example_builds_for_a_mega(for_uno):
    header = (EXAMPLES / "Rak3172Records/rak3172.h").read_text()
    files = {"Sketch.ino": text_of("Rak3172Records"), "rak3172.h": header}
    _, flash, ram = for_uno("modem", files, board="mega:cpu=atmega2560")
    print(f"{flash} B of flash and {ram} B of RAM")
    assert ram <= 2048
