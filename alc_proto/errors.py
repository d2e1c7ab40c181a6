"""Every error that the library raises on purpose."""

import re

from alc_proto.drops import Drop

_KEY = re.compile(r"alc1-[0-9a-f]{8,}|[0-9a-f]{64,}", re.IGNORECASE)


def hide_keys(text: str) -> str:
    """For text that quotes the user, who may have pasted a key in the wrong place."""
    return _KEY.sub("<key>", text)


class AlcError(Exception):
    """The base of all the library's errors. Its text is one line."""

    def __init__(self, *args: object) -> None:
        super().__init__(*[hide_keys(arg) if isinstance(arg, str) else arg for arg in args])


class ConfigError(AlcError, ValueError):
    """An option, URL or file cannot work. It is also a `ValueError`."""


class MessageSizeError(AlcError, ValueError):
    """A message is above `max_message`. The sender or connection stays usable. It is also a `ValueError`."""


class LinkError(AlcError, OSError):
    """A link cannot be opened, or is in use. It is also an `OSError`."""


class StateError(AlcError):
    """A state file or spool cannot be read, locked or written."""


class ClosedError(AlcError):
    """`send` or `offer` was called after closing, or `receive` after closing with no message left."""


class ConnectionLostError(ClosedError):
    """A `ClosedError` for a connection that ended though neither application closed it.

    Its open messages end unconfirmed, and are not sent again: dial again, and decide which to repeat. The
    attribute `reason` is one of these:

    - `restarted`: the peer has restarted.
    - `timed_out`: one end heard nothing for its `idle_timeout`. A dial also ends this way if no server
      answers, or the keys differ.
    - `replaced`: another end has dialled with the same `id`.
    - `unfinished`: the peer closed with reliable messages unconfirmed, so some may be missing.
    - `failed`: an exception ended the peer's handler or block.
    - `too_many_peers`, `too_many_lanes`, `message_too_large` or `reassembly_full`: one end exceeded a limit
      of the other.
    - `protocol_error`: one end broke the protocol.
    - `out_of_numbers`: one end has sent 2³⁹ packets.
    """

    def __init__(self, reason: str, detail: str = "") -> None:
        super().__init__(reason, detail)
        self.reason = reason

    def __str__(self) -> str:
        return str(self.args[1] or self.reason)


class BusyError(AlcError):
    """`SenderCore.send` had no room, or `offer` found a reliable lane full."""


class FrameError(AlcError):
    """The peer's mistake: a datagram that is not a valid frame. The cores count it under `reason`."""

    def __init__(self, reason: Drop, detail: str = "") -> None:
        Exception.__init__(self, detail or str(reason))  # it quotes no user, and a flood raises many
        self.reason = reason
