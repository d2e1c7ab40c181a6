"""What both profiles' receivers do alike: they keep a fleet's devices, and follow a server's events."""

import math
from abc import ABC, abstractmethod
from collections import OrderedDict, deque
from collections.abc import Hashable
from dataclasses import replace
from datetime import timedelta
from typing import Any, Generic, TypeVar

from alc_proto.config import ReceiverConfig
from alc_proto.core.events import Message
from alc_proto.core.lorawan.downlinks import Downlinks
from alc_proto.core.lorawan.events import DownlinkReport, HungUp, Joined, Malformed, Uplink
from alc_proto.core.lorawan.frames import Frames
from alc_proto.core.lorawan.rate_limit import RateLimit
from alc_proto.core.lorawan.saved import SavedDevice
from alc_proto.core.notices import Notices, log
from alc_proto.core.path.transmitter import transmitter_for
from alc_proto.core.stats import ReceiverStats
from alc_proto.errors import ConfigError, FrameError
from alc_proto.units import Rate, format_duration

FRESH = 10.0
"""After this many seconds an uplink's windows have closed, and newer ones may be on their way."""

_CLOCK_QUIET = 3600.0  # A wrong clock stays wrong for a while, so this many seconds pass between warnings.
_BLOCKED_QUIET = 86400.0  # The same for blocked downlinks.
_DEFAULT_BUDGET = Rate(10, 86400.0)  # This is The Things Network's fair use policy.


class EndDevice:
    """A device's LoRaWAN frames and downlinks. `interval` is about the time between its uplinks."""

    __slots__ = ("_saved", "downlinks", "frames", "name")

    def __init__(self, name: str, saved: SavedDevice, budget: float | Rate, interval: float) -> None:
        self.name = name
        self.frames = Frames(saved.history, saved.heard_at, interval)
        self.downlinks = Downlinks(budget, saved.spent, saved.waiting, saved.unreported)
        self._saved = saved

    def save(self) -> SavedDevice:
        """What the other profile has saved stays as it is."""
        frames, downlinks = self.frames, self.downlinks
        return replace(
            self._saved,
            spent=downlinks.spent,
            heard_at=frames.heard_at,
            waiting=tuple(downlinks.waiting),
            unreported=downlinks.unreported,
            history=replace(frames.history, highest=dict(frames.history.highest)),
        )


D = TypeVar("D", bound=EndDevice)


class FleetCore(ABC, Generic[D]):
    """It is driven like `ReceiverCore`. A datagram's address is its event, and feedback's is a `Downlink`.

    `saved` is what a state file held, or None without one. `downlink_rate` is the server's own limit.
    """

    is_gathering = False
    """No ACK is ever delayed, so a driver need not read on before it polls."""
    messages: deque[Message]
    downlink_lifetime: float
    """Seconds after which a downlink that still waits at the server is of no use."""

    def __init__(
        self,
        config: ReceiverConfig,
        now: float,
        saved: dict[str, SavedDevice] | None,
        downlink_rate: Rate | None,
    ) -> None:
        if config.key is not None or config.key_file is not None or config.sender_keys:
            raise ConfigError(
                "LoRaWAN encrypts for itself, and its uplinks carry no key of ours: leave the key out"
            )
        self.config = config
        self.stats = ReceiverStats()
        self.transmitter = transmitter_for(config, now, None, False)
        """It only counts airtime. The server keeps its gateways' duty cycles, so nothing waits for it."""
        self.budget = _DEFAULT_BUDGET if config.feedback_budget is None else config.feedback_budget
        """For each device."""
        self._notices = Notices(self.stats.dropped)
        self._limit = RateLimit(downlink_rate, self._notices)
        self._devices: OrderedDict[str, D] = OrderedDict()  # The longest unheard is first.
        self._stored = None if saved is None else dict(saved)  # These devices are not in memory.
        self._changed: dict[str, D] = {}

    @property
    def milestones(self) -> int:
        """A count that rises with whatever a restart must not forget, so that it is saved at once."""
        return self.stats.feedback_frames

    def take_changes(self) -> dict[str, SavedDevice]:
        """Of the devices that have changed since the last call."""
        changed, self._changed = self._changed, {}
        return {name: device.save() for name, device in changed.items()}

    def receive(self, datagram: bytes, address: Hashable, now: float) -> None:
        try:
            match address:
                case Uplink():
                    self._uplink(address, datagram, now)
                case Joined(name, time) if self._knows(name):
                    self._device(name).frames.joined(time)
                case DownlinkReport(name) if self._knows(name):
                    device = self._device(name)
                    self.stats.downlinks_sent += device.downlinks.take_report(address, device.frames.heard_at)
                case HungUp():
                    self._limit.hung_up(now)
                case Malformed(why):
                    raise FrameError("malformed_event", why)
        except FrameError as error:
            self._notices.drop(error, getattr(address, "device", None), now)

    def next_wakeup(self) -> float | None:
        """When to `poll` next if nothing else happens."""
        return None

    @abstractmethod
    def poll(self, now: float) -> tuple[bytes, Hashable] | None:
        """A downlink for the server's queue and its address, if there is one."""

    @abstractmethod
    def confirm(self, message: Message) -> None:
        """With `auto_confirm` off: the application has stored this message. Then `poll`."""

    @abstractmethod
    def _uplink(self, uplink: Uplink, datagram: bytes, now: float) -> None:
        """Raises FrameError to drop it."""

    @abstractmethod
    def _new_device(self, name: str, saved: SavedDevice) -> D: ...

    @abstractmethod
    def _forget(self, device: D) -> None:
        """It is about to leave the memory."""

    def _advance(self, device: D, uplink: Uplink, payload: bytes, now: float) -> None:
        """Take a device's newest uplink, on any port."""
        self._check_clock(uplink, device.frames.heard_at, now)
        device.frames.advance(uplink, payload)
        device.downlinks.heard()

    def _check_clock(self, uplink: Uplink, last_at: float, now: float) -> None:
        if uplink.time < last_at - FRESH:
            if self._notices.due("clock", now, _CLOCK_QUIET):
                log.warning(
                    "an uplink of %s is stamped %s before the one that it follows: check the network "
                    "server's clock. Readings are still delivered, but some have a wrong time",
                    uplink.device,
                    timedelta(seconds=round(last_at - uplink.time)),
                )
        elif FRESH < uplink.age < math.inf and self._notices.due("clock", now, _CLOCK_QUIET):
            log.warning(
                "an uplink came %s after the server heard it, so it is not answered: "
                "if this is no backlog, check the clocks of both machines",
                format_duration(uplink.age),
            )

    def _may_answer(self, device: D, uplink: Uplink, now: float) -> bool:
        if device.downlinks.are_blocked and self._notices.due("blocked", now, _BLOCKED_QUIET):
            log.warning(
                "the network server accepts downlinks for %s and reports none as sent: check that a gateway "
                "can transmit. Readings are still delivered, but are repaired without feedback",
                uplink.device,
            )
        return uplink.age <= FRESH and self._limit.allows(uplink.time, now)

    def _count_downlink(self, datagram: bytes) -> None:
        self.stats.feedback_frames += 1
        self.stats.bytes_sent += len(datagram)
        self.stats.airtime += self.transmitter.seconds(len(datagram))

    def _knows(self, name: str) -> bool:
        return name in self._devices or name in (self._stored or ())

    def _device(self, name: str) -> D:
        """One that is about to change."""
        device = self._devices.get(name) or self._add(name)
        self._devices.move_to_end(name)
        if self._stored is not None:
            self._changed[name] = device
        return device

    def _add(self, name: str) -> D:
        if len(self._devices) >= self.config.max_senders:
            self._evict(next(iter(self._devices)))
        saved = SavedDevice(spent=None) if self._stored is None else self._stored.pop(name, SavedDevice())
        self._devices[name] = self._new_device(name, saved)
        return self._devices[name]

    def _evict(self, name: str) -> None:
        device = self._devices[name]
        self._forget(device)
        if self._stored is not None:
            self._stored[name] = device.save()
        del self._devices[name]
        self.stats.evicted += 1


AnyFleetCore = FleetCore[Any]
