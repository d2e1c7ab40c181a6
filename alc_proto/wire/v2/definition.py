"""The definition of wire version 2.

    datagram    a HEADER, then FRAMEs, then a CRC-32, or with a key the frames encrypted and a tag
    symbol      what a lane carries and repairs: whole messages, or a fragment of one

construct parses and builds the rare frames. What is in every datagram is packed by hand in the files beside
this, since that is 28 times as fast, and a test holds those to this definition.
"""

from enum import IntEnum

from construct import (
    Array,
    Bytes,
    Computed,
    Error,
    GreedyBytes,
    GreedyRange,
    If,
    Int8sb,
    Int8ub,
    Int64ub,
    PascalString,
    Pass,
    Prefixed,
    Struct,
    Switch,
    VarInt,
    this,
)

# A header's flags.
VERSION = 0x80  # 2, in the top two bits
FROM_SERVER = 0x20
KEYED = 0x10
OPENING = 0x08

PACKET_NUMBER_BITS = 39  # what the nonce has left after the direction and the connection id
TOKEN_BYTES = 8

# A frame's head is its lane × 8 + its kind. Frames of the connection itself have kind 0.
LANE, SYMBOLS, FEEDBACK, CREDIT = 1, 2, 3, 4
PING, CHALLENGE, RESPONSE, CLOSE = 0, 8, 16, 24

# A lane's flags.
RELIABLE, ORDERED, LATEST = 1, 2, 4

# A symbol's head is its first message's seq × 4 + these flags.
FRAGMENT, HAS_WAIT = 1, 2

MESSAGE_COST = 64
"""Flow control counts each message as so many bytes more than it has."""
INITIAL_CREDIT = 2**20
"""What a reliable lane may send before any CREDIT frame."""


class Reason(IntEnum):
    """Why a connection ends."""

    CLOSED = 0
    FAILED = 1
    RESTARTED = 2
    TIMED_OUT = 3
    REPLACED = 4
    TOO_MANY_PEERS = 5
    TOO_MANY_LANES = 6
    MESSAGE_TOO_LARGE = 7
    REASSEMBLY_FULL = 8
    PROTOCOL_ERROR = 9
    OUT_OF_NUMBERS = 10
    UNFINISHED = 11


_BLOB = Prefixed(VarInt, GreedyBytes)

HEADER = Struct(
    "flags" / Int8ub,
    "sender_id" / VarInt,
    "connection_id" / Int64ub,
    "number" / VarInt,
    "answers" / If(this.flags & (FROM_SERVER | OPENING) == FROM_SERVER | OPENING, Int64ub),
)

_OF_CONNECTION = Switch(
    this.head,
    {
        PING: Pass,
        CHALLENGE: Struct("token" / Bytes(TOKEN_BYTES)),
        RESPONSE: Struct("token" / Bytes(TOKEN_BYTES)),
        CLOSE: Struct("reason" / Int8ub),
    },
    Error,
)

_LANE = Struct(
    "flags" / Int8ub,
    "priority" / Int8sb,
    "deadline_ms" / VarInt,
    "name" / PascalString(Int8ub, "utf8"),
)

_SYMBOLS = Struct(
    "number" / VarInt,
    "span" / VarInt,
    "counts" / VarInt,  # repeat × 16 + repairs
    "repairs" / Computed(this.counts & 15),
    "width" / If(this.repairs, VarInt),
    "ends" / Array(this.repairs, Int8ub),
    "sums" / Array(this.repairs, Bytes(this.width)),
    "symbol" / If(this.counts < 16, _BLOB),
)

_FEEDBACK = Struct(
    "number" / VarInt,
    "counts" / VarInt,  # repeat × 16 + loss level
    "delay_ms" / VarInt,
    "settled" / VarInt,
    "pending" / VarInt,
    "beta" / If(this.pending, VarInt),
    "need" / If(this.pending, _BLOB),
)

_CREDIT = Struct("limit" / VarInt)

FRAME = Struct(
    "head" / VarInt,
    "body"
    / Switch(
        this.head & 7,
        {0: _OF_CONNECTION, LANE: _LANE, SYMBOLS: _SYMBOLS, FEEDBACK: _FEEDBACK, CREDIT: _CREDIT},
        Error,
    ),
)

SYMBOL = Struct(
    "head" / VarInt,
    "wait_ms" / If(this.head & HAS_WAIT, VarInt),
    "fragment" / If(this.head & FRAGMENT, Struct("size" / VarInt, "position" / VarInt, "data" / GreedyBytes)),
    "messages" / GreedyRange(_BLOB),
)
