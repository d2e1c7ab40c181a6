"""Every error that the library raises on purpose."""

import re

from alc_proto.drops import Drop

_KEY = re.compile(r"alc1-[0-9a-f]{8,}|[0-9a-f]{64,}", re.IGNORECASE)


def hide_keys(text: str) -> str:
    """For text that quotes the user, who may have pasted a key in the wrong place."""
    return _KEY.sub("<key>", text)


class AlcError(Exception):
    """Base of all errors here. Its text is one line that says what to do."""

    def __init__(self, *args: object) -> None:
        super().__init__(*[hide_keys(arg) if isinstance(arg, str) else arg for arg in args])


class ConfigError(AlcError, ValueError):
    """An option, URL or file that cannot work."""


class MessageSizeError(AlcError, ValueError):
    """A message that no packet could ever carry. The sender stays usable."""


class LinkError(AlcError, OSError):
    """A link that could not be opened."""


class StateError(AlcError):
    """A state file or spool that cannot be read, locked or written."""


class ClosedError(AlcError):
    """The sender, receiver or connection is closed."""


class ConnectionLostError(ClosedError):
    """A connection ended, though neither application closed it.

    `reason` is `restarted`, `timed_out`, `replaced`, `failed`, or the limit that was passed.
    """

    def __init__(self, reason: str, detail: str = "") -> None:
        super().__init__(reason, detail)
        self.reason = reason

    def __str__(self) -> str:
        return str(self.args[1] or self.reason)


class BusyError(AlcError):
    """A sender core, or a connection's reliable lane, was given a message while it had no room for one."""


class FrameError(AlcError):
    """The peer's mistake: a datagram that is not a valid frame. The cores count it under `reason`."""

    def __init__(self, reason: Drop, detail: str = "") -> None:
        Exception.__init__(self, detail or str(reason))  # it quotes no user, and a flood raises many
        self.reason = reason
