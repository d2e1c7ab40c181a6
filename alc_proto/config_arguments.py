"""What the configurations take, for type checkers.

A field's own annotation is the type that it holds, such as `float` for a time, and checkers would accept
nothing else for it. A test keeps these lists the same as the fields in `config`.
"""

from collections.abc import Mapping
from datetime import timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Literal, TypedDict

from pydantic import SecretBytes

from alc_proto.units import Rate

if TYPE_CHECKING:
    from alc_proto.config import Lane

SchemeName = Literal["adaptive", "selective", "windowed", "repetition", "blind", "none"]
TagSize = Literal[4, 6, 8, 10, 12, 14, 16]

_Time = float | timedelta | str
_Share = float | str
_Key = bytes | bytearray | str | SecretBytes
_File = Path | str


class _LinkArguments(TypedDict, total=False):
    mtu: int
    key: _Key | None
    key_file: _File | None
    tag_size: TagSize
    airtime: str | None
    link_overhead: int
    region: str | None
    duty_cycle: _Share | None
    duty_period: _Time | None
    dwell: _Time | None
    state_file: _File | None
    trust_clock: bool
    wait: _Time


class _EndpointArguments(_LinkArguments, total=False):
    scheme: SchemeName
    window: int
    interval: _Time | None
    compact: bool
    symbol_size: int | None


class SenderArguments(_EndpointArguments, total=False):
    b: int
    worth: float
    deadline: _Time | None
    tail: int
    sender_id: int
    receivers: int
    seed: int | None


class ReceiverArguments(_EndpointArguments, total=False):
    sender_keys: Mapping[int, _Key]
    feedback_budget: _Share | Rate | None
    receiver_id: int | None
    auto_confirm: bool
    queue_size: int
    max_senders: int
    max_window: int
    idle_timeout: _Time
    other_ports: bool
    only_recovered: bool
    warn_after: _Time


class RecordArguments(TypedDict, total=False):
    fport: int
    history: int
    allowance: _Time | None
    airtime: str | None
    trust_clock: bool
    seed: int | None


class LaneArguments(TypedDict, total=False):
    deadline: _Time | None
    reliable: bool
    ordered: bool
    latest: bool
    priority: int
    reserve: _Share
    worth: float | None


class ConnectionArguments(_LinkArguments, total=False):
    lanes: "Mapping[str, Lane | LaneArguments]"
    id: int
    peer_keys: Mapping[int, _Key]
    early_data: bool
    rate: float | str | None
    keepalive: _Time | None
    idle_timeout: _Time
    close_timeout: _Time
    max_message: int | str
    max_lanes: int
    max_peers: int
    max_reassembly: int | str


class ProxyArguments(TypedDict, total=False):
    channel: str
    loss: _Share | None
    frp: _Share
    feedback_channel: str | None
    rate: str | None
    queue: str | None
    outage: str | None
    max_datagram: int | None
    delay: _Time
    jitter: _Time
    duplicate: _Share
    reorder: _Share
    seed: int | None
    max_senders: int
    max_queued: int
    idle_timeout: _Time
    wait: _Time
