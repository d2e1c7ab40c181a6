"""The names that logs give their fields, and which of them mean a packet counter."""

import re
from functools import lru_cache

_ENVELOPES = re.compile(
    r"^(?:(?:result|data|payload|payloadjson|body|uplinkmessage|deviceinfo|enddeviceids)\.)+"
    r"|^.*\.(?=[fm]hdr(?:\.|$))"  # a LoRaWAN frame's headers, wherever a server puts the frame
)
_FRAME_COUNTER = "fcnt|fcntup|framecounter|framecount|framecnt|uplinkcounter"
_NUMBER = "id|no|nr|num|number|count|cnt|counter|idx|index|seq|seqno|seqnum|sequence"
_COUNTERS = (  # the surest first; a table's second `fcnt` column is `fcnt2`
    re.compile(f"(?:{_FRAME_COUNTER})2?"),
    re.compile("(?:counter|seq|seqno|seqnum|seqnumber|sequence|sequenceno|sequencenumber)2?"),
    re.compile(r"fhdr\.fcnt"),
    re.compile(
        rf"(?!.*(?:down|last|prev|next|\b(?:dl|dn)))(?:.*(?:{_FRAME_COUNTER})|(?:.*\.)?(?:counterup|icmp\.?seq))"
    ),
    re.compile(f"(?:(?:packet|pkt|frame|message|msg|uplink|tx|seq|sequence)(?:{_NUMBER})|packet|pkt)2?"),
)
WEAK = len(_COUNTERS) - 1
"""The rank of names such as `packet_id`, which are also given to numbers that count nothing."""
UNRANKED = len(_COUNTERS)


@lru_cache(maxsize=4096)
def field_name(title: str) -> str:
    """The same for `fCnt`, `FCNT (up)`, `f_cnt` and `result.uplink_message.f_cnt`."""
    return _ENVELOPES.sub("", re.sub(r"\(.*?\)|\[.*?\]|[^\w.]|_", "", title[:300].casefold()).strip("."))


def leaf(name: str) -> str:
    return name.rpartition(".")[2]


def is_frame_counter(name: str) -> bool:
    return re.fullmatch(_FRAME_COUNTER, leaf(name)) is not None


@lru_cache(maxsize=4096)
def counter_rank(name: str, wanted: str | None = None) -> int:
    """0 for the field that is most surely the counter. `wanted` is a field, the end of one, or FIELD:WORD."""
    if wanted is None:
        return next((rank for rank, names in enumerate(_COUNTERS) if names.fullmatch(name)), UNRANKED)
    whole, holder = field_name(wanted), field_name(wanted.rpartition(":")[0])
    matches = (name == whole, name.endswith(f".{whole}"), name == holder)
    return matches.index(True) if name and any(matches) else UNRANKED
