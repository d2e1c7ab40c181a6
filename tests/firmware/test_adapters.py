"""The C++ adapters of the record sender, in sketches behind the stand-ins, against a real receiver core.

The world fails a test as soon as a reading comes twice, or with wrong bytes, a wrong port or a wrong time.
"""

from contextlib import ExitStack

import pytest
from kits.firmware.tools import need, output_of
from kits.wheel_kit import ROOT
from stand_ins.records_world import DAY, READING_PORT, Records
from stand_ins.sketches import FIRMWARE, RADIO_OF, STAND_INS, Sketches, text_of
from stand_ins.world import FPORT, OTHER_PORT

ESP32, MEGA = "RadioLibRecords", "LmicRecords"
LOOP, CHAIN = "radiolib.diff", "lmic.diff"
"""One sends from its loop, and the other takes its next reading only after EV_TXCOMPLETE."""
EXAMPLES, DIFFS = [ESP32, MEGA], [LOOP, CHAIN]
RADIO = RADIO_OF | {LOOP: "RadioLib", CHAIN: "lmic"}
RECORDER = {"RadioLib": "node.records", "lmic": "lorawan.records"}

WRAPS_AT_READING_55 = 2**32 - 55 * 600_000  # of millis()


def lines_of(diff):
    """Those after the names of its files and the header of its one hunk."""
    return (ROOT / "docs/examples" / diff).read_text().splitlines()[3:]


def side_of(diff, without):
    return "".join(f"{line[1:]}\n" for line in lines_of(diff) if not line.startswith(without))


@pytest.fixture(scope="module")
def sketches(tmp_path_factory):
    return Sketches(tmp_path_factory.mktemp("sketches"))


@pytest.fixture
def start(sketches):
    """Gives the world of a sketch. Each edit is a text of the sketch and what to put in its place."""
    with ExitStack() as worlds:

        def world_of(name, *edits, **options):
            text = side_of(name, without="-") if name in DIFFS else text_of(name)
            for old, new in edits:
                assert old in text
                text = text.replace(old, new)
            middle = f"(uint8_t *)&{RECORDER[RADIO[name]]} + sizeof(alc::Recorder) / 2"  # in its alc_records
            program = sketches.build(f"{text}extern uint8_t *const state_to_damage = {middle};", RADIO[name])
            return worlds.enter_context(Records(program, seed=1, **options))

        yield world_of


def before_start(name, statement):
    call = f"{RECORDER[RADIO[name]]}.start("
    return call, f"{statement}; {call}"


def estimated(world):
    return [number for number, message in world.delivered.items() if message.estimated]


def ports_since(world, frame):
    return [port for _, port, _ in world.frames[frame:]]


# The diffs


@pytest.mark.parametrize("diff", DIFFS)
def test_at_most_ten_lines_change(diff):
    marks = [line[0] for line in lines_of(diff)]
    removed, added = marks.count("-"), marks.count("+")
    hunk = f"@@ -1,{len(marks) - added} +1,{len(marks) - removed} @@"
    assert (ROOT / "docs/examples" / diff).read_text().splitlines()[2] == hunk
    assert removed + added <= 10


@pytest.mark.parametrize("diff", DIFFS)
def test_the_guide_quotes_every_changed_line(diff):
    guide = (ROOT / "docs/guides/firmware.md").read_text().splitlines()
    assert {line for line in lines_of(diff) if line[0] in "+-"} <= set(guide)


@pytest.mark.parametrize("diff", DIFFS)
def test_the_plain_sketch_works_and_loses_what_the_link_loses(sketches, diff):
    with Records(sketches.build(side_of(diff, without="+"), RADIO[diff]), seed=1) as world:
        world.own_downlinks.append((OTHER_PORT, b"\1"))
        world.read(100)
        assert ports_since(world, 0) == [READING_PORT] * 100
        assert 15 < len(world.missing) < 35
        assert world.printed == [f"Port {OTHER_PORT}"]


# Loss


@pytest.mark.parametrize("name", EXAMPLES + DIFFS)
def test_every_reading_comes_with_its_exact_time_despite_loss_and_an_outage(start, name):
    """That is across deep sleep on the ESP32, and with LMIC across the wrap of millis() in the outage."""
    world = start(name, millis_at_wake=WRAPS_AT_READING_55 * (RADIO[name] == "lmic"))
    world.read(40)
    world.outage(40)
    world.read(40)
    assert not world.settle()
    assert not estimated(world)
    assert world.session == 1 and set(ports_since(world, 0)) == {FPORT}
    assert len(world.frames) <= len(world.taken_at) + 1


@pytest.mark.parametrize("name", EXAMPLES)
def test_readings_from_before_the_join_come_after_it(start, name):
    world = start(name)
    world.fastest_heard = -1
    world.read(12)
    assert not world.frames
    world.fastest_heard = 5
    assert not world.settle() and not estimated(world)


def test_radiolib_keeps_a_reading_that_it_refuses_for_want_of_a_session(start):
    join_once_a_loop = ("while (node.activateOTAA()", "if (node.activateOTAA()")
    world = start(LOOP, join_once_a_loop, ("delay(600000);", "node.activateOTAA(); delay(600000);"))
    world.unheard_joins = 3
    assert not world.settle()
    assert world.printed == ["Error -1101"] * 3


@pytest.mark.parametrize("name", DIFFS)
def test_extra_uplinks_bring_what_finds_no_room_beside_new_readings(start, name):
    in_loop = {
        LOOP: (
            "delay(600000);",
            "while (node.wants_extra_uplink()) { node.send_extra_uplink(downlink, &length); } delay(600000);",
        ),
        CHAIN: (
            "os_runloop_once();",
            "os_runloop_once(); if (millis() % 100000 < 100 && lorawan.wants_extra_uplink()) "
            "lorawan.send_extra_uplink();",
        ),
    }
    longer = "uint8_t reading[]", "uint8_t reading[40]"
    world = start(name, in_loop[name], longer, size=40)
    world.read(10)
    world.outage(5)
    assert not world.settle()
    assert len(world.frames) > len(world.taken_at)


# Resets and damage


@pytest.mark.parametrize("name", EXAMPLES)
def test_the_history_outlives_power_cuts(start, name):
    world = start(name)
    for _ in range(3):
        world.read(10)
        world.outage(10)
        world.cut_power()
        world.now += 5000
    assert not world.settle()
    assert estimated(world) and world.session == 4


@pytest.mark.parametrize(("name", "verb"), [(ESP32, "program"), (ESP32, "erase"), (MEGA, "write")])
def test_a_power_cut_within_a_write_costs_at_most_that_reading(start, name, verb):
    world = start(name)
    at_risk = set()
    for after in [0, 0] if verb == "erase" else [0, 1, 2, 3, 5, 13, 23, 41, 79, 200]:
        world.read(3)
        world.cut_power_during(verb, after)
        at_risk.add(len(world.taken_at) - 1)
    world.read(20)
    assert set(world.settle()) <= at_risk


@pytest.mark.parametrize("name", EXAMPLES)
@pytest.mark.parametrize("verb", ["measure", "send"])
def test_readings_that_were_lost_before_a_watchdogs_reset_are_recovered(start, name, verb):
    world = start(name)
    world.read(10)
    world.outage(20)
    world.loss = 1
    if verb == "measure":
        world.run_to("send")
        world.go_on()
    world.run_to(verb)
    world.bite()
    assert not world.settle()


@pytest.mark.parametrize("name", EXAMPLES + DIFFS)
def test_a_flipped_bit_in_the_sender_costs_nothing(start, name):
    world = start(name)
    for verb in "longest", "send", "longest":
        world.read(5)
        world.outage(5)
        world.run_to(verb)
        world.flip_a_bit_of_the_state()
    assert not world.settle()
    assert set(ports_since(world, 0)) == {FPORT}


@pytest.mark.parametrize("name", DIFFS)
def test_a_request_that_finds_the_sender_damaged_is_still_served(start, name):
    world = start(name, loss=0)
    world.downlink_loss = 0
    world.read(40)
    world.outage(60)
    before = len(world.requests)
    world.run_to("send")
    while len(world.requests) == before:
        world.go_on()
        world.run_to("send")
    world.flip_a_bit_of_the_state()
    world.downlink_loss = 1
    world.read(60)
    assert not world.missing


@pytest.mark.parametrize("name", EXAMPLES)
def test_readings_go_bare_while_the_storage_fails(start, name):
    world = start(name)
    world.read(10)
    world.outage(10)
    world.loss, world.is_storage_worn, before = 0, True, len(world.frames)
    world.read(10)
    assert ports_since(world, before) == [READING_PORT] * 10
    assert len(world.printed) >= 10 and "storage" in world.printed[-1]
    world.is_storage_worn = False
    assert not world.settle()
    assert world.frames[-1].port == FPORT


def test_readings_go_bare_without_a_partition(start):
    world = start(ESP32, loss=0)
    world.partition = bytearray()
    world.read(5)
    assert ports_since(world, 0) == [READING_PORT] * 4
    assert world.missing == [0], "the duty cycle after the join leaves the first with nowhere to wait"


def test_the_eeprom_before_the_first_address_is_left_alone(start):
    world = start(MEGA, ("alc::eeprom()", "alc::eeprom(100, 256)"))
    world.eeprom = bytearray(1024)
    world.read(60)
    assert not any(world.eeprom[:100]) and not any(world.eeprom[100 + 3 * 256 :])
    assert len(world.missing) < 5 and set(ports_since(world, 0)) == {FPORT}


# Room


@pytest.mark.parametrize("name", DIFFS)
@pytest.mark.parametrize(("answers", "port", "length"), [(2, READING_PORT, 4), (8, 0, 0), (11, 0, 0)])
def test_mac_answers_take_their_room_first(start, name, answers, port, length):
    world = start(name, loss=0)
    world.longest = 11
    world.read(3)
    world.asks_for = answers
    world.read(3)
    assert [(port, len(payload)) for _, port, payload in world.frames[3:6]] == [
        (FPORT, 11),
        (port, length),
        (FPORT, 11),
    ]
    world.longest = 51
    assert not world.settle()


def test_mac_answers_that_can_never_go_cost_radiolib_neither_the_session_nor_a_reading(start):
    world = start(LOOP, loss=0)
    world.longest, world.asks_for = 11, 15
    world.read(5)
    assert not world.missing and not world.printed


@pytest.mark.parametrize("name", DIFFS)
def test_a_reading_that_is_too_long_for_the_data_rate_goes_in_pieces(start, name):
    world = start(name, ("uint8_t reading[]", "uint8_t reading[60]"), size=60, loss=0)
    world.read(12)
    assert len(world.delivered) >= 3 and not world.printed
    world.longest = 242
    assert not world.settle()


def test_lmic_raises_the_data_rate_for_a_reading_and_not_for_a_trailer(start):
    world = start(CHAIN, loss=0)
    world.longest, world.longest_if_faster = 10, 51
    world.read(3)
    world.longest = 3
    world.read(3)
    assert ports_since(world, 0) == [READING_PORT] * 3 + [FPORT] * 3
    assert not world.missing


def test_a_frame_that_lmic_refuses_is_mended_like_a_lost_one(start):
    world = start(CHAIN, loss=0)
    world.read(3)
    world.answers = 45  # in no field that the adapter reads
    world.read(3)
    assert world.missing == [3, 4, 5]
    world.answers = 0
    assert not world.settle()


# Waiting


@pytest.mark.parametrize("is_scheduled", [False, True])
def test_radiolibs_duty_cycle_only_delays_readings(start, is_scheduled):
    schedule = "node.scheduleTransmission(millis() + node.timeUntilUplink());" * is_scheduled
    edits = (
        ("radio.begin();", "radio.begin(); node.setDutyCycle();"),
        ("delay(600000);", f"delay(5000);{schedule}"),
    )
    world = start(LOOP, *edits, loss=0)
    world.longest = 115
    world.read(60)
    assert len(world.frames) >= 59 if is_scheduled else len(world.frames) <= 20
    assert world.missing == list(range(60 - len(world.missing), 60)) and len(world.missing) < 4
    assert not world.printed


@pytest.mark.parametrize(("name", "least_airtime"), [(ESP32, 0.185), (CHAIN, 1.318)])
def test_a_spent_allowance_holds_uplinks_back_until_there_is_more(start, name, least_airtime):
    allowance = 20 * least_airtime
    setting = f"{RECORDER[RADIO[name]]}.settings.allowance_ms = {round(allowance * 1000)}"
    world = start(name, before_start(name, setting), loss=0)
    world.run(1.2 * DAY / world.interval)
    first_day = [frame for frame in world.frames if frame.at < DAY]
    assert 10 <= len(first_day) <= 20
    assert len(world.frames) >= len(first_day) + 5 and len(world.delivered) > len(first_day)


@pytest.mark.parametrize("cause", ["joining", "no room"])
def test_a_sketch_that_waits_for_ev_txcomplete_gets_one_after_the_join(start, cause):
    joins_first = [("send_reading(&job);", "LMIC_startJoining(); send_reading(&job);")]
    world = start(CHAIN, *joins_first * (cause == "joining"))
    world.unheard_joins, world.longest = 3, 0 if cause == "no room" else 51
    world.run_to("join")
    world.longest = 51
    world.go_on()
    assert not world.settle() and not estimated(world)


def test_a_sketch_that_waits_for_ev_txcomplete_outlives_lmics_own_rejoin(start):
    """After days without a downlink, LMIC discards the frame that it was given, and joins again."""
    world = start(CHAIN)
    world.read(5)
    world.outage(830)
    assert world.session == 2
    world.loss = 0
    world.read(5)
    assert len(world.taken_at) - 1 in world.delivered


# The sketch's own frames


@pytest.mark.parametrize("name", [MEGA, CHAIN])
def test_a_downlink_may_answer_the_empty_frame_that_lmic_sends_by_itself(start, name):
    world = start(name, loss=0)
    world.read(3)
    world.asks_for = 8
    world.own_downlinks += [(OTHER_PORT, b"\1")] * 2
    world.read(1)
    assert ports_since(world, 3) == [FPORT, 0]
    assert world.printed == [f"Port {OTHER_PORT}"] * 2
    assert not world.settle()


@pytest.mark.parametrize("name", EXAMPLES + DIFFS)
def test_the_sketch_gets_its_own_downlinks_and_none_of_ours(start, name):
    """The buffer of the RadioLib diff has 8 bytes, and the stack protector would notice more."""
    world = start(name)
    world.own_downlinks += [(OTHER_PORT, bytes(8)), (FPORT, bytes(242)), (OTHER_PORT, b"\1")]
    for _ in range(3):
        world.outage(25)
        world.read(3)
    assert not world.settle()
    assert [line for line in world.printed if line.startswith("Port")] == [f"Port {OTHER_PORT}"] * 2
    assert max(map(len, world.requests)) > 8


@pytest.mark.parametrize("name", DIFFS)
def test_a_payload_for_the_network_server_goes_unchanged(start, name):
    to_clock_sync = (
        ("sizeof reading, 2,", "sizeof reading, 202,") if name == LOOP else ("send(2,", "send(202,")
    )
    world = start(name, to_clock_sync)
    world.outage(3)
    assert [(port, len(payload)) for _, port, payload in world.frames] == [(202, 4)] * 3


# Compilers


@pytest.mark.parametrize(
    ("compiler", "target"), [("g++", "-DESP_PLATFORM"), ("g++", "-UARDUINO"), ("avr-g++", "-mmcu=atmega2560")]
)
def test_the_headers_are_free_of_warnings(tmp_path, compiler, target):
    need(compiler)
    headers = "alc_radiolib.h", "alc_radiolib_session.h", "alc_lmic.h", "alc_eeprom.h"
    headers += ("alc_esp32_flash.h",) * ("ESP" in target)
    (tmp_path / "all.cpp").write_text("".join(f"#include <{header}>\n" for header in headers))
    paths = [FIRMWARE / "src", *(STAND_INS / name for name in ("host", "air", "RadioLib", "lmic"))]
    options = (
        "-std=c++11",
        "-fsyntax-only",
        "-Wall",
        "-Wextra",
        "-Wconversion",
        "-Wshadow",
        "-DARDUINO",
        target,
    )
    said = output_of(compiler, *options, *(f"-I{path}" for path in paths), "all.cpp", cwd=tmp_path)
    assert not [line for line in said.splitlines() if "warning" in line and line.startswith(str(FIRMWARE))]
