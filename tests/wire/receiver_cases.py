"""The arrivals of docs/reference/vectors/receiver.json. Times are milliseconds.

Packets are composed here and not taken from a sender, so a scheme's choices cannot change them.
"""

import zlib
from dataclasses import dataclass, field, replace

from alc_proto import SenderConfig
from alc_proto.coding.field import combine
from alc_proto.coding.vectors import COPY, PREFIX, XOR, Coding, coefficients
from alc_proto.wire.codec import mask_of
from alc_proto.wire.frames import Packet
from alc_proto.wire.profiles import codec_for

KEY = "alc1-" + bytes(range(32)).hex()
OTHER_KEY = "alc1-" + bytes(range(32, 64)).hex()
COMPACT = {"compact": True, "symbol_size": 4, "interval": 1, "window": 8, "receiver_id": 1}
FIRST = 0x12345678 << 20
KEYED_FIRST = 0x123456789ABCDE0 << 32


@dataclass
class Run:
    """A sender's run, whose messages are named by their count from `first`."""

    first: int = FIRST
    kind: Coding = PREFIX
    window: int = 16
    periodic: bool = False
    sender_id: int = 7
    options: dict = field(default_factory=dict)
    messages: dict = field(default_factory=dict)

    def message(self, count):
        return self.messages.get(count, b"m%03d" % (count % 1000))

    def packet(self, count, oldest=None, vectors=(), repeat=0, deferred=False):
        """A datagram, and a note of what it holds. `oldest` is the oldest live message."""
        codec = codec_for(SenderConfig(**self.options, sender_id=self.sender_id))
        number, oldest = self.first + count, count if oldest is None else oldest
        live = [self.message(each) + codec.marker for each in range(oldest, count + 1)]
        masks = [mask_of(self.kind, vector) for vector in vectors]
        repairs = [
            combine(live, coefficients(self.kind, mask, number, repeat, slot))
            for slot, mask in enumerate(masks)
        ]
        message = None if repeat or deferred else self.message(count)
        header = self.sender_id, number, repeat, count - oldest, self.window, self.periodic, self.kind
        width = max([width for _, width in repairs], default=0)
        packet = Packet(*header, message, masks, [symbol for symbol, _ in repairs], width)

        parts = [f"repeat {repeat} of m{count}" if repeat else f"m{count}" + " deferred" * deferred]
        for mask in masks:
            held = [f"m{oldest + position}" for position in range(len(live)) if mask >> position & 1]
            parts.append("repair " + "+".join(held))
        return codec.build_packet(packet), ", ".join(parts)


def compact_run(first=100, kind=PREFIX, sender_id=0, **options):
    agreed = {name: value for name, value in (COMPACT | options).items() if name != "receiver_id"}
    return Run(first, kind, agreed["window"], True, sender_id, agreed)


def at(time, packet, remark="", address="a"):
    datagram, note = packet
    note = f"{note}: {remark}" if remark else note
    return {"time": time, "from": address, "datagram": datagram.hex(), "note": note}


def spaced(*packets):
    """A packet every 200 ms. Each is a packet, or a packet with a remark and perhaps an address."""
    return [
        at(200 * index, *(each if isinstance(each[0], tuple) else [each]))
        for index, each in enumerate(packets)
    ]


def case(name, arrivals, until=None, **options):
    until = until or arrivals[-1]["time"] + 100
    return {"name": name, "options": {"receiver_id": 0xBEEF} | options, "until": until, "arrivals": arrivals}


def checksummed(text, note):
    frame = bytes.fromhex(text)
    return frame + zlib.crc32(frame).to_bytes(4), note


def flipped(packet, index, note):
    datagram = bytearray(packet[0])
    datagram[index] ^= 1
    return bytes(datagram), note


def losses():
    run = Run(periodic=True)
    yield case(
        "the example in topics/messages.md",
        [
            at(0, run.packet(0)),
            at(3000, run.packet(3, 1, [0])),
            at(4000, run.packet(4, 2, [0])),
            at(6250, run.packet(5, 5, [0], repeat=1)),
        ],
        until=30_000,
        interval=1,
    )
    run = Run()
    yield case(
        "needs",
        spaced(
            run.packet(3),
            (run.packet(6, 3, [2]), "one equation for m4 and m5"),
            (run.packet(8, 4), "m4 and m7 are the needs"),
            (run.packet(14, 4, [5]), "a mask of two bytes"),
            (run.packet(14, 4, [10, 10, 10, 10, 10], repeat=1), "one need is left, and it is the oldest"),
            run.packet(14, 4, [0], repeat=2),
        ),
    )
    yield case(
        "a deferred message",
        spaced(run.packet(0), run.packet(2, 0, [1], deferred=True), run.packet(3, 1, [2])),
    )
    run = Run(kind=COPY)
    yield case("kind 0", spaced(run.packet(0), run.packet(3, 0, [2]), run.packet(4, 1, [0, 1])))
    run = Run(kind=XOR)
    yield case(
        "kind 1",
        spaced(
            run.packet(0),
            run.packet(4, 0, [0b0111, 0b1100]),
            (run.packet(9, 0, [0b1010]), "the sum of the last two, so it tells nothing"),
            run.packet(10, 1, [0b0100, 0b1_1000_0000]),
        ),
    )


def expiry():
    run = Run()
    yield case(
        "an expired message takes one equation with it",
        spaced(
            run.packet(4, 0, [3, 3]),
            (run.packet(5, 1), "m0 expires"),
            (run.packet(6, 1, [2, 2]), "with the equation that is left, these solve three"),
            (run.packet(40, 38), "all between expire"),
        ),
    )
    run = Run(window=6, periodic=True)
    yield case(
        "start rises with each NACK, and a need passes on",
        [at(0, run.packet(3)), at(3000, run.packet(6, 3, [2])), at(5000, run.packet(8, 3))],
        until=20_000,
        interval=1,
    )
    yield case(
        "a need passes to a message after u",
        [at(0, run.packet(4, 0, [3, 3]), "m0 and m1 are the needs; without m0, m1 and m2 are")],
        until=10_000,
        interval=1,
    )
    run = Run(window=1, periodic=True)
    yield case("a window of 1", [at(0, run.packet(0)), at(2000, run.packet(2))], until=5000, interval=1)


def nacks():
    run = Run(window=4, periodic=True)
    times = {0: 0, 1: 1000, 2: 2200, 4: 4400, 5: 5200}
    yield case(
        "a learned interval",
        [at(time, run.packet(count, max(count - 3, 0))) for count, time in times.items()],
        until=15_000,
    )
    yield case("no NACK before a gap is known", [at(0, run.packet(0))], until=10_000)
    yield case("no NACK to a sender without an interval", [at(0, Run().packet(1, 0))], 10_000, interval=1)
    yield case(
        "NACKs stop when the send budget is spent", [at(0, Run(periodic=True).packet(0))], 20_000, interval=1
    )


def order():
    run = Run()
    tail = run.packet(2, 0, [1], repeat=1)
    yield case(
        "duplicates",
        spaced(
            run.packet(0),
            (run.packet(0), "again"),
            run.packet(2, 0),
            tail,
            (tail, "again"),
            (run.packet(1, 0), "no duplicate, but its message was recovered before"),
            (run.packet(1, 0), "again"),
        ),
    )
    yield case(
        "reordered packets",
        spaced(
            run.packet(0),
            run.packet(4, 0, [3]),
            (run.packet(2, 0, [1]), "reordered, and of use"),
            run.packet(10, 9),
            (run.packet(6, 5, [0]), "reordered; its repair comes too late for m5, so it is not ACKed"),
            (run.packet(7, 5, [1]), "reordered; no repair holds a single message, so it is ACKed"),
        ),
    )
    yield case(
        "a packet from too far back",
        spaced(
            run.packet(16_390),
            (run.packet(7), "16,383 behind"),
            (run.packet(8, 6), "m6 is 16,384 behind"),
        ),
    )
    ticking = Run(periodic=True)
    yield case(
        "a periodic packet from too far back",
        spaced(
            ticking.packet(1030),
            (ticking.packet(7), "1,023 behind"),
            (ticking.packet(8, 6), "m6 is 1,024 behind"),
        ),
    )
    yield case(
        "the return address",
        spaced(
            run.packet(0),
            (run.packet(2, 1), "a new packet moves it", "b"),
            (run.packet(1), "a reordered one does not", "c"),
        ),
    )


def windows():
    narrow, wide = Run(), Run(window=256)
    yield case(
        "a window that grows, and shrinks again",
        spaced(
            narrow.packet(0),
            narrow.packet(15, 14),
            (wide.packet(16, 14), "a window of 256"),
            (wide.packet(40, 14, [0]), "a span beyond the first window"),
            (narrow.packet(41, 39, [0]), "a window of 16"),
        ),
    )
    yield case(
        "a periodic run keeps its window",
        spaced(Run(periodic=True).packet(0), (Run(window=32, periodic=True).packet(1), "another window")),
    )
    yield case(
        "symbols are kept for span + 16 numbers",
        spaced(
            wide.packet(0),
            (wide.packet(15, 1, [13] * 14), "m0 to m15 are known"),
            (wide.packet(20, 16), "the symbols from m1 on are kept"),
            (wide.packet(18, 0, [16]), "reordered; m0 is gone, so the repair is discarded"),
            (wide.packet(19, 1, [15]), "reordered; the repair solves m16"),
        ),
    )


def resends():
    run = Run()

    def resend(count, repeat=128):
        return run.packet(count, count, [0], repeat=repeat)

    yield case(
        "resends",
        spaced(
            run.packet(0),
            (run.packet(2000, 1999), "m1 to m1998 expire"),
            (resend(9), "a resend delivers an expired message"),
            (resend(9), "again"),
            (resend(9, 129), "already delivered, and ACKed all the same"),
            (resend(4), "resends come in no order of numbers"),
            (run.packet(5, 5, [0], repeat=127), "no resend, and m5 has expired"),
            (resend(2003), "a resend that is new moves the oldest live message"),
            (run.packet(2004, 2002, [0]), "new, but the resend has made m2002 expire"),
        ),
    )
    run = Run(kind=XOR)
    yield case(
        "a resend of kind 1", spaced(run.packet(0), run.packet(40, 39), run.packet(1, 1, [1], repeat=128))
    )


def shared_acks():
    run = Run()
    yield case(
        "a coalesced ACK",
        [
            *[at(count, run.packet(count, 0)) for count in range(8)],
            at(8, run.packet(8, 0), "8 were answered, so its ACK waits until 10 ms after the last"),
            at(9, run.packet(9, 0)),
            at(10, run.packet(10, 0)),
            at(18, run.packet(11, 0), "waits too"),
            at(19, run.packet(13, 0), "a loss is answered at once"),
        ],
    )
    yield case(
        "an ACK stands for at most half a window",
        [
            *[at(count, run.packet(count, 0)) for count in range(8)],
            *[at(count, run.packet(count, 0), "waits") for count in range(8, 15)],
            at(15, run.packet(15, 0), "the eighth since the last ACK is answered at once"),
        ],
    )


def flow_control():
    run, wide = Run(), Run(window=256)
    yield case(
        "credit is rounded down, and runs share the room",
        spaced(
            (run.packet(0), "room for 99"),
            (Run(sender_id=8).packet(0), "a second run: room for 49"),
            (Run(sender_id=9, periodic=True).packet(0), "a periodic run gets no credit"),
            (Run(window=64).packet(40, 1), "a queue whose size is set does not grow"),
        ),
        max_window=100,
        queue_size=100,
    )
    yield case(
        "room below 16 says that the queue is half full",
        spaced((run.packet(0), "1 of 12 waits"), (run.packet(6, 1, [4] * 5), "6 of 12 wait")),
        queue_size=12,
    )
    yield case("a max_window below 16 gives no credit", spaced(Run(window=8).packet(0)), max_window=8)
    yield case(
        "the default queue grows",
        spaced(
            wide.packet(0),
            (wide.packet(254, 0), "4 × 255 is no more than the room"),
            (wide.packet(255, 0), "a span of 255"),
        ),
    )


def runs():
    wrapping = Run(FIRST + (1 << 20) - 2)
    yield case(
        "seq wraps into the run id",
        spaced(wrapping.packet(0), wrapping.packet(3, 0, [2]), (wrapping.packet(1, 0), "reordered")),
    )
    yield case(
        "senders and runs are kept apart",
        spaced(
            Run().packet(0),
            (Run(sender_id=70_000).packet(0), "another sender"),
            (Run(FIRST + (2 << 20)).packet(0), "the first sender, restarted"),
            (Run().packet(0), "the first run again"),
        ),
    )
    first = Run().packet(0)
    yield case(
        "an idle run is forgotten",
        [at(0, first), at(9000, first, "remembered"), at(11_000, first, "forgotten")],
        idle_timeout=10,
    )


def padding():
    messages = {1: b"", 2: b"2\0", 3: b"\1\0\1", 4: b"longer than the rest", 6: bytes(range(255))}
    run = Run(messages=messages)
    yield case("padding, and a long width", spaced(run.packet(5, 1, [3, 3, 3, 3]), run.packet(7, 6, [0])))


def loss_level():
    run = Run()
    yield case("the loss level of a clean link", spaced(*map(run.packet, [*range(34), 35, 36])))
    counts = [*range(0, 30, 2), *range(40, 240, 20), *range(221, 245)]
    yield case("the loss level follows a changing link", spaced(*map(run.packet, counts)))


def rejections():
    run = Run()
    good, start = run.packet(0), "07 12345678"
    yield case(
        "rejections",
        spaced(
            (bytes(65), "longer than the MTU"),
            (b"", "empty"),
            (good[0][:14], "14 bytes"),
            checksummed(f"82 {start} 00000000 0f", "version 2"),
            checksummed(f"68 {start} 00000000 beef 00000000", "feedback"),
            (Run(KEYED_FIRST, options={"key": KEY}).packet(0), "keyed"),
            flipped(good, 12, "a changed bit"),
            checksummed(f"46 {start} 00000100 0f", "repair-only, with no room for repeat"),
            checksummed(f"43 {start} 00000000 0f", "kind 3"),
            checksummed(f"42 {start} 00001101 0f 05 00 6162", "a repair shorter than its width"),
            checksummed(f"44 {start} 00001101 0f 01 02 00 6101 62", "a byte after the last repair"),
            checksummed(f"42 {start} 00010010 0f", "a span of 16 in a window of 16"),
            checksummed(f"46 {start} 00000000 0f 01", "repair-only, without repairs"),
            checksummed(f"41 {start} 00001101 0f 02 00 6101", "a vector of kind 1 that is 0"),
            checksummed(f"42 {start} 00001101 0f 02 02 6101", "a position above span"),
            (Run(window=33).packet(0), "a window of 33"),
            (good, "none of those left a trace"),
            (Run(periodic=True).packet(1), "periodic"),
            (Run(kind=XOR).packet(1), "another kind"),
            checksummed("40 08 12345678 00001101 0f 02 00 6162 63", "a repair that does not end in 01"),
        ),
        mtu=64,
        max_window=32,
    )


def keys():
    run = Run(KEYED_FIRST + (1 << 20) - 2, options={"key": KEY})
    yield case(
        "a key",
        spaced(
            run.packet(0),
            (run.packet(3, 0, [2]), "seq passes 20 bits, and the run id stays"),
            run.packet(3, 1, [2], repeat=1),
            (run.packet(0), "replayed"),
            flipped(run.packet(4), 14, "a changed header"),
            flipped(run.packet(4), 17, "a changed message"),
            (Run(KEYED_FIRST, options={"key": OTHER_KEY}).packet(0), "another key"),
            (Run().packet(0), "no key"),
        ),
        key=KEY,
    )
    options = {"key": KEY, "tag_size": 4}
    yield case(
        "a key for one sender, and a short tag",
        spaced(
            Run(KEYED_FIRST, sender_id=255, options=options).packet(2, 0, [1]),
            (Run(KEYED_FIRST, options=options).packet(0), "another sender"),
        ),
        sender_keys={"255": KEY},
        tag_size=4,
    )


def compact():
    run = compact_run(1022)
    run.messages[1] = b"2\0\0\0"
    yield case(
        "compact: losses, NACKs and a number that wraps",
        [
            at(0, run.packet(0)),
            at(3000, run.packet(3, 0, [2])),
            at(5000, run.packet(5, 1)),
            at(6250, run.packet(5, 1, [4], repeat=1)),
            at(7250, run.packet(5, 1, [4], repeat=2)),
        ],
        until=20_000,
        **COMPACT,
    )
    options = {"scheme": "selective", "window": 20}
    run = compact_run(kind=XOR, **options)
    yield case(
        "compact: kind 1, and a window of 20",
        [at(0, run.packet(0)), at(4000, run.packet(4, 0, [0b0110])), at(5000, run.packet(5, 1, [0b0001]))],
        **COMPACT | options,
    )
    run = compact_run()
    yield case(
        "compact: rejections",
        spaced(
            run.packet(20),
            (b"", "empty"),
            (bytes.fromhex("b5281400"), "feedback"),
            (run.packet(21)[0] + b"\0", "a byte too many"),
            (run.packet(21, 13), "a span of 8 in a window of 8"),
            (run.packet(20), "again"),
            (run.packet(11), "more than a window behind"),
            (run.packet(20), "another address is another sender", "b"),
        ),
        **COMPACT,
    )
    yield case(
        "compact: silence",
        [
            at(0, run.packet(0)),
            at(10_000, run.packet(2, 0, [1, 1]), "m0 may have been delivered before the silence"),
            at(11_000, run.packet(3, 1)),
            at(21_000, run.packet(-20), "far behind, so another run"),
        ],
        **COMPACT,
    )
    run = compact_run(0x33123456A5, sender_id=7, key=KEY)
    yield case(
        "compact: a key",
        [
            at(0, run.packet(0)),
            at(3000, run.packet(3, 0, [2])),
            at(4250, run.packet(3, 1, [2], repeat=1)),
            at(4500, flipped(run.packet(4), -1, "a changed tag")),
            at(4600, compact_run(0x33123456A5, sender_id=8, key=KEY).packet(0), "another sender"),
            at(30_000, run.packet(0), "replayed; silence does not end a keyed run"),
        ],
        **COMPACT,
        key=KEY,
    )
    twin = replace(run, messages={0: b"twin"})
    yield case(
        "compact: two senders in step",
        [
            at(0, run.packet(0)),
            at(100, twin.packet(0), "another message under that number"),
            at(1000, run.packet(1, 0), "delivered, but not ACKed"),
        ],
        **COMPACT,
        key=KEY,
    )


def cases():
    groups = losses, expiry, nacks, order, windows, resends, shared_acks, flow_control
    groups += runs, padding, loss_level, rejections, keys, compact
    return [each for group in groups for each in group()]
