"""The definition of the standard profile.

    packet                  PACKET, then a CRC-32
    packet with a key       PACKET with everything after its header encrypted, then a tag
    feedback                FEEDBACK_FRAME, then a CRC-32
    feedback with a key     the flags and sender id of FEEDBACK_FRAME, a counter, the rest encrypted, a tag

construct is too slow to call for every datagram, so standard.py packs these bytes itself. A test holds that
code to this definition.
"""

from typing import Any

from construct import (
    Array,
    BitsInteger,
    BitStruct,
    Bytes,
    BytesInteger,
    Const,
    Construct,
    Flag,
    FocusedSeq,
    GreedyBytes,
    If,
    IfThenElse,
    Int8ub,
    Int16ub,
    Int32ub,
    OneOf,
    Select,
    Struct,
    Terminated,
    this,
)

from alc_proto.coding.vectors import XOR

LONG = 255
"""In place of a sender id or a width, this byte says that the value follows in more bytes."""


def _byte_or(longer: "Construct[int, int]") -> "Construct[Any, Any]":
    return Select(OneOf(Int8ub, range(LONG)), FocusedSeq("value", Const(LONG, Int8ub), "value" / longer))


_VERSION = Const(1, BitsInteger(2))
_NUMBER = IfThenElse(this._.flags.is_keyed, BitsInteger(92), BitsInteger(52))

PACKET_HEADER = Struct(
    "flags"
    / BitStruct(
        _VERSION,
        Const(False, Flag),  # not feedback
        "is_keyed" / Flag,
        "is_periodic" / Flag,
        "is_repair_only" / Flag,
        "kind" / BitsInteger(2),
    ),
    "sender_id" / _byte_or(Int32ub),
    "position" / BitStruct("number" / _NUMBER, "repairs" / BitsInteger(4), "span" / BitsInteger(8)),
    "window_less_one" / Int8ub,
    "repeat" / If(this.flags.is_repair_only, Int8ub),
)

_REPAIR_COUNT = this.header.position.repairs
_VECTOR = IfThenElse(this.header.flags.kind == XOR, BytesInteger(this.header.position.span // 8 + 1), Int8ub)

PACKET = Struct(
    "header" / PACKET_HEADER,
    "width" / If(_REPAIR_COUNT, _byte_or(Int16ub)),
    "vectors" / Array(_REPAIR_COUNT, _VECTOR),
    "symbols" / Array(_REPAIR_COUNT, Bytes(this.width)),
    "message" / IfThenElse(this.header.flags.is_repair_only, Terminated, GreedyBytes),
)

FEEDBACK_FRAME = Struct(
    "flags"
    / BitStruct(
        _VERSION,
        Const(True, Flag),  # feedback
        "is_keyed" / Flag,
        "is_ack" / Flag,
        "max_window_code" / BitsInteger(3),
    ),
    "sender_id" / _byte_or(Int32ub),
    "position" / BitStruct("number" / _NUMBER, "loss" / BitsInteger(4), "repeat" / BitsInteger(8)),
    "receiver_id" / Int16ub,
    "report"
    / BitStruct(
        "room_code" / BitsInteger(6),
        "missed" / BitsInteger(8),
        "pending" / BitsInteger(9),
        "beta" / BitsInteger(9),
    ),
    "need" / GreedyBytes,  # an integer, in as few bytes as hold it
)
