"""Wire version 2: its vectors, its definition, its codec and its specification must all agree.

Headers, frames and symbols are given by their fields, as docs/reference/vectors/protocol-v2.json has them.
"""

import json
from contextlib import suppress
from pathlib import Path
from random import Random
from zlib import crc32

import pytest
from construct import GreedyRange, VarInt
from cryptography.hazmat.primitives.ciphers.aead import AESCCM
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDF
from hypothesis import given, settings
from hypothesis import strategies as st

from alc_proto.coding.field import combine
from alc_proto.coding.vectors import PREFIX, coefficients
from alc_proto.errors import FrameError
from alc_proto.wire.frames import Feedback, Packet
from alc_proto.wire.v2 import definition as wire
from alc_proto.wire.v2.datagrams import Envelope, Header
from alc_proto.wire.v2.frames import (
    Challenge,
    Close,
    Credit,
    Declaration,
    Ping,
    Response,
    SymbolsFormat,
    build_control,
    build_feedback,
    build_symbols,
    parse_frames,
)
from alc_proto.wire.v2.symbols import Symbol, build_bundle, build_front, build_place, parse_symbol
from alc_proto.wire.v2.varints import Reader, varint, varint_size

DOCS = Path(__file__).parents[2] / "docs"
VECTORS = json.loads((DOCS / "reference/vectors/protocol-v2.json").read_text())
DATAGRAMS, SYMBOLS = VECTORS["datagrams"], VECTORS["symbols"]
KINDS = {"PING": 0, "CHALLENGE": 8, "RESPONSE": 16, "CLOSE": 24}
KINDS |= {"LANE": 1, "SYMBOLS": 2, "FEEDBACK": 3, "CREDIT": 4}
DIALLER_ID = 7

unhex = bytes.fromhex
quick = settings(derandomize=True, deadline=None, database=None, max_examples=50)


def each(vectors):
    return pytest.mark.parametrize("vector", vectors, ids=lambda vector: vector["name"])


# Fields as the definition takes them.


def defined_header(header, is_keyed):
    flags = 0x80 | header["from_server"] << 5 | is_keyed << 4 | header["opening"] << 3
    return {"flags": flags, **{name: getattr(header_of(header), name) for name in Header._fields[1:]}}


def defined_frame(frame):
    body = {name: value for name, value in frame.items() if name not in ("kind", "lane", "live")}
    body |= {name: unhex(frame[name]) for name in ("token", "symbol", "need") if name in frame}
    if frame["kind"] == "SYMBOLS":
        sums = [unhex(each) for each in frame.get("sums", [])]
        body = {"width": None, "ends": [], "symbol": None} | body | {"sums": sums, "repairs": len(sums)}
        body["counts"] = body.pop("repeat") * 16 + len(sums)
    elif frame["kind"] == "FEEDBACK":
        body = {"beta": None, "need": None} | body
        body["counts"] = body.pop("repeat") * 16 + body.pop("loss")
    return {"head": frame.get("lane", 0) * 8 + KINDS[frame["kind"]], "body": body or None}


def defined_symbol(symbol):
    fragment = None
    if "size" in symbol:
        fragment = {"size": symbol["size"], "position": symbol["position"], "data": unhex(symbol["data"])}
    return {
        "head": symbol["seq"] * 4 + 2 * ("wait_ms" in symbol) + ("size" in symbol),
        "wait_ms": symbol.get("wait_ms"),
        "fragment": fragment,
        "messages": [unhex(message) for message in symbol.get("messages", [])],
    }


# Fields as the codec takes them.


def header_of(header):
    answers = int(header["answers"], 16) if "answers" in header else None
    connection_id = int(header["connection_id"], 16)
    return Header(header["opening"], header["sender_id"], connection_id, header["number"], answers)


def frame_of(frame):
    match frame:
        case {"kind": "PING"}:
            return Ping()
        case {"kind": "CHALLENGE" | "RESPONSE" as kind, "token": token}:
            return (Challenge if kind == "CHALLENGE" else Response)(unhex(token))
        case {"kind": "CLOSE", "reason": reason}:
            return Close(wire.Reason(reason))
        case {"kind": "CREDIT", "lane": lane, "limit": limit}:
            return Credit(lane, limit)
        case {"kind": "LANE", "lane": lane, "flags": flags}:
            kind = [flags & bit > 0 for bit in (1, 2, 4)]
            return Declaration(lane, frame["name"], *kind, frame["priority"], frame["deadline_ms"] / 1000)
        case {"kind": "SYMBOLS", "lane": lane, "number": number, "repeat": repeat, "span": span}:
            symbol = None if repeat else unhex(frame["symbol"])
            packet = Packet(lane, number, repeat, span, 256, False, PREFIX, symbol)
            if "ends" in frame:
                packet.width, packet.masks = frame["width"], [2 ** (end + 1) - 1 for end in frame["ends"]]
                packet.symbols = [int.from_bytes(unhex(total), "little") for total in frame["sums"]]
            return packet
        case {"kind": "FEEDBACK", "lane": lane, "number": number, "repeat": repeat, "pending": pending}:
            beta, need = frame.get("beta", 0), int(frame.get("need") or "0", 16)
            extras = {"delay": frame["delay_ms"] / 1000, "settled": frame["settled"]}
            return Feedback(lane, number, repeat, 0, pending, beta, need, frame["loss"], 0, **extras)


def built_frame(fields):
    frame = frame_of(fields)
    if isinstance(frame, Feedback):
        frame.delay += 0.0005  # it is rounded down
        return build_feedback(frame)
    return build_symbols(frame) if isinstance(frame, Packet) else build_control(frame)


def ends_for(vector):
    """The envelope of the end that sends it, and of the one that receives it."""
    key, is_server = unhex(vector["key"]) if "key" in vector else None, vector["header"]["from_server"]
    return [Envelope(side, key, {}, vector.get("tag_size", 8)) for side in (is_server, not is_server)]


def opened(envelope, datagram):
    header, size = envelope.read_header(datagram)
    return header, envelope.open(datagram, header, size, DIALLER_ID)


def check_frames(frames):
    """Return their bytes."""
    defined = [defined_frame(frame) for frame in frames]
    data = GreedyRange(wire.FRAME).build(defined)
    assert GreedyRange(wire.FRAME).parse(data) == defined
    assert b"".join(map(built_frame, frames)) == data
    expected = [frame_of(frame) for frame in frames]
    assert [(type(frame), frame) for frame in parse_frames(data)] == [(type(each), each) for each in expected]
    return data


def check_symbol(symbol):
    """Return its bytes."""
    defined, wait_ms = defined_symbol(symbol), symbol.get("wait_ms")
    data = wire.SYMBOL.build(defined)
    assert wire.SYMBOL.parse(data) == defined
    front = build_front(symbol["seq"], None if wait_ms is None else (wait_ms + 0.5) / 1000, "size" in symbol)
    if "size" in symbol:
        pieces, place = [unhex(symbol["data"])], (symbol["size"], symbol["position"])
        assert front + build_place(*place) + pieces[0] == data
    else:
        pieces, place = defined["messages"], (None, 0)
        assert front + build_bundle(pieces) == data
    assert parse_symbol(data) == Symbol(symbol["seq"], (wait_ms or 0) / 1000, pieces, *place)
    return data


# The specification's arithmetic, with none of the library's code.


def cipher_key_of(vector):
    info = f"alc 1 tag={vector['tag_size']} wire 2".encode("ascii")
    return HKDF(SHA256(), 32, salt=None, info=info).derive(unhex(vector["key"]))


def nonce_of(header):
    value = header["from_server"] * 2**103 + int(header["connection_id"], 16) * 2**39 + header["number"]
    return value.to_bytes(13, "big")


def mix(value):
    value = (value + 1) * 0x9E3779B1 % 2**32
    value = (value ^ value >> 15) * 0x85EBCA6B % 2**32
    return value ^ value >> 13


def times(factor, byte):
    product = 0
    for bit in range(8):
        product ^= byte * (factor >> bit & 1)
        byte = byte << 1 ^ 0x11D * (byte >> 7)
    return product


def repair_sum(frame, slot):
    offset = mix((frame["number"] % 1024 << 12 | frame["repeat"] << 4 | slot) % 2**32) % 4096
    total = bytearray(frame["width"])
    for position, symbol in enumerate(frame["live"][: frame["ends"][slot] + 1]):
        for at, byte in enumerate(unhex(symbol) + b"\1"):
            total[at] ^= times(1 + mix(offset + position) % 255, byte)
    return bytes(total)


# The vectors.


@each(DATAGRAMS)
def test_datagrams(vector):
    datagram, (sender, receiver) = unhex(vector["bytes"]), ends_for(vector)
    header, frames = header_of(vector["header"]), check_frames(vector["frames"])
    assert sender.seal(header, frames, DIALLER_ID) == datagram
    assert sender.overhead(header) + len(frames) == len(datagram)
    assert opened(receiver, datagram) == (header, frames)
    defined = defined_header(vector["header"], "key" in vector)
    assert wire.HEADER.parse(datagram) == defined
    front = wire.HEADER.build(defined)
    if "key" in vector:
        key, nonce = cipher_key_of(vector), nonce_of(vector["header"])
        assert [key, nonce, frames] == [unhex(vector[name]) for name in ("cipher_key", "nonce", "plaintext")]
        assert front + AESCCM(key, vector["tag_size"]).encrypt(nonce, frames, front) == datagram
    else:
        assert front + frames + crc32(front + frames).to_bytes(4, "big") == datagram


@each(SYMBOLS)
def test_symbols(vector):
    assert check_symbol(vector) == unhex(vector["bytes"])


@each([vector for vector in DATAGRAMS if any("sums" in frame for frame in vector["frames"])])
def test_repairs_are_the_sums_that_the_specification_gives(vector):
    [frame] = vector["frames"]
    packet, live = frame_of(frame), [unhex(symbol) + SymbolsFormat.marker for symbol in frame["live"]]
    for slot, mask in enumerate(packet.masks):
        assert repair_sum(frame, slot) == unhex(frame["sums"][slot])
        total, _ = combine(live, coefficients(PREFIX, mask, packet.number, packet.repeat, slot))
        assert total == packet.symbols[slot]


def test_the_vectors_have_every_kind_of_frame():
    assert {frame["kind"] for vector in DATAGRAMS for frame in vector["frames"]} == set(KINDS)


def test_the_specification_shows_real_bytes_and_every_reason():
    text = (DOCS / "reference/protocol-v2.md").read_text()
    assert all(vector["bytes"] in text.replace(" ", "") for vector in DATAGRAMS[:2])
    assert all(f"| {reason.value} | {reason.name} |" in text for reason in wire.Reason)


def test_the_diallers_id_chooses_the_key_in_both_directions():
    for vector in DATAGRAMS:
        if "key" in vector:
            keys = {DIALLER_ID: unhex(vector["key"]), 1: bytes(32)}
            receiver = Envelope(not vector["header"]["from_server"], bytes(32), keys, vector["tag_size"])
            assert opened(receiver, unhex(vector["bytes"]))[1] == unhex(vector["plaintext"])


# The hand-packed code, against the definition.


def numbers(bits):
    """Of every length, and often where a varint grows by a byte."""
    edges = [2**power - less for power in range(1, bits) for less in (0, 1)] + [2**bits - 1]
    return st.sampled_from(edges) | st.integers(0, min(300, 2**bits - 1)) | st.integers(0, 2**bits - 1)


def hexes(size):
    return st.binary(min_size=size, max_size=size).map(bytes.hex)


BLOBS = st.binary(max_size=8).map(bytes.hex) | st.sampled_from([127, 128, 300, 16384]).map("5a".__mul__)
ANY, LANES, REPEATS, MILLISECONDS = numbers(63), numbers(60), numbers(32), numbers(40)


@st.composite
def symbols_frames(draw):
    number, repeat = draw(ANY), draw(st.just(0) | REPEATS)
    span = draw(st.integers(0, min(number, 255)))
    frame = {"kind": "SYMBOLS", "lane": draw(LANES), "number": number, "span": span, "repeat": repeat}
    if ends := draw(st.lists(st.integers(0, span), min_size=min(repeat, 1), max_size=15)):
        width = draw(st.sampled_from([0, 1, 5, 127, 128]))
        frame |= {"width": width, "ends": ends, "sums": [draw(hexes(width)) for _ in ends]}
    return frame if repeat else frame | {"symbol": draw(BLOBS)}


@st.composite
def feedback_frames(draw):
    frame = {"kind": "FEEDBACK", "lane": draw(LANES), "number": draw(ANY), "repeat": draw(REPEATS)}
    frame |= {"loss": draw(st.integers(0, 15)), "delay_ms": draw(MILLISECONDS), "settled": draw(ANY)}
    frame["pending"] = pending = draw(st.integers(0, 256))
    if pending:
        need = draw(st.integers(0, 2**pending - 1)) | 1
        frame["beta"] = draw(st.integers(1, pending))
        frame["need"] = need.to_bytes((need.bit_length() + 7) // 8, "big").hex()
    return frame


@quick
@given(ANY)
def test_varints_are_constructs(value):
    data = VarInt.build(value)
    assert (varint(value), varint_size(value)) == (data, len(data))
    reader = Reader(b"\xff" + data + b"\xff", 1)
    assert (reader.varint(), reader.position) == (value, 1 + len(data))


@quick
@given(st.tuples(st.booleans(), st.booleans(), st.booleans()), numbers(32), hexes(8), numbers(39), hexes(8))
def test_headers_follow_the_definition(flags, sender_id, connection_id, number, answers):
    is_server, is_opening, is_keyed = flags
    fields = {"from_server": is_server, "opening": is_opening, "sender_id": sender_id, "number": number}
    fields |= {"connection_id": connection_id} | ({"answers": answers} if is_server and is_opening else {})
    vector = {"header": fields, "tag_size": 8} | ({"key": "11" * 32} if is_keyed else {})
    (sender, receiver), header = ends_for(vector), header_of(fields)
    front, datagram = wire.HEADER.build(defined_header(fields, is_keyed)), sender.seal(header, b"\0", 7)
    assert datagram.startswith(front) and sender.overhead(header) + 1 == len(datagram)
    assert receiver.read_header(datagram) == (header, len(front))
    if is_keyed:
        cipher = AESCCM(cipher_key_of(vector), 8)
        assert cipher.decrypt(nonce_of(fields), datagram[len(front) :], front) == b"\0"


@quick
@given(symbols_frames())
def test_symbols_frames_follow_the_definition_and_have_the_size_foretold(frame):
    assert SymbolsFormat(overhead=15).packet_size(frame_of(frame)) == 15 + len(check_frames([frame]))


@quick
@given(feedback_frames())
def test_feedback_frames_follow_the_definition(frame):
    check_frames([frame, {"kind": "PING"}, frame])


@quick
@given(
    st.fixed_dictionaries({"seq": numbers(61)}, optional={"wait_ms": MILLISECONDS}),
    st.fixed_dictionaries({"messages": st.lists(BLOBS, max_size=4)})
    | st.fixed_dictionaries({"size": ANY, "position": ANY, "data": BLOBS}),
)
def test_symbols_follow_the_definition(front, rest):
    check_symbol(front | rest)


# Bad input.


def damaged(data):
    """It is cut at every length, and has each bit flipped in turn."""
    yield from (data[:size] for size in range(len(data)))
    for bit in range(8 * len(data)):
        yield (int.from_bytes(data) ^ 1 << bit).to_bytes(len(data))


@each(DATAGRAMS)
def test_a_datagram_that_is_damaged_or_reflected_is_refused(vector):
    datagram, (sender, receiver) = unhex(vector["bytes"]), ends_for(vector)
    for data in (*damaged(datagram), datagram + b"\0"):
        with pytest.raises(FrameError):
            opened(receiver, data)
    with pytest.raises(FrameError, match="wrong_direction"):
        opened(sender, datagram)


def test_a_frame_that_is_cut_is_refused():
    for data in {built_frame(frame) for vector in DATAGRAMS for frame in vector["frames"]}:
        for size in range(1, len(data)):
            with pytest.raises(FrameError):
                parse_frames(data[:size])


def test_damaged_frames_and_symbols_raise_nothing_but_frame_errors():
    rng = Random(1)
    whole = [b"".join(map(built_frame, vector["frames"])) for vector in DATAGRAMS if "key" not in vector]
    whole += [unhex(vector["bytes"]) for vector in SYMBOLS]
    noise = [rng.randbytes(rng.randrange(24)) for _ in range(1000)]
    for data in (*noise, *(each for good in whole for each in damaged(good))):
        for parse in parse_frames, parse_symbol:
            with suppress(FrameError):
                parse(data)


MALFORMED = {
    "an unknown kind": "05",
    "an unknown frame of the connection": "20",
    "a varint of ten bytes": "02 80808080808080808001 00 00 00",
    "a span above the number": "02 01 02 00 00",
    "a span of 256": "02 8004 8002 00 00",
    "a repeat of 2^32": "02 00 00 818080808002 01 00 01",
    "neither a symbol nor a repair": "02 00 00 10",
    "an end above the span": "02 05 01 11 01 02 ff",
    "pending without beta": "03 05 00 00 00 02 00 01 01",
    "beta above pending": "03 05 00 00 00 02 03 01 01",
    "a need beyond pending": "03 05 00 00 00 02 01 01 05",
    "needs without u": "03 05 00 00 00 02 01 01 02",
    "a lane with no name": "01 00 00 00 00",
    "a name that is not UTF-8": "01 00 00 00 01 ff",
    "a name that is not printable": "01 00 00 00 01 0a",
    "a name of 65 bytes": "01 00 00 00 41" + "61" * 65,
    "a deadline above 2^40": "01 00 00 818080808020 01 61",
}


@pytest.mark.parametrize("name", MALFORMED)
def test_an_impossible_frame_is_malformed(name):
    with pytest.raises(FrameError) as raised:
        parse_frames(unhex(MALFORMED[name]))
    assert raised.value.reason == "malformed"


@pytest.mark.parametrize("header", [Header(False, 2**32, 1, 0), Header(False, 0, 1, 2**39)])
def test_an_id_or_a_packet_number_that_is_too_large_is_refused(header):
    with pytest.raises(FrameError, match="too large"):
        Envelope(True, None, {}, 8).read_header(Envelope(False, None, {}, 8).seal(header, b"", 0))


def test_a_bundle_that_ends_within_a_message_is_refused():
    with pytest.raises(FrameError, match="truncated"):
        parse_symbol(unhex("00 02 61"))


def test_an_unknown_reason_is_a_failure():
    assert parse_frames(unhex("18 ff")) == [Close(wire.Reason.FAILED)]
