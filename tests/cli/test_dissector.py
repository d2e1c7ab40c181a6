"""The Wireshark dissector, read by tshark, against the library's own parser on real traffic."""

import asyncio
import json
import shutil
import struct
import zlib
from collections import defaultdict
from pathlib import Path
from random import Random

import pytest
from construct import GreedyRange
from kits.cli_kit import alc
from kits.link_kit import until
from kits.wheel_kit import run

from alc_proto import (
    ConnectionConfig,
    Lane,
    Proxy,
    ProxyConfig,
    ReceiverConfig,
    ReceiverCore,
    SenderConfig,
    SenderCore,
    connect,
    dial,
    listen,
    serve,
    testing,
)
from alc_proto.coding.vectors import Coding
from alc_proto.wire.frames import Feedback
from alc_proto.wire.profiles import codec_for
from alc_proto.wire.v2 import definition
from alc_proto.wire.v2.datagrams import Envelope, Header

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not shutil.which("tshark"), reason="tshark is not installed"),
]

KEY = bytes(range(32))
CASES = {
    **{
        name: {"scheme": name}
        for name in ("adaptive", "selective", "windowed", "repetition", "blind", "none")
    },
    "long": {"scheme": "blind", "sender_id": 4_000_000_000, "window": 40},
    "keyed": {"key": KEY},
    "keyed long": {"key": KEY, "sender_id": 300},
}


async def traffic(case, folder):
    """(datagram, is feedback) as a lossy proxy saw them, up to a tail packet and a NACK."""
    seen, config = [], SenderConfig(interval=0.004, seed=1, **CASES[case])
    (trace := folder / "trace").write_text("11101001111100000111")  # no packet can repair five at once

    def observe(datagram, is_feedback, lost):
        seen.append((datagram, is_feedback))

    async with listen("udp://127.0.0.1:0", ReceiverConfig(key=config.key)) as receiver:
        losses = ProxyConfig(channel=f"trace:{trace}", frp=0.5, seed=1)
        async with Proxy("udp://127.0.0.1:0", receiver.url, losses, observer=observe) as proxy:
            async with connect(proxy.url, config) as sender:
                while sender.stats.packets < 30 or (case != "none" and not sender.stats.repair_packets):
                    number = sender.stats.accepted
                    receipt = await sender.send(
                        bytes([number % 256]) * (300 if case == "long" else number % 7)
                    )
                    if number > 30:
                        await receipt
            await until(lambda: any(back and not datagram[0] & 8 for datagram, back in seen))
    return seen


@pytest.fixture(scope="module")
def captures(tmp_path_factory):
    folder = tmp_path_factory.mktemp("traffic")
    return {case: asyncio.run(traffic(case, folder)) for case in CASES}


@pytest.fixture(scope="module")
def script(tmp_path_factory):
    path = tmp_path_factory.mktemp("lua") / "alcproto.lua"
    path.write_bytes(alc("dissector").stdout)
    return path


def record(datagram, is_feedback=False, port=7400, captured=None):
    """One datagram of a pcap file, under IPv4 and UDP headers."""
    ports, loopback = (port, 50000) if is_feedback else (50000, port), bytes([127, 0, 0, 1])
    ip = struct.pack("!BxH4xBB2x4s4s", 0x45, 28 + len(datagram), 64, 17, loopback, loopback)
    kept = ip + struct.pack("!HHH2x", *ports, 8 + len(datagram)) + datagram[:captured]
    return struct.pack("<8xII", len(kept), 28 + len(datagram)) + kept


def dissect(script, records, *options):
    """For each record, the values of each of its fields. A Lua error does not change tshark's status."""
    pcap = script.with_suffix(".pcap")
    pcap.write_bytes(struct.pack("<IHH8xII", 0xA1B2C3D4, 2, 4, 65535, 101) + b"".join(records))
    output = run("tshark", "-n", "-X", f"lua_script:{script}", "-r", pcap, "-T", "json", *options)
    assert "Lua Error" not in output

    def fields(pairs):
        found = {}
        for name, value in pairs:
            if isinstance(value, dict):
                for inner, values in value.items():
                    found.setdefault(inner, []).extend(values)
            elif name.startswith("alcproto."):
                found.setdefault(name.removeprefix("alcproto."), []).append(value)
        return found

    frames = json.loads(output, object_pairs_hook=fields)
    assert len(frames) == len(records)
    return frames


def covers(packet, mask, codec):
    oldest = packet.number - packet.span
    members = [str(codec.split(oldest + bit)[1]) for bit in range(mask.bit_length()) if mask >> bit & 1]
    return f"{members[0]}..{members[-1]}" if packet.coding is Coding.PREFIX else "+".join(members)


def expected(datagram, is_feedback, key):
    """Each field's values as tshark spells them, from the library's parser. With a key, the clear ones."""
    codec = codec_for(ReceiverConfig(key=key))
    frame = codec.parse_feedback(datagram) if is_feedback else codec.parse_packet(datagram)
    run_id, seq = codec.split(frame.number)
    clear = {"version": 1, "feedback": is_feedback, "keyed": bool(key), "sender_id": frame.sender_id}
    number = {"run_id": f"{run_id:#018x}", "seq": seq}
    if is_feedback:
        clear |= {"ack": frame.ack, "max_window": frame.max_window or []}
        names = "repeat", "loss", "receiver_id", "missed", "pending", "beta"
        hidden = number | {name: getattr(frame, name) for name in names}
        hidden["room"] = frame.room if frame.max_window else []
        hidden["u"] = codec.split(frame.number + 1 - frame.pending)[1]
        hidden["need"] = frame.need.to_bytes((frame.need.bit_length() + 7) // 8).hex(":") or []
    else:
        clear |= number | {name: getattr(frame, name) for name in ("periodic", "coding", "span", "window")}
        clear |= {
            "repair_only": frame.message is None,
            "repairs": len(frame.masks),
            "repeat": frame.repeat or [],
        }
        hidden = {
            "message": (frame.message or b"").hex(":") or [],
            "width": frame.width or [],
            "covers": [covers(frame, mask, codec) for mask in frame.masks],
            "symbol": [symbol.to_bytes(frame.width, "little").hex(":") for symbol in frame.symbols],
        }
    fields = clear if key else clear | hidden | {"checksum": f"0x{datagram[-4:].hex()}"}
    fields = {name: str(int(value)) if isinstance(value, int) else value for name, value in fields.items()}
    return {name: value if isinstance(value, list) else [value] for name, value in fields.items() if value}


def test_every_field_of_each_schemes_real_traffic(script, captures):
    datagrams = [(case, *each) for case, seen in captures.items() for each in seen]
    frames = dissect(script, [record(datagram, back) for _, datagram, back in datagrams])
    shown = {case: set() for case in CASES}
    for (case, datagram, back), frame in zip(datagrams, frames, strict=True):
        shown[case] |= set(frame)
        key = CASES[case].get("key")
        assert len(frame.pop("vector", [])) == len(frame.get("covers", []))
        if key:
            assert datagram.hex(":").endswith(":".join(frame.pop("nonce", []) + frame.pop("sealed")))
        assert frame == expected(datagram, back, key), case
    assert all({"message", "beta", "covers"} <= shown[case] for case in list(CASES)[:5])
    assert "need" in shown["adaptive"] and "nonce" in shown["keyed"]


def test_every_code_of_a_grant(script):
    ack = Feedback(7, 5, 0, 0, pending=0, beta=0, need=0, loss=0, receiver_id=1)
    plain, datagrams = codec_for(ReceiverConfig()).build_feedback(ack), []
    for window_code in range(8):
        for room_code in range(64):
            frame = bytearray(plain[:-4])
            frame[0] |= window_code
            frame[-4] |= room_code << 2
            datagrams.append(bytes(frame) + zlib.crc32(frame).to_bytes(4))
    frames = dissect(script, [record(datagram, True) for datagram in datagrams])
    assert frames == [expected(datagram, True, None) for datagram in datagrams]
    assert [frame.get("max_window") for frame in frames[::64]] == [
        None, ["16"], ["32"], ["64"], ["128"], ["256"], None, None,
    ]  # fmt: skip


def test_a_real_receivers_grant_hides_its_room_under_a_key(script):
    acks = []
    for key in (None, KEY):
        sender = SenderCore(SenderConfig(key=key), 0)
        receiver = ReceiverCore(ReceiverConfig(key=key, max_window=100, queue_size=50), 0)
        sender.send(b"21.5", 0)
        receiver.receive(sender.poll(0), "a", 0)
        acks.append(record(receiver.poll(0)[0], True))
    grants = [(frame["max_window"], frame.get("room")) for frame in dissect(script, acks)]
    assert grants == [(["64"], ["48"]), (["64"], None)]


def test_a_cut_frame_is_flagged_at_every_length(script, captures):
    cuts = []
    for case in ("adaptive", "blind", "keyed long"):
        for back in (False, True):
            whole = max((datagram for datagram, way in captures[case] if way == back), key=len)
            cuts += [record(whole, back, captured=size) for size in range(1, len(whole))]
            # Past the header, only the key could tell that a keyed datagram was cut on its way.
            cuts += [record(whole[:size], back) for size in range(1, 22 if "keyed" in case else len(whole))]
    for frame in dissect(script, cuts):
        assert frame["version"] == ["1"]
        assert len({"truncated", "bad_checksum", "malformed"} & set(frame)) == 1


def test_faults_are_named_and_numbers_wrap(script):
    core = SenderCore(SenderConfig(scheme="repetition", interval=1), 0, first=2**20 - 1)
    for now in range(2):
        core.send(b"21.5", now)
        good = core.poll(now)
    unknown_coding = bytes([good[0] | 3]) + good[1:-4]
    faults = {
        "unknown_version": b"\xc0" + good[1:],
        "bad_checksum": good.replace(b"21.5", b"21.6"),
        "malformed": unknown_coding + zlib.crc32(unknown_coding).to_bytes(4),
        "truncated": good[:8],
    }
    wrapped, *frames = dissect(script, [record(datagram) for datagram in (good, *faults.values())])
    assert (wrapped["seq"], wrapped["covers"]) == (["0"], ["1048575"])
    assert [set(frame) & set(faults) for frame in (wrapped, *frames)] == [set(), *[{name} for name in faults]]


def test_ports_come_from_the_option_or_the_preference(captures, tmp_path):
    script = tmp_path / "ports.lua"
    script.write_bytes(alc("dissector", "--port", 7401, "--port", 7402).stdout)
    records = [record(captures["none"][0][0], port=port) for port in (7400, 7401, 7402, 7403)]
    assert ["seq" in frame for frame in dissect(script, records)] == [False, True, True, False]
    preferred = dissect(script, records, "-o", "alcproto.ports:7403")
    assert ["seq" in frame for frame in preferred] == [False, False, False, True]


def test_a_port_out_of_range_is_one_line():
    done = alc("dissector", "--port", 70000)
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (2, b"", 1)


# Version 2.

PROBLEMS = {"truncated", "bad_checksum", "malformed", "unknown_version"}
VECTORS = json.loads((Path(__file__).parents[2] / "docs/reference/vectors/protocol-v2.json").read_text())[
    "datagrams"
]
LANES = {
    "température": Lane(deadline=0.7, ordered=True, priority=-3),
    "position": Lane(deadline=1, latest=True, priority=1),
}


async def connection_traffic(key):
    """(datagram, is from the server) of a lossy connection, from its opening to its close."""
    seen = []
    network = testing.Network(
        ProxyConfig(loss=0.15, delay=0.05, seed=1), observer=lambda *each: seen.append(each[:2])
    )

    async def answer(connection):
        async for message in connection:
            await connection.send(message.data[:3])

    async with serve(answer, network.server, ConnectionConfig(id=1, key=key)):
        config = ConnectionConfig(id=4_000_000_000, key=key, lanes=LANES)
        async with dial(network.client(), config) as connection:
            for number in range(30):
                for lane in LANES:
                    connection.offer(bytes([number]) * (number % 4), lane)
                await asyncio.sleep(0.02)  # of the virtual clock
            await connection.send(Random(1).randbytes(3000))
            for _ in range(4200):  # enough to earn credit
                receipt = await connection.send(b"")
            await receipt
            await asyncio.sleep(30)
    return seen


def symbol_fields(data):
    symbol = definition.SYMBOL.parse(data)
    yield from (("seq", symbol.head >> 2), ("wait_ms", symbol.wait_ms))
    if fragment := symbol.fragment:
        yield from (("size", fragment.size), ("position", fragment.position), ("fragment", fragment.data))
    for message in symbol.messages:
        yield from (("length", len(message)), ("message", message))


def frame_fields(head, body):
    kind = head & 7
    yield from (("frame", kind), ("lane", head >> 3)) if kind else [("frame", head)]
    plain = "token", "reason", "priority", "deadline_ms", "number", "span", "repairs", "width", "delay_ms"
    for name in (*plain, "settled", "pending", "beta", "need", "limit"):
        yield name, (body or {}).get(name)
    if kind == definition.LANE:
        yield from (
            (name, body.flags >> bit & 1) for bit, name in enumerate(["reliable", "ordered", "latest"])
        )
        yield "lane_name", body.name
    elif kind == definition.FEEDBACK:
        yield from (("repeat", body.counts >> 4), ("loss", body.counts & 15))
        yield "u", body.number + 1 - body.pending
    elif kind == definition.SYMBOLS:
        yield "repeat", body.counts >> 4
        oldest = body.number - body.span
        for end, total in zip(body.ends, body.sums, strict=True):
            yield from (("vector", bytes([end])), ("covers", f"{oldest}..{oldest + end}"), ("symbol", total))
        if body.symbol is not None:
            yield from symbol_fields(body.symbol)


def expected_v2(datagram):
    """Each field's values as tshark spells them, from the construct definition."""
    header = definition.HEADER.parse(datagram)
    rest = datagram[len(definition.HEADER.build(header)) :]
    pairs = [("version", 2), ("sender_id", header.sender_id), ("packet_number", header.number)]
    pairs += [
        (name, header.flags >> bit & 1) for bit, name in enumerate(["opening", "keyed", "from_server"], 3)
    ]
    pairs += [(name, f"{header[name]:#018x}") for name in ("connection_id", "answers") if header[name]]
    if header.flags & definition.KEYED:
        pairs.append(("sealed", rest))
    else:
        pairs.append(("checksum", f"0x{rest[-4:].hex()}"))
        for frame in GreedyRange(definition.FRAME).parse(rest[:-4]):
            pairs += frame_fields(frame.head, frame.body)
    fields = defaultdict(list)
    for name, value in pairs:
        if value not in (None, b""):
            fields[name].append(value.hex(":") if isinstance(value, bytes) else str(value))
    return fields


def unkeyed(frames, header=None):
    """A dialler's datagram with these frames, in hex."""
    return Envelope(False, None, {}, 8).seal(header or Header(False, 7, 1, 0), bytes.fromhex(frames), 7)


def test_every_field_of_a_real_connection(script):
    seen = testing.run(connection_traffic(None))
    frames = dissect(script, [record(*each) for each in seen])
    assert frames == [expected_v2(datagram) for datagram, _ in seen]
    assert {int(kind) for frame in frames for kind in frame.get("frame", [])} == {0, 1, 2, 3, 4, 8, 16, 24}
    assert {"answers", "wait_ms", "fragment", "covers", "need"} <= {
        name for frame in frames for name in frame
    }
    assert any(len(frame.get("length", [])) > len(frame.get("seq", [])) for frame in frames)  # a bundle


def test_a_keyed_connection_shows_only_its_headers(script):
    seen = testing.run(connection_traffic(KEY))
    frames = dissect(script, [record(*each) for each in seen])
    assert frames == [expected_v2(datagram) for datagram, _ in seen]
    assert all("sealed" in frame and "frame" not in frame for frame in frames)


def test_the_vectors_of_version_2_and_numbers_of_63_bits(script):
    largest = "ff" * 8 + "7f"
    datagrams = [bytes.fromhex(vector["bytes"]) for vector in VECTORS]
    datagrams.append(unkeyed(f"02 {largest} 02 01 01 01 aa 01 00 04 {largest}"))
    frames = dissect(script, [record(datagram) for datagram in datagrams])
    assert frames == [expected_v2(datagram) for datagram in datagrams]
    assert frames[-1]["covers"] == [f"{2**63 - 3}..{2**63 - 2}"]


def test_a_cut_datagram_of_version_2_is_flagged_at_every_length(script):
    cuts = []
    for vector in VECTORS:
        whole = bytes.fromhex(vector["bytes"])
        cuts += [record(whole, captured=size) for size in range(1, len(whole))]
        cuts += [record(whole[:size]) for size in range(1, 15 if "key" in vector else len(whole))]
    for frame in dissect(script, cuts):
        assert frame["version"] == ["2"] and len(PROBLEMS & set(frame)) == 1


def test_faults_of_version_2_are_named(script):
    faults = [
        ("unknown_version", b"\x81" + unkeyed("00")[1:]),
        ("bad_checksum", unkeyed("00")[:-4] + bytes(4)),
        ("malformed", unkeyed("", Header(False, 2**32, 1, 0))),
        ("malformed", unkeyed("", Header(False, 7, 1, 2**39))),
        ("malformed", unkeyed("05")),  # no such frame
        ("malformed", unkeyed("04" + "80" * 9 + "01")),  # too long a varint
        ("malformed", unkeyed("02 01 02 00 01 00")),  # a span above the number
        ("malformed", unkeyed("02 05 01 11 01 02 ff")),  # an end above the span
        ("malformed", unkeyed("03 05 00 00 00 02 03 01 01")),  # β above pending
        ("truncated", unkeyed("02 00 00 00 03 00 02 61 00")),  # a message that runs past its symbol
    ]
    frames = dissect(script, [record(datagram) for _, datagram in faults])
    assert [PROBLEMS & set(frame) for frame in frames] == [{name} for name, _ in faults]


def test_no_frames_of_version_2_cause_a_lua_error(script):
    rng, common = Random(1), [0, 1, 2, 3, 4, 8, 17, 24, 127, 128, 255]
    noise = [bytes(rng.choices(common, k=rng.randrange(1, 30))).hex() for _ in range(1000)]
    assert all(
        frame["version"] == ["2"] for frame in dissect(script, [record(unkeyed(each)) for each in noise])
    )
