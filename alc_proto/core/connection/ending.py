"""Why a connection ended, and the words for it."""

from typing import NamedTuple

from alc_proto.errors import ClosedError, ConnectionLostError
from alc_proto.wire.v2.definition import Reason

_BY_US = {
    Reason.CLOSED: "the connection is closed",
    Reason.UNFINISHED: "the connection closed after close_timeout: await flush() first",
    Reason.FAILED: "the connection was left by an exception",
    Reason.TIMED_OUT: "the peer timed out: nothing came from it for idle_timeout",
    Reason.REPLACED: "the peer restarted: its id has dialled again",
    Reason.TOO_MANY_LANES: "the peer sent on more lanes than max_lanes allows",
    Reason.MESSAGE_TOO_LARGE: "the peer sent a larger message than max_message allows",
    Reason.REASSEMBLY_FULL: "unfinished messages took more than max_reassembly, and most were this peer's",
    Reason.PROTOCOL_ERROR: "the peer broke the protocol",
    Reason.OUT_OF_NUMBERS: "the connection has used up its packet numbers: dial again",
}
_BY_PEER = {
    Reason.CLOSED: "the peer closed the connection",
    Reason.UNFINISHED: "the peer closed with reliable messages unconfirmed, so some may be missing",
    Reason.FAILED: "the peer's application failed",
    Reason.RESTARTED: "the peer restarted, and does not know this connection: dial again",
    Reason.TIMED_OUT: "the connection timed out: the peer heard nothing from us for its idle_timeout",
    Reason.REPLACED: "another end has dialled with this id, and replaced us: give each its own",
    Reason.TOO_MANY_PEERS: "the server refused the connection: it has as many as its max_peers allows",
    Reason.TOO_MANY_LANES: "the peer refused a lane: it has as many as its max_lanes allows",
    Reason.MESSAGE_TOO_LARGE: "the peer refused a message: it is larger than its max_message allows",
    Reason.REASSEMBLY_FULL: "the peer refused a message: it holds as much as its max_reassembly allows",
    Reason.PROTOCOL_ERROR: "the peer says that we broke the protocol",
    Reason.OUT_OF_NUMBERS: "the peer has used up the connection's packet numbers: dial again",
}


class Violation(Exception):
    """The peer has passed a limit or broken a rule, in a way that ends the connection."""

    def __init__(self, reason: Reason) -> None:
        super().__init__(reason)
        self.reason = reason


class Ending(NamedTuple):
    reason: Reason
    is_by_peer: bool

    @property
    def is_clean(self) -> bool:
        return self.reason is Reason.CLOSED or (self.reason is Reason.UNFINISHED and not self.is_by_peer)

    def explanation(self) -> str:
        return (_BY_PEER if self.is_by_peer else _BY_US)[self.reason]

    def error(self) -> ClosedError:
        if self.is_clean:
            return ClosedError(self.explanation())
        is_restart = self.reason is Reason.REPLACED and not self.is_by_peer
        return ConnectionLostError(
            "restarted" if is_restart else self.reason.name.lower(), self.explanation()
        )
