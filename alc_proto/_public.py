"""All that `alc_proto` exports."""

from alc_proto.aio.connection import Connection
from alc_proto.aio.dialler import dial
from alc_proto.aio.proxy import Proxy, ProxyStats
from alc_proto.aio.receipt import Receipt
from alc_proto.aio.receiver import Receiver, listen
from alc_proto.aio.sender import Sender, connect
from alc_proto.aio.server import Server, serve
from alc_proto.config import ConnectionConfig, Lane, ProxyConfig, ReceiverConfig, RecordConfig, SenderConfig
from alc_proto.core.events import Message, Outcome
from alc_proto.core.receiver import ReceiverCore
from alc_proto.core.records.sender import RecordSender
from alc_proto.core.saved import SavedState
from alc_proto.core.sender import SenderCore
from alc_proto.core.stats import ConnectionStats, LaneStats, ReceiverStats, SenderStats
from alc_proto.errors import (
    AlcError,
    BusyError,
    ClosedError,
    ConfigError,
    ConnectionLostError,
    LinkError,
    MessageSizeError,
    StateError,
)
from alc_proto.links.base import Link
from alc_proto.links.memory import memory_pair

__all__ = [
    "AlcError",
    "BusyError",
    "ClosedError",
    "ConfigError",
    "Connection",
    "ConnectionConfig",
    "ConnectionLostError",
    "ConnectionStats",
    "Lane",
    "LaneStats",
    "Link",
    "LinkError",
    "Message",
    "MessageSizeError",
    "Outcome",
    "Proxy",
    "ProxyConfig",
    "ProxyStats",
    "Receipt",
    "Receiver",
    "ReceiverConfig",
    "ReceiverCore",
    "ReceiverStats",
    "RecordConfig",
    "RecordSender",
    "SavedState",
    "Sender",
    "SenderConfig",
    "SenderCore",
    "SenderStats",
    "Server",
    "StateError",
    "connect",
    "dial",
    "listen",
    "memory_pair",
    "serve",
]
