"""Version 1 and the records profile, against their construct definitions. test_wire_v2.py has version 2.

The standard profile packs its own bytes, so both directions are compared with its definition. The compact
and records profiles call their definitions and only join the parts, so they must parse what they build.
"""

from zlib import crc32

from hypothesis import given, settings
from hypothesis import strategies as st

from alc_proto.coding.loss import UNKNOWN
from alc_proto.coding.vectors import COPY, PREFIX, XOR, Coding
from alc_proto.wire import records
from alc_proto.wire.compact import Agreement, Compact
from alc_proto.wire.frames import Feedback, Packet
from alc_proto.wire.sealing import Keyring
from alc_proto.wire.standard import Standard
from alc_proto.wire.standard_definition import FEEDBACK_FRAME, PACKET, PACKET_HEADER

KEYRING = Keyring(bytes(32), {}, 8, "test")
MAX_WINDOWS = [0, 16, 32, 64, 128, 256]

quick = settings(derandomize=True, deadline=None, database=None, max_examples=100)


def bits(count):
    return st.sampled_from([0, 2**count - 1]) | st.integers(0, 2**count - 1)


def exactly(size):
    return st.binary(min_size=size, max_size=size)


SENDER_IDS = st.sampled_from([254, 255, 256]) | bits(8) | bits(32)
WINDOWS = st.sampled_from([1, 16, 256]) | st.integers(1, 256)


def with_crc(frame):
    return frame + crc32(frame).to_bytes(4)


def vectors(kind, span):
    return st.integers(1, 2 ** (span + 1) - 1) if kind is XOR else st.integers(0, span)


def mask(kind, vector):
    return {COPY: lambda: 2**vector, XOR: lambda: vector, PREFIX: lambda: 2 ** (vector + 1) - 1}[kind]()


@quick
@given(st.data(), st.booleans(), st.booleans(), st.booleans(), st.sampled_from(Coding), SENDER_IDS, WINDOWS)
def test_standard_packets(data, is_keyed, is_periodic, is_repair_only, kind, sender_id, window):
    number, span = data.draw(bits(92 if is_keyed else 52)), data.draw(st.integers(0, window - 1))
    chosen = data.draw(st.lists(vectors(kind, span), min_size=is_repair_only, max_size=15))
    width = data.draw(st.sampled_from([0, 1, 5, 254, 255, 256])) if chosen else None
    symbols = [(data.draw(exactly(7)) * width)[:width] for _ in chosen]
    repeat, message = (data.draw(bits(8)), None) if is_repair_only else (None, data.draw(st.binary()))
    flags = {"is_keyed": is_keyed, "is_periodic": is_periodic, "is_repair_only": is_repair_only, "kind": kind}
    header = {
        "flags": flags,
        "sender_id": sender_id,
        "position": {"number": number, "repairs": len(chosen), "span": span},
        "window_less_one": window - 1,
        "repeat": repeat,
    }
    fields = {"header": header, "width": width, "vectors": chosen, "symbols": symbols, "message": message}
    frame, clear = PACKET.build(fields), PACKET_HEADER.build(header)
    assert PACKET.parse(frame) == fields

    packet = Packet(sender_id, number, repeat or 0, span, window, is_periodic, kind, message)
    if chosen:
        packet.masks, packet.width = [mask(kind, vector) for vector in chosen], width
        packet.symbols = [int.from_bytes(symbol, "little") for symbol in symbols]
    codec, datagram = Standard(), with_crc(frame)
    if is_keyed:
        nonce = number * 2**8 + packet.repeat
        codec, datagram = Standard(KEYRING), KEYRING.seal(sender_id, False, nonce, clear, frame[len(clear) :])
    assert codec.build_packet(packet) == datagram
    assert codec.packet_size(packet) == len(datagram)
    assert codec.parse_packet(datagram) == packet


@quick
@given(st.data(), st.booleans(), SENDER_IDS, bits(4), bits(8), bits(16), bits(8), st.integers(0, 5))
def test_standard_feedback(data, is_keyed, sender_id, loss, repeat, receiver_id, missed, max_window_code):
    number, pending = data.draw(bits(92 if is_keyed else 52)), data.draw(st.just(0) | WINDOWS)
    beta = data.draw(st.integers(min(pending, 1), pending))
    need = data.draw(st.just(0) | bits(pending).map(lambda drawn: drawn | 1)) if pending else 0
    room_code = data.draw(bits(6)) if max_window_code else 0
    fields = {
        "flags": {"is_keyed": is_keyed, "is_ack": not missed, "max_window_code": max_window_code},
        "sender_id": sender_id,
        "position": {"number": number, "loss": loss, "repeat": repeat},
        "receiver_id": receiver_id,
        "report": {"room_code": room_code, "missed": missed, "pending": pending, "beta": beta},
        "need": need.to_bytes(32).lstrip(b"\0"),
    }
    frame = FEEDBACK_FRAME.build(fields)
    assert FEEDBACK_FRAME.parse(frame) == fields

    feedback = Feedback(sender_id, number, repeat, missed, pending, beta, need, loss, receiver_id)
    feedback.max_window = MAX_WINDOWS[max_window_code]
    feedback.room = room_code and (4 + room_code % 4) * 2 ** (room_code // 4)
    codec = Standard(KEYRING if is_keyed else None)
    built, datagram = codec.build_feedback(feedback), with_crc(frame)
    if is_keyed:
        clear = 2 if sender_id < 255 else 6
        counter = built[clear : clear + 12]
        datagram = KEYRING.seal(
            sender_id, True, int.from_bytes(counter), frame[:clear] + counter, frame[clear:]
        )
    assert built == datagram
    assert codec.feedback_size(feedback) == len(datagram)
    assert codec.parse_feedback(datagram) == feedback


AGREEMENTS = st.builds(Agreement, st.sampled_from(Coding), WINDOWS, st.integers(1, 9), st.booleans())


@quick
@given(st.data(), AGREEMENTS, st.booleans())
def test_compact_packets(data, agreed, is_repair_only):
    kind, size, span = agreed.coding, agreed.symbol_size, data.draw(st.integers(0, agreed.window - 1))
    chosen = data.draw(st.lists(vectors(kind, span), min_size=is_repair_only, max_size=15))
    sender_id, number = data.draw(bits(16 * agreed.keyed)), data.draw(bits(agreed.number_bits))
    repeat = data.draw(bits(agreed.position_bits * is_repair_only))
    message = None if is_repair_only else data.draw(exactly(size))
    masks, symbols = [mask(kind, each) for each in chosen], [data.draw(bits(8 * size)) for _ in chosen]
    packet = Packet(sender_id, number, repeat, span, agreed.window, True, kind, message, masks, symbols, size)
    codec = Compact(agreed, 1, KEYRING if agreed.keyed else None)
    datagram = codec.build_packet(packet)
    assert (codec.parse_packet(datagram), codec.packet_size(packet)) == (packet, len(datagram))


@quick
@given(st.data(), AGREEMENTS, bits(2))
def test_compact_feedback(data, agreed, receiver_id):
    number, small = data.draw(bits(agreed.number_bits)), bits(agreed.position_bits)
    repeat, missed, pending = data.draw(small), data.draw(small), data.draw(st.integers(0, agreed.window - 1))
    if agreed.coding is PREFIX:
        need = data.draw(bits(pending)) | (pending > 0)
        beta, loss = need.bit_count(), data.draw(bits(4))
    else:
        need, beta, loss = 0, data.draw(st.integers(min(pending, 1), pending)), UNKNOWN
    feedback = Feedback(0, number, repeat, missed, pending, beta, need, loss, receiver_id)
    codec = Compact(agreed, 1, KEYRING if agreed.keyed else None)
    datagram = codec.build_feedback(feedback)
    assert (codec.parse_feedback(datagram), codec.feedback_size(feedback)) == (feedback, len(datagram))


RECORDS = st.builds(records.Record, st.binary(max_size=12), st.integers(1, 223), bits(10))


@st.composite
def resends(draw):
    record = draw(RECORDS)
    offset = draw(st.integers(0, len(record.data) // 4))
    back, age, is_estimated = draw(st.integers(1, 2**16 - 1)), draw(bits(15)), draw(st.booleans())
    return records.Resend(back, age, is_estimated, offset, record.descriptor(), record.data[4 * offset :])


@st.composite
def extensions(draw):
    repairs, start = draw(st.lists(exactly(4), max_size=4)), draw(st.none() | bits(21))
    return records.Extension(
        position=draw(bits(13)),
        window=draw(st.integers(min(len(repairs), 1), 255)),
        repairs=tuple(repairs),
        resends=tuple(draw(st.lists(resends(), max_size=3))),
        asks=draw(st.booleans()),
        start=start,
        has_backlog=start is not None and draw(st.booleans()),
    )


@quick
@given(bits(21), RECORDS, st.booleans(), st.none() | extensions())
def test_records_uplinks(number, record, has_reading, extension):
    fport, reading = (record.fport, record.data) if has_reading else (0, b"")
    frame = records.Frame(number, record.interval, fport, reading, extension)
    assert records.parse_frame(records.build_frame(frame)) == frame


@quick
@given(bits(21), st.booleans(), bits(8), st.sets(st.integers(1 - 2**21, 0), max_size=32))
def test_records_requests(end, knows_start, rate, edges):
    edges = sorted(edges)
    request = records.Request(end, knows_start, rate, tuple(map(range, edges[::2], edges[1::2])))
    assert records.parse_request(records.build_request(request, 242)) == request
