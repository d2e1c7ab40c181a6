"""The steps for a network server's event, in order. The package's docstring says who owns each."""

import math
from collections import OrderedDict, deque
from collections.abc import Callable, Hashable
from datetime import timedelta
from typing import cast

from alc_proto.config import ReceiverConfig
from alc_proto.core.events import Message
from alc_proto.core.lane.delivery import Confirmations, DeliveryQueue
from alc_proto.core.lane.receive_lane import ReceiveLane
from alc_proto.core.lorawan.device import Device, Record
from alc_proto.core.lorawan.downlinks import PROBE
from alc_proto.core.lorawan.events import Downlink, DownlinkReport, HungUp, Joined, Malformed, Uplink
from alc_proto.core.lorawan.rate_limit import RateLimit
from alc_proto.core.notices import Notices, log
from alc_proto.core.path.feedback import typical_size
from alc_proto.core.path.transmitter import transmitter_for
from alc_proto.core.runs import RunTable
from alc_proto.core.stats import ReceiverStats
from alc_proto.core.timers import Timer, Timers
from alc_proto.errors import ConfigError, FrameError
from alc_proto.units import Rate, format_duration
from alc_proto.wire.checks import window_too_large
from alc_proto.wire.frames import Feedback, Packet
from alc_proto.wire.profiles import codec_for

_FRESH = 10.0  # After this many seconds an uplink's windows have closed, and newer ones may be on their way.
_CLOCK_QUIET = 3600.0  # A wrong clock stays wrong for a while, so this many seconds pass between warnings.
_BLOCKED_QUIET = 86400.0  # The same for blocked downlinks.
_DEFAULT_BUDGET = Rate(10, 86400.0)  # This is The Things Network's fair use policy.
_DEFAULT_IDLE_TIMEOUT = 3650 * 86400.0  # A device may rest for weeks between two readings.


class LorawanCore:
    """It is driven like `ReceiverCore`. A datagram's address is its event, and feedback's is a `Downlink`.

    `records` is what a state file held, or None without one. `downlink_rate` is the server's own limit.
    """

    is_gathering = False
    """No ACK is ever delayed, so a driver need not read on before it polls."""

    def __init__(
        self,
        config: ReceiverConfig,
        now: float,
        records: dict[str, Record] | None = None,
        downlink_rate: Rate | None = None,
    ) -> None:
        _check(config)
        self.config = config
        self.stats = stats = ReceiverStats()
        self.tap: Callable[[Packet | Feedback], None] | None = None
        self.codec = codec_for(config)
        self.transmitter = transmitter_for(config, now, None, False)
        """It only counts airtime. The server keeps its gateways' duty cycles, so nothing waits for it."""
        self.budget = _DEFAULT_BUDGET if config.feedback_budget is None else config.feedback_budget
        """For each device."""
        if self.budget != 0:
            self.transmitter.require("feedback", typical_size(self.codec))
        self._notices = notices = Notices(stats.dropped)
        self._timers = Timers()
        self._interval = config.interval or 0.0
        self._receiver_id = config.receiver_id or 0

        self._confirmations = (
            None if config.auto_confirm else Confirmations(config.queue_size, _FRESH, notices)
        )
        self._queue = DeliveryQueue(config.queue_size, 0, stats, self._confirmations)
        self.messages = self._queue.messages
        self._feedback: deque[tuple[Feedback | None, Hashable]] = deque()  # None is a probe.
        self._limit = RateLimit(downlink_rate, notices)

        timeout = config.idle_timeout if "idle_timeout" in config.model_fields_set else _DEFAULT_IDLE_TIMEOUT
        self.runs = RunTable(config.max_senders, timeout, self._end_run, self._timers, stats)
        self._devices: OrderedDict[str, Device] = OrderedDict()  # The longest unheard is first.
        self._records = None if records is None else dict(records)  # These devices are not in memory.
        self._changed: dict[str, Device] = {}

    def confirm(self, message: Message) -> None:
        """Let feedback tell the device that this message has arrived. Then `poll`."""
        self._queue.confirm(message)

    def take_records(self) -> dict[str, Record]:
        """Of the devices that have changed since the last call."""
        changed, self._changed = self._changed, {}
        return {name: device.record() for name, device in changed.items()}

    # Events in.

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

    def _uplink(self, uplink: Uplink, datagram: bytes, now: float) -> None:
        if not (uplink.is_ours or self._knows(uplink.device)):
            return
        device = self._device(uplink.device)
        if not self._is_newest(device, uplink, datagram):
            if uplink.is_ours:
                packet = self._parse(datagram, uplink)
                self._take(device, device.place_overtaken(packet, uplink), packet, uplink, len(datagram), now)
            return
        self._check_clock(uplink, device.frames.heard_at, now)
        device.frames.advance(uplink, datagram)
        device.downlinks.heard()
        if not uplink.is_ours:
            return
        try:
            self._newest_packet(device, uplink, datagram, now)
        except FrameError:
            device.frames.packet_refused()
            raise

    def _is_newest(self, device: Device, uplink: Uplink, datagram: bytes) -> bool:
        if device.frames.history.highest or uplink.time > device.frames.heard_at:
            return device.frames.is_newest(uplink, datagram)
        # Its record is from a release that kept no history. The time in it may be a wrong one.
        return uplink.is_ours and not device.predates_record(self._parse(datagram, uplink), uplink)

    def _check_clock(self, uplink: Uplink, last_at: float, now: float) -> None:
        if uplink.time < last_at - _FRESH:
            if self._notices.due("clock", now, _CLOCK_QUIET):
                log.warning(
                    "an uplink of %s is stamped %s before the one that it follows: check the network "
                    "server's clock. Readings are still delivered, but some have a wrong time",
                    uplink.device,
                    timedelta(seconds=round(last_at - uplink.time)),
                )
        elif _FRESH < uplink.age < math.inf and self._notices.due("clock", now, _CLOCK_QUIET):
            log.warning(
                "an uplink came %s after the server heard it, so it is not answered: "
                "if this is no backlog, check the clocks of both machines",
                format_duration(uplink.age),
            )

    def _newest_packet(self, device: Device, uplink: Uplink, datagram: bytes, now: float) -> None:
        if device.is_retry(datagram, uplink.time, self.config.window * self._interval):
            raise FrameError("duplicate")
        packet, before = self._parse(datagram, uplink), device.run
        run = before if device.continues(packet) else None
        if run is None:
            if before is not None:
                self.runs.forget(before)
            run = ReceiveLane(packet, now, self.codec, self._queue, self.stats, device.make_message)
            self.runs.add(uplink.device, run, now)
            run.count_expired(device.begin_run(run, packet, uplink.time))
        steps = self._take(device, run, packet, uplink, len(datagram), now)
        device.took(datagram, uplink)
        if before is not None and run is not before:
            run.arrivals.inherit_loss(before.arrivals)
        self._answer(device, run, packet, uplink, steps if run is before else 1, now)

    def _answer(
        self, device: Device, run: ReceiveLane, packet: Packet, uplink: Uplink, ticks: int, now: float
    ) -> None:
        if device.downlinks.are_blocked and self._notices.due("blocked", now, _BLOCKED_QUIET):
            log.warning(
                "the network server accepts downlinks for %s and reports none as sent: check that a gateway "
                "can transmit. Readings are still delivered, but are repaired without feedback",
                uplink.device,
            )
        may_send = uplink.age <= _FRESH and self._limit.allows(uplink.time, now)
        answer = device.downlinks.answer(run, packet, uplink.time, ticks, self._receiver_id, may_send)
        if answer is None:
            return
        self._limit.spend(uplink.time, now)
        feedback, address = answer[0], Downlink(uplink.device, answer[1])
        if feedback and self._confirmations and run.unconfirmed:
            self._confirmations.hold(feedback, address, packet, run.unconfirmed, now)
        else:
            self._feedback.append((feedback, address))

    def _parse(self, datagram: bytes, uplink: Uplink) -> Packet:
        packet = self.codec.parse_packet(datagram)
        packet.attribute_to(int(uplink.device, 16))
        if packet.window > self.config.max_window:
            raise window_too_large(packet, self.config.max_window)
        if len(self.messages) >= self._queue.size:
            self._queue.stretch_for(is_promised=False)
        return packet

    def _take(
        self, device: Device, run: ReceiveLane, packet: Packet, uplink: Uplink, size: int, now: float
    ) -> int:
        """Return how many steps the packet moves its run on: 0 if it was overtaken."""
        steps = self.runs.admit(run, packet, size, now)
        if self.tap:
            self.tap(packet)
        device.deliver(run, packet, uplink, steps > 0)
        return steps

    # The devices in memory.

    def _knows(self, name: str) -> bool:
        return name in self._devices or name in (self._records or ())

    def _device(self, name: str) -> Device:
        """One that is about to change."""
        device = self._devices.get(name) or self._add(name)
        self._devices.move_to_end(name)
        if self._records is not None:
            self._changed[name] = device
        return device

    def _add(self, name: str) -> Device:
        if len(self._devices) >= self.config.max_senders:
            self._evict(next(iter(self._devices)))
        record = Record(spent=None) if self._records is None else self._records.pop(name, Record())
        self._devices[name] = Device(name, record, self.budget, 1 << self.codec.number_bits, self._interval)
        return self._devices[name]

    def _evict(self, name: str) -> None:
        device = self._devices[name]
        if device.run is not None:
            self.runs.forget(device.run)
        if self._records is not None:
            self._records[name] = device.record()
        del self._devices[name]
        self.stats.evicted += 1

    def _end_run(self, name: Hashable, run: ReceiveLane) -> None:
        self._devices[cast("str", name)].end_run()

    # Feedback out.

    def next_wakeup(self) -> float | None:
        """When to `poll` next if nothing else happens."""
        return self._timers.earliest()

    def poll(self, now: float) -> tuple[bytes, Hashable] | None:
        """A downlink for the server's queue and its address, if there is one."""
        if self._confirmations and (released := self._confirmations.release(now)):
            self._feedback.append(released[:2])
        if not self._feedback:
            if now >= self._timers[Timer.IDLE]:
                self.runs.sweep(now)
            return None
        feedback, address = self._feedback.popleft()
        datagram = self.codec.build_feedback(feedback) if feedback else PROBE
        self.stats.feedback_frames += 1
        self.stats.bytes_sent += len(datagram)
        self.stats.airtime += self.transmitter.seconds(len(datagram))
        if self.tap and feedback:
            self.tap(feedback)
        return datagram, address


def _check(config: ReceiverConfig) -> None:
    if config.key is not None or config.key_file is not None or config.sender_keys:
        raise ConfigError(
            "LoRaWAN encrypts for itself, and its uplinks carry no key of ours: leave the key out"
        )
    if not config.compact:
        raise ConfigError(
            "LoRaWAN uplinks carry the compact profile: set compact, the symbol size and the interval"
        )
