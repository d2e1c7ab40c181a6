"""The steps for a network server's event, in order. The package's docstring says who owns each."""

import math
from collections import OrderedDict
from collections.abc import Hashable
from datetime import UTC, datetime
from typing import cast

from alc_proto.config import ReceiverConfig
from alc_proto.core.events import Message
from alc_proto.core.lorawan.device import Device
from alc_proto.core.lorawan.downlinks import FRESH, Downlinks
from alc_proto.core.lorawan.events import Dequeued, Joined, Malformed, Uplink
from alc_proto.core.lorawan.record import Record
from alc_proto.core.receiver import ReceiverCore
from alc_proto.core.receiver.run import Run
from alc_proto.errors import ConfigError, FrameError
from alc_proto.units import Rate
from alc_proto.wire.frames import Feedback, Packet

_DEFAULT_BUDGET = Rate(10, 86400.0)  # The Things Network's fair use
_NEVER = 3650 * 86400.0  # a device may rest for weeks between two readings


class LorawanCore(ReceiverCore):
    """A datagram's address is its event. Feedback's is the device's name.

    `records` is what a state file held, or None without one.
    """

    def __init__(self, config: ReceiverConfig, now: float, records: dict[str, Record] | None = None) -> None:
        _check(config)
        if "idle_timeout" not in config.model_fields_set:
            config = config.model_copy(update={"idle_timeout": _NEVER})
        super().__init__(config, now)
        self.identity.longest_stall = math.inf  # the server's times show a stall
        self.runs.on_forget = self._forget
        self.budget = _DEFAULT_BUDGET if config.feedback_budget is None else config.feedback_budget
        """For each device."""
        self._interval = config.interval or 0.0
        self._records = None if records is None else dict(records)  # of the devices that are not in memory
        self._devices: OrderedDict[str, Device] = OrderedDict()  # the longest unheard first
        self._changed: dict[str, Device] = {}
        self._downlinks = Downlinks(self.budget, config.receiver_id or 0, self._holdback, self._notices)

    def _longest_hold(self) -> float:
        return FRESH

    def take_records(self) -> dict[str, Record]:
        """Of the devices that have changed since the last call."""
        changed, self._changed = self._changed, {}
        return {name: device.record() for name, device in changed.items()}

    def receive(self, datagram: bytes, address: Hashable, now: float) -> None:
        try:
            match address:
                case Uplink():
                    self._uplink(address, datagram, now)
                case Joined(name, time) if name in self._devices:
                    self._devices[name].frames.joined(time)
                case Dequeued(name) if name in self._devices or name in (self._records or ()):
                    self._downlinks.dequeued(self._device(name), address)
                case Malformed(why):
                    raise FrameError("malformed_event", why)
        except FrameError as error:
            self._notices.drop(error, getattr(address, "device", None), now)

    def _uplink(self, uplink: Uplink, datagram: bytes, now: float) -> None:
        if not (uplink.is_ours or uplink.device in self._devices):
            return
        device = self._device(uplink.device)
        if not device.frames.is_newest(uplink):
            if uplink.is_ours:
                packet = self._parse(datagram, uplink)
                self._take(device, device.place_overtaken(packet, uplink), packet, uplink, len(datagram), now)
            return
        device.frames.advance(uplink, datagram)
        self._downlinks.heard(device)
        if not uplink.is_ours:
            return
        try:
            self._newest_packet(device, uplink, datagram, now)
        except FrameError:
            device.frames.packet_refused()
            raise

    def _newest_packet(self, device: Device, uplink: Uplink, datagram: bytes, now: float) -> None:
        if device.is_retry(datagram, uplink.time, self.config.window * self._interval):
            raise FrameError("duplicate")
        packet, before = self._parse(datagram, uplink), device.run
        run = before if device.continues(packet) else None
        if run is None:
            if before is not None:
                self.runs.forget(before)
            run = self.runs.add(Run(uplink.device, packet, uplink.device, now), now)
            device.begin_run(run, packet, uplink.time, self._interval)
        steps = self._take(device, run, packet, uplink, len(datagram), now)
        device.took(datagram, uplink.time)
        if before is not None and run is not before:
            run.arrivals.loss = before.arrivals.loss  # the link is the same
        self._downlinks.consider(device, run, packet, uplink, steps if run is before else 1, now)

    def _parse(self, datagram: bytes, uplink: Uplink) -> Packet:
        packet = self.codec.parse_packet(datagram)
        packet.sender_id = int(uplink.device, 16)
        self._check_limits(packet)
        return packet

    def _take(self, device: Device, run: Run, packet: Packet, uplink: Uplink, size: int, now: float) -> int:
        steps = self._admit(run, packet, size, now)
        device.timeline.heard(packet, uplink.time)
        self._deliver(run, packet, steps > 0)
        self._count_expired(run, -device.forget_before(packet.oldest))
        return steps

    def _hand_over(self, run: Run, packet: Packet, number: int, data: bytes, recovered: bool) -> None:
        name = cast("str", run.key)
        device = self._devices[name]
        if device.withholds(number, data):
            run.contested = max(run.contested, number + 1)
            return
        taken_at = datetime.fromtimestamp(device.timeline.time_of(number), UTC)
        _, seq = self.codec.split(number)
        message = Message(data, packet.sender_id, device.run_id(number), seq, recovered, name, taken_at)
        self._queue_up(run, number, message)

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
        record = None if self._records is None else self._records.pop(name, None)
        account = self._downlinks.account_for(record, self._records is not None)
        device = self._devices[name] = Device(record, account, 1 << self.codec.number_bits, self._interval)
        if record:
            self._downlinks.restored(device, record)
        return device

    def _evict(self, name: str) -> None:
        device = self._devices[name]
        if device.run is not None:
            self.runs.forget(device.run)
        if self._records is not None:
            self._records[name] = device.record()
        del self._devices[name]
        self.stats.evicted += 1

    def _forget(self, run: Run) -> None:
        self._devices[cast("str", run.key)].end_run()

    def next_feedback(self, now: float) -> tuple[Feedback, Hashable] | None:
        """The server keeps its gateways' duty cycles, so nothing waits for a transmitter here."""
        if (answer := self._downlinks.next(now)) is None:
            return super().next_feedback(now)
        size = self.codec.feedback_size(answer[0])
        self.stats.feedback_frames += 1
        self.stats.bytes_sent += size
        self.stats.airtime += self.transmitter.seconds(size)
        if self.tap:
            self.tap(answer[0])
        return answer


def _check(config: ReceiverConfig) -> None:
    if config.key is not None or config.key_file is not None or config.sender_keys:
        raise ConfigError(
            "LoRaWAN encrypts for itself, and its uplinks carry no key of ours: leave the key out"
        )
    if not config.compact:
        raise ConfigError(
            "LoRaWAN uplinks carry the compact profile: set compact, the symbol size and the interval"
        )
