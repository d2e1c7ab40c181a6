"""A fleet's devices, and the events of its servers. The package's docstring has the steps for an uplink."""

import math
import zlib
from collections import OrderedDict, deque
from collections.abc import Hashable, Iterator, Sequence
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from typing import cast

from alc_proto.config import ReceiverConfig
from alc_proto.core.events import Message
from alc_proto.core.lane.delivery import Confirmations, DeliveryQueue
from alc_proto.core.lorawan.application import Application, DownlinkLimit, FirstFrames
from alc_proto.core.lorawan.compact_port import CompactPort
from alc_proto.core.lorawan.device import EndDevice
from alc_proto.core.lorawan.events import DownlinkReport, HungUp, Joined, Malformed, Uplink
from alc_proto.core.lorawan.health import Health
from alc_proto.core.lorawan.port import FRESH, Answer, Port
from alc_proto.core.lorawan.saved import SavedDevice
from alc_proto.core.notices import Notices, log
from alc_proto.core.path.feedback import typical_size
from alc_proto.core.path.transmitter import transmitter_for
from alc_proto.core.records.port import RecordsPort
from alc_proto.core.stats import ReceiverStats
from alc_proto.drops import Drop
from alc_proto.errors import ConfigError, FrameError
from alc_proto.units import Rate, format_duration

_CLOCK_QUIET = 3600.0  # A wrong clock stays wrong for a while, so this many seconds pass between warnings.
_EVICTION_QUIET = 86400.0
_DEFAULT_BUDGET = Rate(10, 86400.0)  # This is The Things Network's fair use policy.
# Any other reason shows a frame that is not ours.
_OURS_AND_DROPPED = (Drop.DUPLICATE, Drop.STALE, Drop.AMBIGUOUS)


class FleetCore:
    """It is driven like `ReceiverCore`. A datagram's address is its event, and feedback's is a `Downlink`.

    `saved` is what a state file held, or None without one.
    """

    def __init__(
        self,
        config: ReceiverConfig,
        now: float,
        applications: Sequence[Application],
        saved: dict[str, SavedDevice] | None = None,
    ) -> None:
        if config.key is not None or config.key_file is not None or config.sender_keys:
            raise ConfigError(
                "LoRaWAN encrypts for itself, and its uplinks carry no key of ours: leave the key out"
            )
        self.config, self.applications = config, applications
        self.stats = ReceiverStats()
        self.transmitter = transmitter_for(config, now, None, False)
        """It only counts airtime. The server keeps its gateways' duty cycles, so nothing waits for it."""
        self.budget = _DEFAULT_BUDGET if config.feedback_budget is None else config.feedback_budget
        """For each device."""
        self._notices = Notices(self.stats.dropped)
        confirmations = (
            None if config.auto_confirm else Confirmations(config.queue_size, FRESH, self._notices)
        )
        self._queue = DeliveryQueue(config.queue_size, 0, self.stats, confirmations)
        self.messages = self._queue.messages
        self._answers: deque[Answer] = deque()

        self._records = RecordsPort(self._queue, self._answers, self.stats)
        # A wrapped codec has passed on what a device sent before we first heard it, as a receiver might have.
        self._records.knows_since = now if saved is None or config.only_recovered else -math.inf
        self._ports = {
            each.name: {fport: self._port(fport, own) for fport, own in each.ports.items()}
            for each in applications
        }
        self._limits = {each.name: DownlinkLimit(each) for each in applications}
        self._first_frames: dict[str, FirstFrames] = {}

        self._devices: OrderedDict[str, EndDevice] = OrderedDict()  # The longest unheard is first.
        self._stored = None if saved is None else dict(saved)  # These devices are not in memory.
        self._changed: dict[str, EndDevice] = {}
        self.health: dict[str, Health] = {eui: each.health for eui, each in (saved or {}).items()}
        """Of every device that is in memory or in the state file."""
        self.stats.missing = sum(health.missing for health in self.health.values())

    def _port(self, fport: int, config: ReceiverConfig) -> Port:
        if not config.compact:
            return self._records
        is_only = len({fport for each in self.applications for fport in each.ports}) == 1
        port = CompactPort(fport, config, self._queue, self._answers, self.stats, is_only)
        if self.budget != 0:
            self.transmitter.require("feedback", typical_size(port.codec))
        return port

    # The driver's calls.

    def listen(self, now: float) -> None:
        """Events can come from now on, so the log is to say whether they do."""
        patience = self.config.warn_after
        self._first_frames = {each.name: FirstFrames(each, patience, now) for each in self.applications}

    def receive(self, datagram: bytes, address: Hashable, now: float) -> None:
        try:
            match address:
                case Uplink():
                    self._uplink(address, datagram, now)
                case Joined(eui, time) if eui in self.health:
                    self._device(eui, now).frames.joined(time)
                case DownlinkReport(eui) if eui in self.health:
                    self._report(self._device(eui, now), address, now)
                case HungUp(application):
                    self._limits[application].hung_up(now)
                case Malformed(why, application):
                    if first_frames := self._first_frames.get(application):
                        first_frames.has_event = True
                    raise FrameError(Drop.MALFORMED_EVENT, why)
        except FrameError as error:
            self._notices.drop(error, getattr(address, "device", None), now)

    def confirm(self, message: Message) -> None:
        """With `auto_confirm` off: the application has stored this message. Then `poll`."""
        self._queue.confirm(message)
        if self._records.confirm(message) and (device := self._devices.get(message.dev_eui or "")):
            self._note_change(device)

    def next_wakeup(self) -> float | None:
        """When to `poll` next if nothing else happens."""
        return min((each.due for each in self._first_frames.values() if each.due is not None), default=None)

    def poll(self, now: float) -> Answer | None:
        """A downlink for the server's queue and its address, if there is one."""
        for each in self._first_frames.values():
            if each.due is not None and now >= each.due:
                each.wake()
        if self._queue.confirmations and (released := self._queue.confirmations.release(now)):
            self._answers.append(cast(Answer, released[1]))
        if not self._answers:
            return None
        datagram, address = self._answers.popleft()
        self.stats.feedback_frames += 1
        self.stats.bytes_sent += len(datagram)
        self.stats.airtime += self.transmitter.seconds(len(datagram))
        if device := self._devices.get(address.device):
            device.health.downlinks_asked += 1
            device.health.unsent += 1
            self._note_change(device)
        return datagram, address

    @property
    def milestones(self) -> int:
        """A count that rises with whatever a restart must not forget, so that it is saved at once."""
        return self.stats.feedback_frames + self._records.milestones

    def take_changes(self) -> dict[str, SavedDevice]:
        """Of the devices that have changed since the last call."""
        changed, self._changed = self._changed, {}
        return {eui: device.save() for eui, device in changed.items()}

    # Events.

    def _uplink(self, uplink: Uplink, payload: bytes, now: float) -> None:
        if first_frames := self._first_frames.get(uplink.application):
            first_frames.heard(uplink, payload)
        ports = self._ports[uplink.application]
        if uplink.fport not in ports and not self.config.other_ports:
            payload = b""
        if not payload and uplink.device not in self.health:
            return
        if payload and len(self.messages) >= self.config.queue_size:
            raise FrameError(Drop.QUEUE_FULL, f"{len(self.messages)} messages wait for the application")
        device = self._device(uplink.device, now)
        port = ports.get(uplink.fport) or ports.get(device.health.fport) or next(iter(ports.values()))
        if is_newest := port.is_newest(device, uplink, payload):
            self._check_clock(uplink, device.frames.heard_at, now)
            device.health.heard(uplink, *device.frames.advance(uplink, payload), is_taken=bool(payload))
            device.downlinks.heard()
        if not payload:
            return
        with self._counted(device):
            if uplink.fport in ports:
                self._our_port(port, device, uplink, payload, is_newest, now)
            else:
                self._other_port(device, uplink, payload, is_newest)

    def _our_port(
        self, port: Port, device: EndDevice, uplink: Uplink, payload: bytes, is_newest: bool, now: float
    ) -> None:
        health, limit = device.health, self._limits[uplink.application]
        may_answer = is_newest and limit.allows(device, uplink, now)
        try:
            if port.take(device, uplink, payload, is_newest, may_answer, now):
                limit.spend(uplink, now)
        except FrameError as error:
            if error.reason not in _OURS_AND_DROPPED:
                health.foreign, health.is_foreign = health.foreign + 1, True
            raise
        health.fport, health.is_foreign = uplink.fport, False
        if first_frames := self._first_frames.get(uplink.application):
            first_frames.took(uplink)

    def _other_port(self, device: EndDevice, uplink: Uplink, payload: bytes, is_newest: bool) -> None:
        """Its session stands for its run, and its frame counter for its number."""
        if not (is_newest or device.frames.take_overtaken(uplink, payload)):
            raise FrameError(Drop.STALE)
        name = int(device.eui, 16), zlib.crc32(uplink.session.encode(errors="replace")), uplink.counter
        taken_at = datetime.fromtimestamp(uplink.time, UTC)
        message = Message(payload, *name, False, device.eui, taken_at, fport=uplink.fport, event=uplink.event)
        self._queue.put(message, uplink.counter, None)

    @contextmanager
    def _counted(self, device: EndDevice) -> Iterator[None]:
        """What the block adds to the receiver's counters is the device's."""
        stats, health = self.stats, device.health
        delivered, recovered, expired = stats.delivered, stats.recovered, stats.expired
        stats.senders -= device.is_sender
        try:
            yield
        finally:
            stats.senders += device.is_sender
            missing = device.missing(health.fport)
            stats.missing += missing - health.missing
            health.missing = missing
            health.delivered += stats.delivered - delivered
            health.recovered += stats.recovered - recovered
            health.lost += stats.expired - expired
            if stats.expired > expired:
                health.lost_at = health.heard_at
            if self.config.only_recovered:
                self._keep_recovered(stats.delivered - delivered)

    def _keep_recovered(self, count: int) -> None:
        """Of the newest so many messages. The others have reached the application by another way."""
        for message in reversed([self.messages.pop() for _ in range(count)]):
            if message.recovered:
                self.messages.append(message)
            elif not self.config.auto_confirm:
                self.confirm(message)

    def _report(self, device: EndDevice, report: DownlinkReport, now: float) -> None:
        if limit := self._limits.get(device.health.application):
            limit.take_report(device, report, now)
        if device.downlinks.take_report(report, device.frames.heard_at):
            self.stats.downlinks_sent += 1
            device.health.downlinks_sent += 1
            device.health.unsent = 0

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

    # The devices in memory.

    def _device(self, eui: str, now: float) -> EndDevice:
        """One that is about to change."""
        device = self._devices.get(eui) or self._add(eui, now)
        self._devices.move_to_end(eui)
        self._note_change(device)
        return device

    def _note_change(self, device: EndDevice) -> None:
        if self._stored is not None:
            self._changed[device.eui] = device

    def _add(self, eui: str, now: float) -> EndDevice:
        if len(self._devices) >= self.config.max_senders:
            self._evict(self._devices.popitem(last=False)[1], now)
        saved = SavedDevice(spent=None) if self._stored is None else self._stored.pop(eui, SavedDevice())
        self._devices[eui] = device = EndDevice(eui, saved, self.budget)
        self.health[eui] = device.health
        self.stats.senders += device.is_sender
        return device

    def _evict(self, device: EndDevice, now: float) -> None:
        self.stats.senders -= device.is_sender
        self.stats.evicted += 1
        if self._stored is not None:
            self._stored[device.eui] = device.save()
            return
        self.stats.missing -= self.health.pop(device.eui).missing
        self._records.knows_since = now
        if self._notices.due("evicted", now, _EVICTION_QUIET):
            log.warning(
                "there are over %d devices, so some are forgotten and lose readings: "
                "raise --max-senders, or give --state-file",
                self.config.max_senders,
            )
