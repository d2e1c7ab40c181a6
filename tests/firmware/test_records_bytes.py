"""The C record sender gives the bytes of RecordSender, on the host and on two boards."""

import json
from random import Random

import pytest
from kits.firmware.records import Device, Flash, ram
from kits.firmware.targets import CORTEX_M0, RECORDS, UNO
from kits.firmware.twins import Alone, Twins, data_rates, live, random_config
from kits.wheel_kit import ROOT

from alc_proto import RecordConfig
from alc_proto.airtime.bands import BANDS
from alc_proto.wire.records import GONE, Request, build_request, parse_frame


@pytest.mark.parametrize("seed", range(24))
def test_random_calls_and_reboots_give_the_same_bytes(seed):
    rng = Random(seed)
    storage = rng.choice([Flash(4096, 64, 1), Flash(2048, 128, 8, garbage=1), Flash(1408, 200, 32)])
    with Device(storage) as device:
        twins = Twins(device, random_config(rng, history=rng.choice([32, 50, 4096])))
        live(twins, 600, rng)


def test_those_calls_draw_every_kind_of_frame():
    with Device() as device:
        twins = Twins(device, RecordConfig(seed=0, history=32))
        live(twins, 1500, Random(0))
    frames = [parse_frame(payload) for fport, payload in twins.frames if payload and fport == 42]
    extensions = [frame.extension for frame in frames if frame.extension]
    resends = [resend for extension in extensions for resend in extension.resends]
    assert len(extensions) < len(frames) < sum(bool(payload) for _, payload in twins.frames)
    assert {each.asks for each in extensions} == {each.is_estimated for each in resends} == {False, True}
    assert any(each.window == 255 and each.repairs and each.resends for each in extensions)
    assert any(each.offset for each in resends) and any(each.descriptor == GONE for each in resends)


def test_the_ring_goes_round_many_times_with_the_same_bytes():
    with Device(ram(16384)) as device:
        live(Twins(device, RecordConfig(seed=1, history=32)), 3000, Random(1), longest=100)


def test_a_silence_of_256_readings_brings_back_the_repairs():
    with Device() as device:
        twins = Twins(device, RecordConfig(seed=2))
        twins.uplink(b"first", 1, now=0, room=51)
        twins.downlink(build_request(Request(twins.number, True, 0), 11))
        for count in range(260):
            twins.uplink(b"next", 1, now=600 * count, room=51)
    assert [len(payload) > 11 for _, payload in twins.frames[1:]] == [False] * 257 + [True] * 3


@pytest.mark.parametrize("band", sorted(BANDS))
def test_the_allowance_runs_out_at_the_same_frame_at_every_data_rate(band):
    config = RecordConfig(seed=0, allowance="1.5s", airtime=f"lorawan:{band},dr=3")
    with Device() as device:
        twins = Twins(device, config)
        for day, dr in enumerate(data_rates(config)):
            for _ in range(20):
                twins.uplink(bytes(230), 2, now=day * 100_000, room=235, dr=dr)
            assert len(twins.frames[-1][1]) < 230, "it should have run out"


def test_repairs_come_back_at_the_same_frame_after_weeks_at_the_limit():
    with Device() as device:
        twins = Twins(
            device, RecordConfig(seed=0, history=32, allowance="2.07s", airtime="lorawan:eu868,sf=9")
        )
        for hour in range(24 * 45):
            if hour < 24 * 30 or hour % 8 == 0:
                twins.uplink(b"four", 2, now=3600 * hour, room=51)
            twins.wants_uplink(now=3600 * hour, room=51)
    lengths = [len(payload) for _, payload in twins.frames]
    assert max(lengths[100 : 24 * 30]) == 11 < max(lengths[24 * 30 :])


def test_it_gives_the_published_vectors():
    vectors = json.loads((ROOT / "docs/reference/vectors/protocol-records.json").read_text())
    with Device(ram(4096)) as device:
        device.start_with(first=vectors["start"])
        for call in vectors["calls"]:
            if "downlink" in call:
                assert device.downlink(bytes.fromhex(call["downlink"])) == call["accepted"]
                continue
            reading = call["reading"] and bytes.fromhex(call["reading"])
            sent = device.uplink(reading, call["fport"], now=call["now"], room=call["room"])
            assert sent == (call["sent_on"], bytes.fromhex(call["payload"]))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("board", "storage", "longest"),
    [(CORTEX_M0, Flash(2048, 4, 4), 1000), (UNO, Flash(512, 2), 60)],
    ids=["cortex-m0", "uno"],
)
def test_a_board_gives_the_same_bytes(board, storage, longest, seed, tmp_path):
    """Its storage holds less than the history, so the host's C sender is what it must agree with."""
    rng = Random(seed)
    with Device(storage) as device:
        for _ in range(2):
            device.create(storage)
            live(Alone(device, random_config(rng, 32)), 120, rng, longest)
    assert sum(len(line) > 20 for line in device.transcript) > 20
    assert board.play(tmp_path, device.script, RECORDS).transcript == device.transcript
