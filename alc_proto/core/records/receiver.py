"""The records profile's steps for an uplink, in order."""

import math
import zlib
from collections import OrderedDict, deque
from collections.abc import Hashable
from datetime import UTC, datetime

from alc_proto.config import ReceiverConfig
from alc_proto.core.events import Message
from alc_proto.core.lane.delivery import check_confirming
from alc_proto.core.lorawan.events import Downlink, Uplink
from alc_proto.core.lorawan.fleet import FleetCore
from alc_proto.core.lorawan.saved import SavedDevice
from alc_proto.core.notices import log
from alc_proto.core.records.device import Heard, RecordDevice
from alc_proto.core.records.requests import Need
from alc_proto.core.records.run import Delivery, Run
from alc_proto.errors import FrameError
from alc_proto.units import Rate
from alc_proto.wire.records import build_request, parse_frame

# A downlink goes at about its uplink's data rate, so it is no longer than that uplink. Every data rate
# carries the shorter of these sizes, and the longer leaves room for a MAC command in most bands.
_SHORTEST_LIMIT, _LONGEST_LIMIT = 11, 46
_MOST_UNCONFIRMED = 1 << 17  # Beyond this many, the oldest passes for confirmed.
_EVICTION_QUIET = 86400.0  # This many seconds pass between two warnings.


class RecordsCore(FleetCore[RecordDevice]):
    downlink_lifetime = 86400.0

    def __init__(
        self,
        config: ReceiverConfig,
        now: float,
        saved: dict[str, SavedDevice] | None = None,
        downlink_rate: Rate | None = None,
    ) -> None:
        super().__init__(config, now, saved, downlink_rate)
        self.messages = deque()
        self._requests: deque[tuple[bytes, Downlink]] = deque()
        self._unconfirmed: OrderedDict[int, tuple[Message, Run, int]] = OrderedDict()  # by identity
        self._confirmed = 0
        # Without a state file, nothing is known of what was delivered before this, by the receiver's clock.
        self._knows_since = now if saved is None else -math.inf
        self._now = now

    @property
    def devices(self) -> list[RecordDevice]:
        """Those in memory that have sent a frame of ours."""
        return [device for device in self._devices.values() if device.runs]

    @property
    def milestones(self) -> int:
        """A reading that a restart forgets is asked for again, and so delivered twice."""
        return super().milestones + (self.stats.delivered if self.config.auto_confirm else self._confirmed)

    def confirm(self, message: Message) -> None:
        """Until then the state file has it as lacking, so that after a crash it is asked for again."""
        check_confirming(self.config.auto_confirm, message)
        if known := self._unconfirmed.pop(id(message), None):
            _, run, number = known
            run.unconfirmed.discard(number)
            self._confirmed += 1
            if message.dev_eui and message.dev_eui in self._devices:
                self._device(message.dev_eui)  # It is saved again.

    def poll(self, now: float) -> tuple[bytes, Hashable] | None:
        if not self._requests:
            return None
        self._count_downlink(self._requests[0][0])
        return self._requests.popleft()

    def _uplink(self, uplink: Uplink, datagram: bytes, now: float) -> None:
        self._now = now
        bare = uplink.bare if self.config.other_ports else None
        if not (uplink.is_ours or bare or self._knows(uplink.device)):
            return
        if len(self.messages) >= self.config.queue_size and (uplink.is_ours or bare):
            raise FrameError("queue_full", f"{len(self.messages)} messages wait for the application")
        device, payload = self._device(uplink.device), bare[1] if bare else datagram
        if is_newest := device.is_newest(uplink, payload):
            self._advance(device, uplink, payload, now)
        if uplink.is_ours:
            self._our_port(device, uplink, datagram, is_newest, now)
        elif bare:
            if not (is_newest or device.frames.take_overtaken(uplink, payload)):
                raise FrameError("stale")
            self._pass_on(uplink, *bare)

    def _our_port(
        self, device: RecordDevice, uplink: Uplink, datagram: bytes, is_newest: bool, now: float
    ) -> None:
        try:
            frame = parse_frame(datagram)
        except FrameError:
            if not device.was_foreign:
                log.warning(
                    "%s sends frames on our FPort that are not records, so they give no reading. If it has "
                    "the compact profile, give its symbol size; if it has other firmware, use another FPort",
                    device.name,
                )
            device.sent_foreign()
            raise
        for run, heard in device.place(Heard(frame, uplink, is_newest)):
            self._take(device, run, heard)
            device.counts.heard_at = now
            if heard.frame is frame:
                self.stats.bytes_received += len(datagram)
                if is_newest and run is device.runs[-1]:
                    self._answer(device, run, heard, len(datagram), now)

    def _take(self, device: RecordDevice, run: Run, heard: Heard) -> None:
        is_ahead = run.unwrap(heard.frame.number) >= run.saved.end
        self.stats.packets += 1
        try:
            if heard.is_newest and is_ahead:
                run.lost += device.make_present(run)
            for delivery in run.take(heard.frame, heard.uplink.time, self._now - self._knows_since):
                self._deliver(device, run, delivery, heard.uplink.event)
        finally:
            lost, run.lost = run.lost, 0
            device.counts.lost += lost
            self.stats.expired += lost
            self._count(device, bool(device.runs), device.missing)

    def _deliver(self, device: RecordDevice, run: Run, delivery: Delivery, event: bytes | None) -> None:
        number, record, time, is_recovered = delivery
        name = int(device.name, 16), run.saved.id, number - run.saved.start
        taken_at = datetime.fromtimestamp(time.seconds, UTC)
        message = Message(
            record.data,
            *name,
            is_recovered,
            device.name,
            taken_at,
            time.is_estimated,
            None,
            record.fport,
            event,
        )
        self.messages.append(message)
        for counts in (self.stats, device.counts):
            counts.delivered += 1
            counts.recovered += is_recovered
        if not self.config.auto_confirm:
            run.unconfirmed.add(number)
            self._unconfirmed[id(message)] = message, run, number
            if len(self._unconfirmed) > _MOST_UNCONFIRMED:
                self.confirm(next(iter(self._unconfirmed.values()))[0])

    def _pass_on(self, uplink: Uplink, fport: int, data: bytes) -> None:
        """Its session stands for its run, and its frame counter for its number."""
        name = int(uplink.device, 16), zlib.crc32(uplink.session.encode(errors="replace")), uplink.counter
        taken_at = datetime.fromtimestamp(uplink.time, UTC)
        self.messages.append(
            Message(data, *name, False, uplink.device, taken_at, fport=fport, event=uplink.event)
        )
        self.stats.delivered += 1

    def _answer(self, device: RecordDevice, run: Run, heard: Heard, size: int, now: float) -> None:
        uplink, requests = heard.uplink, run.saved.requests
        device.downlinks.earn(1, uplink.time)
        need = requests.need(heard.frame, run.needs_backfill)
        if not self._may_answer(device, uplink, now) or need is Need.NONE:
            return
        if item := device.downlinks.request(uplink.time, need is Need.URGENT):
            request = run.request()
            payload = build_request(request, min(max(size, _SHORTEST_LIMIT), _LONGEST_LIMIT))
            self._requests.append((payload, Downlink(device.name, item)))
            self._limit.spend(uplink.time, now)
            requests.sent(request)

    def _new_device(self, name: str, saved: SavedDevice) -> RecordDevice:
        device = RecordDevice(name, saved, self.budget)
        self._count(device, bool(device.runs), device.missing)
        return device

    def _forget(self, device: RecordDevice) -> None:
        self._count(device, 0, 0)
        if self._stored is None:
            self._knows_since = self._now
            if self._notices.due("evicted", self._now, _EVICTION_QUIET):
                log.warning(
                    "there are over %d devices, so some are forgotten and lose readings: "
                    "raise --max-senders, or give --state-file",
                    self.config.max_senders,
                )

    def _count(self, device: RecordDevice, senders: int, missing: int) -> None:
        """Set the device's part in those two gauges."""
        self.stats.senders += senders - device.counted[0]
        self.stats.missing += missing - device.counted[1]
        device.counted = senders, missing
