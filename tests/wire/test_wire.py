"""Version 1 of the wire is frozen: these bytes must mean the same in every release."""

import json
from pathlib import Path

import pytest

from alc_proto import ReceiverConfig, ReceiverCore, SenderConfig, SenderCore
from alc_proto.coding.field import combine
from alc_proto.coding.vectors import Coding, coefficients
from alc_proto.wire.codec import mask_of
from alc_proto.wire.frames import Feedback, Packet
from alc_proto.wire.profiles import codec_for

DOCS = Path(__file__).parents[2] / "docs"
VECTORS = json.loads((DOCS / "reference/vectors/protocol.json").read_text())


def each(kind):
    return pytest.mark.parametrize("vector", VECTORS[kind], ids=lambda vector: vector["name"])


def options(vector):
    return {name: bytes.fromhex(v) if name == "key" else v for name, v in vector["options"].items()}


def codec(vector):
    return codec_for(SenderConfig(**options(vector), sender_id=vector["sender_id"]))


def packet_of(vector):
    marker, kind, number = codec(vector).marker, Coding(vector["kind"]), int(vector["number"], 16)
    live = [bytes.fromhex(message) for message in vector["live"]]
    masks = [mask_of(kind, each) for each in vector["vectors"]]
    repairs = [
        combine(
            [message + marker for message in live], coefficients(kind, mask, number, vector["repeat"], slot)
        )
        for slot, mask in enumerate(masks)
    ]
    return Packet(
        vector["sender_id"],
        number,
        vector["repeat"],
        len(live) - 1,
        vector["window"],
        vector["periodic"],
        kind,
        None if vector["repair_only"] else live[-1],
        masks,
        [symbol for symbol, _ in repairs],
        max([width for _, width in repairs], default=vector["options"].get("symbol_size", 0)),
    )


def feedback_of(vector):
    fields = [vector[name] for name in ("repeat", "missed", "pending", "beta", "need", "loss", "receiver_id")]
    credit = vector.get("max_window", 0), vector.get("room", 0)
    return Feedback(vector["sender_id"], int(vector["number"], 16), *fields, *credit)


@each("packets")
def test_packets(vector):
    packet, datagram = packet_of(vector), bytes.fromhex(vector["bytes"])
    assert codec(vector).build_packet(packet) == datagram
    assert codec(vector).packet_size(packet) == len(datagram)
    parsed = codec(vector).parse_packet(datagram)
    parsed.masks, parsed.symbols = list(parsed.masks), list(parsed.symbols)
    assert parsed == packet


@each("feedback")
def test_feedback(vector):
    feedback, datagram = feedback_of(vector), bytes.fromhex(vector["bytes"])
    built = codec(vector).build_feedback(feedback)
    assert codec(vector).parse_feedback(datagram) == codec(vector).parse_feedback(built) == feedback
    assert codec(vector).feedback_size(feedback) == len(built) == len(datagram)
    assert (built == datagram) == ("key" not in vector["options"])  # a key takes a fresh nonce


@each("streams")
def test_a_receiver_decodes_recorded_streams(vector):
    receiver = ReceiverCore(ReceiverConfig(**options(vector)), 0)
    for tick, datagram in vector["arrivals"]:
        receiver.receive(bytes.fromhex(datagram), "peer", tick)
    delivered = sorted(receiver.messages, key=lambda message: message.seq)
    assert [message.data.hex() for message in delivered] == vector["messages"]
    assert any(message.recovered for message in delivered)


def test_the_specification_shows_real_bytes():
    text = (DOCS / "reference/protocol.md").read_text().replace(" ", "")
    assert VECTORS["packets"][1]["bytes"] in text
    assert VECTORS["feedback"][1]["bytes"] in text
    assert VECTORS["feedback"][2]["bytes"] in text


@pytest.mark.parametrize("scheme", ["adaptive", "selective", "windowed", "repetition", "blind"])
def test_standard_headers_are_within_their_budget(scheme):
    sender = SenderCore(SenderConfig(scheme=scheme, b=5, interval=1, sender_id=200), 0)
    for tick in range(40):
        sender.send(b"12345678", tick)
        repairs = sender.stats.repairs
        size = len(sender.poll(tick))
        repairs = sender.stats.repairs - repairs
        assert size - 8 * (1 + repairs) <= 16 + 3 * repairs
    assert repairs == 4
