"""What a core may use before its state is stored again. A disk is slow, so it is written ahead, in blocks."""

from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Reserve:
    """The stored state counts all of this as used, so a crash loses some of it and never repeats any."""

    counter: float
    """Packets may have numbers below this."""
    airtime: float
    """The seconds that the transmitter may have spent in all, since the core began."""

    def covers(self, number: int, total_airtime: float) -> bool:
        return number < self.counter and total_airtime <= self.airtime
