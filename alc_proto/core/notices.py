"""Warnings that a stranger or a bad link cannot turn into a flood."""

import logging
from collections.abc import Hashable
from typing import Literal, NamedTuple

from alc_proto.drops import ROUTINE
from alc_proto.errors import FrameError

log = logging.getLogger("alc_proto")

_QUIET = 60.0  # seconds between two notices on one topic


class Limit(NamedTuple):
    """What sets a sender's pace, and the words for it."""

    kind: Literal["interval", "window", "receiver", "path", "duty cycle", "radio", "state file"]
    text: str


def describe_peer(address: Hashable) -> str:
    """A link's address for people: HOST:PORT where it starts with a socket address."""
    while isinstance(address, tuple) and address and isinstance(address[0], tuple):
        address = address[0]
    if isinstance(address, tuple) and len(address) > 1 and isinstance(address[0], str):
        return f"[{address[0]}]:{address[1]}" if ":" in address[0] else f"{address[0]}:{address[1]}"
    return str(address)


class Notices:
    """Counts dropped datagrams by reason, and logs each topic at most once a minute."""

    def __init__(self, dropped: dict[str, int]) -> None:
        self._dropped = dropped
        self._next: dict[str, float] = {}

    def due(self, topic: str, now: float, quiet: float = _QUIET) -> bool:
        if now < self._next.get(topic, now):
            return False
        self._next[topic] = now + quiet
        return True

    def drop(self, error: FrameError, address: Hashable, now: float) -> None:
        reason = error.reason.value  # a plain string, since programs print and serialise the counters
        count = self._dropped[reason] = self._dropped.get(reason, 0) + 1
        if self.due(reason, now):
            level = logging.DEBUG if error.reason in ROUTINE else logging.WARNING
            source = "" if address is None else f" from {describe_peer(address)}"
            detail = "" if str(error) == reason else f": {error}"
            log.log(level, "dropped a datagram%s (%s, %d so far)%s", source, reason, count, detail)
