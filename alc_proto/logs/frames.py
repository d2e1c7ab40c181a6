"""The headers of a LoRaWAN frame, where a gateway logs only its bytes. They are not encrypted."""

import base64
import re
import struct
from typing import Any

_HEADERS = struct.Struct("<BIxH")  # MHDR, DevAddr, FCtrl, FCnt
_SHORTEST = _HEADERS.size + 4  # with the MIC
_DATA_TYPES = {0x40: "DataUp", 0x60: "DataDown", 0x80: "DataUp", 0xA0: "DataDown"}
_HEX = re.compile(r"(?:[0-9a-fA-F]{2})+")
_BAD_CRC = -1  # as a packet forwarder's `stat`


def holds_frame(key: str, around: dict[str, Any]) -> bool:
    """A packet forwarder calls it `data`, as servers do an application's payload, but has a `tmst` by it."""
    return key.replace("_", "").casefold() == "phypayload" or (key == "data" and "tmst" in around)


def frame_headers(text: str, around: dict[str, Any]) -> dict[str, Any] | None:
    """As a server's frame log has them, if this is a sound data frame in hex or base64."""
    try:
        frame = bytes.fromhex(text) if _HEX.fullmatch(text) else base64.b64decode(text + "==")
    except ValueError:
        return None
    if len(frame) < _SHORTEST or frame[0] not in _DATA_TYPES or around.get("stat") == _BAD_CRC:
        return None
    kind, address, counter = _HEADERS.unpack_from(frame)
    return {"mhdr": {"mType": _DATA_TYPES[kind]}, "fhdr": {"devAddr": f"{address:08x}", "fCnt": counter}}
