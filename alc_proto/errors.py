"""Every error that the library raises on purpose."""


class AlcError(Exception):
    """Base of all errors here. Its text is one line that says what to do."""


class ConfigError(AlcError, ValueError):
    """An option, URL or file that cannot work."""


class MessageSizeError(AlcError, ValueError):
    """A message that no packet could ever carry. The sender stays usable."""


class LinkError(AlcError, OSError):
    """A link that could not be opened."""


class StateError(AlcError):
    """A state file that cannot be read, locked or written."""


class ClosedError(AlcError):
    """The sender or receiver is closed."""


class BusyError(AlcError):
    """A sender core was given a message while it had no room for one."""


class FrameError(AlcError):
    """The peer's mistake: a datagram that is not a valid frame. The cores count it under `reason`."""

    def __init__(self, reason: str, detail: str = "") -> None:
        super().__init__(detail or reason)
        self.reason = reason
