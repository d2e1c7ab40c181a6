"""What ChirpStack and The Things Stack have in common. No I/O, and no clock: times are seconds since 1970."""

from abc import ABC, abstractmethod
from collections import deque
from dataclasses import dataclass, field
from enum import Enum, auto
from random import Random

FPORT = 42


class BadCommand(AssertionError):
    """The real server would refuse this command, or ignore a part of it."""


class Fate(Enum):
    """What becomes of the item at the head of a queue when a receive window opens."""

    SENT = auto()
    REFUSED = auto()
    """The radio gateway cannot send it now. It stays in the queue."""
    DISCARDED = auto()
    """The server gives it up, as it does one that is too long for the data rate."""


@dataclass
class Item:
    """A downlink in a queue."""

    port: int
    payload: bytes
    ids: list[str]
    """ChirpStack's one id, or The Things Stack's correlation ids."""
    expires_at: float | None = None


@dataclass
class Registration:
    """What the server knows of a device."""

    eui: str
    name: str
    address: str = ""
    key_id: bytes = b""
    last_counter: int = -1
    downlinks: int = 0
    queue: deque[Item] = field(default_factory=deque)


@dataclass(frozen=True)
class Command:
    device: Registration
    items: list[Item]
    replaces: bool = False


class Server(ABC):
    """Whatever it publishes goes into `events`, as (topic, payload), for the caller to take."""

    commands: tuple[str, ...]
    """Filters for the topics on which it takes commands."""
    flushes_on_join = False

    def __init__(self, seed=0):
        self.rng = Random(f"server {seed}")
        self.devices: dict[str, Registration] = {}
        self.events: list[tuple[str, bytes]] = []
        self.is_blocked = False
        """While this is set, no radio gateway can send."""
        self.missed_reports = 0
        """So many of the next downlinks go without an event."""

    def register(self, eui):
        self.devices[eui] = Registration(eui, f"sensor-{len(self.devices)}")

    def join(self, eui, time, *, is_published=True):
        device = self.devices[eui]
        device.address, device.key_id = self.rng.randbytes(4).hex(), self.rng.randbytes(16)
        device.last_counter, device.downlinks = -1, 0
        if self.flushes_on_join:
            device.queue.clear()  # no event says so
        if is_published:
            self._joined(device, time)

    def uplink(self, eui, counter, port, payload, time):
        """A frame was heard. Port 0 is a MAC-only frame. Call `window` next, before or after `apply`."""
        device = self.devices[eui]
        assert counter > device.last_counter, "a server rejects a frame counter that it has seen"
        device.last_counter = counter
        self._heard(device, counter, port, payload, time)

    def window(self, eui, time, fate=Fate.SENT):
        """Read the queue for the uplink just heard, and return the item that goes on the air, if any."""
        device = self.devices[eui]
        queue = device.queue
        while queue and queue[0].expires_at is not None and queue[0].expires_at < time:
            self._expired(device, queue.popleft(), time)
        if queue and fate is Fate.DISCARDED:
            self._discarded(device, queue.popleft(), time)
        if not queue:
            return None
        if fate is Fate.REFUSED or self.is_blocked:
            self._refused(device, time)
            return None
        item = queue.popleft()
        if self.missed_reports:
            self.missed_reports -= 1
        else:
            self._sent(device, item, time)
        device.downlinks += 1
        return item

    def enqueue(self, eui, port, payload, time):
        """A downlink of the user's own, by the server's API."""
        device, item = self.devices[eui], Item(port, payload, [self._new_id()])
        device.queue.append(item)
        self._queued(device, item, time)

    def apply(self, command, time):
        """Carry out what `parse` gave, and return the items that it deleted."""
        queue = command.device.queue
        deleted = list(queue) if command.replaces else []
        if command.replaces:
            queue.clear()
        for item in command.items:
            queue.append(item)
            self._queued(command.device, item, time)
        return deleted

    @abstractmethod
    def url(self, port, **options):
        """What a gateway listens at, if the broker is on this port of the loopback interface."""

    @abstractmethod
    def parse(self, topic, payload):
        """The Command in an MQTT message. Raises BadCommand."""

    @abstractmethod
    def report_status(self, eui, time):
        """Publish an event that concerns neither uplinks nor downlinks."""

    @abstractmethod
    def _new_id(self): ...

    @abstractmethod
    def _joined(self, device, time): ...

    @abstractmethod
    def _heard(self, device, counter, port, payload, time): ...

    @abstractmethod
    def _sent(self, device, item, time): ...

    @abstractmethod
    def _discarded(self, device, item, time): ...

    # Only one of the servers publishes each of these.

    def _queued(self, device, item, time):  # noqa: B027
        pass

    def _refused(self, device, time):  # noqa: B027
        pass

    def _expired(self, device, item, time):  # noqa: B027
        pass


def query(options):
    pairs = {"fport": FPORT} | options
    return "&".join(f"{name.replace('_', '-')}={value}" for name, value in pairs.items())


def require(condition, why):
    if not condition:
        raise BadCommand(why)
