"""The Wireshark dissector, read by tshark, against the library's own parser on real traffic."""

import asyncio
import json
import shutil
import struct
import zlib

import pytest
from kits.cli_kit import alc
from kits.link_kit import until
from kits.wheel_kit import run

from alc_proto import (
    Proxy,
    ProxyConfig,
    ReceiverConfig,
    ReceiverCore,
    SenderConfig,
    SenderCore,
    connect,
    listen,
)
from alc_proto.coding.vectors import Coding
from alc_proto.wire.frames import Feedback
from alc_proto.wire.profiles import codec_for

pytestmark = pytest.mark.skipif(not shutil.which("tshark"), reason="tshark is not installed")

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
        "unknown_version": b"\x80" + good[1:],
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
