"""The compact profile's steps for an uplink, in order.

1. Is its packet of the same run as the device's last?      `CompactStream`
2. Which messages does it deliver?                          a `ReceiveLane`, as in any receiver
3. When was each taken?                                     `Timeline`, beside `CompactStream`
4. Is it answered?                                          `Downlinks`
"""

import math
from collections import deque

from alc_proto.config import ReceiverConfig
from alc_proto.core.lane.delivery import DeliveryQueue
from alc_proto.core.lane.receive_lane import ReceiveLane
from alc_proto.core.lorawan.compact_stream import CompactStream
from alc_proto.core.lorawan.device import EndDevice
from alc_proto.core.lorawan.downlinks import PROBE
from alc_proto.core.lorawan.events import Downlink, Uplink
from alc_proto.core.lorawan.port import Answer
from alc_proto.core.lorawan.saved import ANY_PORT, SavedStream
from alc_proto.core.notices import Notices, log
from alc_proto.core.stats import ReceiverStats
from alc_proto.drops import Drop
from alc_proto.errors import FrameError
from alc_proto.wire.checks import window_too_large
from alc_proto.wire.frames import Packet
from alc_proto.wire.profiles import codec_for
from alc_proto.wire.records import has_check

_LONGEST_LIFETIME = 365 * 86400.0
_RECORDS_QUIET = 86400.0  # This many seconds pass between two warnings.


class CompactPort:
    """Feedback goes to `answers`, or waits in the queue's confirmations with its `Answer` as the address."""

    def __init__(
        self,
        fport: int,
        config: ReceiverConfig,
        queue: DeliveryQueue,
        answers: deque[Answer],
        stats: ReceiverStats,
        is_only_port: bool,
    ) -> None:
        self.codec = codec_for(config)
        self._fport, self._config = fport, config
        self._shown_fport = None if is_only_port else fport
        self._queue, self._answers, self._stats = queue, answers, stats
        self._notices = Notices({})
        self._interval = config.interval or 0.0
        self._life = config.window * self._interval  # This is a message's, in seconds.
        # A device may rest for weeks between two readings.
        self._idle_timeout = config.idle_timeout if "idle_timeout" in config.model_fields_set else math.inf

    def is_newest(self, device: EndDevice, uplink: Uplink, payload: bytes) -> bool:
        if device.frames.history.highest or uplink.time > device.frames.heard_at:
            return device.frames.is_newest(uplink, payload, self._interval)
        # It was saved by a release that kept no history. The time in it may be a wrong one.
        is_ours = uplink.fport == self._fport and bool(payload)
        return is_ours and not self._stream(device).predates_saved(self._parse(payload, uplink), uplink)

    def take(
        self, device: EndDevice, uplink: Uplink, payload: bytes, is_newest: bool, may_answer: bool, now: float
    ) -> bool:
        try:
            packet, stream = self._parse(payload, uplink), self._stream(device)
            if not is_newest:
                self._deliver(
                    stream, stream.place_overtaken(packet, uplink), packet, uplink, len(payload), now
                )
                return False
            run, ticks = self._take_newest(stream, packet, uplink, payload, now)
        except FrameError:
            if is_newest:
                device.frames.packet_refused()
            raise
        return self._answer(device, run, packet, uplink, ticks, may_answer, now)

    def _take_newest(
        self, stream: CompactStream, packet: Packet, uplink: Uplink, payload: bytes, now: float
    ) -> tuple[ReceiveLane, int]:
        """Return the packet's run, and how many ticks it came after the last."""
        if stream.is_retry(payload, uplink.time, self._life):
            raise FrameError(Drop.DUPLICATE)
        if stream.run is not None and now - stream.run.arrivals.heard_at >= self._idle_timeout:
            stream.end_run()
            self._stats.evicted += 1
        before = stream.run
        run = before if stream.continues(packet) else None
        if run is None:
            stream.end_run()
            run = ReceiveLane(packet, now, self.codec, self._queue, self._stats, stream.make_message)
            run.count_expired(stream.begin_run(run, packet, uplink.time))
        steps = self._deliver(stream, run, packet, uplink, len(payload), now)
        stream.took(payload, uplink)
        if before is not None and run is not before:
            run.arrivals.inherit_loss(before.arrivals)
        return run, steps if run is before else 1

    def _deliver(
        self, stream: CompactStream, run: ReceiveLane, packet: Packet, uplink: Uplink, size: int, now: float
    ) -> int:
        """Return how many steps the packet moves its run on: 0 if it was overtaken."""
        steps = run.arrivals.admit(packet, now)
        self._stats.packets += 1
        self._stats.bytes_received += size
        stream.deliver(run, packet, uplink, steps > 0)
        return steps

    def _answer(
        self,
        device: EndDevice,
        run: ReceiveLane,
        packet: Packet,
        uplink: Uplink,
        ticks: int,
        may_answer: bool,
        now: float,
    ) -> bool:
        receiver_id = self._config.receiver_id or 0
        answer = device.downlinks.answer(run, packet, uplink.time, ticks, receiver_id, may_answer)
        if answer is None:
            return False
        expires_at = uplink.time + min(self._life, _LONGEST_LIFETIME)
        feedback, address = answer[0], Downlink(device.eui, answer[1], self._fport, expires_at)
        built = self.codec.build_feedback(feedback) if feedback else PROBE, address
        if feedback and self._queue.confirmations and run.unconfirmed:
            self._queue.confirmations.hold(feedback, built, packet, run.unconfirmed, now)
        else:
            self._answers.append(built)
        return True

    def _parse(self, payload: bytes, uplink: Uplink) -> Packet:
        if has_check(payload):
            if self._notices.due("records", uplink.time, _RECORDS_QUIET):
                log.warning(
                    "%s sends records on FPort %d, where they are dropped since it has a symbol size: "
                    "receive them without one, and give each profile an FPort of its own",
                    uplink.device,
                    self._fport,
                )
            raise FrameError(Drop.FOREIGN)
        packet = self.codec.parse_packet(payload)
        packet.attribute_to(int(uplink.device, 16))
        if packet.window > self._config.max_window:
            raise window_too_large(packet, self._config.max_window)
        return packet

    def _stream(self, device: EndDevice) -> CompactStream:
        modulus, stream = 1 << self.codec.number_bits, device.compact.get(self._fport)
        if stream is None or not stream.has_settings(modulus, self._interval):  # It may change applications.
            saved = device.stored.pop(self._fport, None) or device.stored.pop(ANY_PORT, SavedStream())
            stream = CompactStream(device.frames, saved, modulus, self._interval, self._shown_fport)
            device.compact[self._fport] = stream
        return stream
