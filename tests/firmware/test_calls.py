"""What each call of the C sender does with good and bad input."""

import ctypes
from random import Random

import pytest
from kits.firmware.library import (
    FEEDBACK_BYTES,
    LORAWAN,
    NEW_RUN,
    RAW_RADIO,
    RESUMED,
    Error,
    Sender,
    Settings,
)
from kits.firmware.tools import build
from kits.wheel_kit import run as run_program

from alc_proto import SenderConfig
from alc_proto.errors import FrameError
from alc_proto.wire.frames import Feedback, start_of
from alc_proto.wire.profiles import codec_for

USUAL = Settings()
LAP = 1024


def codec_of(settings):
    options = {"window": settings.window, "symbol_size": settings.reading_size, "b": settings.b}
    return codec_for(SenderConfig(compact=True, interval=1, **options))


class Run:
    """A sender that has begun at number 100, and has had the first feedback, which it does not believe."""

    def __init__(self, settings=USUAL, first=100):
        self.sender, self.codec, self.settings = Sender(), codec_of(settings), settings
        assert self.sender.start(settings, first) == NEW_RUN
        for _ in range(settings.window + 3 if settings.link == RAW_RADIO else 0):
            self.sender.packet()
        assert self.hear(first) == Error.STALE

    def send(self, count=1, room=255):
        """Return the last packet."""
        for _ in range(count):
            assert self.sender.add(bytes(self.settings.reading_size)) == 0
            packet = self.sender.packet(room)
        return self.codec.parse_packet(packet)

    def hear(self, number, need=0, *, repeat=0, missed=0, loss=4, pending=None):
        pending = need.bit_length() if pending is None else pending
        feedback = Feedback(0, number, repeat, missed, pending, need.bit_count(), need, loss, 0)
        return self.sender.downlink(self.codec.build_feedback(feedback))

    def confirmed(self, count):
        """Of the last so many readings, oldest first."""
        return [self.sender.confirmed(age) for age in reversed(range(count))]


@pytest.mark.parametrize(
    "change",
    [
        {"link": 2}, {"window": 0}, {"window": 65}, {"reading_size": 0}, {"reading_size": 254},
        {"b": 0}, {"b": 17}, {"worth": 0}, {"worth": 1_000_001},
    ],
    ids=str,
)  # fmt: skip
def test_a_setting_out_of_range_is_refused(change):
    assert Sender().start(USUAL._replace(**change)) == Error.BAD_ARGUMENT


def test_bad_arguments_are_return_values_and_change_nothing():
    sender = Run().sender
    c, state, settings, before = sender.c, sender.state, USUAL.packed(), sender.state.raw
    assert {
        c.alc_start(None, len(state), settings, 0),
        c.alc_start(state, len(state), None, 0),
        c.alc_start(state, len(state) - 1, settings, 0),
        c.alc_add(None, bytes(4), 4),
        c.alc_add(state, None, 4),
        sender.add(bytes(3)),
        sender.add(bytes(5)),
        c.alc_packet(None, bytes(51), 51),
        c.alc_packet(state, None, 51),
        c.alc_downlink(None, bytes(5), 5),
        c.alc_downlink(state, None, 5),
        c.alc_confirmed(None, 0),
    } == {Error.BAD_ARGUMENT}
    assert c.alc_downlink(state, None, 0) == Error.NOT_FEEDBACK  # as after a MAC-only downlink
    assert state.raw == before


def test_each_error_has_a_text_of_its_own():
    text_of = Sender().c.alc_error_text
    assert len({text_of(result) for result in (*Error, 0, -100)}) == len(Error) + 2
    assert text_of(0) == text_of(255) == b"no error"


def test_an_error_is_not_taken_for_a_confirmation(tmp_path):
    (tmp_path / "main.c").write_text("""
        #include "alc_sender.h"
        int main(void) {
            static ALC_STATE(16, 4) state;
            const alc_settings settings = {ALC_LORAWAN, 16, 4, 3, 300};
            if (alc_is_confirmed(NULL, 0) || alc_is_confirmed(&state.sender, 0)) return 1;
            alc_start(&state.sender, sizeof state, &settings, 0);
            alc_add(&state.sender, "21.5", 4);
            return alc_is_confirmed(&state.sender, 0) || alc_is_confirmed(&state.sender, 1);
        }
    """)
    run_program(build("cc", tmp_path / "main", tmp_path / "main.c"))


def test_a_state_carries_on_from_another_address():
    run = Run()
    run.send(5)
    run.sender.state = ctypes.create_string_buffer(run.sender.state.raw, len(run.sender.state))
    assert run.sender.start(USUAL, 7) == RESUMED
    assert (run.send().number, run.send().span) == (105, 6)


def test_damage_to_any_bit_of_the_state_is_noticed_by_every_call():
    run = Run()
    run.send(20)
    sender, good = run.sender, run.sender.state.raw
    for bit in range(8 * len(good)):
        sender.state.raw = good
        sender.damage(bit // 8, 1 << bit % 8)
        results = {sender.add(bytes(4)), sender.packet(), run.hear(119), sender.confirmed(0)}
        assert results == {Error.NOT_STARTED}
        assert sender.start(USUAL, 7) == NEW_RUN
    assert (run.send().number, run.confirmed(2)) == (7, [Error.FORGOTTEN, 0])


@pytest.mark.parametrize("fill", [lambda n: bytes(n), lambda n: b"\xff" * n, Random(0).randbytes])
def test_what_ram_holds_at_power_up_begins_a_new_run(fill):
    sender = Run().sender
    sender.state.raw = fill(len(sender.state))
    assert sender.packet() == Error.NOT_STARTED
    assert sender.start(USUAL) == NEW_RUN


@pytest.mark.parametrize(
    "change", [{"link": RAW_RADIO}, {"window": 20, "reading_size": 3}, {"b": 4}, {"worth": 9}], ids=str
)
def test_other_settings_begin_a_new_run(change):
    assert Run().sender.start(USUAL._replace(**change)) == NEW_RUN


def test_on_a_raw_radio_a_new_run_is_silent_until_the_gateway_has_forgotten_the_last():
    sender = Sender()
    sender.start(USUAL._replace(link=RAW_RADIO))
    assert {(sender.add(bytes(4)), sender.packet()) for _ in range(16 + 3)} == {(Error.QUIET, b"")}
    assert sender.add(b"abcd") == 0 and sender.packet().endswith(b"abcd")


def test_a_reading_waits_for_room_and_takes_no_number_until_then():
    run = Run()
    assert run.sender.add(b"abcd") == 0
    assert [run.sender.packet(5), run.sender.add(b"efgh")] == [Error.NO_ROOM, Error.BUSY]
    packet = run.codec.parse_packet(run.sender.packet(6))
    assert (packet.number, packet.message) == (100, b"abcd")


@pytest.mark.parametrize(("room", "repairs"), [(6, 0), (10, 0), (11, 1), (15, 2), (23, 3), (24, 4), (255, 5)])
def test_repairs_fill_the_room_up_to_b(room, repairs):
    run = Run(USUAL._replace(b=6))
    run.send(10)
    run.hear(109, 0b111111111)
    assert len(run.send(room=room).masks) == repairs


def test_the_oldest_needs_are_repaired_first():
    run = Run(USUAL._replace(b=4, window=64))
    run.send(10)
    run.hear(109, 0b10100101)  # 102, 104, 107 and 109
    packet = run.send()
    assert [packet.oldest + mask.bit_length() - 1 for mask in packet.masks] == [102, 104, 107]


def test_a_lone_reading_gets_repairs_alone_until_it_expires_or_is_confirmed():
    run = Run()
    run.send()
    tail = [run.codec.parse_packet(packet) for _ in range(15) if (packet := run.sender.packet())]
    assert len(tail) > 1 and [(each.number, each.repeat) for each in tail] == [
        (100, repeat + 1) for repeat in range(len(tail))
    ]
    assert run.confirmed(1) == [0]
    assert (run.sender.packet(), run.confirmed(1)) == (b"", [Error.FORGOTTEN])

    run.send()
    while not run.sender.packet():
        pass
    assert run.hear(101, repeat=2) == Error.STALE
    assert run.hear(101, repeat=1) == 1
    assert {run.sender.packet() for _ in range(16)} == {b""}


def test_feedback_confirms_up_to_the_oldest_missing_reading_and_its_own_packet():
    run = Run()
    run.send(7)
    assert run.hear(105, 0b1, pending=3) == 4
    assert run.confirmed(7) == [1, 1, 1, 0, 0, 1, 0]
    assert run.hear(105, 0b1, pending=3) == 0
    assert run.send().oldest == 103


@pytest.mark.parametrize("missed", [0, 1, 5, 14, 15])
def test_feedback_says_nothing_of_readings_that_the_next_packet_could_not_save(missed):
    run = Run()
    run.send(16)
    run.hear(115, missed=missed)
    start = start_of(115, 15, 16, True, missed)
    assert run.confirmed(16) == [number >= start for number in range(100, 116)]


def test_feedback_that_comes_while_a_reading_waits_does_not_confirm_it():
    run = Run()
    run.send(2)
    run.sender.add(bytes(4))
    assert run.hear(102) == Error.STALE
    assert run.hear(101) == 2 and run.confirmed(3) == [1, 1, 0]


@pytest.mark.parametrize("number", [99, 103, 120, 119 - LAP // 2])
def test_feedback_for_no_packet_in_the_window_is_stale(number):
    run = Run()
    run.send(20)
    assert run.hear(number % LAP) == Error.STALE
    assert not any(run.confirmed(16))


@pytest.mark.parametrize(
    ("link", "readings", "is_believed"),
    [(LORAWAN, LAP - 1, True), (LORAWAN, LAP, False), (RAW_RADIO, LAP, True)],
)
def test_on_lorawan_the_first_feedback_after_a_lap_without_any_is_not_believed(link, readings, is_believed):
    run = Run(USUAL._replace(link=link))
    number = run.send(readings).number
    assert (run.hear(number) != Error.STALE) == is_believed
    run.hear(number)
    assert all(run.confirmed(15))


def test_on_lorawan_the_first_feedback_of_a_run_is_not_believed():
    run = Run()
    run.sender.damage(0, 1)
    run.sender.start(USUAL, 100)
    run.send(3)
    assert [run.hear(102), run.hear(102)] == [Error.STALE, 3]


@pytest.mark.parametrize("window", [1, 2, 16, 17, 32, 33, 64])
def test_it_refuses_the_frames_that_the_python_sender_refuses(window):
    run, rng = Run(USUAL._replace(window=window)), Random(window)
    size, verdicts = run.codec.feedback_size(None), set()
    for length in [*range(256), *[size] * 1000]:
        bits = rng.getrandbits(8 * length) & rng.choice([-1, rng.getrandbits(8 * length)])
        frame = (bits & -1 << rng.randrange(window + 8)).to_bytes(length)
        try:
            feedback = run.codec.parse_feedback(frame)
            is_good = window - feedback.pending >= start_of(
                window - 1, window - 1, window, True, feedback.missed
            )
        except FrameError:
            is_good = False
        assert (run.sender.downlink(frame) != Error.NOT_FEEDBACK) == is_good, frame.hex()
        verdicts.add((length == size, is_good))
    assert verdicts == {(False, False), (True, False), (True, True)}
    assert size <= FEEDBACK_BYTES
