"""Where a run's feedback goes, and how much may: a forged source address must not make us an amplifier."""

from collections.abc import Hashable

_AMPLIFICATION = 3  # bytes that may go to an address for each byte from it


class ReturnPath:
    __slots__ = ("address", "credit")

    def __init__(self, address: Hashable) -> None:
        self.address = address
        self.credit = 0
        """Bytes that may still be sent to `address`."""

    def arrived(self, size: int, address: Hashable, is_newest: bool) -> None:
        """Only a run's newest packet moves the address, so that a late copy from elsewhere cannot."""
        if address == self.address:
            self.credit += _AMPLIFICATION * size
        elif is_newest:
            self.address, self.credit = address, _AMPLIFICATION * size
