"""A user's codec, run on a reading as the servers would run it."""

import gc
import json
import os
import signal
import subprocess
import sys
from datetime import UTC, datetime

import pytest

from alc_proto.errors import ConfigError
from alc_proto.javascript.codec import CodecError, PayloadCodec

pytest.importorskip("quickjs")

NOON = datetime(2026, 5, 1, 12, tzinfo=UTC)


@pytest.fixture
def load(tmp_path):
    def load(source):
        (tmp_path / "codec.js").write_text(source, encoding="utf-8")
        return PayloadCodec(tmp_path / "codec.js")

    return load


@pytest.fixture(scope="module")
def evaluate(tmp_path_factory):
    """Runs the body of a decodeUplink. All of them share one codec, which none may spoil for the next."""
    path = tmp_path_factory.mktemp("codec") / "codec.js"
    path.write_text("function decodeUplink(input) { return Function(Buffer.from(input.bytes).toString())() }")
    codec = PayloadCodec(path)
    return lambda body: codec.decode(body.encode(), 1, NOON)


@pytest.fixture
def workers(monkeypatch):
    """The processes that codecs start."""
    started, start = [], subprocess.Popen

    def record(*arguments, **options):
        started.append(start(*arguments, **options))
        return started[-1]

    monkeypatch.setattr(subprocess, "Popen", record)
    return started


def test_a_codec_gets_what_the_servers_give_it(load):
    codec = load(
        "function decodeUplink(input) { console.log(input); "
        "return {data: {...input, year: input.recvTime.getUTCFullYear()}, warnings: ['20 °C']} }"
    )
    values = {"bytes": [0, 255], "fPort": 7, "recvTime": "2026-05-01T12:00:00.000Z", "variables": {}}
    assert codec.decode(b"\0\xff", 7, NOON) == (values | {"year": 2026}, ["20 °C"], ())


@pytest.mark.parametrize(
    "source",
    [
        "function Decoder(bytes, port) { undeclared = bytes[0] + 010; return {sum: undeclared + port - 8} }",
        "function Decode(port, bytes) { return {sum: bytes[0] + port} }",
        "export function decodeUplink(i) { return {data: {sum: i.bytes[0] + i.fPort}} }",
        "const decodeUplink = (i) => ({data: {sum: i.bytes[0] + i.fPort}});export { decodeUplink };",
        "const Buffer = 1, console = 2; function Decoder(b, port) { return {sum: b[0] + port} } // the end",
        "function Decoder() {}\nfunction decodeUplink(i) { return {data: {sum: 12}, errors: []} }",
    ],
)
def test_codecs_of_either_server_run_unchanged(load, source):
    assert load(source).decode(b"\5", 7, NOON) == ({"sum": 12}, [], ())


@pytest.mark.parametrize(
    ("source", "problem"),
    [
        ("export\nfunction decodeUplink() {\n  a b }", r"SyntaxError.*\(line 3\)"),
        ("function encodeDownlink() {}", "neither decodeUplink nor Decoder"),
        ("function Decoder() {}\nrequire('fs')", r"require is not defined \(line 2\)"),
    ],
)
def test_a_script_that_cannot_work_is_refused_at_the_start(load, source, problem):
    with pytest.raises(ConfigError, match=rf"cannot load the codec .*codec\.js: .*{problem}"):
        load(source)


def test_a_missing_file_or_extra_is_named(tmp_path, monkeypatch):
    with pytest.raises(ConfigError, match="cannot read the codec"):
        PayloadCodec(tmp_path / "absent.js")
    monkeypatch.setitem(sys.modules, "quickjs", None)
    with pytest.raises(ConfigError, match="needs the codec extra"):
        PayloadCodec(tmp_path / "absent.js")


def test_an_error_names_the_line_in_the_codec_and_not_in_buffer(load):
    codec = load("function Decoder(bytes) {\n  return {level: Buffer.from(bytes).readInt16BE(0)};\n}")
    with pytest.raises(CodecError, match=r"RangeError.*\(line 2\)"):
        codec.decode(b"\1", 1, NOON)


@pytest.mark.parametrize(
    ("body", "problem"),
    [
        ("throw new Error('too short')", "Error: too short"),
        ("throw 'a\\n'.repeat(1e6)", "failed: a"),
        ("return {data: {}, errors: ['one', 'two']}", "returned errors: one, two"),
        ("return", "no object"),
        ("return {data: [1]}", "no object"),
        ("return {data: 1}", "no object"),
        ("for (;;) try { for (;;); } catch (error) {}", "processor time"),
        ("/(a+)+$/.test('a'.repeat(60) + 'b')", "processor time"),
        ("(function again() { again() })()", "stack size"),
        ("for (const all = []; ; ) all.push(new Array(1e5).fill(0))", "memory"),
        ("new ArrayBuffer(1e9)", "memory"),
        ("const data = {}; data.data = data; return {data}", "circular"),
        ("let data = {}; for (let i = 0; i < 5000; i++) data = {data}; return {data}", "nested"),
        ("return {data: {text: 'a'.repeat(1e6)}}", "larger than"),
        ("Object.prototype.toJSON = () => undefined; return {data: {}}", "no object"),
    ],
)
def test_a_failure_is_one_line_and_spoils_no_later_reading(evaluate, body, problem):
    with pytest.raises(CodecError, match=problem) as raised:
        evaluate(body)
    assert "\n" not in str(raised.value) and len(str(raised.value)) < 500
    assert evaluate("return {data: {good: 1}}").values == {"good": 1}


@pytest.mark.slow
def test_a_built_in_function_that_the_engine_cannot_interrupt_is_stopped(evaluate):
    with pytest.raises(CodecError, match="ran too long"):
        evaluate("'a'.repeat(8e6).indexOf('a'.repeat(4e6) + 'b')")
    assert evaluate("return {data: {good: 1}}").values == {"good": 1}


def test_values_are_always_json(evaluate):
    values = evaluate(
        r"return {data: {a: NaN, b: [-1 / 0], c: 5n, d: 2n ** 64n, e: undefined, f() {}, g: '\ud800é'}}"
    ).values
    assert values == {"a": None, "b": [None], "c": 5, "d": str(2**64), "e": None, "g": "?é"}
    assert json.loads(json.dumps(values, allow_nan=False, ensure_ascii=False).encode()) == values


def test_the_clock_shows_the_time_of_the_reading(evaluate):
    values = evaluate("return {data: {a: new Date(), b: Date.now(), c: new Date(0) instanceof Date}}").values
    assert values == {"a": "2026-05-01T12:00:00.000Z", "b": NOON.timestamp() * 1000, "c": True}
    assert evaluate("return {data: {a: new Date(1000)}}").values == {"a": "1970-01-01T00:00:01.000Z"}


def test_a_replacement_character_is_text_but_another_code_page_is_refused(load, tmp_path):
    source = "function Decoder() {\n return {unit: '°C'} }"
    assert load(source.replace("°", "\ufffd")).decode(b"", 1, NOON).values == {"unit": "\ufffdC"}
    (tmp_path / "old.js").write_text(source, encoding="cp1252")
    with pytest.raises(ConfigError, match="not UTF-8 text at line 2"):
        PayloadCodec(tmp_path / "old.js")


def test_nothing_is_kept_from_one_reading_to_the_next(evaluate):
    count = "Math.count = (Math.count || 0) + 1; return {data: {count: Math.count}}"
    assert evaluate(count).values == evaluate(count).values == {"count": 1}


def test_a_codec_has_no_way_to_files_or_the_network(evaluate):
    names = ["std", "os", "require", "process", "fetch", "XMLHttpRequest", "print", "scriptArgs"]
    assert evaluate(f"return {{data: {{found: {names}.filter((name) => name in globalThis)}}}}").values == {
        "found": []
    }


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        ("b.readUInt16BE(1)", 0xFE01),
        ("b.readInt16LE()", -257),
        ("b.readUint32LE(0)", 0x8001FEFF),
        ("b.readIntBE(0, 3)", -511),
        ("b.readUIntLE(1, 3)", 0x8001FE),
        ("b.slice(2).readInt8(1)", -128),
        ("b.toString('hex', 1, 3)", "fe01"),
        ("b.toString('base64')", "//4BgA=="),
        ("Buffer.from('//4BgA==', 'base64').equals(b)", True),
        ("Buffer.from('41c80000', 'hex').readFloatBE(0)", 25),
        ("Buffer.from('20 °C').toString()", "20 °C"),
        ("b.toString('utf-8')", "\ufffd\ufffd\x01\ufffd"),
        ("Buffer.concat([b.slice(3), Buffer.alloc(1)])", {"type": "Buffer", "data": [128, 0]}),
        ("[b.writeUInt16BE(258, 1), ...b]", [3, 255, 1, 2, 128]),
        ("[Buffer.isBuffer(b), new Buffer(2) instanceof Buffer, Buffer.isBuffer([])]", [True, True, False]),
    ],
)
def test_buffer_behaves_as_in_node(evaluate, expression, expected):
    body = f"const b = Buffer.from([255, 254, 1, 128]); return {{data: {{value: {expression}}}}}"
    assert evaluate(body).values == {"value": expected}


def test_a_process_that_was_killed_is_replaced_and_none_outlives_its_codec(load, workers):
    codec = load("function Decoder(bytes) { return {first: bytes[0]} }")
    workers[0].kill()
    workers[0].wait()
    assert codec.decode(b"\3", 1, NOON).values == {"first": 3}
    del codec
    gc.collect()
    assert [worker.poll() is None for worker in workers] == [False, False]


@pytest.mark.skipif(os.name != "posix", reason="it sends signals")
def test_the_signals_that_stop_a_receiver_leave_its_codec_working(load, workers):
    codec = load("function Decoder(bytes) { return {first: bytes[0]} }")
    for number in (signal.SIGINT, signal.SIGTERM):
        workers[0].send_signal(number)
        assert codec.decode(b"\3", 1, NOON).values == {"first": 3}
    assert len(workers) == 1
