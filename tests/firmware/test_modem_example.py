"""The example Rak3172Records, behind a stand-in for the modem. The world checks each delivery as it comes."""

from itertools import pairwise

import pytest
from stand_ins.modem_world import ModemRecords
from stand_ins.rak3172 import EU868, US915
from stand_ins.records_world import INTERVAL
from stand_ins.sketches import EXAMPLES, Sketches, text_of
from stand_ins.world import BEFORE_WRAP, FPORT, OTHER_PORT

NAME = "Rak3172Records"
BANDS = {"EU868": EU868, "US915": US915}
HOUR = 3600

_IGNORING = "const uint8_t * /* bytes */, size_t /* length */) {"
_PRINTING = """const uint8_t *bytes, size_t length) {
  for (size_t i = 0; i < length; i++) {
    Serial.print(bytes[i]);
    Serial.print(' ');
  }"""


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    sketches = Sketches(tmp_path_factory.mktemp("modem"))

    def build(band, old="", new=""):
        text = text_of(NAME).replace("EU868", band).replace(_IGNORING, _PRINTING).replace(old, new)
        return sketches.build(text, None, f"-I{EXAMPLES / NAME}")

    return build


@pytest.fixture(params=BANDS)
def world(request, built):
    with ModemRecords(built(request.param), BANDS[request.param], seed=1, millis_at_wake=BEFORE_WRAP) as made:
        yield made


in_eu868 = pytest.mark.parametrize("world", ["EU868"], indirect=True)
in_us915 = pytest.mark.parametrize("world", ["US915"], indirect=True)


def recovered(world):
    return {number for number, message in world.delivered.items() if message.recovered}


def assert_keeps_time(world):
    """A try to join may hold a reading up for a moment."""
    times = [at - number * INTERVAL for number, at in enumerate(world.taken_at)]
    assert max(times) - min(times) < 20


def test_it_joins_once_and_mends_loss_and_an_outage(world):
    world.read(40)
    world.outage(50)
    world.read(20)
    assert not world.settle()
    assert recovered(world) > set(range(40, 90))
    assert len(world.joins) == 1
    assert not world.printed
    assert_keeps_time(world)


def test_readings_wait_for_the_join_whose_requests_grow_rarer(world):
    world.unheard_joins = 12
    world.read(45)
    assert not world.settle()
    assert recovered(world) >= set(range(20))
    pauses = [later - earlier for (earlier, _), (later, _) in pairwise(world.joins)]
    assert len(pauses) == 12
    assert pauses[0] < 60 and HOUR / 2 < min(pauses[7:]) <= max(pauses) < HOUR + 60
    assert world.modem.commands["NWM"] == 1
    assert_keeps_time(world)


def test_the_history_outlives_a_power_cut(world):
    world.read(10)
    world.outage(20)
    world.cut_power()
    world.read(10)
    assert not world.settle()
    assert len(world.joins) == 2


@in_eu868
def test_a_power_cut_during_a_write_loses_only_that_reading(world):
    world.read(10)
    world.outage(5)
    world.cut_power_during("write", after=5)
    world.read(10)
    assert world.settle() == [15]


@in_eu868
def test_each_new_run_has_another_first_number(world):
    world.loss = 0
    for _ in range(5):
        world.read(1)
        world.cut_power()
        world.eeprom[:] = b"\xff" * len(world.eeprom)
    assert len({int.from_bytes(frame.payload[-6:-3]) >> 3 for frame in world.frames}) == 5
    assert not world.missing


@pytest.mark.parametrize("seconds_ago", [0, 300])
def test_it_joins_again_after_the_modem_resets(world, seconds_ago):
    world.read(10)
    world.modem.restart(world.now - seconds_ago)
    world.read(2)
    assert len(world.joins) == 2
    assert not world.settle()


@in_eu868
def test_a_reset_during_an_uplink_does_not_hold_it_up(world):
    world.read(5)
    while len(world.frames) == 5:
        world.run_to("tell")
        world.go_on()
    world.modem.restart(world.now)
    world.read(3)
    assert not world.settle()
    assert_keeps_time(world)


@in_eu868
def test_half_a_command_from_before_the_boards_reset_is_not_sent(world):
    world.read(3)
    world.reset_board()
    world.modem.write(b"AT+SEND=2:00", world.now)
    world.read(3)
    assert {frame.port for frame in world.frames} == {FPORT}
    assert not world.settle()


@pytest.mark.parametrize("after", [0, 10])
@in_eu868
def test_readings_are_kept_while_the_modem_is_silent(world, after):
    if after:
        world.read(after)
    world.modem.is_silent = True
    world.read(30)
    assert "AT gave no answer" in world.printed
    world.modem.is_silent = False
    assert not world.settle()
    assert_keeps_time(world)


@pytest.mark.parametrize("mode", ["0", "1"])
def test_it_sets_up_a_modem_that_has_had_another_use(world, mode):
    world.modem.settings.update(NWM=mode, NJM="0", CLASS="C", CFM="1", ADR="0", DR="3")
    world.modem.joins_by_itself, world.fastest_heard, world.loss = True, 0, 0
    world.read(3)
    assert not world.settle()
    assert world.now < HOUR


@in_eu868
def test_a_modem_that_is_busy_for_a_moment_gets_the_frame_again(world):
    world.loss = 0
    world.read(5)
    world.modem.busy_until = world.now + 10
    world.read(1)
    assert world.printed == ["AT+SEND gave AT_BUSY_ERROR"]
    assert not world.missing and not recovered(world)


@in_eu868
def test_a_modem_that_stays_busy_is_restarted(world):
    world.read(5)
    world.modem.busy_until = float("inf")
    world.read(20)
    assert len(world.joins) == 2
    assert not world.settle()


@in_eu868
def test_it_waits_out_the_duty_cycle(world):
    world.modem.airtime_an_hour = 3
    world.read(60)
    assert 9 <= world.modem.errors["AT_BUSY_ERROR"] <= 11, "one refusal an hour"
    world.modem.airtime_an_hour = 36
    assert not world.settle()
    assert world.modem.commands["NWM"] == 1


@pytest.mark.parametrize(
    ("world", "rate", "longest"),
    [("EU868", 0, 51), ("EU868", 3, 115), ("EU868", 5, 242), ("US915", 1, 53), ("US915", 2, 125)],
    indirect=["world"],
)
def test_old_readings_fill_the_room_that_mac_answers_leave(world, rate, longest):
    world.rate_of_link = rate
    world.read(2)
    world.asks_for = 15
    world.outage(30)
    assert not world.settle()
    assert longest - 15 - 13 < max(len(frame.payload) for frame in world.frames) <= longest - 15
    assert not world.modem.errors["AT_PARAM_ERROR"]


@in_us915
def test_at_11_bytes_a_reading_follows_the_mac_answers_that_displace_it(world):
    world.loss, world.rate_of_link = 0, 0
    world.read(3)
    world.answers = 2
    world.read(2)
    assert [len(frame.payload) for frame in world.frames] == [11, 11, 11, 0, 11, 11]
    assert not world.missing


def test_a_frame_that_a_lower_data_rate_makes_too_long_is_mended(world):
    world.rate_of_link = {EU868: 3, US915: 1}[world.band]
    world.read(2)
    world.outage(30)
    world.loss = world.downlink_loss = 0
    requests = len(world.requests)
    while len(world.requests) == requests:
        world.read(1)
    world.rate_of_link, world.steps_down = world.rate - 1, True
    world.read(1)
    assert world.modem.errors["AT_PARAM_ERROR"] == 2
    world.rate_of_link = 3
    assert not world.settle()


def test_own_downlinks_are_passed_on_whole_and_ours_are_not(world):
    downlinks = [bytes(range(242)), b"\r\nOK\r\n", b"\0"]
    world.read(2)
    world.own_downlinks.extend((OTHER_PORT, data) for data in [*downlinks, b""])
    world.own_downlinks.append((FPORT, bytes(242)))
    world.outage(10)
    assert not world.settle()
    assert world.requests and not world.own_downlinks
    assert world.printed == ["".join(f"{byte} " for byte in data) + "Port 7" for data in downlinks]


def test_a_key_that_the_modem_refuses_is_named(built):
    with ModemRecords(built("EU868", 'APP_KEY[] = "0', 'APP_KEY[] = "'), EU868, seed=1) as world:
        world.read(2)
        assert set(world.printed) == {"AT+APPKEY= gave AT_PARAM_ERROR"}
        assert not world.joins
