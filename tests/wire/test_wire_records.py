"""The records profile's bytes, held to docs/reference/protocol-records.md and its vectors."""

import json
import zlib
from pathlib import Path
from random import Random

import pytest
from kits.lorawan.core import fleet_core

from alc_proto import ReceiverConfig, RecordConfig, RecordSender
from alc_proto.core.lorawan.events import Uplink
from alc_proto.errors import FrameError
from alc_proto.wire.records import (
    AGE_PRECISION,
    INTERVAL_PRECISION,
    Request,
    build_frame,
    build_request,
    parse_frame,
    parse_request,
    seconds_of,
    time_code,
)

VECTORS = json.loads((Path(__file__).parents[2] / "docs/reference/vectors/protocol-records.json").read_text())
START, CALLS = VECTORS["start"], VECTORS["calls"]
FRAMES = [bytes.fromhex(call["payload"]) for call in CALLS if call.get("sent_on") == 42]
EPOCH = 1_800_000_000


def checked(body, direction=b"up"):
    return body + zlib.crc32(b"alc records 1 " + direction + body).to_bytes(4)[2:]


def times(a, b):
    product = 0
    for _ in range(8):
        product ^= a * (b & 1)
        a, b = a << 1 ^ 0x11D * (a >> 7), b >> 1
    return product


def mix(value):
    value = (value + 1) * 0x9E3779B1 % 2**32
    value = (value ^ value >> 15) * 0x85EBCA6B % 2**32
    return value ^ value >> 13


def test_the_sender_gives_the_vectors():
    device = RecordSender(RecordConfig(seed=1))
    for call in CALLS:
        if "downlink" in call:
            assert device.downlink(bytes.fromhex(call["downlink"])) == call["accepted"], call["note"]
        else:
            reading = call["reading"] and bytes.fromhex(call["reading"])
            sent_on, payload = device.uplink(reading, call["fport"], now=call["now"], room=call["room"])
            assert (sent_on, payload.hex()) == (call["sent_on"], call["payload"]), call["note"]


def test_the_first_vectors_are_what_the_specification_says():
    assert FRAMES[0] == checked(b"\x07\xd1" + b"\x02" + (START << 11 | 1022).to_bytes(4))

    check = zlib.crc32(b"\x02" + (1022).to_bytes(2) + b"\x07\xd1") & 15
    window = [b"\x07\xd1\0\0", (2 << 24 | 1022 << 14 | 2 << 4 | check).to_bytes(4)]
    repairs = b""
    for slot in range(2):
        offset = mix((START + 1) % 2**16 << 16 | 75 << 6 | slot) % 4096
        first, second = (1 + mix(offset + place) % 255 for place in range(2))
        repairs += bytes(times(first, a) ^ times(second, b) for a, b in zip(*window, strict=True))
    extension = START.to_bytes(3) + b"\xa1\xc3" + bytes([5, 2]) + (0b110 << 13 | 2).to_bytes(2)
    trailer = b"\x03" + (START + 1 << 11 | 1 << 10 | 75).to_bytes(4)
    assert FRAMES[1] == checked(bytes.fromhex("07d2aabbcc") + repairs + extension + trailer)

    request = (1 << 21 | START + 5).to_bytes(3) + bytes([16, 5, 1, 1, 2])
    assert checked(request, b"down").hex() in [call.get("downlink") for call in CALLS]


def test_a_receiver_of_some_of_the_vectors_delivers_every_record():
    core, records = fleet_core(ReceiverConfig(), 0), []
    for counter, call in enumerate(each for each in CALLS if each.get("sent_on") == 42):
        if call["reading"]:
            records.append((call["reading"], call["fport"]))
        if counter not in (0, 2, 3):
            core.receive(
                bytes.fromhex(call["payload"]), Uplink("0" * 16, "", counter, EPOCH + counter, 42), 0
            )
    assert [(each.data.hex(), each.fport) for each in sorted(core.messages, key=lambda m: m.seq)] == records


@pytest.mark.parametrize("payload", FRAMES)
def test_a_frame_is_built_as_it_is_parsed_and_any_changed_bit_is_noticed(payload):
    assert build_frame(parse_frame(payload)) == payload
    for bit in range(8 * len(payload)):
        with pytest.raises(FrameError):
            parse_frame((int.from_bytes(payload) ^ 1 << bit).to_bytes(len(payload)))


@pytest.mark.parametrize(("precision", "error"), [(INTERVAL_PRECISION, 1 / 128), (AGE_PRECISION, 1 / 4096)])
def test_a_time_is_rounded_to_the_nearest(precision, error):
    for ticks in [*range(10_000), *range(10_000, 2_000_000, 997)]:
        assert abs(seconds_of(time_code(ticks, precision), precision) / 8 - ticks) <= error * ticks


def test_a_request_keeps_the_oldest_gaps_that_fit():
    gaps = tuple(range(start, start + 3) for start in range(-400, 0, 10))
    for limit, fitting in ((11, 2), (20, 6), (46, 16)):
        payload = build_request(Request(9, True, 4, gaps), limit)
        assert len(payload) <= limit and parse_request(payload) == Request(9, True, 4, gaps[:fitting])


@pytest.mark.parametrize("seed", range(4))
def test_nonsense_with_a_right_check_stops_neither_end(seed):
    rng, core = Random(seed), fleet_core(ReceiverConfig(feedback_budget=1), 0, {})
    device = RecordSender(RecordConfig(seed=seed))
    request = checked(bytes(4), b"down")

    def spoiled(payload, direction):
        body = bytearray(payload[:-2])
        for _ in range(rng.choice([0, 0, 1, 3])):
            body[rng.randrange(len(body))] = rng.choice([0, 1, 255, rng.randrange(256)])
        return checked(bytes(body[rng.choice([0] * 5 + [rng.randrange(len(body))]) :]), direction)

    for counter in range(1000):
        _, payload = device.uplink(rng.randbytes(rng.choice([0, 5, 20, 150])), now=600 * counter, room=115)
        assert len(payload) <= 115
        core.receive(spoiled(payload, b"up"), Uplink("0" * 16, "", counter, EPOCH + 600 * counter, 42), 0)
        core.messages.clear()
        request, _ = core.poll(0) or (request, None)
        device.downlink(spoiled(request, b"down"))
    assert core.stats.delivered > 300 and core.stats.dropped["foreign"] > 20
