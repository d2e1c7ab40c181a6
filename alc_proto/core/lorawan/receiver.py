"""The compact profile's steps for an uplink, in order. The package's docstring says who owns each."""

from collections import deque
from collections.abc import Callable, Hashable
from typing import cast

from alc_proto.config import ReceiverConfig
from alc_proto.core.events import Message
from alc_proto.core.lane.delivery import Confirmations, DeliveryQueue
from alc_proto.core.lane.receive_lane import ReceiveLane
from alc_proto.core.lorawan.device import Device
from alc_proto.core.lorawan.downlinks import PROBE
from alc_proto.core.lorawan.events import Downlink, Uplink
from alc_proto.core.lorawan.fleet import FRESH, FleetCore
from alc_proto.core.lorawan.saved import SavedDevice
from alc_proto.core.notices import log
from alc_proto.core.path.feedback import typical_size
from alc_proto.core.runs import RunTable
from alc_proto.core.timers import Timer, Timers
from alc_proto.errors import ConfigError, FrameError
from alc_proto.units import Rate
from alc_proto.wire.checks import window_too_large
from alc_proto.wire.frames import Feedback, Packet
from alc_proto.wire.profiles import codec_for
from alc_proto.wire.records import has_check

_RECORDS_QUIET = 86400.0  # This many seconds pass between two warnings.
_DEFAULT_IDLE_TIMEOUT = 3650 * 86400.0  # A device may rest for weeks between two readings.


class LorawanCore(FleetCore[Device]):
    def __init__(
        self,
        config: ReceiverConfig,
        now: float,
        saved: dict[str, SavedDevice] | None = None,
        downlink_rate: Rate | None = None,
    ) -> None:
        super().__init__(config, now, saved, downlink_rate)
        if config.other_ports:
            raise ConfigError("other ports are passed on only with records: leave out the symbol size")
        self.tap: Callable[[Packet | Feedback], None] | None = None
        self.codec = codec_for(config)
        if self.budget != 0:
            self.transmitter.require("feedback", typical_size(self.codec))
        self._timers = Timers()
        self._interval = config.interval or 0.0
        self._receiver_id = config.receiver_id or 0
        self.downlink_lifetime = config.window * self._interval

        self._confirmations = (
            None if config.auto_confirm else Confirmations(config.queue_size, FRESH, self._notices)
        )
        self._queue = DeliveryQueue(config.queue_size, 0, self.stats, self._confirmations)
        self.messages = self._queue.messages
        self._feedback: deque[tuple[Feedback | None, Hashable]] = deque()  # None is a probe.

        timeout = config.idle_timeout if "idle_timeout" in config.model_fields_set else _DEFAULT_IDLE_TIMEOUT
        self.runs = RunTable(config.max_senders, timeout, self._end_run, self._timers, self.stats)

    def confirm(self, message: Message) -> None:
        """Let feedback tell the device that this message has arrived. Then `poll`."""
        self._queue.confirm(message)

    # Events in.

    def _uplink(self, uplink: Uplink, datagram: bytes, now: float) -> None:
        if not (uplink.is_ours or self._knows(uplink.device)):
            return
        device = self._device(uplink.device)
        if not self._is_newest(device, uplink, datagram):
            if uplink.is_ours:
                packet = self._parse(datagram, uplink)
                self._take(device, device.place_overtaken(packet, uplink), packet, uplink, len(datagram), now)
            return
        self._advance(device, uplink, datagram, now)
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
        # It was saved by a release that kept no history. The time in it may be a wrong one.
        return uplink.is_ours and not device.predates_saved(self._parse(datagram, uplink), uplink)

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
        may_send = self._may_answer(device, uplink, now)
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
        if has_check(datagram):
            if self._notices.due("records", uplink.time, _RECORDS_QUIET):
                log.warning(
                    "%s sends records, which this receiver drops since it has a symbol size: "
                    "receive them without one, and give each profile an FPort of its own",
                    uplink.device,
                )
            raise FrameError("foreign")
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

    def _new_device(self, name: str, saved: SavedDevice) -> Device:
        return Device(name, saved, self.budget, 1 << self.codec.number_bits, self._interval)

    def _forget(self, device: Device) -> None:
        if device.run is not None:
            self.runs.forget(device.run)

    def _end_run(self, name: Hashable, run: ReceiveLane) -> None:
        self._devices[cast("str", name)].end_run()

    # Feedback out.

    def next_wakeup(self) -> float | None:
        return self._timers.earliest()

    def poll(self, now: float) -> tuple[bytes, Hashable] | None:
        if self._confirmations and (released := self._confirmations.release(now)):
            self._feedback.append(released[:2])
        if not self._feedback:
            if now >= self._timers[Timer.IDLE]:
                self.runs.sweep(now)
            return None
        feedback, address = self._feedback.popleft()
        datagram = self.codec.build_feedback(feedback) if feedback else PROBE
        self._count_downlink(datagram)
        if self.tap and feedback:
            self.tap(feedback)
        return datagram, address
