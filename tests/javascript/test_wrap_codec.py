"""The script that `alc wrap-codec` prints, against the Python parsers and as each server calls it."""

import json
import random
import sys
import zlib

import pytest

from alc_proto.cli.app import execute
from alc_proto.coding.schemes import SCHEMES
from alc_proto.errors import FrameError
from alc_proto.wire import records
from alc_proto.wire.codec import mask_of
from alc_proto.wire.compact import Agreement, Compact
from alc_proto.wire.frames import Packet
from alc_proto.wire.records import Extension, Frame, Record, Resend, build_frame

quickjs = pytest.importorskip("quickjs")

ECHO = "function decodeUplink(input) { return {data: input} }"
FRAME = list(build_frame(Frame(1, 2, 7, b"\1\2")))
EMPTY_FRAME = list(build_frame(Frame(1, 2)))


@pytest.fixture
def run(tmp_path, capfd):
    def run(source, flags):
        (tmp_path / "codec.js").write_text(source, encoding="utf-8")
        return execute(["wrap-codec", str(tmp_path / "codec.js"), *flags.split()]), *capfd.readouterr()

    return run


@pytest.fixture
def wrap(run):
    def wrap(source, flags="--fport 42"):
        status, script, error = run(source, flags)
        assert (status, error) == (0, "")
        return script

    return wrap


def as_script(script, expression):
    """As The Things Stack runs a codec."""
    return json.loads(quickjs.Context().eval(f"{script}\n\nJSON.stringify({expression})"))


def as_module(script, expression):
    """As ChirpStack runs a codec."""
    context = quickjs.Context()
    context.module(f"{script}\n\nexport default globalThis.result = JSON.stringify({expression});")
    return json.loads(context.get("result"))


def decoded(script, fport, payloads):
    inputs = json.dumps([{"bytes": list(payload), "fPort": fport} for payload in payloads])
    return as_module(script, f"{inputs}.map((input) => decodeUplink(input).data)")


def echoed(data, fport):
    return {"bytes": list(data), "fPort": fport}


def damaged(rng, data):
    """With one bit changed, or with a few bytes fewer or more."""
    at = rng.randrange(len(data))
    flipped = data[:at] + bytes([data[at] ^ 1 << rng.randrange(8)]) + data[at + 1 :]
    return rng.choice([flipped, flipped, data[at:], data[:at] + data[at + 1 :], rng.randbytes(4) + data])


def random_resend(rng, is_last):
    record = Record(rng.randbytes(rng.choice([0, 3, 8, 21])), 5, 75)
    offset = rng.randint(0, len(record.data) // 4)
    data = record.data[4 * offset :]
    if is_last and rng.random() < 0.5:
        data = data[: 4 * rng.randrange(3)]
    return Resend(rng.choice([1, 256, 300]), rng.getrandbits(15), False, offset, record.descriptor(), data)


def random_frame(rng):
    fport, resends = rng.choice([0, 1, 42, 223]), rng.choice([0, 0, 1, 3])
    extension = Extension(
        rng.getrandbits(13),
        rng.choice([1, 4, 255]),
        tuple(rng.randbytes(4) for _ in range(rng.randrange(3))),
        tuple(random_resend(rng, index == resends - 1) for index in range(resends)),
        rng.random() < 0.5,
        rng.choice([None, rng.getrandbits(21)]),
        rng.random() < 0.5,
    )
    reading = rng.randbytes(rng.choice([0, 1, 4, 11]) if fport else 0)
    extension = extension if rng.random() < 0.8 else None
    return build_frame(Frame(rng.getrandbits(21), rng.getrandbits(10), fport, reading, extension))


def records_cases(rng, count):
    """Good frames, damaged ones, and damaged ones that pass the check, each with what a codec should get."""
    payloads = [bytes(length) for length in range(9)]
    for _ in range(count):
        frame = random_frame(rng)
        payloads += [frame, damaged(rng, frame)]
        for body in (damaged(rng, frame[:-2]) for _ in range(4)):
            payloads.append(body + (zlib.crc32(b"alc records 1 up" + body) & 0xFFFF).to_bytes(2))
    for payload in payloads:
        try:
            frame = records.parse_frame(payload)
        except FrameError:
            yield payload, echoed(payload, 42)
        else:
            yield payload, echoed(frame.reading, frame.fport) if frame.fport else {}


def compact_cases(rng, count, scheme, window, size):
    """Good packets, damaged ones and bare readings, each with what a codec should get."""
    coding = SCHEMES[scheme].coding
    codec = Compact(Agreement(coding, window, size, False), 3)
    payloads = [b""]
    for _ in range(count):
        span, repairs = rng.randrange(window), rng.choice([0, 1, 2, 3, 15])
        message = rng.randbytes(size) if not repairs or rng.random() < 0.6 else None
        is_xor = coding.name == "XOR"
        vectors = [rng.randrange(1, 2 << span) if is_xor else rng.randint(0, span) for _ in range(repairs)]
        masks = [mask_of(coding, vector) for vector in vectors]
        symbols = [rng.getrandbits(8 * size) for _ in masks]
        packet = Packet(0, rng.getrandbits(20), 0, span, window, True, coding, message, masks, symbols, size)
        payload = codec.build_packet(packet)
        payloads += [payload, damaged(rng, payload), rng.randbytes(len(payload)), rng.randbytes(size)]
    for payload in payloads:
        try:
            message = codec.parse_packet(payload).message
        except FrameError:
            yield payload, echoed(payload, 42)
        else:
            yield payload, {} if message is None else echoed(message, 42)


def test_records_are_read_as_the_receiver_reads_them(wrap):
    payloads, expected = zip(*records_cases(random.Random(1), 500), strict=True)
    assert decoded(wrap(ECHO), 42, payloads) == list(expected)


@pytest.mark.parametrize("scheme", ["adaptive", "selective", "repetition"])
@pytest.mark.parametrize(("window", "size"), [(1, 3), (16, 4), (17, 1), (40, 2), (256, 5)])
def test_compact_packets_are_read_as_the_receiver_reads_them(wrap, scheme, window, size):
    payloads, expected = zip(*compact_cases(random.Random(window), 40, scheme, window, size), strict=True)
    script = wrap(ECHO, f"--fport 42 --symbol-size {size} --scheme {scheme} --window {window}")
    assert decoded(script, 42, payloads) == list(expected)


def test_a_frame_on_another_port_is_untouched_and_other_fields_are_kept(wrap):
    script = wrap(ECHO)
    assert decoded(script, 43, [FRAME]) == [echoed(FRAME, 43)]
    call = f"decodeUplink({{bytes: {FRAME}, fPort: 42, recvTime: 9, variables: {{a: 'b'}}}}).data"
    assert as_script(script, call) == echoed([1, 2], 7) | {"recvTime": 9, "variables": {"a": "b"}}


@pytest.mark.parametrize("server", [as_script, as_module])
@pytest.mark.parametrize(
    "source",
    [
        "function Decoder(bytes, fPort) { return {bytes, fPort} } // with no newline after it",
        "function Decode(fPort, bytes) { return {bytes, fPort} }",
        "const decodeUplink = (input) => ({data: input})",
        f"'use strict';\nexport {ECHO}",
        "globalThis.decodeUplink = (input) => ({data: input});",
        f"const ports = 'PORTS CODEC °', codec = 0, check = 0, decode = 0, noValues = 0; {ECHO}",
    ],
)
def test_each_form_of_codec_gets_the_reading(wrap, server, source):
    call = f"decodeUplink({{bytes: {FRAME}, fPort: 42}})"
    assert server(wrap(source), call) == {"data": echoed([1, 2], 7)}


def test_sloppy_code_stays_sloppy_and_cannot_change_the_wrapper(wrap):
    script = wrap("function Decoder(b) { ports = codec = decode = check = b; return {eight: 010} }")
    call = f"decodeUplink({{bytes: {FRAME}, fPort: 42}}).data.eight"
    assert as_script(script, f"[{call}, {call}]") == [8, 8]


def test_a_codec_still_finds_its_own_declarations_on_the_global_object(wrap):
    script = wrap(
        "var scale = 10;\nfunction first(bytes) { return bytes[0] * globalThis.scale }\n"
        "function Decoder(bytes) { return {level: this.first(bytes)} }"
    )
    assert as_script(script, f"decodeUplink({{bytes: {FRAME}, fPort: 42}})") == {"data": {"level": 10}}
    assert wrap(script) == script


def test_the_other_entry_points_work_as_before(wrap):
    source = f"""{ECHO}
        function decodeDownlink(input) {{ return decodeUplink(input) }}
        function normalizeUplink(input) {{ return {{data: input.data.bytes.length}} }}
        function encodeDownlink(input) {{ return {{bytes: Encoder(input.data)}} }}
        function Encoder(data) {{ return [data] }}"""
    calls = f"""[decodeDownlink({{bytes: {FRAME}, fPort: 42}}), normalizeUplink({{data: {{bytes: [1]}}}}),
        encodeDownlink({{data: 3}}), Encoder(4)]"""
    assert as_script(wrap(source), calls) == as_module(wrap(source), calls) == as_script(source, calls)


def test_entry_points_that_the_server_did_not_call_stay_absent(wrap):
    script = wrap("function Decoder() {} function normalizeUplink() {}")
    kinds = "[typeof normalizeUplink, typeof encodeDownlink, typeof decodeDownlink, typeof Encoder]"
    assert as_script(script, kinds) == ["undefined"] * 4


def test_a_frame_without_a_reading_reaches_neither_decoder_nor_normalizer(wrap):
    script = wrap("function decodeUplink() { throw 1 } function normalizeUplink() { throw 2 }")
    call = f"decodeUplink({{bytes: {EMPTY_FRAME}, fPort: 42}})"
    assert as_script(script, f"[{call}, normalizeUplink({call})]") == [{"data": {}}, {}]


def test_a_codec_that_does_not_load_is_wrapped_with_a_warning(run):
    status, script, error = run("function decodeUplink(input) { return {{ }", "--fport 42")
    assert status == 0 and "return {{ }" in script and "SyntaxError" in error


def test_imports_stay_at_the_top(run):
    head = '/* A codec */\nimport * as ieee754 from "ieee754";\n'
    _, script, _ = run(f'{head}/*\nimport "nothing";\n*/\n{ECHO}', "--fport 42")
    assert script.startswith(f"{head}// alc wrap-codec") and run(script, "--fport 42")[1] == script


def test_wrapping_again_adds_a_port_and_never_strips_twice(wrap):
    once = wrap(ECHO)
    assert wrap(once) == once
    twice = wrap(once, "--fport 43 --symbol-size 2")
    assert decoded(twice, 43, [[0, 0, 8, 9]]) == [echoed([8, 9], 43)]
    for fport, reading in ((42, FRAME), (43, [0, 0, 8, 9])):
        assert decoded(twice, 42, [build_frame(Frame(1, 2, fport, bytes(reading)))]) == [
            echoed(reading, fport)
        ]


def test_wrapping_again_keeps_code_that_was_added_around_the_wrapper(wrap):
    script = wrap(f"const level = 3;\n{wrap(ECHO)}function Encoder() {{ return [level] }}")
    assert as_module(script, "Encoder()") == [3]


@pytest.mark.parametrize(
    ("source", "flags", "problem"),
    [
        ("", "--fport 42", "neither decodeUplink nor Decoder"),
        (f"// alc wrap-codec: start of the wrapper\n{ECHO}", "--fport 42", "wrap your original codec"),
        (ECHO, "--fport 224", "--fport"),
        (ECHO, "--fport 42 --window 8", "give --symbol-size"),
        (ECHO, "--fport 42 --symbol-size 0", "--symbol-size"),
        (ECHO, "--fport 42 --symbol-size 4 --scheme best", "--scheme"),
    ],
)
def test_what_cannot_work_is_refused(run, source, flags, problem):
    status, script, error = run(source, flags)
    assert (status, script) == (2, "") and problem in error


def test_it_warns_beyond_the_size_that_the_things_stack_takes(run, wrap):
    fits = f"{ECHO}//" + "x" * (40_960 - len(wrap(f"{ECHO}//")))
    assert len(wrap(fits)) == 40_960
    status, script, error = run(fits[:-1] + "°", "--fport 42")
    assert status == 0 and "°" in script and "40,961 bytes" in error


def test_it_needs_no_extra(wrap, monkeypatch):
    monkeypatch.setitem(sys.modules, "quickjs", None)
    assert ECHO in wrap(ECHO)
