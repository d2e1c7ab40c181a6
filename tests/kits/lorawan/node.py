"""A sensor with its LoRaWAN stack and its link, and what goes wrong with them."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Literal

from kits.lorawan.server import FPORT

OTHER_PORT = 7
_IRREGULAR_GAPS = (0.02, 0.1, 0.3, 0.3, 1, 1, 1, 2, 3, 20)  # in intervals
_EXTRA_AFTER = 6.0  # seconds from a reading's frame to one that is not ours


@dataclass(frozen=True)
class Faults:
    """Each number is a chance: for a reading, unless it says otherwise."""

    reboot_and_rejoin: float = 0.0
    reboot: float = 0.0
    """The session and its frame counter survive."""
    rejoin: float = 0.0
    first_number: Literal["random", "overlapping", "zero"] = "random"
    """After a reboot. An overlapping one is within a window of the last run's next."""
    missed_join: float = 0.0
    """For a join: its event never comes."""
    is_irregular: bool = False
    no_reading: float = 0.0
    """The device is called without one, and may send repairs alone."""
    other_frame: float = 0.0
    """A MAC-only frame follows, or one on another port."""
    users_downlink: float = 0.0
    refused_downlink: float = 0.0
    """For a receive window, as is the next."""
    discarded_downlink: float = 0.0
    repeated_event: float = 0.0
    """For an event: one of the latest comes again after it."""
    malformed_event: float = 0.0
    """For an event: a damaged copy comes before it."""


EVERY_FAULT = Faults(
    reboot_and_rejoin=0.005,
    reboot=0.005,
    rejoin=0.01,
    missed_join=0.5,
    other_frame=0.1,
    users_downlink=0.02,
    refused_downlink=0.05,
    discarded_downlink=0.02,
    repeated_event=0.05,
    malformed_event=0.02,
)
"""Of a periodic device."""


@dataclass(frozen=True)
class Frame:
    counter: int
    port: int
    payload: bytes


class Node(ABC):
    """Call `transmit` at `due`. `losses` says of each reading's frame whether it is lost."""

    def __init__(self, eui, interval, server, oracle, *, losses, faults, rng, start):
        self.eui, self.faults, self.due = eui, faults, start
        self.unheard_for = 0
        """So many of the next frames are lost, whatever `losses` says."""
        self._interval, self._server, self._oracle = interval, server, oracle
        self._losses, self._rng = losses, rng
        self._counter = 0
        self._reading_due = start
        server.register(eui)
        self.join()
        self.boot()

    def join(self):
        self._counter = 0
        self._server.join(self.eui, self.due - 1, is_published=not self._happens(self.faults.missed_join))

    @abstractmethod
    def boot(self): ...

    @abstractmethod
    def downlink(self, payload, now):
        """Take a payload from our port."""

    @abstractmethod
    def _uplink(self, has_reading, now):
        """The port and the payload to send. The payload is None if there is nothing to send."""

    def transmit(self):
        """Return the frame that the server hears, if any."""
        if self.due < self._reading_due:
            self.due = self._reading_due
            port = self._rng.choice((0, OTHER_PORT))
            return self._send(port, self._rng.randbytes(6 if port else 0), self._happens(0.25))
        self._suffer()
        now, faults = self.due, self.faults
        port, payload = self._uplink(not self._happens(faults.no_reading), now)
        gap = self._rng.choice(_IRREGULAR_GAPS) if faults.is_irregular else 1
        self._reading_due = now + gap * self._interval
        self.due = now + _EXTRA_AFTER if self._happens(faults.other_frame) else self._reading_due
        return None if payload is None else self._send(port, payload, next(self._losses))

    def _suffer(self):
        faults = self.faults
        is_both = self._happens(faults.reboot_and_rejoin)
        if is_both or self._happens(faults.rejoin):
            self.join()
        if is_both or self._happens(faults.reboot):
            self.boot()
        if self._happens(faults.users_downlink):
            self._server.enqueue(self.eui, OTHER_PORT, self._rng.randbytes(5), self.due)

    def _send(self, port, payload, is_lost):
        frame = Frame(self._counter, port, payload)
        self._counter += 1
        if self.unheard_for:
            self.unheard_for -= 1
            return None
        return None if is_lost else frame

    def _happens(self, chance):
        return self._rng.random() < chance


class CompactNode(Node):
    def __init__(self, eui, device, config, server, oracle, **options):
        self.device, self._window = device, config.window
        self._lap = 1 << max((config.window - 1).bit_length(), 4) + 6
        self._number = 0
        super().__init__(eui, config.interval, server, oracle, **options)

    def boot(self):
        self._number = {
            "random": self._rng.randrange(self._lap),
            "overlapping": (self._number + self._rng.randint(-self._window, self._window)) % self._lap,
            "zero": 0,
        }[self.faults.first_number]
        self.device.boot(self._number, self.due)

    def rest(self, seconds):
        """Send nothing for so long. Nobody can tell on which side of the pause a lost reading was taken."""
        self._oracle.paused(self.eui, self._window)
        self.due = self._reading_due = self._reading_due + seconds

    def downlink(self, payload, now):
        for reading in self.device.downlink(payload, now):
            self._oracle.confirmed(self.eui, reading)

    def _uplink(self, has_reading, now):
        reading = None
        if has_reading:
            is_periodic = not (self.faults.is_irregular or self.faults.no_reading)
            reading = self._oracle.new_reading(self.eui, now, is_periodic)
            self._number += 1
        return FPORT, self.device.uplink(reading, now)
